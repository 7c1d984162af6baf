"""A compiled Metropolis sampler for the geometric ladder, whose rank order is unknown.

`order[rung]` is the group on a rung, and its log risk is mu + gradient x height(rung), with
heights from -1/2 to 1/2. A sweep has three moves:

- swaps of two groups, mostly near neighbours; each changes two terms of the likelihood;
- one group moved to another rung, with mu and the gradient following the refitted line. Without
  it, very large groups would pin each other's rungs;
- random walks in mu and the gradient.
"""

import math

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from bayesmort.engine.compiling import entry, inner
from bayesmort.families.excess.kernel_parts import (
    Counts,
    PriorTable,
    accept,
    impute,
    log_prior,
    log_uniform,
    normal_approximation,
    within_prior,
)
from bayesmort.types import Floats

Order = NDArray[np.int64]

# Beyond this, least squares can miss the best line by more than the posterior's width.
_MANY_CASES = 1e5


class LadderChain:
    """One chain, from its own dispersed start."""

    def __init__(self, counts: Counts, priors: dict[str, PriorTable], rng: Generator) -> None:
        weights, peaks = normal_approximation(counts)
        typical = math.exp(np.log(weights + 1).mean())
        self._fixed = (typical, counts, weights, peaks, priors["mu"], priors["gradient"], rng)
        level = np.average(peaks, weights=weights)
        precision = weights + 4
        guesses = (peaks - level) * weights / precision + rng.normal(0, precision**-0.5)
        gradient = np.sqrt(12 * np.cov(guesses, aweights=weights, ddof=0)) * rng.lognormal(0, 0.5)
        self._line = np.array(
            [within_prior(priors["mu"], level), within_prior(priors["gradient"], gradient)]
        )
        self._order = np.argsort(guesses)
        self._cases = counts.lower.copy()
        # With weak data, the gradient takes about sqrt(groups) sweeps to cross its posterior.
        self.usual_sweeps = max(12, round(1.2 * math.sqrt(weights.size)))

    def advance(self, draws: int, sweeps: int) -> dict[str, np.ndarray]:
        """Run on, and keep the state after every `sweeps` sweeps."""
        lines, ranks = np.empty((draws, 2)), np.empty((draws, self._order.size), dtype=np.int32)
        room = np.empty(self._order.size), np.empty_like(self._order)
        _run(self._line, self._order, self._cases, sweeps, lines, ranks, *room, *self._fixed)
        return {"mu": lines[:, 0], "gradient": lines[:, 1], "rank": ranks}


@entry
def _run(
    line: Floats,
    order: Order,
    cases: Floats,
    sweeps: int,
    lines: Floats,
    ranks: NDArray[np.int32],
    risks: Floats,
    moved: Order,
    typical_weight: float,
    counts: Counts,
    weights: Floats,
    peaks: Floats,
    mu_prior: PriorTable,
    gradient_prior: PriorTable,
    rng: Generator,
) -> None:
    size = order.size
    for draw in range(len(lines)):
        for _ in range(sweeps):
            ratio, risk = math.exp(line[1] / max(size - 1, 1)), math.exp(line[0] - line[1] / 2)
            for rung in range(size):
                risks[rung], group = risk, order[rung]
                if counts.upper[group] > counts.lower[group]:
                    mean, lower = risk * counts.expected[group], counts.lower[group]
                    cases[group] = impute(cases[group], lower, counts.upper[group], mean, rng)
                risk *= ratio
            _swap(order, cases, counts.expected, risks, line[1], typical_weight, rng)
            _move_line(
                line, order, moved, cases, counts.expected, weights, peaks,
                mu_prior, gradient_prior, rng,
            )  # fmt: skip
        lines[draw, 0], lines[draw, 1] = line[0], line[1]
        for rung in range(size):
            ranks[draw, order[rung]] = rung


@inner
def _swap(
    order: Order,
    cases: Floats,
    expected: Floats,
    risks: Floats,
    gradient: float,
    typical_weight: float,
    rng: Generator,
) -> None:
    size = order.size
    step = gradient / max(size - 1, 1)
    # A typical group can reach the rungs within a few standard errors of its own.
    near = min(1 + log_uniform(1.5, 6.0, rng) / (step * math.sqrt(typical_weight)), size)
    anywhere = int(8 * rng.random())
    for low in range(size):
        other = low + 1 + int(rng.random() * (size if low % 8 == anywhere else near))
        other -= size if other >= size else 0
        first, second = order[low], order[other]
        change = (cases[first] - cases[second]) * step * (other - low)
        change -= (expected[first] - expected[second]) * (risks[other] - risks[low])
        if change >= 0 or rng.standard_exponential() > -change:
            order[low], order[other] = second, first


@inner
def _move_line(
    line: Floats,
    order: Order,
    moved: Order,
    cases: Floats,
    expected: Floats,
    weights: Floats,
    peaks: Floats,
    mu_prior: PriorTable,
    gradient_prior: PriorTable,
    rng: Generator,
) -> None:
    ridge = gradient_prior.spread**-2
    current = _log_likelihood(line[0], line[1], order, cases, expected)
    current += log_prior(mu_prior, line[0]) + log_prior(gradient_prior, line[1])
    intercept, slope, centre, total, information = _fitted_line(order, weights, peaks, ridge)
    for move in range(4):
        mu, gradient, proposal = line[0], line[1], order
        if move == 0:
            mu += rng.normal() * log_uniform(1.0, 4.0, rng) / math.sqrt(total + mu_prior.spread**-2)
        elif move < 3:
            gradient = abs(gradient + rng.normal() * 2.4 / math.sqrt(information))
            # Turning the line about the data's centre leaves the total of cases alone.
            mu -= (gradient - line[1]) * centre if move == 1 else 0.0
        else:
            _relocate(order, moved, rng)
            refitted, proposal = _fitted_line(moved, weights, peaks, ridge)[:2], moved
            if total > _MANY_CASES:
                intercept, slope = _polished(intercept, slope, order, cases, expected, ridge)
                refitted = _polished(*refitted, moved, cases, expected, ridge)
            mu, gradient = mu + refitted[0] - intercept, gradient + refitted[1] - slope
        density = _log_likelihood(mu, gradient, proposal, cases, expected)
        density += log_prior(mu_prior, mu) + log_prior(gradient_prior, gradient)
        if accept(density - current, rng):
            line[0], line[1], current = mu, gradient, density
            for rung in range(order.size):
                order[rung] = proposal[rung]


@inner
def _relocate(order: Order, moved: Order, rng: Generator) -> None:
    """Take one group to another rung; those between close the gap. The proposal is symmetric."""
    size = order.size
    source = int(rng.random() * size)
    distance = int(log_uniform(1.0, float(size), rng))
    target = (source + (distance if rng.random() < 0.5 else size - distance)) % size
    for rung in range(size):
        moved[rung] = order[rung + (source <= rung < target) - (target < rung <= source)]
    moved[target] = order[source]


@inner
def _log_likelihood(
    mu: float, gradient: float, order: Order, cases: Floats, expected: Floats
) -> float:
    step, lowest = gradient / max(order.size - 1, 1), mu - gradient / 2
    ratio, risk, total = math.exp(step), math.exp(lowest), 0.0
    for rung in range(order.size):
        total += cases[order[rung]] * (lowest + step * rung) - expected[order[rung]] * risk
        risk *= ratio
    return total


@inner
def _fitted_line(
    order: Order, weights: Floats, peaks: Floats, ridge: float
) -> tuple[float, float, float, float, float]:
    """Least squares of log risk on height: intercept, slope, mean height, and two precisions."""
    total = heights = squares = risks = products = 0.0
    spacing = 1 / max(order.size - 1, 1)
    for rung in range(order.size):
        weight, peak, height = weights[order[rung]], peaks[order[rung]], rung * spacing - 0.5
        total += weight
        heights += weight * height
        squares += weight * height * height
        risks += weight * peak
        products += weight * height * peak
    centre = heights / total
    information = squares - heights * centre + ridge
    slope = (products - centre * risks) / information
    return risks / total - slope * centre, slope, centre, total, information


@inner
def _polished(
    mu: float, gradient: float, order: Order, cases: Floats, expected: Floats, ridge: float
) -> tuple[float, float]:
    """One Newton step towards the line that maximises the Poisson likelihood of this order."""
    total = heights = squares = surplus = tilt = 0.0
    spacing = 1 / max(order.size - 1, 1)
    ratio, risk = math.exp(gradient * spacing), math.exp(mu - gradient / 2)
    for rung in range(order.size):
        mean, height = expected[order[rung]] * risk, rung * spacing - 0.5
        total += mean
        heights += mean * height
        squares += mean * height * height
        surplus += cases[order[rung]] - mean
        tilt += (cases[order[rung]] - mean) * height
        risk *= ratio
    centre = heights / total
    turn = (tilt - centre * surplus) / (squares - heights * centre + ridge)
    return mu + surplus / total - turn * centre, gradient + turn
