"""Life-table quantities of a survival curve, for one schedule or for an array of draws."""

from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from bayesmort.constants import OLDEST_AGE
from bayesmort.demography.life_table import table_columns
from bayesmort.errors import SpecificationError
from bayesmort.families.laws.bands import Bands, Curve


def checked_ages(ages: ArrayLike, name: str = "age") -> np.ndarray:
    """Return a number or a list of numbers as a vector of ages, or say why they are not."""
    try:
        values = np.atleast_1d(np.asarray(ages, dtype=float))
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim != 1 or not values.size or not ((values >= 0) & (values <= OLDEST_AGE)).all():
        raise SpecificationError(
            f"{name} must be a number of years from 0 to {OLDEST_AGE}, or a list of them, "
            f"not {ages!r}."
        )
    return values


def bands_from(ages: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Read rising ages as the lower bounds of bands, the last of which is open."""
    age = checked_ages(ages, "ages")
    if (np.diff(age) <= 0).any():
        raise SpecificationError(f"ages must increase, with no repeats, but are {ages!r}.")
    return age, np.diff(age, append=np.inf)


def table(
    curve: Curve, age: np.ndarray, width: np.ndarray, fine: bool = True
) -> dict[str, np.ndarray]:
    """The life table's columns for bands that follow on from each other."""
    bands = Bands(age, width, fine=fine)
    log_survival = curve(bands.nodes)
    dying, lived = bands.death_probabilities(log_survival), bands.person_years(log_survival)
    return table_columns(dying / lived, width, dying, lived)


def life_expectancy(
    curve: Curve, ages: np.ndarray, until: float | None = None, fine: bool = True
) -> np.ndarray:
    """The years left at each age, or only those before ``until``."""
    if until is not None and not (isinstance(until, Real) and until > ages.max()):
        raise SpecificationError(f"until must be an age above {ages.max():g}, not {until!r}.")
    starts, position = np.unique(ages, return_inverse=True)
    width = np.diff(starts, append=np.inf if until is None else until)
    return table(curve, starts, width, fine)["ex"][..., position]


def death_probability(curve: Curve, ages: np.ndarray, years: float) -> np.ndarray:
    """The probability of dying within so many years of each age."""
    if not (isinstance(years, Real) and 0 <= years <= OLDEST_AGE):
        raise SpecificationError(f"years must be a number from 0 to {OLDEST_AGE}, not {years!r}.")
    start, end = np.split(curve(np.r_[ages, ages + years]), 2, axis=-1)
    return -np.expm1(end - start)
