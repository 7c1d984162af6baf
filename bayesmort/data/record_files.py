"""Reads chosen columns of a file of records, in chunks, keeping text as compact codes."""

from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path

import pandas as pd

from bayesmort.data.frames import LINE_INDEX, TEXT, label_text, warn_of
from bayesmort.data.record_text import is_large_text, text_chunks
from bayesmort.errors import DataError

CHUNK_ROWS = 500_000
_MOST_SORTED = 100_000


class RecordFile:
    """A file of records. Parquet and large delimited text are streamed; the rest is read whole."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        if not self.path.is_file():
            raise DataError(f"There is no file {str(self.path)!r}. Check the path.")
        suffixes = {suffix.lower() for suffix in self.path.suffixes}
        self._is_parquet = bool(suffixes & {".parquet", ".pq"})
        self._whole: pd.DataFrame | None = None
        if not self._is_parquet and not is_large_text(self.path):
            from bayesmort.data.reading.options import Options
            from bayesmort.data.reading.pipeline import read

            reading = read(self.path, Options())
            warn_of(reading.log.warnings)
            self._whole = reading.table  # Indexed by line, for the messages to cite.

    def header(self) -> pd.DataFrame:
        """Return a frame that has the file's columns."""
        return self._whole if self._whole is not None else next(self._chunks(None))

    def read(self, names: Sequence[str]) -> pd.DataFrame:
        """Return the named columns."""
        if self._whole is not None:
            return self._whole
        pieces: dict[str, list[pd.Series]] = {name: [] for name in names}
        for chunk in self._chunks(names):
            for name in names:
                pieces[name].append(_compact(chunk[name]))
        frame = pd.DataFrame({name: _join(pieces.pop(name)) for name in names}, copy=False)
        if not self._is_parquet:
            frame.index = pd.RangeIndex(2, len(frame) + 2, name=LINE_INDEX)
        return frame

    def _chunks(self, names: Sequence[str] | None) -> Iterator[pd.DataFrame]:
        """Yield the named columns piece by piece. With None, the first piece is the header."""
        read = _parquet_chunks if self._is_parquet else text_chunks
        try:
            yield from read(self.path, names)
        except (OSError, ValueError) as error:
            expected = "Parquet" if self._is_parquet else "a table with its header on line 1"
            raise DataError(f"Cannot read {self.path.name!r} as {expected}: {error}") from error


def _parquet_chunks(path: Path, names: Sequence[str] | None) -> Iterator[pd.DataFrame]:
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        if names is None or file.metadata.num_rows == 0:
            yield file.schema_arrow.empty_table().to_pandas(ignore_metadata=True)
        for batch in file.iter_batches(CHUNK_ROWS, columns=names):
            yield batch.to_pandas(date_as_object=False, ignore_metadata=True)


def _compact(values: pd.Series) -> pd.Series:
    if pd.api.types.is_integer_dtype(values):
        return pd.to_numeric(values, downcast="integer")
    if pd.api.types.is_numeric_dtype(values) or pd.api.types.is_datetime64_any_dtype(values):
        return values.copy()
    return values.astype("category")


def _join(pieces: list[pd.Series]) -> pd.Series:
    if all(piece.dtype != "category" for piece in pieces) or all(
        piece.dtype == pieces[0].dtype for piece in pieces
    ):
        return pd.concat(pieces, ignore_index=True)
    # One chunk may hold only numeric codes, such as 0 for alive, where another holds text.
    text = [_as_text(piece) for piece in pieces]
    joined = pd.api.types.union_categoricals(text, ignore_order=True)
    if len(joined.categories) <= _MOST_SORTED:  # Ids need no order, and take long to sort.
        joined = joined.reorder_categories(joined.categories.sort_values())
    return pd.Series(joined)


def _as_text(values: pd.Series) -> pd.Series:
    values = values.astype("category")
    if values.cat.categories.dtype == "str":
        return values
    labels = [label_text(level) for level in values.cat.categories]
    return values.cat.rename_categories(pd.Index(labels, dtype=TEXT))
