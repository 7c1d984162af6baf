"""Files whose columns have types: Parquet, Stata, SAS and SPSS."""

import io

import pandas as pd

from bayesmort.data.frames import as_frame
from bayesmort.data.limits import check_table_values
from bayesmort.data.reading.decoding import tidy_characters
from bayesmort.errors import BayesmortError, DataError

FORMAT_NAMES = {
    "parquet": "Parquet",
    "dta": "Stata",
    "sav": "SPSS",
    "por": "SPSS portable",
    "sas7bdat": "SAS",
    "xport": "SAS transport",
}


def read_typed(content: bytes, kind: str, encoding: str | None) -> pd.DataFrame:
    """Read a typed file, with value labels in place of their codes and rows counted from 1."""
    try:
        frame = _read_parquet(content) if kind == "parquet" else _read_stat(content, kind, encoding)
    except BayesmortError:
        raise
    except Exception as error:  # Each library has its own errors for a damaged file.
        raise DataError(
            f"Cannot read the file as {FORMAT_NAMES[kind]} ({error}). Save it again."
        ) from error
    frame = as_frame(frame).rename(columns=str)
    frame.attrs = {}
    for name in frame.columns:
        if pd.api.types.infer_dtype(frame[name]) in ("date", "datetime"):
            frame[name] = pd.to_datetime(frame[name])
        elif frame[name].dtype in (object, "str"):
            texts = frame[name].astype("str").fillna("")
            tidied = {text: tidy_characters(text).strip() for text in texts.unique()}
            frame[name] = texts.map(tidied).astype("str")
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def _read_parquet(content: bytes) -> pd.DataFrame:
    from pyarrow import parquet

    file = parquet.ParquetFile(io.BytesIO(content))
    check_table_values(file.metadata.num_rows, file.metadata.num_columns)
    return file.read().to_pandas()


def _read_stat(content: bytes, kind: str, encoding: str | None) -> pd.DataFrame:
    import pyreadstat

    read = getattr(pyreadstat, f"read_{kind}")
    options = {"encoding": encoding} if encoding and kind != "por" else {}
    _, about = read(io.BytesIO(content), metadataonly=True, **options)
    check_table_values(about.number_rows or 0, about.number_columns)
    frame, about = read(io.BytesIO(content), **options)
    for name, labels in about.variable_value_labels.items():
        # Labels on only some values, such as 99 for "unknown", leave the rest as numbers.
        frame[name] = frame[name].astype(object).replace(labels)
    return frame
