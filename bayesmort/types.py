"""The type aliases that the whole package shares."""

from collections.abc import Mapping
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.integer]
Booleans: TypeAlias = NDArray[np.bool_]

PathName: TypeAlias = str | PathLike[str]
Columns: TypeAlias = Mapping[str, str] | None
"""The column that plays each role, where its name does not say."""

# The edges of libraries that have no types, or that are optional.
TableLike: TypeAlias = Any
"""A pandas, Polars or Arrow table."""
Label: TypeAlias = Any
"""A value from a column of such a table: text, a number or a date."""
Array: TypeAlias = Any
"""A number, a NumPy or xarray array, or a PyTensor variable."""
PymcModel: TypeAlias = Any
Keywords: TypeAlias = Mapping[str, Any]
"""Arguments by name from TOML or the command line, which the function that gets them checks."""
