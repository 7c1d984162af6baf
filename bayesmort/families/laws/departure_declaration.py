"""A departure as PyMC variables, in coordinates that suit a village and a nation alike.

The weights are independent normals. With few deaths they follow their scale, which makes a funnel.
With many, only their sum with the law is known, which makes a thin curved ridge. So the sampler
moves each weight less its approximate mean given the law and the scale, in units of its approximate
spread. This is a change of variables: a poor approximation costs time, and changes no result.
"""

from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from numpy.random import Generator
from pymc.logprob.transforms import Transform

from bayesmort.engine import ops
from bayesmort.families.laws import departure
from bayesmort.families.laws.bands import Bands, Curve
from bayesmort.families.laws.departure import GROUP_WEIGHTS, SIZE, STAGES, WAVES, WEIGHTS, Steps
from bayesmort.families.laws.hannerz import swedish_women
from bayesmort.types import Array, Floats

# Many groups are small ones, which cannot show fine detail, and each weight costs time.
_WEIGHTS_OF_ALL_GROUPS, _FEWEST_WAVES = 600, 8
_PRECISE_OPEN_BAND = 2000
_SMOOTHING_YEARS, _SMOOTHING_DEATHS = 4.0, 5.0
# The values at which the coordinates fit best.
_USUAL_SCALE, _USUAL_GROUP_SCALE, _USUAL_LENGTH, _USUAL_STAGE_SCALE = 0.09, 0.04, 20.0, 1.9


def declare_departure(
    prior: Callable[[str], Array], cells: xr.Dataset, bands: Bands, curve: Curve
) -> Array:
    """Add a departure from the curve to the PyMC model, and give log survival at the bands' nodes.

    Several groups share one departure, and each has another of its own.
    """
    steps = Steps(bands.nodes, cells)
    plain = curve(steps.edges)
    information, log_rates = _evidence(cells)
    gap = _gaps(bands, steps, plain, information, log_rates)
    scale, length, stage_scale = (prior(name) for name in departure.PRIORS)
    spreads = departure.weight_spreads(scale, length, stage_scale, WAVES)
    usual = departure.weight_spreads(_USUAL_SCALE, _USUAL_LENGTH, _USUAL_STAGE_SCALE, WAVES)
    shared = _Directions(usual, _responses(bands, steps), information, information.sum(axis=0))
    precision, pull = shared.precision, shared.pull(gap)

    if "group" not in cells.dims:
        weights = _weights(WEIGHTS, ("wave",), spreads, precision[0], pull[0], shared)
        return steps.departed(plain, departure.log_ratios({WEIGHTS: weights}))

    waves = int(np.clip(_WEIGHTS_OF_ALL_GROUPS // len(information), _FEWEST_WAVES, WAVES))
    (group_scale,) = (prior(name) for name in departure.GROUP_PRIORS)
    own_spreads = departure.group_weight_spreads(group_scale, waves)
    # A group tells of the shared departure only as far as its own does not blur it.
    clear = 1 / (1 + precision * shared.variance(own_spreads, waves))
    precision, pull = ((clear * each).sum(axis=0) for each in (precision, pull))
    weights = _weights(WEIGHTS, ("wave",), spreads, precision, pull, shared)
    usual = departure.group_weight_spreads(_USUAL_GROUP_SCALE, waves)
    own = _Directions(usual, shared.responses[: len(usual)], information, information.mean(axis=0))
    left = own.pull(gap - weights @ shared.responses)
    dims = ("group", "group_wave")
    own_weights = _weights(GROUP_WEIGHTS, dims, own_spreads, own.precision, left, own)
    return steps.departed(
        plain, departure.log_ratios({WEIGHTS: weights, GROUP_WEIGHTS: own_weights})
    )


class _Directions(Transform):
    """Combinations of the weights that are nearly independent, both before and after the data.

    `unit` is each weight's usual spread, and `responses` (weight, band) its effect on the log
    rates. `information` (group, band) is the precision of each observed log rate, and `typical`
    (band) that of the data which bear on one set of weights.
    """

    name = "standardised"
    ndim_supp = 1

    def __init__(
        self, unit: Floats, responses: Floats, information: Floats, typical: Floats
    ) -> None:
        self._unit, self.responses, self._information = unit, responses, information
        scaled = responses * self._unit[:, None]
        # Where the data are silent, the ramp keeps waves of unlike length apart.
        ramp = np.diag(np.linspace(0.3, 0, len(responses)))
        self._axes = np.linalg.eigh((scaled * typical) @ scaled.T + ramp)[1]
        self._effects = scaled.T @ self._axes
        self.precision = information @ self._effects**2

    def pull(self, gap: Array) -> Array:
        """The slope of the log-likelihood, where the log rates fall short of the data by `gap`."""
        return (self._information * gap) @ self._effects

    def variance(self, spreads: Array, waves: int) -> Array:
        """The variance along each direction of the first weights, if these are their spreads."""
        first = slice(STAGES + waves)
        return (spreads / self._unit[first]) ** 2 @ self._axes[first] ** 2

    def forward(self, value: Array, *inputs: Array) -> Array:
        centre, spread = self._conditional(*inputs)
        return (value / self._unit @ self._axes - centre) / spread

    def backward(self, value: Array, *inputs: Array) -> Array:
        centre, spread = self._conditional(*inputs)
        return (centre + spread * value) @ (self._axes.T * self._unit)

    def log_jac_det(self, value: Array, *inputs: Array) -> Array:
        return (ops.log(self._conditional(*inputs)[1]) + np.log(self._unit)).sum(axis=-1)

    def _conditional(
        self, _rng: Array, _size: Array, spreads: Array, precision: Array, pull: Array
    ) -> tuple[Array, Array]:
        variance = 1 / ((self._unit / spreads) ** 2 @ self._axes**2 + precision)
        return pull * variance, ops.sqrt(variance)


def _weights(
    name: str,
    dims: tuple[str, ...],
    spreads: Array,
    precision: Array,
    pull: Array,
    directions: _Directions,
) -> Array:
    """Declare weights ~ Normal(0, spreads). The other arguments steer only the sampler."""
    count = len(directions.responses)
    pm.modelcontext(None).add_coord(dims[-1], np.arange(count))

    def logp(value: Array, spreads: Array, *_steering: Array) -> Array:
        return -((value / spreads) ** 2 / 2 + ops.log(spreads) + np.log(2 * np.pi) / 2).sum(axis=-1)

    def random(spreads: Floats, *_steering: Array, rng: Generator, size: Array) -> Floats:
        return np.asarray(rng.normal(0, spreads, (*(size or ()), count)))

    weights = pm.CustomDist(
        name,
        spreads,
        pt.as_tensor(precision),
        pull,
        logp=logp,
        random=random,
        support_point=lambda variable, *_inputs: pt.zeros_like(variable),
        signature="(w),(w),(w)->(w)",
        dims=dims,
        default_transform=directions,
    )
    return pt.specify_shape(weights, (*[None] * (len(dims) - 1), count))


def _gaps(
    bands: Bands, steps: Steps, log_survival: Array, information: Floats, seen: Floats
) -> Array:
    """By how much the curve's log rates fall short of those seen, in few operations.

    A band's rate is taken as a power of its summed hazard, which holds for multiples of an ordinary
    schedule. Where an open band's rate is too precise for that, a Newton step follows.
    """
    ordinary = swedish_women(steps.edges)
    exact, raised = (np.log(bands.rates(k * ordinary[steps.wanted])) for k in (1, np.exp(0.01)))
    power = (raised - exact) / 0.01
    # Most years in a wide or open band are lived within one and a half life expectancies.
    ends = bands.age + np.minimum(bands.width, 1.5 * np.exp(-exact))
    first, last = (np.searchsorted(steps.edges[:-1], each - 1e-9) for each in (bands.age, ends))
    sums = ops.maximum(log_survival[..., first] - log_survival[..., last], 1e-30)
    offsets = seen - exact + power * np.log(ordinary[first] - ordinary[last])
    gaps = offsets - power * ops.log(sums)
    if np.isfinite(bands.width[-1]) or information[:, -1].sum() < _PRECISE_OPEN_BAND:
        return gaps
    oldest = Bands(bands.age[-1], np.inf, other_causes=bands.other_causes)
    curve = log_survival[..., np.searchsorted(steps.edges, oldest.nodes)]
    left = seen[:, -1:] - ops.log(oldest.rates(curve * ops.exp(gaps[:, -1:] / power[-1])))
    return gaps + left * np.isinf(bands.width)


def _responses(bands: Bands, steps: Steps) -> Floats:
    """How each weight moves each band's log rate, under an ordinary schedule."""
    nudge = 1e-4
    curves = steps.departed(
        swedish_women(steps.edges), nudge * np.r_[departure.basis(WAVES), [0 * SIZE]]
    )
    log_rates = np.log(bands.rates(curves))
    return np.asarray((log_rates[:-1] - log_rates[-1]) / nudge)


def _evidence(cells: xr.Dataset) -> tuple[Floats, Floats]:
    """The counts as normal observations of log rates: precision and value, by group and band.

    The likelihood is expanded around the counts, drawn towards their neighbours' where few.
    """
    seen = np.atleast_2d(cells["observed"] & (cells["exposure"] > 0))
    middle = (cells["deaths"] + cells.get("deaths_upper", cells["deaths"])) / 2
    deaths, exposure = (np.where(seen, each, 0.0) for each in (middle, cells["exposure"]))
    age = cells["age"].to_numpy()
    near = np.exp(-(((age[:, None] - age) / _SMOOTHING_YEARS) ** 2) / 2)
    near *= (age[:, None] < 1) == (age < 1)
    smooth = (deaths @ near + 0.3) / (exposure @ near + 1e-9)
    rates = (deaths + _SMOOTHING_DEATHS) / (exposure + _SMOOTHING_DEATHS / smooth)
    expected = rates * exposure
    return expected, np.log(rates) + (deaths - expected) / np.where(seen, expected, 1.0)
