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

from bayesmort.engine.compiling import entry, inner
from bayesmort.errors import SpecificationError
from bayesmort.families.excess.kernel_parts import (
    Counts,
    PriorTable,
    accept,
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
from bayesmort.types import Booleans, Floats, Integers

MU, SIGMA, EVENNESS, OUTLIER_SIGMA, UNEQUAL = range(5)
_SHARED = ("mu", "sigma", "evenness", "outlier_sigma")


class _Problem(NamedTuple):
    """What stays the same along a chain."""

    counts: Counts
    likelihoods: Likelihoods
    outlier_odds: float


class _Room(NamedTuple):
    """Where a chain writes. Of `values` and of each kind's `integrals`, there are old and new."""

    values: Floats
    integrals: Floats
    z: Floats
    outlier: Booleans
    moves: Integers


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
        problem = _Problem(counts, table, chance / (1 - chance))
        self._mesh = empty_mesh(table)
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
        scratch = np.empty_like(self._groups[0]), np.empty_like(self._groups[1])
        room = _Room(np.empty((2, 4)), np.empty((4, z.shape[1])), *scratch, np.arange(UNEQUAL + 1))
        _run(*state, sweeps, shared, z, outlier, room, self._mesh, *self._fixed)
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


@entry
def _run(
    shared: Floats,
    z: Floats,
    outlier: Booleans,
    correction: Floats,
    sweeps: int,
    kept_shared: Floats,
    kept_z: Floats,
    kept_outlier: NDArray[np.int8],
    room: _Room,
    mesh: Mesh,
    problem: _Problem,
    priors: tuple[PriorTable, ...],
    weights: Floats,
    peaks: Floats,
    rng: Generator,
) -> None:
    values, new, moves = room.values[0], room.values[1], room.moves
    ordinary, new_ordinary = room.integrals[0], room.integrals[1]
    apart, new_apart = room.integrals[2], room.integrals[3]
    table, odds = problem.likelihoods, problem.outlier_odds
    for kept in range(len(kept_z)):
        for index in range(4):
            values[index] = shared[index]
        lay(mesh, table.nodes, values[MU], values[SIGMA], values[EVENNESS])
        integrate(table, mesh, ordinary)
        lay(mesh, table.nodes, values[MU], values[OUTLIER_SIGMA], 0.0)
        integrate(table, mesh, apart)
        current = _log_marginal(ordinary, apart, odds)
        for _ in range(sweeps):
            # In random order the moves are reversible as a whole, which the final test needs.
            for place in range(moves.size):
                other = place + int(rng.random() * (moves.size - place))
                moves[place], moves[other] = moves[other], moves[place]
                for index in range(4):
                    new[index] = values[index]
                log_ratio = _propose(moves[place], new, weights, peaks, priors, rng)
                if not log_ratio > -math.inf:
                    continue
                tried_ordinary, tried_apart = ordinary, apart
                if moves[place] != OUTLIER_SIGMA:
                    tried_ordinary = new_ordinary
                    lay(mesh, table.nodes, new[MU], new[SIGMA], new[EVENNESS])
                    integrate(table, mesh, new_ordinary)
                if moves[place] == OUTLIER_SIGMA or new[MU] != values[MU]:
                    tried_apart = new_apart
                    lay(mesh, table.nodes, new[MU], new[OUTLIER_SIGMA], 0.0)
                    integrate(table, mesh, new_apart)
                marginal = _log_marginal(tried_ordinary, tried_apart, odds)
                if accept(log_ratio + marginal - current, rng):
                    values, new, current = new, values, marginal
                    if tried_ordinary is new_ordinary:
                        ordinary, new_ordinary = new_ordinary, ordinary
                    if tried_apart is new_apart:
                        apart, new_apart = new_apart, apart
        found = _draw_groups(problem, mesh, values, ordinary, apart, room.z, room.outlier, rng)
        moved = current > -math.inf and accept(found - correction[0], rng)
        if moved:
            correction[0] = found
        for index in range(4):
            shared[index] = kept_shared[kept, index] = values[index] if moved else shared[index]
        for group in range(z.size):
            if moved:
                z[group], outlier[group] = room.z[group], room.outlier[group]
            kept_z[kept, group], kept_outlier[kept, group] = z[group], outlier[group]


@inner
def _log_marginal(ordinary: Floats, apart: Floats, outlier_odds: float) -> float:
    """The log-likelihood of the shared parameters. Multiplying spares most of the logarithms."""
    total, product = 0.0, 1.0
    for group in range(ordinary.size):
        product *= ordinary[group] + outlier_odds * apart[group]
        if not 1e-200 < product < 1e200:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


@inner
def _draw_groups(
    problem: _Problem,
    mesh: Mesh,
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
    log_ratio = 0.0
    for kind in (False, True):
        scale, evenness = (
            (values[OUTLIER_SIGMA], 0.0) if kind else (values[SIGMA], values[EVENNESS])
        )
        lay(mesh, table.nodes, values[MU], scale, evenness)
        integrals = apart if kind else ordinary
        for group in range(z.size):
            if outlier[group] == kind:
                z[group], log_density = draw(table, mesh, group, integrals[group], rng)
                log_risk = values[MU] + scale * shape(z[group], evenness)
                log_ratio += log_likelihood(log_risk, lower[group], upper[group], expected[group])
                log_ratio -= z[group] * z[group] / 2 + log_density
    return log_ratio


@inner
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


@inner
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


@inner
def _near_a_group(mu: float, sigma: float, weights: Floats, peaks: Floats) -> float:
    """The log density with which a leap proposes mu, up to a constant."""
    density = 0.0
    for group in range(peaks.size):
        variance = sigma * sigma + 1 / weights[group]
        density += math.exp(-((mu - peaks[group]) ** 2) / (2 * variance)) / math.sqrt(variance)
    return math.log(density)
