"""Standard errors that let a group's departures from the line go together.

These complete Appendix A of Moreno-Betancur et al. (2015). A group that lies above the line at one
age, or in one period, tends to do so at the next, so the slopes of different ages and periods are
correlated. And where the gradient bends, so are the departures of groups that are next in rank.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import sparse

from bayesmort.families.gradient.cells import totals, with_total
from bayesmort.families.gradient.regression import dense, membership
from bayesmort.types import Array, Floats, Integers

# The departures of fewer groups say too little of their own spread.
FEWEST_GROUPS = 10


@dataclass(frozen=True)
class GroupErrors:
    """The sandwich with each group as one observation, for a table of counts.

    With `lags`, groups up to that many ranks apart may be correlated too (Newey and West 1987).
    Residuals are enlarged by the leverage of their rank (HC2), and limits use Student's t.
    """

    name: str
    cells: xr.Dataset
    level: Integers
    leverage: Floats
    freedom: float
    lags: int = 0

    def residuals(self, outcome: int, rate: Floats) -> sparse.csr_array:
        """Give each group's events less those expected at the subgroups' rates."""
        cells = self.cells
        surplus = with_total(cells["deaths"].to_numpy())[outcome] - cells["exposure"].values * rate
        return sparse.csr_array(membership(cells["group_index"].to_numpy()).T * surplus)

    def covariance(self, influence: Array) -> Floats:
        """Give the covariance of estimates, from each group's influence on them."""
        enlarged = dense(influence) / np.sqrt(1 - self.leverage)[:, None]
        if not self.lags:
            return np.asarray(enlarged.T @ enlarged)
        # Groups that tie have no order, so they count as one.
        by_rank = membership(self.level).T @ enlarged
        covariance = by_rank.T @ by_rank
        for lag in range(1, self.lags + 1):
            shared = by_rank[lag:].T @ by_rank[:-lag]
            covariance += (1 - lag / (self.lags + 1)) * (shared + shared.T)
        return np.asarray(covariance)


def group_errors(cells: xr.Dataset) -> list[GroupErrors]:
    """Give the kinds of error for which a table has enough groups."""
    size = totals(cells, cells["exposure"], "group").to_numpy()
    rank = totals(cells, cells["exposure"] * cells["rank"], "group").to_numpy() / size
    levels, level = np.unique(rank.round(12), return_inverse=True)
    if len(size) < FEWEST_GROUPS or len(levels) < 3:
        return []
    share = size / size.sum()
    spread = share * (rank - share @ rank) ** 2
    leverage = np.minimum(share + spread / spread.sum(), 0.9)
    # A few groups at the ends carry the slope, so there are fewer in effect (Satterthwaite).
    freedom = min(len(size) - 2, spread.sum() ** 2 / (spread @ spread))
    errors = [GroupErrors("clustered by group", cells, level, leverage, freedom)]
    if len(levels) >= FEWEST_GROUPS:
        lags = int(4 * (len(levels) / 100) ** (2 / 9))
        # Bartlett's window averages this many neighbours, which are then one observation.
        averaged = (2 * (lags + 1) ** 2 + 1) / (3 * (lags + 1))
        freedom = max(freedom / averaged, 1)
        errors.append(GroupErrors("autocorrelated in rank", cells, level, leverage, freedom, lags))
    return errors
