"""The table inside a sheet, cut free of titles, footnotes and empty columns."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from bayesmort.data.columns import role_of
from bayesmort.data.frames import list_some
from bayesmort.data.reading.blocks import block_headings, kind_or_age
from bayesmort.data.reading.draft import Draft, columns_with, each_cell, is_value, stacked
from bayesmort.data.reading.header import Header, find_header
from bayesmort.data.reading.options import Log, Options
from bayesmort.data.reading.sheets import Sheet
from bayesmort.data.reading.vocabulary import (
    KEY_ROLES,
    LEVEL_MARK,
    NUMBER_LIKE,
    group_name,
    is_count_unit,
    is_other_unit,
)
from bayesmort.errors import DataError

_NOTE = (
    r"(?i)(?:(?:sources?|(?:foot)?notes?|källa|kilde|lähde)\b.*:|[*†‡©]|# |---|```"
    r"|[(\[]\w[)\]] |\d\) |[^:]+:$)"
)


def find_table(sheet: Sheet, options: Options, log: Log) -> Draft:
    """Cut out a sheet's table. A row that does not fit the header is an error.

    Parameters
    ----------
    sheet
        The cells of a text file or of one sheet of a workbook.
    options, log
        The user's options, and the log to write in.

    Returns
    -------
    Draft
        The table as text, still as wide as it was, with the text above and below it.
    """
    cells = sheet.cells
    if cells.empty:
        raise DataError("There is no table: every cell is empty.")
    header = find_header(cells, options.header_row)
    lines = cells.index[header.levels]
    log.facts["header row"] = " and ".join(str(line) for line in lines) or "none"
    above = cells.iloc[: header.body].drop(lines)
    _leave_out_text(above, "above the header", log)
    body = _without_repeats(cells, header, options, log)
    filled = each_cell(body, lambda text: text != "")
    is_data = _data_rows(body, filled, sum(map(bool, header.names)) or cells.shape[1])
    if not is_data.any():
        raise DataError(f"There are no rows of data below the header on line {lines[-1]}.")
    below = np.arange(len(body)) > np.flatnonzero(is_data)[-1]
    footer = "\n".join(_lines_of(body[below], sheet))
    _leave_out_text(body[below], "below the table", log)
    body, is_data = body[~below], is_data[~below]
    blocks = block_headings(body, filled[~below], is_data, above.tail(1))
    unused = ~is_data & ~blocks.is_heading
    log.leave_out(body, unused, "a heading or note without values")
    body = body[is_data]
    if sheet.separator is not None and len(lines):
        _refuse_ragged_rows(body, sheet.fields, int(sheet.fields[lines].max()), header.names)
    table = _name_columns(body, header.names, log)
    for labels in blocks.columns:
        log.note("The heading above each block of rows was given a column.")
        table[group_name(table)] = labels[is_data].array
    return Draft(table, options, log, _lines_of(above, sheet), footer, separator=sheet.separator)


def _leave_out_text(cells: pd.DataFrame, where: str, log: Log) -> None:
    """Leave out titles or notes. Lines of numbers among them may be data, and so are warned of."""
    numbers = each_cell(cells.iloc[:, 1:], lambda text: text.str.fullmatch(NUMBER_LIKE)).sum(axis=1)
    words = each_cell(cells.iloc[:, 1:], lambda text: text != "").sum(axis=1) - numbers
    rows = (numbers > 1) & (numbers > words)
    rows[rows] = [len(set(row[1:]) - {""}) > 1 for row in cells.to_numpy()[rows]]
    log.leave_out(cells, ~rows, f"text {where}", warn=False)
    remedy = "If they are data, set the option header_row to the line of their column names"
    log.leave_out(cells, rows, f"numbers {where}. {remedy}")


def _lines_of(cells: pd.DataFrame, sheet: Sheet) -> list[str]:
    """Write rows as lines of text, with tabs between their distinct cells."""
    rows = cells.head(500).to_numpy().tolist()
    if sheet.separator == " ":
        return [" ".join(filter(None, row)) for row in rows]
    lines = ["\t".join(dict.fromkeys(filter(None, row))) for row in rows]
    # The separator splits a title's "per 1,000" unless it stands in quotes.
    return [re.sub(r"(?<=\d)\t(?=000\b)", ",", line) for line in lines]


def _without_repeats(
    cells: pd.DataFrame, header: Header, options: Options, log: Log
) -> pd.DataFrame:
    """Give the rows below the header, up to any second table, and without the header's repeats."""
    body = cells.iloc[header.body :]
    for level in header.levels:
        names = cells.iloc[level].tolist()
        at = next(position for position, name in enumerate(names) if name)
        alike = np.flatnonzero(body.iloc[:, at] == names[at])
        if not len(alike):
            continue
        is_repeat = np.zeros(len(body), dtype=bool)
        is_repeat[alike] = (body.iloc[alike].to_numpy() == np.array(names, dtype=object)).all(
            axis=1
        )
        others = [row for row in alike[~is_repeat[alike]][:5] if (body.iloc[row] != "").sum() > 1]
        if others and role_of(names[at]) in KEY_ROLES:
            line = body.index[others[0]]
            if options.header_row is None:
                raise DataError(
                    f"A second table begins on line {line}. Choose one by setting the option "
                    f"header_row to {cells.index[header.levels[0]]} or {line}."
                )
            is_later = body.index >= line
            body, is_repeat = log.leave_out(body, is_later, "another table"), is_repeat[~is_later]
        body = log.leave_out(body, is_repeat, "the header again", warn=False)
    return body


def _data_rows(body: pd.DataFrame, filled: np.ndarray, named: int) -> np.ndarray:
    """Tell data from notes. Only rows with an empty cell, or at the very end, are in doubt."""
    sizes = filled.sum(axis=1)
    rows = np.flatnonzero((sizes < max(named, 2)) | (np.arange(len(body)) >= len(body) - 50))
    result = np.ones(len(body), dtype=bool)
    if not len(rows):
        return result
    doubtful, size, first = body.iloc[rows], sizes[rows], filled[rows].argmax(axis=1)
    values = each_cell(doubtful, is_value).copy()
    is_note = each_cell(doubtful, lambda text: text.str.match(_NOTE))[np.arange(len(rows)), first]
    # A footnote, or a region above its districts, may begin with its number.
    values[np.arange(len(rows)), first] &= first > 0
    has_values = values.any(axis=1) & (size > 1)
    is_full = size >= max(named, 2)
    is_solid = has_values & (~is_note | (size >= max(named - 1, 3)) | is_full)
    is_data = is_solid | (~is_note & (is_full | (size >= max(0.75 * named, 3))))
    result[rows] = is_data
    # A code like the others, with its name, lacks only its value. A region's code is shorter.
    named_only = rows[~is_data & ~is_note & (size == 2) & (first == 0) & (named == 3)]
    if len(named_only) and result.any():
        shapes = body.iloc[:, 0].astype(str).str.replace(r"\d", "0", regex=True).to_numpy()
        usual = {shape for shape in shapes[result] if "00" in shape}
        result[named_only] = [shape in usual for shape in shapes[named_only]]
    # An age among ages, with nothing beside it, is a row of missing values.
    lone = rows[(size == 1) & (first == 0)]
    if len(lone) and result.any():
        kinds = {kind_or_age(label) for label in body.iloc[:, 0][result].head(20)} - {None}
        result[lone] = [kind_or_age(label) in kinds for label in body.iloc[lone, 0]]
    # After a break, only a row with values as far to the right as usual goes on with the table.
    reach = (values * np.arange(1, values.shape[1] + 1)).max(axis=1)
    goes_on = np.ones(len(body), dtype=bool)
    goes_on[rows] = is_solid & (
        reach >= 0.6 * np.median(reach[is_solid]) if is_solid.any() else True
    )
    if goes_on.any():
        is_break = (np.diff(body.index, prepend=body.index[0]) > 1) | ((sizes == 1) & ~result)
        is_break[: np.flatnonzero(goes_on)[-1] + 1] = False
        result &= np.cumsum(is_break) == 0
    return result


def _refuse_ragged_rows(
    body: pd.DataFrame, fields: pd.Series, header_fields: int, names: list[str]
) -> None:
    needed = max((position for position, name in enumerate(names) if name), default=0) + 1
    counts = fields[body.index].to_numpy()
    too_long = each_cell(body.iloc[:, header_fields:], lambda text: text != "").any(axis=1)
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


def _are_rates(column: pd.Series, namesake: pd.Series) -> bool:
    """Whether a column has only fractions, where the first of its name has counts."""
    fraction = r"(?:0(?:[.,]\d+)?|\d(?:[.,]\d+)?[eE]-\d+)?"
    return bool(column.str.fullmatch(fraction).all() and not namesake.str.fullmatch(fraction).all())


def _name_columns(body: pd.DataFrame, names: list[str], log: Log) -> pd.DataFrame:
    used = set(columns_with(body, lambda text: text != ""))
    # A spanning header also reaches over the empty columns between its blocks.
    spanning = {name.rpartition(LEVEL_MARK)[0] for name in names}
    is_unit = [is_other_unit(name) or is_count_unit(name) for name in names]
    uses = Counter(names)
    kept: dict[str, int] = {}
    flags: list[str] = []
    rates: list[str] = []
    first_named = next((position for position, name in enumerate(names) if name), len(names))
    for position, name in enumerate(names):
        if position not in used and (not name or name in spanning):
            continue
        if not name and position > first_named:
            marks = set(body.iloc[:, position].unique()) - {""}
            if all(re.fullmatch(r"[a-z*()]{1,3}", mark) for mark in marks):
                flags += body.iloc[:, position].tolist()
                continue
            if is_value(body.iloc[:, position]).any():
                remedy = "If a number was split at its comma, put quotes round it."
                log.note(f"Column {position + 1} has values but no name. {remedy}", warn=True)
        if position and is_unit[position] and uses[name] > 1:
            name = f"{names[position - 1]}{LEVEL_MARK}{name}"
        if name in kept and _are_rates(body.iloc[:, position], body.iloc[:, kept[name]]):
            rates.append(name.replace(LEVEL_MARK, " "))
            continue
        if name in kept and is_value(body.iloc[:, position]).any():
            raise DataError(
                f"Two columns are named {name.replace(LEVEL_MARK, ' ')!r}. If a row above tells "
                "them apart, set the option header_row to its line. Otherwise rename one."
            )
        kept[name if name and name not in kept else f"column {position + 1}"] = position
    log.note_flags(flags)
    if rates:
        repeated = list_some([repr(name) for name in rates])
        log.note(f"Left out a second column {repeated}, which holds rates or shares.", warn=True)
    # One conversion of all the cells is far quicker than one for each column.
    cells, height = stacked(body.iloc[:, list(kept.values())]).array, len(body)
    columns = {name: cells[at * height : (at + 1) * height] for at, name in enumerate(kept)}
    return pd.DataFrame(columns, index=body.index, copy=False)
