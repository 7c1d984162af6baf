"""A panel's incomes and wealth of the year before, in fixed prices and with gaps filled in."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesmort.data.frames import counted, label_text, list_some
from bayesmort.data.values import read_amounts
from bayesmort.errors import DataError, SpecificationError, unknown_name
from bayesmort.registers.panel import Panel

_FILL_RULES = {
    "mean": "own mean",
    "positive_mean": "own mean of positive values",
    "earlier_mean": "own mean of earlier years",
}


def check_fill(fill: str) -> None:
    """Refuse an unknown rule for filling in a missing amount."""
    if fill not in _FILL_RULES:
        raise SpecificationError(unknown_name("fill rule", fill, _FILL_RULES))


def price_levels(panel: Panel, prices: Mapping[int, float] | pd.Series | None) -> np.ndarray:
    """Give each row's price level, relative to the last year's."""
    if prices is None:
        return np.ones(len(panel.year))
    index = {label_text(year): level for year, level in dict(prices).items()}
    years, positions = np.unique(panel.year, return_inverse=True)
    given = pd.Series([index.get(str(year)) for year in years], dtype=object)
    levels = pd.to_numeric(given, errors="coerce").to_numpy(dtype=float)
    unusable = ~(np.isfinite(levels) & (levels > 0))
    if unusable.any():
        raise DataError(
            f"prices has no positive level for {list_some(years[unusable])}. "
            "Give a price index for every year of the panel, as {year: level}."
        )
    return (levels / levels[-1])[positions]


def year_before(
    panel: Panel, role: str, levels: np.ndarray, fill: str
) -> tuple[np.ndarray, list[str]]:
    """Give each row's income or wealth of the year before, and a notice of what was filled in.

    The result is NaN in a person's first row, and where the person has no value to take a mean of.
    """
    name = panel.roles[role]
    # The year of death covers only part of a year, so it must not enter a mean.
    values = np.where(panel.died, np.nan, read_money(panel.column(name)) / levels)
    later = ~panel.is_first
    follows_on = later & (np.diff(panel.year, prepend=0) == 1)
    previous = np.where(follows_on, np.roll(values, 1), np.nan)
    means = np.roll(_own_means(values, panel.person, fill), 1)
    filled = later & np.isnan(previous) & ~np.isnan(means)
    notice = (
        f"For {counted(int(filled.sum()), 'row')} the year before has no {name!r}, so the "
        f"person's {_FILL_RULES[fill]} was used ({panel.name_rows(filled)})."
    )
    return np.where(filled, means, previous), [notice] if filled.any() else []


def read_money(column: pd.Series) -> np.ndarray:
    """Read amounts that may be negative: debts and losses."""
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    negative = np.isfinite(numbers) & (numbers < 0)
    return np.where(negative, numbers, read_amounts(column.mask(negative)))


def _own_means(values: np.ndarray, person: np.ndarray, fill: str) -> np.ndarray:
    if fill == "earlier_mean":
        so_far = pd.DataFrame({"sum": np.nan_to_num(values), "count": ~np.isnan(values)})
        so_far = so_far.groupby(person).cumsum()
        return (so_far["sum"] / so_far["count"]).to_numpy()
    series = pd.Series(values)
    means = series.groupby(person).transform("mean")
    if fill == "positive_mean":
        # Someone who is always in debt has no positive value, and keeps the plain mean.
        means = series.where(series > 0).groupby(person).transform("mean").fillna(means)
    return means.to_numpy()
