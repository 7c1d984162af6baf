"""The formulas of the indices of inequality. Each takes groups along the last axis.

They are those of Hannerz (2023), sections 3.1 and 3.2, and of the World Health Organization's
Health Equity Assessment Toolkit.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import xlogy

from bayesmort.data.frames import warn_of
from bayesmort.demography.lines import line_ends
from bayesmort.demography.ranks import midranks, pooled_by_rank
from bayesmort.errors import ReliabilityWarning


@dataclass
class Groups:
    """Rates and population shares, with the terms that several indices share.

    A group that holds nobody has a share of zero, and any finite rate.
    """

    rates: np.ndarray
    shares: np.ndarray
    ordered: bool
    reference: int | None
    ranks: np.ndarray | None = None
    line: str = "linear"
    scale: float | None = None
    weighted: bool = True

    def average(self, values: np.ndarray) -> np.ndarray:
        """Give the mean over the population."""
        return (self.shares * values).sum(axis=-1)

    def distance_from(self, rate: np.ndarray) -> np.ndarray:
        """Give the mean distance from a rate, over the population or over the groups."""
        distance = np.abs(self.rates - rate[..., None])
        if self.weighted:
            return self.average(distance)
        return (distance * (self.shares > 0)).sum(axis=-1) / (self.shares > 0).sum(axis=-1)

    @cached_property
    def mean(self) -> np.ndarray:
        return self.average(self.rates)

    @cached_property
    def relative(self) -> np.ndarray:
        return self.rates / self.mean[..., None]

    @cached_property
    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        """The line's rates at the most and the least advantaged end of the scale."""
        rank = midranks(self.shares, self.ranks)
        return line_ends(self.rates, self.shares, rank, self.line, self.scale)

    @property
    def slope(self) -> np.ndarray:
        return self.ends[1] - self.ends[0]

    @property
    def top(self) -> np.ndarray:
        """The rate that the simple indices compare with."""
        if self.reference is not None:
            return self._held[..., self.reference]
        return _first_known(self._by_rank) if self.ordered else self.lowest

    @property
    def bottom(self) -> np.ndarray:
        if self.ordered:
            return _first_known(self._by_rank[..., ::-1])
        return np.nanmax(self._held, axis=-1)

    @property
    def lowest(self) -> np.ndarray:
        return np.nanmin(self._held, axis=-1)

    @cached_property
    def _held(self) -> np.ndarray:
        return np.where(self.shares > 0, self.rates, np.nan)

    @cached_property
    def _by_rank(self) -> np.ndarray:
        """The rates from the most advantaged down, where groups that tie count as one."""
        if self.ranks is None:
            return self._held
        weighted = pooled_by_rank(self.shares * self.rates, self.ranks)
        return weighted / pooled_by_rank(self.shares, self.ranks)


def _first_known(values: np.ndarray) -> np.ndarray:
    return np.take_along_axis(values, np.isnan(values).argmin(axis=-1)[..., None], -1)[..., 0]


def warn_of_cases(problem: str, affected: np.ndarray, advice: str) -> None:
    """Warn of a problem, and say in how many of the draws it arises."""
    if affected.any():
        where = f" in {affected.sum():,} of {affected.size:,} cases" if affected.size > 1 else ""
        warn_of([f"{problem}{where}. {advice}"], ReliabilityWarning)


def _kunst_mackenbach(groups: Groups) -> np.ndarray:
    start, end = groups.ends
    warn_of_cases(
        "The straight line through the rates is negative at one end of the scale",
        (start < 0) | (end < 0),
        "The ratio of its ends has no meaning there, and is given as its limit (inf or 0). "
        "Use the log-linear RII of SocialGradient, or the index 'pamuk'.",
    )
    return np.maximum(end, 0) / np.maximum(start, 0)


def _regression_excess_fraction(groups: Groups) -> np.ndarray:
    fraction = 1 - groups.ends[0] / groups.mean
    warn_of_cases(
        "The straight line through the rates is negative at rank 0",
        fraction > 1,
        "The excess fraction then exceeds 1 and has no meaning. Use the index 'excess_fraction'.",
    )
    return fraction


def _absolute_concentration(groups: Groups) -> np.ndarray:
    return groups.average((2 * midranks(groups.shares, groups.ranks) - 1) * groups.rates)


def _gini(groups: Groups) -> np.ndarray:
    rates, shares = np.broadcast_arrays(groups.rates, groups.shares)
    rising = rates.argsort(axis=-1)
    by_rate = Groups(
        np.take_along_axis(rates, rising, -1), np.take_along_axis(shares, rising, -1), True, None
    )
    return _absolute_concentration(by_rate) / groups.mean


_Formula = Callable[[Groups], np.ndarray]

# These compare the ends of the order, or the lowest and highest rates where there is no order.
SIMPLE: dict[str, _Formula] = {
    "rate_ratio": lambda g: g.bottom / g.top,
    "rate_difference": lambda g: g.bottom - g.top,
    "relative_difference": lambda g: g.bottom / g.top - 1,
    "excess_fraction": lambda g: 1 - g.top / g.mean,
}
NEED_ORDER: dict[str, _Formula] = {
    "regression_excess_fraction": _regression_excess_fraction,
    "slope": lambda g: g.slope,
    "pamuk": lambda g: g.slope / g.mean,
    "kunst_mackenbach": _kunst_mackenbach,
    "concentration": lambda g: _absolute_concentration(g) / g.mean,
    "absolute_concentration": _absolute_concentration,
}
IGNORE_ORDER: dict[str, _Formula] = {
    "dissimilarity": lambda g: g.distance_from(g.mean) / g.mean / 2,
    "gini": _gini,
    "between_group_variance": lambda g: g.average((g.rates - g.mean[..., None]) ** 2),
    "theil": lambda g: g.average(xlogy(g.relative, g.relative)),
    "mean_log_deviation": lambda g: -g.average(np.log(g.relative)),
    "mean_difference_from_mean": lambda g: g.distance_from(g.mean),
    "mean_difference_from_best": lambda g: g.distance_from(g.lowest),
    "mean_difference_from_reference": lambda g: g.distance_from(g.top),
}
FORMULAS = SIMPLE | NEED_ORDER | IGNORE_ORDER

OF_A_LINE = ("regression_excess_fraction", "slope", "pamuk", "kunst_mackenbach")
MEAN_DIFFERENCES = tuple(name for name in FORMULAS if name.startswith("mean_difference"))
