"""A table on its way through the reader, with what its file says about it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayesmort.data.columns import AMOUNT_ROLES, names_amount, role_of
from bayesmort.data.frames import TEXT
from bayesmort.data.reading.options import Log, Options
from bayesmort.data.reading.sheets import SHORT_TABLE
from bayesmort.data.reading.vocabulary import DASHES, KEY_ROLES, NUMBER_LIKE, UNNAMED, is_metadata
from bayesmort.data.values import MISSING_MARKS
from bayesmort.data.words import plain

# What stands in place of a number.
MARKS = frozenset({*MISSING_MARKS, *DASHES, "suppressed", "x", "*", "**", "/"}) - {""}
VALUE = rf"{NUMBER_LIKE}|[<≤] ?\d\d?|: [a-z@]+"
_SAMPLE_ROWS = SHORT_TABLE
# The stages know text by its type, which pandas 2 does not infer.
_TEXT_IS_OBJECTS = pd.Series([""]).dtype == object


@dataclass
class Draft:
    """Each stage of the reader changes a draft in place.

    Attributes
    ----------
    title
        The lines that describe the values, the most specific first.
    names
        The names of the sheet and the file, which are more easily wrong than a title.
    is_typed
        Whether the columns have types, so that digits stored as text are meant as text.
    across
        The columns whose labels stood in the header.
    scales
        What each column of counts is to be multiplied by, and the words that say so.
    moment
        How far into its year a population was counted, from 0 to 1, if the file says.
    merged
        The columns in which the user gave several labels one meaning.
    unread_ages
        What to say of columns that stand among the ages, but were not read as ages.
    """

    table: pd.DataFrame
    options: Options
    log: Log
    title: list[str] = field(default_factory=list)
    footer: str = ""
    names: list[str] = field(default_factory=list)
    separator: str | None = None
    is_typed: bool = False
    are_records: bool = False
    across: set[str] = field(default_factory=set)
    scales: dict[str, tuple[float, str]] = field(default_factory=dict)
    moment: float | None = None
    merged: set[str] = field(default_factory=set)
    unread_ages: str = ""
    _numeric: dict[tuple[object, ...], list[str]] = field(default_factory=dict, init=False)

    def __setattr__(self, name: str, value: object) -> None:
        is_due = _TEXT_IS_OBJECTS and isinstance(value, pd.DataFrame)
        super().__setattr__(name, _with_text_typed(value) if is_due else value)

    def rename(self, names: dict[str, str]) -> None:
        """Rename columns, and remember what the file called them."""
        original = self.log.original_names
        original |= {new: original.get(old, old) for old, new in names.items()}
        self.across = {names.get(name, name) for name in self.across}
        self.table = self.table.rename(columns=names)

    def header(self, name: str) -> str:
        """Give what the file called a column."""
        return self.log.original_names.get(name, name)

    def unchosen(self, names: Iterable[str]) -> list[str]:
        """List those of some columns that the user gave no role."""
        chosen = {plain(name) for name in (self.options.columns or {}).values()}
        return [name for name in names if plain(name) not in chosen]

    def amounts(self) -> list[str]:
        """List the columns of counts and rates that have a role."""
        names = [] if self.are_records else self.table.columns
        return [name for name in names if name == UNNAMED or role_of(name) in AMOUNT_ROLES]

    def label_names(self) -> list[str]:
        """List the columns that tell the rows apart."""
        return _key_columns(self.table, set(self.numeric()))

    def numeric(self) -> list[str]:
        """List the columns that hold mostly numbers, even if those are still text."""
        shape = (len(self.table), *self.table.columns)
        if shape not in self._numeric:
            self._numeric[shape] = _numeric_columns(self.table)
        return self._numeric[shape]


def each_cell(table: pd.DataFrame, test: Callable[[pd.Series], pd.Series]) -> np.ndarray:
    """Apply a test to every cell of a table of text at once, however many columns it has."""
    if table.empty:
        return np.zeros(table.shape, dtype=bool)
    return np.asarray(test(stacked(table))).reshape(table.shape[::-1]).T


def with_usual_text(table: pd.DataFrame) -> pd.DataFrame:
    """Store text as the user's own pandas does."""
    return table.astype(dict.fromkeys(text_columns(table), object)) if _TEXT_IS_OBJECTS else table


def _with_text_typed(table: pd.DataFrame) -> pd.DataFrame:
    table = table.copy(deep=False)
    for at in np.flatnonzero(table.dtypes == np.dtype(object)):
        if pd.api.types.infer_dtype(column := table.iloc[:, at]) == "string":
            table.isetitem(at, column.astype(TEXT))
    return table


def columns_with(table: pd.DataFrame, test: Callable[[pd.Series], pd.Series]) -> list[str]:
    """List the columns of a table of text in which some cell passes a test."""
    return list(table.columns[each_cell(table, test).any(axis=0)])


def stacked(table: pd.DataFrame) -> pd.Series:
    """Put a table's columns below each other."""
    if table.empty or len(table) <= SHORT_TABLE:
        return pd.Series(table.to_numpy(dtype=object).ravel("F"), dtype=TEXT)
    return pd.concat([column for _, column in table.items()], ignore_index=True)


def is_value(cells: pd.Series) -> pd.Series:
    """Tell the cells that hold a number, or a mark in place of one."""
    return cells.str.fullmatch(VALUE) | cells.str.lower().isin(MARKS)


def text_columns(table: pd.DataFrame) -> list[str]:
    """List the columns that are stored as text."""
    return [name for name, kind in table.dtypes.items() if isinstance(kind, pd.StringDtype)]


def _numeric_columns(table: pd.DataFrame) -> list[str]:
    texts = text_columns(table)
    rows = np.unique(np.linspace(0, len(table) - 1, min(_SAMPLE_ROWS, len(table))).astype(int))
    cells = stacked((table if len(rows) == len(table) else table.iloc[rows])[texts])
    shape = len(texts), len(rows)
    values = (is_value(cells) & ~cells.str.match(r"0\d")).to_numpy().reshape(shape).T
    filled = (cells != "").to_numpy().reshape(shape).T
    is_numeric = values.sum(axis=0) > 0.8 * filled.sum(axis=0)
    numeric = {name for name, found in zip(texts, is_numeric, strict=True) if found}
    is_number = pd.api.types.is_numeric_dtype
    return [name for name, kind in table.dtypes.items() if name in numeric or is_number(kind)]


def _key_columns(table: pd.DataFrame, numeric: set[str]) -> list[str]:
    """List the columns of labels: those of text, and those of numbers that rows need to differ."""
    names = [name for name in table if name in KEY_ROLES or not _holds_amounts(name, numeric)]
    keys = [n for n in names if n in KEY_ROLES or not (n in numeric or is_metadata(n))]
    roles = [name for name in KEY_ROLES if name in keys]
    keys = [n for n in keys if n in roles or not any(is_alias(table, n, role, 2) for role in roles)]
    # A number may be a decile or a measurement, and a "unit" a ward or a remark.
    doubtful = sorted((name for name in names if name not in keys), key=is_metadata)[:20]
    if doubtful:
        cell = cells_of(table, keys)
        for name in doubtful:
            if cell.max(initial=0) + 1 >= len(table):
                break
            finer = cells_of(
                pd.DataFrame({"cell": cell, "next": table[name].array}), ["cell", "next"]
            )
            if finer.max() > cell.max():
                keys, cell = [*keys, name], finer
    return [name for name in table if name in keys]


def is_alias(table: pd.DataFrame, one: str, other: str, fewest: int = 1) -> bool:
    """Tell whether two columns say the same in other words, as a code and its label do."""
    for rows in (table[list({one, other})].head(_SAMPLE_ROWS), table[list({one, other})]):
        pairs = rows.drop_duplicates()
        if not (pairs[one].is_unique and pairs[other].is_unique):
            return False
    return len(pairs) >= fewest


def cells_of(table: pd.DataFrame, keys: list[str]) -> np.ndarray:
    """Number the distinct combinations of some columns, and give each row its number."""
    if not keys:
        return np.zeros(len(table), dtype=int)
    return table.groupby(keys, sort=False, dropna=False, observed=True).ngroup().to_numpy()


def _holds_amounts(name: str, numeric: set[str]) -> bool:
    if name in (UNNAMED, "deaths", "exposure") or name.startswith(f"{UNNAMED}_"):
        return True
    return name in numeric and (names_amount(name) or "%" in name or name in ("qx", "lx"))
