"""Wide tables, with years, sexes, ages, months or groups across the columns, made long."""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayesmort.data.ages import HIGHEST_AGE_LABEL, read_age_label
from bayesmort.data.columns import AMOUNT_ROLES, role_of
from bayesmort.data.frames import list_some
from bayesmort.data.labels import advise_labels, is_total, is_unknown
from bayesmort.data.limits import check_table_values
from bayesmort.data.reading.draft import (
    Draft,
    columns_with,
    is_value,
    numeric_columns,
    text_columns,
)
from bayesmort.data.reading.times import PARTS, PERIOD, read_part, read_time
from bayesmort.data.reading.vocabulary import (
    KEY_ROLES,
    LEVEL_MARK,
    SEX_LETTERS,
    UNNAMED,
    is_code,
    is_count_unit,
    is_metadata,
    is_other_unit,
    is_unnamed,
    kind_of,
    measure_in,
    names_measure,
    scale_in,
    sex_of,
    sexes_of,
)
from bayesmort.data.words import mentions, phrases, plain, without_footnote
from bayesmort.errors import DataError

_WORD = re.compile(r"[A-Z][a-z]+(?=[A-Z])|[^\W\d_]+")
_EDGES = " _.,-:;"


@dataclass
class _Heading:
    """What a column's header says: whose numbers they are, and in other words what they measure."""

    keys: dict[str, str] = field(default_factory=dict)
    rest: list[str] = field(default_factory=list)
    total: str = ""
    measure: str = UNNAMED


def make_long(draft: Draft) -> None:
    """Stack columns that differ by sex, year, age or group. A long table is left as it is."""
    table, log = draft.table, draft.log
    numeric = numeric_columns(table)
    chosen = {plain(name) for name in (draft.options.columns or {}).values()}
    names = [name for name in table if name not in KEY_ROLES and plain(name) not in chosen]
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
    if "age" in dims:
        _note_strays(list(table.columns), headings, numeric, draft)
    if {"age", "sex"} & set(dims):
        # One population beside the deaths of each sex belongs to neither.
        shared = [name for name in stubs if names_measure(name) or role_of(name) == "exposure"]
        stubs = stubs.rename(columns={name: f"{name} of all" for name in shared if name in numeric})
    check_table_values(len(table) * len(blocks), stubs.shape[1] + len(dims) + 1)
    long = stubs.iloc[np.tile(np.arange(len(table)), len(blocks))].rename(columns=_shown)
    for dim, labels in zip(dims, zip(*blocks, strict=True), strict=False):
        long[dim] = pd.array(labels, dtype="str").repeat(len(table))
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


def _wide_headings(names: list[str], numeric: list[str], draft: Draft) -> dict[str, _Heading]:
    words = set(text_columns(draft.table)) - set(numeric)
    # A few stray words must not turn a column of counts into one of labels.
    head = draft.table[sorted(words)].head(50)
    labels = set(columns_with(head, lambda text: text != "")) - set(columns_with(head, is_value))
    absent = {role for role in KEY_ROLES if role not in draft.table}
    parts = {name: re.split(rf"{LEVEL_MARK}| *; *", name) for name in names if name not in labels}
    letters = _sex_letters(parts) if "sex" in absent else {}
    headings = {name: _read_heading(each, absent, letters) for name, each in parts.items()}
    _settle_numbers(list(headings.values()), absent, draft)
    sexes = {heading.keys.get("sex") for heading in headings.values()} - {None}
    if len(sexes) == 1 and not any(len(heading.keys) > 1 for heading in headings.values()):
        # A lone "male" is a covariate.
        headings = {name: each for name, each in headings.items() if "sex" not in each.keys}
    if not any(heading.keys for heading in headings.values()):
        return _groups_across(headings, numeric, draft)
    wide = _with_all_keys(headings)
    uses = Counter(_words(heading) for heading in wide.values())
    wide = {
        name: heading
        for name, heading in wide.items()
        if uses[_words(heading)] > 1 or len(heading.keys) > 1 or _is_dated_amount(heading, name)
    }
    _settle_measures(list(wide.values()), draft)
    return wide


def _with_all_keys(headings: dict[str, _Heading]) -> dict[str, _Heading]:
    """Keep the headings that have the table's keys, or are the total or the unknown of some."""
    counts = Counter(frozenset(heading.keys) for heading in headings.values() if heading.keys)
    common = counts.most_common(1)[0][0]
    widest = max((dims for dims in counts if dims >= common), key=len)
    complete = [heading for heading in headings.values() if heading.keys.keys() == widest]
    dims, measures = list(complete[0].keys), {_words(heading) for heading in complete}
    # With a year and a sex, "Total" is one more label, of a variable without a name.
    has_groups = any(not heading.total and _words(heading) for heading in complete)
    wide = {}
    for name, heading in headings.items():
        lacking = [dim for dim in dims if dim not in heading.keys]
        unknown = [part for part in heading.rest if is_unknown(part)]
        if len(lacking) == 1 and unknown:
            heading.rest.remove(unknown[0])
        elif lacking and heading.total and not heading.rest and _words(heading) not in measures:
            heading.rest = list(complete[0].rest)
        elif heading.total and not lacking and has_groups and _words(heading) not in measures:
            heading.rest.insert(0, heading.total)
        is_sibling = _words(heading) in measures and (
            heading.total or _words(heading) or heading.keys or unknown
        )
        if heading.keys.keys() <= widest and (is_sibling or not lacking):
            label = unknown[0] if unknown else heading.total or "total"
            heading.keys = {dim: heading.keys.get(dim, label) for dim in dims}
            wide[name] = heading
    return wide


def _words(heading: _Heading) -> tuple[str, ...]:
    return tuple(plain(part) for part in heading.rest if not is_count_unit(part))


def _is_dated_amount(heading: _Heading, name: str) -> bool:
    is_amount = not _words(heading) or any(map(_is_measure, heading.rest))
    return heading.keys.keys() == {"year"} and (is_amount or LEVEL_MARK in name)


def _is_measure(text: str) -> bool:
    return role_of(text) in AMOUNT_ROLES or names_measure(text) is not None


def _sex_letters(parts: dict[str, list[str]]) -> dict[str, str]:
    """The letters that stand for the sexes in a header, if it does not spell them out."""
    words = {word.lower() for each in parts.values() for word in _WORD.findall(" ".join(each))}
    if {sex_of(word) for word in words if len(word) > 1} >= {"female", "male"}:
        return {}
    for letters in (words & SEX_LETTERS, words & SEX_LETTERS - {"n", "v", "k"}, words & {"m", "f"}):
        sexes = sexes_of(letters)
        if len(letters) == 2 and (
            set(sexes.values()) == {"female", "male"} or letters == {"m", "v"}
        ):
            return {letter: sex or letter.upper() for letter, sex in sexes.items()}
    return {}


def _read_heading(parts: list[str], absent: set[str], letters: dict[str, str]) -> _Heading:
    heading = _Heading()
    for part in parts:
        for dim, take in (("year", _take_year), ("sex", _take_sex), ("age", _take_age)):
            if dim in absent and dim not in heading.keys and part:
                label, part = take(part, letters)
                heading.keys |= {dim: label} if label else {}
        part = re.sub(r"\(\s*\)", "", part).strip(_EDGES)
        if (found := read_part(part)) and found[0] not in heading.keys:
            heading.keys[found[0]] = str(found[1])
        elif re.fullmatch(r"\d\d\.\d\d", part):
            heading.keys["day"] = part
        elif is_total(part, "sex") and not measure_in(part) and not mentions(part, "count"):
            heading.total = part
        elif (words := _without_total(part)) != part:
            heading.total, heading.rest = "total", [*heading.rest, words]
        elif part:
            heading.rest.append(part)
    # "Persons" is a unit beside a sex, and the two sexes together in place of one.
    both = [part for part in heading.rest if is_total(part, "sex") and not measure_in(part)]
    if both and "sex" in absent and "sex" not in heading.keys:
        heading.rest.remove(both[0])
        heading.keys["sex"] = "total"
    return heading


def _without_total(text: str) -> str:
    """Take "Total" from a header such as "Total deaths" or "pop_t"."""
    for word in _WORD.finditer(text):
        rest = (text[: word.start()] + text[word.end() :]).strip(_EDGES + "()")
        if (is_total(word[0]) or word[0].lower() in ("t", "persons")) and _is_measure(rest):
            return rest
    return text


def _take_year(text: str, _: dict[str, str]) -> tuple[str | None, str]:
    if read_time(text):
        return text, ""
    if year := PERIOD.search(text):
        after = text[year.end() :]
        mark = after[len(without_footnote(year[0] + after)) - len(year[0]) :]
        if mentions(after, "partial", "provisional") and not measure_in(after):
            mark = after
        return year[0] + mark, text[: year.start()] + after.removesuffix(mark)
    return None, text


def _take_sex(text: str, letters: dict[str, str]) -> tuple[str | None, str]:
    """Take the sex from a header such as ``Males``, ``deaths_f`` or ``Population (women)``."""
    if kind_of(bare := text.strip(_EDGES)) == "sex" and not re.search(r"\d|\(", bare):
        return sex_of(bare), ""
    if mentions(text, "female") and mentions(text, "male"):
        return None, text
    for word in _WORD.finditer(text):
        sex = letters.get(word[0].lower()) if len(word[0]) == 1 else sex_of(word[0])
        if sex and sex != "total":
            rest = text[: word.start()] + text[word.end() :]
            return sex, "" if mentions(rest, "filler") and _is_filler(rest) else rest
    return None, text


def _is_filler(text: str) -> bool:
    return all(word in phrases("filler") for word in plain(text).split())


def _take_age(text: str, _: dict[str, str]) -> tuple[str | None, str]:
    """Take the age from a header such as ``85+``, ``Deaths 1-4`` or ``D0_14``."""
    bare = text.strip(_EDGES.replace("-", ""))
    first = re.search(r"[<>≥]?\d", bare)
    splits = [0, *(match.end() for match in re.finditer(r"[ _,:]+", bare[:60]))][:6]
    for start in [*splits, *([first.start()] if first else [])]:
        band, before = read_age_label(bare[start:]), bare[:start].strip(_EDGES)
        if band and band[0] <= HIGHEST_AGE_LABEL and (not before or _may_precede_age(before)):
            return bare[start:], before
    words = bare.rsplit(" ", 1)
    if len(words) == 2 and _is_measure(words[1]) and kind_of(words[0]) == "age":
        return words[0], words[1]
    return None, text


def _may_precede_age(text: str) -> bool:
    return _is_measure(text) or is_count_unit(text) or text in ("X", "R", "P") or is_total(text)


def _settle_numbers(headings: list[_Heading], absent: set[str], draft: Draft) -> None:
    """Decide whether bare numbers in a header are ages, weeks, months or nothing of the kind."""
    for heading in headings:
        bare = [part for part in heading.rest if part.isdecimal() and len(part) < 3]
        if bare and "age" not in absent:
            heading.keys["age"] = bare[0]
            heading.rest.remove(bare[0])
    aged = [heading for heading in headings if "age" in heading.keys]
    labels = {heading.keys["age"] for heading in aged}
    numbers = {int(label) for label in labels if label.isdecimal()}
    dim: str | None = "age" if "age" in absent else None
    if labels and len(numbers) == len(labels):
        said = " ".join([*draft.title, *{part for each in aged for part in each.rest}])
        words = {word for word in plain(said).split() if len(word) > 2}
        parts = [
            part for part, most in PARTS.items() if words & phrases(part) and max(numbers) <= most
        ]
        if parts and min(numbers) == 1:
            dim = parts[0]
        elif dim and min(numbers) == 1 and any(_is_measure(p) for h in aged for p in h.rest):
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
    for heading in headings:
        if heading.keys or heading.total:
            heading.rest = [part for part in heading.rest if plain(part) not in named]


def _groups_across(
    headings: dict[str, _Heading], numeric: list[str], draft: Draft
) -> dict[str, _Heading]:
    """Read headers that name groups, above their measures or where the values are known."""
    wide = {name: each for name, each in headings.items() if LEVEL_MARK in name and name in numeric}
    for heading in wide.values():
        heading.rest = [heading.total] * bool(heading.total) + heading.rest
    measures = Counter(part for each in wide.values() for part in each.rest if _is_measure(part))
    if max(measures.values(), default=0) > 1:
        wide = {name: each for name, each in wide.items() if len(each.rest) > 1}
        _settle_measures(list(wide.values()), draft)
        return {name: each for name, each in wide.items() if each.keys}
    plain_names = [
        name
        for name in headings
        if name in numeric and not (is_code(name) or is_metadata(name) or is_unnamed(name))
    ]
    if any(role_of(name) or measure_in(name) or is_count_unit(name) for name in plain_names):
        return {}
    has_total = any(map(is_total, plain_names)) and _title_counts(draft)
    if len(plain_names) > 1 and (draft.options.value or has_total):
        return {name: _Heading({"group": _shown(name)}) for name in plain_names}
    return {}


def _title_counts(draft: Draft) -> bool:
    counts = {"deaths", "exposure"}
    return draft.options.value in counts or bool(counts & set(map(measure_in, draft.title)))


def _settle_measures(headings: list[_Heading], draft: Draft) -> None:
    """Part what is left of each header into the name of its measure and the labels of its group."""
    everywhere = set.intersection(*(set(each.rest) for each in headings)) if headings else set()
    has_measures = any(_is_measure(part) for each in headings for part in each.rest)
    is_counted = _title_counts(draft) and not any(measure_in(part) for part in everywhere)
    draft.title[:0] = [part for part in sorted(everywhere) if not _is_measure(part)] * is_counted
    for heading in headings:
        units = [part for part in heading.rest if is_count_unit(part) or is_other_unit(part)]
        rest = [part for part in heading.rest if part not in units]
        rest = [
            part for part in rest if not (is_counted and part in everywhere) or _is_measure(part)
        ]
        named = [part for part in rest if _is_measure(part)] or [p for p in rest if measure_in(p)]
        if not named and (has_measures or not is_counted) and not any(map(is_other_unit, units)):
            named = rest[-1:]
        groups = [part for part in rest if part not in named[-1:]]
        kept = [unit for unit in units if is_other_unit(unit) or scale_in(unit) > 1]
        if not named and not any(map(is_other_unit, kept)):
            named = [UNNAMED]
        heading.measure = " ".join([*named[-1:], *(f"({u})" if named else u for u in kept)])
        for number, label in enumerate(groups, 1):
            name = "group" if number == 1 else f"group {number}"
            heading.keys[name if name not in draft.table else f"group {number + 100}"] = label
    dims = list(dict.fromkeys(dim for heading in headings for dim in heading.keys))
    for heading in headings:
        heading.keys = {dim: heading.keys.get(dim, "total") for dim in dims}


def _note_strays(
    names: list[str], headings: dict[str, _Heading], numeric: list[str], draft: Draft
) -> None:
    """Warn of a column of numbers among the ages whose header was not understood."""
    first = names.index(next(iter(headings)))
    from_birth = any(
        (read_age_label(each.keys["age"]) or [1])[0] == 0 for each in headings.values()
    )
    strays = [
        _shown(name)
        for name in names[max(first - (not from_birth), 1) :]
        if name in numeric and name not in headings
        if not (role_of(name) or is_metadata(name) or is_code(name) or measure_in(name))
    ]
    if strays:
        draft.log.note(
            f"The column {list_some([repr(name) for name in strays])} stands among ages, but was "
            "not read as one. If it is, give its band with "
            f"{advise_labels('age', {strays[0]: 'BAND'})}.",
            warn=True,
        )
