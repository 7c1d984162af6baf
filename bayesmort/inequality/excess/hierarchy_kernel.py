"""A compiled Metropolis sampler for the log-normal and the flexible risks.

Each group has a standard normal z. When a shared parameter moves, every z is carried along, so
that it keeps its place in a normal approximation to its own conditional posterior. That holds a
large group's risk still and a small group's z still, which gives the mixing of a centred and a
non-centred hierarchy at once, group by group.

Here sigma = 0 stands for the flexible model's `unequal` = 0. The log-normal model is the case
that has evenness 0, no outliers and no sigma of 0.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayesmort.inequality.excess.kernel_parts import (
    Counts,
    Floats,
    PriorTable,
    accept,
    compiled,
    impute,
    log_prior,
    log_uniform,
    normal_approximation,
    prior_quantile,
    within_prior,
)
from bayesmort.inequality.excess.risks import UNIT_VARIANCE, outlier_probability

MU, SIGMA, EVENNESS, OUTLIER_SIGMA, UNEQUAL = range(5)
_SHARED = ("mu", "sigma", "evenness", "outlier_sigma")
Z, LOG_RISK, MEAN = range(3)


class _Groups(NamedTuple):
    """What the data say of each group. `cases` changes where a count is suppressed."""

    cases: Floats
    expected: Floats
    weights: Floats
    peaks: Floats


class HierarchyChain:
    """One chain, from its own dispersed start. It is flexible if `evenness` has a prior."""

    def __init__(
        self, counts: Counts, priors: dict[str, PriorTable], rng: np.random.Generator
    ) -> None:
        weights, peaks = normal_approximation(counts)
        self._flexible, self._sigma_prior, self._rng = "evenness" in priors, priors["sigma"], rng
        level = np.average(peaks, weights=weights)
        spread = np.sqrt(np.cov(peaks, aweights=weights, ddof=0)) + 0.01
        sigma = within_prior(priors["sigma"], spread * rng.lognormal(0, 0.5))
        self._shared = np.array([within_prior(priors["mu"], level), sigma, 0.0, 0.0])
        if self._flexible:
            for index in (EVENNESS, OUTLIER_SIGMA):
                self._shared[index] = prior_quantile(priors[_SHARED[index]], rng.uniform(0.1, 0.9))
        precision = 1 + sigma**2 * weights
        self._state = np.zeros((3, weights.size))
        self._state[Z] = rng.normal(sigma * weights * (peaks - level) / precision, precision**-0.5)
        self._outlier = np.zeros(weights.size, dtype=np.int8)
        chance = outlier_probability(weights.size)
        self._fixed = (
            counts,
            _Groups(counts.lower.copy(), counts.expected, weights, peaks),
            tuple(priors.get(name, priors["sigma"]) for name in _SHARED),
            self._flexible,
            math.log(chance / (1 - chance)),
            float(np.median(peaks)),
            rng,
        )

    @staticmethod
    def usual_sweeps(groups: int) -> int:
        return 16 if groups < 200 else 8

    def advance(self, draws: int, sweeps: int) -> dict[str, NDArray[Any]]:
        """Run on, and keep the state after every `sweeps` sweeps."""
        shared, z = np.empty((draws, 4)), np.empty((draws, self._outlier.size))
        outlier = np.empty(z.shape, dtype=np.int8)
        _run(self._shared, self._state, self._outlier, sweeps, shared, z, outlier, *self._fixed)
        values = {"mu": shared[:, MU], "sigma": shared[:, SIGMA], "z": z}
        if not self._flexible:
            return values
        unequal = shared[:, SIGMA] > 0
        # While sigma has no effect, its posterior is its prior.
        idle = prior_quantile(self._sigma_prior, self._rng.random(draws))
        return values | {
            "sigma": np.where(unequal, shared[:, SIGMA], idle),
            "evenness": shared[:, EVENNESS],
            "outlier_sigma": shared[:, OUTLIER_SIGMA],
            "unequal": unequal.astype(np.int8),
            "outlier": outlier,
        }


@compiled
def _run(
    shared: Floats,
    state: Floats,
    outlier: NDArray[np.int8],
    sweeps: int,
    kept_shared: Floats,
    kept_z: Floats,
    kept_outlier: NDArray[np.int8],
    counts: Counts,
    groups: _Groups,
    priors: tuple[PriorTable, ...],
    flexible: bool,
    outlier_log_odds: float,
    bulk: float,
    rng: Any,
) -> None:
    size = outlier.size
    proposed, spare = np.empty(4), np.empty_like(state)
    # The smallest sigma that the data can tell from 0.
    resolution = min((2 / (groups.weights**2).sum()) ** 0.25, 2 * priors[SIGMA].spread + 0.01)
    for group in range(size):
        scale, evenness = _scale_and_evenness(shared, outlier[group])
        state[LOG_RISK, group] = shared[MU] + scale * _shape(state[Z, group], evenness)
        state[MEAN, group] = groups.expected[group] * math.exp(state[LOG_RISK, group])
    for draw in range(len(kept_z)):
        for _ in range(sweeps):
            for group in range(size):
                if counts.upper[group] > counts.lower[group]:
                    lower, upper, mean = (
                        counts.lower[group],
                        counts.upper[group],
                        state[MEAN, group],
                    )
                    groups.cases[group] = impute(groups.cases[group], lower, upper, mean, rng)
            _move_groups(shared, state, outlier, groups, False, 0.0, rng)
            if flexible:
                _move_groups(shared, state, outlier, groups, True, outlier_log_odds, rng)
            for move in range(UNEQUAL + 1 if flexible else EVENNESS):
                for index in range(4):
                    proposed[index] = shared[index]
                log_ratio = _propose(move, proposed, groups.weights, resolution, priors, rng)
                if flexible and move == SIGMA and shared[SIGMA] > 0 and rng.random() < 0.3:
                    log_ratio += _zoom(shared, proposed, bulk, priors[MU])
                if log_ratio > -math.inf:
                    _move_shared(shared, proposed, log_ratio, state, spare, outlier, groups, rng)
        for index in range(4):
            kept_shared[draw, index] = shared[index]
        for group in range(size):
            kept_z[draw, group], kept_outlier[draw, group] = state[Z, group], outlier[group]


@compiled
def _move_groups(
    shared: Floats,
    state: Floats,
    outlier: NDArray[np.int8],
    groups: _Groups,
    flip: bool,
    outlier_log_odds: float,
    rng: Any,
) -> None:
    """Give each group a random walk in z, or with `flip` a change to or from being an outlier."""
    cases, expected, weights, peaks = groups
    mu, stride = shared[MU], log_uniform(1.5, 3.5, rng)
    for group in range(outlier.size):
        z, kind = state[Z, group], 1 - outlier[group] if flip else outlier[group]
        scale, evenness = _scale_and_evenness(shared, kind)
        if flip:
            before = (mu, *_scale_and_evenness(shared, outlier[group]))
            after = (mu, scale, evenness)
            new_z, log_risk, log_ratio = _carry(z, before, after, weights[group], peaks[group], 1.0)
            log_ratio += outlier_log_odds if kind else -outlier_log_odds
        else:
            new_z = z + rng.normal() * stride / math.sqrt(1 + scale * scale * weights[group])
            log_risk, log_ratio = mu + scale * _shape(new_z, evenness), (z * z - new_z * new_z) / 2
        mean = expected[group] * math.exp(log_risk)
        log_ratio += cases[group] * (log_risk - state[LOG_RISK, group]) + state[MEAN, group] - mean
        if log_ratio >= 0 or rng.standard_exponential() > -log_ratio:
            state[Z, group], state[LOG_RISK, group], state[MEAN, group] = new_z, log_risk, mean
            outlier[group] = kind


@compiled
def _propose(
    move: int,
    values: Floats,
    weights: Floats,
    resolution: float,
    priors: tuple[PriorTable, ...],
    rng: Any,
) -> float:
    """Change one of `values`, and return the log ratio of its prior and proposal densities."""
    if move == UNEQUAL:
        # Between sigma = 0 and a half-normal draw; the two states have equal prior probability.
        width, switching_on = 2.5 * resolution, values[SIGMA] == 0
        sigma = width * abs(rng.normal()) if switching_on else values[SIGMA]
        log_proposal = math.log(math.sqrt(2 / math.pi) / width) - (sigma / width) ** 2 / 2
        values[SIGMA] = sigma if switching_on else 0.0
        return (log_prior(priors[SIGMA], sigma) - log_proposal) * (1 if switching_on else -1)
    old, spread, jacobian = values[move], priors[move].spread, 0.0
    if move == MU:
        precision = spread**-2
        for weight in weights:
            precision += weight / (1 + values[SIGMA] ** 2 * weight)
        new = old + rng.normal() * log_uniform(0.7, 4.0, rng) / math.sqrt(precision)
    elif move == SIGMA:
        if old == 0:
            return -math.inf
        # A walk that is additive near 0 and multiplicative far from it.
        shortest = min(weights.size**-0.5, 4 * spread)
        step = rng.normal() * log_uniform(shortest, 2.0, rng)
        new = resolution * abs(math.sinh(math.asinh(old / resolution) + step))
        jacobian = math.log(math.hypot(new, resolution) / math.hypot(old, resolution))
    else:
        new = abs(old + rng.normal() * spread * log_uniform(0.3, 3.0, rng))
    values[move] = new
    return log_prior(priors[move], new) - log_prior(priors[move], old) + jacobian


@compiled
def _zoom(shared: Floats, proposed: Floats, bulk: float, mu_prior: PriorTable) -> float:
    """Scale mu's distance from the bulk of the groups along with sigma.

    A tight cluster of large groups can sit at one end of an even spread, and only this move then
    lets sigma shrink. Returns the change in mu's log prior plus the log Jacobian.
    """
    factor = proposed[SIGMA] / shared[SIGMA]
    proposed[MU] = bulk + (shared[MU] - bulk) * factor
    return log_prior(mu_prior, proposed[MU]) - log_prior(mu_prior, shared[MU]) + math.log(factor)


@compiled
def _move_shared(
    shared: Floats,
    proposed: Floats,
    log_ratio: float,
    state: Floats,
    spare: Floats,
    outlier: NDArray[np.int8],
    groups: _Groups,
    rng: Any,
) -> None:
    """Accept or refuse new shared parameters, with every group carried along."""
    cases, expected, weights, peaks = groups
    threshold = log_uniform(0.3, 10.0, rng)
    for group in range(outlier.size):
        before = (shared[MU], *_scale_and_evenness(shared, outlier[group]))
        after = (proposed[MU], *_scale_and_evenness(proposed, outlier[group]))
        z, log_risk, mean = state[Z, group], state[LOG_RISK, group], state[MEAN, group]
        if before != after:
            z, log_risk, change = _carry(z, before, after, weights[group], peaks[group], threshold)
            mean = expected[group] * math.exp(log_risk)
            log_ratio += change + cases[group] * (log_risk - state[LOG_RISK, group])
            log_ratio += state[MEAN, group] - mean
            if not log_ratio > -math.inf:
                return
        spare[Z, group], spare[LOG_RISK, group], spare[MEAN, group] = z, log_risk, mean
    if accept(log_ratio, rng):
        for index in range(4):
            shared[index] = proposed[index]
        for row in range(3):
            for group in range(outlier.size):
                state[row, group] = spare[row, group]


@compiled
def _carry(
    z: float,
    before: tuple[float, float, float],
    after: tuple[float, float, float],
    weight: float,
    peak: float,
    threshold: float,
) -> tuple[float, float, float]:
    """Carry z from one (mu, scale, evenness) to another; going back undoes it.

    Returns the new z, the new log risk, and the change in z's log prior plus the log Jacobian.
    """
    (mu, scale, evenness), (new_mu, new_scale, new_evenness) = before, after
    variance, new_variance = 1 / (1 + scale**2 * weight), 1 / (1 + new_scale**2 * weight)
    centre = scale * weight * (peak - mu) * variance
    new_centre = new_scale * weight * (peak - new_mu) * new_variance
    stretch = math.sqrt(new_variance / variance)
    if scale * new_scale * weight < threshold:
        new_z = new_centre + stretch * (z - centre)
        new_x = _shape(new_z, new_evenness)
    else:
        # Strong data fix the risk, so it is the shaped value that must keep its place.
        x = _shape(z, evenness)
        new_z = new_x = new_centre + stretch * (x - centre)
        stretch *= _slope(x, evenness) / _slope(new_x, new_evenness)
        if new_evenness > 0:
            squashed = new_x * new_evenness / _spread(new_evenness)
            if abs(squashed) >= 1:
                return z, mu, -math.inf
            new_z = math.log((1 + squashed) / (1 - squashed)) / (2 * new_evenness)
    return new_z, new_mu + new_scale * new_x, (z * z - new_z * new_z) / 2 + math.log(stretch)


@compiled
def _scale_and_evenness(shared: Floats, outlier: int) -> tuple[float, float]:
    if outlier:
        return shared[OUTLIER_SIGMA], 0.0
    return shared[SIGMA], shared[EVENNESS] if shared[SIGMA] > 0 else 0.0


@compiled
def _spread(evenness: float) -> float:
    return math.sqrt(1 + UNIT_VARIANCE * evenness * evenness)


@compiled
def _shape(z: float, evenness: float) -> float:
    """`risks.shape` for one value. The exponential is quicker than the library's tanh."""
    if evenness == 0:
        return z
    return _spread(evenness) * (1 - 2 / (math.exp(2 * evenness * z) + 1)) / evenness


@compiled
def _slope(x: float, evenness: float) -> float:
    """The derivative of `_shape` where its value is x."""
    return _spread(evenness) - (x * evenness) ** 2 / _spread(evenness)
