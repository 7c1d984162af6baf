"""The rows of a source that a task uses."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from bayesmort.analysis.source import Source
from bayesmort.data.filters import filter_rows
from bayesmort.data.reading.options import errors_naming
from bayesmort.data.sums import sum_over
from bayesmort.types import Keywords


@dataclass(frozen=True)
class Selection:
    """A source, conditions on its rows, and the columns that those are then added up over."""

    source: Source
    filters: Sequence[Keywords] = ()
    sum_over: Sequence[str] = ()

    def __str__(self) -> str:
        return str(self.source)

    def apply(self, table: pd.DataFrame) -> pd.DataFrame:
        with errors_naming(self):
            for conditions in self.filters:
                table = filter_rows(table, conditions)
            for name in self.sum_over:
                table = sum_over(table, name)
        return table


class Tables:
    """The tables of an analysis, each loaded once."""

    def __init__(self) -> None:
        self._loaded: list[tuple[Source, pd.DataFrame]] = []

    def rows(self, selection: Selection) -> pd.DataFrame:
        table = next((table for known, table in self._loaded if known == selection.source), None)
        if table is None:
            table = selection.source.load()
            self._loaded.append((selection.source, table))
        return selection.apply(table)
