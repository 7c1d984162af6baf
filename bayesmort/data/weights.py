"""Case weights: which column holds them, and of what kind they are.

The role ``frequency`` says that a row was seen that many times. The role ``weight`` says that a row
was seen once, in a sample, and stands for that many: only the ratios of such weights matter.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bayesmort.data.columns import WEIGHT_ROLES, find_column, normalise
from bayesmort.data.frames import Remark
from bayesmort.data.values import read_amounts, refuse_values
from bayesmort.errors import DataError, SpecificationError
from bayesmort.types import Columns

_WORD = r"(weights?|wt|wts|wgt|wght)"
_BARE = re.compile(rf"{_WORD}|vikt|vægt|vekt|gewicht")
_SAMPLING = re.compile(
    rf"(case|sample|sampling|survey|design|person|final|probability|[ps])_?{_WORD}|ipw|iptw"
)
_FREQUENCY = re.compile(rf"(frequency|freq|f)_?{_WORD}")
# These may be the names of anything, and a wrong guess would make every interval too narrow.
_NEVER_GUESSED = re.compile(r"freq|frequency|w|pw")
# A newborn in kilograms, an adult in kilograms or pounds, and a newborn in grams.
_BODY_WEIGHTS = ((2.5, 4.5), (30, 300), (2500, 4500))
_MOST_BODY_VARIATION = 0.4


@dataclass(frozen=True)
class CaseWeights:
    """The weight of each row, as given.

    Attributes
    ----------
    column
        The user's name for them.
    is_sampling
        True if each row was seen once and stands for others; False if it was seen that often.
    """

    values: np.ndarray
    column: str
    is_sampling: bool

    def of(self, rows: slice | np.ndarray) -> Self:
        """The weights of some rows."""
        return type(self)(self.values[rows], self.column, self.is_sampling)


@dataclass(frozen=True)
class WeightColumn:
    """A column that the user named as weights, or whose header suggests them."""

    name: str
    is_sampling: bool
    is_named: bool

    def read(
        self, frame: pd.DataFrame, ages: np.ndarray | None = None
    ) -> tuple[CaseWeights | None, list[str]]:
        """Check the weights, and word a notice. A guess that the values belie gives None.

        `ages` are those of a table of counts, whose weights may be a standard population's.
        """
        values = frame[self.name]
        doubt = None if self.is_named else _reason_to_doubt(values, ages)
        if doubt:
            return None, [_unused(self.name, f"but {doubt}, so it was not used")]
        weights = CaseWeights(_checked(values, self.is_sampling), self.name, self.is_sampling)
        meaning = (
            "sampling weights: estimates are the population's, and intervals reflect those seen"
            if self.is_sampling
            else "frequency weights: each row counts as that many rows seen"
        )
        if self.is_named:
            return weights, [Remark(f"Column {self.name!r} holds {meaning}.")]
        role = "weight" if self.is_sampling else "frequency"
        return weights, [
            f"Column {self.name!r} looks like weights, and was taken as {meaning}. Confirm that "
            f"with columns={{{role!r}: {self.name!r}}}. To use no weights, set "
            "columns={'weight': 'none'}."
        ]


def without_weights(columns: Columns) -> dict[str, str]:
    """The user's choices of column for every role but those of weights."""
    return {role: name for role, name in (columns or {}).items() if role not in WEIGHT_ROLES}


def looks_like_weights(name: object) -> bool:
    """Whether a header suggests case weights of either kind."""
    patterns = (_BARE, _SAMPLING, _FREQUENCY, _NEVER_GUESSED)
    return any(pattern.fullmatch(normalise(name)) for pattern in patterns)


def find_weights(
    header: pd.DataFrame, columns: Columns, used: Iterable[str], *, can_use: tuple[str, ...]
) -> tuple[WeightColumn | None, list[str]]:
    """Find a table's weights, and word a notice of any that are passed over.

    Parameters
    ----------
    header
        A frame that has the table's columns.
    columns
        The user's choices. The name "none" says that there are no weights.
    used
        The columns that play other roles, as a body weight may in a formula.
    can_use
        The roles, of ``weight`` and ``frequency``, that the analysis can honour.
    """
    given = {role: name for role, name in (columns or {}).items() if role in WEIGHT_ROLES}
    named = {role: name for role, name in given.items() if str(name).lower() != "none"}
    if len(named) > 1:
        raise SpecificationError(
            "Give sampling weights ('weight') or frequency weights ('frequency'), not both. "
            "Repeat each row as often as it was seen, and give the sampling weights alone."
        )
    for role, name in named.items():
        if role not in can_use:
            raise SpecificationError(
                f"This analysis cannot use {WEIGHT_ROLES[role]}, which {name!r} was said to hold."
                + " If each row was seen that many times, give it the role 'frequency'."
                * ("frequency" in can_use)
            )
        return WeightColumn(find_column(header, name), role == "weight", is_named=True), []
    taken = set(used)
    likely = [name for name in header if name not in taken and looks_like_weights(name)]
    if given or not likely:
        return None, []
    plain = normalise(likely[0])
    role = "frequency" if _FREQUENCY.fullmatch(plain) else "weight"
    if not can_use or (role not in can_use and not _NEVER_GUESSED.fullmatch(plain)):
        return None, [
            f"Column {name!r} looks like weights, which this analysis cannot use: every row counts "
            "once. If the rows are a weighted sample, the result is biased. Otherwise set "
            "columns={'weight': 'none'}, or drop the column."
            for name in likely
        ]
    if len(likely) > 1 or _NEVER_GUESSED.fullmatch(plain):
        return None, [_unused(name, "but was not used") for name in likely]
    return WeightColumn(likely[0], role == "weight", is_named=False), []


def _unused(name: str, reason: str) -> str:
    return (
        f"Column {name!r} looks like weights, {reason}: every row counts once. If it holds "
        f"sampling weights, set columns={{'weight': {name!r}}}; if it says how often each row was "
        f"seen, columns={{'frequency': {name!r}}}; and otherwise columns={{'weight': 'none'}}."
    )


def _checked(column: pd.Series, is_sampling: bool) -> np.ndarray:
    values = read_amounts(column)
    refuse_values(column, np.isnan(values), "is no weight. Fill it in, or remove the row")
    if not is_sampling:
        remedy = "If the rows are a sample, give the column the role 'weight'"
        refuse_values(column, values % 1 != 0, f"is no whole number of rows. {remedy}")
    if not values.any():
        raise DataError(f"Every weight in column {column.name!r} is 0, so no row counts.")
    return values


def _reason_to_doubt(column: pd.Series, ages: np.ndarray | None) -> str | None:
    if not pd.api.types.is_numeric_dtype(column):
        return "it does not hold numbers"
    values = column.to_numpy(dtype=float, na_value=np.nan)
    if not (np.isfinite(values) & (values >= 0)).all() or not values.any():
        return "some of its values are missing or not positive"
    if not _BARE.fullmatch(normalise(column.name)):
        return None
    if ages is not None and pd.Series(values).groupby(ages).nunique().max() == 1:
        return "it depends on age alone, as a standard population's weights do"
    middle = np.median(values)
    is_bodily = any(low <= middle <= high for low, high in _BODY_WEIGHTS)
    if is_bodily and values.std() < _MOST_BODY_VARIATION * middle and len(pd.unique(values)) > 10:
        return "its values are like body weights"
    return None
