"""Expected cases by indirect standardisation, and standardised ratios with exact limits."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from bayesmort.data.counts import count_table, has_rates_alone
from bayesmort.data.frames import as_frame, list_some
from bayesmort.errors import DataError, SpecificationError


def smr(observed: ArrayLike, expected: ArrayLike, ci_prob: float = 0.95) -> pd.DataFrame:
    """Standardised mortality (or morbidity) ratios with exact Poisson limits.

    Returns
    -------
    A frame with `observed`, `expected`, `smr`, `lower` and `upper`, which keeps the index of a
    Series. The ratio is missing where a count is missing or no case is expected.

    Examples
    --------
    >>> smr(10, 5).round(2)
       observed  expected  smr  lower  upper
    0      10.0       5.0  2.0   0.96   3.68
    """
    if not 0 < ci_prob < 1:
        raise SpecificationError(f"ci_prob must lie between 0 and 1, such as 0.95, not {ci_prob}.")
    given: dict[str, Any] = {"observed": observed, "expected": expected}
    try:
        single = np.ndim(observed) == np.ndim(expected) == 0
        table = pd.DataFrame(given, index=[0] if single else None).astype(float)
    except (TypeError, ValueError) as error:
        raise DataError(f"Give one observed and one expected number a group: {error}.") from None
    cases, size = table["observed"], table["expected"]
    bad = (table < 0).any(axis=1) | np.isinf(table).any(axis=1) | ((size == 0) & (cases > 0))
    if bad.any():
        raise DataError(
            f"Row {bad.idxmax()} has {cases[bad].iloc[0]:g} observed and {size[bad].iloc[0]:g} "
            "expected cases. Both must be finite and not negative, and cases need an expectation "
            "above 0."
        )
    tail, size = (1 - ci_prob) / 2, size.where(size > 0)
    return table.assign(
        smr=cases / size,
        lower=np.where(cases == 0, 0.0, special.gammaincinv(cases, tail)) / size,
        upper=special.gammaincinv(cases + 1, 1 - tail) / size,
    )


def expected_counts(
    data: Any,
    group: str,
    strata: str | Sequence[str],
    *,
    columns: Mapping[str, str] | None = None,
    standard: Any = None,
    ci_prob: float = 0.95,
) -> pd.DataFrame:
    """The cases that each group would have at standard rates, and its SMR.

    Parameters
    ----------
    data
        A long table with `deaths` and `exposure` for each group and stratum.
    group, strata
        The column of groups, and the columns to adjust for, such as ``["age", "sex"]``.
    columns
        The column that plays each role, where its name does not say.
    standard
        A table of the strata with `rate`, or with `deaths` and `exposure`. By default the
        standard is all the groups together.
    ci_prob
        The confidence level of the exact limits, which treat the standard as known.

    Returns
    -------
    A frame with the column `group` names, then `observed`, `expected`, `smr`, `lower`, `upper`.
    `ExcessFraction` fits it as it is.
    """
    cells = standardised_cells(data, group, strata, columns, standard)
    table = smr(cells["deaths"].where(cells["observed"]).values, cells["exposure"].values, ci_prob)
    if group in table:
        raise SpecificationError(f"The result has a column {group!r}; rename the group column.")
    table.insert(0, group, cells["group"].to_numpy())
    table.attrs["notices"] = cells.attrs["notices"]
    return table


def standardised_cells(
    data: Any,
    group: str,
    strata: str | Sequence[str],
    columns: Mapping[str, str] | None,
    standard: Any = None,
) -> xr.Dataset:
    """Cells by group, whose `exposure` is the expected number of cases."""
    names = [strata] if isinstance(strata, str) else list(strata)
    keys = {f"{name} stratum": name for name in names}
    cells = count_table(data, columns, keys={"group": group, **keys}, by_age=False)
    if "deaths_upper" in cells:
        raise DataError(
            "Expected cases cannot be computed from suppressed counts. Merge strata until none is "
            "suppressed, or give each group's total with an 'expected' column."
        )
    exposure = cells["exposure"].where(cells["observed"], 0.0)
    if standard is None:
        rates = cells["deaths"].sum("group") / exposure.sum("group").where(lambda each: each > 0)
    else:
        rates = _standard_rates(standard, keys, columns).reindex_like(exposure)
    unrated = (exposure.sum("group") > 0) & rates.isnull()
    if unrated.any():
        missing = unrated.to_series().loc[lambda each: each].index
        raise DataError(
            f"The standard has no rate for {', '.join(names)} = {list_some(list(missing))}. "
            "Give it the same strata as the data, with the same labels."
        )
    observed, expected = cells["deaths"].sum(list(keys)), (exposure * rates).sum(list(keys))
    return xr.Dataset(
        {"deaths": observed, "exposure": expected, "observed": cells["observed"].any(list(keys))},
        attrs=cells.attrs,
    )


def _standard_rates(
    standard: Any, keys: Mapping[str, str], columns: Mapping[str, str] | None
) -> xr.DataArray:
    frame = as_frame(standard)
    roles = {role: name for role, name in (columns or {}).items() if name in frame}
    count, size = "deaths", "exposure"
    if has_rates_alone(frame, roles):
        # A rate is the count for one person-year.
        count, size, frame = "rate", "expected", frame.assign(expected=1.0)
    cells = count_table(frame, roles, keys=keys, by_age=False, count=count, size=size)
    return (cells["deaths"] / cells["exposure"]).where(cells["observed"])
