"""A rectangle of text cells, which is what delimited text and workbooks have in common."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from bayesmort.data.frames import LINE_INDEX, TEXT
from bayesmort.data.limits import check_table_values

_CHUNK_ROWS = 20_000
# Up to this many rows, one array of Python text is quicker than a column of Arrow text for each.
SHORT_TABLE = 200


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
    while True:
        fields, texts = _flatten(islice(remaining, _CHUNK_ROWS))
        if fields.empty:
            break
        height, width = height + len(fields), max(width, fields.max())
        check_table_values(height, width)
        sizes = fields.to_numpy()
        starts = np.cumsum(sizes) - sizes
        across = np.arange(sizes.max())[:, None]
        places = np.where(across < sizes, starts + across, len(texts) - 1)
        if height <= SHORT_TABLE:
            chunks.append(pd.DataFrame(np.asarray(texts)[places.T], fields.index, dtype=object))
        else:
            chunks.append(pd.DataFrame(dict(enumerate(map(texts.take, places))), fields.index))
        lengths.append(fields)
    if not chunks:
        return Sheet(pd.DataFrame(), pd.Series(dtype=int), separator)
    cells = pd.concat(chunks).fillna("").rename_axis(LINE_INDEX)
    used = np.asarray(cells != "").any(axis=1)
    return Sheet(cells[used], pd.concat(lengths)[used], separator)


def _flatten(
    rows: Iterable[tuple[int, list[str]]],
) -> tuple[pd.Series, pd.api.extensions.ExtensionArray]:
    """Give each line's number of fields, and all the fields in a row, with an empty one last.

    A list kept for each row would make the garbage collector take most of the time.
    """
    sizes, texts = {}, []
    for line, record in rows:
        sizes[line] = len(record)
        texts += record
    return pd.Series(sizes, dtype=int), pd.Series([*texts, ""], dtype=TEXT).str.strip().array
