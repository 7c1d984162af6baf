"""The terms of a gradient's equation, and the form in which its departures are sampled.

A departure ``u ~ Normal(0, sigma)`` is sampled as ``z = (u - centre) / spread``, where centre and
spread approximate the posterior of ``u`` given the other parameters. The prior is unchanged, but
``z`` is then near a standard normal whether a block has no deaths or thousands, and no funnel forms
between it and ``sigma``. Parameters may be PyMC variables, or draws with any leading axes.
"""

import numpy as np
import xarray as xr
from numpy.polynomial import legendre

from bayesmort.engine import ops
from bayesmort.engine.libraries import import_pymc
from bayesmort.families.gradient.cells import totals
from bayesmort.types import Array, Floats

_PARAMETERS = ("level", "gradient", "gradient_step", "curvature", "coefficient", "sigma")


class Blocks:
    """Each block's period, age band, rank, Legendre polynomials and mean covariates."""

    def __init__(self, cells: xr.Dataset) -> None:
        self._cells, self._block = cells, cells["block_index"].to_numpy()
        first = np.unique(self._block, return_index=True)[1]
        self.year, self.age, self.rank = (
            cells[name].to_numpy()[first] for name in ("year_index", "age_index", "rank")
        )
        degree = min(cells.sizes["group"] - 1, 3)
        self.legendre = legendre.legvander(2 * self.rank - 1, degree)[:, 2:]
        self.covariates = np.empty((len(first), 0))
        if "design" in cells:
            sums = totals(cells, cells["design"] * cells["exposure"], "block")
            self.covariates = (sums / totals(cells, cells["exposure"], "block")).to_numpy().T
        self.coords = {
            "next_age": cells["age"].to_numpy()[1:],
            "degree": np.arange(2, degree + 1),
            "term": cells.indexes.get("term", ()),
        }
        # Stands for a parameter whose dim is empty, such as the curvature of two groups.
        self.unused = np.empty((cells.sizes["cause"], cells.sizes["year"], 0))

    def walk(self, steps: Array) -> Array:
        """Add up steps, per square root of a year of age, to a walk that sums to zero."""
        if steps is self.unused:
            return np.zeros((*steps.shape[:2], 1))
        walk = ops.cumsum(steps * np.sqrt(np.diff(self._cells["age"].to_numpy())), axis=-1)
        walk = ops.concatenate([0 * walk[..., :1], walk], axis=-1)
        return walk - walk.sum(axis=-1, keepdims=True) / self._cells.sizes["age"]

    def add_normal_departure(self, smooth: Array, sigma: Array) -> Array:
        """Declare a Normal(0, sigma) departure for each cause and block, and add it to `smooth`."""
        centre, spread = self._centre_and_spread(smooth, sigma)
        mean, sd = -centre / spread, sigma[:, None] / spread
        z = import_pymc().Normal("departure_z", mean, sd, dims=("cause", "block"))
        return smooth + centre + spread * z

    def by_subgroup(self, by_block: Array, coefficient: Array) -> Array:
        """Spread the blocks over their subgroups, which differ in continuous covariates alone."""
        result = by_block[..., self._block]
        if "design" in self._cells:
            within = self._cells["design"].to_numpy() - self.covariates[self._block]
            if np.abs(within).max() > 1e-9:
                return result + dot(coefficient[..., self.year[self._block], :], within)
        return result

    def predictor(self, draws: xr.Dataset) -> Floats:
        """Evaluate the equation of `SocialGradient.declare` on draws, by cause and subgroup."""
        level, gradient, step, curvature, coefficient, sigma = (
            draws[name].to_numpy() if name in draws else self.unused for name in _PARAMETERS
        )
        t, a, x = self.year, self.age, self.rank
        smooth = level[..., t, a] + (gradient[..., t] + self.walk(step)[..., t, a]) * (x - 0.5)
        smooth += dot(curvature[..., t, :], self.legendre)
        smooth += dot(coefficient[..., t, :], self.covariates)
        centre, spread = self._centre_and_spread(smooth, sigma)
        by_block = smooth + centre + spread * draws["departure_z"].to_numpy()
        return np.asarray(self.by_subgroup(by_block, coefficient))

    def _centre_and_spread(self, smooth: Array, sigma: Array) -> tuple[Array, Array]:
        anchor, precision = (self._cells[name].values for name in ("anchor", "anchor_precision"))
        variance = 1 / (precision + 1 / sigma[..., None] ** 2)
        return variance * precision * (anchor - smooth), ops.sqrt(variance)


def dot(coefficients: Array, terms: Floats) -> Array:
    return (coefficients * terms).sum(axis=-1)


def with_anchors(cells: xr.Dataset) -> xr.Dataset:
    """Add each block's observed log rate (or logit) and its precision, for the departures."""
    events, against = events_and_base(cells, "block")
    size = against + events if "trials" in cells else against
    known = (events > 0) & (against > 0)
    return cells.assign(
        anchor=xr.ufuncs.log((events / against.where(known)).fillna(1.0)),
        anchor_precision=(events * against / size.where(known)).fillna(0.0),
    )


def events_and_base(cells: xr.Dataset, *dims: str) -> tuple[xr.DataArray, xr.DataArray]:
    """Give the two totals whose ratio is the observed rate, or the odds of a prevalence."""
    events = totals(cells, cells["deaths"], *dims)
    size = totals(cells, cells["observed"] * cells["exposure"], *dims)
    return events, size - events if "trials" in cells else size


def declare_levels_of_causes(mu: float, sigma: float, causes: int) -> Array:
    """Declare log rates, causes first, for which Normal(mu, sigma) is the prior of all causes.

    With that prior on each cause, every cause would add a fraction of a death to every band that
    has none. The differences between the causes are those of independent normal values.
    """

    def logp(level: Array, mu: Array, sigma: Array) -> Array:
        apart = level - level.sum(axis=0) / causes
        total = ops.logsumexp(level, axis=0) - mu
        return -(apart**2 + total**2 / causes) / (2 * sigma**2)

    def random(mu: float, sigma: float, rng: np.random.Generator, size: tuple[int, ...]) -> Floats:
        apart = sigma * rng.standard_normal(size)
        total = mu + sigma * rng.standard_normal(apart.shape[1:])
        return np.asarray(apart - ops.logsumexp(apart, axis=0) + total)

    dims = ("cause", "year", "age")
    return import_pymc().CustomDist("level", mu, sigma, logp=logp, random=random, dims=dims)
