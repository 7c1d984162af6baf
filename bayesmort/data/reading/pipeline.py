"""The stages of reading, in order, for one file or a pair."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from bayesmort.data.ages import lower_bounds
from bayesmort.data.columns import HEADERS
from bayesmort.data.frames import TEXT, Remark
from bayesmort.data.labels import lookalike_notices
from bayesmort.data.periods import period_column, period_lengths
from bayesmort.data.person_years import EXPOSURE_HEADER, names_person_years, years_at_risk
from bayesmort.data.plausibility import implausible_counts
from bayesmort.data.reading import cubes
from bayesmort.data.reading.age_pattern import name_by_age_pattern
from bayesmort.data.reading.decoding import decode
from bayesmort.data.reading.delimited import split_text
from bayesmort.data.reading.draft import Draft, text_columns, with_usual_text
from bayesmort.data.reading.files import format_of, load_bytes
from bayesmort.data.reading.joining import join, prepare_pair
from bayesmort.data.reading.layout import find_table
from bayesmort.data.reading.options import Log, Options, errors_naming
from bayesmort.data.reading.sheet_choice import choose_sheets
from bayesmort.data.reading.stocks import average_over_years, note_averages, note_stock
from bayesmort.data.reading.tidy import finish, interpret
from bayesmort.data.reading.times import PERIOD
from bayesmort.data.reading.typed_files import FORMAT_NAMES, read_typed
from bayesmort.data.reading.vocabulary import KEY_ROLES, UNNAMED
from bayesmort.data.reading.workbooks import Workbook
from bayesmort.errors import BayesmortError, DataError, unknown_name


@dataclass(frozen=True)
class Reading:
    """A table, indexed by the line that each row came from, and the log of how it was read."""

    table: pd.DataFrame
    log: Log

    def account(self, file_name: str) -> list[str]:
        """Say how the file was read and which columns were renamed, for a report."""
        facts = "; ".join(f"{name}: {fact}" for name, fact in self.log.facts.items())
        renamed = [f"{old!r} as {new}" for new, old in _renamed(self.table, self.log).items()]
        return [f"Read {file_name} ({facts}).", *[f"Took {', '.join(renamed)}."] * bool(renamed)]


def read(
    path: Path,
    options: Options,
    exposures: Path | None = None,
    exposure_sheet: str | int | None = None,
) -> Reading:
    """Read a file, joined to the population of a second file or sheet if one is given.

    Parameters
    ----------
    path, options
        The file, and what the user settled about it.
    exposures, exposure_sheet
        The file and the sheet of the population.

    Returns
    -------
    Reading
        The table and its log. No warning is issued.
    """
    try:
        return _read(path, options, exposures, exposure_sheet)
    except BayesmortError:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        # The stages are tested never to get here, but no test can list every layout.
        raise DataError(
            f"{path}: The table's layout was not understood. Set the option header_row to the "
            "line of the column names, or save the table with one row of them."
        ) from error


def _read(
    path: Path, options: Options, exposures: Path | None, exposure_sheet: str | int | None
) -> Reading:
    if exposures is None and exposure_sheet is None:
        drafts = _read_file(path, options)
    else:
        chosen = dict(options.columns or {})
        first = replace(options, columns={r: n for r, n in chosen.items() if r != "exposure"})
        second = replace(
            options,
            columns={role: name for role, name in chosen.items() if role != "deaths"},
            sheet=exposure_sheet,
            value=None,
        )
        drafts = [_read_file(path, first)[0], _read_file(exposures or path, second)[-1]]
    source = f"{path} and {exposures}" if exposures else path
    with errors_naming(source):
        _refuse_unused_options(drafts, options)
    table, log = (
        _finish_one(drafts[0], path)
        if len(drafts) == 1
        else _finish_pair(drafts, [path, exposures or path], source)
    )
    with errors_naming(source):
        _count_person_years(table, log)
        _note_doubts(table, log)
        _note_period_in_title(table, drafts, log)
    table = with_usual_text(table)
    table.attrs = {"notices": list(log.notices), **log.attrs}
    if renamed := _renamed(table, log):
        table.attrs[HEADERS] = renamed
    return Reading(table, log)


def _renamed(table: pd.DataFrame, log: Log) -> dict[str, str]:
    names = log.original_names.items()
    return {
        new: old
        for new, old in names
        if new in table and old.casefold() not in (new.casefold(), UNNAMED)
    }


def _read_file(path: Path, options: Options) -> list[Draft]:
    def interpreted(draft: Draft, *names: str) -> Draft:
        draft.names = [*names, path.name.partition(".")[0]]
        if draft.table.empty:
            raise DataError("The table has no rows.")
        interpret(draft)
        return draft

    def read_sheet(name: str) -> Draft:
        log = Log({"format": "workbook", "sheet": name})
        return interpreted(find_table(book.sheet(name, options.decimal), options, log), name)

    with errors_naming(path):
        content = load_bytes(path)
        kind = format_of(content, path)
        if kind == "workbook":
            book = Workbook(content)
            return choose_sheets(book, options.sheet, read_sheet)
        log = Log({"format": FORMAT_NAMES.get(kind, "delimited text")})
        if kind != "text":
            table = read_typed(content, kind, options)
            return [interpreted(Draft(table, options, log, separator=",", is_typed=True))]
        text = decode(content, options.encoding or cubes.declared_encoding(content), log)
        for name, start, reader in (
            ("PC-Axis", cubes.PC_AXIS, cubes.read_pc_axis),
            ("JSON-stat", cubes.JSON, cubes.read_json_stat),
        ):
            if start.match(text):
                table, title = reader(text, log)
                log.facts |= {"format": name, "source": name}
                table.index += 1
                return [interpreted(Draft(table, replace(options, decimal="."), log, title))]
        return [interpreted(find_table(split_text(text, options.separator, log), options, log))]


def _refuse_unused_options(drafts: list[Draft], options: Options) -> None:
    """A misspelt column or label must not be ignored. One table of a pair may lack it."""
    used = set().union(*(draft.log.used for draft in drafts))
    names = list(dict.fromkeys(draft.header(name) for draft in drafts for name in draft.table))
    for role, name in (options.columns or {}).items():
        if role in KEY_ROLES and ("column", role) not in used:
            raise DataError(unknown_name("column", name, names))
    for column, meanings in (options.labels or {}).items():
        for label in meanings:
            if (column, label) not in used:
                columns = [draft.table[column] for draft in drafts if column in draft.table]
                known = pd.concat(columns).astype(TEXT).unique() if columns else []
                lack = (
                    unknown_name(f"{column} label", label, known)
                    if columns
                    else (f"Found no {column} {label!r}. The columns are {', '.join(names[:30])}.")
                )
                raise DataError(f"{lack} Correct the option labels.")


def _finish_one(draft: Draft, path: Path) -> tuple[pd.DataFrame, Log]:
    with errors_naming(path), errors_naming(_sheet_of(draft)):
        finish(draft)
        name_by_age_pattern(draft)
        if _has_numbers(draft.table, "deaths", "exposure"):
            keys = [name for name in draft.label_names() if name != "year"]
            average_over_years(draft, keys, None, is_alone=False)
        elif "exposure" in draft.table:
            note_stock(draft)
        return note_averages(draft.table, draft.log), draft.log


def _finish_pair(
    drafts: list[Draft], paths: list[Path], source: object
) -> tuple[pd.DataFrame, Log]:
    log = Log()
    if "deaths" in drafts[1].table and "deaths" not in drafts[0].table:
        drafts, paths = drafts[::-1], paths[::-1]
        log.note("The second table holds the deaths, so the two were taken in the other order.")
    with errors_naming(source):
        prepare_pair(*drafts)
    for draft, path, role in zip(drafts, paths, ("deaths", "exposure"), strict=True):
        with errors_naming(path), errors_naming(_sheet_of(draft)):
            finish(draft)
            if not _has_numbers(draft.table, role):
                raise DataError(
                    f"Column {draft.header(role)!r} holds no numbers. Name another with "
                    f"columns={{{role!r}: NAME}}."
                )
    with errors_naming(source):
        return join(drafts[0], drafts[1], log), log


def _sheet_of(draft: Draft) -> str | None:
    return f"sheet {draft.log.facts['sheet']!r}" if "sheet" in draft.log.facts else None


def _has_numbers(table: pd.DataFrame, *names: str) -> bool:
    return all(pd.api.types.is_numeric_dtype(table.get(name)) for name in names)


def _count_person_years(table: pd.DataFrame, log: Log) -> None:
    """Settle a population beside periods now, since its column no longer has its own name."""
    if not _has_numbers(table, "deaths", "exposure") or (period := period_column(table)) is None:
        return
    deaths, size = table[["deaths", "exposure"]].to_numpy(float, na_value=np.nan).T
    header = str(log.attrs.get(EXPOSURE_HEADER, "exposure"))
    years, notices = years_at_risk(table[period], header, deaths, size)
    if (years != 1).any():
        table["exposure"] *= years
    for notice in notices:
        log.note(str(notice), warn=not isinstance(notice, Remark))


def _note_period_in_title(table: pd.DataFrame, drafts: list[Draft], log: Log) -> None:
    if "year" in table or not _has_numbers(table, "deaths", "exposure"):
        return
    title = " ".join(
        line for draft in drafts if "deaths" in draft.table for line in draft.title[:2]
    )
    title += f" {log.original_names.get('deaths', '')}"
    periods = pd.Series(PERIOD.findall(title), dtype=object)
    is_time = names_person_years(str(log.attrs.get(EXPOSURE_HEADER)))
    if periods.nunique() == 1 and (years := period_lengths(periods)[0]) > 1 and not is_time:
        log.note(
            f"The file speaks of {periods[0]}, and the population was taken as the person-years "
            f"of all that time. If it is one year's, rates are {years:g} times too high.",
            warn=True,
        )


def _note_doubts(table: pd.DataFrame, log: Log) -> None:
    for name in text_columns(table):
        for notice in lookalike_notices(table[name].dropna().unique(), name):
            log.note(notice, warn=True)
    if not _has_numbers(table, "deaths", "exposure"):
        return
    ages = lower_bounds(table["age"]) if "age" in table else None
    deaths, exposure = table[["deaths", "exposure"]].to_numpy(float, na_value=np.nan).T
    for notice in implausible_counts(deaths, exposure, ages):
        log.note(notice, warn=True)
