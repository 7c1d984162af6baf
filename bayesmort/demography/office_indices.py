"""Indices with the names, signs and limits of the packages that two offices publish with.

These are healthequal, of the World Health Organization, and PHEindicatormethods, of England. In
both, rank runs from the least advantaged at 0 to the most advantaged at 1.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayesmort.demography.index_formulas import FORMULAS, Groups
from bayesmort.demography.intervals import tail_probability
from bayesmort.demography.lines import line_ends, restored, transformed
from bayesmort.demography.ranks import midranks
from bayesmort.types import Floats

Statistic = Callable[[Floats], Floats]
_SCATTER, _ERRORS = "scatter about the line", "standard errors"
_STEP = 1e-6


@dataclass(frozen=True)
class Row:
    """One index, and what its limits come from."""

    index: str
    estimate: float
    se: float
    lower: float
    upper: float
    method: str


@dataclass(frozen=True)
class Published:
    """One set of groups. ``se`` is on the scale that ``limits`` names, and NaN if not given."""

    estimate: Floats
    se: Floats
    population: Floats
    order: Floats | None
    reference: int | None
    is_favourable: bool
    line: str
    limits: str
    scale: float | None
    ci_prob: float
    uniforms: Floats

    @cached_property
    def shares(self) -> Floats:
        """Each group's share of the population."""
        return np.asarray(self.population / self.population.sum())

    def normal(self, name: str, value: float, se: float, method: str, *, log: bool = False) -> Row:
        """Give symmetric limits, or for a ratio those that are symmetric in its log."""
        steps = special.ndtri(tail_probability(self.ci_prob)) * se * np.array([1, -1])
        lower, upper = value * np.exp(steps) if log else value + steps
        return Row(name, float(value), float(se), lower, upper, method)

    def propagated(self, name: str, statistic: Statistic, *, log: bool = False) -> Row:
        """Give limits by the delta method."""
        value = statistic(self.estimate)
        moved = statistic(self.estimate + _STEP * np.diag(self.se))
        back = statistic(self.estimate - _STEP * np.diag(self.se))
        se = np.linalg.norm(moved - back) / (2 * _STEP)
        return self.normal(name, float(value), float(se / value if log else se), _ERRORS, log=log)

    def simulated(self, name: str, statistic: Statistic, draws: Floats) -> Row:
        """Give the percentiles of the index in simulated tables."""
        tail, values = tail_probability(self.ci_prob), np.full(2, np.nan)
        if np.isfinite(self.se).all():
            values = statistic(draws)
        lower, upper = np.quantile(values, [tail, 1 - tail])
        return Row(name, float(statistic(self.estimate)), values.std(), lower, upper, "simulation")


def england(table: Published) -> Iterator[Row]:
    """Give the slope and relative indices of phe_sii."""
    rank = midranks(table.population, table.order)
    centre = transformed(table.estimate, table.limits, table.scale)
    draws = restored(centre + table.se * special.ndtri(table.uniforms), table.limits, table.scale)

    def ends(values: Floats) -> Floats:
        return np.array(line_ends(values, table.shares, rank, table.line, table.scale))

    yield table.simulated("sii", lambda values: np.diff(ends(values), axis=0)[0], draws)
    yield table.simulated("rii", lambda values: np.divide(*ends(values)[::-1]), draws)


def who(table: Published) -> Iterator[Row]:
    """Give every measure of healthequal that suits ordered groups, or groups without an order."""
    yield from _simple(table)
    if table.order is None:
        yield from _spread(table)
    else:
        yield from _concentration(table)
        yield from _regression(table)
    yield from _impact(table)


def _best_and_worst(table: Published) -> tuple[int, int]:
    merit = table.estimate if table.is_favourable else -table.estimate
    merit = merit if table.order is None else table.order
    return int(merit.argmax()), int(merit.argmin())


def _simple(table: Published) -> Iterator[Row]:
    best, worst = _best_and_worst(table)
    best = best if table.reference is None or table.order is not None else table.reference
    high, low = (best, worst) if table.is_favourable else (worst, best)
    yield table.propagated("d", lambda y: y[..., high] - y[..., low])
    yield table.propagated("r", lambda y: y[..., high] / y[..., low], log=True)


def _concentration(table: Published) -> Iterator[Row]:
    shares, centred = table.shares, midranks(table.shares, table.order) - 0.5
    mean, variance = shares @ table.estimate, shares @ centred**2
    index = 2 * shares @ (centred * table.estimate)
    residuals = table.estimate - mean - index / (2 * variance) * centred
    se = 2 * np.sqrt(variance * (shares @ residuals**2) / _freedom(table))
    yield table.normal("aci", index, se, _SCATTER)
    yield table.normal("rci", index / mean, se / mean, _SCATTER)


def _regression(table: Published) -> Iterator[Row]:
    size, scale = np.ceil(table.population), table.scale or 1
    rank, values, weights = midranks(size, table.order), table.estimate, size
    if table.line == "logistic":
        # healthequal rounds to whole counts, and weights those by the population once more.
        values, weights = np.round(values / scale * size) / size * scale, size**2
    ends = np.array(line_ends(values, weights, rank, table.line, scale))
    design = np.column_stack([1 - rank, rank])
    fitted = restored(design @ transformed(ends, table.line, scale), table.line, scale)

    def slope_at(rates: Floats) -> Floats:
        return rates * (1 - rates / scale) if table.line == "logistic" else np.ones_like(rates)

    # The sandwich estimate HC1 of the covariance of the two ends.
    bread = np.linalg.inv(design.T @ (design * (weights * slope_at(fitted))[:, None]))
    scores = (design * (weights * (values - fitted))[:, None]) @ bread * slope_at(ends)
    scores *= np.sqrt(size.size / _freedom(table))
    of_gap, of_log = (
        float(np.linalg.norm(scores @ ([-1, 1] / each))) for each in (np.ones(2), ends)
    )
    yield table.normal("sii", ends[1] - ends[0], of_gap, _SCATTER)
    yield table.normal("rii", ends[1] / ends[0], of_log, _SCATTER, log=True)


def _freedom(table: Published) -> float:
    """Two groups leave no scatter about a line."""
    return table.estimate.size - 2 or np.nan


def _spread(table: Published) -> Iterator[Row]:
    shares, se, (best, _) = table.shares, table.se, _best_and_worst(table)

    def index(name: str, reference: int | None = None, weighted: bool = True) -> Statistic:
        return lambda y: FORMULAS[name](Groups(y, shares, False, reference, weighted=weighted))

    def percent(statistic: Statistic) -> Statistic:
        return lambda y: 100 * statistic(y) / (y @ shares)

    def deviation(y: Floats) -> Floats:
        return np.sqrt(index("between_group_variance")(y))

    # The exact variance of a quadratic form in normal estimates, as in Ahn et al. (2018).
    form = (np.diag(shares) - np.outer(shares, shares)) * se
    variance = 4 * ((table.estimate @ form) ** 2).sum() + 2 * ((form * se[:, None]) ** 2).sum()
    value = float(index("between_group_variance")(table.estimate))
    yield table.normal("bgv", value, np.sqrt(variance), _ERRORS)

    draws = _truncated_draws(table)
    yield table.simulated("bgsd", deviation, draws)
    yield table.simulated("cov", percent(deviation), draws)
    for letter, weighted in (("u", False), ("w", True)):
        from_mean = index("mean_difference_from_mean", None, weighted)
        yield table.simulated(f"mdm{letter}", from_mean, draws)
        for name, group in (("mdb", best), ("mdr", table.reference)):
            if group is not None:
                statistic = index("mean_difference_from_reference", group, weighted)
                yield table.simulated(f"{name}{letter}", statistic, draws)
        yield table.simulated(f"idis{letter}", percent(from_mean), draws)
    yield table.propagated("ti", lambda y: 1000 * index("theil")(y))
    yield table.propagated("mld", lambda y: 1000 * index("mean_log_deviation")(y))


def _truncated_draws(table: Published) -> Floats:
    """Draw normal estimates that stay above 0, and below 100 if they are percentages."""
    bounds = np.array([[0], [100 if table.scale == 100 else np.inf]])
    low, high = special.ndtr((bounds - table.estimate) / np.maximum(table.se, 1e-100))
    return np.asarray(
        table.estimate + table.se * special.ndtri(low + table.uniforms * (high - low))
    )


def _impact(table: Published) -> Iterator[Row]:
    (best, _), mean = _best_and_worst(table), float(table.shares @ table.estimate)
    gain = (max if table.is_favourable else min)(float(table.estimate[best]) - mean, 0.0)
    # Walter (1978): cases and others, outside the best group (a, b) and inside it (c, d).
    cases = table.population * table.estimate / (table.scale or 1)
    others, total = table.population - cases, table.population.sum()
    (a, c), (b, d) = ((each.sum() - each[best], each[best]) for each in (cases, others))
    se = np.sqrt(c * total * (a * d * (total - c) + b * c**2) / ((a + c) * (c + d)) ** 3)
    yield table.normal("par", gain, mean * se, "population as a sample")
    yield table.normal("paf", 100 * gain / mean, 100 * se, "population as a sample")
