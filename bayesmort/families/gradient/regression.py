"""Regression on rank with one intercept a stratum, for thousands of tables at once.

Fitted to observed counts, this is the classical estimator. Fitted to the expected counts of a
posterior draw, it gives that draw's least false parameter. No library fits many generalised
linear models in one pass, or keeps an identity link inside its bounds, so Newton's steps
are written out here.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.special import xlog1py, xlogy

from bayesmort.errors import DataError
from bayesmort.newton import newton_by_row
from bayesmort.types import Booleans, Floats, Integers

Family = Literal["poisson", "binomial", "least_squares"]
Link = Literal["log", "identity"]

_MOST_STEPS = 200
# Pseudo-counts that act as a vanishing barrier, so that zero counts may reach the boundary.
_BARRIERS = 10.0 ** -np.arange(2, 11, 2)


@dataclass(frozen=True)
class SlopeEstimate:
    """The maximum-likelihood slope on rank, with what its standard errors need.

    `per_event` is how far one more event in each cell would move the slope.
    """

    slope: float
    variance: float
    sandwich_variance: float
    pearson: float
    degrees_of_freedom: int
    on_boundary: bool
    fitted: np.ndarray
    per_event: np.ndarray | float = 0.0


def estimable_columns(design: np.ndarray, stratum: np.ndarray) -> list[int]:
    """List the columns that neither the strata nor the other kept columns determine.

    The first column, the rank, is tried last, so it is kept only if it can be told apart from
    every covariate.
    """
    sizes = np.maximum(np.bincount(stratum), 1)
    kept: list[int] = []
    basis: list[np.ndarray] = []
    for position in [*range(1, design.shape[1]), 0]:
        column = design[:, position]
        rest = column - (np.bincount(stratum, column) / sizes)[stratum]
        for direction in basis:
            rest = rest - direction * (direction @ rest)
        if (length := np.linalg.norm(rest)) > 1e-8 * np.linalg.norm(column):
            kept.append(position)
            basis.append(rest / length)
    return sorted(kept)


class RankRegression:
    """The model ``link(rate) = intercept[stratum] + design @ coefficients``.

    Parameters
    ----------
    exposure
        Person-time or people in each cell, above zero.
    design
        One row a cell. The first column is the rank, and the others are covariates.
    stratum
        Cells with the same value share an intercept.
    family, link
        ``least_squares`` weights by exposure, which is the limit of the Lin-Ying estimator.
    """

    def __init__(
        self,
        exposure: np.ndarray,
        design: np.ndarray,
        stratum: np.ndarray,
        family: Family,
        link: Link,
    ) -> None:
        self.exposure, self.family, self.link = exposure, family, link
        self.stratum = np.unique(stratum, return_inverse=True)[1]
        columns = estimable_columns(design, self.stratum)
        self.has_slope = 0 in columns
        self.design = design[:, columns]
        self._members = membership(self.stratum)

    def slopes(self, counts: np.ndarray) -> np.ndarray:
        """Give the slope on rank for each row of strictly positive expected counts."""
        if not self.has_slope:
            return np.full(len(counts), np.nan)
        return self._maximise(counts, self._flat_start(counts))[:, len(self.exposure)]

    def estimate(self, counts: np.ndarray) -> SlopeEstimate:
        """Fit one table of observed counts. The slope is NaN where it has no finite estimate."""
        if not self.has_slope:
            return SlopeEstimate(np.nan, np.nan, np.nan, 0.0, 0, False, counts)
        trail, cells = list[Floats](), len(self.exposure)
        for barrier in _BARRIERS:
            padded = np.maximum(counts, barrier * self.exposure / self.exposure.max())[None]
            if self.family == "binomial":
                padded = np.minimum(padded, self.exposure * (1 - barrier))
            trail.append(self._maximise(padded, trail[-1] if trail else self._flat_start(padded)))
        slope, rate = trail[-1][0, cells], self._rate(trail[-1][0, :cells])
        # A log-linear slope that still moves as the barrier vanishes is on its way to infinity.
        if self.link == "log" and (abs(slope - trail[-2][0, cells]) > 1e-3 or not counts.any()):
            return SlopeEstimate(np.nan, np.nan, np.nan, 0.0, 0, False, rate * self.exposure)
        return self._with_errors(float(slope) if counts.any() else 0.0, rate, counts)

    def _with_errors(self, slope: float, rate: np.ndarray, counts: np.ndarray) -> SlopeEstimate:
        # A rate on the boundary would claim to be known exactly. Half an event in the average
        # cell of its stratum stands in for it in the variance.
        half_event = 0.5 * (self._members.sum(axis=0) / (self.exposure @ self._members))
        margin = np.minimum(half_event[self.stratum], 0.5)
        at_zero = (rate < 1e-6 * margin) & (self.link == "identity")
        at_one = (1 - rate < 1e-6 * margin) & (self.family == "binomial")
        safe = np.where(at_zero, margin, np.where(at_one, 1 - margin, rate))
        unit_variance = safe * (1 - safe) if self.family == "binomial" else safe
        change = safe if self.link == "log" else 1.0
        weight = self.exposure * change**2 / unit_variance
        score = (counts - self.exposure * rate) * change / unit_variance
        centred = self._centre(weight[None])[0]
        leverage = np.linalg.solve((centred * weight) @ centred.T, centred)[0]
        informative = (counts @ self._members > 0)[self.stratum]
        parameters = len(np.unique(self.stratum[informative])) + self.design.shape[1]
        return SlopeEstimate(
            slope=slope,
            variance=float(leverage**2 @ weight),
            sandwich_variance=float(leverage**2 @ score**2),
            pearson=float((score**2 / weight)[informative].sum()),
            degrees_of_freedom=max(int(informative.sum()) - parameters, 0),
            on_boundary=bool(at_zero.any() or at_one.any()),
            fitted=rate * self.exposure,
            per_event=leverage * change / unit_variance,
        )

    def _flat_start(self, counts: Floats) -> Floats:
        """A point is each cell's predictor, followed by the coefficients."""
        rate = ((counts @ self._members) / (self.exposure @ self._members))[:, self.stratum]
        predictor = np.log(rate) if self.link == "log" else rate
        return np.pad(predictor, ((0, 0), (0, self.design.shape[1])))

    def _maximise(self, counts: Floats, start: Floats) -> Floats:
        """Climb the concave log-likelihood of each row."""
        cells, gain = len(self.exposure), np.full(len(counts), np.inf)

        def propose(points: Floats, rows: Integers) -> tuple[Floats, Booleans]:
            # Going by the gain of the step before lets the last, tiny step be taken too.
            if (settled := gain[rows] <= 1e-13).all():
                return points, settled
            score, weight = self._derivatives(counts[rows], points[:, :cells])
            centred = self._centre(weight)
            information = (centred * weight[:, None]) @ centred.mT
            step = np.linalg.solve(information, centred @ score[..., None])
            shift = (score @ self._members) / (weight @ self._members)
            move = shift[:, self.stratum] + (step.mT @ centred)[:, 0]
            gain[rows] = (score * move).sum(axis=1) / counts[rows].sum(axis=1)
            return np.hstack([move, step[..., 0]]), settled

        def objective(points: Floats, rows: Integers) -> Floats:
            return self._log_likelihood(counts[rows], points[:, :cells])

        if self.family == "least_squares":
            return start + propose(start, np.arange(len(start)))[0]
        points, converged = newton_by_row(start, propose, objective, _MOST_STEPS)
        if not converged.all():
            raise DataError(
                "The regression on rank did not converge. Use wider age bands or fewer covariates."
            )
        return points

    def _centre(self, weight: np.ndarray) -> np.ndarray:
        """Take weighted stratum means off the design, which removes the intercepts."""
        total = weight @ self._members
        columns = [
            column - ((weight * column) @ self._members / total)[:, self.stratum]
            for column in self.design.T
        ]
        return np.stack(columns, axis=1)

    def _rate(self, predictor: np.ndarray) -> np.ndarray:
        return np.exp(predictor) if self.link == "log" else predictor

    def _log_likelihood(self, counts: np.ndarray, predictor: np.ndarray) -> np.ndarray:
        rate = self._rate(predictor)
        events = counts * predictor if self.link == "log" else xlogy(counts, rate)
        if self.family == "binomial":
            return (events + xlog1py(self.exposure - counts, -rate)).sum(axis=1)
        return (events - self.exposure * rate).sum(axis=1)

    def _derivatives(
        self, counts: np.ndarray, predictor: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give each cell's score and observed information with respect to its predictor."""
        rate = self._rate(predictor)
        if self.family == "least_squares":
            return counts - self.exposure * rate, np.broadcast_to(self.exposure, counts.shape)
        if self.family == "poisson":
            if self.link == "log":
                return counts - self.exposure * rate, self.exposure * rate
            return counts / rate - self.exposure, counts / rate**2
        spared = (self.exposure - counts) / (1 - rate)
        if self.link == "log":
            return counts - spared * rate, spared * rate / (1 - rate)
        return counts / rate - spared, counts / rate**2 + spared / (1 - rate)


def dense(matrix: Floats | sparse.csr_array) -> Floats:
    return np.asarray(matrix.toarray() if isinstance(matrix, sparse.sparray) else matrix)


def membership(codes: np.ndarray, size: int | None = None) -> sparse.csr_array:
    """Give the matrix for which ``values @ matrix`` sums the last axis by code."""
    shape = (len(codes), int(codes.max()) + 1 if size is None else size)
    return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)), shape=shape)
