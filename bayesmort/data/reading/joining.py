"""Deaths joined to the population of another file or sheet."""

import numpy as np
import pandas as pd

from bayesmort.data.ages import parse_ages
from bayesmort.data.columns import AMOUNT_ROLES
from bayesmort.data.frames import as_labels, list_some, name_rows, sort_labels
from bayesmort.data.reading.options import Log
from bayesmort.data.reading.reshape import UNNAMED
from bayesmort.data.reading.vocabulary import role_of
from bayesmort.errors import DataError


def join(deaths: pd.DataFrame, people: pd.DataFrame, log: Log) -> pd.DataFrame:
    """Join two tables on the columns that they share, and report the rows without a partner."""
    if "deaths" in people and "deaths" not in deaths:
        deaths, people = people, deaths
        log.note("The second table holds the deaths, so the two were taken in the other order.")
    deaths, people = _with_column(deaths, "deaths"), _with_column(people, "exposure")
    if "exposure" in deaths:
        raise DataError("The table of deaths has its own population. Give only that file.")
    keys = [name for name in deaths if name in people and role_of(name) not in AMOUNT_ROLES]
    if not keys:
        raise DataError(
            f"The deaths ({list_some(deaths.columns, 10)}) and the population "
            f"({list_some(people.columns, 10)}) share no column. Give their keys the same names."
        )
    for role in ("age", "year", "sex"):
        if role in deaths and role not in people and deaths[role].nunique() > 1:
            raise DataError(f"The deaths are by {role}, but the population is not. Add the column.")
    if "age" in keys:
        _refuse_different_bands(deaths, people)
    left, right = _key_labels(deaths, keys), _key_labels(people, keys)
    if right.has_duplicates:
        others = [name for name in people if name not in (*keys, "exposure")]
        raise DataError(
            f"The population has the same {', '.join(keys)} on "
            f"{name_rows(people.index, right.isin(right[right.duplicated()][:1]))}. "
            f"Keep one value of {list_some(others) or 'each'}, or add the rows up."
        )
    if left.has_duplicates:
        log.note(
            f"Several rows of deaths share each population, which is only by {', '.join(keys)}. "
            "That is right for causes of death, and wrong for groups of people.",
            warn=True,
        )
    partner = right.get_indexer(left)
    if (partner < 0).all():
        raise DataError(
            f"No row of deaths has a population: {_unmatched(left, right, keys)}. "
            "Use the same labels in both tables."
        )
    reason = "no population matches " + _unmatched(left[partner < 0], right, keys)
    deaths = log.leave_out(deaths, partner < 0, reason)
    unused = ~right.isin(left)
    log.leave_out(people, unused, "no deaths match " + _unmatched(right[unused], left, keys))
    added = people[[name for name in people if name not in deaths]].iloc[partner[partner >= 0]]
    return deaths.assign(**{name: added[name].array for name in added})


def _with_column(table: pd.DataFrame, role: str) -> pd.DataFrame:
    if role in table:
        return table
    if UNNAMED in table:
        return table.rename(columns=lambda name: name.replace(UNNAMED, role, 1))
    holds = "death rates" if "mx" in table else f"the columns {list_some(table.columns, 10)}"
    raise DataError(f"The table given for {role} holds {holds}, and no {role}. Give another.")


def _key_labels(table: pd.DataFrame, keys: list[str]) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([as_labels(table[name]).str.casefold() for name in keys])


def _unmatched(rows: pd.MultiIndex, other: pd.MultiIndex, keys: list[str]) -> str:
    """Name the labels that the other table lacks or, failing that, a combination of them."""
    lacking = {
        name: sort_labels(set(rows.unique(level)) - set(other.unique(level)))
        for level, name in enumerate(keys)
    }
    named = [f"{name} {list_some(labels)}" for name, labels in lacking.items() if labels]
    if named or rows.empty:
        return "; ".join(named)
    return ", ".join(f"{name} {label}" for name, label in zip(keys, rows[0], strict=True))


def _refuse_different_bands(deaths: pd.DataFrame, people: pd.DataFrame) -> None:
    """Lower bounds of five-year bands would otherwise match single years of age."""
    try:
        one, other = (
            parse_ages(table["age"], table.get("width")).drop_duplicates().set_index("age")
            for table in (deaths, people)
        )
    except DataError:
        return  # Bands that overlap are matched by label, and a filter may yet remove them.
    shared = one.index.intersection(other.index).sort_values()
    differ = shared[~np.isclose(one.loc[shared, "width"], other.loc[shared, "width"])]
    if len(differ):
        raise DataError(
            f"The deaths have the age band {one.loc[differ[0], 'age_label']} where the population "
            f"has {other.loc[differ[0], 'age_label']}. Use the same bands in both tables."
        )
