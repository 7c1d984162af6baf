"""Poisson or binomial maximum likelihood for any set of effects, by Fisher scoring in NumPy.

With a mild penalty the same routine makes the pilot estimates, which guide the sampler.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import linalg, sparse

from bayesmort.families.forecast.effects import Effect, Values
from bayesmort.families.forecast.formula import Formula
from bayesmort.families.forecast.grid import death_counts
from bayesmort.newton import newton
from bayesmort.types import Floats, Integers

_NUDGE = 1e-6
# Maximum likelihood keeps a trace of the penalty, to settle what the data say nothing about.
_TRACE_OF_PENALTY = 1e-7
# Rounding leaves about 1e-15 of a direction that moves nothing.
_UNMOVED = 1e-11


class _Maximum(NamedTuple):
    """Where a climb ended, with the gradient and the curvature at its last step."""

    at: Floats
    score: Floats
    information: Floats
    solve: Callable[[Floats], Floats]
    converged: bool


class Estimates(NamedTuple):
    """The effects and their standard errors, and how many parameters the data identify."""

    values: Values
    errors: Values
    converged: bool = True
    parameter_count: int | None = None


def maximum_likelihood(formula: Formula, cells: xr.Dataset) -> Estimates:
    """Maximise the likelihood that the formula names."""
    problem = _Problem(formula, cells)
    penalty = problem.precision(lambda each: each.bridging_variance() / _TRACE_OF_PENALTY)
    found = _climb(problem, problem.values(_pilot(problem).at), penalty, 1e-7, 200)
    covariance, errors = found.solve(np.eye(found.at.size)), {}
    for effect in formula.effects:
        own, basis = problem.slices[effect.name], np.kron(effect.contrasts, effect.basis)
        variance = ((covariance[own, own] @ basis) * basis).sum(axis=0)
        errors[effect.name] = np.sqrt(variance).reshape(effect.shape)
    return Estimates(problem.values(found.at), errors, found.converged, problem.rank(found.at))


def with_pilot(formula: Formula, cells: xr.Dataset) -> xr.Dataset:
    """Add each effect's rough estimate, and the `Evidence` of the data on its coefficients.

    The formula is fitted alone, and each departure is weighed against what that leaves.
    """
    problem = _Problem(formula, cells)
    found = _pilot(problem)
    values, precision = problem.values(found.at), np.diag(found.information)
    both = np.stack([precision, precision * found.at + found.score])
    evidence = {each.name: problem.split(each, both) for each in formula.effects}
    moments = [each.reshape(problem.shape) for each in problem.variance_and_residuals(values)]
    for departure in formula.departures:
        evidence[departure.name] = np.stack(departure.evidence(*moments))
    pilot = {f"pilot_{each.name}": (each.dims, values[each.name]) for each in formula.effects}
    for name, each in evidence.items():
        pilot[f"pilot_evidence_{name}"] = ("moment", f"{name}_coefficient"), each.reshape(2, -1)
    return without_pilot(cells).assign(pilot)


def without_pilot(cells: xr.Dataset) -> xr.Dataset:
    return cells.drop_vars([name for name in cells if str(name).startswith("pilot_")])


def _pilot(problem: "_Problem") -> _Maximum:
    formula, cells = problem.formula, problem.cells
    exposure = (cells["exposure"] * cells["observed"]).sum("year")
    crude = np.log(((death_counts(cells).sum("year") + 0.5) / (exposure + 1)).values)
    guess = formula.guess(crude) if formula.guess else {formula.effects[0].name: crude}
    # A start needs to be right to a fraction of a standard error only.
    return _climb(problem, guess, problem.precision(lambda each: each.typical_variance()), 0.05, 25)


def _climb(
    problem: "_Problem", start: Values, penalty: Floats, gain: float, steps: int
) -> _Maximum:
    """Climb until a step would ``gain`` less. Effects not in ``start`` begin at their offset."""
    last: list[_Maximum] = []

    def propose(at: Floats) -> tuple[Floats, bool]:
        score, information = problem.score(at)
        curvature = information + np.diag(penalty)
        scale = np.sqrt(np.diag(curvature))
        factor = linalg.cho_factor(curvature / np.outer(scale, scale) + 1e-11 * np.eye(at.size))

        def solve(rows: Floats) -> Floats:
            return (linalg.cho_solve(factor, (rows / scale).T).T / scale).T

        gradient = score - penalty * at
        step = solve(gradient)
        last[:] = [_Maximum(at, score, information, solve, bool(gradient @ step < gain))]
        return step, last[0].converged

    def objective(at: Floats) -> float:
        return -problem.loss(at) - float(penalty @ at**2) / 2

    at, _ = newton(problem.coefficients(start), propose, objective, steps)
    return last[0]._replace(at=at)


class _Problem:
    """The likelihood as a function of one vector of all the effects' coefficients."""

    def __init__(self, formula: Formula, cells: xr.Dataset) -> None:
        self.formula, self.cells = formula, cells
        self.effects, self.predictor = formula.effects, formula.predictor
        self.deaths = death_counts(cells).values.ravel()
        self.at_risk = formula.at_risk(cells).values.ravel()
        self.shape = cells["deaths"].shape
        self.slices, first = {}, 0
        for effect in self.effects:
            count = len(effect.contrasts) * len(effect.basis)
            self.slices[effect.name] = slice(first, first := first + count)

    def precision(self, variance: Callable[[Effect], Floats]) -> Floats:
        """Give one over each coefficient's variance."""
        sizes = ((each, len(each.contrasts) * len(each.basis)) for each in self.effects)
        return np.concatenate([np.resize(1 / variance(each), size) for each, size in sizes])

    def coefficients(self, values: Values) -> Floats:
        parts = [
            np.broadcast_to(values.get(each.name, each.offset), each.shape).ravel() - each.offset
            for each in self.effects
        ]
        return self._project(np.concatenate(parts))

    def values(self, at: Floats) -> Values:
        return {e.name: e.value(self.split(e, at)).reshape(e.shape) for e in self.effects}

    def split(self, effect: Effect, vectors: Floats) -> Floats:
        """Take an effect's part of the last axis, as (group, coefficient)."""
        shape = (len(effect.contrasts),) * len(effect.group_dims) + (len(effect.basis),)
        return vectors[..., self.slices[effect.name]].reshape(*vectors.shape[:-1], *shape)

    def loss(self, at: Floats) -> float:
        with np.errstate(all="ignore"):
            predictor = self.predictor(self.values(at)).ravel()
            cumulant = np.logaddexp(0, predictor) if self.formula.binomial else np.exp(predictor)
            loss = self.at_risk @ cumulant - self.deaths @ predictor
        return float(loss) if np.isfinite(loss) else np.inf

    def score(self, at: Floats) -> tuple[Floats, Floats]:
        """Give the gradient of the log-likelihood and the Fisher information."""
        values = self.values(at)
        return self._normal_equations(values, *self.variance_and_residuals(values))

    def variance_and_residuals(self, values: Values) -> tuple[Floats, Floats]:
        risk = np.exp(self.formula.log_risks(values).ravel())
        expected = self.at_risk * risk
        return expected * (1 - risk) if self.formula.binomial else expected, self.deaths - expected

    def rank(self, at: Floats) -> int:
        """Count the directions that move a cell with data. An excluded year's index moves none."""
        has_data = (self.at_risk > 0).astype(float)
        _, overlap = self._normal_equations(self.values(at), has_data, has_data)
        scale = np.sqrt(np.maximum(np.diag(overlap), _UNMOVED))
        return int(np.linalg.matrix_rank(overlap / np.outer(scale, scale), _UNMOVED, True))

    def _normal_equations(
        self, values: Values, weights: Floats, residuals: Floats
    ) -> tuple[Floats, Floats]:
        jacobian = sparse.hstack([self._jacobian(each, values) for each in self.effects]).tocsr()
        information = (jacobian.T @ jacobian.multiply(weights[:, None])).toarray()
        return self._project(jacobian.T @ residuals), self._project(self._project(information).T)

    def _project(self, rows: Floats) -> Floats:
        """From a row for each element of the effects to a row for each coefficient.

        The basis and the contrasts go in turn: with many groups their Kronecker product is vast.
        """
        ends = np.cumsum([np.prod(each.shape, dtype=int) for each in self.effects])
        parts = []
        for effect, own in zip(self.effects, np.split(rows, ends[:-1]), strict=True):
            by_group = effect.basis @ own.reshape(effect.contrasts.shape[1], effect.size, -1)
            parts.append(np.tensordot(effect.contrasts, by_group, 1).reshape(-1, *rows.shape[1:]))
        return np.concatenate(parts)

    def _jacobian(self, effect: Effect, values: Values) -> sparse.csr_array:
        """Differentiate the predictor. A cell sees one element, so all are nudged at once."""

        def slope(direction: Floats | float) -> Floats:
            nudge, value = _NUDGE * effect.unit, values[effect.name]
            up, down = (
                self.predictor({**values, effect.name: value + sign * nudge * direction})
                for sign in (1, -1)
            )
            return (up - down).ravel() / (2 * nudge)

        def columns(slopes: Floats, position: Integers | int) -> sparse.csr_array:
            if effect.group_dims:
                position = position + effect.size * np.arange(self.shape[0])[:, None, None]
            places = np.arange(slopes.size), np.broadcast_to(position, self.shape).ravel()
            return sparse.csr_array((slopes, places), (slopes.size, int(np.prod(effect.shape))))

        if effect.cumulative:
            each_age = [columns(slope(row), age) for age, row in enumerate(np.eye(effect.size))]
            return sum(each_age[1:], each_age[0])
        along = np.arange(effect.size)
        positions = {"age": along, "year": along[:, None], "cohort": effect.grid.cohort_positions}
        return columns(slope(1.0), positions[effect.axis] if effect.axis else 0)
