"""The header of a sheet: where it is, and the name that it gives each column."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmort.data.ages import read_age_label
from bayesmort.data.columns import AMOUNT_ROLES
from bayesmort.data.reading.vocabulary import (
    KEY_ROLES,
    LEVEL_MARK,
    NUMBER_LIKE,
    THOUSANDS,
    YEAR,
    role_of,
    sex_of,
)
from bayesmort.data.values import MISSING_MARKS
from bayesmort.errors import DataError

SEARCHED_ROWS = 200
_NUMBER = re.compile(NUMBER_LIKE)
_UNIT = re.compile(
    r"[(\[].*[)\]]|%|n|no\.?|#|-|(in )?(years?|persons?|people|counts?|numbers?|units?|text|code"
    r"|label|date|person.years|thousands?|'?000s?)|per .*",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Header:
    """Column names, and the positions of the first and last sheet row that they came from."""

    names: list[str]
    first: int
    last: int


def find_header(cells: pd.DataFrame, header_row: int | None) -> Header:
    """Find the header below any titles. Its rows are joined by ``LEVEL_MARK``."""
    if header_row is None:
        rows = cells.head(SEARCHED_ROWS).to_numpy().tolist()
        main = _main_row(rows)
    elif header_row in cells.index:
        main = cells.index.get_loc(header_row)
        rows = cells.head(main + 2).to_numpy().tolist()
    else:
        raise DataError(f"Line {header_row} is empty or absent. Correct the option header_row.")
    first = last = main
    while first > 0 and header_row is None and _spans(rows[first - 1], rows[first]):
        first -= 1
    if last + 1 < len(rows) and _is_lower_level(rows[last + 1]):
        last += 1
    names = _join_levels(rows[first : last + 1])
    if last + 1 < len(rows) and _is_units(rows[last + 1]):
        last += 1
        names = [
            f"{name} (thousands)" if THOUSANDS.search(unit) and "per " not in unit else name
            for name, unit in zip(names, rows[last], strict=True)
        ]
    return Header(names, first, last)


def _filled(row: list[str]) -> list[str]:
    return [cell for cell in row if cell]


def _years_across(row: list[str]) -> int:
    """The number of years in a row whose only numbers are a series of years."""
    numbers = [cell for cell in row if _NUMBER.fullmatch(cell) or YEAR.fullmatch(cell)]
    if not all(YEAR.fullmatch(cell) for cell in numbers):
        return 0
    steps = np.abs(np.diff([int(cell[:4]) for cell in dict.fromkeys(numbers)]))
    return len(numbers) if len(steps) and np.isin(steps, (1, 2, 3, 5, 10)).all() else 0


def _has_values(row: list[str]) -> bool:
    """Whether a row holds numbers, other than years or ages that head columns."""
    if any(role_of(cell) in KEY_ROLES for cell in row[:8] if len(cell) > 1 and cell[0].isalpha()):
        return False
    marks = {cell.casefold() for cell in _filled(row)} & {*MISSING_MARKS, "suppressed"}
    return bool(marks) or (any(map(_NUMBER.fullmatch, row)) and not _years_across(row))


def _main_row(rows: list[list[str]]) -> int:
    sizes = [len(_filled(row)) for row in rows]
    numeric = [n for n, row in zip(sizes, rows, strict=True) if any(map(_NUMBER.fullmatch, row))]
    usual = Counter(size for size in numeric or sizes if size > 1)
    if not usual:
        raise DataError("Found no table of two or more columns. Set the option separator.")
    width = max(usual, key=lambda size: (usual[size], size))
    scores = {}
    for position, (size, row) in enumerate(zip(sizes, rows, strict=True)):
        if not _has_values(row):
            if size > 1:
                known = sum(role_of(cell) is not None for cell in row[:50] if cell)
                scores[position] = (2 * size > width, known + _years_across(row), size)
        elif size >= 0.75 * width and scores:
            break
    if not scores:
        raise DataError(
            "Found no header row. Add a row of column names, or set the option header_row."
        )
    return max(scores, key=lambda position: scores[position])


def _splits(row: list[str]) -> bool:
    """Whether a header row divides columns by sex or year."""
    sexes = {sex_of(cell) for cell in _filled(row)} - {None}
    return len(sexes) > 1 or _years_across(row) > 1


def _is_lower_level(row: list[str]) -> bool:
    """Whether a row below the header divides its columns further, or repeats their measures."""
    measures = [cell for cell in _filled(row) if role_of(cell) in AMOUNT_ROLES]
    repeats = 1 < len(set(measures)) < len(measures)
    return not _has_values(row) and (_splits(row) or repeats)


def _spans(upper: list[str], lower: list[str]) -> bool:
    """Whether a row's cells each head several columns of the row below."""
    if len(_filled(upper)) < 2 or max(map(len, upper)) > 60:
        return False
    repeats = len(set(_filled(lower))) < len(_filled(lower))
    names_blank = any(role_of(a) for a, b in zip(upper, lower, strict=True) if a and not b)
    return repeats or names_blank or (_splits(upper) and not upper[0].endswith(":"))


def _is_units(row: list[str]) -> bool:
    cells = _filled(row)
    words = [cell for cell in cells if not THOUSANDS.fullmatch(cell)]
    if any(_NUMBER.fullmatch(cell) or read_age_label(cell) for cell in words):
        return False
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) > len(cells)


def _join_levels(levels: list[list[str]]) -> list[str]:
    for level in levels[:-1]:
        for position in range(1, len(level)):
            if not level[position] and role_of(level[position - 1]) not in KEY_ROLES:
                level[position] = level[position - 1]
    names = []
    for column in zip(*levels, strict=True):
        parts = [" ".join(part.split()) for part in dict.fromkeys(column) if part]
        keys = [part for part in parts if role_of(part) in KEY_ROLES] if len(parts) > 1 else []
        names.append(keys[0] if keys else LEVEL_MARK.join(parts))
    return names
