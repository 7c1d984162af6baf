"""Streams a large delimited file of records, reading its values as the general reader does."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute, csv

from bayesmort.data.reading.decoding import decode
from bayesmort.data.reading.delimited import split_text
from bayesmort.data.reading.options import Log
from bayesmort.data.values import MISSING_MARKS

# Smaller files go to the general reader, which copes with any preamble and any form of date.
LARGE_TEXT_BYTES = 20_000_000
CHUNK_BYTES = 4_000_000
_SAMPLE_BYTES = 1_000_000
_USUAL_COMPRESSION = 5
# A decimal point, unlike the points of a date or of a code such as C34.1.
_POINT = re.compile(r"(?<![\w.])\d+\.\d+(?![\w.,])")


def is_large_text(path: Path) -> bool:
    """Tell whether a file, which may be compressed, is delimited text too large to read whole."""
    size = path.stat().st_size
    if path.suffix in (".gz", ".bz2"):
        path, size = path.with_suffix(""), size * _USUAL_COMPRESSION
    return path.suffix.lower() in (".csv", ".tsv", ".txt") and size > LARGE_TEXT_BYTES


def text_chunks(path: Path, names: Sequence[str] | None) -> Iterator[pd.DataFrame]:
    """Yield the named columns in pieces, or with None the header alone.

    A row with too many or too few fields is an error, since its values may have moved over.
    """
    encoding, separator, decimal_comma = _dialect(path)
    # Guessing types from the first rows would fail on a later one, so everything is read as text.
    as_text = dict.fromkeys(names or (), pa.dictionary(pa.int32(), pa.string()))
    with csv.open_csv(
        path,
        csv.ReadOptions(use_threads=False, block_size=CHUNK_BYTES, encoding=encoding),
        csv.ParseOptions(delimiter=separator, newlines_in_values=True),
        csv.ConvertOptions(column_types=as_text, include_columns=list(as_text)),
    ) as reader:
        is_empty = True
        for batch in reader if names else ():
            is_empty = False
            yield pd.DataFrame({name: _typed(batch[name], decimal_comma) for name in as_text})
        if is_empty:
            yield pd.DataFrame(columns=reader.schema.names)


def _dialect(path: Path) -> tuple[str, str, bool]:
    """Find the encoding, the separator and whether decimals follow a comma, from the start."""
    with pa.input_stream(path) as stream:
        sample = stream.read(_SAMPLE_BYTES)
    log = Log()
    text = decode(sample.rpartition(b"\n")[0] or sample, None, log)
    separator = split_text(text[:50_000].rpartition("\n")[0] or text, None, log).separator or ","
    decimal_comma = separator != "," and re.search(r"\d,\d", text) and not _POINT.search(text)
    return log.facts["encoding"].split()[0], separator, bool(decimal_comma)


def _typed(column: pa.DictionaryArray, decimal_comma: bool) -> np.ndarray | pd.Categorical:
    """Read a column as numbers if every value is one or is missing, and otherwise as labels."""
    codes, text = column.indices.to_numpy(), compute.utf8_trim_whitespace(column.dictionary)
    missing = compute.is_in(compute.utf8_lower(text), pa.array(sorted(MISSING_MARKS)))
    # A leading zero, or more digits than a float holds, marks a code.
    is_code = compute.any(compute.match_substring_regex(text, r"^(0\d|\d{16,}$)")).as_py()
    if not is_code and not compute.all(missing).as_py():
        digits = compute.if_else(missing, None, text)
        digits = compute.replace_substring(digits, ",", ".") if decimal_comma else digits
        for kind in (pa.int64(), pa.float64()):
            with suppress(pa.ArrowInvalid):
                # A failed cast is slow, so a few values are tried first.
                digits[:50].cast(kind)
                return digits.cast(kind).to_numpy(zero_copy_only=False)[codes]
    return pd.Categorical(text.to_pandas().replace("", None)).take(codes)
