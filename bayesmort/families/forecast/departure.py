"""A smooth departure from a forecast model: a few shapes in age, each with an index in time.

    departure(x, t) = sum over k of shape(k, x) index(k, t)

The shapes are the leading components of a smooth random curve in age, and carry their own sizes, so
one law serves all the indices. They depend on the age bands alone. A saved fit holds only the
indices, so a change in the constants below would change its rates.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from bayesmort.engine import ops
from bayesmort.families.forecast.effects import (
    Effect,
    Evidence,
    GroupIndices,
    Known,
    Series,
    Shape,
    Trend,
    Walk,
)
from bayesmort.types import Array, Floats

# The curve has Matern's correlation of order 3/2, with this length in years of age.
_LENGTH = 40
_YEARS_TO_A_TERM = 4
_MOST_TERMS = 16


@cache
def age_shapes(middles: tuple[float, ...], spans: tuple[float, ...]) -> Floats:
    """Give the shapes as (term, age), the broadest first."""
    age, span = np.array(middles), np.array(spans)
    distance = np.sqrt(3) * np.abs(age[:, None] - age) / _LENGTH
    # Infancy has causes of its own, and so a part of its own.
    correlation = (1 + distance) * np.exp(-distance) + np.diag(age < 1)
    # Log rates stray about twice as far in youth as at 70, and less still in old age.
    size = np.minimum(np.exp((70 - age) / 60), 2)
    covariance, root = size[:, None] * correlation * size, np.sqrt(_typical_deaths(age, span))
    variances, vectors = np.linalg.eigh(root[:, None] * covariance * root)
    count = int(min(np.ceil(span.sum() / _YEARS_TO_A_TERM), _MOST_TERMS, age.size))
    # Indices of size one then move the log rates by one, in root mean square over the deaths.
    shapes = (vectors * np.sqrt(np.abs(variances) / variances.sum())).T[::-1][:count] / root
    # An eigenvector's sign is arbitrary, and saved indices must not depend on it.
    return shapes * np.where(shapes[:, :1] < 0, -1, 1)


def _typical_deaths(age: Floats, span: Floats) -> Floats:
    """Give each band's rough share of deaths, to put the detail where deaths are many."""
    senescent = np.exp((np.minimum(age, 105) - 85) / 10)
    deaths = span * (0.0005 + 0.01 * (age < 1) + senescent / 10) * np.exp(-senescent)
    return deaths / deaths.sum()


@dataclass(frozen=True, eq=False)
class Departure(Series):
    """An index for each shape. They are independent, and each follows the ``law``.

    The steps and shocks of the k-th are the law's times k to the power of a ``roughness``, and its
    drift is the law's over k. Fine detail could otherwise pass for lasting drifts, which gives the
    posterior a second mode where the broad shapes wander far too widely.
    """

    law: Series = field(kw_only=True)

    @property
    def shapes(self) -> Floats:
        return age_shapes(tuple(self.grid.middles), tuple(self.grid.spans))

    @property
    def dims(self) -> tuple[str, ...]:
        return (*self.group_dims, "term", "year")

    @property
    def batch_dims(self) -> tuple[str, ...]:
        return self.law.batch_dims

    @property
    def hyperparameters(self) -> tuple[str, ...]:
        return *self.law.hyperparameters, f"{self.name}_roughness"

    def labels(self, dim: str) -> np.ndarray:
        return np.arange(len(self.shapes)) + 1 if dim.endswith("term") else super().labels(dim)

    def coefficients(self, value: Array) -> Array:
        return self.law.coefficients(value)

    def value(self, coefficients: Array) -> Array:
        return self.law.value(coefficients)

    def log_rates(self, indices: Array) -> Array:
        """Give what the indices add to the log rates, as (..., year, age)."""
        added = indices.swapaxes(-1, -2) @ self.shapes
        return added[..., None, :, :] if self.common else added

    def evidence(self, expected: Floats, residuals: Floats) -> Evidence:
        """Say what the deaths that the model's formula leaves tell of each coefficient."""
        if self.common:
            expected, residuals = expected.sum(axis=0), residuals.sum(axis=0)
        return Evidence(
            self.shapes**2 @ expected.swapaxes(-1, -2) @ self.law.basis.T**2,
            self.coefficients(self.shapes @ residuals.swapaxes(-1, -2)),
        )

    def log_density(self, departure: Array, *scales: Array) -> Array:
        return self.law.log_density(departure, *self._by_term(*scales).values()).sum(axis=-1)

    def wave_variance(self, *scales: Array) -> Array:
        return self.law.wave_variance(*self._by_term(*scales).values())

    def simulate(self, rng: np.random.Generator, shape: Shape, *scales: Floats) -> Floats:
        return self.law.simulate(rng, shape, *self._by_term(*scales).values())

    def future(self, rng: np.random.Generator, known: Known, ahead: int) -> Floats:
        return self.law.future(rng, {**known, **self._by_term(*self.scales(known))}, ahead)

    def _by_term(self, *scales: Array) -> dict[str, Array]:
        """Give the law's hyperparameters for each term, along a new last axis."""
        terms = self.labels("term")
        rough = ops.exp(scales[-1][..., None] * np.log(terms))
        sizes = {"step_sd": rough, "shock_sd": rough, "drift_sd": 1 / terms, "rho": terms**0}
        return {
            name: scale[..., None] * sizes[name.removeprefix(f"{self.name}_")]
            for name, scale in zip(self.law.hyperparameters, scales[:-1], strict=True)
        }


class DepartureOfGroups(Departure):
    """How each group differs from a common departure, under a law that sums to zero over them."""

    @property
    def shapes(self) -> Floats:
        # The broadest shape is nearly flat, which is kappa_group's part. The more groups share the
        # deaths, the less detail each can show.
        shapes = super().shapes
        count = max(1, len(shapes) // (len(self.labels("group")) - 1))
        return shapes[min(1, len(shapes) - 1) :][:count]

    @property
    def dims(self) -> tuple[str, ...]:
        return "group_term", "group", "year"

    def log_rates(self, indices: Array) -> Array:
        return indices.swapaxes(-3, -2).swapaxes(-2, -1) @ self.shapes

    def evidence(self, expected: Floats, residuals: Floats) -> Evidence:
        precision = np.tensordot(self.shapes**2, expected, (1, 2))
        return Evidence(
            self.law.contrasts**2 @ precision @ self.law.basis.T**2,
            self.coefficients(np.tensordot(self.shapes, residuals, (1, 2))),
        )


class CohortShocks(Series):
    """A small independent effect of each year of birth, which no smooth shape can follow.

    Many nations' single ages need it: the exposures of those born in 1919 and 1920 are too high and
    too low throughout their lives, because births were uneven within those years.
    """

    @property
    def hyperparameters(self) -> tuple[str, ...]:
        return (f"{self.name}_shock_sd",)

    def log_rates(self, shocks: Array) -> Array:
        """Give what the shocks add to the log rates, as (..., year, age)."""
        added = shocks[..., self.grid.cohort_positions]
        return added[..., None, :, :] if self.common else added

    def evidence(self, expected: Floats, residuals: Floats) -> Evidence:
        """Say what the deaths that the model's formula leaves tell of each shock."""
        members = self.grid.cohort_positions[..., None] == np.arange(self.size)
        sums = np.tensordot(np.stack([expected, residuals]), members)
        return Evidence(*(sums.sum(axis=1) if self.common else sums))

    def log_density(self, departure: Array, *scales: Array) -> Array:
        variance = self.wave_variance(*scales)
        return -0.5 * (departure**2 / variance + ops.log(2 * np.pi * variance)).sum(axis=-1)

    def wave_variance(self, *scales: Array) -> Array:
        return scales[0][..., None] ** 2

    def simulate(self, rng: np.random.Generator, shape: Shape, *scales: Floats) -> Floats:
        return scales[0][..., None] * rng.standard_normal((*shape, self.size))

    def future(self, rng: np.random.Generator, known: Known, ahead: int) -> Floats:
        (sd,) = self.scales(known)
        return sd[..., None] * rng.standard_normal((*sd.shape, ahead))


Addition = Departure | CohortShocks


def smooth_departures(main: Trend, effects: Sequence[Effect]) -> list[Addition]:
    """List the departures from a formula with these effects. They follow its main trend's law."""
    grid, common = main.grid, main.common
    walk = Walk("departure", "year", grid, common=common, kind=main.kind)
    departures: list[Addition] = [Departure(walk.name, "year", grid, common=common, law=walk)]
    # Wider bands blend the cohorts, and a model may have its own term for them.
    if np.median(grid.spans) == 1 and all(each.axis != "cohort" for each in effects):
        departures.append(CohortShocks("departure_cohort", "cohort", grid, common=common))
    if any(isinstance(each, GroupIndices) for each in effects):
        law = GroupIndices("departure_group", "year", grid)
        departures.append(DepartureOfGroups(law.name, "year", grid, law=law))
    return departures
