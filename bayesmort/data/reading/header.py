"""The header of a sheet: where it is, and the name that it gives each column.

The data begin at the first row of numbers that are not themselves years or ages. The header is as
many of the rows above it as say something about the columns.
"""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmort.data.columns import AMOUNT_ROLES, role_of
from bayesmort.data.labels import is_total
from bayesmort.data.reading.draft import MARKS, VALUE
from bayesmort.data.reading.times import read_part
from bayesmort.data.reading.vocabulary import (
    KEY_ROLES,
    LEVEL_MARK,
    NUMBER_LIKE,
    is_count_unit,
    is_other_unit,
    kind_of,
    measure_in,
    scale_in,
    sex_of,
    symbol_of,
)
from bayesmort.errors import DataError

Row = list[str]
SEARCHED_ROWS = 200
_MOST_LEVELS = 12
_JUDGED_CELLS = 60
_NUMBER = re.compile(NUMBER_LIKE)
_UNIT = re.compile(
    r"[(\[].*[)\]]|#|-|(in )?(years?|text|code|label|date|person.years)|per .*", re.I
)


@dataclass(frozen=True)
class Header:
    """Column names, the positions of the rows that gave them, and that of the first row below."""

    names: list[str]
    levels: list[int]
    body: int


def find_header(cells: pd.DataFrame, header_row: int | None) -> Header:
    """Find the header below any titles.

    Parameters
    ----------
    cells
        A sheet's text, indexed by line.
    header_row
        The line of the header's first row, if the user gave it.

    Returns
    -------
    Header
        The names of a header of several rows are joined by ``LEVEL_MARK``.
    """
    if header_row is not None and header_row not in cells.index:
        raise DataError(f"Line {header_row} is empty or absent. Correct the option header_row.")
    start = 0 if header_row is None else cells.index.get_loc(header_row)
    searched = cells.iloc[start : start + SEARCHED_ROWS]
    rows: list[Row] = searched.to_numpy().tolist()
    block, data = _header_block(rows, is_given=header_row is not None)
    if not block:
        return Header([""] * cells.shape[1], [], 0)
    numeric = _numeric_columns(rows[data:])
    stubs = numeric.index(True) if any(numeric) else len(numeric)
    main = 0 if header_row is not None else max(block, key=lambda at: _score(rows[at], rows[data:]))
    levels, body = [main], main + 1
    for at in (each for each in block if each > main):
        if _is_lower_level(rows[at], [rows[each] for each in levels], stubs):
            levels.append(at)
        elif not _describes_columns(rows[at], rows[main], rows[at - 1]):
            break
        body = at + 1
    for at in reversed([each for each in block if each < main]):
        is_adjacent = at + 1 in levels and searched.index[at + 1] - searched.index[at] == 1
        if _is_upper_level(rows[at], [rows[each] for each in levels], stubs, is_adjacent):
            levels.insert(0, at)
    names = _join_levels([rows[at] for at in levels], stubs)
    return Header(names, [start + at for at in levels], start + body)


def _is_lower_level(row: Row, levels: list[Row], stubs: int) -> bool:
    """Whether a row below the header gives units, names a column, or divides the columns."""
    names = _join_levels(levels, stubs)
    if _is_units(row) or {"qx", "lx"} <= set(map(symbol_of, row[:_JUDGED_CELLS])):
        return True
    if role_of(levels[0][0]) and not _heads_stubs(row, levels[0], 1):
        return False
    if _names_blank(row, names):
        return True
    if _distinct(_join_levels([*levels, row], stubs)) > _distinct(names):
        is_vague = len(set(names)) < len(names) or (not all(names[1:]) and not row[0])
        return is_vague and not _is_constant(row)
    return _heads_stubs(row, levels[0], max(stubs, 1)) and _divides(row)


def _is_upper_level(row: Row, levels: list[Row], stubs: int, is_adjacent: bool) -> bool:
    """Whether a row above the header is needed to tell columns apart, or says what they hold."""
    names = _join_levels(levels, stubs)
    is_finer = _distinct(_join_levels([row, *levels], stubs)) > _distinct(names)
    if is_finer and _distinct(names) < len(_filled(names)):
        return True
    names_stubs = is_finer and not any(names[:stubs]) and not row[0].endswith(":")
    is_heading = _heads_stubs(row, levels[0], max(stubs, 1)) and _divides(row)
    return is_adjacent and (names_stubs or is_heading or _names_blank(row, names))


def _describes_columns(row: Row, main: Row, above: Row) -> bool:
    """Whether a row below the header gives a fact about each column, such as its date."""
    cells = _filled(row[1:])
    is_listing = len(set(cells)) == len(cells) > 3 and min(map(len, cells)) > 5
    return (not main[0] and (_is_constant(row) or _is_constant(above))) or (
        is_listing
        and len(cells) >= len(_filled(main)) - 1
        and all(re.search(r"\d", cell) for cell in cells)
    )


def _distinct(names: Row) -> int:
    return len(set(_filled(names)))


def _names_blank(row: Row, names: Row) -> bool:
    return any(role_of(cell) for cell, name in zip(row, names, strict=True) if cell and not name)


def _filled(row: Row) -> list[str]:
    return [cell for cell in row if cell]


def _is_value(cell: str) -> bool:
    return bool(re.fullmatch(VALUE, cell)) or cell.lower() in MARKS


def _is_constant(row: Row) -> bool:
    return len(_filled(row)) > 5 and len(set(_filled(row[1:]))) == 1


def _reach(row: Row) -> int:
    return max((position + 1 for position, cell in enumerate(row) if cell), default=0)


def _numeric_columns(rows: list[Row]) -> list[bool]:
    sample = [row for row in rows[:30] if len(_filled(row)) > 1][:12]
    columns = [_filled(list(column)) for column in zip(*sample, strict=True)]
    return [2 * sum(map(_is_value, cells)) > len(cells) for cells in columns]


def _header_block(rows: list[Row], is_given: bool) -> tuple[list[int], int]:
    """Find the rows that may be the header, and the first row of data."""
    wide = [row for row in rows if len(_filled(row)) > 1]
    if not wide:
        raise DataError("Found no table of two or more columns. Set the option separator.")
    numeric = [row for row in wide if any(map(_NUMBER.fullmatch, row))]
    usual = Counter(map(_reach, numeric or wide))
    reach = max(usual, key=lambda each: (usual[each], each))
    heads: list[int] = [0] * is_given
    for at in range(is_given, len(rows)):
        row = rows[at]
        below = next((each for each in rows[at + 1 : at + 8] if len(_filled(each)) > 1), None)
        if not _has_values(row, rows[heads[-1]] if heads else None, below):
            heads.append(at)
        elif _reach(row) >= 0.75 * reach and (block := _without_headings(rows, heads, at)):
            return block[-_MOST_LEVELS:], at
    first = next(
        (at for at in heads if _reach(rows[at]) >= reach and len(_filled(rows[at])) > 1), None
    )
    if first is None and not is_given:
        # Ages among ages show that the first line is data like the rest.
        if len(rows) > 1 and any(
            kind_of(a) == kind_of(b) == "age" for a, b in zip(*rows[:2], strict=True)
        ):
            return [], 0
        raise DataError(
            "Found no header row. Add a row of column names, or set the option header_row."
        )
    first = 0 if is_given or first is None else first
    return [first], min(first + 1, len(rows) - 1)


def _without_headings(rows: list[Row], heads: list[int], data: int) -> list[int]:
    """Keep the rows of text that can name columns, and not titles or the headings of blocks."""
    numeric = _numeric_columns(rows[data:])
    recurring = {
        _reach(row)
        for row, below in zip(rows[data:], rows[data + 1 :], strict=False)
        if len(_filled(row)) == 1 and any(map(_NUMBER.fullmatch, below[1:]))
    }
    block: list[int] = []
    for at in heads:
        cells, reach = _filled(rows[at]), _reach(rows[at])
        follows = bool(block) and block[-1] == at - 1
        if len(cells) > 1:
            block.append(at)
        elif follows and (reach in recurring or kind_of(cells[0]) == "sex"):
            block += [at] * (role_of(cells[0]) in KEY_ROLES)
        elif (reach > 1 and numeric[reach - 1 : reach] == [True]) or (
            follows and not kind_of(cells[0])
        ):
            block.append(at)
    return block


def _has_values(row: Row, above: Row | None, below: Row | None) -> bool:
    """Whether a row holds data, and not names, years or ages that head columns."""
    if len(_filled(row)) < 2:
        return False
    pairs = [(a, b) for a, b in zip(row, below or [""] * len(row), strict=True) if a][
        :_JUDGED_CELLS
    ]
    if any(
        role_of(a) in KEY_ROLES and a != b and a.lower() != "x"
        for a, b in pairs[:8]
        if a[0].isalpha()
    ):
        return False
    if sum(kind_of(a) == "age" and bool(_NUMBER.fullmatch(b)) for a, b in pairs) > 1:
        return False
    numbers = [cell for cell, _ in pairs if _NUMBER.fullmatch(cell)]
    if not numbers:
        is_marked = any(_is_value(a) and kind_of(a) is None for a, _ in pairs[1:])
        is_like_below = any(kind_of(a) and kind_of(a) == kind_of(b) for a, b in pairs[:1])
        return (is_marked and not _is_units(row)) or (
            is_like_below and above is not None and bool(row[0])
        )
    if below and _is_constant(row) and not any(map(_is_value, below[1:])):
        return False
    if above and below and below[0] and not row[0] and _numbers_a_span(row, above):
        return False
    if all(kind_of(cell) == "year" for cell in numbers):
        return _are_counts(row, above, pairs, numbers)
    return not _is_series(numbers)


def _are_counts(
    row: Row, above: Row | None, pairs: list[tuple[str, str]], numbers: list[str]
) -> bool:
    """Whether numbers that look like years are data, as they are below a complete header."""
    if above is None or len(_filled(above)) < 2 or _is_series(numbers):
        return False
    named = [name for cell, name in zip(row, above, strict=True) if cell in numbers]
    is_headed = all(named) and len(set(named)) == len(named)
    is_like_below = all(kind_of(below) == "year" for cell, below in pairs if cell in numbers)
    return is_like_below or (is_headed and row[0] not in ("", above[0]))


def _numbers_a_span(row: Row, above: Row) -> bool:
    """Whether small numbers divide a heading above them, as 1, 2, 3 do below "Week"."""
    numbered = [(a, b) for a, b in zip(row, above, strict=True) if a.isdecimal() and len(a) < 4]
    return len(numbered) > 1 and bool(numbered[0][1]) and numbered[1][1] in ("", numbered[0][1])


def _is_series(numbers: list[str]) -> bool:
    """Whether numbers run as the ages, weeks or years across a table do."""
    if len(numbers) < 6 or not all(number.isdecimal() and len(number) < 5 for number in numbers):
        return False
    steps = np.diff([int(number) for number in dict.fromkeys(numbers)])
    is_even = len(steps) > 4 and (len(set(steps[2:])) == 1 and steps[-1] in (-1, 1, 5, 10))
    return bool(is_even and np.isin(steps, (steps[-1], 1, 4)).all())


def _says_something(cell: str) -> bool:
    return bool(role_of(cell) or kind_of(cell) or read_part(cell) or measure_in(cell))


def _score(row: Row, data: list[Row]) -> tuple[bool, int, int, bool]:
    """Rank the rows of the header, to find the one that the others add to."""
    cells = _filled(row)
    known = sum(map(_says_something, set(cells[:_JUDGED_CELLS])))
    is_wide = 2 * len(cells) > len(_filled(data[0])) and not _is_units(row)
    # A title that its commas have split can say as much as the header, but names no column.
    return is_wide, known, len(cells), role_of(row[0]) in KEY_ROLES


def _heads_stubs(row: Row, main: Row, stubs: int) -> bool:
    """Whether a row has nothing of its own above the labels, as a title or a row of data would."""
    pairs = zip(row[:stubs], main, strict=False)
    return all(not cell or cell == name or role_of(cell) in KEY_ROLES for cell, name in pairs)


def _divides(row: Row) -> bool:
    """Whether a row says what its columns measure, or whose they are."""
    cells = _filled(row)[:_JUDGED_CELLS]
    is_letters = {sex_of(cell) for cell in cells} >= {"female", "male"}
    return is_letters or any(_says_something(cell) or scale_in(cell) > 1 for cell in cells)


def _is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(cell)) or is_count_unit(cell) or is_other_unit(cell)


def _is_units(row: Row) -> bool:
    cells = _filled(row)[:_JUDGED_CELLS]
    if any(kind_of(cell) or (_NUMBER.fullmatch(cell) and scale_in(cell) == 1) for cell in cells):
        return False
    units = [cell for cell in cells if _is_unit(cell) and role_of(cell) != "rate"]
    return 2 * len(units) > len(cells) and set(units) != {"-"}


def _join_levels(levels: list[Row], stubs: int) -> list[str]:
    levels = [_without_own_name(level) for level in levels]
    if len(levels) > 1 and _is_units(levels[-1]):
        # Of the units, only those that change the meaning of a number are worth keeping.
        units = [cell if scale_in(cell) > 1 or is_other_unit(cell) else "" for cell in levels[-1]]
        is_shared = len(_filled(levels[-1])) == 1 and any(map(kind_of, levels[-2][stubs:]))
        shared = [
            max(units) if above and at >= stubs else "" for at, above in enumerate(levels[-2])
        ]
        levels[-1] = shared if is_shared else units
    begins = [False] * len(levels[0])
    for depth, level in enumerate(levels[:-1]):
        has_lower = [any(column) for column in zip(*levels[depth + 1 :], strict=True)]
        starts = [
            bool(cell) and cell != left for cell, left in zip(level, ["", *level], strict=False)
        ]
        for at in range(stubs + 1, len(level)):
            names_left = role_of(level[at - 1]) in KEY_ROLES and not _is_label(levels[-1][at - 1])
            if not (level[at] or begins[at] or names_left) and has_lower[at]:
                level[at] = level[at - 1]
        begins = [a or b for a, b in zip(begins, starts, strict=True)]
    return [_name(column, at < stubs) for at, column in enumerate(zip(*levels, strict=True))]


def _is_label(cell: str) -> bool:
    return bool(kind_of(cell) or cell.isdecimal() or is_total(cell, "sex"))


def _without_own_name(level: Row) -> Row:
    """In "Year, 2019, 2020" the first cell names its row, and not the column below it."""
    kinds = {kind_of(cell) for cell in _filled(level)[:_JUDGED_CELLS]} & set(KEY_ROLES)
    is_across = len(kinds) == 1 and not any(role_of(cell) in AMOUNT_ROLES for cell in level[:20])
    return ["" if is_across and cell and role_of(cell) in kinds else cell for cell in level]


def _name(column: tuple[str, ...], is_stub: bool) -> str:
    parts = [" ".join(part.split()) for part in dict.fromkeys(column) if part]
    keys = [part for part in parts if role_of(part) in KEY_ROLES]
    if keys and not any(map(_is_label, parts)):
        return keys[0]
    return parts[-1] if is_stub and parts else LEVEL_MARK.join(parts)
