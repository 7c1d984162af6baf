"""A smooth departure from a law or a relation, for NumPy and PyTensor alike.

In each year of age x::

    log hazard(x) = log hazard of the law(x) + f(x)
    f(x) = shift of the stage of life(x) + size(x) g(position(x))

g is a Gaussian process with a Matern 3/2 covariance, the standard deviation ``departure_scale`` and
the length ``departure_length``, written as a weighted sum of cosines (Solin and Sarkka 2020).
``size`` and ``position`` let it be larger and bend faster among the young, where laws miss by most.

The shifts set infancy, childhood, youth and middle age free of old age. They stay wide however few
the deaths: a law errs alike in every small area, so that its bias would not average out over them.
Infancy is a jump, and has no g. The other stages blend into each other.

Outside the ages of the data, f keeps its nearest value. It has one value in an open band, and in a
band that starts at birth. Any other band's summed hazard is the law's times exp(the mean of f in
it), and f shapes the hazard inside. So each observed log rate is nearly linear in f, without which
the precise rates of a large nation would confine the sampler to a thin curved sheet.

Saved fits hold the weights, so a change to `basis` changes what their files mean.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import TypeVar

import numpy as np
import xarray as xr
from scipy import special

from bayesmort.core.fit import Fit
from bayesmort.core.model import Model
from bayesmort.core.priors import Prior
from bayesmort.core.specification import Arguments
from bayesmort.engine import ops
from bayesmort.errors import SpecificationError
from bayesmort.families.laws.bands import Curve
from bayesmort.families.laws.law import Values, around
from bayesmort.families.laws.old_ages import observed_bands
from bayesmort.types import Array, Floats, Integers

ModelT = TypeVar("ModelT", bound=Model[Fit])

YEARS = np.arange(111.0)
"""The ages from which f is constant. The last is open."""
WAVES = 28
WEIGHTS, GROUP_WEIGHTS = "departure_weights", "group_departure_weights"
PRIORS = {
    # No law is exact and some are far out, so the left tail is short and the right one long.
    "departure_scale": Prior("InverseGamma", alpha=6, beta=0.5),
    "departure_length": Prior("InverseGamma", alpha=8, beta=170),
    "departure_stage_scale": around(2.0, 0.2),
}
GROUP_PRIORS = {"group_departure_scale": around(0.04, 0.7)}

# The age at which each stage after infancy ends, and the years over which it fades.
_STAGE_ENDS, _STAGE_FADES = np.array([[15], [40], [65]]), np.array([[1], [3], [3]])
_STAGE_SIZES = np.array([1, 1.25, 0.75, 0.35])
STAGES = len(_STAGE_SIZES)
_INTO_OPEN_BAND = 3
_GROUP_LENGTH = 22.0
SIZE = 1 + 4 * np.exp(-YEARS / 25)
_POSITION = YEARS + 15 * np.log1p(YEARS / 1.5)
_SPAN = _POSITION[-1] - _POSITION[1]


def check_departure(departure: object, law_priors: Mapping[str, object]) -> None:
    """Refuse an unknown kind of departure, or a law that uses one of its names."""
    if departure is None:
        return
    if not isinstance(departure, str) or departure != "smooth":
        raise SpecificationError(f"departure must be 'smooth' or None, not {departure!r}.")
    for name in law_priors.keys() & {*PRIORS, *GROUP_PRIORS, WEIGHTS, GROUP_WEIGHTS}:
        raise SpecificationError(f"The departure uses the name {name!r}. Rename that parameter.")


def without_departure(model: ModelT) -> ModelT:
    """The paper's model, with the user's other priors."""
    priors = {k: prior for k, prior in model.priors.items() if k not in PRIORS | GROUP_PRIORS}
    changes: Arguments = {"departure": None, "priors": priors}
    return replace(model, **changes)


def without_default(arguments: Arguments) -> Arguments:
    """A model's arguments. Without a departure it prints and saves as the paper's model alone."""
    return {k: each for k, each in arguments.items() if k != "departure" or each is not None}


@cache
def basis(waves: int) -> Floats:
    """What each weight adds to f in each of `YEARS`: first the stages, then the cosines."""
    stages = np.diff(special.expit((_STAGE_ENDS - YEARS) / _STAGE_FADES), axis=0, prepend=0)
    cosines = np.cos(np.outer(_frequencies(waves), _POSITION - _POSITION[1])) * SIZE
    return np.vstack([YEARS == 0, np.vstack([stages, cosines]) * (YEARS > 0)])


def weight_spreads(scale: Array, length: Array, stage_scale: Array, waves: int) -> Array:
    """Each weight's standard deviation. The cosines' follow the Matern spectrum."""
    frequency, decay = _frequencies(waves), np.sqrt(3) / length
    share = np.sqrt(np.where(frequency > 0, 8, 4) / _SPAN)
    smooth = (scale * decay * ops.sqrt(decay)) * share / (decay**2 + frequency**2)
    return ops.concatenate([stage_scale * _STAGE_SIZES, smooth])


def group_weight_spreads(scale: Array, waves: int) -> Array:
    """`weight_spreads` for the groups' own departures."""
    # One estimated length for hundreds of weights would be slow to sample, so theirs is fixed.
    return scale * weight_spreads(1.0, _GROUP_LENGTH, SIZE[0], waves)


def log_ratios(values: Values, grouped: bool = False) -> Array:
    """f in each of `YEARS`, from the variables. If grouped, an axis of groups comes before."""

    def summed(weights: Array) -> Array:
        count = weights.type.shape[-1] if ops.is_symbolic(weights) else weights.shape[-1]
        return weights @ basis(count - STAGES)

    shared = summed(values[WEIGHTS])
    shared = shared[..., None, :] if grouped else shared
    return shared + summed(values[GROUP_WEIGHTS]) if GROUP_WEIGHTS in values else shared


class Steps:
    """The ages at which a curve is needed, to give it a departure at the ages wanted."""

    def __init__(self, ages: Floats, cells: xr.Dataset) -> None:
        age, width = observed_bands(cells)
        wide = (age >= 1) & (width >= 2) & (age + width <= YEARS[-1])
        starts, ends = age[wide], (age + width)[wide]
        given = np.concatenate([ages, starts, ends])
        self.edges = np.union1d(given, YEARS[(given.min() < YEARS) & (given.max() > YEARS)])
        self.wanted = np.searchsorted(self.edges, ages)
        # Each edge stands for the step that ends there. The first step has no length.
        self._before = np.maximum(np.arange(len(self.edges)) - 1, 0)
        left = self.edges[self._before]
        self._year = _years_of(left, age, width)
        self._first, self._last = (np.searchsorted(self.edges, each) for each in (starts, ends))
        inside = (left[:, None] >= starts) & (left[:, None] < ends)
        self._is_inside, self._band = inside.any(axis=1), inside @ np.arange(len(starts))
        years = (YEARS[:, None] >= starts) & (YEARS[:, None] < ends)
        self._means = years / years.sum(axis=0)

    def departed(self, log_survival: Array, f: Array) -> Array:
        """Log survival at the ages wanted, from that without the departure at `edges`."""
        falls = (log_survival - log_survival[..., self._before]) * ops.exp(f)[..., self._year]
        if self._is_inside.any():
            plain, bent = (self._in_bands(each) for each in (log_survival, falls.cumsum(axis=-1)))
            factors = ops.exp(f @ self._means) * plain / bent
            falls = falls * ops.where(self._is_inside, factors[..., self._band], 1.0)
        return ops.cumsum(falls, axis=-1)[..., self.wanted]

    def _in_bands(self, log_survival: Array) -> Array:
        return ops.maximum(log_survival[..., self._first] - log_survival[..., self._last], 1e-30)


def _years_of(ages: Floats, starts: Floats, widths: Floats) -> Integers:
    """The year whose f applies at each age, given the bands of the data."""
    years = np.maximum(ages, starts[0])
    if starts[0] == 0:
        years = np.where(ages < widths[0], 0, years)
    if np.isinf(widths[-1]):
        years = np.where(years >= starts[-1], starts[-1] + _INTO_OPEN_BAND, years)
    else:
        # Infancy says nothing of the ages after it, so its shift is never carried on.
        years = np.minimum(years, max(np.ceil(starts[-1] + widths[-1]) - 1, 1))
    return np.minimum(years, YEARS[-1]).astype(int)


def departed(curve: Curve, f: Floats, cells: xr.Dataset, ages: Floats) -> Floats:
    """Log survival, up to a constant, when the curve's hazard is multiplied by exp(f)."""
    steps = Steps(np.asarray(ages, dtype=float), cells)
    return np.asarray(steps.departed(curve(steps.edges), f))


def _frequencies(waves: int) -> Floats:
    return np.arange(waves) * np.pi / _SPAN
