"""The counts in each row of a table, checked against their exposure."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesmort.data.frames import Remark, counted, name_rows
from bayesmort.data.periods import period_lengths
from bayesmort.data.person_years import header_of, part_at_risk, years_at_risk
from bayesmort.data.plausibility import implausible_counts
from bayesmort.data.values import read_amounts, read_count_ranges, refuse_values
from bayesmort.data.weights import CaseWeights
from bayesmort.errors import DataError

# Someone who dies in the year of moving in can be missing from every count of the population.
_MOST_STRAY_DEATHS = 0.01


@dataclass(frozen=True)
class CountRows:
    """The bounds of each row's count, which are 0 where it is not observed, and its exposure."""

    lower: np.ndarray
    upper: np.ndarray
    exposure: np.ndarray
    observed: np.ndarray
    notices: list[str]


def check_counts(
    rows: pd.DataFrame, count: str, size: str, ages: np.ndarray | None, *, is_exposure: bool
) -> CountRows:
    """Check the column ``count`` against the column ``size``: exposure or expected counts."""
    lower, upper = count_bounds(rows, count)
    exposure = read_amounts(rows[size])
    doubts = implausible_counts(lower, exposure, ages) if is_exposure else []
    stray = (lower > 0) & (exposure == 0)
    if not is_exposure or lower[stray].sum() > _MOST_STRAY_DEATHS * np.nansum(lower):
        remedy = " ".join([*doubts, "Correct one of the two"])
        refuse_values(rows[count], stray, f"counts events where {size!r} is 0. {remedy}")
    missing = np.isnan(lower) | np.isnan(exposure)
    observed = ~missing & (exposure > 0)
    if not observed.any():
        raise DataError(
            f"No row has both a count in {count!r} and a positive {size!r}. "
            "Check that these are the right columns."
        )
    notices = cell_notices(
        rows.index,
        {
            f"left out for a missing {count!r} or {size!r}{_loss(lower, missing, ages)}": missing,
            f"left out for having {lower[stray].sum():g} deaths where {size!r} is 0": stray,
            "suppressed, so that each count is known only as an interval": observed
            & (upper > lower),
        },
    )
    empty = {f"left out because {size!r} is 0": ~missing & ~observed & ~stray}
    notices += cell_notices(rows.index, empty, quiet=True)
    lower, upper = np.where(observed, lower, 0.0), np.where(observed, upper, 0.0)
    return CountRows(lower, upper, np.nan_to_num(exposure), observed, notices + doubts)


def _loss(counts: np.ndarray, missing: np.ndarray, ages: np.ndarray | None) -> str:
    """Say at what ages, and how many, known counts are lost for want of a population."""
    lost = missing & (counts > 0)
    if not lost.any():
        return ""
    where = "" if ages is None else f" at ages {ages[lost].min():g} to {ages[lost].max():g}"
    return (
        f"{where}, which loses {counts[lost].sum() / np.nansum(counts):.1%} of all that is counted"
    )


def in_person_years(
    rows: CountRows, frame: pd.DataFrame, period: str | None, size: str
) -> CountRows:
    """Count a population for as long as its row covers: several years, or a part of one."""
    years, notices = np.ones(len(frame)), list[str]()
    if period is not None:
        years, notices = years_at_risk(frame[period], size, rows.lower, rows.exposure)
    if period is None or (period_lengths(frame[period]) >= 1).all():
        part, said = part_at_risk(frame, header_of(frame, size))
        years, notices = years * part, notices + said
    return replace(rows, exposure=rows.exposure * years, notices=rows.notices + notices)


def with_weights(rows: CountRows, weights: CaseWeights, cell: np.ndarray) -> CountRows:
    """Multiply each row's counts by its weight. `cell` says which rows will be added up."""
    if (rows.upper > rows.lower).any():
        raise DataError(
            f"Suppressed counts cannot be weighted by {weights.column!r}. Use the exact counts, or "
            "set columns={'weight': 'none'}."
        )
    observed = rows.observed & (weights.values > 0)
    deaths, exposure = (each * weights.values * observed for each in (rows.lower, rows.exposure))
    notices = list(rows.notices)
    if unweighted := int((rows.observed & ~observed).sum()):
        notices.append(f"Left out {counted(unweighted, 'row')} with a weight of 0.")
    if (cells := len(np.unique(cell))) < len(cell):
        notices.append(Remark(f"Added up {len(cell):,} weighted rows in {counted(cells, 'cell')}."))
    return CountRows(deaths, deaths, exposure, observed, notices)


def cell_notices(
    index: pd.Index, masks: Mapping[str, np.ndarray], *, quiet: bool = False
) -> list[str]:
    """Count and name the rows under each mask."""
    kind = Remark if quiet else str
    return [
        kind(f"{counted(int(rows.sum()), 'cell')} {what} ({name_rows(index, rows)}).")
        for what, rows in masks.items()
        if rows.any()
    ]


def count_bounds(rows: pd.DataFrame, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Bounds of each count. Where it is missing, ``<name>_lower`` and ``_upper`` may give them."""
    lower, upper = read_count_ranges(rows[name])
    if f"{name}_lower" in rows and f"{name}_upper" in rows:
        least, most = read_amounts(rows[f"{name}_lower"]), read_amounts(rows[f"{name}_upper"])
        refuse_values(rows[f"{name}_upper"], most < least, "is below the lower bound. Swap them")
        bounded = np.isnan(lower) & ~np.isnan(least + most)
        lower, upper = np.where(bounded, least, lower), np.where(bounded, most, upper)
    return lower, upper
