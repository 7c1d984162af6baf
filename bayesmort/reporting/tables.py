"""A frame as it is shown on a page or a terminal: headed in words, and rounded for reading."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmort.reporting.terms import headings, parameter_in_words, quantity_in_words

EMPTY = "–"
# Numbers in these columns are labels: 2012 is not 2,012.
_LABEL_COLUMNS = ("year", "cohort", "period", "origin", "seed", "group")
# An estimate and its limits are shown with the same decimals.
_ESTIMATE_COLUMNS = (
    "estimate",
    "mean",
    "median",
    "lower",
    "upper",
    "excess",
    "life_expectancy",
    "classical",
    "classical_lower",
    "classical_upper",
)
# These are read against a limit or by their differences, whatever their size.
_FIXED_DECIMALS = {
    "r_hat": 3,
    "ess_bulk": 0,
    **dict.fromkeys(("minus_2_log_likelihood", "aic", "elpd", "elpd_loo", "elpd_diff", "dse"), 1),
    **dict.fromkeys(("p_greater", "p_differs", "p_opposite", "p_longer", "coverage"), 2),
    **dict.fromkeys(("death_coverage", "probability_longer", "fitted", "residual"), 2),
    **dict.fromkeys(("ex", "ex lower", "ex upper", "ex_lower", "ex_upper"), 2),
    **dict.fromkeys(("prior", "likelihood"), 3),
}


@dataclass(frozen=True)
class Table:
    """Headings and rows of text, and which of the columns hold numbers."""

    headings: list[str]
    numeric: list[bool]
    rows: list[tuple[str, ...]]


def by_quantity(frame: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Give each quantity's rows under a title, since its units and labels are its own.

    Several quantities of one row each share a table without a title, which comes last.
    """
    if list(frame.columns).count("quantity") != 1 or frame.empty:
        yield "", frame
        return
    names = frame["quantity"].astype(str)
    is_single = ~names.duplicated(keep=False).to_numpy()
    is_shared = is_single & (is_single.sum() > 1)
    for name in names[~is_shared].unique():
        rows = frame[(names == name).to_numpy()].drop(columns="quantity")
        yield quantity_in_words(name, frame.attrs), rows.dropna(axis=1, how="all")
    if is_shared.any():
        words = [quantity_in_words(name, frame.attrs) for name in names[is_shared]]
        yield "", frame[is_shared].assign(quantity=words).dropna(axis=1, how="all")


def laid_out(frame: pd.DataFrame) -> Table:
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        levels = [name or "" for name in frame.index.names]
        frame = frame.reset_index(names=levels, allow_duplicates=True)
    names = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in frame.columns]
    columns = [(name, frame.iloc[:, position]) for position, name in enumerate(names)]
    estimates = [
        column.to_numpy(dtype=float, na_value=np.nan)
        for name, column in columns
        if name.lower() in _ESTIMATE_COLUMNS and pd.api.types.is_float_dtype(column)
    ]
    decimals = _row_decimals(np.column_stack(estimates)) if estimates else []
    cells = [_cells(name, column, decimals) for name, column in columns]
    numeric = [pd.api.types.is_any_real_numeric_dtype(column) for _, column in columns]
    return Table(headings(names), numeric, list(zip(*cells, strict=True)))


def _cells(header: str, column: pd.Series, row_decimals: list[int]) -> list[str]:
    name = header.lower()
    if header == "parameter":
        return [parameter_in_words(_text(value)) for value in column]
    if name in _LABEL_COLUMNS or not pd.api.types.is_any_real_numeric_dtype(column):
        return [_text(value) for value in column]
    values = column.to_numpy(dtype=float, na_value=np.nan)
    if name in _FIXED_DECIMALS:
        return [_number(value, _FIXED_DECIMALS[name]) for value in values]
    if name in _ESTIMATE_COLUMNS and row_decimals:
        return [_estimate(*each) for each in zip(values, row_decimals, strict=True)]
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if np.all(sizes == np.round(sizes)):
        return [_number(value, 0) for value in values]
    if sizes.max() < 1000 * sizes.min():
        return [_number(value, _decimals(sizes)) for value in values]
    return [_number(value, _decimals(np.array([value]))) for value in values]


def _row_decimals(estimates: np.ndarray) -> list[int]:
    """Round each row by itself, unless all are of about one size, and so should line up."""
    decimals = [_decimals(row) for row in estimates]
    told = sorted(n for n, row in zip(decimals, estimates, strict=True) if np.nan_to_num(row).any())
    return [told[len(told) // 2]] * len(decimals) if told and told[-1] - told[0] <= 1 else decimals


def _decimals(values: np.ndarray) -> int:
    """Give the largest value three significant digits, and a narrow interval's width two."""
    finite = values[np.isfinite(values)]
    if not finite.any():
        return 0
    usual = 2 - math.floor(math.log10(np.abs(finite).max()))
    spread = np.ptp(finite)
    return max(0, usual, min(1 - math.floor(math.log10(spread)), usual + 2) if spread else 0)


def _estimate(value: float, decimals: int) -> str:
    is_lost = decimals > 2 and 0 < value < 0.5 * 10.0**-decimals  # A tiny parameter is not 0.
    return f"{value:.1e}" if is_lost else _number(value, decimals)


def _number(value: float, decimals: int) -> str:
    if not math.isfinite(value):
        return EMPTY if math.isnan(value) else "∞" if value > 0 else "-∞"
    return f"{value:.2e}" if decimals > 7 or abs(value) >= 1e12 else f"{value:z,.{decimals}f}"


def _text(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return EMPTY
    return f"{value:g}" if isinstance(value, float) else str(value)
