"""A table of facts with one row an area, which is saved with a model, and how codes are matched."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from bayesmort.core.specification import Specification
from bayesmort.data.columns import normalise
from bayesmort.data.frames import as_frame, as_labels, list_some, warn_of
from bayesmort.data.reading.options import Options
from bayesmort.data.reading.pipeline import read
from bayesmort.errors import DataError
from bayesmort.types import Integers, Label, TableLike


def names_a_file(text: str) -> bool:
    """Whether the text is a table's file name, and not a column's."""
    return bool(
        re.search(r"\.(csv|tsv|txt|xlsx?|ods|parquet|dta|sav|sas7bdat|gz|zip)$", text, re.I)
    )


def code_positions(codes: Iterable[str], areas: Sequence[str]) -> Integers:
    """Find each code among the areas, or give -1. Lost leading zeros are forgiven."""

    def bare(code: str) -> str:
        return code.lstrip("0") if code.isdecimal() else code

    exact, counts = {area: at for at, area in enumerate(areas)}, Counter(map(bare, areas))
    loose = {bare(area): at for area, at in exact.items() if counts[bare(area)] == 1}
    return np.array([exact.get(code, loose.get(bare(code), -1)) for code in codes], dtype=int)


def mismatch(codes: Iterable[str], areas: Sequence[str], source: str) -> DataError:
    """The error for a source that has none of the data's codes."""
    return DataError(
        f"No code in the {source} ({list_some(list(dict.fromkeys(codes)), 3)}) is that of an area "
        f"in the data ({list_some(areas, 3)}). Use the same codes in both."
    )


def read_frame(source: TableLike) -> pd.DataFrame:
    """Give a table, or read a file, under its own headers."""
    if not isinstance(source, str | PathLike):
        return as_frame(source)
    reading = read(Path(source).expanduser(), Options(keep_totals=True))
    warn_of(reading.log.warnings)
    return reading.table.rename(columns=reading.log.original_names)


@dataclass(frozen=True, repr=False)
class AreaTable(Specification):
    """Facts about the areas, by column."""

    columns: Mapping[str, tuple[Label, ...]]

    @classmethod
    def of(cls, source: TableLike) -> Self:
        if isinstance(source, cls):
            return source

        def plain(column: pd.Series) -> tuple[Label, ...]:
            if pd.api.types.is_numeric_dtype(column):
                return tuple(None if pd.isna(value) else float(value) for value in column)
            return tuple(as_labels(column))

        return cls({str(name): plain(column) for name, column in read_frame(source).items()})

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame({name: list(values) for name, values in self.columns.items()})

    def key(self, group: str, areas: Sequence[str]) -> str:
        """Find the column of codes: the one named like `group`, or else the best match."""
        own = self.frame()
        named = [name for name in own if normalise(name) == normalise(group)]
        hits = {k: len(set(code_positions(as_labels(own[k]), areas)) - {-1}) for k in named or own}
        key = max(hits, key=hits.__getitem__)
        if not hits[key]:
            raise mismatch(as_labels(own[key]), areas, "table of areas")
        return str(key)

    def __repr__(self) -> str:
        return f"<table of {list_some(list(self.columns))}>"
