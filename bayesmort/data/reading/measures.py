"""What a table's numbers are: deaths, people or something else, and in what unit."""

import re
from collections.abc import Iterable

import pandas as pd

from bayesmort.data.columns import AMOUNT_ROLES, candidates, resolve_columns, role_of
from bayesmort.data.frames import TEXT, list_some
from bayesmort.data.labels import advise_labels
from bayesmort.data.person_years import EXPOSURE_HEADER
from bayesmort.data.reading.draft import Draft, cells_of, text_columns
from bayesmort.data.reading.life_tables import name_functions
from bayesmort.data.reading.options import HEADER
from bayesmort.data.reading.roles import give_role
from bayesmort.data.reading.vocabulary import (
    KEY_ROLES,
    OTHER,
    UNNAMED,
    denominator_in,
    is_code,
    is_count_unit,
    is_metadata,
    is_other_unit,
    is_unnamed,
    measure_in,
    moment_in,
    names_measure,
    scale_in,
    symbol_of,
)
from bayesmort.data.words import any_of, fold, mentions, phrases, plain
from bayesmort.errors import DataError

COUNTS = ("deaths", "exposure")
# The column that waits to be averaged with the exposure, until both are numbers.
YEAR_END = "population (at the end of the year)"
_MOST_MEASURES = 40
_LONGEST_TITLE = 250
# The letters of a table's number name its theme: Romania's POP206 holds deaths.
_TABLE_CODE = re.compile(r"[A-Z]+\d{3}(?!\d)")


def name_values(draft: Draft) -> None:
    """Find the one column of numbers that a header such as "Value" or "Total" leaves unnamed."""
    numeric = draft.unchosen(free_numbers(draft))
    generic = list(filter(is_generic, numeric))
    generic = [n for n in generic if plain(n).split()[0] in ("value", "obs")] or generic
    lone = numeric[-1:] if numeric and (is_unnamed(numeric[-1]) or draft.options.value) else []
    if len(numeric) == 1 and not (generic or lone or measure_in(numeric[0])):
        measures = _measure_column(draft, numeric[0])
        lone = numeric * bool(measures and _are_both_ends(draft.table[measures].unique()))
    found = generic or lone
    has_counts = any(role_of(name) in AMOUNT_ROLES or names_measure(name) for name in draft.table)
    if len(found) != 1 or (has_counts and not plain(found[0]).startswith(UNNAMED)):
        return
    name = found[0]
    is_described = draft.options.value or _measure_column(draft, name) or _said_measure(draft)[0]
    if is_described or plain(name).split()[0] in ("value", "obs") or is_unnamed(name):
        if (scale := scale_in(name)) > 1:
            draft.scales[UNNAMED] = (scale, name)
        give_role(draft, name, UNNAMED)
        draft.log.original_names[UNNAMED] = UNNAMED if is_count_unit(name) else name


def is_generic(header: str) -> bool:
    """Tell whether a header, such as "Number" or "Total", could stand above any counts."""
    return is_count_unit(header) or plain(header) in phrases("total")


def says_nothing(draft: Draft) -> bool:
    """Tell whether a file leaves open what its values are: in its title, name and columns."""
    described = any(plain(name) in phrases("measure") for name in draft.label_names())
    return not (draft.title or described) and _said_measure(draft)[0] is None


def free_numbers(draft: Draft) -> list[str]:
    """List the columns of numbers that have no role, and are no codes."""
    names = draft.numeric()
    return [
        name
        for name in names
        if not (role_of(name) or is_code(name) or (is_metadata(name) and plain(name) != "freq"))
    ]


def _measure_column(draft: Draft, values: str) -> str | None:
    """Find a column whose labels say which rows are deaths, people, counts or shares."""
    for name in text_columns(draft.table.iloc[:, :60]):
        labels = draft.table[name].unique()
        if name in (*KEY_ROLES, values) or not 1 < len(labels) <= _MOST_MEASURES:
            continue
        counts = [names_measure(label) or role_of(label) for label in labels]
        is_named = plain(name) in phrases("measure") or is_unnamed(name) or name in draft.across
        if all(role in AMOUNT_ROLES for role in counts) and len(set(counts)) > 1:
            return name
        if {"qx", "lx"} <= set(map(symbol_of, labels)) or _are_both_ends(labels):
            return name
        said = set(map(measure_in, labels))
        if (set(counts) & set(COUNTS) and (is_named or OTHER in said)) or (
            is_named and said & set(COUNTS) and len(said) > 1
        ):
            return name
        if any(map(is_count_unit, labels)) and any(map(is_other_unit, labels)):
            return name
    return None


def _are_both_ends(labels: Iterable[str]) -> bool:
    return {0, 1} <= {moment_in(label) for label in labels if names_measure(label) == "exposure"}


def spread_measures(draft: Draft) -> None:
    """Give deaths and population a column each, where a column of labels tells them apart."""
    if UNNAMED not in draft.table or not (name := _measure_column(draft, UNNAMED)):
        return
    table = draft.table
    measures = table.groupby(name, sort=False, observed=True)
    # A measure's code or unit goes with it, and so does a flag on one value.
    follow = [
        other
        for other in table.columns.drop([name, UNNAMED])
        if other not in KEY_ROLES
        if is_metadata(other) or (measures[other].nunique().max() <= 1 < table[other].nunique())
    ]
    keys = list(table.columns.drop([name, UNNAMED, *follow]))
    cell = pd.Series(cells_of(table, keys))
    if not keys or table.duplicated([*keys, name]).any():
        return
    long = table.loc[~cell.duplicated().to_numpy(), keys]
    for label, rows in measures.indices.items():
        values = pd.Series(table[UNNAMED].array[rows], cell.iloc[rows]).reindex(range(len(long)))
        units = [str(table[other].iloc[rows[0]]) for other in follow if _is_unit_column(other)]
        units = [unit for unit in units if scale_in(unit) > 1 or is_other_unit(unit)]
        header = UNNAMED if is_count_unit(label) and scale_in(label) == 1 else label or "unnamed"
        header += "".join(f" ({unit})" for unit in units)
        long[header] = (values.fillna("") if values.dtype == "str" else values).array
    draft.log.note(f"Each measure in column {name!r} was given a column of its own.")
    draft.table = long
    name_functions(draft)
    name_values(draft)


def _is_unit_column(name: str) -> bool:
    return plain(name) in phrases("measure") and is_metadata(name)


def name_amounts(draft: Draft) -> None:
    """Give deaths and exposure those names, by the user's choice, their headers or the title."""
    chosen = {r: n for r, n in (draft.options.columns or {}).items() if r not in KEY_ROLES}
    for role, name in resolve_columns(draft.table, chosen, chosen).items():
        give_role(draft, name, role)
    if draft.are_records:
        return
    _average_two_dates(draft)
    has_expected = any(role_of(name) == "expected" for name in draft.table)
    has_cases = has_expected and bool(candidates(draft.table.columns, "observed"))
    free = free_numbers(draft)
    for role in ("deaths", "exposure", "width"):
        names = [name for name in draft.table if name not in chosen]
        found = candidates(names, role) or [name for name in free if names_measure(name) == role]
        if not found and len(free) <= 2 and all(measure_in(name) in COUNTS for name in free):
            found = [name for name in free if _is_plain_count(name, role)]
        if len(found) != 1 or role in chosen or found[0] not in draft.table:
            continue
        if not (role == "deaths" and (found[0].casefold() == "observed" or has_cases)):
            give_role(draft, found[0], role)
    for role in (*COUNTS, "observed", "expected"):
        if role in draft.table and (scale := scale_in(draft.header(role))) > 1:
            draft.scales[role] = (scale, draft.header(role))
    _name_by_title(draft)
    _scale_by_title(draft)
    if "exposure" in draft.table:
        _find_moment(draft)


def _is_plain_count(header: str, role: str) -> bool:
    has_remark = "(" in header and scale_in(header) == 1
    is_label = {"id", "rank", "code"} & set(plain(header).split())
    return measure_in(header) == role and not has_remark and not is_label


def _average_two_dates(draft: Draft) -> None:
    """Take a population given at both ends of the year as its two columns' mean."""
    ends = {moment_in(name): name for name in draft.table if names_measure(name) == "exposure"}
    if "exposure" in draft.table:
        return
    if len(ends) > 1 and 0.5 in ends:
        give_role(draft, ends[0.5], "exposure")
    elif {0.0, 1.0} <= ends.keys():
        draft.rename({ends[0.0]: "exposure"})
        draft.table = draft.table.rename(columns={ends[1.0]: YEAR_END})
        draft.log.attrs[EXPOSURE_HEADER], draft.moment = "mean population", 0.5
        draft.log.note(f"The exposure is the mean of {ends[0.0]!r} and {ends[1.0]!r}.")


def _captions(draft: Draft) -> list[str]:
    """What the file says of all its values: the constant columns that name them, then the title."""
    names = [
        name
        for name in text_columns(draft.table.iloc[:, :60])
        if plain(name) in phrases("measure") or is_metadata(name) or is_unnamed(name)
    ]
    constant = [draft.table[name].unique() for name in names if not plain(name).startswith("note")]
    return [labels[0] for labels in constant if len(labels) == 1 and labels[0]] + draft.title


def _said_measure(draft: Draft) -> tuple[str | None, str]:
    """What the table's title or name says its values are, and the words that say so."""
    captions = [line for line in _captions(draft) if len(line) < _LONGEST_TITLE]
    if units := [x for x in captions if is_other_unit(x.split("\t")[-1]) and _is_unit_line(x)]:
        return OTHER, units[0]
    lines = [line for line in captions if measure_in(line)]
    lines = lines or [name for name in draft.names if measure_in(_TABLE_CODE.sub("", name))][:1]
    if captions and names_measure(captions[0].split("\t")[-1]) and captions[0] not in draft.title:
        lines = lines[:1]
    # Where lines disagree, the table's own title outranks the name of its theme or its notes.
    for is_title in (_lists_variables, _begins_with_measure, _is_measure_alone):
        if len(set(map(measure_in, lines))) > 1:
            lines = list(filter(is_title, lines)) or lines
    if len(set(map(measure_in, lines))) > 1:
        return OTHER, ""
    return (measure_in(lines[0]), lines[0]) if lines else (None, "")


def _lists_variables(line: str) -> bool:
    return mentions(line, "by") and mentions(line, "age", "sex", "year")


def _begins_with_measure(line: str) -> bool:
    return measure_in(" ".join(line.split()[:3])) is not None


def _is_measure_alone(line: str) -> bool:
    return names_measure(line.split("\t")[-1]) is not None


def _is_unit_line(line: str) -> bool:
    """Whether a line gives the unit, and is not the name of a series of statistics."""
    return bool(denominator_in(line) or len(line.split()) == 1 or any_of("unit").match(plain(line)))


def _name_by_title(draft: Draft) -> None:
    if UNNAMED not in draft.table:
        return
    given = draft.options.value
    measure, words = (given, given) if given else _said_measure(draft)
    role = names_measure(measure or "") or measure
    if role in (None, OTHER) or role in draft.table:
        return
    if not given and role in COUNTS and _are_fractions(draft):
        draft.log.note(f"In spite of {words!r}, the values are no counts: all lie from 0 to 1.")
        return
    take_values_as(draft, str(role), words)
    if not given:
        draft.log.note(f"The values were taken as {role!r}, from {words.replace(chr(9), ' ')!r}.")
    elif role_of(given) == "rate":
        per = next(((n, line) for line in _captions(draft) if (n := denominator_in(line))), None)
        draft.scales |= {given: (1 / per[0], per[1])} if per else {}


def _are_fractions(draft: Draft) -> bool:
    """Whether the values are rates or shares, whatever the name of their file suggests."""
    text = draft.table[UNNAMED].drop_duplicates().astype(TEXT).str.replace(",", ".")
    values = pd.to_numeric(text, errors="coerce").dropna()
    is_scaled = UNNAMED in draft.scales or any(scale_in(line) > 1 for line in _captions(draft))
    return len(values) > 2 and bool(values.between(0, 1).all()) and not is_scaled


def take_values_as(draft: Draft, role: str, words: str) -> None:
    """Give the unnamed values a role, as some words of the user's or the file's say."""
    draft.rename({UNNAMED: role})
    if UNNAMED in draft.scales:
        draft.scales[role] = draft.scales.pop(UNNAMED)
    if role == "exposure":
        draft.log.attrs.setdefault(EXPOSURE_HEADER, words)


def _scale_by_title(draft: Draft) -> None:
    """Apply a unit such as "(thousands)" from the title, or from the foot of the table."""
    unit = re.search(rf"^{any_of('unit').pattern}\W*\n?(.{{1,40}})$", fold(draft.footer), re.M)
    lines = [line for line in _captions(draft) if len(line) < _LONGEST_TITLE]
    cells = [cell for line in lines for cell in line.split("\t")] + [unit[1] if unit else ""]
    said = next((cell for cell in cells if scale_in(cell) > 1), "")
    counts = [name for name in (*COUNTS, UNNAMED) if name in draft.table]
    if not counts or draft.scales.keys() - {"qx", "mx"}:
        return
    meant = [name for name in counts if name == measure_in(said)]
    if len(counts) == 1 and measure_in(said) not in COUNTS:
        meant = counts
    notes = [line for line in draft.footer.split("\n") if len(line) < 60 and scale_in(line) > 1]
    if said and meant:
        draft.scales[meant[0]] = (scale_in(said), said)
    elif said or notes:
        header = draft.header(counts[-1])
        named = f"{counts[-1] if header == UNNAMED else header} (thousands)"
        draft.log.note(
            f"The file says {said or notes[0]!r}, but not of which column, so nothing was "
            f"multiplied. Say which, as in {advise_labels(HEADER, {header: named})}.",
            warn=True,
        )


def _find_moment(draft: Draft) -> None:
    """Find out when in its year the population was counted."""
    header = str(draft.log.attrs.setdefault(EXPOSURE_HEADER, draft.header("exposure")))
    # Other full dates are those of a release, or of the borders.
    lines = [
        x for x in _captions(draft) if measure_in(x) == "exposure" or not re.search(r"\d{4}", x)
    ]
    lines = [line for line in lines if measure_in(line) != "deaths"]
    texts = [re.sub(r"\([^()]*\.\d{4}\)", "", text) for text in (header, *lines, *draft.names)]
    said = [draft.moment, *map(moment_in, texts)]
    draft.moment = next((moment for moment in said if moment is not None), None)


def note_ages_reached(draft: Draft) -> None:
    """Warn of a table by the age that is reached in the year, and not that at last birthday."""
    header = draft.header("age")
    texts = [header, *_captions(draft), *draft.names]
    # The age on 31 December is the usual age of a population that is counted on that day.
    is_at_end = moment_in(header) == 1 and draft.amounts() != ["exposure"]
    if "age" in draft.table and (is_at_end or any(mentions(text, "reached") for text in texts)):
        draft.log.note(
            "The table is by year of birth, so its ages are those reached by the end of the "
            "year: on average half a year above the usual age at last birthday.",
            warn=True,
        )


def require(draft: Draft, role: str) -> None:
    """Make sure that one table of a pair has its role, by taking its one column of numbers."""
    if role in draft.table:
        return
    said, words = _said_measure(draft)
    free = [name for name in free_numbers(draft) if not is_other_unit(name)]
    likely = list(filter(is_generic, free))
    found = likely or [name for name in free if name not in draft.label_names()] or free
    rivals = {"mx": "death rates", "exposure": "a population", "deaths": "deaths"}
    holds = next((what for name, what in rivals.items() if name in draft.table), None)
    if (said == OTHER and words and not mentions(words, *COUNTS)) or denominator_in(words):
        holds = repr(words.replace("\t", " "))
    if holds or len(found) != 1:
        raise DataError(
            f"The table given for the {role} holds {holds or 'no one column of it'}. Give another, "
            f"or name one of {list_some(list(map(repr, draft.table.columns)), 20)} with "
            f"columns={{{role!r}: NAME}}."
        )
    (name,) = found
    give_role(draft, name, UNNAMED)
    draft.scales |= {UNNAMED: (scale_in(name), name)} if scale_in(name) > 1 else {}
    take_values_as(draft, role, role if name == UNNAMED else name)
    _scale_by_title(draft)
    if role == "exposure":
        _find_moment(draft)
    draft.log.note(f"Column {name!r} was taken as the {role}.", warn=said == OTHER or not likely)
