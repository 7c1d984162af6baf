"""Which columns hold the ages, years and sexes, by their headers and by what they hold."""

import re

import numpy as np
import pandas as pd

from bayesmort.data.ages import read_age_label
from bayesmort.data.columns import candidates, find_column, normalise, role_of
from bayesmort.data.frames import TEXT, as_labels
from bayesmort.data.labels import advise_labels, is_total, is_unknown
from bayesmort.data.reading.draft import Draft, is_alias
from bayesmort.data.reading.times import read_time
from bayesmort.data.reading.vocabulary import (
    KEY_ROLES,
    LEVEL_MARK,
    is_code,
    is_metadata,
    is_unnamed,
    kind_of,
    measure_in,
    names_measure,
    sexes_of,
)
from bayesmort.data.words import mentions, plain
from bayesmort.errors import DataError

_MOST_LABELS = 5000
_MOST_COLUMNS = 40
_OLDEST = 130
# Such columns hold years, or bands of years, that are not those of the deaths.
_OTHER_TIME = re.compile(
    r"birth|born|cohort|naiss|naci|nasc|gebur|geboort|urodz|fodel|fodsel|syntym|source|since"
    r"|durat|update|start|end\b|version|base|mother|father|school|educat|smok|service"
)


def holds_people(draft: Draft) -> bool:
    """Tell whether each row is a person's spell, or a person's year in a register."""
    names = draft.table.columns

    def has(role: str) -> bool:
        return role in (draft.options.columns or {}) or bool(candidates(names, role))

    is_panel = has("id") and any(normalise(name) == "died" for name in names)
    return ((has("entry") and has("exit")) or is_panel) and not (has("exposure") or has("expected"))


def drop_row_numbers(draft: Draft) -> None:
    """R and pandas write row numbers first, without a name or as X, which would pass for age."""
    table, name = draft.table, draft.table.columns[0]
    if (
        name not in ("X", "column 1", "Unnamed: 0")
        or name in (draft.options.columns or {}).values()
    ):
        return
    numbers = pd.to_numeric(table[name], errors="coerce")
    # Beside a column of ages, any numbers will do. Without one, these may be the ages.
    has_ages = bool(candidates(table.columns[1:], "age"))
    is_count = name == "X" and numbers.tolist() == list(range(1, len(table) + 1))
    is_years = numbers.between(1600, 2100).all()
    if is_count or (has_ages and numbers.notna().all() and numbers.is_unique and not is_years):
        draft.log.note(f"Left out the column {name!r}, which numbers the rows.")
        draft.table = table.iloc[:, 1:]


def give_role(draft: Draft, name: str, role: str) -> None:
    """Give a column the name of its role, and another name to any column that had it."""
    rivals = [other for other in draft.table if other != name and other.lower() == role]
    draft.rename({other: f"{other.lower()} (not used)" for other in rivals} | {name: role})


def name_keys(draft: Draft) -> None:
    """Give the columns of age, year and sex those names. The user's choices come first."""
    chosen = draft.options.columns or {}
    for role in KEY_ROLES:
        if role in chosen:
            try:
                give_role(draft, find_column(draft.table, chosen[role]), role)
                draft.log.used.add(("column", role))
            except DataError:
                pass  # It may be in the other table, and is an error if it is in neither.
    if draft.are_records:
        return
    _join_bounds(draft)
    table = draft.table.iloc[:, :_MOST_COLUMNS]
    numeric = draft.numeric()
    labels = {name: _labels_of(table[name]) for name in draft.unchosen(table)}
    for role in KEY_ROLES:
        if ("column", role) in draft.log.used:
            continue
        free = [
            name for name in labels if name in draft.table and name not in {*KEY_ROLES} - {role}
        ]
        named = candidates(draft.unchosen(draft.table), role)
        named = [name for name in named if not _contradicts(labels.get(name, []), role)]
        told = set(map(plain, (draft.options.labels or {}).get(role, ())))
        fitting = [
            name
            for name in free
            if _holds(
                role,
                labels[name],
                name,
                is_last=name in numeric[-1:] and name == draft.table.columns[-1],
            )
            or (told and not named and _is_told(labels[name], told, name))
        ]
        best = _best_of(named, fitting, draft)
        if best is None:
            continue
        if best not in named:
            # The codes of neighbouring towns can run from 1860 to 1864.
            is_doubtful = role == "year" and all(map(str.isdecimal, labels[best]))
            is_doubtful &= not (is_unnamed(best) or mentions(best, role))
            remedy = f" If it holds codes, say {advise_labels('header', {best: f'{best} code'})}."
            draft.log.note(
                f"Column {best!r} was taken as the {role}, from what it holds."
                + remedy * is_doubtful,
                warn=is_doubtful,
            )
            draft.title += [best] * bool(names_measure(best))  # A title in the table's corner.
        # A column of codes beside the labels says the same again.
        for other in {*named, *fitting} - {best}:
            if is_alias(draft.table, best, other):
                draft.log.note(f"Left out the column {other!r}, which gives the {role} again.")
                draft.table = draft.table.drop(columns=other)
        give_role(draft, best, role)


def _join_bounds(draft: Draft) -> None:
    """Make bands of two columns such as "age from" and "age to"."""
    aged = [
        name
        for name in draft.table.columns[:_MOST_COLUMNS]
        if mentions(name, "age") or "age" in plain(name).split()
    ]
    bounds = [[name for name in aged if mentions(name, entry)] for entry in ("lower", "upper")]
    if (
        candidates(draft.table.columns, "age")
        or list(map(len, bounds)) != [1, 1]
        or bounds[0] == bounds[1]
    ):
        return
    first, last = (as_labels(draft.table[names[0]]) for names in bounds)
    is_closed = pd.to_numeric(last, errors="coerce") < _OLDEST
    bands = (first + "-" + last).where(is_closed, first + "+").mask(first == "", "")
    draft.table = draft.table.assign(age=bands.astype(TEXT)).drop(columns=[*bounds[0], *bounds[1]])
    draft.log.note(
        f"Columns {bounds[0][0]!r} and {bounds[1][0]!r} were read as the ends of age bands."
    )


def _labels_of(column: pd.Series) -> list[str]:
    labels = column.drop_duplicates()
    return list(as_labels(labels).unique()) if len(labels) <= _MOST_LABELS else []


def _is_told(labels: list[str], told: set[str], name: str) -> bool:
    """Whether the user gave meanings to most labels of a column that has no other role."""
    return role_of(name) is None and 2 * len(told & set(map(plain, labels))) > len(labels)


def _best_of(named: list[str], fitting: list[str], draft: Draft) -> str | None:
    both = [name for name in named if name in fitting]
    for names in (both, named, fitting):
        if names and all(is_alias(draft.table, names[0], other) for other in names[1:]):
            # A code may head the column, and the words stand in the next.
            twins = [name for name in fitting if is_alias(draft.table, names[0], name)]
            is_varied = draft.table[names[0]].nunique() > 1
            pool = names if names is not named or not twins or not is_varied else twins
            return max(pool, key=lambda name: as_labels(draft.table[name].head(50)).str.len().sum())
        if names and names is not fitting:
            return None
    return None


def _contradicts(labels: list[str], role: str) -> bool:
    """Whether a column plainly holds another role, as ages do under a header such as "Years"."""
    return any(_is_mostly(labels, other) for other in KEY_ROLES if other != role)


def _is_mostly(labels: list[str], role: str) -> bool:
    return sum(kind_of(label) == role for label in labels[:200]) > max(len(labels[:200]) / 2, 1)


def without_codes(labels: list[str]) -> dict[str, str]:
    """Take the code from labels such as "005 5-9 years" or "Y5: 5 years", if all have one."""
    parts = [
        re.fullmatch(r"([^\W_][\w+-]*?)(?:: | - | |(?<=^\d\d)(?:_|\.(?=\D)))([\w<].*)", label)
        for label in labels
    ]
    found = [part for part in parts if part]
    is_coded = any(re.match(r"0\d|[A-Z]\w*\d", part[1]) for part in found)
    ages = [read_age_label(part[2]) for part in found if re.search(r"\d", part[2])]
    if len(found) == len(labels) and is_coded and ages and all(ages):
        return {part[0]: part[2] for part in found}
    return {label: label for label in labels}


def _holds(role: str, labels: list[str], header: str, is_last: bool) -> bool:
    is_hinted = mentions(header, role) or role in plain(header).split()
    has_role = role_of(header) not in (None, role) and not _contradicts(
        labels, str(role_of(header))
    )
    is_counts = all(label.isdecimal() for label in labels)
    is_other = _OTHER_TIME.search(plain(header)) or (
        is_counts and measure_in(header) and not is_hinted
    )
    # "age_5" heads counts of that age, or bands five years wide.
    is_wide = _heads_values(header) and not (role == "age" and _is_mostly(labels, role))
    is_coded = role == "year" and is_code(header) and not is_hinted
    if has_role or is_other or is_metadata(header) or is_coded or is_wide:
        return False
    if role == "age":
        labels = list(without_codes([label for label in labels if label]).values())
    real = [label for label in labels if not is_unknown(label) and not is_total(label, role)]
    if role == "sex":
        sexes = list(sexes_of(real, header).values())
        is_plain = any(len(label) > 1 for label in real) or len(set(sexes)) == 2 or is_hinted
        is_both = not real and any(mentions(label, "sex") for label in labels)
        return is_both or (any(sexes) and all(sexes) and is_plain and set(sexes) != {"total"})
    if not real:
        return any(is_total(label, role) and mentions(label, role) for label in labels)
    if role == "year":
        times = [read_time(label) for label in real]
        is_dated = any(time and time.part == "date" for time in times)
        numbers = sorted(int(label) for label in real if label.isdecimal())
        is_count = len(numbers) == len(real) and (is_last or np.diff(numbers).max(initial=0) > 10)
        return all(times) and not is_count and (is_unnamed(header) or is_hinted or not is_dated)
    # A single letter, or a word in another script, says no more than an empty header.
    is_mute = len(header) == 1 or not re.search("[a-z]", plain(header))
    return _are_ages(real, is_unnamed(header) or is_mute, is_hinted)


def _heads_values(header: str) -> bool:
    return any(map(kind_of, header.split(LEVEL_MARK)))


def _are_ages(labels: list[str], is_nameless: bool, is_hinted: bool) -> bool:
    bands = [band for label in labels if (band := read_age_label(label)) and band[0] <= _OLDEST]
    if len(bands) < 0.75 * len(labels):
        return False
    starts = np.unique([band[0] for band in bands])
    if all(band[2] == "bare" for band in bands) and not any(map(kind_of, labels)):
        is_run = len(starts) > 14 and np.isin(np.diff(starts), (1, 4, 5)).all()
        is_lifespan = is_run and starts[0] == 0 and starts[-1] >= 80
        return bool(is_run and is_hinted) or bool(is_lifespan and is_nameless)
    is_worded = any(mentions(label, "years") for label in labels if len(label) > 4)
    reaches_old_age = len(starts) > 2 and starts[-1] >= 60
    return (
        is_nameless
        or is_hinted
        or (is_worded and (starts[0] == 0 or len(starts) == 1))
        or reaches_old_age
    )
