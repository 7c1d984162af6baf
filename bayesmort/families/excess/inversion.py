"""The Monte Carlo estimator of Hannerz (2023), section 3.3.2 and appendices 2 and 3.

The estimate is the excess fraction at which Pearson's chi-square, averaged over random rank
orders of a geometric ladder, equals the observed one. The thesis simulates counts for each order
at each of 99 excess fractions. Here only the orders are simulated, once for all fractions: given
an order and the total N of cases, the counts are multinomial, and the chi-square of groups with
shares q of the expected cases and relative risks r has the mean

    sum(r) - sum(q r^2) + N (sum(q r^2) - 1).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bayesmort.newton import newton_by_row
from bayesmort.types import Booleans, Floats, Integers

FRACTIONS = np.arange(100) / 100
_GRADIENT_NODES = 128
_CHUNK_VALUES = 250_000


def chi_square(observed: Floats | Integers, expected: Floats) -> Floats:
    """Pearson's statistic along the last axis, with expected cases scaled to the observed total."""
    total = observed.sum(axis=-1, keepdims=True)
    scaled = expected / expected.sum(axis=-1, keepdims=True) * np.where(total > 0, total, 1.0)
    return np.where(total[..., 0] > 0, ((observed - scaled) ** 2 / scaled).sum(axis=-1), 0.0)


@dataclass(frozen=True)
class ChiSquareCurve:
    """The expected chi-square at each of `FRACTIONS`, as `constant` + total cases x `slope`."""

    shares: Floats
    constant: Floats
    slope: Floats

    @classmethod
    def simulate(cls, expected: Floats, orders: int, rng: np.random.Generator) -> "ChiSquareCurve":
        """Average over `orders` random assignments of the groups to the rungs."""
        shares = expected / expected.sum()
        targets = -np.log1p(-FRACTIONS[1:])
        # Even with the smallest group on top, the steepest ladder passes the last fraction.
        steepest = min(targets[-1] - np.log(shares.min()), 300.0)
        gradients = np.geomspace(0.99 * targets[0], steepest, _GRADIENT_NODES)
        rungs = np.exp(np.outer(np.linspace(0, 1, shares.size), gradients))
        risk_sum, variance = np.zeros(targets.size), np.zeros(targets.size)
        for ordered in _random_orders(shares, orders, rng):
            mean = ordered @ rungs
            spread = np.maximum(ordered @ rungs**2 / mean**2 - 1, 1e-300)
            # These are nearly straight lines on log scales, so few nodes are enough.
            at, nodes = np.log(targets), np.log(np.maximum(np.log(mean), 1e-300))
            risk_sum += np.exp(_interpolate(at, nodes, np.log(rungs.sum(axis=0) / mean))).sum(0)
            variance += np.exp(_interpolate(at, nodes, np.log(spread))).sum(axis=0)
        slope = np.append(0.0, variance / orders)
        return cls(shares, np.append(shares.size, risk_sum / orders) - slope - 1, slope)

    def expected(self, total: float) -> Floats:
        """The expected chi-square at each of `FRACTIONS`, for `total` cases."""
        return self.constant + total * self.slope

    def invert(self, statistic: ArrayLike, total: float) -> Floats:
        """The excess fraction whose expected chi-square is `statistic`, from 0 to 0.99."""
        curve = np.maximum.accumulate(self.expected(total))
        beyond_chance = np.maximum(np.asarray(statistic) - curve[0], 0)
        fraction = np.interp(np.sqrt(beyond_chance), np.sqrt(curve - curve[0]), FRACTIONS)
        return np.where(beyond_chance > 0, fraction, 0.0)

    def limits(
        self, fraction: float, total: float, simulations: int, rng: np.random.Generator
    ) -> Floats:
        """The central 95% of chi-squares simulated at one excess fraction."""
        statistics = [
            chi_square(rng.poisson(total * ordered * _ladder(ordered, fraction)), ordered)
            for ordered in _random_orders(self.shares, simulations, rng)
        ]
        return np.quantile(np.concatenate(statistics), [0.025, 0.975])

    def estimate(self, observed: Floats, simulations: int, rng: np.random.Generator) -> Floats:
        """The excess fraction of observed counts, then its lower and upper 95% limit."""
        total = float(observed.sum())
        fraction = float(self.invert(chi_square(observed, self.shares), total))
        limits = self.invert(self.limits(fraction, total, simulations, rng), total)
        return np.array([fraction, *limits])


def _random_orders(shares: Floats, count: int, rng: np.random.Generator) -> Iterator[Floats]:
    """The groups' shares from the lowest rung up, one order a row, in chunks."""
    rows = max(1, _CHUNK_VALUES // max(shares.size, _GRADIENT_NODES))
    for done in range(0, count, rows):
        yield rng.permuted(np.tile(shares, (min(rows, count - done), 1)), axis=1)


def _interpolate(at: Floats, nodes: Floats, values: Floats) -> Floats:
    """Interpolate in every row with one call, by laying the rows end to end."""
    offsets = (np.ptp(nodes) + 1) * np.arange(len(nodes))[:, None]
    inside = np.clip(at, nodes[:, :1], nodes[:, -1:])
    return np.interp(inside + offsets, (nodes + offsets).ravel(), values.ravel())


def _ladder(ordered: Floats, fraction: float) -> Floats:
    """The relative risks of the geometric ladder that gives each order this excess fraction."""
    heights = np.linspace(0, 1, ordered.shape[1])
    target = -np.log1p(-fraction)

    def propose(gradient: Floats, rows: Integers) -> tuple[Floats, Booleans]:
        cases = ordered[rows] * np.exp(np.outer(gradient, heights))
        miss = np.log(mean := cases.sum(axis=1)) - target
        return -miss * mean / (cases @ heights), np.abs(miss) < 1e-9

    # The log of the mean risk is convex in the gradient, so Newton descends from these bounds.
    start = np.minimum(target / (ordered @ heights), target - np.log(ordered[:, -1]))
    risks = np.exp(np.outer(newton_by_row(start, propose)[0], heights))
    return risks / (ordered * risks).sum(axis=1, keepdims=True)
