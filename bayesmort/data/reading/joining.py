"""Deaths joined to the population of another file or sheet, on what their labels mean."""

import pandas as pd

from bayesmort.data.columns import candidates
from bayesmort.data.frames import as_labels, list_some, name_rows, sort_labels
from bayesmort.data.labels import advise_labels, is_total
from bayesmort.data.reading.common_ages import align_ages
from bayesmort.data.reading.draft import Draft
from bayesmort.data.reading.keys import Key, match_keys, pair_columns
from bayesmort.data.reading.labels import split_times, standardise_labels
from bayesmort.data.reading.measures import require
from bayesmort.data.reading.options import Log
from bayesmort.data.reading.stocks import (
    ONE_END,
    PART_COLUMNS,
    average_over_years,
    note_averages,
    sum_into_periods,
)
from bayesmort.data.reading.times import PERIOD
from bayesmort.data.reading.totals import label_columns, totals_among
from bayesmort.data.reading.vocabulary import KEY_ROLES
from bayesmort.data.sharing import division_named
from bayesmort.data.sums import add_rows
from bayesmort.data.words import mentions
from bayesmort.errors import DataError


def prepare_pair(deaths: Draft, people: Draft) -> None:
    """Settle what each table needs from the other while both still have their totals."""
    if unread := deaths.unread_ages or people.unread_ages:
        raise DataError(unread)  # Its numbers would drop out of the join.
    require(deaths, "deaths")
    require(people, "exposure")
    if "exposure" in deaths.table:
        deaths.rename({"exposure": "population of the first table"})
        deaths.log.note(
            "Its own population was not used, since a second table gives one.", warn=True
        )
    for draft, other in ((deaths, people), (people, deaths)):
        _keys_from_title(draft, other)
        split_times(draft)
    for draft, other in ((people, deaths), (deaths, people)):
        for name, _, labels in list(label_columns(draft)):
            sums = totals_among(labels, name, draft.header(name))
            if sums and _needs_total(draft, other, name, is_population=draft is people):
                rows = as_labels(draft.table[name]).isin(sums[:1]).to_numpy()
                is_shared = name in other.table
                draft.table = draft.table[rows].drop(columns=[] if is_shared else name)
                notice = f"Used only {sums[0]!r} in column {name!r}: the other table has no parts."
                draft.log.note(notice, warn=not is_shared)


def _keys_from_title(draft: Draft, other: Draft) -> None:
    """A table of one sex or one year may say so only in its title, or date its rows otherwise."""
    title = " ".join([*draft.title[:3], *draft.names[:-1]])
    if "sex" in other.table and "sex" not in draft.table:
        sexes = [sex for sex in ("female", "male") if mentions(f"{title} {draft.names[-1]}", sex)]
        _add_constant(draft, "sex", sexes)
    if "year" in other.table and "year" not in draft.table:
        dates = [name for name in draft.table if name in ("date", "datum", "fecha")]
        draft.rename(dict.fromkeys(dates[:1], "year"))
        _add_constant(draft, "year", sorted(set(PERIOD.findall(title))) * (not dates))


def _add_constant(draft: Draft, name: str, labels: list[str]) -> None:
    if len(labels) == 1:
        draft.table = draft.table.assign(**{name: labels[0]})
        draft.log.note(
            f"The {name} is {labels[0]}, to judge by the table's title or name.", warn=True
        )
        standardise_labels(draft)


def _needs_total(draft: Draft, other: Draft, name: str, is_population: bool) -> bool:
    if name in KEY_ROLES and name in other.table:
        return all(is_total(label, name) for label in as_labels(other.table[name]).unique())
    if name in KEY_ROLES:
        return name == "sex"
    pairs = (
        pair_columns(draft.table, other.table, name, each)
        for each in other.label_names()
        if each not in KEY_ROLES
    )
    has_parts = any((set(key.left.unique()) & set(key.right.unique())) - {"total"} for key in pairs)
    return not has_parts and (is_population or division_named(name) == "people")


def join(deaths: Draft, people: Draft, log: Log) -> pd.DataFrame:
    """Give each row of deaths its population, and report the rows without a partner.

    Parameters
    ----------
    deaths, people
        The two tables, read to the end.
    log
        The log of the pair, which takes over the logs of both.

    Returns
    -------
    pandas.DataFrame
        The deaths with ``exposure``, in the age bands that both tables can be added up to.
    """
    _align_sexes(deaths, people)
    _align_times(deaths, people)
    log.absorb(deaths.log, "first table")
    log.absorb(people.log, "second table")
    keys = match_keys(deaths, people)
    _refuse_unjoinable(deaths.table, people.table, keys)
    for key in keys:
        if key.name != key.partner:
            notice = (
                f"Column {key.name!r} was matched to {key.partner!r}, which has the same labels."
            )
            log.note(notice, warn=bool(key.left.str.isdecimal().all()))
    _note_unnamed_differences(deaths, people, keys, log)
    if "age" in deaths.table and "age" in people.table:
        align_ages(deaths, people, [key for key in keys if key.name != "age"], log)
    pairs = [(key.name, key.partner) for key in keys]
    keys = [pair_columns(deaths.table, people.table, *pair) for pair in pairs]
    return note_averages(_merge(deaths, people, keys, log), log)


def _note_unnamed_differences(deaths: Draft, people: Draft, keys: list[Key], log: Log) -> None:
    """Two tables of one place each may be of different places."""
    for name in set(deaths.label_names()) & set(people.label_names()) - {key.name for key in keys}:
        key = pair_columns(deaths.table, people.table, name, name)
        if key.agreement == 0 and key.left.nunique() == key.right.nunique() == 1:
            one, other = (draft.table[name].iloc[0] for draft in (deaths, people))
            log.note(f"The deaths are of {one!r}, but the population of {other!r}.", warn=True)


def _align_sexes(deaths: Draft, people: Draft) -> None:
    """Add up men and women where the other table has only the two together."""
    if "sex" not in deaths.table or "sex" not in people.table:
        return
    for draft, other in ((people, deaths), (deaths, people)):
        sexes = set(draft.table["sex"].unique())
        if set(other.table["sex"].unique()) == {"total"} and {"female", "male"} <= sexes:
            keys = draft.label_names()
            draft.table = add_rows(draft.table.assign(sex="total"), keys)
            draft.log.note("The sexes were added up, since the other table has only their total.")


def _align_times(deaths: Draft, people: Draft) -> None:
    part = next((name for name in PART_COLUMNS if name in people.table), None)
    if part in deaths.table:
        return
    keys = [name for name in people.label_names() if name not in ("year", part)]
    if (
        "year" not in deaths.table
        and "year" in people.table
        and people.table["year"].nunique() == 1
    ):
        average_over_years(people, keys, None, is_alone=False)
        return
    average_over_years(people, keys, part, is_alone=True)
    if "year" in deaths.table and "year" in people.table:
        sum_into_periods(people, deaths.table["year"], keys)


def _refuse_unjoinable(deaths: pd.DataFrame, people: pd.DataFrame, keys: list[Key]) -> None:
    if not keys:
        raise DataError(
            f"The deaths ({list_some(deaths.columns, 10)}) and the population "
            f"({list_some(people.columns, 10)}) share no column. Say which columns hold the ages, "
            "years and sexes, as in columns={'age': NAME}."
        )
    for role in KEY_ROLES:
        if role in deaths and role not in people and deaths[role].nunique() > 1:
            labels = sort_labels(as_labels(deaths[role]).unique())
            meanings = dict.fromkeys(labels, "total") if role == "sex" else {labels[0]: None}
            verb = "add the deaths up" if role == "sex" else f"leave out every {role} but one, as"
            raise DataError(
                f"The deaths are by {role}, but the population is not. Name its column with "
                f"columns={{{role!r}: NAME}}, or {verb} with {advise_labels(role, meanings)}."
            )
    for key in keys:
        if key.name != "age" and key.agreement == 0:
            one, other = (
                sort_labels(as_labels(side).unique())
                for side in (deaths[key.name], people[key.partner])
            )
            # The labels to explain are those that the reader did not understand.
            own, known = (one, other) if {"female", "male"} & set(other) else (other, one)
            known = sorted(known, reverse=True) if key.name == "sex" else known
            raise DataError(
                f"No row of deaths has a population: the deaths have {key.name} {list_some(one)}, "
                f"and the population has {list_some(other)}. Say which is which, as in "
                f"{advise_labels(key.name, dict(zip(own[:3], known, strict=False)))}."
            )


def _merge(deaths: Draft, people: Draft, keys: list[Key], log: Log) -> pd.DataFrame:
    table, other = deaths.table, people.table
    left = pd.MultiIndex.from_arrays([key.left for key in keys])
    right = pd.MultiIndex.from_arrays([key.right for key in keys])
    names = [key.name for key in keys]
    if right.has_duplicates:
        _refuse_divided(people, keys, right)
    extra = [
        name for name in deaths.label_names() if name not in names and table[name].nunique() > 1
    ]
    is_shared = any(division_named(name) in ("causes", "seasons") for name in extra)
    if left.has_duplicates and (not is_shared or "people" in map(division_named, extra)):
        log.note(
            f"Several rows of deaths share each population, which is only by {', '.join(names)}. "
            "That is right for causes of death, and wrong for groups of people.",
            warn=True,
        )
    partner = right.get_indexer(left)
    if (partner < 0).all():
        raise DataError(
            f"No row of deaths has a population: none matches {_unmatched(left, right, names)}. "
            "Say which labels are the same with the option labels."
        )
    lost, total = table.loc[partner < 0, "deaths"].sum(), table["deaths"].sum()
    reason = f"no population matches {_unmatched(left[partner < 0], right, names)}"
    table = log.leave_out(
        table, partner < 0, f"{reason}. That loses {lost:,.0f} of {total:,.0f} deaths"
    )
    unused = ~right.isin(left)
    if "year" in names:
        years = keys[names.index("year")]
        is_other_year = ~years.right.isin(years.left.unique()).to_numpy()
        if ONE_END not in other:  # Otherwise they have served for the means.
            log.leave_out(
                other, is_other_year, "the population of years without deaths", warn=False
            )
        unused &= ~is_other_year
    log.leave_out(other, unused, "no deaths match " + _unmatched(right[unused], left, names))
    partners = {key.partner for key in keys}
    added = other[
        [
            n
            for n in other
            if n not in table
            and n not in partners
            and (n == "exposure" or not candidates([n], "exposure"))
        ]
    ]
    return table.assign(**{name: added[name].array[partner[partner >= 0]] for name in added})


def _refuse_divided(people: Draft, keys: list[Key], right: pd.MultiIndex) -> None:
    table = people.table
    rows = right.isin(right[right.duplicated()][:1])
    names = ", ".join(key.name for key in keys)
    same = f"The population has the same {names} on {name_rows(table.index, rows)}."
    differing = [
        name for name in people.label_names() if table.loc[rows, name].nunique(dropna=False) > 1
    ]
    if not differing:
        raise DataError(f"{same} Remove the repeats.")
    name = differing[0]
    labels = sort_labels(as_labels(table[name]).unique())
    if len(labels) <= 6:
        advice = f"add them up with {advise_labels(name, dict.fromkeys(labels, 'total'))}, or "
        advice += f"leave some out with {advise_labels(name, dict.fromkeys(labels[1:]))}"
    else:
        advice = f"say which one the deaths are of with {advise_labels(name, {labels[0]: 'total'})}"
    raise DataError(
        f"{same} Keep one value of {name}, since the deaths are not divided by it: {advice}."
    )


def _unmatched(rows: pd.MultiIndex, other: pd.MultiIndex, keys: list[str]) -> str:
    """Name the labels that the other table lacks or, failing that, a combination of them."""
    named, rest = [], rows
    # A row of a year that the other table lacks says nothing about its age.
    for level in sorted(range(len(keys)), key=lambda level: keys[level] == "age"):
        if lacking := sort_labels(set(rest.unique(level)) - set(other.unique(level))):
            named.append(f"{keys[level]} {list_some(lacking)}")
            rest = rest[~rest.isin(lacking, level)]
    if named or rows.empty:
        return "; ".join(named)
    return ", ".join(f"{name} {label}" for name, label in zip(keys, rows[0], strict=True))
