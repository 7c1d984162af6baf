"""What the compiled samplers share: counts, tabulated priors and Metropolis steps."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from bayesmort.engine.compiling import inner
from bayesmort.types import Floats

# Priors are tabulated at points 0.03% apart, so that compiled code can honour any of them.
# Every parameter is on the scale of a log risk, where 50 is beyond any use.
_UNIT = 1e-6
_REACH = math.asinh(50 / _UNIT)
_POINTS = 2**17
PRIOR_GRID = _UNIT * np.sinh(np.linspace(-_REACH, _REACH, _POINTS))


class Counts(NamedTuple):
    """Each group's cases lie in [lower, upper]. A group without a count has all three at 0."""

    lower: Floats
    upper: Floats
    expected: Floats


class PriorTable(NamedTuple):
    """A prior's log density and distribution function on `PRIOR_GRID`, and its spread."""

    log_density: Floats
    cumulative: Floats
    spread: float


def prior_table(log_density: Floats) -> PriorTable:
    """Tabulate a prior from its log density on `PRIOR_GRID`."""
    mass = np.exp(log_density) * np.gradient(PRIOR_GRID)
    cumulative = (np.cumsum(mass) - mass / 2) / mass.sum()
    low, high = np.interp([0.16, 0.84], cumulative, PRIOR_GRID)
    return PriorTable(log_density - np.log(mass.sum()), cumulative, float(high - low) / 2)


def prior_quantile(prior: PriorTable, probability: ArrayLike) -> Floats:
    """The prior's quantiles, kept off the edges of its support."""
    support = np.isfinite(prior.log_density)
    return np.interp(np.asarray(probability), prior.cumulative[support], PRIOR_GRID[support])


def within_prior(prior: PriorTable, guess: float | Floats) -> float:
    """Move a starting value, if need be, to where the prior has mass."""
    return float(np.clip(guess, *prior_quantile(prior, [1e-3, 1 - 1e-3])))


def normal_approximation(counts: Counts) -> tuple[Floats, Floats]:
    """Each group's log-likelihood as a parabola in its log risk: the curvature and the peak.

    It only steers proposals, so its errors cost time and never bias the draws.
    """
    cases = (counts.lower + counts.upper) / 2
    level = (cases.sum() + 0.5) / counts.expected.sum()
    fitted = level * counts.expected
    # The logarithmic mean of the two counts suits a risk anywhere from the mean to the observed.
    ratio = np.log((cases + 0.5) / (fitted + 0.5))
    growth = np.divide(np.expm1(ratio), ratio, out=np.ones_like(ratio), where=ratio != 0)
    weights = np.maximum((fitted + 0.5) * growth - 0.5, 1e-9)
    return weights, np.log(level) + (cases - fitted) / weights


def level_and_spread(weights: Floats, peaks: Floats) -> tuple[float, float]:
    """The weighted mean and standard deviation of the groups' peaks, to start a chain from."""
    spread = np.sqrt(np.cov(peaks, aweights=weights, ddof=0))
    return float(np.average(peaks, weights=weights)), float(spread) + 0.01


@inner
def log_prior(prior: PriorTable, value: float) -> float:
    place = (math.asinh(value / _UNIT) / _REACH + 1) / 2 * (_POINTS - 1)
    if not 0 <= place < _POINTS - 1:
        return -math.inf
    left = int(place)
    below, above = prior.log_density[left], prior.log_density[left + 1]
    return below + (place - left) * (above - below) if below + above > -math.inf else -math.inf


@inner
def accept(log_ratio: float, rng: Generator) -> bool:
    """Metropolis's rule. A ratio that is not a number is refused."""
    return log_ratio >= 0 or rng.standard_exponential() > -log_ratio


@inner
def log_uniform(low: float, high: float, rng: Generator) -> float:
    """A step size spread over a range, which spares tuning it."""
    return low * (high / low) ** rng.random()


@inner
def impute(count: float, lower: float, upper: float, mean: float, rng: Generator) -> float:
    """Update a suppressed count, which is Poisson within its interval."""
    proposed = lower + int(rng.random() * (int(upper - lower) + 1))
    factorials = math.lgamma(proposed + 1) - math.lgamma(count + 1)
    return proposed if accept((proposed - count) * math.log(mean) - factorials, rng) else count


@inner
def step_mu(mu: float, sigma: float, weights: Floats, prior: PriorTable, rng: Generator) -> float:
    """A symmetric step in the mean of the log risks, as long as the data allow."""
    precision = prior.spread**-2
    for weight in weights:
        precision += weight / (1 + sigma * sigma * weight)
    return mu + rng.normal() * log_uniform(0.7, 4.0, rng) / math.sqrt(precision)


@inner
def resolution(weights: Floats, prior: PriorTable) -> float:
    """The smallest sigma that the data can tell from 0."""
    squares = 0.0
    for weight in weights:
        squares += weight * weight
    return min((2 / squares) ** 0.25, 2 * prior.spread + 0.01)


@inner
def step_sigma(
    sigma: float, weights: Floats, prior: PriorTable, rng: Generator
) -> tuple[float, float]:
    """A walk that is additive near 0 and multiplicative far from it.

    Returns the new sigma, and the log ratio of its prior and proposal densities.
    """
    unit, shortest = resolution(weights, prior), min(weights.size**-0.5, 4 * prior.spread)
    step = rng.normal() * log_uniform(shortest, 2.0, rng)
    new = unit * abs(math.sinh(math.asinh(sigma / unit) + step))
    jacobian = math.log(math.hypot(new, unit) / math.hypot(sigma, unit))
    return new, log_prior(prior, new) - log_prior(prior, sigma) + jacobian
