"""The table inside a sheet, cut free of titles, footnotes and empty columns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmort.data.ages import read_age_label
from bayesmort.data.columns import candidates
from bayesmort.data.reading.header import find_header
from bayesmort.data.reading.options import Log
from bayesmort.data.reading.sheets import Sheet
from bayesmort.data.reading.vocabulary import (
    KEY_ROLES,
    LEVEL_MARK,
    NUMBER_LIKE,
    YEAR,
    role_of,
    sex_of,
)
from bayesmort.data.values import MISSING_MARKS
from bayesmort.errors import DataError

_NOTE = (
    r"(?i)(?:(?:sources?|(?:foot)?notes?|källa|kilde|lähde)\b.*:|[*†‡©]|# |---|```"
    r"|[(\[]\w[)\]] |\d\) |[^:]+:$)"
)


@dataclass(frozen=True)
class Layout:
    """A table of text, and the text that stood above and below it."""

    table: pd.DataFrame
    title: str = ""
    footer: str = ""


def find_table(sheet: Sheet, header_row: int | None, log: Log) -> Layout:
    """Cut out a sheet's table. A row that does not fit the header is an error."""
    cells = sheet.cells
    if cells.empty:
        raise DataError("There is no table: every cell is empty.")
    header = find_header(cells, header_row)
    lines = cells.index[header.first : header.last + 1]
    log.facts["header row"] = " and ".join(str(line) for line in lines)
    position = np.arange(len(cells))
    log.leave_out(cells, position < header.first, "text above the header", warn=False)
    body = cells.iloc[header.last + 1 :]
    named = sum(bool(name) for name in header.names)

    headings = _block_headings(cells.iloc[max(header.first - 1, 0) :], header.names)
    body = body.drop(headings.index, errors="ignore")
    is_data = _data_rows(body, named)
    if not is_data.any():
        raise DataError(f"There are no rows of data below the header on line {lines[-1]}.")
    below = np.arange(len(body)) > np.flatnonzero(is_data)[-1]
    footer = _text_of(body[below])
    body = log.leave_out(body, below, "text below the table", warn=False)
    body = log.leave_out(body, ~is_data[~below], "a heading or note without values")
    repeated = (body == cells.iloc[header.first]).to_numpy().all(axis=1)
    body = log.leave_out(body, repeated, "the header again", warn=False)
    corner = cells.iloc[header.first, 0]
    if role_of(corner) in KEY_ROLES and (again := body.index[body.iloc[:, 0] == corner]).size:
        raise DataError(f"A second table begins on line {again[0]}. Give it a file of its own.")
    if sheet.separator is not None:
        _refuse_ragged_rows(body, sheet.fields, int(sheet.fields[lines].max()), header.names)
    table = _name_columns(body, header.names, log)
    if len(headings):
        log.note(f"The heading above each block of rows was taken as its {headings.name}.")
        table[headings.name] = headings.reindex(table.index, method="ffill").fillna("")
    return Layout(table, _text_of(cells.iloc[: header.first]), footer)


def _block_headings(cells: pd.DataFrame, names: list[str]) -> pd.Series:
    """Find the sexes or years that stand alone on a line, each above its own block of rows."""
    alone = cells[np.asarray(cells != "").sum(axis=1) == 1].head(1000)
    texts = pd.Series([max(row) for row in alone.to_numpy()], alone.index, dtype="str")
    for role, is_label in (("sex", sex_of), ("year", YEAR.fullmatch)):
        found = texts[[bool(is_label(text)) for text in texts]]
        # The first comes just before or after the header, so that every row is under one.
        if (
            found.nunique() > 1
            and found.index[0] in cells.index[:3]
            and not candidates(names, role)
        ):
            return found.rename(role)
    return texts.head(0)


def _text_of(cells: pd.DataFrame) -> str:
    return "\n".join(" ".join(filter(None, row)) for row in cells.head(500).to_numpy().tolist())


def _data_rows(body: pd.DataFrame, named: int) -> np.ndarray:
    """Tell data from notes. Only rows with an empty cell, or at the very end, are in doubt."""
    filled = np.asarray(body != "").sum(axis=1)
    in_doubt = (filled < named) | (np.arange(len(body)) >= len(body) - 10)
    doubtful = body[in_doubt]
    values = np.zeros(len(doubtful), dtype=int)
    lead = pd.Series("", index=doubtful.index, dtype="str")
    marks = [*(MISSING_MARKS - {""}), "suppressed", "-"]
    for _, column in doubtful.items():
        values += (column.str.fullmatch(NUMBER_LIKE) | column.str.lower().isin(marks)).to_numpy()
        lead = lead.mask(lead == "", column)
    size = filled[in_doubt]
    is_full = size >= named
    is_data = ((values > 0) & (size > 1)) | is_full | (size >= max(0.75 * named, 3))
    is_data &= ~lead.str.match(_NOTE).to_numpy() | ((values > 0) & (size >= max(named - 1, 3)))
    is_data |= is_full & (values > 0)
    # An age with nothing beside it is a row of missing values.
    lone = np.flatnonzero((size == 1) & (lead.str.len() < 15).to_numpy())
    is_data[lone] = [_is_age(text) for text in lead.iloc[lone]]
    result = np.ones(len(body), dtype=bool)
    result[in_doubt] = is_data
    return result


def _is_age(text: str) -> bool:
    band = read_age_label(text)
    return band is not None and band[0] < 130


def _refuse_ragged_rows(
    body: pd.DataFrame, fields: pd.Series, header_fields: int, names: list[str]
) -> None:
    needed = max(position for position, name in enumerate(names) if name) + 1
    counts = fields[body.index].to_numpy()
    too_long = np.asarray(body.iloc[:, header_fields:] != "").any(axis=1)
    for bad, remedy in (
        (too_long, "Put quotes round values that hold the separator, or set the option separator"),
        (counts < needed, "Complete the line; the file may have been cut short"),
    ):
        if bad.any():
            row = int(np.argmax(bad))
            raise DataError(
                f"Line {body.index[row]} has {counts[row]} fields, but the header has {needed}. "
                f"{remedy}."
            )


def _name_columns(body: pd.DataFrame, names: list[str], log: Log) -> pd.DataFrame:
    has_values = (body != "").to_numpy().any(axis=0)
    columns = {}
    for position, name in enumerate(names):
        # A spanning header also reaches over the empty columns between its blocks.
        if not has_values[position] and not (name and _is_complete(name, names)):
            continue
        if not name and any(names[:position]):
            remedy = "If a number was split at its comma, put quotes round it."
            log.note(f"Column {position + 1} has values but no name. {remedy}", warn=True)
        name = name or f"column {position + 1}"
        if name in columns:
            raise DataError(f"Two columns are named {name!r}. Rename or delete one.")
        columns[name] = body.iloc[:, position]
    return pd.DataFrame(columns)


def _is_complete(name: str, names: list[str]) -> bool:
    return not any(other.startswith(name + LEVEL_MARK) for other in names)
