"""A survey's design, and the covariance that it gives to any linearised estimate.

Every estimate of a gradient is a function of the subgroups' weighted totals, so to first order it
is a sum of one *influence* for each sampled *unit*: a cluster, or a person if there are none. Units
are taken as drawn with replacement within strata (Binder 1983), as R's ``survey`` does by default.
Prepared cells carry them along the dims ``unit`` and ``part``, which no fit or result keeps.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from bayesmort.data.frames import as_labels, counted, list_some, sort_labels
from bayesmort.data.values import refuse_values
from bayesmort.errors import DataError
from bayesmort.families.gradient.cells import combined_codes, with_total
from bayesmort.families.gradient.regression import dense, membership
from bayesmort.types import Array, Floats, Integers

DESIGN_BASED = "design-based"
# The stratum of a unit whose influence is measured from zero, which is the mean of all units.
UNCENTRED = -1


@dataclass(frozen=True)
class Design:
    """Each unit's stratum, and how many identical people it stands for in the sample."""

    stratum: Integers
    copies: Floats

    def covariance(self, influence: Array) -> Floats:
        """Give the covariance of estimates, from each unit's total influence (unit, estimate)."""
        sizes = self._sizes
        factor = np.where(sizes > 1, sizes / np.maximum(sizes - 1, 1), 1.0)
        factor[0] = 1.0
        squares = influence.T @ (influence * (factor[self.stratum + 1] / self.copies)[:, None])
        sums = dense(membership(self.stratum + 1, len(sizes)).T @ influence)[sizes > 1]
        centring = np.append(0.0, factor[1:] / np.maximum(sizes[1:], 1))[sizes > 1]
        return dense(squares) - (sums.T * centring) @ sums

    @property
    def freedom(self) -> float:
        """The number of units less that of strata. The uncentred units count as one stratum."""
        sizes = self._sizes[1:]
        alone = self._sizes[0] + (sizes == 1).sum()
        return float((sizes[sizes > 1] - 1).sum() + max(alone - 1, 0))

    @cached_property
    def _sizes(self) -> Floats:
        return np.asarray(np.bincount(self.stratum + 1, self.copies), dtype=float)


class Survey(Design):
    """The design of prepared cells, with each unit's weighted totals by subgroup."""

    name = DESIGN_BASED

    def __init__(self, cells: xr.Dataset) -> None:
        super().__init__(cells["unit_stratum"].to_numpy(), cells["unit_copies"].to_numpy())
        self._cells = cells

    def residuals(self, outcome: int, rate: Floats) -> sparse.csr_array:
        """Give each unit's events less those expected at the subgroups' rates."""
        cells = self._cells
        expected = cells["part_exposure"].to_numpy() * rate[cells["part_subgroup"].to_numpy()]
        return self._spread(with_total(cells["part_deaths"].to_numpy())[outcome] - expected)

    def sizes(self) -> sparse.csr_array:
        """Give each unit's part in the population by which the groups are ranked."""
        return self._spread(self._cells["part_size"].to_numpy())

    def _spread(self, values: Floats) -> sparse.csr_array:
        cells = self._cells
        at = cells["part_unit"].to_numpy(), cells["part_subgroup"].to_numpy()
        return sparse.csr_array((values, at), (cells.sizes["unit"], cells.sizes["subgroup"]))


@dataclass(frozen=True)
class Parts:
    """Weighted totals, each of one unit in one subgroup. `deaths` is by cause and part."""

    unit: Integers
    subgroup: Integers
    deaths: Floats
    exposure: Floats
    size: Floats


def with_survey(cells: xr.Dataset, design: Design, parts: Parts, summary: str) -> xr.Dataset:
    """Add the units to a table, with a sentence that describes the sample."""
    if design.freedom < 2:
        raise DataError(
            "The sample has too few clusters to show its own sampling error: it needs at least "
            "two more than it has strata. Check the columns of clusters and strata."
        )
    variables = {
        "unit_stratum": ("unit", design.stratum),
        "unit_copies": ("unit", design.copies),
        "part_deaths": (("cause", "part"), parts.deaths),
    }
    for name in ("unit", "subgroup", "exposure", "size"):
        variables[f"part_{name}"] = ("part", getattr(parts, name))
    return cells.assign(variables).assign_attrs(survey=summary)


def design_codes(
    strata: pd.Series | None, clusters: pd.Series | None, rows: int
) -> tuple[Integers, Integers | None, list[str]]:
    """Number each row's stratum and any cluster, and word a notice of strata with one cluster.

    Clusters of different strata are different, whatever their labels.
    """
    for column in (strata, clusters):
        if column is not None:
            blank = (as_labels(column) == "").to_numpy()
            refuse_values(column, blank, "is empty. Fill it in, or remove the row")
    labels = np.zeros(rows) if strata is None else as_labels(strata).to_numpy()
    stratum = combined_codes([labels])
    if clusters is None:
        return stratum, None, []
    cluster = combined_codes([stratum, as_labels(clusters)])
    is_alone = pd.Series(cluster).groupby(stratum).transform("nunique").to_numpy() == 1
    if strata is None or not is_alone.any():
        return stratum, cluster, []
    alone = sort_labels(set(labels[is_alone]))
    notice = (
        f"There is only one cluster in {strata.name} {list_some(alone, 10)}. Such a cluster is "
        "compared with the mean of the whole sample, which tends to widen the intervals. To avoid "
        "that, merge each of these strata with a similar one."
    )
    return stratum, cluster, [notice]


def relative_weights(weight: Floats, period: Integers) -> Floats:
    """Give sampling weights a mean of 1 in each period, as each round may have its own scale."""
    return np.asarray(weight * np.bincount(period)[period] / np.bincount(period, weight)[period])


def of_units(unit: Integers, values: np.ndarray) -> np.ndarray:
    """Give each unit the value of its first row."""
    return values[np.unique(unit, return_index=True)[1]]


def described(weights: str | None, stratum: Integers, cluster: Integers | None) -> str:
    """Say what of a sample's design the intervals reflect."""
    features = [f"the sampling weights in {weights!r}"] * (weights is not None)
    features += [f"{stratum.max() + 1:,} strata"] * bool(stratum.max() > 0)
    features += [] if cluster is None else [counted(int(cluster.max()) + 1, "cluster")]
    return (
        f"The intervals reflect the sample's design: {', '.join(features) or 'independent people'}."
    )
