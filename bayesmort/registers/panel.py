"""A checked person-year panel: one row for each person alive on 1 January of a year."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmort.constants import OLDEST_AGE
from bayesmort.data.columns import find_column, resolve_columns
from bayesmort.data.frames import as_frame, as_labels, name_rows, notices_of, sort_labels, warn_of
from bayesmort.data.periods import read_periods
from bayesmort.data.values import read_amounts, refuse_values
from bayesmort.data.weights import find_weights
from bayesmort.errors import DataError, SpecificationError
from bayesmort.types import Columns, TableLike

FINANCES = ("income", "wealth")
_ROLES = ("id", "year", "age", "died")
_DIED = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}


@dataclass(frozen=True)
class Panel:
    """A panel's rows, sorted by person and year.

    Attributes
    ----------
    frame, roles
        The user's table in its own order, and its column for each role.
    order
        The position in `frame` of each sorted row.
    ids, person
        The distinct ids, and each sorted row's position among them.
    """

    frame: pd.DataFrame
    roles: dict[str, str]
    order: np.ndarray
    ids: pd.Index
    person: np.ndarray
    year: np.ndarray
    age: np.ndarray
    died: np.ndarray

    @property
    def is_first(self) -> np.ndarray:
        """Whether each row is its person's first."""
        return np.diff(self.person, prepend=-1) != 0

    def column(self, name: str) -> pd.Series:
        """Give a column in sorted order, with the user's row labels."""
        return self.frame[find_column(self.frame, name)].iloc[self.order]

    def labels(self, name: str) -> pd.Categorical:
        """Give a column as text labels in natural order; an empty cell is missing."""
        column = self.column(name)
        codes, values = pd.factorize(column, sort=isinstance(column.dtype, pd.CategoricalDtype))
        texts = as_labels(pd.Series(np.asarray(values)))
        levels = [text for text in texts.unique() if text]
        if not (isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered):
            levels = sort_labels(levels)
        positions = np.append(pd.Index(levels, dtype=object).get_indexer(texts), -1)
        return pd.Categorical.from_codes(positions[codes], levels)

    def name_rows(self, chosen: np.ndarray) -> str:
        """Name the user's rows under a mask of the sorted ones."""
        return name_rows(self.frame.index, np.sort(self.order[chosen]))


def read_panel(data: TableLike, columns: Columns, *, finances: bool = False) -> Panel:
    """Check that a table is a panel of possible life histories."""
    frame = as_frame(data)
    # One `columns` serves every step of the pipeline.
    named = {
        role: name for role, name in (columns or {}).items() if finances or role not in FINANCES
    }
    roles = resolve_columns(frame, (*_ROLES, *(FINANCES if finances else ())), named)
    _, unused = find_weights(frame, named, roles.values(), can_use=())
    warn_of(unused := [notice for notice in unused if notice not in notices_of(frame)])
    frame.attrs = {**frame.attrs, "notices": notices_of(frame) + unused}
    if frame.empty:
        raise DataError("The panel has no rows. Check the file and any row filter.")
    person, ids = pd.factorize(frame[roles["id"]])
    refuse_values(frame[roles["id"]], person < 0, "is missing. Give every row its person's id")
    year = read_periods(frame[roles["year"]]).start
    age, died = _read_ages(frame[roles["age"]]), _read_deaths(frame[roles["died"]])
    order = np.lexsort((year, person))
    panel = Panel(frame, roles, order, ids, person[order], year[order], age[order], died[order])
    _check_histories(panel)
    return panel


def column_names(names: str | Sequence[str] | None, argument: str) -> list[str]:
    """Read an argument that names one column, several or none."""
    listed = [names] if isinstance(names, str) else list(names or ())
    if len(set(listed)) < len(listed):
        raise SpecificationError(f"{argument} names a column twice: {listed}. Name each once.")
    return listed


def _read_ages(column: pd.Series) -> np.ndarray:
    age = read_amounts(column)
    refuse_values(
        column,
        (age != np.floor(age)) | (age > OLDEST_AGE),
        "is not an age in whole years. Give the completed years on 1 January",
    )
    return age.astype(np.int64)


def _read_deaths(column: pd.Series) -> np.ndarray:
    codes, values = pd.factorize(column, use_na_sentinel=False)
    meanings = as_labels(pd.Series(values)).str.casefold().map(_DIED)
    refuse_values(
        column,
        meanings.isna().to_numpy()[codes],
        "does not say whether the person died. Write 1 in the year of death and 0 in other years",
    )
    return meanings.to_numpy(dtype=bool)[codes]


def _check_histories(panel: Panel) -> None:
    years_on = np.diff(panel.year)
    for faulty, fault, remedy in (
        (years_on == 0, "has two rows for one year", "Keep one row for each person and year."),
        (
            panel.died[:-1],
            "has a row after the year of death",
            "Mark the year of death alone, and remove later rows.",
        ),
        (
            np.diff(panel.age) != years_on,
            "does not age by one year each year",
            "Give the age on 1 January, in the year of death too.",
        ),
    ):
        found = np.flatnonzero(faulty & ~panel.is_first[1:])
        if found.size:
            at = found[0]
            raise DataError(
                f"The person with {panel.roles['id']!r} {panel.ids[panel.person[at]]} {fault}, in "
                f"{panel.name_rows(np.array([at, at + 1]))}. {remedy}"
            )
