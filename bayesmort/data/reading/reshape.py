"""Wide tables, with years, sexes, ages, months or groups across the columns, made long."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from bayesmort.data.ages import read_age_label
from bayesmort.data.columns import role_of
from bayesmort.data.frames import TEXT, list_some
from bayesmort.data.labels import advise_labels, is_total, is_unknown
from bayesmort.data.limits import check_table_values
from bayesmort.data.reading.draft import Draft, columns_with, is_value, text_columns
from bayesmort.data.reading.headings import (
    Heading,
    is_measure,
    measure_words,
    read_heading,
    sex_letters,
)
from bayesmort.data.reading.times import PARTS
from bayesmort.data.reading.vocabulary import (
    KEY_ROLES,
    LEVEL_MARK,
    UNNAMED,
    group_name,
    is_code,
    is_count_unit,
    is_metadata,
    is_other_unit,
    is_unnamed,
    kind_of,
    measure_in,
    names_measure,
    scale_in,
)
from bayesmort.data.words import mentions, phrases, plain
from bayesmort.errors import DataError


def make_long(draft: Draft) -> None:
    """Stack columns that differ by sex, year, age or group. A long table is left as it is."""
    table, log = draft.table, draft.log
    numeric = set(draft.numeric())
    names = draft.unchosen(name for name in table if name not in KEY_ROLES)
    headings = _wide_headings(names, numeric, draft)
    if not headings:
        draft.table = table.rename(columns=lambda name: name.replace(LEVEL_MARK, " "))
        return
    dims = list(next(iter(headings.values())).keys)
    log.note(f"The table had {' and '.join(dims)} across its columns, and was made long.")
    blocks: dict[tuple[str, ...], dict[str, str]] = {}
    for name, heading in headings.items():
        keys = tuple(heading.keys[dim] for dim in dims)
        # Columns that the user's labels made alike are added up once they are rows.
        is_again = bool(draft.merged) and heading.measure in blocks.get((*keys, ""), {})
        block = blocks.setdefault((*keys, name if is_again else ""), {})
        if heading.measure in block:
            raise DataError(
                f"The column {_shown(name)!r} repeats {_shown(block[heading.measure])!r}. Leave "
                f"one out with {advise_labels('header', {_shown(name): None})}."
            )
        block[heading.measure] = name
    stubs = table.drop(columns=list(headings))
    strays = _note_strays(list(table.columns), headings, numeric, draft) if "age" in dims else []
    for name in (name for name in stubs if name in numeric and name not in (*KEY_ROLES, *strays)):
        if any(kind_of(part) in dims for part in (*name.split(LEVEL_MARK), *name.split())):
            log.note(
                f"The column {_shown(name)!r} is not headed like the others, and was not made long "
                "with them. Give its meaning with "
                f"{advise_labels('header', {_shown(name): 'NAME'})}.",
                warn=True,
            )
    if {"age", "sex"} & set(dims):
        # One population beside the deaths of each sex belongs to neither.
        shared = [name for name in stubs if names_measure(name) or role_of(name) == "exposure"]
        stubs = stubs.rename(columns={name: f"{name} of all" for name in shared if name in numeric})
    check_table_values(len(table) * len(blocks), stubs.shape[1] + len(dims) + 1)
    long = stubs.iloc[np.tile(np.arange(len(table)), len(blocks))].rename(columns=_shown)
    for dim, labels in zip(dims, zip(*blocks, strict=True), strict=False):
        long[dim] = pd.array(labels, dtype=TEXT).repeat(len(table))
    columns = dict(table.items())
    for measure in dict.fromkeys(heading.measure for heading in headings.values()):
        absent = pd.Series(np.nan if draft.is_typed else "", index=table.index)
        parts = [
            columns[block[measure]] if measure in block else absent for block in blocks.values()
        ]
        long[measure] = pd.concat(parts).array
    draft.table = long
    draft.across |= set(dims)


def _shown(name: str) -> str:
    return name.replace(LEVEL_MARK, " ")


def _wide_headings(names: list[str], numeric: set[str], draft: Draft) -> dict[str, Heading]:
    words = set(text_columns(draft.table)) - numeric
    # A few stray words must not turn a column of counts into one of labels.
    head = draft.table[sorted(words)].head(50)
    labels = set(columns_with(head, lambda text: text != "")) - set(columns_with(head, is_value))
    absent = {role for role in KEY_ROLES if role not in draft.table} | PARTS.keys()
    parts = {
        name: re.split(rf"{LEVEL_MARK}| *; *| - (?=[A-Z][a-z]+: )", name)
        for name in names
        if name not in labels
    }
    letters = sex_letters(parts) if "sex" in absent else {}
    headings = {name: read_heading(each, absent, letters) for name, each in parts.items()}
    if chance := {dim for dim in ("sex", *PARTS) if _is_by_chance(dim, headings, numeric)}:
        absent -= chance
        headings = {name: read_heading(each, absent, letters) for name, each in parts.items()}
    _settle_numbers(headings, absent, draft)
    sexes = {heading.keys.get("sex") for heading in headings.values()} - {None}
    if len(sexes) == 1 and not any(len(heading.keys) > 1 for heading in headings.values()):
        # A lone "male" is a covariate.
        headings = {name: each for name, each in headings.items() if "sex" not in each.keys}
    if not any(heading.keys for heading in headings.values()):
        return _groups_across(headings, numeric, draft)
    wide = _with_all_keys(headings)
    # As in "Deaths 2017-2019" beside "Population 2018".
    if (
        len({str(h.keys) for h in wide.values()})
        == len(set(map(measure_words, wide.values())))
        == len(wide)
        > 1
    ):
        return {}
    uses = Counter(measure_words(heading) for heading in wide.values())
    wide = {
        name: heading
        for name, heading in wide.items()
        if uses[measure_words(heading)] > 1
        or len(heading.keys) > 1
        or _is_dated_amount(heading, name)
    }
    _settle_measures(list(wide.values()), draft)
    return {} if _are_covariates(wide, draft) else wide


def _is_by_chance(dim: str, headings: dict[str, Heading], numeric: set[str]) -> bool:
    """Whether "Isle of Man" or "MAR" is one place among others, and no sex or month."""
    having = [each for each in headings.values() if dim in each.keys]
    labels = {each.keys[dim] for each in having} - {"total"}
    if not 0 < len(labels) <= (1 if dim == "sex" else 3):
        return False
    shared = {part for each in having for part in each.rest}
    rivals = {
        part
        for name, each in headings.items()
        if name in numeric and each.keys.keys() == having[0].keys.keys() - {dim}
        for part in set(each.rest) - shared
        if not (role_of(part) or measure_in(part) or is_code(part) or is_unknown(part))
    }
    return len(rivals) >= len(labels)


def _are_covariates(wide: dict[str, Heading], draft: Draft) -> bool:
    """Whether columns such as "pop_65plus" or "q1" stand beside a table that is long already."""
    roles = {role_of(name) for name in draft.table}
    measures = {names_measure(each.measure) or role_of(each.measure) for each in wide.values()}
    if {"deaths", "exposure"} <= roles or "expected" in roles:
        return "deaths" not in measures
    is_short = all(re.fullmatch(r"[A-Za-z]_?\d\d?", name) for name in wide)
    is_parts = all(each.keys.keys() <= PARTS.keys() for each in wide.values())
    return (
        is_short
        and is_parts
        and ("deaths" in roles or not ("year" in roles or _title_counts(draft)))
    )


def _with_all_keys(headings: dict[str, Heading]) -> dict[str, Heading]:
    """Keep the headings that have the table's keys, or are the total or the unknown of some."""
    counts = Counter(frozenset(heading.keys) for heading in headings.values() if heading.keys)
    common = counts.most_common(1)[0][0]
    widest = max((dims for dims in counts if dims >= common), key=len)
    complete = [heading for heading in headings.values() if heading.keys.keys() == widest]
    dims, measures = list(complete[0].keys), {measure_words(heading) for heading in complete}
    # With a year and a sex, "Total" is one more label, of a variable without a name.
    has_groups = any(not heading.total and measure_words(heading) for heading in complete)
    wide = {}
    for name, heading in headings.items():
        lacking = [dim for dim in dims if dim not in heading.keys]
        unknown = [part for part in heading.rest if is_unknown(part)]
        if len(lacking) == 1 and unknown:
            heading.rest.remove(unknown[0])
        elif (
            lacking
            and heading.total
            and not heading.rest
            and measure_words(heading) not in measures
        ):
            heading.rest = list(complete[0].rest)
        elif (
            heading.total and not lacking and has_groups and measure_words(heading) not in measures
        ):
            heading.rest.insert(0, heading.total)
        is_sibling = measure_words(heading) in measures and (
            heading.total or measure_words(heading) or heading.keys or unknown
        )
        if heading.keys.keys() <= widest and (is_sibling or not lacking):
            label = unknown[0] if unknown else heading.total or "total"
            heading.keys = {dim: heading.keys.get(dim, label) for dim in dims}
            wide[name] = heading
    return wide


def _is_dated_amount(heading: Heading, name: str) -> bool:
    is_amount = not measure_words(heading) or any(map(is_measure, heading.rest))
    return heading.keys.keys() == {"year"} and (is_amount or LEVEL_MARK in name)


def _settle_numbers(headings: dict[str, Heading], absent: set[str], draft: Draft) -> None:
    """Decide whether bare numbers in a header are ages, weeks, months or nothing of the kind."""
    for heading in headings.values():
        bare = [part for part in heading.rest if part.isdecimal() and len(part) < 3]
        if bare and "age" not in absent:
            heading.keys["age"] = bare[0]
            heading.rest.remove(bare[0])
    aged = [heading for heading in headings.values() if "age" in heading.keys]
    labels = {heading.keys["age"] for heading in aged}
    numbers = {int(label) for label in labels if label.isdecimal()}
    dim: str | None = "age" if "age" in absent else None
    if labels and len(numbers) == len(labels):
        said = " ".join(
            [*draft.title, *draft.table.columns[:2], *{part for each in aged for part in each.rest}]
        )
        words = {word for word in plain(said).split() if len(word) > 2}
        parts = [
            part for part, most in PARTS.items() if words & phrases(part) and max(numbers) <= most
        ]
        is_prefixed = all(
            name != each.keys["age"] and LEVEL_MARK not in name
            for name, each in headings.items()
            if "age" in each.keys
        )
        if parts and min(numbers) == 1:
            dim = parts[0]
        elif (min(numbers) == 1 or len(numbers) < 5) and is_prefixed:
            dim = None  # As in "deaths1", "deaths2".
        elif dim and min(numbers) == 1 and not mentions(said, "age"):
            draft.log.note(
                f"The headers 1 to {max(numbers)} were read as ages. If they are not, say what "
                f"each is, as in {advise_labels('header', {'1': 'January'})}.",
                warn=True,
            )
    for heading in aged:
        label = heading.keys.pop("age")
        heading.keys |= {dim: label} if dim else {}
        heading.rest += [label] * (dim is None)
    named = phrases("age", "year", "sex", *PARTS) | {*KEY_ROLES, "x"}
    for heading in headings.values():
        if "age" in absent and not aged and heading.keys and _heads_ages(heading):
            heading.rest = ["age"]
        elif heading.keys or heading.total:
            heading.rest = [part for part in heading.rest if plain(part) not in named]


def _heads_ages(heading: Heading) -> bool:
    """Tables that stand side by side each have their own column of ages."""
    return len(heading.rest) == 1 and role_of(heading.rest[0]) == "age"


def _groups_across(
    headings: dict[str, Heading], numeric: set[str], draft: Draft
) -> dict[str, Heading]:
    """Read headers that name groups, above their measures or where the values are known."""
    wide = {name: each for name, each in headings.items() if LEVEL_MARK in name and name in numeric}
    for heading in wide.values():
        heading.rest = [heading.total] * bool(heading.total) + heading.rest
    measures = Counter(part for each in wide.values() for part in each.rest if is_measure(part))
    if max(measures.values(), default=0) > 1:
        wide = {name: each for name, each in wide.items() if len(each.rest) > 1}
        _settle_measures(list(wide.values()), draft)
        return {name: each for name, each in wide.items() if each.keys}
    names = [
        name
        for name in headings
        if name in numeric and not (is_code(name) or is_metadata(name) or is_unnamed(name))
    ]
    if len(names) < 2 or any(role_of(x) or measure_in(x) or is_count_unit(x) for x in names):
        return {}
    # Two columns under a title may be a count and its change, unless the layout says otherwise.
    is_plain = (
        len(names) > 2
        or len(names) == len(wide)
        or "source" in draft.log.facts
        or any(map(is_total, names))
    )
    if not (draft.options.value or (is_plain and _title_counts(draft))):
        return {}
    above = {name.rpartition(LEVEL_MARK)[0] for name in names}
    dim = above.pop() if len(above) == 1 else ""
    labels = {name: _shown(name.removeprefix(dim).lstrip(LEVEL_MARK)) for name in names}
    return {
        name: Heading({_shown(dim) or group_name(draft.table): label})
        for name, label in labels.items()
    }


def _title_counts(draft: Draft) -> bool:
    counts = {"deaths", "exposure"}
    return draft.options.value in counts or bool(counts & set(map(measure_in, draft.title)))


def _settle_measures(headings: list[Heading], draft: Draft) -> None:
    """Part what is left of each header into the name of its measure and the labels of its group."""
    everywhere = set.intersection(*(set(each.rest) for each in headings)) if headings else set()
    taken = {name for name in draft.table if is_unnamed(name)}
    has_measures = any(is_measure(part) for each in headings for part in each.rest)
    is_counted = _title_counts(draft) and not any(measure_in(part) for part in everywhere)
    draft.title[:0] = [part for part in sorted(everywhere) if not is_measure(part)] * is_counted
    for heading in headings:
        units = [part for part in heading.rest if is_count_unit(part) or is_other_unit(part)]
        rest = [part for part in heading.rest if part not in units]
        rest = [
            part for part in rest if not (is_counted and part in everywhere) or is_measure(part)
        ]
        named = [part for part in rest if is_measure(part) or part == "age"]
        named = named or [part for part in rest if measure_in(part)]
        if not named and (has_measures or not is_counted) and not any(map(is_other_unit, units)):
            named = rest[-1:]
        groups = [part for part in rest if part not in named[-1:]]
        kept = [unit for unit in units if is_other_unit(unit) or scale_in(unit) > 1]
        if not named and not any(map(is_other_unit, kept)):
            named = [UNNAMED]
        heading.measure = " ".join([*named[-1:], *(f"({u})" if named else u for u in kept)])
        for label in groups:
            heading.keys[group_name(taken | heading.keys.keys())] = label
    dims = list(dict.fromkeys(dim for heading in headings for dim in heading.keys))
    for heading in headings:
        heading.keys = {dim: heading.keys.get(dim, "total") for dim in dims}


def _note_strays(
    names: list[str], headings: dict[str, Heading], numeric: set[str], draft: Draft
) -> list[str]:
    """List, and warn of, the columns among the ages whose headers were not understood."""
    first = names.index(next(iter(headings)))
    from_birth = any(
        (read_age_label(each.keys["age"]) or [1])[0] == 0 for each in headings.values()
    )
    strays = [
        name
        for name in names[max(first - (not from_birth), 1) :]
        if name in numeric and name not in headings
        if not (role_of(name) or is_metadata(name) or is_code(name) or measure_in(name))
    ]
    if strays:
        # The sex or the year above the age must outlast the advice.
        unread = [part for part in strays[0].split(LEVEL_MARK) if not kind_of(part)]
        draft.unread_ages = (
            f"The column {list_some([repr(_shown(name)) for name in strays])} stands among ages, "
            "but was not read as one. Give its band, or None to leave it out, with "
            f"{advise_labels('age', {(unread or [_shown(strays[0])])[-1]: 'BAND'})}."
        )
        draft.log.note(draft.unread_ages, warn=True)
    return strays
