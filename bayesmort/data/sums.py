"""Counts added up over a column, such as the sexes, the causes or a few years."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesmort.data.columns import candidates, find_column, names_amount, role_of
from bayesmort.data.count_rows import count_bounds
from bayesmort.data.frames import Remark, as_labels, name_rows, notices_of, warn_of
from bayesmort.data.labels import left_out_notice, unusable_rows
from bayesmort.data.nested_labels import nested_rows
from bayesmort.data.periods import period_column, read_periods
from bayesmort.data.person_years import header_of, names_person_years, years_at_risk
from bayesmort.data.plausibility import hidden_total
from bayesmort.data.sharing import (
    PARTS_A_YEAR,
    Division,
    disagreement,
    division_named,
    hides_rows,
    is_shared,
    part_of_year,
    shared_size,
)
from bayesmort.data.values import read_amounts
from bayesmort.data.weights import looks_like_weights
from bayesmort.errors import DataError

_COUNTS = ("deaths", "observed", "expected")
# Populations that agree this well may be one population, counted again.
_SUSPICIOUSLY_ALIKE = {"people": 0.0, "unknown": 0.02}


def sum_over(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """Add up the counts of rows that differ only in one column, and drop that column.

    A sum with a missing part is missing, and one with a suppressed part has bounds. A population
    that the rows share, as causes of death and months do, is counted once. A cause whose codes lie
    within another's is not added again.

    Parameters
    ----------
    frame
        A table of counts.
    name
        The column to add up over.

    Returns
    -------
    pandas.DataFrame
        A row for each combination of the other labels.
    """
    name = find_column(frame, name)
    role = role_of(name)
    if role in (*_COUNTS, "exposure") or candidates(frame.columns, "entry"):
        raise DataError(f"Only counts can be added up, and only over labels. Do not sum {name!r}.")
    notices = []
    for reason, rows in unusable_rows(frame[name], role or name, unknown=False).items():
        notices.append(left_out_notice(frame.index, rows, reason))
        frame = frame[~rows]
    amounts = _amounts(frame)
    counts, sizes = (candidates(amounts.columns, each) for each in ("deaths", "exposure"))
    if counts and sizes:
        notices += hidden_total(frame[name], amounts[counts[0]].array, amounts[sizes[0]].array)
    copies = [key for key in frame if any(frame[key].equals(frame.get(x)) for x in amounts)]
    keys = [key for key in frame if key not in (*amounts, *copies) and _is_key(frame, key, name)]
    cell = _cells(frame, keys, name)
    if counts and role not in ("age", "year", "sex") and not part_of_year(name):
        is_inner, said = nested_rows(frame, name, amounts[counts[0]].to_numpy(), cell)
        frame, amounts, cell = frame[~is_inner], amounts[~is_inner], cell[~is_inner]
        notices += said
    sums = _sums(amounts, cell)
    is_one_population = False
    for size in (column for column in amounts if role_of(column) == "exposure"):
        deaths = amounts[counts[0]].to_numpy() if counts else np.zeros(len(frame))
        total, is_one_population, said = _exposure(frame, name, size, deaths, cell)
        sums[size], notices = total, notices + said
    notices += _short_sums(frame, name, keys, cell, is_one_population)
    # A number that describes the whole of each sum, as a deprivation score does, still holds.
    numbers = [k for k in frame.select_dtypes(float) if k not in amounts and not names_amount(k)]
    facts = [k for k in numbers if k != name and frame[k].groupby(cell).nunique().max() == 1]
    table = frame.iloc[np.unique(cell, return_index=True)[1]][list(dict.fromkeys(keys + facts))]
    table = table.assign(**{column: sums[column].to_numpy() for column in sums})
    summed = f"Added up the rows over the {as_labels(frame[name]).nunique():,} values of {name!r}."
    if dropped := [repr(column) for column in frame if column not in (*table, name)]:
        summed += f" That leaves no {', '.join(dropped)}."
    table.attrs["notices"] = [*notices_of(frame), summed, *map(str, notices)]
    warn_of(notices)
    return table


def add_rows(
    frame: pd.DataFrame,
    keys: list[str],
    *,
    keep: Sequence[str] = (),
    shares_population: bool = False,
) -> pd.DataFrame:
    """Add up the counts of rows that have the same labels.

    Parameters
    ----------
    frame
        A table whose counts are numbers.
    keys
        The columns of labels.
    keep
        Further columns, which take the value of each sum's first row. Other columns stay only if
        they are the same throughout each sum, and are no rates.
    shares_population
        Whether the rows of a sum repeat one population.

    Returns
    -------
    pandas.DataFrame
        A row for each combination of labels, with the index of its first row.
    """
    cell = frame.groupby(keys, sort=False, dropna=False, observed=True).ngroup().to_numpy()
    counts = [name for name in frame if role_of(name) in (*_COUNTS, "exposure") or name == "value"]
    amounts = _bounded(frame, counts)
    sums = _sums(amounts, cell)
    if shares_population and "exposure" in sums:
        sums["exposure"] = shared_size(amounts["exposure"].to_numpy(), cell)
    others = [name for name in frame if name not in (*keys, *keep, *sums)]
    varying = frame[others].groupby(cell).nunique().max() > 1
    unused = [name for name in others if varying[name] or names_amount(name)]
    table = frame.drop(columns=unused).iloc[np.unique(cell, return_index=True)[1]]
    is_whole = {name: pd.api.types.is_integer_dtype(frame.get(name)) for name in sums}
    return table.assign(
        **{name: sums[name].to_numpy(np.int64 if is_whole[name] else float) for name in sums}
    )


def _cells(frame: pd.DataFrame, keys: list[str], name: str) -> np.ndarray:
    """Number the sums, and give each row the one that it is part of."""
    cell = np.zeros(len(frame), dtype=int)
    if keys:
        cell = frame.groupby(keys, sort=False, dropna=False, observed=True).ngroup().to_numpy()
    again = pd.MultiIndex.from_arrays([cell, as_labels(frame[name])]).duplicated(keep=False)
    if again.any():
        raise DataError(
            f"The same {', '.join([*keys, name])} is on {name_rows(frame.index, again)}. "
            "Remove the repeats."
        )
    return cell


def _exposure(
    frame: pd.DataFrame, name: str, size: str, deaths: np.ndarray, cell: np.ndarray
) -> tuple[pd.Series, bool, list[str]]:
    """Each sum's person-years, whether its rows share one population, and notices."""
    values, division = read_amounts(frame[size]), division_named(name)
    notices: list[str] = []
    if name == period_column(frame):
        division = "people"
        years, notices = years_at_risk(frame[name], size, deaths, values)
        values, notices = values * years, notices + _period_notices(frame[name])
    header = header_of(frame, size)
    is_time_at_risk = division == "seasons" and _is_time_at_risk(header, frame[name], values)
    if is_time_at_risk or not is_shared(division, values, cell):
        notices += [] if is_time_at_risk else _doubt_of_adding(division, name, size, values, cell)
        return _sums(pd.Series(values), cell), False, notices
    notice = f"{size!r} is the same, or nearly so, for every {name}, so it was counted once."
    if division == "seasons":
        years, said = _years_covered(frame, name, cell)
        return pd.Series(values).groupby(cell).mean() * years, True, [Remark(notice), *said]
    if division == "unknown":
        advice = f" If each {name} has people of its own, rename the column 'area' or 'region'."
        return shared_size(values, cell), True, [notice + advice]
    return shared_size(values, cell), True, [Remark(notice)]


def _period_notices(column: pd.Series) -> list[str]:
    try:
        return [each for each in read_periods(column).notices if not isinstance(each, Remark)]
    except DataError:
        return []  # Periods such as "before" and "after" add up all the same.


def _is_time_at_risk(header: str, labels: pd.Series, values: np.ndarray) -> bool:
    """Whether each month has its own person-years, which February's few days would betray."""
    if header != "exposure":
        return names_person_years(header)
    sizes = np.sort(pd.Series(values).groupby(as_labels(labels).to_numpy()).mean().to_numpy())
    return part_of_year(labels.name) == "month" and len(sizes) > 2 and sizes[0] < 0.96 * sizes[1]


def _doubt_of_adding(
    division: Division, name: str, size: str, values: np.ndarray, cell: np.ndarray
) -> list[str]:
    apart = disagreement(values, cell)
    if division in _SUSPICIOUSLY_ALIKE:
        is_doubtful = apart <= _SUSPICIOUSLY_ALIKE[division] and role_of(name) is None
    else:
        is_doubtful = apart > 0
    return is_doubtful * [
        f"{size!r} was added up over {name!r}, as if each had people of its own. If they all share "
        "one population, rates are far too low: give every row its cell's whole population, and "
        "name the column 'cause'."
    ]


def _years_covered(frame: pd.DataFrame, name: str, cell: np.ndarray) -> tuple[pd.Series, list[str]]:
    """The part of a year, or the years, that the months or weeks of each sum cover."""
    part = part_of_year(name) or "month"
    year = [as_labels(frame[each]).to_numpy() for each in candidates(frame.columns, "year")]
    labels = as_labels(frame[name]).reset_index(drop=True)
    present = labels.groupby(year or np.zeros(len(frame))).transform("nunique")
    whole = PARTS_A_YEAR[part]
    # A year has 52 or 53 weeks, and may have a label for deaths of unknown month.
    years = (present / whole).mask(present == whole + 1, 1.0)
    if (years % 1 == 0).all():
        return years.groupby(cell).first(), []
    count = int(present[years % 1 > 0].iloc[0])
    return years.groupby(cell).first(), [
        f"Some sums cover {count} {part}s, so their population counts for {count}/{whole} of a "
        "year. Mortality varies with the season: use whole years if you can."
    ]


def _short_sums(
    frame: pd.DataFrame, name: str, keys: list[str], cell: np.ndarray, is_one_population: bool
) -> list[str]:
    """Word a notice of sums that lack a part. A district belongs only in its own decile's."""
    labels = pd.Series(pd.factorize(as_labels(frame[name]))[0])
    codes = {key: pd.Series(pd.factorize(frame[key])[0]) for key in keys}
    nests = [each for each in codes.values() if (each.groupby(labels).nunique() == 1).all()]
    wanted = labels.groupby(nests or np.zeros(len(frame))).transform("nunique").groupby(cell).max()
    short = int((labels.groupby(cell).size() < wanted).sum())
    if not short:
        return []
    lack = f"{short:,} of {len(wanted):,} sums lack a row for some {name}"
    if is_one_population and not hides_rows(frame.attrs):
        return [Remark(f"{lack}, which was taken to have no deaths.")]
    return [f"{lack}. Their rates are right only if such a row would have had none of the people."]


def _amounts(frame: pd.DataFrame) -> pd.DataFrame:
    names = [name for name in frame if role_of(name) in (*_COUNTS, "exposure")]
    if not any(role_of(name) in _COUNTS for name in names):
        raise DataError("There are no deaths to add up. Name them with columns={'deaths': NAME}.")
    return _bounded(frame, names)


def _bounded(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """The columns that add up. Where a count has bounds, one that is known is its own bounds."""
    amounts = {}
    for name in names:
        lower, upper = count_bounds(frame, name)
        amounts[name] = np.where(lower == upper, lower, np.nan)
        if (upper > lower).any() or f"{name}_lower" in frame:
            amounts |= {f"{name}_lower": lower, f"{name}_upper": upper}
    return pd.DataFrame(amounts)


def _sums(values: pd.DataFrame | pd.Series, cell: np.ndarray) -> pd.DataFrame | pd.Series:
    """Each cell's sum, which is missing if any of its parts is."""
    return values.groupby(cell).sum().mask(values.isna().groupby(cell).any())


def _is_key(frame: pd.DataFrame, column: str, summed: str) -> bool:
    """Whether a column labels the sums. Rates, remarks and the summed column's name do not."""
    if column == summed or column.startswith((f"{summed} ", f"{summed}_")):
        return False
    if looks_like_weights(column):  # Rows of different weights are added up once they are weighted.
        return True
    if role_of(column) in ("age", "width"):
        return role_of(summed) != "age"
    is_fractional = pd.api.types.is_float_dtype(frame[column]) and (frame[column] % 1 > 0).any()
    if names_amount(column) or is_fractional or frame[column].isna().mean() > 0.5:
        return False
    # Two districts may have the same name, but a decile holds many.
    parts, pairs = frame[summed].nunique(), len(frame[[summed, column]].drop_duplicates())
    is_alias = pairs == parts > 1 and frame[column].nunique() > 0.9 * parts
    return role_of(column) is not None or not is_alias
