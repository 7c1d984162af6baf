"""A compiled Metropolis sampler for the flexible risks.

Given the groups' risks, the shared parameters are pinned ever more tightly as groups are added.
So they move with every group integrated out (see `quadrature`), and the groups are then drawn
afresh. One Metropolis test of the whole, against the true density, removes the error of the
integration. The number of sweeps between draws then need not grow with the number of groups.

Here sigma = 0 stands for the model's `unequal` = 0.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from bayesmort.errors import SpecificationError
from bayesmort.families.excess.kernel_parts import (
    Counts,
    PriorTable,
    accept,
    compiled,
    level_and_spread,
    log_prior,
    log_uniform,
    normal_approximation,
    prior_quantile,
    resolution,
    step_mu,
    step_sigma,
    within_prior,
)
from bayesmort.families.excess.quadrature import (
    Likelihoods,
    Mesh,
    draw,
    empty_mesh,
    integrate,
    lay,
    log_likelihood,
    shape,
    tabulate_likelihoods,
)
from bayesmort.families.excess.risks import outlier_probability
from bayesmort.types import Booleans, Floats

MU, SIGMA, EVENNESS, OUTLIER_SIGMA, UNEQUAL = range(5)
_SHARED = ("mu", "sigma", "evenness", "outlier_sigma")


class _Problem(NamedTuple):
    """What stays the same along a chain, and the two meshes that it writes in."""

    counts: Counts
    likelihoods: Likelihoods
    ordinary: Mesh
    apart: Mesh
    outlier_odds: float


class FlexibleChain:
    """One chain, from its own dispersed start."""

    def __init__(self, counts: Counts, priors: dict[str, PriorTable], rng: Generator) -> None:
        weights, peaks = normal_approximation(counts)
        level, spread = level_and_spread(weights, peaks)
        furthest = np.abs(peaks - level)[counts.expected > 0].max(initial=0.0)
        self._shared = np.array(
            [
                # A chain that starts far from the data takes every group for an outlier.
                level
                if log_prior(priors["mu"], level) > -50
                else within_prior(priors["mu"], level),
                within_prior(priors["sigma"], spread * rng.lognormal(0, 0.5)),
                prior_quantile(priors["evenness"], rng.uniform(0.1, 0.9)),
                within_prior(priors["outlier_sigma"], max(rng.lognormal(0, 0.5), furthest / 4)),
            ]
        )
        table, chance = tabulate_likelihoods(counts), outlier_probability(weights.size)
        problem = _Problem(
            counts, table, empty_mesh(table), empty_mesh(table), chance / (1 - chance)
        )
        self._groups = (np.zeros(weights.size), np.zeros(weights.size, dtype=bool))
        # The log of the true density over the integration's. This start accepts the first draw.
        self._correction = np.array([-math.inf])
        named = tuple(priors[name] for name in _SHARED)
        self._fixed = (problem, named, weights, peaks, rng)
        self.usual_sweeps = 4
        self._sigma_prior, self._rng = priors["sigma"], rng

    def advance(self, draws: int, sweeps: int) -> dict[str, np.ndarray]:
        """Run on, and keep the state after every `sweeps` sweeps."""
        shared, z = np.empty((draws, 4)), np.empty((draws, self._groups[0].size))
        outlier = np.empty(z.shape, dtype=np.int8)
        state = (self._shared, *self._groups, self._correction)
        _run(*state, sweeps, shared, z, outlier, *self._fixed)
        if not np.isfinite(self._correction[0]):
            raise SpecificationError(
                "The priors leave no room for the count of some group. Widen the prior of "
                "'outlier_sigma' or of 'mu'."
            )
        unequal = shared[:, SIGMA] > 0
        # While sigma has no effect, its posterior is its prior.
        idle = prior_quantile(self._sigma_prior, self._rng.random(draws))
        return dict(zip(_SHARED, shared.T, strict=True)) | {
            "sigma": np.where(unequal, shared[:, SIGMA], idle),
            "z": z,
            "unequal": unequal.astype(np.int8),
            "outlier": outlier,
        }


@compiled
def _run(
    shared: Floats,
    z: Floats,
    outlier: Booleans,
    correction: Floats,
    sweeps: int,
    kept_shared: Floats,
    kept_z: Floats,
    kept_outlier: NDArray[np.int8],
    problem: _Problem,
    priors: tuple[PriorTable, ...],
    weights: Floats,
    peaks: Floats,
    rng: Generator,
) -> None:
    new_z, new_outlier, moves = np.empty_like(z), np.empty_like(outlier), np.arange(UNEQUAL + 1)
    for kept in range(len(kept_z)):
        values = shared.copy()
        ordinary, apart = _integrals(problem, values, False), _integrals(problem, values, True)
        current = _log_marginal(ordinary, apart, problem.outlier_odds)
        for _ in range(sweeps):
            # In random order the moves are reversible as a whole, which the final test needs.
            for place in range(moves.size):
                other = place + int(rng.random() * (moves.size - place))
                moves[place], moves[other] = moves[other], moves[place]
                new = values.copy()
                log_ratio = _propose(moves[place], new, weights, peaks, priors, rng)
                if not log_ratio > -math.inf:
                    continue
                new_ordinary, new_apart = ordinary, apart
                if moves[place] != OUTLIER_SIGMA:
                    new_ordinary = _integrals(problem, new, False)
                if moves[place] == OUTLIER_SIGMA or new[MU] != values[MU]:
                    new_apart = _integrals(problem, new, True)
                marginal = _log_marginal(new_ordinary, new_apart, problem.outlier_odds)
                if accept(log_ratio + marginal - current, rng):
                    values, ordinary, apart, current = new, new_ordinary, new_apart, marginal
        found = _draw_groups(problem, values, ordinary, apart, new_z, new_outlier, rng)
        moved = current > -math.inf and accept(found - correction[0], rng)
        if moved:
            correction[0] = found
        for index in range(4):
            shared[index] = kept_shared[kept, index] = values[index] if moved else shared[index]
        for group in range(z.size):
            if moved:
                z[group], outlier[group] = new_z[group], new_outlier[group]
            kept_z[kept, group], kept_outlier[kept, group] = z[group], outlier[group]


@compiled
def _scale_and_evenness(values: Floats, outlier: bool) -> tuple[float, float]:
    return (values[OUTLIER_SIGMA], 0.0) if outlier else (values[SIGMA], values[EVENNESS])


@compiled
def _mesh(problem: _Problem, values: Floats, outlier: bool) -> Mesh:
    mesh = problem.apart if outlier else problem.ordinary
    lay(mesh, problem.likelihoods.nodes, values[MU], *_scale_and_evenness(values, outlier))
    return mesh


@compiled
def _integrals(problem: _Problem, values: Floats, outlier: bool) -> Floats:
    integrals = np.empty(problem.counts.expected.size)
    integrate(problem.likelihoods, _mesh(problem, values, outlier), integrals)
    return integrals


@compiled
def _log_marginal(ordinary: Floats, apart: Floats, outlier_odds: float) -> float:
    """The log-likelihood of the shared parameters. Multiplying spares most of the logarithms."""
    total, product = 0.0, 1.0
    for group in range(ordinary.size):
        product *= ordinary[group] + outlier_odds * apart[group]
        if not 1e-200 < product < 1e200:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


@compiled
def _draw_groups(
    problem: _Problem,
    values: Floats,
    ordinary: Floats,
    apart: Floats,
    z: Floats,
    outlier: Booleans,
    rng: Generator,
) -> float:
    """Draw every group, and return the log of the true density over the one drawn from."""
    for group in range(z.size):
        odds = problem.outlier_odds * apart[group]
        outlier[group] = rng.random() * (ordinary[group] + odds) < odds
    table, (lower, upper, expected) = problem.likelihoods, problem.counts
    log_ratio = -draw(table, _mesh(problem, values, False), ordinary, ~outlier, z, rng)
    log_ratio -= draw(table, _mesh(problem, values, True), apart, outlier, z, rng)
    for group in range(z.size):
        scale, evenness = _scale_and_evenness(values, outlier[group])
        log_risk = values[MU] + scale * shape(z[group], evenness)
        log_ratio += log_likelihood(log_risk, lower[group], upper[group], expected[group])
        log_ratio -= z[group] * z[group] / 2
    return log_ratio


@compiled
def _propose(
    move: int,
    values: Floats,
    weights: Floats,
    peaks: Floats,
    priors: tuple[PriorTable, ...],
    rng: Generator,
) -> float:
    """Change `values`, and return the log ratio of their prior and proposal densities."""
    mu, sigma, evenness = values[MU], values[SIGMA], values[EVENNESS]
    if move == UNEQUAL:
        return _switch(values, weights, peaks, priors, rng)
    if move == SIGMA:
        if sigma == 0:
            return -math.inf
        values[SIGMA], log_ratio = step_sigma(sigma, weights, priors[SIGMA], rng)
        if rng.random() < 0.3:
            # A tight cluster of large groups can sit at one end of an even spread. Sigma can then
            # shrink only if mu's distance from one of them does too.
            bulk = peaks[int(rng.random() * peaks.size)]
            values[MU] = bulk + (mu - bulk) * values[SIGMA] / sigma
            log_ratio += log_prior(priors[MU], values[MU]) - log_prior(priors[MU], mu)
            log_ratio += math.log(values[SIGMA] / sigma)
        return log_ratio
    old, prior, log_ratio = values[move], priors[move], 0.0
    if move == MU:
        values[MU] = step_mu(mu, sigma, weights, prior, rng)
    else:
        shortest = min(5 * weights.size**-0.5, 1.0) if move == EVENNESS else 1.0
        values[move] = abs(old + rng.normal() * prior.spread * log_uniform(shortest, 3.0, rng))
    if move == EVENNESS and sigma > 0:
        # Sigma follows, to hold the risk at some z still: the spread, or the ends of the range.
        held = 1 + 2 * rng.random()
        values[SIGMA] = sigma * shape(held, evenness) / shape(held, values[EVENNESS])
        log_ratio = log_prior(priors[SIGMA], values[SIGMA]) - log_prior(priors[SIGMA], sigma)
        log_ratio += math.log(values[SIGMA] / sigma)
    return log_ratio + log_prior(prior, values[move]) - log_prior(prior, old)


@compiled
def _switch(
    values: Floats, weights: Floats, peaks: Floats, priors: tuple[PriorTable, ...], rng: Generator
) -> float:
    """Move between sigma = 0 and a half-normal draw; the two have equal prior probability."""
    mu, sigma = values[MU], values[SIGMA]
    # Among a few large groups, any one may be the ordinary one and the rest outliers. The way
    # there is a leap of both sigma and mu.
    leap = rng.random() < min(0.5, 10 / peaks.size)
    width = 2 * priors[SIGMA].spread if leap else 2.5 * resolution(weights, priors[SIGMA])
    other = width * abs(rng.normal()) if sigma == 0 else sigma
    log_proposal = math.log(math.sqrt(2 / math.pi) / width) - (other / width) ** 2 / 2
    values[SIGMA] = other if sigma == 0 else 0.0
    log_ratio = (log_prior(priors[SIGMA], other) - log_proposal) * (1 if sigma == 0 else -1)
    if not leap:
        return log_ratio
    group = int(rng.random() * peaks.size)
    spread = math.sqrt(values[SIGMA] ** 2 + 1 / weights[group])
    values[MU] = peaks[group] + spread * rng.normal()
    log_ratio += log_prior(priors[MU], values[MU]) - log_prior(priors[MU], mu)
    back = _near_a_group(mu, sigma, weights, peaks)
    return log_ratio + back - _near_a_group(values[MU], values[SIGMA], weights, peaks)


@compiled
def _near_a_group(mu: float, sigma: float, weights: Floats, peaks: Floats) -> float:
    """The log density with which a leap proposes mu, up to a constant."""
    density = 0.0
    for group in range(peaks.size):
        variance = sigma * sigma + 1 / weights[group]
        density += math.exp(-((mu - peaks[group]) ** 2) / (2 * variance)) / math.sqrt(variance)
    return math.log(density)
