"""Wide tables, with years, sexes or ages across the columns, made long."""

import re
from collections import Counter
from dataclasses import dataclass

import pandas as pd

from bayesmort.data.ages import OLDEST_AGE, read_age_label
from bayesmort.data.columns import AMOUNT_ROLES, candidates
from bayesmort.data.frames import list_some
from bayesmort.data.labels import is_total
from bayesmort.data.limits import check_table_values
from bayesmort.data.reading.options import Log
from bayesmort.data.reading.vocabulary import LEVEL_MARK, YEAR, role_of, sex_of
from bayesmort.errors import DataError

# The name of values whose header does not say what they measure.
UNNAMED = "value"


@dataclass(frozen=True)
class _Heading:
    """What a column measures, and for which sex, year, age or group."""

    measure: str
    keys: dict[str, str]


def make_long(table: pd.DataFrame, keep_totals: bool, log: Log) -> pd.DataFrame:
    """Stack columns that differ by sex, year, age or group. A long table is returned as it is."""
    headings = _wide_headings(list(table.columns))
    if not headings:
        return table.rename(columns=lambda name: name.replace(LEVEL_MARK, " "))
    dims = list(next(iter(headings.values())).keys)
    log.note(f"The table had {' and '.join(dims)} across its columns, and was made long.")
    totals = [name for name in table.columns if name not in headings and is_total(name)]
    if not keep_totals:
        totals += [name for name, each in headings.items() if each.keys.get("sex") == "total"]
    if totals:
        named = list_some([repr(name.replace(LEVEL_MARK, " ")) for name in totals])
        log.note(f"Left out the column {named}: a total of other columns.")
    stubs = table.drop(columns=list({*headings, *totals}))
    stubs = stubs.rename(columns=lambda name: name.split(LEVEL_MARK)[-1])
    blocks: dict[tuple[str, ...], dict[str, pd.Series]] = {}
    for name, heading in headings.items():
        if name not in totals:
            block = blocks.setdefault(tuple(heading.keys[dim] for dim in dims), {})
            if heading.measure in block:
                raise DataError(f"The column {name!r} repeats another. Rename or delete one.")
            block[heading.measure] = table[name]
    check_table_values(len(table) * len(blocks), stubs.shape[1] + len(dims) + 1)
    long = pd.concat(
        pd.DataFrame({**stubs, **dict(zip(dims, keys, strict=True)), **block})
        for keys, block in blocks.items()
    )
    return long.fillna({name: "" for name in long.columns if long[name].dtype == "str"})


def _wide_headings(names: list[str]) -> dict[str, _Heading]:
    absent = {dim for dim in ("sex", "year", "age") if not candidates(names, dim)}
    if {"h", "m"} <= {word for name in names for word in re.split(r"[\W_]+", name.casefold())}:
        absent.discard("sex")  # Beside H (hombre), M is not male.
    headings = {name: _read_heading(name, absent) for name in names}
    sexes = {heading.keys.get("sex") for heading in headings.values()} - {None}
    if len(sexes) < 2:
        # A lone "male" is a covariate, and a lone "total" is no sex.
        headings = {name: _read_heading(name, absent - {"sex"}) for name in names}
    uses = Counter(heading.measure.casefold() for heading in headings.values() if heading.keys)
    headings = {
        name: heading
        for name, heading in headings.items()
        if heading.keys
        and (
            uses[heading.measure.casefold()] > 1
            or (heading.keys.keys() == {"year"} and _is_amount(heading.measure))
        )
    }
    if not headings:
        return {}
    dims = Counter(frozenset(heading.keys) for heading in headings.values()).most_common(1)[0][0]
    return {name: heading for name, heading in headings.items() if heading.keys.keys() == dims}


def _is_amount(measure: str) -> bool:
    return measure == UNNAMED or role_of(measure) in AMOUNT_ROLES


def _read_heading(name: str, dims: set[str]) -> _Heading:
    keys, rest = {}, []
    for part in name.split(LEVEL_MARK):
        band = read_age_label(part) if "age" in dims else None
        if band is not None and band[0] <= OLDEST_AGE:
            keys["age"] = part
            continue
        if "year" in dims and (year := re.search(rf"(?<!\d){YEAR.pattern}(?!\d)", part)):
            keys["year"] = year[0]
            # R and Stata put a letter before a name that begins with a digit.
            part = re.sub(r"^(?:[xy]|yr|year)?[\W_]*$", "", part.replace(year[0], ""), flags=re.I)
        if "sex" in dims:
            sex, part = _split_sex(part)
            keys |= {"sex": sex} if sex else {}
        if part := part.strip(" _.,-:"):
            rest.append(part)
    if len(rest) > 1:
        rest.sort(key=_is_amount)
        keys["group"] = " ".join(rest[:-1])
    return _Heading(rest[-1] if rest else UNNAMED, keys)


def _split_sex(text: str) -> tuple[str | None, str]:
    """Take the sex from a header such as ``Males``, ``deaths_f`` or ``Population (women)``."""
    if sex := sex_of(text.strip(" _.,-:")):
        return sex, ""
    for word in re.finditer(r"\(?(both sexes|[^\W_]+)\)?", text, re.IGNORECASE):
        if sex := sex_of(word[1]):
            return sex, text[: word.start()] + text[word.end() :]
    return None, text


def spread_measures(table: pd.DataFrame, log: Log) -> pd.DataFrame:
    """Give deaths and population a column each, where a column of labels tells them apart."""
    if UNNAMED not in table:
        return table
    for name in table.columns.drop(UNNAMED):
        measures = table[name].unique()
        if len(measures) > 4 or not all(role_of(str(each)) in AMOUNT_ROLES for each in measures):
            continue
        keys = list(table.columns.drop([name, UNNAMED]))
        if not keys or table.duplicated([*keys, name]).any():
            continue
        long = table.drop_duplicates(keys)[keys]
        for measure in measures:
            values = table.loc[table[name] == measure, [*keys, UNNAMED]]
            found = long[keys].merge(values, how="left", on=keys)[UNNAMED]
            long[measure] = (found.fillna("") if found.dtype == "str" else found).array
        log.note(f"Each measure in column {name!r} was given a column of its own.")
        return long
    return table
