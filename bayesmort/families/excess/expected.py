"""Expected cases by indirect standardisation, and standardised ratios with exact limits."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from bayesmort.data.ages import parse_ages, read_age_label
from bayesmort.data.columns import candidates, find_column
from bayesmort.data.counts import read_counts
from bayesmort.data.frames import as_frame, as_labels, list_some, warn_of
from bayesmort.data.labels import unusable_rows
from bayesmort.data.table import CaseTable, CountTable
from bayesmort.errors import DataError, SpecificationError
from bayesmort.families.excess.standard import standard_rates
from bayesmort.types import Columns, TableLike

ROLES_OF_A_STANDARD = ("rate", "qx", "lx")
_NOTABLE_SHIFT = 0.05


def smr(observed: ArrayLike, expected: ArrayLike, ci_prob: float = 0.95) -> pd.DataFrame:
    """Standardised mortality (or morbidity) ratios with exact Poisson limits.

    Parameters
    ----------
    observed, expected
        The cases, as two numbers or as two lists with one entry a group.
    ci_prob
        The confidence level of the limits.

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
    given = {"observed": observed, "expected": expected}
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
    data: TableLike,
    group: str,
    strata: str | Sequence[str],
    *,
    columns: Columns = None,
    standard: TableLike = None,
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
        A table of the strata with `rate`, with `deaths` and `exposure`, or with a life table's
        `qx` or `lx`. Its age bands may be narrower than the data's. By default the standard is
        all the groups together.
    ci_prob
        The confidence level of the exact limits, which treat the standard as known.

    Returns
    -------
    A frame with the column `group` names, then `observed`, `expected`, `smr`, `lower`, `upper`.
    `ExcessFraction` fits it as it is.
    """
    cases = standardised_cases(data, group, strata, columns, standard)
    table = smr(cases.cases.where(cases.observed).values, cases.expected.values, ci_prob)
    if group in table:
        raise SpecificationError(f"The result has a column {group!r}; rename the group column.")
    table.insert(0, group, cases.cases["group"].to_numpy())
    table.attrs["notices"] = list(cases.notices)
    return table


def standardised_cases(
    data: TableLike,
    group: str,
    strata: str | Sequence[str],
    columns: Columns,
    standard: TableLike = None,
) -> CaseTable:
    """Each group's deaths, and those that it would have at the standard's rates."""
    frame, columns = as_frame(data), dict(columns or {})
    names = [find_column(frame, name) for name in ([strata] if isinstance(strata, str) else strata)]
    ages, notices = _age_stratum(frame, names, columns)
    columns |= {"age": ages} if ages else {}
    keys = {f"{name} stratum": name for name in names if name != ages}
    roles = {role: name for role, name in columns.items() if role not in ROLES_OF_A_STANDARD}
    table = read_counts(frame, roles, keys={"group": group, **keys}, by_age=bool(ages))
    if table.has_suppressed:
        raise DataError(
            "Expected cases cannot be computed from suppressed counts. Merge strata until none is "
            "suppressed, or give each group's total with an 'expected' column."
        )
    dims = table.deaths.dims[1:]
    counted, seen = table.observed.any(dims), table.exposure.where(table.observed, 0.0)
    if standard is None:
        rates = table.deaths.sum("group") / seen.sum("group").where(lambda each: each > 0)
        notices += _confounded(table, seen)
    else:
        rates, told = standard_rates(standard, columns, keys, seen)
        refuse_unrated((seen.sum("group") > 0) & rates.isnull(), keys)
        notices += told
    notices += _rows_without_deaths_dropped(table)
    warn_of(notices)
    # A group without any count is still part of the population.
    cases, expected = (
        table.deaths.sum(dims),
        (seen.where(counted, table.exposure) * rates).sum(dims),
    )
    return CaseTable(cases, cases, expected, counted, (*table.notices, *map(str, notices)))


def _age_stratum(
    frame: pd.DataFrame, names: list[str], columns: Mapping[str, str]
) -> tuple[str | None, list[str]]:
    """The stratum that holds ages, if any does. Labels such as "young" and "old" stay labels."""
    found = [find_column(frame, columns["age"])] if "age" in columns else candidates(names, "age")
    if len(found) != 1 or found[0] not in names:
        return None, []
    ages = frame[found[0]]
    for rows in unusable_rows(ages, "age").values():
        ages = ages.mask(rows)
    if not all(map(read_age_label, as_labels(ages.dropna()).unique())):
        return None, []
    try:
        parse_ages(ages.dropna())
    except DataError as error:
        return None, [f"{error} Until then each label is a stratum of its own."]
    return found[0], []


def refuse_unrated(unrated: xr.DataArray, keys: Mapping[str, str]) -> None:
    """Name the cells for which a standard has no rate, if there are any."""
    if not unrated.any():
        return
    names = ", ".join(keys.get(str(dim), str(dim)) for dim in unrated.dims)
    if "age" in unrated.dims:
        unrated = unrated.swap_dims(age="age_label")
    missing = unrated.to_series().loc[lambda each: each].index
    raise DataError(
        f"The standard has no rate for {names} = {list_some(list(missing))}. Give it all the "
        "strata and ages of the data, with the same labels."
    )


def _rows_without_deaths_dropped(table: CountTable) -> list[str]:
    """Counting deaths by stratum leaves no row where nobody died, and loses those people."""
    lacking = (table.exposure == 0) & table.observed.any("group")
    counts = table.deaths.where(table.observed)
    if not lacking.any() or counts.min() != 1:
        return []
    groups = lacking["group"].to_numpy()[lacking.any(table.deaths.dims[1:])]
    return [
        f"No row has 0 deaths, and strata are missing for {list_some(groups)}. If the rows without "
        "deaths were dropped, these groups get too few expected cases, and seem to have a higher "
        "risk than they do. Add those rows, with their population."
    ]


def _confounded(table: CountTable, exposure: xr.DataArray) -> list[str]:
    """A group that fills a stratum sets its rate, and is then compared with itself.

    The ratios are set beside those of a Poisson model with a term for each group and stratum.
    """
    deaths, size = (each.values.reshape(len(each), -1) for each in (table.deaths, exposure))
    cases, ratios, steps = deaths.sum(axis=1), np.ones(len(size)), []
    for _ in range(100):
        rates = deaths.sum(axis=0) / np.maximum(ratios @ size, 1e-300)
        ratios = cases / np.maximum(size @ rates, 1e-300)
        steps.append(ratios * (size @ rates).sum() / max(cases.sum(), 1e-300))
    shift = np.abs(np.log((steps[-1] + 1e-9) / (steps[0] + 1e-9)))
    moved = (shift > _NOTABLE_SHIFT) & (shift * np.sqrt(cases) > 2)
    if not moved.any():
        return []
    worst = int(np.argmax(shift * moved))
    return [
        "The groups differ so much in their strata that each is partly compared with itself, which "
        f"hides inequality: {exposure['group'].values[worst]} has a ratio of "
        f"{steps[0][worst]:.2f}, but {steps[-1][worst]:.2f} when the rates of groups and strata "
        "are fitted together. Give bm.expected_counts an outside standard, or the rates of one "
        "large group."
    ]
