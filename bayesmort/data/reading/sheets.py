"""A rectangle of text cells, which is what delimited text and workbooks have in common."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice, zip_longest

import numpy as np
import pandas as pd

from bayesmort.data.frames import LINE_INDEX
from bayesmort.data.limits import check_table_values

_CHUNK_ROWS = 20_000


@dataclass(frozen=True)
class Sheet:
    """Cells, trimmed and indexed by line number, and the number of fields on each line."""

    cells: pd.DataFrame
    fields: pd.Series
    separator: str | None = None  # None in a workbook


def sheet_of(rows: Iterable[tuple[int, list[str]]], separator: str | None = None) -> Sheet:
    """Gather numbered rows into a sheet, without its blank rows.

    Chunks are packed into Arrow strings as they come, which take a fifth of the memory.
    """
    remaining = iter(rows)
    chunks, lengths, height, width = [], [], 0, 0
    while chunk := list(islice(remaining, _CHUNK_ROWS)):
        lines, records = zip(*chunk, strict=True)
        fields = pd.Series(list(map(len, records)), index=lines)
        height, width = height + len(chunk), max(width, fields.max())
        check_table_values(height, width)
        columns = {
            position: pd.Series(column, index=fields.index, dtype="str").str.strip()
            for position, column in enumerate(zip_longest(*records, fillvalue=""))
        }
        chunks.append(pd.DataFrame(columns, index=fields.index))
        lengths.append(fields)
    if not chunks:
        return Sheet(pd.DataFrame(), pd.Series(dtype=int), separator)
    cells = pd.concat(chunks).fillna("").rename_axis(LINE_INDEX)
    used = np.asarray(cells != "").any(axis=1)
    return Sheet(cells[used], pd.concat(lengths)[used], separator)
