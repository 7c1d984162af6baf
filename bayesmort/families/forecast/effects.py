"""The effects from which every forecast model is assembled.

An effect is a vector along age, year or cohort. It equals ``offset + coefficients @ basis``, so its
constraints hold exactly whatever the coefficients are. It knows its prior and how to go on into
the future.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayesmort.engine import ops
from bayesmort.families.forecast import time_series
from bayesmort.families.forecast.grid import Grid
from bayesmort.families.forecast.time_series import polynomials, waves
from bayesmort.types import Array, Floats

Shape = tuple[int, ...]
Values = dict[str, Floats]
Known = Mapping[str, Array]

# Rough sizes in log rates. They only steady the search for a starting point.
_TYPICAL_STEP = np.asarray(0.02)
_TYPICAL_DRIFT = 0.03
_TYPICAL_RHO = np.asarray(0.9)
_TYPICAL_LEVEL_SD = 5.0


@cache
def halvings(groups: int) -> Floats:
    """Give orthonormal contrasts: of one half of the groups with the other, and so on within each.

    The priors are the same in any orthonormal contrasts. In these a group takes part in only a few,
    which keeps the posterior's curvature sparse.
    """
    if groups == 1:
        return np.zeros((0, 1))
    first, rest = groups // 2, groups - groups // 2
    split = np.repeat([1 / first, -1 / rest], [first, rest])
    within = linalg.block_diag(halvings(first), halvings(rest))
    return np.vstack([split / np.linalg.norm(split), within])


class Evidence(NamedTuple):
    """A Gaussian likelihood for each coefficient c of an effect: pull c - precision c^2 / 2."""

    precision: Floats
    pull: Floats


@dataclass(frozen=True, eq=False)
class Effect:
    """A free vector along ``axis``, or one number if that is None. Its prior has its name.

    Each group has its own unless it is ``common``. ``unit`` is the size that moves the log rates
    by about one, which lets the same priors serve any range of ages. A ``cumulative`` effect also
    reaches older ages. A ``degree`` of 0 takes the level out of an effect, and 1 the slope too.
    """

    name: str
    axis: str | None
    grid: Grid
    unit: float = 1.0
    common: bool = False
    cumulative: bool = False
    degree: int = -1

    @property
    def group_dims(self) -> tuple[str, ...]:
        return () if self.common or self.grid.groups is None else ("group",)

    @property
    def dims(self) -> tuple[str, ...]:
        return (*self.group_dims, self.axis) if self.axis else self.group_dims

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(self.labels(dim)) for dim in self.dims)

    def labels(self, dim: str) -> np.ndarray:
        """Give the labels along one of the dims."""
        return self.grid.labels(dim)

    @property
    def size(self) -> int:
        """The length along the axis."""
        return self.shape[-1] if self.axis else 1

    @property
    def offset(self) -> float:
        return 0.0

    @property
    def basis(self) -> Floats:
        """Orthonormal rows that span what the constraints allow."""
        return np.eye(self.size) if self.degree < 0 else waves(self.size, self.degree)[0]

    @property
    def contrasts(self) -> Floats:
        """Orthonormal rows that span what the constraints allow across the groups."""
        return np.eye(self.shape[0] if self.group_dims else 1)

    def coefficients(self, value: Array) -> Array:
        """Project a value on the basis."""
        return (value - self.offset) @ self.basis.T

    def value(self, coefficients: Array) -> Array:
        """Build the value that has these coefficients."""
        return coefficients @ self.basis + self.offset

    def typical_variance(self) -> Floats:
        """Give the rough prior variance of each coefficient."""
        return np.full(len(self.basis), (_TYPICAL_LEVEL_SD * self.unit) ** 2)

    def bridging_variance(self) -> Floats:
        """Give the variances by which maximum likelihood fills in what the data leave open."""
        return self.typical_variance()


class GaussianEffect(Effect, ABC):
    """A constrained effect that is Gaussian around `mean`, given its `scales`.

    ``known`` maps the names of earlier effects and of hyperparameters to their values.
    """

    @property
    def hyperparameters(self) -> tuple[str, ...]:
        return ()

    @property
    def batch_dims(self) -> tuple[str, ...]:
        """The dims of the hyperparameters, along which the effect's priors are independent."""
        return self.group_dims

    def mean(self, known: Known) -> Array:
        """Give the prior mean."""
        return np.full(self.shape, self.offset)

    def scales(self, known: Known) -> list[Array]:
        """Give the arguments of the three methods below."""
        return [known[name] for name in self.hyperparameters]

    @abstractmethod
    def log_density(self, departure: Array, *scales: Array) -> Array:
        """Give the log prior density of a departure from the mean."""

    @abstractmethod
    def wave_variance(self, *scales: Array) -> Array:
        """Approximate the prior variance of each coefficient."""

    @abstractmethod
    def simulate(self, rng: np.random.Generator, shape: Shape, *scales: Floats) -> Floats:
        """Draw departures from the mean, before the constraints. The scales have this shape."""


class AcrossGroups(GaussianEffect):
    """An effect with one prior for all groups, whose coefficients are contrasts between them."""

    @property
    def batch_dims(self) -> tuple[str, ...]:
        return ()

    def coefficients(self, value: Array) -> Array:
        return self.contrasts @ super().coefficients(value)

    def value(self, coefficients: Array) -> Array:
        return super().value(self.contrasts.T @ coefficients)


@dataclass(frozen=True, eq=False)
class Loading(GaussianEffect):
    """How strongly each age follows a period index. It sums to one.

    ``sd`` is the prior spread relative to equal loadings.
    """

    degree: int = 0
    sd: float = 1.0

    @property
    def offset(self) -> float:
        return 1 / self.size

    def typical_variance(self) -> Floats:
        return np.full(len(self.basis), (self.sd / self.size) ** 2)

    def log_density(self, departure: Array, *scales: Array) -> Array:
        variance = self.typical_variance()
        squares = self.coefficients(departure + self.offset) ** 2 / variance
        total = squares.sum(axis=tuple(range(-variance.ndim, 0)))
        return -0.5 * (total + np.log(2 * np.pi * variance).sum())

    def wave_variance(self, *scales: Array) -> Array:
        return self.typical_variance()

    def simulate(self, rng: np.random.Generator, shape: Shape, *scales: Floats) -> Floats:
        sd = np.sqrt(self.typical_variance())
        return self.value(sd * rng.standard_normal((*shape, *sd.shape))) - self.offset


@dataclass(frozen=True, eq=False)
class GroupLoadings(AcrossGroups, Loading):
    """Smooth loadings, one for each group: a shape that all share, plus the group's departure.

    Each is a sum of ``terms`` cosines. The k-th has spread ``sd / k`` in the shared shape, and
    ``own_sd / k`` in a departure. A group whose index is small cannot tell its own shape from the
    mirror image, so loadings that are not pooled give the posterior separate modes.
    """

    degree: int = 0
    own_sd: float = 0.0
    terms: int = 0

    @property
    def basis(self) -> Floats:
        return super().basis[: self.terms]

    @property
    def contrasts(self) -> Floats:
        groups = self.shape[0]
        return np.vstack([polynomials(groups, 0), halvings(groups)])

    def typical_variance(self) -> Floats:
        by_contrast = np.full(self.shape[0], self.own_sd**2)
        by_contrast[0] += self.shape[0] * self.sd**2
        return np.outer(by_contrast, 1 / (self.size * np.arange(1, len(self.basis) + 1) ** 2))


class Series(GaussianEffect):
    """An effect along years or cohorts, which a forecast continues."""

    @abstractmethod
    def future(self, rng: np.random.Generator, known: Known, ahead: int) -> Floats:
        """Draw the next values. Earlier series in ``known`` have been continued already."""


@dataclass(frozen=True, eq=False)
class Trend(Series):
    """An index with a drift, which sums to zero.

    Its departures from the drift move with those of the ``leaders``, which correlates the indices.
    """

    degree: int = 0
    kind: str = "changing_drift"
    leaders: tuple["Trend", ...] = ()

    @property
    def hyperparameters(self) -> tuple[str, ...]:
        couplings = (f"{self.name}_on_{leader.name}" for leader in self.leaders)
        return (f"{self.name}_trend", *self._scale_names, *couplings)

    @property
    def _scale_names(self) -> list[str]:
        changing = ("drift_sd", "shock_sd") if self.kind == "changing_drift" else ()
        return [f"{self.name}_{scale}" for scale in ("step_sd", *changing)]

    def typical_variance(self) -> Floats:
        line = _TYPICAL_DRIFT * self.unit * (self.basis @ np.arange(self.size))
        return self.bridging_variance() + line**2

    def bridging_variance(self) -> Floats:
        # A plain random walk crosses the years without data in a straight line.
        return self.wave_variance(_TYPICAL_STEP * np.asarray([self.unit]))[0]

    def mean(self, known: Known, ahead: int = 0) -> Array:
        mean = self._line(known, ahead)
        for leader in self.leaders:
            coupling = known[f"{self.name}_on_{leader.name}"][..., None] * (self.unit / leader.unit)
            mean = mean + coupling * (known[leader.name] - leader._line(known, ahead))
        return mean

    def scales(self, known: Known) -> list[Array]:
        return [known[name] * self.unit for name in self._scale_names]

    def log_density(self, departure: Array, *scales: Array) -> Array:
        return time_series.trend_log_density(departure, self.size, *scales)

    def wave_variance(self, *scales: Array) -> Array:
        return time_series.trend_wave_variance(waves(self.size, self.degree)[1], *scales)

    def simulate(self, rng: np.random.Generator, shape: Shape, *scales: Floats) -> Floats:
        return time_series.simulate_trend(rng, self.size, *scales)

    def future(self, rng: np.random.Generator, known: Known, ahead: int) -> Floats:
        mean = self.mean(known, ahead)
        past = known[self.name] - mean[..., : self.size]
        departure = time_series.continue_trend(rng, past, ahead, *self.scales(known))
        return mean[..., self.size :] + departure

    def _line(self, known: Known, ahead: int) -> Array:
        time = np.arange(self.size + ahead) - (self.size - 1) / 2
        return known[f"{self.name}_trend"][..., None] * (self.unit * time)


@dataclass(frozen=True, eq=False)
class Walk(Trend):
    """A trend less its straight line, which is left to the model's other terms.

    If both could carry the line, the posterior would have a curved ridge between them.
    """

    degree: int = 1

    @property
    def hyperparameters(self) -> tuple[str, ...]:
        return tuple(self._scale_names)

    def log_density(self, departure: Array, *scales: Array) -> Array:
        slope, precision = time_series.trend_slope(departure, self.size, *scales)
        line_integrated_out = (slope**2 * precision - ops.log(precision / (2 * np.pi))) / 2
        return super().log_density(departure, *scales) + line_integrated_out

    def future(self, rng: np.random.Generator, known: Known, ahead: int) -> Floats:
        past, scales = known[self.name], self.scales(known)
        slope, precision = time_series.trend_slope(past, self.size, *scales)
        slope = slope + rng.standard_normal(slope.shape) / np.sqrt(precision)
        line = slope[..., None] * np.arange(self.size + ahead)
        walk = time_series.continue_trend(rng, past - line[..., : self.size], ahead, *scales)
        return walk + line[..., self.size :]


@dataclass(frozen=True, eq=False)
class Stationary(Series):
    """An AR(1) index."""

    degree: int = 0

    @property
    def hyperparameters(self) -> tuple[str, ...]:
        return f"{self.name}_step_sd", f"{self.name}_rho"

    def typical_variance(self) -> Floats:
        return self.wave_variance(_TYPICAL_STEP, _TYPICAL_RHO) * self.unit**2

    def scales(self, known: Known) -> list[Array]:
        step, rho = (known[name] for name in self.hyperparameters)
        return [step * self.unit, rho]

    def log_density(self, departure: Array, *scales: Array) -> Array:
        removed = polynomials(self.size, self.degree)
        return time_series.autoregression_log_density(departure, removed, *scales)

    def wave_variance(self, *scales: Array) -> Array:
        return time_series.autoregression_wave_variance(waves(self.size, self.degree)[1], *scales)

    def simulate(self, rng: np.random.Generator, shape: Shape, *scales: Floats) -> Floats:
        return time_series.simulate_autoregression(rng, self.size, *scales)

    def future(self, rng: np.random.Generator, known: Known, ahead: int) -> Floats:
        past, (step, rho) = known[self.name], self.scales(known)
        # Centring hid the level to which the series returns. A removed slope or curve now lives
        # in the period indices, which carry it on, so such a series returns to zero.
        level = np.zeros(step.shape)
        if self.degree == 0:
            level = time_series.draw_long_run_level(rng, past, step, rho)
        last = past[..., -1] - level
        return level[..., None] + time_series.simulate_autoregression(rng, ahead, step, rho, last)


class GroupIndices(AcrossGroups, Stationary):
    """An AR(1) for each group, of one law, which also sum to zero over the groups in each year.

    Without that constraint they would serve as a second common factor, and a part of the common
    trend would be forecast to reverse.
    """

    @property
    def contrasts(self) -> Floats:
        return halvings(self.shape[0])

    def log_density(self, departure: Array, *scales: Array) -> Array:
        each = super().log_density(self.contrasts @ departure, *(s[..., None] for s in scales))
        return each.sum(axis=-1)

    def wave_variance(self, *scales: Array) -> Array:
        return super().wave_variance(*scales)[..., None, :] * np.ones((len(self.contrasts), 1))

    def simulate(self, rng: np.random.Generator, shape: Shape, *scales: Floats) -> Floats:
        return super().simulate(rng, shape, *(self._for_each_group(each) for each in scales))

    def future(self, rng: np.random.Generator, known: Known, ahead: int) -> Floats:
        laws = {name: self._for_each_group(known[name]) for name in self.hyperparameters}
        paths = super().future(rng, {**known, **laws}, ahead)
        return paths - paths.mean(axis=-2, keepdims=True)

    def _for_each_group(self, scale: Floats) -> Floats:
        return np.broadcast_to(scale[..., None], (*scale.shape, self.shape[0]))
