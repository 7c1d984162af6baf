"""Tables written to CSV or a workbook, so that text stays text in a spreadsheet."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from bayesmort.data.frames import as_frame
from bayesmort.data.output import atomic_path
from bayesmort.errors import SpecificationError, StorageError
from bayesmort.types import Label, PathName, TableLike

_FORMULA = re.compile(r"[\t\r\n]|\s*[-+=@＝＋－＠]")
_SIGNED_NUMBER = re.compile(r"[-+]\d+(\.\d+)?")
_SHEET_ROWS = 1_048_575


def write_table(table: TableLike, path: PathName) -> Path:
    """Write a summary or any other table as CSV or xlsx, by the suffix of the path.

    Text never becomes a formula. In a workbook it is stored as text, and in CSV, which has no
    types, text that begins with ``=``, ``+``, ``-`` or ``@`` gets an apostrophe before it.

    Parameters
    ----------
    table
        A frame or, for a workbook, a dict of frames by sheet name.
    path
        Where to write it.

    Returns
    -------
    pathlib.Path
        The file, which is written whole or not at all.
    """
    path = Path(path).expanduser()
    suffix = path.suffix.lower()
    if suffix not in (".csv", ".xlsx"):
        raise SpecificationError(f"Cannot tell the format of {path}. End it in .csv or .xlsx.")
    has_sheets = isinstance(table, Mapping) and all(hasattr(t, "columns") for t in table.values())
    sheets = {name: as_frame(t) for name, t in (table if has_sheets else {"table": table}).items()}
    if not sheets or (suffix == ".csv" and len(sheets) > 1):
        raise SpecificationError("Give one table for a CSV file, or one or more for a workbook.")
    with atomic_path(path) as temporary:
        if suffix == ".csv":
            _write_csv(next(iter(sheets.values())), temporary)
        else:
            _write_workbook(sheets, temporary)
    return path


def _quoted(value: object) -> object:
    is_risky = (
        isinstance(value, str) and _FORMULA.match(value) and not _SIGNED_NUMBER.fullmatch(value)
    )
    return f"'{value}" if is_risky else value


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    table = table.rename(columns=_quoted)
    for name in table.select_dtypes(exclude=["number", "bool", "datetime"]):
        table[name] = table[name].astype(object).map(_quoted)
    # Without a byte-order mark Excel misreads letters outside ASCII; with one, some tools do.
    text = table.to_csv(index=False, lineterminator="\r\n")
    path.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig", errors="replace"))


def _write_workbook(sheets: Mapping[str, pd.DataFrame], path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    def cell(sheet: object, value: Label) -> object:
        if pd.api.types.is_scalar(value) and pd.isna(value):
            return None
        if isinstance(value, int | float | np.number | np.bool_) and np.isfinite(value):
            return value
        if isinstance(value, pd.Timestamp):
            return value.tz_localize(None)
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("", str(value)))
        text.data_type = "s"
        return text

    if (rows := max(len(table) for table in sheets.values())) > _SHEET_ROWS:
        raise StorageError(f"A sheet cannot hold {rows:,} rows. Write the table as CSV.")
    book = Workbook(write_only=True)
    for name, table in sheets.items():
        # Excel allows 31 characters; openpyxl adds a number to a name that repeats.
        sheet = book.create_sheet(re.sub(r"[\\/*?:\[\]'\x00-\x1f]", " ", str(name))[:28] or "table")
        sheet.freeze_panes = "A2"
        for row in [table.columns, *table.itertuples(index=False, name=None)]:
            sheet.append([cell(sheet, value) for value in row])
    book.save(path)
