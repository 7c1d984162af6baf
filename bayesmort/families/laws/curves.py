"""The survival curve of a law, and the life-table quantities of any curve or array of curves."""

from collections.abc import Callable
from itertools import pairwise
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from bayesmort.constants import OLDEST_AGE
from bayesmort.demography.life_table import table_columns
from bayesmort.engine import ops
from bayesmort.errors import SpecificationError
from bayesmort.families.laws.bands import Bands, Curve
from bayesmort.families.laws.law import BIRTH, Law, Values
from bayesmort.types import Array, Floats

# A hazard is integrated by two-point Gauss-Legendre rules, on shorter steps where it falls fast.
_GAUSS_POINTS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
_CHILDHOOD_CUTS = (0.01, 0.1, 0.3, 0.6, 1, 1.5, 2, 3)
_LONGEST_STEP, _RARELY_REACHED = 2.5, 115
_LEAST_SURVIVAL = 1e-9


def law_curve(law: Law, parameters: Values, ages: Floats, from_birth: bool = False) -> Array:
    """Log survival at a vector of ages, on the last axis.

    Parameters are scalars, or have a last axis of length 1. Without ``from_birth`` the result may
    be off by a constant, which spares integrating over ages that are not needed.
    """
    ages = np.asarray(ages, dtype=float)
    start, function = 0.0 if from_birth else ages.min(), getattr(law, law.kind)
    if law.kind == "hazard":
        return -_integrate_hazard(lambda x: function(x, **parameters), start, ages)
    if law.kind == "death_probability":
        return -_sum_yearly_hazards(lambda x: function(x, **parameters), start, ages)
    value = function(np.maximum(ages, BIRTH), **parameters)
    if law.kind == "survival":
        return ops.log(ops.maximum(value, 1e-300))
    return -ops.softplus(value) if law.kind == "log_odds" else value


def refuse_rising_survival(law: Law, parameters: Values, ages: Floats, where: str) -> None:
    """Raise an error unless these parameters make the law a survival curve at these ages."""
    with np.errstate(all="ignore"):
        falls = np.diff(law_curve(law, parameters, ages)) <= 1e-12
    if not falls.all():
        raise SpecificationError(
            f"Law {law.name!r} is no survival curve {where}: its hazard is negative or "
            f"undefined from age {ages[np.argmin(falls)]:g}. Check these values against "
            f"{law.formula or f'its {law.kind} function'}."
        )


def checked_ages(ages: ArrayLike, name: str = "age") -> Floats:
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


def bands_from(ages: ArrayLike) -> tuple[Floats, Floats]:
    """Read rising ages as the lower bounds of bands, the last of which is open."""
    age = checked_ages(ages, "ages")
    if (np.diff(age) <= 0).any():
        raise SpecificationError(f"ages must increase, with no repeats, but are {ages!r}.")
    return age, np.diff(age, append=np.inf)


def table(curve: Curve, age: Floats, width: Floats, fine: bool = True) -> dict[str, Floats]:
    """The life table's columns for bands that follow on from each other."""
    bands = Bands(age, width, fine=fine)
    log_survival = curve(bands.nodes)
    dying, lived = bands.death_probabilities(log_survival), bands.person_years(log_survival)
    return table_columns(dying / lived, width, dying, lived)


def life_expectancy(
    curve: Curve, ages: Floats, until: float | None = None, fine: bool = True
) -> Floats:
    """The years left at each age, or only those before ``until``."""
    if until is not None and not (isinstance(until, Real) and until > ages.max()):
        raise SpecificationError(f"until must be an age above {ages.max():g}, not {until!r}.")
    starts, position = np.unique(ages, return_inverse=True)
    width = np.diff(starts, append=np.inf if until is None else until)
    return table(curve, starts, width, fine)["ex"][..., position]


def death_probability(curve: Curve, ages: Floats, years: float) -> Floats:
    """The probability of dying within so many years of each age."""
    if not (isinstance(years, Real) and 0 <= years <= OLDEST_AGE):
        raise SpecificationError(f"years must be a number from 0 to {OLDEST_AGE}, not {years!r}.")
    start, end = np.split(curve(np.r_[ages, ages + years]), 2, axis=-1)
    return -np.expm1(end - start)


def _integrate_hazard(hazard: Callable[[Floats], Array], start: float, ages: Floats) -> Array:
    cuts = [cut for cut in (*_CHILDHOOD_CUTS, _RARELY_REACHED) if start < cut < ages.max()]
    given = np.unique([start, *cuts, *ages])
    extra = [
        np.linspace(left, right, int(np.ceil((right - left) / _LONGEST_STEP)) + 1)[1:-1]
        for left, right in pairwise(given)
        if left < _RARELY_REACHED
    ]
    knots = np.unique(np.concatenate([given, *extra]))
    # A first step of no length gives the integral its zero at the start.
    lefts, steps = np.r_[knots[0], knots[:-1]], np.r_[0.0, np.diff(knots)]
    early, late = (hazard(np.maximum(lefts + at * steps, 1e-6)) for at in _GAUSS_POINTS)
    return ops.cumsum((early + late) * (steps / 2), axis=-1)[..., np.searchsorted(knots, ages)]


def _sum_yearly_hazards(
    probability: Callable[[Floats], Array], start: float, ages: Floats
) -> Array:
    first, whole = int(start), np.floor(ages)
    # The last probability goes on for ever, which spares the years that nobody reaches.
    years = np.arange(first, max(first, min(whole.max(), _RARELY_REACHED + 15)) + 1.0)
    dying = probability(np.maximum(years, BIRTH)) * np.ones(len(years))
    hazards = -ops.log1p(-ops.minimum(dying, 1 - _LEAST_SURVIVAL))
    year = np.minimum(whole - first, len(years) - 1).astype(int)
    before = ops.cumsum(hazards, axis=-1) - hazards
    return before[..., year] + hazards[..., year] * (ages - years[year])
