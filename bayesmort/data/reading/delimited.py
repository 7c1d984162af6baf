"""Delimited text split into cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

from bayesmort.data.reading.options import Log
from bayesmort.data.reading.sheets import Sheet, sheet_of
from bayesmort.data.reading.vocabulary import NUMBER_LIKE
from bayesmort.errors import DataError

_ALIGNED = "  "  # Columns lined up with two or more spaces, so that a label may hold one.
_NAMES = {
    "\t": "tab",
    ";": "semicolon",
    "|": "bar",
    ",": "comma",
    " ": "spaces",
    _ALIGNED: "spaces",
}
_NUMBER = re.compile(NUMBER_LIKE)
_MARKUP = re.compile(r"\s*<(!doctype|html|table|\?xml)", re.IGNORECASE)


def split_text(text: str, separator: str | None, log: Log) -> Sheet:
    """Split text into cells at the given separator, or at the one that fits best."""
    if _MARKUP.match(text[:200]):
        raise DataError("This is a web page or XML, not a table. Export the table as CSV or xlsx.")
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text, re.IGNORECASE):
        separator, text = separator or declared[1], text[declared.end() :]
    separator = separator or _detect_separator(list(islice(_lines(text[:1_000_000]), 500)))
    log.facts["separator"] = _NAMES.get(separator, separator)
    return sheet_of(_records(_lines(text), separator), separator)


def _lines(text: str) -> Iterator[str]:
    return io.StringIO(text, newline=None)


def _records(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each record with the number of its first line."""
    if separator == _ALIGNED:
        yield from enumerate((re.split(r"\s{2,}|\t", line.strip()) for line in lines), start=1)
        return
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for record in reader:
            if reader.line_num > line and _swallowed_rows(record, separator):
                raise csv.Error
            yield line, record
            line = reader.line_num + 1
    except csv.Error:
        raise DataError(
            f"A quotation mark on line {line} is never closed, or a field there is far too long. "
            "Correct that line."
        ) from None


def _swallowed_rows(record: list[str], separator: str) -> bool:
    """Whether the line breaks inside a quoted field are really the ends of data rows."""
    ends_in_number = re.compile(rf"\n[^\n]*{re.escape(separator)}[\d.]+(\n|{re.escape(separator)})")
    return separator != " " and any(ends_in_number.search(field) for field in record)


def _fit(lines: list[str], separator: str) -> tuple[int, int, int]:
    """Count the lines of the commonest width: those with a number, and all. Also give the first."""
    records: list[tuple[int, list[str]]] = []
    # A wrong separator can unbalance quotes. With the right one, the error comes again later.
    with suppress(DataError):
        records.extend(each for each in _records(lines, separator) if len(each[1]) > 1)
    numeric = [each for each in records if any(_NUMBER.fullmatch(c.strip()) for c in each[1])]
    if not records:
        return 0, 0, 0
    width, count = Counter(len(cells) for _, cells in numeric or records).most_common(1)[0]
    alike = [line for line, cells in records if len(cells) == width]
    return count if numeric else 0, len(alike), alike[0]


def _detect_separator(lines: list[str]) -> str:
    fits = {separator: _fit(lines, separator) for separator in _NAMES}
    marked = max("\t;|,", key=lambda separator: fits[separator][:2])
    spaced = max((" ", _ALIGNED), key=lambda separator: fits[separator][:2])
    with_numbers, alike, first = fits[marked]
    if fits[spaced][0] > 2 * with_numbers and fits[spaced][1] > alike:
        return spaced
    # Commas that only ever stand between digits, in a table without a header, are decimal.
    if marked == "," and fits[spaced][0] and not re.search(r"\D,|,\D", lines[first - 1]):
        return spaced
    return marked
