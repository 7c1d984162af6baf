"""Data frames of any library as pandas, and the notices that travel with them."""

import inspect
import re
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesmort.errors import BayesmortWarning, DataError, DataWarning
from bayesmort.types import TableLike

# An index of this name holds line numbers of the user's file, which messages then cite.
LINE_INDEX = "line"
# What pandas 3 calls "str". To pandas 2 that word means objects, with "nan" for a missing value.
TEXT = pd.StringDtype(na_value=np.nan)
# A context manager that decorates a function of ours is not the user's line either.
_OWN_CODE = (str(Path(__file__).parents[1]), inspect.getfile(ExitStack))
_HELD: ContextVar[tuple[tuple[type[Warning], list[str]], ...]] = ContextVar("held", default=())


def as_frame(data: TableLike) -> pd.DataFrame:
    """Return a pandas, Polars or Arrow table, or a dict of columns, as a pandas frame.

    Named index levels become columns. The caller's table is never modified.
    """
    frame = _to_pandas(data)
    levels = [name for name in frame.index.names if name not in (None, LINE_INDEX, *frame.columns)]
    if levels:
        frame = frame.reset_index(level=levels)
    repeated = frame.columns[frame.columns.duplicated()]
    if len(repeated):
        raise DataError(f"Two columns are named {repeated[0]!r}. Rename or drop one.")
    return frame


def _to_pandas(data: TableLike) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data.copy(deep=False)
    if isinstance(data, str | Path):
        raise DataError(f"Expected a table, not the text {str(data)!r}. Use bm.read_table(path).")
    if isinstance(data, Mapping):
        try:
            return pd.DataFrame(data)
        except ValueError as error:
            raise DataError(f"The dict's columns do not form a table: {error}.") from error
    if hasattr(type(data), "collect"):  # a lazy Polars frame
        data = data.collect()
    if hasattr(data, "to_pandas") and isinstance(frame := data.to_pandas(), pd.DataFrame):
        return frame
    if hasattr(data, "__arrow_c_stream__"):
        import pyarrow

        return pyarrow.table(data).to_pandas()
    raise DataError(f"Expected a pandas, Polars or Arrow table, not {type(data).__name__}.")


def notices_of(table: TableLike) -> list[str]:
    """Copy the notices of a frame or Dataset."""
    return list(table.attrs.get("notices", []))


class Remark(str):
    """A notice of a reading that leaves no doubt. It is kept, but not issued as a warning."""


def warn_of(notices: Iterable[str], category: type[BayesmortWarning] = DataWarning) -> None:
    """Issue notices as one warning that points at the user's own line."""
    text = " ".join(notice for notice in notices if not isinstance(notice, Remark))
    held = next((texts for kind, texts in _HELD.get() if issubclass(category, kind)), None)
    if text and held is not None:
        held.append(text)
    elif text:
        warnings.warn(text, category, stacklevel=_frames_inside_package())


@contextmanager
def held_warnings(category: type[BayesmortWarning] = BayesmortWarning) -> Iterator[list[str]]:
    """Collect this thread's warnings of a category in a list, and issue none of them."""
    held: list[str] = []
    token = _HELD.set(((category, held), *_HELD.get()))
    try:
        yield held
    finally:
        _HELD.reset(token)


def _frames_inside_package() -> int:
    frame, depth = inspect.currentframe(), 0
    while frame is not None and frame.f_code.co_filename.startswith(_OWN_CODE):
        frame, depth = frame.f_back, depth + 1
    return depth


def name_rows(index: pd.Index, chosen: ArrayLike, limit: int = 5) -> str:
    """Name the rows at some positions, or under a mask, as in ``rows 3, 8 and 2 more``."""
    labels = index[np.atleast_1d(chosen)].unique()
    noun = "line" if index.name == LINE_INDEX else "row"
    return f"{noun}{'s' if len(labels) > 1 else ''} {list_some(labels, limit)}"


def list_some(items: Collection[object], limit: int = 5, separator: str = ", ") -> str:
    """Join the first few items of a sequence, and count the rest."""
    rest = f" and {len(items) - limit:,} more" if len(items) > limit else ""
    return separator.join(str(item) for item in islice(items, limit)) + rest


def counted(number: int, noun: str) -> str:
    """Write ``1 row`` or ``2 rows``."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def label_text(value: object) -> str:
    """Write a group's label as text, so that 1, 1.0 and " 1" are one group."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value).strip()


def as_labels(column: pd.Series) -> pd.Series:
    """Write a column's values as text labels; a missing value becomes empty text."""
    codes, values = pd.factorize(column)
    texts = np.array([*(label_text(value) for value in values), ""], dtype=object)
    return pd.Series(texts[codes], index=column.index, name=column.name, dtype=object)


def sort_labels(labels: Iterable[str]) -> list[str]:
    """Sort labels as people do: ``2`` before ``10``, and ``Q2`` before ``Q10``."""

    def key(label: str) -> tuple[float, list[float | str], str]:
        number = re.match(r"-?\d+(\.\d+)?", label)
        parts = re.split(r"(\d+)", label.casefold())
        words = [float(part) if i % 2 else part for i, part in enumerate(parts)]
        return (float(number[0]) if number else np.inf, words, label)

    return sorted(labels, key=key)
