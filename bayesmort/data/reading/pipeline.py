"""The stages of reading, in order, for one file or a pair."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from bayesmort.data.ages import lower_bounds
from bayesmort.data.frames import Remark, counted, list_some
from bayesmort.data.labels import lookalike_notices
from bayesmort.data.periods import period_column
from bayesmort.data.person_years import EXPOSURE_HEADER, years_at_risk
from bayesmort.data.plausibility import implausible_counts
from bayesmort.data.reading.decoding import decode
from bayesmort.data.reading.delimited import split_text
from bayesmort.data.reading.files import format_of, load_bytes
from bayesmort.data.reading.joining import join
from bayesmort.data.reading.layout import find_table
from bayesmort.data.reading.options import Log, Options
from bayesmort.data.reading.providers import adapt
from bayesmort.data.reading.reshape import UNNAMED
from bayesmort.data.reading.sheets import Sheet
from bayesmort.data.reading.tidy import tidy
from bayesmort.data.reading.typed_files import FORMAT_NAMES, read_typed
from bayesmort.data.reading.vocabulary import THOUSANDS, YEAR, measure_in, role_of, sex_of
from bayesmort.data.reading.workbooks import Workbook
from bayesmort.errors import DataError


@dataclass(frozen=True)
class Reading:
    """A table, indexed by the line that each row came from, and the log of how it was read."""

    table: pd.DataFrame
    log: Log

    def account(self, file_name: str) -> list[str]:
        """Say how the file was read and which columns were renamed, for a report."""
        facts = "; ".join(f"{name}: {fact}" for name, fact in self.log.facts.items())
        renamed = [
            f"{old!r} as {new}"
            for new, old in self.log.original_names.items()
            if new in self.table and old.casefold() not in (new.casefold(), UNNAMED)
        ]
        return [f"Read {file_name} ({facts}).", *[f"Took {', '.join(renamed)}."] * bool(renamed)]


@contextmanager
def errors_naming(source: object) -> Iterator[None]:
    """Begin the message of any ``DataError`` with the name of its file or sheet."""
    try:
        yield
    except DataError as error:
        if str(error).startswith(f"{source}: "):
            raise
        raise DataError(f"{source}: {error}") from error.__cause__


def read(
    path: Path,
    options: Options,
    exposures: Path | None = None,
    exposure_sheet: str | int | None = None,
) -> Reading:
    """Read a file, joined to the population of a second file or sheet if one is given."""
    if exposures is None and exposure_sheet is None:
        reading = _read_file(path, options)
    else:
        chosen = dict(options.columns or {})
        first = replace(options, columns={r: n for r, n in chosen.items() if r != "exposure"})
        second = replace(
            options,
            columns={role: name for role, name in chosen.items() if role != "deaths"},
            sheet=exposure_sheet,
            value=None,
        )
        readings = _read_file(path, first), _read_file(exposures or path, second)
        with errors_naming(f"{path} and {exposures}" if exposures else path):
            reading = _join(*readings)
    _count_person_years(reading.table, reading.log)
    _note_doubts(reading.table, reading.log)
    reading.table.attrs = {"notices": list(reading.log.notices), **reading.log.attrs}
    return reading


def _read_file(path: Path, options: Options) -> Reading:
    with errors_naming(path):
        content = load_bytes(path)
        kind = format_of(content, path)
        if kind == "workbook":
            return _read_workbook(Workbook(content), path.stem, options)
        log = Log({"format": FORMAT_NAMES.get(kind, "delimited text")})
        if kind == "text":
            sheet = split_text(decode(content, options.encoding, log), options.separator, log)
            return _read_sheet(sheet, [path.stem], options, log)
        table = read_typed(content, kind, options.encoding)
        if table.empty:
            raise DataError("The table has no rows.")
        measure = options.value or measure_in(path.stem)
        return Reading(tidy(table, measure, ",", True, options, log), log)


def _read_sheet(sheet: Sheet, names: list[str], options: Options, log: Log) -> Reading:
    layout = find_table(sheet, options.header_row, log)
    table, options = adapt(layout, options, log)
    # A title outranks the names of the sheet and the file, which are more easily wrong.
    hints = [layout.title.split("\n")[0]] if layout.title else []
    hints += [] if "source" in log.facts and hints else names
    measure = options.value or next(filter(None, map(measure_in, hints)), None)
    table = tidy(table, measure, sheet.separator, False, options, log)
    if measure and log.original_names.get(measure, "").casefold() == UNNAMED and not options.value:
        log.note(f"The values were taken as {measure!r}, from the table's title or name.")
    if "exposure" in table:
        header = log.original_names.get("exposure", UNNAMED)
        named = [hint for hint in hints if measure_in(hint) == "exposure"] or ["exposure"]
        log.attrs[EXPOSURE_HEADER] = (
            (options.value or named[0]) if header.casefold() == UNNAMED else header
        )
    if "exposure" in table and THOUSANDS.search(layout.title) and " per " not in layout.title:
        log.note("The title speaks of thousands. Exposure must be in person-years.", warn=True)
    return Reading(table, log)


def _read_workbook(book: Workbook, file_name: str, options: Options) -> Reading:
    def read_sheet(name: str) -> Reading:
        log = Log({"format": "workbook", "sheet": name})
        with errors_naming(f"sheet {name!r}"):
            return _read_sheet(book.sheet(name, options.decimal), [name, file_name], options, log)

    if options.sheet is not None or len(book.names) == 1:
        return read_sheet(book.find(1 if options.sheet is None else options.sheet))
    for dim, is_label in (("year", YEAR.fullmatch), ("sex", sex_of)):
        names = [name for name in book.names if is_label(name.strip())]
        if len(names) > 1:
            return _stack({name: read_sheet(name) for name in names}, dim, book, options)
    tables, faults = {}, []
    for name in book.names:
        try:
            reading = read_sheet(name)
        except DataError as fault:
            faults.append((name, fault))
        else:
            if any(role_of(column) for column in reading.table.columns):
                tables[name] = reading
    # A sheet of notes is passed over, but a table with a fault must not be.
    for name, error in faults:
        if _has_known_header(book.sheet(name, None)):
            raise error
    measures = [{"deaths", "exposure"} & set(reading.table.columns) for reading in tables.values()]
    if measures in ([{"deaths"}, {"exposure"}], [{"exposure"}, {"deaths"}]):
        reading = _join(*sorted(tables.values(), key=lambda each: "deaths" not in each.table))
    elif len(tables) == 1:
        (reading,) = tables.values()
    else:
        named = list_some([repr(name) for name in tables or book.names], 20)
        raise DataError(f"The workbook has the sheets {named}. Choose one with the option sheet.")
    _note_unread(book, list(tables), reading.log)
    return reading


def _has_known_header(sheet: Sheet) -> bool:
    rows = sheet.cells.iloc[:50, :50].to_numpy().tolist()
    return any(sum(bool(role_of(cell) or YEAR.fullmatch(cell)) for cell in row) > 1 for row in rows)


def _note_unread(book: Workbook, read_names: list[str], log: Log) -> None:
    if others := [repr(name) for name in book.names if name not in read_names]:
        log.note(f"Did not use {counted(len(others), 'sheet')}: {list_some(others)}.")


def _stack(sheets: dict[str, Reading], dim: str, book: Workbook, options: Options) -> Reading:
    """Put sheets that are named by year or sex below each other."""
    labels = {name: sex_of(name) or name.strip() for name in sheets}
    if not options.keep_totals:
        labels = {name: label for name, label in labels.items() if label != "total"}
    first = sheets[next(iter(labels), next(iter(sheets)))]
    log = Log(first.log.facts | {"sheet": list_some(list(labels))}, first.log.original_names)
    log.attrs |= first.log.attrs
    tables = []
    for name, label in labels.items():
        table, own = sheets[name].table, sheets[name].log
        if set(table.columns) != set(first.table.columns):
            raise DataError(
                f"Sheet {name!r} has other columns than the first. Set the option sheet."
            )
        # What holds for every sheet is said once.
        is_alike = own.notices == first.log.notices
        if own is first.log or not is_alike:
            log.absorb(replace(own, facts={}), "" if is_alike else f"sheet {name!r}")
        value = int(label) if all(map(str.isdecimal, labels.values())) else label
        tables.append(table if dim in table else table.assign(**{dim: value}))
    if not tables:
        raise DataError("Every sheet is a total. Choose one with the option sheet.")
    log.note(f"Stacked {counted(len(tables), 'sheet')}, with each one's name as its {dim}.")
    _note_unread(book, list(labels), log)
    return Reading(pd.concat(tables), log)


def _join(first: Reading, second: Reading) -> Reading:
    log = Log()
    log.absorb(first.log, "first table")
    log.absorb(second.log, "second table")
    return Reading(join(first.table, second.table, log), log)


def _count_person_years(table: pd.DataFrame, log: Log) -> None:
    """Settle a population beside periods now, since its column no longer has its own name."""
    if not pd.api.types.is_numeric_dtype(table.get("exposure")):
        return
    header = log.attrs.setdefault(EXPOSURE_HEADER, log.original_names.get("exposure", "exposure"))
    period = period_column(table)
    if period is None or not pd.api.types.is_numeric_dtype(table.get("deaths")):
        return
    deaths, size = table[["deaths", "exposure"]].to_numpy(float, na_value=np.nan).T
    years, notices = years_at_risk(table[period], str(header), deaths, size)
    if (years != 1).any():
        table["exposure"] *= years
    for notice in notices:
        log.note(str(notice), warn=not isinstance(notice, Remark))


def _note_doubts(table: pd.DataFrame, log: Log) -> None:
    for name in table.columns:
        if table[name].dtype == "str":
            for notice in lookalike_notices(table[name].dropna().unique(), name):
                log.note(notice, warn=True)
    if not all(pd.api.types.is_numeric_dtype(table.get(role)) for role in ("deaths", "exposure")):
        return
    ages = lower_bounds(table["age"]) if "age" in table else None
    deaths, exposure = table[["deaths", "exposure"]].to_numpy(float, na_value=np.nan).T
    for notice in implausible_counts(deaths, exposure, ages):
        log.note(notice, warn=True)
