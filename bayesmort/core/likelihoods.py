"""The count likelihoods, each written once for PyMC and NumPy.

Counts may be fractional, so the densities use the gamma function. Cells that are not observed
stay out of the model, and a suppressed count enters as the probability of its interval.
"""

from abc import ABC, abstractmethod

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayesmort.engine import ops
from bayesmort.engine.libraries import import_pymc
from bayesmort.errors import SpecificationError, unknown_name
from bayesmort.types import Array, Floats

_TINY = 1e-300
_SMALL_EXPOSURE = 20


class CountFamily(ABC):
    """A distribution of counts, by its mean and one extra: trials, dispersion or nothing."""

    @abstractmethod
    def log_density(self, count: Array, mean: Array, log_mean: Array, extra: Array) -> Array: ...

    @abstractmethod
    def variance(self, mean: Floats, extra: Floats) -> Floats: ...

    @abstractmethod
    def draw(self, rng: np.random.Generator, mean: Floats, extra: Floats) -> Floats: ...

    def log_interval(self, lower: Floats, upper: Floats, log_mean: Array, extra: Array) -> Array:
        """The log probability that each count lies between its two bounds."""
        counts = lower[:, None] + np.arange(int(np.max(upper - lower)) + 1)
        outside = np.where(counts <= upper[:, None], 0.0, -np.inf)
        counts = np.minimum(counts, upper[:, None])
        log_mean = log_mean[..., None]
        terms = self.log_density(counts, ops.exp(log_mean), log_mean, extra[..., None])
        return ops.logsumexp(terms + outside, axis=-1)


class Poisson(CountFamily):
    def log_density(self, count: Array, mean: Array, log_mean: Array, extra: Array) -> Array:
        return count * log_mean - mean - ops.gammaln(count + 1)

    def variance(self, mean: Floats, extra: Floats) -> Floats:
        return mean

    def draw(self, rng: np.random.Generator, mean: Floats, extra: Floats) -> Floats:
        # A wide prior can ask for more than NumPy's generator allows.
        return rng.poisson(np.minimum(mean, 1e15)).astype(float)


class Binomial(CountFamily):
    """`extra` is the number of trials."""

    def log_density(self, count: Array, mean: Array, log_mean: Array, extra: Array) -> Array:
        rest = extra - count
        choices = ops.gammaln(extra + 1) - ops.gammaln(count + 1) - ops.gammaln(rest + 1)
        # Where all die, a probability of 1 is legal and its logarithm must not be taken.
        survivors = rest * ops.log1p(-ops.where(rest > 0, mean / extra, 0.0))
        return count * log_mean + survivors + (choices - count * ops.log(extra))

    def variance(self, mean: Floats, extra: Floats) -> Floats:
        return mean * (1 - mean / extra)

    def draw(self, rng: np.random.Generator, mean: Floats, extra: Floats) -> Floats:
        # A fractional trial is one more trial with that probability, which keeps the mean.
        whole = np.floor(extra + rng.random(np.shape(mean))).astype(np.int64)
        return rng.binomial(whole, np.clip(mean / extra, 0, 1)).astype(float)


class NegativeBinomial(CountFamily):
    """`extra` is the dispersion: the coefficient of variation of a cell's true rate."""

    def log_density(self, count: Array, mean: Array, log_mean: Array, extra: Array) -> Array:
        # Past this shape the counts are Poisson, and the gamma functions only lose digits.
        shape = 1 / (extra * extra + 1e-8)
        gammas = ops.gammaln(count + shape) - ops.gammaln(shape) - ops.gammaln(count + 1)
        mixing = (count + shape) * ops.log1p(mean / shape)
        return gammas + count * (log_mean - ops.log(shape)) - mixing

    def variance(self, mean: Floats, extra: Floats) -> Floats:
        return mean + (extra * mean) ** 2

    def draw(self, rng: np.random.Generator, mean: Floats, extra: Floats) -> Floats:
        shape = np.broadcast_to(1 / (extra * extra + 1e-8), np.shape(mean))
        return Poisson().draw(rng, mean * rng.gamma(shape) / shape, extra)


FAMILIES: dict[str, CountFamily] = {
    "poisson": Poisson(),
    "binomial": Binomial(),
    "negative_binomial": NegativeBinomial(),
}


def family(name: str) -> CountFamily:
    if name not in FAMILIES:
        raise SpecificationError(unknown_name("likelihood", name, FAMILIES))
    return FAMILIES[name]


def likelihood_of(model: object) -> str:
    """A model's `likelihood` argument, or "poisson" if it has none."""
    return str(getattr(model, "likelihood", "poisson"))


def trials(cells: xr.Dataset) -> xr.DataArray:
    """The binomial number at risk: `trials` if the table has it, else exposure + deaths / 2."""
    if "trials" in cells:
        return cells["trials"]
    return np.maximum(cells["exposure"] + cells["deaths"] / 2, cells["deaths"])  # type: ignore[return-value]


def log_total_given_exposure(exposure: Floats, probability: Floats) -> Floats:
    """The log of the sum of a cell's binomial likelihood over all the deaths it could have had.

    With exposure + deaths / 2 trials, each count of deaths brings its own number of trials, so the
    sum is above 1. It tends to 1 / (1 - probability / 2), and is added up in the small cells.
    """
    total = 1 / (1 - probability / 2)
    small = exposure < _SMALL_EXPOSURE
    size, chance = exposure[small, None], probability[small, None]
    deaths = np.arange(2.0 * _SMALL_EXPOSURE + 1)
    at_risk = np.maximum(size + deaths / 2, np.maximum(deaths, _TINY))
    mean = np.maximum(at_risk * chance, _TINY)
    total[small] = np.exp(Binomial().log_density(deaths, mean, np.log(mean), at_risk)).sum(axis=1)
    return np.log(total)


class ObservedCounts:
    """The observed cells of a table, flattened, under one likelihood."""

    def __init__(self, cells: xr.Dataset, likelihood: str = "poisson") -> None:
        self.family = family(likelihood)
        self.grid = cells["deaths"]
        self.positions = np.flatnonzero(self._flat(cells["observed"]))
        self.counts = self.in_cells(self.grid).astype(float)
        self.upper = self.in_cells(cells.get("deaths_upper", self.grid)).astype(float)
        self.exact = self.upper == self.counts
        self._trials = self.in_cells(trials(cells)) if likelihood == "binomial" else 0

    def _flat(self, values: xr.DataArray) -> np.ndarray:
        return values.broadcast_like(self.grid).transpose(*self.grid.dims).to_numpy().ravel()

    def in_cells(self, values: xr.DataArray) -> np.ndarray:
        """From values on the table's grid to those of the observed cells."""
        return self._flat(values)[self.positions]

    def coords(self) -> dict[str, Array]:
        """Coordinates that say which cell of the table each position along `cell` is."""
        indices = np.unravel_index(self.positions, self.grid.shape)
        labels = {
            str(dim): ("cell", self.grid[dim].to_numpy()[index])
            for dim, index in zip(self.grid.dims, indices, strict=True)
            if dim != "cell"
        }
        return {"cell": np.arange(self.positions.size), **labels}

    def select(self, expected: xr.DataArray) -> Floats:
        """From draws on the table's grid to an array (chain, draw, cell)."""
        missing = {dim: size for dim, size in self.grid.sizes.items() if dim not in expected.dims}
        values = expected.expand_dims(missing).transpose("chain", "draw", *self.grid.dims)
        return values.to_numpy().reshape(*values.shape[:2], -1)[..., self.positions]

    def extra(self, dispersion: Array = None) -> Array:
        """The family's second parameter, with `cell` as its last axis or broadcasting to it."""
        return np.zeros(1) + self._trials if dispersion is None else dispersion[..., None]

    def log_likelihood(self, mean: Floats, dispersion: Floats | None = None) -> Floats:
        """The log-likelihood of each cell, from means whose last axis is `cell`."""
        log_mean = np.log(np.maximum(mean, _TINY))
        extra = self.extra(dispersion)
        values = self.family.log_density(self.counts, mean, log_mean, extra)
        if not self.exact.all():
            values[..., ~self.exact] = self._intervals(log_mean, extra)
        return values

    def _intervals(self, log_mean: Array, extra: Array) -> Array:
        which = np.flatnonzero(~self.exact)
        return self.family.log_interval(
            self.counts[which], self.upper[which], log_mean[..., which], self._at(extra, which)
        )

    def _at(self, extra: Array, which: NDArray[np.intp]) -> Array:
        return extra[..., which] if isinstance(self.family, Binomial) else extra

    def declare(self, mean: Array = None, log_mean: Array = None, dispersion: Array = None) -> None:
        """Add the counts to the current PyMC model. The mean broadcasts to the table's grid."""
        import pytensor.tensor as pt

        pm = import_pymc()
        given = pt.as_tensor(mean if log_mean is None else log_mean)
        given = pt.broadcast_to(given, self.grid.shape).reshape((-1,))[self.positions]
        logged = log_mean is not None
        extra = pt.as_tensor(self.extra(dispersion))

        def both(values: Array) -> tuple[Array, Array]:
            return (ops.exp(values), values) if logged else (values, ops.log(values + _TINY))

        def logp(count: Array, values: Array, extra: Array) -> Array:
            return self.family.log_density(count, *both(values), extra)

        def random(values: Floats, extra: Floats, rng: np.random.Generator, size: Array) -> Floats:
            means = np.broadcast_to(both(values)[0], size or np.shape(values))
            return self.family.draw(rng, means, extra)

        which = np.flatnonzero(self.exact)
        pm.modelcontext(None).add_coord("cell", which)
        pm.CustomDist(
            "deaths",
            given[which],
            self._at(extra, which),
            logp=logp,
            random=random,
            observed=self.counts[which],
            dims="cell",
        )
        if not self.exact.all():
            pm.Potential("likelihood_of_suppressed", self._intervals(both(given)[1], extra))
