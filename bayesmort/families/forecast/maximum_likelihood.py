"""Poisson maximum likelihood for any set of effects, by Fisher scoring in NumPy.

With a mild penalty the same routine gives the sampler its start.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import linalg, sparse

from bayesmort.families.forecast.effects import Effect
from bayesmort.families.forecast.grid import death_counts

LogRates = Callable[[Mapping[str, np.ndarray]], np.ndarray]

_NUDGE = 1e-6
# Maximum likelihood keeps a trace of the penalty, to settle what the data say nothing about.
_TRACE_OF_PENALTY = 1e-7


class Evidence(NamedTuple):
    """A Gaussian likelihood for each coefficient c of an effect: pull c - precision c^2 / 2."""

    precision: np.ndarray
    pull: np.ndarray


@dataclass(frozen=True)
class Scored:
    """The effects at the maximum. Standard errors are given only for an unpenalised fit."""

    values: dict[str, np.ndarray]
    evidence: dict[str, Evidence]
    errors: dict[str, np.ndarray]
    converged: bool


def fit_effects(
    log_rates: LogRates,
    effects: Sequence[Effect],
    cells: xr.Dataset,
    initial: Mapping[str, np.ndarray],
    *,
    penalised: bool,
    cumulative: tuple[str, ...] = (),
) -> Scored:
    """Maximise the Poisson likelihood. Effects absent from ``initial`` start at their offset.

    ``cumulative`` names age effects that reach beyond the cells of their own age.
    """
    problem = _Problem(log_rates, effects, cells, cumulative)
    penalty = problem.precision(
        lambda each: (
            each.typical_variance() if penalised else each.bridging_variance() / _TRACE_OF_PENALTY
        )
    )
    # A start needs to be right to a fraction of a standard error only.
    tolerance, most_steps = (0.05, 25) if penalised else (1e-7, 200)

    def loss(at: np.ndarray) -> float:
        return problem.loss(at) + float(penalty @ at**2) / 2

    at, converged = problem.coefficients(initial), False
    for _ in range(most_steps):
        score, information = problem.score(at)
        curvature = information + np.diag(penalty)
        scale = np.sqrt(np.diag(curvature))
        factor = linalg.cho_factor(curvature / np.outer(scale, scale) + 1e-11 * np.eye(at.size))
        gradient = score - penalty * at
        step = linalg.cho_solve(factor, gradient / scale) / scale
        if converged := bool(gradient @ step < tolerance):
            break
        before = loss(at)
        at = next((at + step / 2**n for n in range(30) if loss(at + step / 2**n) < before), at)

    precision, errors = np.diag(information), {}
    evidence = {
        effect.name: Evidence(*problem.split(effect, np.stack([precision, precision * at + score])))
        for effect in effects
    }
    if not penalised:
        covariance = linalg.cho_solve(factor, np.eye(at.size)) / np.outer(scale, scale)
        for effect in effects:
            own, basis = problem.slices[effect.name], np.kron(effect.contrasts, effect.basis)
            variance = ((covariance[own, own] @ basis) * basis).sum(axis=0)
            errors[effect.name] = np.sqrt(variance).reshape(effect.shape)
    return Scored(problem.values(at), evidence, errors, converged)


class _Problem:
    """The likelihood as a function of one vector of all the effects' coefficients."""

    def __init__(
        self,
        log_rates: LogRates,
        effects: Sequence[Effect],
        cells: xr.Dataset,
        cumulative: tuple[str, ...],
    ) -> None:
        self.log_rates, self.effects, self.cumulative = log_rates, effects, cumulative
        self.deaths = death_counts(cells).values.ravel()
        self.exposure = (cells["exposure"] * cells["observed"]).values.ravel()
        self.shape = cells["deaths"].shape
        self.slices, first = {}, 0
        for effect in effects:
            count = len(effect.contrasts) * len(effect.basis)
            self.slices[effect.name] = slice(first, first := first + count)

    def precision(self, variance: Callable[[Effect], np.ndarray]) -> np.ndarray:
        """Give one over each coefficient's variance."""
        parts = zip(self.effects, self.slices.values(), strict=True)
        return np.concatenate(
            [np.resize(1 / variance(each), at.stop - at.start) for each, at in parts]
        )

    def coefficients(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        parts = [
            np.broadcast_to(values.get(each.name, each.offset), each.shape).ravel() - each.offset
            for each in self.effects
        ]
        return self._project(np.concatenate(parts))

    def values(self, at: np.ndarray) -> dict[str, np.ndarray]:
        return {
            each.name: each.value(self.split(each, at)).reshape(each.shape) for each in self.effects
        }

    def split(self, effect: Effect, vectors: np.ndarray) -> np.ndarray:
        """Take an effect's part of the last axis, as (group, coefficient)."""
        shape = (len(effect.contrasts),) * len(effect.group_dims) + (len(effect.basis),)
        return vectors[..., self.slices[effect.name]].reshape(*vectors.shape[:-1], *shape)

    def loss(self, at: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            log_rates = self.log_rates(self.values(at)).ravel()
            loss = self.exposure @ np.exp(log_rates) - self.deaths @ log_rates
        return float(loss) if np.isfinite(loss) else np.inf

    def score(self, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the gradient of the log-likelihood and the Fisher information."""
        values = self.values(at)
        expected = self.exposure * np.exp(self.log_rates(values).ravel())
        jacobian = sparse.hstack([self._jacobian(each, values) for each in self.effects]).tocsr()
        information = (jacobian.T @ jacobian.multiply(expected[:, None])).toarray()
        score = self._project(jacobian.T @ (self.deaths - expected))
        return score, self._project(self._project(information).T)

    def _project(self, rows: np.ndarray) -> np.ndarray:
        """From a row for each element of the effects to a row for each coefficient.

        The basis and the contrasts go in turn: with many groups their Kronecker product is vast.
        """
        ends = np.cumsum([np.prod(each.shape, dtype=int) for each in self.effects])
        parts = []
        for effect, own in zip(self.effects, np.split(rows, ends[:-1]), strict=True):
            by_group = effect.basis @ own.reshape(effect.contrasts.shape[1], effect.size, -1)
            parts.append(np.tensordot(effect.contrasts, by_group, 1).reshape(-1, *rows.shape[1:]))
        return np.concatenate(parts)

    def _jacobian(self, effect: Effect, values: dict[str, np.ndarray]) -> sparse.csr_array:
        """Differentiate the log rates. A cell sees one element, so all are nudged at once."""

        def slope(direction: np.ndarray | float) -> np.ndarray:
            nudge, value = _NUDGE * effect.unit, values[effect.name]
            up, down = (
                self.log_rates({**values, effect.name: value + sign * nudge * direction})
                for sign in (1, -1)
            )
            return (up - down).ravel() / (2 * nudge)

        def columns(slopes: np.ndarray, position: np.ndarray | int) -> sparse.csr_array:
            if effect.group_dims:
                position = position + effect.size * np.arange(self.shape[0])[:, None, None]
            places = np.arange(slopes.size), np.broadcast_to(position, self.shape).ravel()
            return sparse.csr_array((slopes, places), (slopes.size, int(np.prod(effect.shape))))

        if effect.name in self.cumulative:
            each_age = [columns(slope(row), age) for age, row in enumerate(np.eye(effect.size))]
            return sum(each_age[1:], each_age[0])
        along = np.arange(effect.size)
        positions = {"age": along, "year": along[:, None], "cohort": effect.grid.cohort_positions}
        return columns(slope(1.0), positions[effect.axis] if effect.axis else 0)
