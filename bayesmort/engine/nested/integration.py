"""The posterior of a hierarchy's few scales, with the latent variables integrated out.

A search finds its peak, differences of the gradient give its spread, and evenly spread points are
then weighted by importance. The points lie in PyMC's unconstrained space.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special, stats

from bayesmort.engine.density import Density
from bayesmort.engine.nested.gaussian import Expansion, Gaussian, Round, State, settle
from bayesmort.engine.nested.hierarchy import Hierarchy, Loadings
from bayesmort.errors import SamplingError
from bayesmort.types import Floats

# How far, in squared standard deviations, the latent variables may be from their solution.
_SEARCH_TOLERANCE, _POINT_TOLERANCE = 0.05, 0.2
_MOST_STEPS, _MOST_SURVEYS = 60, 3
_REACH = 1.3
_WIDEST = 3.0
_DIFFERENCE = 1e-6
_PROPOSAL = stats.t(8)
# Moments are fitted to a first round of points only if it has so many for each scale.
_POINTS_A_SCALE = 12


@dataclass(frozen=True, eq=False)
class Peak:
    """The scales' posterior, roughly: centre + axes @ z, where z is standard normal.

    `shifts` is the change in the flat latent mean along each axis, as (latent, axis).
    """

    centre: Floats
    axes: Floats
    found: Round
    shifts: Floats

    @property
    def expansion(self) -> Expansion:
        return self.found.next.expansion


@dataclass(frozen=True, eq=False)
class Points:
    """Weighted values of the scales, each with the expansion that was settled for it.

    `unsettled` is the weight of the points at which the approximation did not converge.
    """

    scales: Floats
    weights: Floats
    expansions: list[Expansion | None]
    unsettled: float

    @property
    def effective_count(self) -> float:
        return float(1 / (self.weights @ self.weights))


class Marginal:
    """The log posterior of the scales. `prior` is the density of a PyMC model of them alone."""

    def __init__(self, model: Hierarchy, prior: Density) -> None:
        self.model, self.prior = model, prior

    def loadings(self, points: Floats) -> Loadings:
        """The loadings at each of (point, scale)."""
        named = self.prior.natural(points)
        return self.model.loadings({name: each[:, None, None] for name, each in named.items()})

    def gaussian(self, x: Floats, expansion: Expansion) -> Gaussian:
        return Gaussian(self.model, self._loadings_at(x), expansion)

    def value(self, x: Floats, state: State, tolerance: float) -> tuple[float, Round | None]:
        """The log posterior, which is minus infinity at scales too extreme to compute with."""
        try:
            with np.errstate(all="ignore"):
                found = settle(self.model, self._loadings_at(x), state, tolerance)
        except linalg.LinAlgError:
            return -np.inf, None
        value = found.log_marginal + self.prior(x)[0]
        return (value, found) if np.isfinite(value) else (-np.inf, None)

    def gradient(self, x: Floats, found: Round) -> Floats:
        nearby = self.loadings(x + _DIFFERENCE * np.eye(x.size + 1, x.size))
        parts = zip(nearby, found.slope(), strict=True)
        rise = sum(((each[:-1] - each[-1]) * slope).sum(axis=(1, 2)) for each, slope in parts)
        return np.asarray(rise / _DIFFERENCE + self.prior(x)[1])

    def _loadings_at(self, x: Floats) -> Loadings:
        return Loadings(*(each[0] for each in self.loadings(x[None])))


def find_peak(marginal: Marginal) -> Peak:
    """Climb to the peak, and measure the curvature over about the posterior's own width."""
    centre, covariance, found = _climb(marginal)
    axes = _axes(covariance)
    for _ in range(_MOST_SURVEYS):
        slopes, means = _survey(marginal, centre, axes, found.next)
        curvature = (slopes[1] - slopes[0]) @ axes / (2 * _REACH)
        sizes, directions = linalg.eigh((curvature + curvature.T) / 2)
        turn = directions / np.sqrt(np.clip(sizes, 0.1, None))
        shifts = (means[0] - means[1]).T / (2 * _REACH) @ turn
        axes = axes @ turn
        step = np.clip(slopes.mean(axis=(0, 1)) @ axes, -1, 1)
        _, there = marginal.value(centre + axes @ step, found.next, _SEARCH_TOLERANCE / 10)
        if there is not None:
            centre, found = centre + axes @ step, there
        if sizes.min() > 0.2 and sizes.max() < 5 and np.abs(step).max() < 1:
            break
    return Peak(centre, axes, found, shifts)


def weigh_points(
    marginal: Marginal,
    peak: Peak,
    count: int,
    rng: np.random.Generator,
    advance: Callable[[float], None],
) -> Points:
    """Weigh about `count` points. With enough of them, the first third steer the others."""
    size = peak.centre.size
    first = count // 3 if count // 3 >= _POINTS_A_SCALE * size else count
    proposals, scales = [(peak.centre, peak.axes, first)], np.zeros((0, size))
    values, expansions, distances = [], list[Expansion | None](), []
    while True:
        centre, axes, number = proposals[-1]
        new = centre + _even_deviates(number, size, rng) @ axes.T
        for x in new:
            value, found = marginal.value(x, peak.found.next, _POINT_TOLERANCE)
            values.append(value)
            expansions.append(found.next.expansion if found else None)
            distances.append(found.distance if found else 0.0)
            advance(len(values) / count)
        scales = np.vstack([scales, new])
        offered = [_log_proposal(scales, *each) for each in proposals]
        weights = special.softmax(values - special.logsumexp(offered, axis=0))
        if len(proposals) > 1 or first == count:
            unsettled = float(weights @ (np.array(distances) > 5 * _POINT_TOLERANCE))
            return Points(scales, weights, expansions, unsettled)
        centre = weights @ scales
        spread = (scales - centre).T @ (weights[:, None] * (scales - centre))
        trust = 1 / (1 + 2 * size * weights @ weights)
        covariance = trust * spread + (1 - trust) * peak.axes @ peak.axes.T
        proposals.append((centre, np.linalg.cholesky(covariance), count - first))


def _climb(marginal: Marginal) -> tuple[Floats, Floats, Round]:
    """BFGS with bounded steps, which SciPy's lacks. Each point starts from the last's solution."""
    x = marginal.prior.initial
    value, found = marginal.value(x, State.initial(marginal.model), 1.0)
    if found is None:
        raise SamplingError("The search could not start from the priors' centre. Check the priors.")
    gradient = marginal.gradient(x, found)
    covariance = np.eye(x.size) / (1 + np.sqrt(len(marginal.model.design)) / 2)
    for _ in range(_MOST_STEPS):
        step = covariance @ gradient
        gain = step @ gradient
        if gain < 0.05:
            break
        step /= max(1.0, np.abs(step).max())
        # Far from the peak a rough solution will do.
        tolerance = max(_SEARCH_TOLERANCE, min(gain / 20, 5.0))
        for _ in range(6):
            higher, there = marginal.value(x + step, found.next, tolerance)
            if there is not None and higher > value - tolerance - found.distance:
                break
            step /= 3
        else:
            break
        slope = marginal.gradient(x + step, there)
        fall = gradient - slope
        if fall @ step > 0:
            turn = np.eye(x.size) - np.outer(step, fall) / (fall @ step)
            covariance = turn @ covariance @ turn.T + np.outer(step, step) / (fall @ step)
        x, value, found, gradient = x + step, higher, there, slope
    return x, covariance, found


def _axes(covariance: Floats) -> Floats:
    sizes, directions = linalg.eigh(covariance)
    return np.asarray(directions * np.sqrt(np.clip(sizes, 1e-8, _WIDEST**2)))


def _survey(
    marginal: Marginal, centre: Floats, axes: Floats, state: State
) -> tuple[Floats, Floats]:
    """The gradient and the flat latent mean on both sides of the centre, as (side, axis, ...)."""
    slopes, means = [], []
    for x in centre + _REACH * np.vstack([axes.T, -axes.T]):
        _, found = marginal.value(x, state, _SEARCH_TOLERANCE)
        if found is None:
            raise SamplingError("The data leave a scale almost unbounded. Tighten its prior.")
        slopes.append(marginal.gradient(x, found))
        means.append(found.gaussian.mean.flat())
    return np.reshape(slopes, (2, centre.size, -1)), np.reshape(means, (2, centre.size, -1))


def _even_deviates(count: int, size: int, rng: np.random.Generator) -> Floats:
    """Sobol's points in pairs of opposites, with tails heavier than the normal's."""
    half = -(-count // 2)
    uniform = stats.qmc.Sobol(size, rng=rng).random_base2(int(np.ceil(np.log2(half))))[:half]
    deviates = _PROPOSAL.ppf(np.clip(uniform, 1e-6, 1 - 1e-6))
    return np.vstack([deviates, -deviates])


def _log_proposal(scales: Floats, centre: Floats, axes: Floats, count: int) -> Floats:
    deviates = np.linalg.solve(axes, (scales - centre).T)
    return np.asarray(
        _PROPOSAL.logpdf(deviates).sum(axis=0) - np.linalg.slogdet(axes)[1] + np.log(count)
    )
