"""Reads chosen columns of a file of records, in chunks, keeping text as compact codes."""

from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path

import pandas as pd

from bayesmort.errors import DataError

CHUNK_ROWS = 500_000
# Smaller text files go to the general reader, which copes with any encoding and preamble.
LARGE_TEXT_BYTES = 20_000_000


class RecordFile:
    """A file of records. Parquet and large delimited text are streamed; the rest is read whole."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        if not self.path.is_file():
            raise DataError(f"There is no file {str(self.path)!r}. Check the path.")
        suffixes = {suffix.lower() for suffix in self.path.suffixes}
        self._is_parquet = bool(suffixes & {".parquet", ".pq"})
        is_text = bool(suffixes & {".csv", ".tsv", ".txt"})
        self._whole: pd.DataFrame | None = None
        if not self._is_parquet and not (is_text and self.path.stat().st_size > LARGE_TEXT_BYTES):
            from bayesmort.data.readers import read_table

            self._whole = read_table(self.path)

    def header(self) -> pd.DataFrame:
        """Return a frame that has the file's columns."""
        return self._whole if self._whole is not None else next(self._chunks(None, rows=1))

    def read(self, names: Sequence[str]) -> pd.DataFrame:
        """Return the named columns."""
        if self._whole is not None:
            return self._whole
        pieces: dict[str, list[pd.Series]] = {name: [] for name in names}
        for chunk in self._chunks(names, CHUNK_ROWS):
            for name in names:
                pieces[name].append(_compact(chunk[name]))
        return pd.DataFrame({name: _join(pieces.pop(name)) for name in names}, copy=False)

    def _chunks(self, names: Sequence[str] | None, rows: int) -> Iterator[pd.DataFrame]:
        read = self._parquet_chunks if self._is_parquet else self._text_chunks
        try:
            yield from read(names, rows)
        except (OSError, ValueError) as error:
            expected = "Parquet" if self._is_parquet else "UTF-8 text with the header on line 1"
            raise DataError(f"Cannot read {self.path.name!r} as {expected}: {error}") from error

    def _parquet_chunks(self, names: Sequence[str] | None, rows: int) -> Iterator[pd.DataFrame]:
        from pyarrow import parquet

        with parquet.ParquetFile(self.path) as file:
            if file.metadata.num_rows == 0:
                yield file.schema_arrow.empty_table().to_pandas()
            for batch in file.iter_batches(rows, columns=names):
                yield batch.to_pandas(date_as_object=False, ignore_metadata=True)

    def _text_chunks(self, names: Sequence[str] | None, rows: int) -> Iterator[pd.DataFrame]:
        def width(separator: str) -> int:
            return pd.read_csv(self.path, sep=separator, nrows=0).shape[1]

        separator = max(",;\t|", key=width)
        with pd.read_csv(
            self.path,
            sep=separator,
            usecols=names,
            chunksize=rows,
            low_memory=False,
            # "None" is a level of education, not a missing value.
            keep_default_na=False,
            na_values=["", "NA", "NaN", "."],
        ) as reader:
            yield from reader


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
    text = [piece.astype("category").cat.rename_categories(_as_text) for piece in pieces]
    text = [piece.cat.set_categories(piece.cat.categories.astype(str)) for piece in text]
    joined = pd.api.types.union_categoricals(text, sort_categories=True, ignore_order=True)
    return pd.Series(joined)


def _as_text(value: object) -> str:
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)
