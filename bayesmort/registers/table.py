"""A person-year panel counted into the table of deaths and exposure that the models take."""

from collections.abc import Mapping, Sequence
from numbers import Integral

import numpy as np
import pandas as pd

from bayesmort.data.columns import find_column
from bayesmort.data.frames import counted, notices_of, warn_of
from bayesmort.errors import DataError, SpecificationError
from bayesmort.registers.panel import Panel, column_names, read_panel
from bayesmort.types import Array, Columns, TableLike

_OWN_COLUMNS = ("year", "age", "width", "deaths", "population", "exposure")
_UNKNOWN_CAUSE = "unknown"


def register_table(
    panel: TableLike,
    *,
    columns: Columns = None,
    by: str | Sequence[str] = ("sex", "group"),
    cause: str | None = None,
    open_age: int | None = None,
) -> pd.DataFrame:
    """Count a register's deaths and exposure by group, year and age.

    Exposure is the population on 1 January less half of the year's deaths.

    Parameters
    ----------
    panel
        One row for each person alive on 1 January of a year, with ``id``, ``year``, ``age`` (on
        that day) and ``died`` (during the year), such as the result of `affluence_groups`.
    columns
        The column for any of those roles, as ``{role: name}``.
    by
        The columns to count by, besides year and age. Rows that lack one are left out.
    cause
        The column of causes of death. Every cell then has a row for each cause, on which its
        population and exposure repeat.
    open_age
        Join this age and those above it in one open band.

    Returns
    -------
    The `by` columns, ``year``, ``age``, ``width``, any ``cause``, ``deaths``, ``population``
    and ``exposure``. A cell with nobody in it has no row.

    Examples
    --------
    >>> simulated = bm.datasets.simulate_panel(20, years=(2000, 2001))
    >>> int(bm.register_table(simulated, by="sex")["population"].sum()) == len(simulated)
    True
    """
    if open_age is not None and not (isinstance(open_age, Integral) and open_age >= 0):
        raise SpecificationError(f"open_age must be a whole age or None, not {open_age!r}.")
    checked = read_panel(panel, columns)
    keys = group_labels(checked, column_names(by, "by"), cause)
    usable, notices = usable_rows(checked, keys)
    keys |= {
        "year": checked.year,
        "age": checked.age if open_age is None else np.minimum(checked.age, open_age),
    }
    people = pd.DataFrame({**keys, "deaths": checked.died})[usable]
    cells = people.groupby(list(keys), observed=True)
    table = cells["deaths"].agg(deaths="sum", population="size").reset_index()
    table.insert(len(keys), "width", np.where(table["age"] == open_age, np.inf, 1.0))
    table["exposure"] = table["population"] - table["deaths"] / 2
    if cause is not None:
        causes, cause_notices = _causes(checked, cause, usable)
        table = _split_deaths(table, cells.ngroup().to_numpy()[checked.died[usable]], causes)
        notices += cause_notices
    table.attrs = {**checked.frame.attrs, "notices": notices_of(checked.frame) + notices}
    warn_of(notices)
    return table


def group_labels(panel: Panel, by: list[str], cause: str | None = None) -> dict[str, Array]:
    """Give the labels of each column that divides the population."""
    keys = {}
    for name in by:
        try:
            column = find_column(panel.frame, name)
        except DataError as error:
            raise DataError(
                f"{error} Name the columns to count by with by=[...]; bm.affluence_groups adds "
                "'group'."
            ) from None
        if name in _OWN_COLUMNS or (cause is not None and name == "cause"):
            raise SpecificationError(f"The table has its own column {name!r}. Take it out of by.")
        labels = panel.labels(column)
        if not (labels.notna() & ~panel.died).any() and labels.notna().any():
            raise SpecificationError(
                f"Only those who die have a {column!r}, so it does not divide the population. "
                f"If it is the cause of death, pass cause={column!r}."
            )
        keys[name] = labels
    return keys


def usable_rows(panel: Panel, keys: Mapping[str, pd.Categorical]) -> tuple[np.ndarray, list[str]]:
    """Mark the rows that have every label, and word a notice of the others."""
    usable, notices = np.ones(len(panel.year), dtype=bool), []
    for name, labels in keys.items():
        blank = usable & labels.isna()
        if blank.any():
            notices.append(
                f"Left out {counted(int(blank.sum()), 'row')} without a {name!r}, with "
                f"{counted(int(panel.died[blank].sum()), 'death')}; "
                f"{(blank & panel.is_first).sum():,} of the rows are a person's first year."
            )
        usable &= ~blank
    if not usable.any():
        raise DataError(f"No row can be used. {' '.join(notices)}")
    return usable, notices


def _causes(panel: Panel, name: str, usable: np.ndarray) -> tuple[pd.Categorical, list[str]]:
    """Give the cause of each counted death. A cause on the rows of the living is ignored."""
    deaths = usable & panel.died
    if not deaths.any():
        raise DataError("Nobody in the table dies, so there are no causes. Leave out cause.")
    labels = panel.labels(name)
    causes, unknown = labels[deaths].remove_unused_categories(), deaths & labels.isna()
    if not unknown.any():
        return causes, []
    if _UNKNOWN_CAUSE not in causes.categories:
        causes = causes.add_categories(_UNKNOWN_CAUSE)
    return causes.fillna(_UNKNOWN_CAUSE), [
        f"Gave the cause {_UNKNOWN_CAUSE!r} to {counted(int(unknown.sum()), 'death')} without a "
        f"{name!r} ({panel.name_rows(unknown)})."
    ]


def _split_deaths(table: pd.DataFrame, cell: np.ndarray, causes: pd.Categorical) -> pd.DataFrame:
    count = len(causes.categories)
    split = table.loc[table.index.repeat(count)].reset_index(drop=True)
    split["deaths"] = np.bincount(cell * count + causes.codes, minlength=len(split))
    labels = pd.Categorical.from_codes(np.arange(len(split)) % count, causes.categories)
    split.insert(split.columns.get_loc("deaths"), "cause", labels)
    return split
