"""The Poisson likelihood of the areas' counts, averaged over normal log rates."""

import numpy as np
import xarray as xr
from scipy import special

from bayesmort.families.areas.design import by_column
from bayesmort.types import Floats

# Past this variance of a log rate, the mean rate would run away from one round to the next.
_MOST_VARIANCE = 2.0


class ExpectedPoisson:
    """A `Likelihood` of the engine. A predictor is the log rate less `offset`.

    For an exact count the average is exact. For a suppressed one it is right to second order.
    """

    def __init__(self, cells: xr.Dataset, offset: Floats) -> None:
        self._expected = by_column(cells["exposure"] * cells["observed"]) * np.exp(offset)
        lower, upper = (
            by_column(cells["deaths"]),
            by_column(cells.get("deaths_upper", cells["deaths"])),
        )
        self._hidden = upper > lower
        self._counts = np.where(self._hidden, 0.0, lower)
        lower, upper = lower[self._hidden], upper[self._hidden]
        self._possible = lower + np.arange((upper - lower).max(initial=0) + 1)[:, None]
        terms = self._possible * np.log(self._expected[self._hidden])
        terms -= special.gammaln(self._possible + 1)
        self._log_terms = np.where(self._possible <= upper, terms, -np.inf)

    def __call__(self, mean: Floats, variance: Floats | float) -> tuple[float, Floats, Floats]:
        variance = np.minimum(variance, _MOST_VARIANCE)
        weight = self._expected * np.exp(mean + variance / 2)
        value, slope = np.vdot(self._counts, mean) - weight.sum(), self._counts - weight
        if self._possible.size:
            logs = self._log_terms + self._possible * mean[self._hidden]
            top = logs.max(axis=0)
            chances = np.exp(logs - top)
            total = chances.sum(axis=0)
            count = (chances * self._possible).sum(axis=0) / total
            gaps = self._possible - count
            squares = chances * gaps * gaps / total
            second, third = squares.sum(axis=0), (squares * gaps).sum(axis=0)
            half = np.broadcast_to(variance, mean.shape)[self._hidden] / 2
            value += (top + np.log(total) + half * second).sum()
            slope[self._hidden] += count + half * third
            weight[self._hidden] = np.maximum(weight[self._hidden] - second, 0.0)
        return float(value), slope, weight
