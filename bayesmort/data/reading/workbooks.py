"""The sheets of an Excel or OpenDocument workbook as text cells."""

import datetime
import io
import re
import zipfile

from bayesmort.data.limits import check_table_values
from bayesmort.data.reading.decoding import tidy_characters
from bayesmort.data.reading.files import ARCHIVE_ERRORS
from bayesmort.data.reading.sheets import Sheet, sheet_of
from bayesmort.errors import DataError, unknown_name

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>')


class Workbook:
    """A workbook whose sheets are read when asked for."""

    def __init__(self, content: bytes) -> None:
        from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

        try:
            _check_extent(content)
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        except (CalamineError, *ARCHIVE_ERRORS) as error:
            raise _unreadable(error) from error
        self.names = [
            s.name for s in self._book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet
        ]

    def find(self, sheet: str | int) -> str:
        """Find a sheet by its name, in any case, or by its position counted from 1."""
        for name in self.names:
            if name.strip().casefold() == str(sheet).strip().casefold():
                return name
        if str(sheet).isdecimal() and 1 <= int(sheet) <= len(self.names):
            return self.names[int(sheet) - 1]
        raise DataError(unknown_name("sheet", sheet, self.names))

    def sheet(self, name: str, decimal: str | None) -> Sheet:
        """Read a sheet. Its numbers are written with the mark that its text cells use."""
        from python_calamine import CalamineError

        try:
            sheet = self._book.get_sheet_by_name(name)
            if sheet.end is not None:
                check_table_values(sheet.end[0] + 1, sheet.end[1] + 1)
            rows = sheet.to_python(skip_empty_area=False)
        except CalamineError as error:
            raise _unreadable(error) from error
        # A label merged down several rows belongs to each of them.
        for (top, left), (bottom, right) in sheet.merged_cell_ranges or []:
            if left == right and bottom < len(rows) and left < len(rows[top]):
                label = rows[top][left]
                is_amount = isinstance(label, int | float) and left > 2
                for row in rows[top + 1 : bottom + 1]:
                    row[left] = "" if is_amount else label
        texts = ([_cell_text(cell, decimal or ".") for cell in row] for row in rows)
        return sheet_of(enumerate(texts, start=1))


def _unreadable(error: Exception) -> DataError:
    return DataError(
        f"The workbook is damaged or has a password ({error}). Open it and save a plain copy."
    )


def _cell_text(cell: object, decimal: str) -> str:
    if isinstance(cell, float):
        if cell.is_integer():
            return str(int(cell))
        text = repr(cell)
        # A fourth decimal keeps a true 1.234 from being taken for a thousand.
        return (text + "0" * bool(re.search(r"\.\d{3}$", text))).replace(".", decimal)
    if isinstance(cell, datetime.date):
        return cell.isoformat().removesuffix("T00:00:00")
    return tidy_characters(str(cell))


def _check_extent(content: bytes) -> None:
    """Refuse a stray value in a far corner before the whole rectangle is allocated."""
    if not content.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for name in archive.namelist():
            if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                continue
            height, width, tail = 0, 0, b""
            with archive.open(name) as part:
                while block := part.read(1 << 22):
                    cells = _FILLED_CELL.findall(tail + block)
                    tail = block[-300:]
                    height = max([height, *(int(row) for _, row in cells)])
                    width = max([width, *map(_column_number, {letters for letters, _ in cells})])
                    check_table_values(height, width)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
