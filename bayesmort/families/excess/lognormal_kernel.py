"""A compiled Metropolis sampler for the log-normal risks.

Each group has a standard normal z. When mu or sigma moves, every z is carried along, so that it
keeps its place in a normal approximation to its own conditional posterior. That holds a large
group's risk still and a small group's z still, which gives the mixing of a centred and a
non-centred hierarchy at once, group by group.
"""

import math

import numpy as np
from numpy.random import Generator

from bayesmort.engine.compiling import entry, inner
from bayesmort.families.excess.kernel_parts import (
    Counts,
    PriorTable,
    accept,
    impute,
    level_and_spread,
    log_prior,
    log_uniform,
    normal_approximation,
    step_mu,
    step_sigma,
    within_prior,
)
from bayesmort.types import Floats


class LognormalChain:
    """One chain, from its own dispersed start."""

    def __init__(self, counts: Counts, priors: dict[str, PriorTable], rng: Generator) -> None:
        weights, peaks = normal_approximation(counts)
        level, spread = level_and_spread(weights, peaks)
        sigma = within_prior(priors["sigma"], spread * rng.lognormal(0, 0.5))
        self._shared = np.array([within_prior(priors["mu"], level), sigma])
        precision = 1 + sigma**2 * weights
        self._z = rng.normal(sigma * weights * (peaks - level) / precision, precision**-0.5)
        self._cases = counts.lower.copy()
        self._fixed = (counts, weights, peaks, priors["mu"], priors["sigma"], rng)
        self.usual_sweeps = 16 if weights.size < 200 else 8

    def advance(self, draws: int, sweeps: int) -> dict[str, np.ndarray]:
        """Run on, and keep the state after every `sweeps` sweeps."""
        shared, z = np.empty((draws, 2)), np.empty((draws, self._z.size))
        room = np.empty((4, self._z.size))
        _run(self._shared, self._z, self._cases, sweeps, shared, z, room, *self._fixed)
        return {"mu": shared[:, 0], "sigma": shared[:, 1], "z": z}


@entry
def _run(
    shared: Floats,
    z: Floats,
    cases: Floats,
    sweeps: int,
    kept_shared: Floats,
    kept_z: Floats,
    room: Floats,
    counts: Counts,
    weights: Floats,
    peaks: Floats,
    mu_prior: PriorTable,
    sigma_prior: PriorTable,
    rng: Generator,
) -> None:
    mu, sigma = shared[0], shared[1]
    z_now, means, new_z, new_means = room[0], room[1], room[2], room[3]
    for group in range(z.size):
        z_now[group] = z[group]
        means[group] = counts.expected[group] * math.exp(mu + sigma * z[group])
    for draw in range(len(kept_z)):
        for _ in range(sweeps):
            _move_groups(mu, sigma, z_now, means, cases, counts, weights, rng)
            for move in range(2):
                new_mu, new_sigma = mu, sigma
                if move == 0:
                    new_mu = step_mu(mu, sigma, weights, mu_prior, rng)
                    log_ratio = log_prior(mu_prior, new_mu) - log_prior(mu_prior, mu)
                else:
                    new_sigma, log_ratio = step_sigma(sigma, weights, sigma_prior, rng)
                for group in range(z.size):
                    old, weight, peak = z_now[group], weights[group], peaks[group]
                    centre, width = _conditional(mu, sigma, weight, peak)
                    new_centre, new_width = _conditional(new_mu, new_sigma, weight, peak)
                    new = new_centre + new_width / width * (old - centre)
                    log_risk = new_mu + new_sigma * new
                    mean = counts.expected[group] * math.exp(log_risk)
                    log_ratio += (old * old - new * new) / 2 + math.log(new_width / width)
                    log_ratio += cases[group] * (log_risk - mu - sigma * old) + means[group] - mean
                    new_z[group], new_means[group] = new, mean
                if accept(log_ratio, rng):
                    mu, sigma = new_mu, new_sigma
                    z_now, new_z, means, new_means = new_z, z_now, new_means, means
        shared[0] = kept_shared[draw, 0] = mu
        shared[1] = kept_shared[draw, 1] = sigma
        for group in range(z.size):
            z[group] = kept_z[draw, group] = z_now[group]


@inner
def _move_groups(
    mu: float,
    sigma: float,
    z: Floats,
    means: Floats,
    cases: Floats,
    counts: Counts,
    weights: Floats,
    rng: Generator,
) -> None:
    """Update each suppressed count, and give each z a random walk."""
    stride = log_uniform(1.5, 3.5, rng)
    for group in range(z.size):
        lower, upper, old = counts.lower[group], counts.upper[group], z[group]
        if upper > lower:
            cases[group] = impute(cases[group], lower, upper, means[group], rng)
        new = old + rng.normal() * stride / math.sqrt(1 + sigma * sigma * weights[group])
        mean = counts.expected[group] * math.exp(mu + sigma * new)
        log_ratio = (old * old - new * new) / 2 + cases[group] * sigma * (new - old)
        log_ratio += means[group] - mean
        if log_ratio >= 0 or rng.standard_exponential() > -log_ratio:
            z[group], means[group] = new, mean


@inner
def _conditional(mu: float, sigma: float, weight: float, peak: float) -> tuple[float, float]:
    """The mean and standard deviation of a group's z, were its likelihood normal."""
    variance = 1 / (1 + sigma * sigma * weight)
    return sigma * weight * (peak - mu) * variance, math.sqrt(variance)
