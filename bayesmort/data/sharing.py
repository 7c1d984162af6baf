"""Whether the rows of one column divide the people, as areas do, or only their deaths."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayesmort.data.columns import candidates
from bayesmort.data.words import phrases, plain

Division = Literal["causes", "seasons", "people", "unknown"]

# A frame's attribute: its source leaves out rows with few deaths, so an absent row is not a zero.
HIDES_ROWS = "hides_rows"
PARTS_A_YEAR = {"month": 12, "week": 52, "quarter": 4, "season": 4, "half": 2, "day": 365}
_PART_NAMES = {
    part: {part, f"{part}s" * (part != "day"), *(word for word in phrases(part) if len(word) > 2)}
    for part in PARTS_A_YEAR
}
_PEOPLE_WORDS = (
    "area region district county municipality state province country city tract ward lsoa msoa "
    "decile quintile quartile education income deprivation race ethnicity occupation industry "
    "kommun kommune"
)
_NEARLY_EQUAL = {"causes": 0.02, "seasons": 0.1, "unknown": 0.005, "people": -1.0}


def part_of_year(name: object) -> str | None:
    """``month``, ``week``, ``quarter`` or ``season``, if a header names one."""
    words = set(plain(str(name)).split())
    if words & {"birth", "age", "gestation", "gestational", "follow", "since", "duration"}:
        return None
    return next((part for part, names in _PART_NAMES.items() if words & names), None)


def division_named(name: object) -> Division:
    """What a column divides, to judge by its header."""
    words = set(plain(str(name)).split())
    if words & phrases("cause"):
        return "causes"
    if part_of_year(name):
        return "seasons"
    is_scale = any(candidates([name], role) for role in ("age", "year", "sex"))
    return "people" if is_scale or words & set(_PEOPLE_WORDS.split()) else "unknown"


def disagreement(size: np.ndarray, cell: np.ndarray) -> float:
    """How far sizes lie from their cell's median, as a share of all; NaN if none repeat."""
    sizes = pd.Series(size).where(size > 0).groupby(cell)
    repeats = (sizes.transform("count") > 1).to_numpy() & (size > 0)
    if not repeats.any():
        return np.nan
    return float(np.abs(size - sizes.transform("median"))[repeats].sum() / size[repeats].sum())


def is_shared(division: Division, size: np.ndarray, cell: np.ndarray) -> bool:
    """Whether the rows of each cell repeat one population, give or take small differences."""
    tolerance = _NEARLY_EQUAL[division]
    # Quantiles are made equal in size, so a few near agreements prove nothing.
    if division == "unknown" and len(np.unique(cell)) < 3:
        tolerance = 0.0
    return disagreement(size, cell) <= tolerance


def shared_size(size: np.ndarray, cell: np.ndarray) -> pd.Series:
    """Each cell's one population: the median, which a stray value does not move."""
    sizes = pd.Series(size)
    middle = sizes.where(sizes > 0).groupby(cell).quantile(0.5, interpolation="lower")
    return middle.fillna(sizes.groupby(cell).max())


def hides_rows(attrs: Mapping[Any, Any]) -> bool:
    """Whether a frame's source says that it leaves out rows that have deaths."""
    return bool(attrs.get(HIDES_ROWS))
