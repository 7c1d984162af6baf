"""Integrate a survival curve over age bands, in NumPy and PyTensor alike.

A band's central rate is its deaths over its person-years, (l(a) - l(b)) / integral of l. The
integral takes the hazard as constant between nodes, which stays positive and finite for any rate,
and Richardson's extrapolation from one piece to two halves makes its error of fourth order.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from bayesmort.engine import ops
from bayesmort.types import Array, Floats, Integers

Curve = Callable[[Floats], Array]
"""Gives log survival, up to a constant, at a vector of ages, on the last axis."""

# Infant deaths crowd into the first weeks.
_INFANT_CUTS = (0.02, 0.2)
_FINE_CUTS = (0.001, *_INFANT_CUTS, 0.5, *range(1, 121), *range(122, 160, 2), *range(160, 251, 10))
_COARSE_CUTS = (*_INFANT_CUTS, 1, *range(5, 100, 5), 100, 103, 106, 110, 115, 125, 160)
# Below this age, a year's mean hazard is its central rate to about 0.03%.
_LOW_MORTALITY_ENDS = 70
_TINY = 1e-30


class Bands:
    """The ages at which to evaluate log survival, and the sums that turn it into rates.

    Every method takes ``log_survival``, the curve at `nodes` on the last axis. A constant added to
    it changes nothing, so it may be counted from any age.

    Parameters
    ----------
    age, width
        Each band's lower bound and width, which is infinite for an open band. Bands may overlap
        or leave gaps.
    fine
        Use a node every half year, for reported quantities. The default is a few nodes a band,
        for a likelihood, whose cost is proportional to their number.
    other_causes
        Log survival from the causes that the curve leaves out. They too thin out the people at the
        older end of a band, which changes its `rates`.
    """

    def __init__(
        self,
        age: ArrayLike,
        width: ArrayLike,
        *,
        fine: bool = False,
        other_causes: Curve | None = None,
    ) -> None:
        self.age, self.width = np.broadcast_arrays(*np.atleast_1d(age, width))
        self.age, self.width = self.age.astype(float), self.width.astype(float)
        self.other_causes, self._is_open = other_causes, np.isinf(self.width)
        edges = [_edges(a, w, fine) for a, w in zip(self.age, self.width, strict=True)]
        # A single year of low mortality needs no nodes inside it.
        plain = (self.width <= 1) & (self.age >= 1) & (self.age < _LOW_MORTALITY_ENDS) & (not fine)
        self._plain, self._curved = np.flatnonzero(plain), np.flatnonzero(~plain)
        pieces = [_pieces(edges[band], self._is_open[band]) for band in self._curved]
        counts = [len(each) for each in pieces]
        left, right, self._weight, self._is_bounded = np.vstack([np.empty((0, 4)), *pieces]).T
        ends = np.array([each[-1] for each in edges])

        self.nodes = np.unique(np.concatenate([self.age, ends, left, right]))
        self._start, self._end, self._left, self._right = (
            np.searchsorted(self.nodes, ages) for ages in (self.age, ends, left, right)
        )
        self._origin = np.repeat(self._start[self._curved], counts)
        self._last_piece = np.cumsum(counts, dtype=int) - 1
        self._order = np.argsort(np.concatenate([self._plain, self._curved]))
        self._length, self._spared = right - left, None
        if other_causes is not None and len(left):
            starts = other_causes(self.nodes[self._origin])
            self._spared = np.exp(np.maximum(other_causes((left + right) / 2) - starts, -100))

    def death_probabilities(self, log_survival: Array) -> Array:
        """The probability that someone alive at the start of each band dies in it."""
        return self._dying(log_survival, np.arange(len(self.age)))

    def rates(self, log_survival: Array) -> Array:
        """Each band's central death rate."""
        parts = []
        if len(self._plain):
            parts.append(self._hazard_sum(log_survival, self._plain) / self.width[self._plain])
        if len(self._curved):
            parts.append(self._curved_rates(log_survival))
        rates = parts[0] if len(parts) == 1 else ops.concatenate(parts, axis=-1)[..., self._order]
        # A curve that is flat to rounding error must still have a finite log rate.
        return ops.maximum(rates, _TINY)

    def yearly_probabilities(self, log_survival: Array) -> Array:
        """The binomial probability of death for exposure + deaths / 2 people at risk.

        In a single year of age it is that year's q. In any other band it is m / (1 + m / 2),
        which keeps deaths over exposure at the central rate m.
        """
        single = self.width == 1
        dying = self.death_probabilities(log_survival)
        if not single.all():
            rates = self.rates(log_survival)
            dying = ops.where(single, dying, rates / (1 + rates / 2))
        return ops.minimum(ops.maximum(dying, _TINY), 1 - 1e-9)

    def person_years(self, log_survival: Array) -> Array:
        """The years lived in each band by someone alive at its start."""
        if len(self._plain):
            return self.death_probabilities(log_survival) / self.rates(log_survival)
        return self._lived(log_survival)

    def _hazard_sum(self, log_survival: Array, bands: Integers) -> Array:
        return log_survival[..., self._start[bands]] - log_survival[..., self._end[bands]]

    def _dying(self, log_survival: Array, bands: Integers) -> Array:
        dying = -ops.expm1(-self._hazard_sum(log_survival, bands))
        is_open = self._is_open[bands]
        return ops.where(is_open, 1.0, dying) if is_open.any() else dying

    def _curved_rates(self, log_survival: Array) -> Array:
        if self._spared is None:
            return self._dying(log_survival, self._curved) / self._lived(log_survival)
        years, fall = self._in_pieces(log_survival)
        years = years * self._spared
        return self._by_band(years * fall / self._length) / self._by_band(years)

    def _lived(self, log_survival: Array) -> Array:
        return self._by_band(self._in_pieces(log_survival)[0])

    def _in_pieces(self, log_survival: Array) -> tuple[Array, Array]:
        """What each piece adds to its band's person-years, and the hazard summed over it."""
        at_left = log_survival[..., self._left]
        fall = ops.maximum(at_left - log_survival[..., self._right], _TINY)
        alive = ops.exp(at_left - log_survival[..., self._origin])
        dying = -ops.expm1(-fall)
        if self._is_open.any():
            dying = ops.where(self._is_bounded > 0, dying, 1.0)
        return self._weight * alive * dying / fall, fall

    def _by_band(self, pieces: Array) -> Array:
        totals = ops.cumsum(pieces, axis=-1)[..., self._last_piece]
        if len(self._curved) == 1:
            return totals
        return ops.concatenate([totals[..., :1], totals[..., 1:] - totals[..., :-1]], axis=-1)


def _edges(age: float, width: float, fine: bool) -> Floats:
    """Cut a band into steps. An open band is followed to an age that hardly anyone reaches."""
    cuts = np.array(_FINE_CUTS if fine else _COARSE_CUTS, dtype=float)
    end = age + width if np.isfinite(width) else max(cuts[-1], age + 10)
    inside = cuts[(cuts > age + 1e-9) & (cuts < end - 1e-9)]
    if not fine and age >= 1 and width <= 5:
        inside = inside[:0]
    return np.array([age, *inside, end])


def _pieces(edges: Floats, is_open: bool) -> Floats:
    """Rows of (left, right, weight, bounded) for the stretches of constant hazard in a band."""
    rows = []
    for left, right in pairwise(edges[:-1] if is_open else edges):
        middle, step = (left + right) / 2, right - left
        rows += [
            (left, middle, 2 * step / 3, 1),
            (middle, right, 2 * step / 3, 1),
            (left, right, -step / 3, 1),
        ]
    if is_open:
        # The last step's hazard goes on for ever.
        rows.append((edges[-2], edges[-1], edges[-1] - edges[-2], 0))
    return np.array(rows, dtype=float)
