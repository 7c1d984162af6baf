"""Labels rewritten: first as the user says, then in the standard way for ages, sexes and years."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesmort.data.ages import band_label, read_age_label, read_bands
from bayesmort.data.columns import role_of
from bayesmort.data.frames import TEXT, as_labels, list_some
from bayesmort.data.labels import advise_labels, is_total
from bayesmort.data.periods import are_months
from bayesmort.data.reading.dates import read_dates
from bayesmort.data.reading.draft import Draft, text_columns
from bayesmort.data.reading.options import HEADER
from bayesmort.data.reading.roles import without_codes
from bayesmort.data.reading.times import PERIOD, Time, read_time
from bayesmort.data.reading.vocabulary import KEY_ROLES, LEVEL_MARK, SEX_LETTERS, sexes_of
from bayesmort.data.words import mentions, plain

# The part of a year that dates stand for, by the usual number of days between them.
_PART_BY_DAYS = {
    1: "day",
    7: "week",
    30: "month",
    31: "month",
    90: "quarter",
    91: "quarter",
    92: "quarter",
}


def rewrite_headers(draft: Draft, only: str | None = None) -> None:
    """Apply the user's labels to the header, where ages, sexes and years may also stand."""
    given = draft.options.labels or {}
    meanings = {
        old.casefold(): (column, old, new)
        for column in (*KEY_ROLES, HEADER)
        for old, new in given.get(column, {}).items()
        if only in (None, old)
    }
    if not meanings:
        return

    def rewritten(part: str) -> str | None:
        if part.casefold() not in meanings:
            return part
        column, old, new = meanings[part.casefold()]
        draft.log.used.add((column, old))
        return new

    names: dict[str, str] = {}
    for name in draft.table:
        whole = name.replace(LEVEL_MARK, " ")
        parts = [
            rewritten(p)
            for p in ([whole] if whole.casefold() in meanings else name.split(LEVEL_MARK))
        ]
        if None not in parts:
            new = LEVEL_MARK.join(map(str, parts))
            # Columns that now have one meaning stay apart until they are rows, and can be added up.
            while new in names.values() or (new != name and new in draft.table):
                new += " "
                draft.merged.add(HEADER)
            names[name] = new
    draft.table = draft.table[list(names)].rename(columns=names)


def rewrite_labels(draft: Draft) -> None:
    """Apply the user's labels to the columns. Rows whose label is given as None are left out."""
    for column, meanings in (draft.options.labels or {}).items():
        names = [
            name for name in draft.table if plain(column) in map(plain, (name, draft.header(name)))
        ]
        for name in names[:1] or [
            role for role in KEY_ROLES if role == role_of(column) in draft.table
        ]:
            _rewrite_column(draft, name, column, meanings)


def _rewrite_column(
    draft: Draft, name: str, column: str, meanings: Mapping[str, str | None]
) -> None:
    labels = as_labels(draft.table[name])
    present = list(labels.unique())
    standard = _standard(present, name, draft.header(name))
    bands = read_bands(present) if name == "age" else {}
    oldest = max(bands.values(), default=(0, 0))[0]
    found: dict[str, str | None] = {}
    for old, new in meanings.items():
        # "85" is "85+" only in the table of a pair that ends there.
        if new == f"{old}+" and old.isdecimal() and int(old) < oldest:
            continue
        for label in present:
            if old.casefold() in (label.casefold(), standard[label].casefold()):
                found[label] = new
                draft.log.used.add((column, old))
    if any(is_total(label, name) for label in present if label not in found):
        found |= {old: None for old, new in found.items() if new and is_total(new, name)}
    if not found:
        return
    rewritten = labels.map(lambda label: found.get(label, label))
    is_kept = rewritten.notna().to_numpy()
    if rewritten.nunique() < labels[is_kept].nunique():
        draft.merged.add(name)
    table = draft.table.assign(**{name: rewritten.astype(TEXT)})
    draft.table = draft.log.leave_out(table, ~is_kept, "as the option labels asks", warn=False)


def standardise_labels(draft: Draft) -> None:
    """Write sexes as ``female`` and ``male``, ages as bands, and years without their footnotes."""
    for name in KEY_ROLES:
        if name not in draft.table or draft.table[name].dtype not in ("str", "category"):
            continue
        column = as_labels(draft.table[name])
        present = list(column.unique())
        labels = _standard(present, name, draft.header(name))
        if name == "year":
            _note_remarks(present, draft)
        elif name == "sex":
            _note_letters(labels, draft)
        if changed := [f"{old!r} as {new!r}" for old, new in labels.items() if old != new]:
            more = ", and so on" if len(changed) > 3 else ""
            draft.log.note(
                f"Labels in column {name!r} were rewritten: {', '.join(changed[:3])}{more}."
            )
            draft.table = draft.table.assign(**{name: column.map(labels).astype(TEXT)})


def name_both_sexes(draft: Draft) -> None:
    """Write ``total`` for the two sexes together."""
    if "sex" in text_columns(draft.table):
        both = [label for label in draft.table["sex"].unique() if is_total(label, "sex")]
        draft.table = draft.table.replace({"sex": dict.fromkeys(both, "total")})


def _standard(labels: list[str], role: str, header: str) -> dict[str, str]:
    if role == "sex":
        # A total keeps its own words for the notice that leaves it out.
        sexes = sexes_of(labels, header).items()
        return {label: label if is_total(label, role) else sex or label for label, sex in sexes}
    if role == "age":
        texts = without_codes([label for label in labels if label])
        return {label: _standard_age(texts.get(label, label)) for label in labels}
    if role == "year":
        return {label: _standard_year(label) for label in labels}
    return {label: label for label in labels}


def _standard_age(label: str) -> str:
    band = read_age_label(label)
    if band is None:
        return label
    age, width, kind = band
    if kind == "over":
        return label if label.isascii() and label.lower().startswith("over") else f">{age:g}"
    if kind == "bare":
        return str(int(age)) if age.is_integer() else label
    return band_label(age, width)


def _standard_year(label: str) -> str:
    time = read_time(label)
    if time is None:
        return label
    return label.removesuffix(time.remark).strip(" ,-") if time.part else time.year


def _note_remarks(labels: list[str], draft: Draft) -> None:
    marked = {label: time for label in labels if (time := read_time(label)) and time.remark}
    partial = [label for label, time in marked.items() if mentions(time.remark, "partial")]
    if partial:
        year = marked[partial[0]].year
        draft.log.note(
            f"{list_some([repr(label) for label in partial])} covers only part of the year, so its "
            "deaths are too few for a whole year's population. Leave it out with "
            f"{advise_labels('year', {year: None})}.",
            warn=True,
        )
    years = {time.year for label in labels if (time := read_time(label))}
    for line in [*draft.title, *draft.footer.split("\n")] * (not partial):
        if len(line) < 200 and mentions(line, "partial") and years & set(PERIOD.findall(line)):
            draft.log.note(
                f"The file says {line!r}. Leave out a year that is not whole.", warn=True
            )
    # The World Bank follows each year with its code, as in "2019 [YR2019]".
    others = [x for x, time in marked.items() if x not in partial and time.year not in time.remark]
    if others:
        draft.log.note(
            f"The mark on {list_some([repr(label) for label in others])} was taken off. Such a "
            "year may be provisional or incomplete: see the file's notes.",
            warn=True,
        )


def _note_letters(labels: dict[str, str], draft: Draft) -> None:
    letters = [old for old, new in labels.items() if old == new and plain(old) in SEX_LETTERS]
    if letters:
        meanings = dict(zip(letters, ("male", "female"), strict=False))
        draft.log.note(
            f"The sexes {' and '.join(map(repr, letters))} were left as they are, since languages "
            "read such letters differently. Say which is which, as in "
            f"{advise_labels('sex', meanings)}.",
            warn=True,
        )


def split_times(draft: Draft) -> None:
    """Part labels such as ``2020M01`` into a year and a month, which can be summed to years.

    Dates that come once a year become their years, and say when a population was counted.
    """
    if "year" not in draft.table or pd.api.types.is_numeric_dtype(draft.table["year"]):
        return
    column = as_labels(draft.table["year"])
    times = _times_of(list(column.unique()), draft.options.day_first)
    parts = {time.part for time in times.values()} - {None}
    if len(parts) != 1:
        return
    part = str(parts.pop())
    dates = sorted({time.date for time in times.values() if time.date})
    within = {label: str(time.date or time.number or "") for label, time in times.items()}
    columns = {"year": column.replace({label: time.year for label, time in times.items()})}
    if len({(date.month, date.day) for date in dates}) == 1:
        # Beside deaths, or a mean population, a date only names its year.
        if "deaths" not in draft.table and draft.moment != 0.5:
            draft.moment = round((dates[0].timetuple().tm_yday - 1) / 365, 2)
        draft.log.note(f"Dates such as {dates[0]} were read as their years.")
    else:
        if dates:
            days = np.diff([date.toordinal() for date in dates])
            part = _PART_BY_DAYS.get(int(np.median(days)), "date")
        if part in draft.table:
            return
        columns[part] = column.map(within).fillna("")
        draft.log.note(f"Each time was parted into its year and its {part}.")
    draft.table = draft.table.assign(**{name: each.astype(TEXT) for name, each in columns.items()})


def _times_of(labels: list[str], day_first: bool | None) -> dict[str, Time]:
    if are_months(labels):
        return {label: Time(label[:4], "month", int(label[5:])) for label in labels}
    times = {label: time for label in labels if (time := read_time(label))}
    dated = [label for label, time in times.items() if time.part == "date"]
    if any(times[label].date is None for label in dated):
        dates = read_dates(pd.Series(dated, dtype=TEXT, name="year"), day_first)
        for label, date in zip(dated, pd.to_datetime(dates, errors="coerce"), strict=True):
            times[label] = Time(
                times[label].year, "date", date=None if pd.isna(date) else date.date()
            )
    return times
