"""The groups that an excess fraction compares, and their layout in a fit's data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr
from scipy import optimize

from bayesmort.core.likelihoods import ObservedCounts
from bayesmort.data.counts import read_cases
from bayesmort.data.frames import counted, held_warnings, list_some, warn_of
from bayesmort.data.table import CaseTable
from bayesmort.errors import DataError, SpecificationError
from bayesmort.families.excess.expected import standardised_cases
from bayesmort.types import Columns, TableLike


@dataclass(frozen=True, eq=False)
class Groups(CaseTable):
    """Cases by `group`, and perhaps the cases expected before some adjustment."""

    unadjusted: xr.DataArray | None = None

    @classmethod
    def of(cls, cells: xr.Dataset) -> Self:
        """Undo `cells`. Only these two methods know the names in a fit's data."""
        cases, notices = cells["deaths"], tuple(cells.attrs.get("notices", ()))
        upper, unadjusted = cells.get("deaths_upper", cases), cells.get("unadjusted")
        return cls(cases, upper, cells["exposure"], cells["observed"], notices, unadjusted)

    def cells(self) -> xr.Dataset:
        cells = super().cells()
        return cells if self.unadjusted is None else cells.assign(unadjusted=self.unadjusted)

    def only(self, kept: xr.DataArray) -> Self:
        """The groups under a mask."""
        return self.of(self.cells().isel(group=kept.to_numpy()))

    def before_adjustment(self) -> Self:
        """The same cases, against the unadjusted expectation."""
        assert self.unadjusted is not None
        return replace(self, expected=self.unadjusted, unadjusted=None)

    def best_log_likelihood(self, unequal: bool = True) -> float:
        """The highest log-likelihood of the counts, with gamma-distributed or with equal risks."""
        counts = ObservedCounts(self.cells(), "negative_binomial" if unequal else "poisson")
        sizes = self.expected.to_numpy()[counts.positions]
        sizes = sizes * (np.sum(counts.counts + counts.upper) / 2 + 0.5) / sizes.sum()

        def loss(values: np.ndarray) -> float:
            spread = np.asarray(values[1]) if unequal else None
            return -float(counts.log_likelihood(sizes * np.exp(values[0]), spread).sum())

        start = np.array([[0.0, 0.3], [0.1, 0.3], [0.0, 0.1]])
        options = {"initial_simplex": start, "fatol": 0.01}
        return -float(optimize.minimize(loss, start[0], method="Nelder-Mead", options=options).fun)

    @property
    def has_suppressed(self) -> bool:
        return bool((self.upper > self.cases).any())


def read_groups(data: TableLike, columns: Columns, group: str, strata: Sequence[str]) -> Groups:
    """Read observed and expected cases, or with `strata` deaths and exposure."""
    roles, keys = dict(columns or {}), {"group": group}
    column, unadjusted = roles.pop("unadjusted", None), None
    if strata and column is not None:
        raise SpecificationError(
            "With strata there is no 'unadjusted' column. Call bm.expected_counts with and "
            "without the further stratum, and fit a table that has both results."
        )
    if strata:
        table = standardised_cases(data, group, strata, roles)
    else:
        table = read_cases(data, roles, keys=keys)
    if column is not None:
        with held_warnings():
            unadjusted = read_cases(data, roles | {"expected": column}, keys=keys).expected
    notices = _notices(table)
    told = replace(table, notices=(*table.notices, *notices))
    groups = Groups(**vars(told), unadjusted=unadjusted).only(table.expected > 0)
    _refuse_unusable(groups, group)
    warn_of(notices)
    return groups


def _notices(table: CaseTable) -> list[str]:
    labels, sized, notices = table.cases["group"].to_numpy(), table.expected > 0, []
    if not sized.all():
        notices.append(f"Groups with no expected cases take no part: {list_some(labels[~sized])}.")
    if (uncounted := sized & ~table.observed).any():
        notices.append(
            "Groups without a count stay in the population, with a risk like the others': "
            f"{list_some(labels[uncounted])}."
        )
    cases, expected = table.cases.sum(), table.expected.where(table.observed).sum()
    if max(cases, expected) > 50 and not 0.1 < cases / expected < 10:
        notices.append(
            f"There are {float(cases):,.0f} cases where {float(expected):,.0f} are expected. "
            "If the expected column is a population, use strata= or bm.expected_counts; the "
            "default priors assume a ratio near 1."
        )
    return notices


def _refuse_unusable(groups: Groups, column: str) -> None:
    if (with_counts := int(groups.observed.sum())) < 2:
        raise DataError(
            f"An excess fraction compares groups, but {column!r} has "
            f"{counted(with_counts, 'group')} with a count. Check the column and any filter."
        )
    if groups.unadjusted is not None and (lacking := groups.unadjusted == 0).any():
        raise DataError(
            f"The unadjusted expected cases are missing or 0 for "
            f"{list_some(lacking['group'][lacking].to_numpy())}. Fill them in."
        )
