"""Columns of counts and years read as numbers."""

import re

import numpy as np
import pandas as pd

from bayesmort.data.frames import as_labels, name_rows
from bayesmort.errors import DataError

# What statistical offices and spreadsheets write for a number that is not there.
MISSING_MARKS = frozenset(
    {"", ".", "..", "...", "…", ":", "na", "n/a", "n.a.", "nan", "null", "#n/a", "<na>"}
    | {"missing", "not applicable", "not available", "unreliable", "[x]", "[z]", "[c]", "[u]"}
)


def suppressed_range(text: str, has_zeros: bool) -> tuple[float, float] | None:
    """The counts that a mark such as ``Suppressed`` (CDC WONDER's 1 to 9) or ``<5`` allows.

    A column that prints its zeros does not hide them under the mark.
    """
    if text.casefold() == "suppressed":
        return 1.0, 9.0
    if match := re.fullmatch(r"(<=|≤|<)\s*([1-9]\d?)", text):
        most = float(match[2]) - (match[1] == "<")
        return min(float(has_zeros), most), most
    return None


def prints_zeros(texts: pd.Series) -> bool:
    """Whether a column of counts, as text, has a zero."""
    return any(re.fullmatch(r"0([.,]0*)?", text) for text in texts.unique())


def read_amounts(column: pd.Series) -> np.ndarray:
    """Read counts, person-years or rates: finite, not negative, and NaN where missing."""
    if pd.api.types.is_numeric_dtype(column):
        numbers = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    else:
        texts = as_labels(column)
        missing = texts.str.casefold().isin(MISSING_MARKS).to_numpy()
        numbers = pd.to_numeric(texts.mask(missing), errors="coerce").to_numpy(float, copy=True)
        refuse_values(
            column,
            np.isnan(numbers) & ~missing,
            "is not a number. Correct it, or leave it empty if it is unknown",
        )
    refuse_values(column, numbers < 0, "is negative. Correct it, or leave it empty if unknown")
    refuse_values(column, np.isinf(numbers), "is not finite. Correct it, or leave it empty")
    return numbers


def read_count_ranges(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Read counts as lower and upper bounds, which differ only where a count is suppressed."""
    if pd.api.types.is_numeric_dtype(column):
        counts = read_amounts(column)
        return counts, counts.copy()
    texts = as_labels(column)
    zeros = prints_zeros(texts)
    ranges = {text: bounds for text in texts.unique() if (bounds := suppressed_range(text, zeros))}
    lower = read_amounts(texts.mask(texts.isin(ranges), ""))
    upper = lower.copy()
    for text, bounds in ranges.items():
        rows = (texts == text).to_numpy()
        lower[rows], upper[rows] = bounds
    return lower, upper


def refuse_values(column: pd.Series, bad: np.ndarray, complaint: str) -> None:
    """Raise an error that names the first value under a mask, if there is one."""
    if bad.any():
        row = int(np.argmax(bad))
        raise DataError(
            f"The value {str(column.iloc[row])!r} in column {column.name!r}, "
            f"{name_rows(column.index, row)}, {complaint}."
        )
