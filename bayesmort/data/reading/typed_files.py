"""Files whose columns have types: Parquet, R, Stata, SAS and SPSS."""

import io
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.data.frames import TEXT, as_frame
from bayesmort.data.limits import check_table_values
from bayesmort.data.reading.decoding import tidy_characters
from bayesmort.data.reading.options import Options
from bayesmort.errors import BayesmortError, DataError, unknown_name

FORMAT_NAMES = {
    "parquet": "Parquet",
    "rds": "R",
    "rda": "R",
    "dta": "Stata",
    "sav": "SPSS",
    "por": "SPSS portable",
    "sas7bdat": "SAS",
    "xport": "SAS transport",
}


def read_typed(content: bytes, kind: str, options: Options) -> pd.DataFrame:
    """Read a typed file, with value labels in place of their codes and rows counted from 1."""
    try:
        if kind in ("rds", "rda"):
            frame = _read_r(content, kind, options)
        else:
            frame = (
                _read_parquet(content)
                if kind == "parquet"
                else _read_stat(content, kind, options.encoding)
            )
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
        elif frame[name].dtype == object or isinstance(frame[name].dtype, pd.StringDtype):
            texts = frame[name].astype(TEXT).fillna("")
            tidied = {text: tidy_characters(text).strip() for text in texts.unique()}
            frame[name] = texts.map(tidied).astype(TEXT)
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def _read_parquet(content: bytes) -> pd.DataFrame:
    from pyarrow import parquet

    file = parquet.ParquetFile(io.BytesIO(content))
    check_table_values(file.metadata.num_rows, file.metadata.num_columns)
    return file.read().to_pandas()


def _read_r(content: bytes, kind: str, options: Options) -> pd.DataFrame:
    """Read the data frame in one of R's files. The option sheet chooses among several."""
    import rdata

    def dates(days: np.ndarray, _: object) -> pd.DatetimeIndex:
        return pd.to_datetime(np.ma.filled(np.ma.asarray(days, dtype=float), np.nan), unit="D")

    def times(seconds: np.ndarray, attrs: object) -> pd.DatetimeIndex:
        return dates(seconds / 86400, attrs)

    known = rdata.conversion.DEFAULT_CLASS_MAP
    frames = ("tbl_df", "spec_tbl_df", "grouped_df", "data.table")
    classes: dict[Any, Any] = {
        **known,
        **dict.fromkeys(frames, known["data.frame"]),
        "Date": dates,
        "POSIXct": times,
    }
    parsed = rdata.parser.parse_data(content, extension=f".{kind}")
    found = rdata.conversion.convert(parsed, classes, default_encoding=options.encoding or "utf-8")
    objects = found if isinstance(found, dict) else {"table": found}
    tables = {str(name): each for name, each in objects.items() if isinstance(each, pd.DataFrame)}
    if not tables:
        raise DataError("The file holds no data frame. In R, save as.data.frame() of the object.")
    if len(tables) > 1 and options.sheet is None:
        raise DataError(
            f"The file holds the tables {', '.join(tables)}. Choose one with the option sheet."
        )
    if len(tables) > 1 and options.sheet not in tables:
        raise DataError(unknown_name("table", options.sheet, tables))
    frame = tables[str(options.sheet)] if len(tables) > 1 else next(iter(tables.values()))
    check_table_values(*frame.shape)
    factors = frame.select_dtypes("category").columns
    return frame.astype(dict.fromkeys(factors, object)).reset_index(drop=True)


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
