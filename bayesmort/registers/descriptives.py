"""Who is in each affluence group: Tables 1 and 2 of Kallestrup-Lamb and Rosenskjold (2017)."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayesmort.data.ages import band_label
from bayesmort.data.frames import counted, notices_of, warn_of
from bayesmort.data.splitting import checked_breaks
from bayesmort.errors import DataError, SpecificationError
from bayesmort.registers.finances import check_fill, price_levels, read_money, year_before
from bayesmort.registers.panel import FINANCES, Panel, column_names, read_panel
from bayesmort.registers.table import group_labels, usable_rows
from bayesmort.types import Columns, TableLike

_MOST_LEVELS = 12
_YES = {frozenset({"0", "1"}): "1", frozenset({"False", "True"}): "True"}


def describe_groups(
    panel: TableLike,
    *,
    columns: Columns = None,
    by: str | Sequence[str] = ("sex", "group"),
    breaks: Sequence[int] = (67,),
    shares: str | Sequence[str] = (),
    fill: str = "mean",
    prices: Mapping[int, float] | pd.Series | None = None,
) -> pd.DataFrame:
    """Describe the finances and the make-up of a register's groups, over all their person-years.

    These are Tables 1 and 2 of Kallestrup-Lamb and Rosenskjold (2017). Income and wealth are those
    of the year before, which make up the year's affluence.

    Parameters
    ----------
    panel
        The result of `affluence_groups`, or any panel that it takes.
    columns, fill, prices
        The same as were given to `affluence_groups`.
    by
        The columns that tell groups apart. Rows that lack one are left out.
    breaks
        The ages at which a new band starts. The default parts working from pension ages.
    shares
        Columns of labels, such as marital status. Each label gets a column with its share of the
        rows. A column of 0 and 1, or of False and True, gets a single one.

    Returns
    -------
    The `by` columns and ``age``; the ``_mean`` and ``_sd`` of ``income``, ``wealth`` and any
    ``affluence``; the shares; and ``count``, the number of rows, in which a person counts once for
    each year.

    Examples
    --------
    >>> simulated = bm.datasets.simulate_panel(20, years=(2000, 2001))
    >>> bm.describe_groups(simulated, by="sex", shares="marital_status").shape
    (4, 9)
    """
    check_fill(fill)
    checked = read_panel(panel, columns, finances=True)
    keys = group_labels(checked, column_names(by, "by"))
    usable, notices = usable_rows(checked, keys)
    levels, amounts = price_levels(checked, prices), {}
    for role in FINANCES:
        amounts[role], said = year_before(checked, role, levels, fill)
        notices += said
    if "affluence" in checked.frame:
        amounts["affluence"] = read_money(checked.column("affluence"))
        notices += _other_finances(amounts)
    labelled: dict[str, np.ndarray] = {}
    for name in column_names(shares, "shares"):
        labelled |= _indicators(checked, name, usable, notices)

    keys["age"] = _bands(checked.age, usable, breaks)
    groups = [pd.Series(labels[usable], name=name) for name, labels in keys.items()]
    moments = pd.DataFrame(amounts)[usable].reset_index(drop=True).groupby(groups, observed=True)
    table = moments.agg(["mean", "std"])
    table.columns = pd.Index([f"{name}_{kind}" for name in amounts for kind in ("mean", "sd")])
    for name, values in labelled.items():
        table[f"share_{name}"] = pd.Series(values[usable]).groupby(groups, observed=True).mean()
    table = table.assign(count=moments.size()).reset_index()
    earlier = notices_of(checked.frame)
    new = [notice for notice in notices if notice not in earlier]
    table.attrs["notices"] = earlier + new
    warn_of(new)
    return table


def _bands(age: np.ndarray, usable: np.ndarray, breaks: Sequence[int]) -> pd.Categorical:
    first, last = age[usable].min(), age[usable].max()
    inner = checked_breaks(breaks)
    if any(edge % 1 for edge in inner):
        raise SpecificationError(f"A panel's ages are whole, so breaks must be too: {breaks!r}.")
    starts = np.array([first, *(edge for edge in inner if first < edge <= last)])
    labels = list(map(band_label, starts, np.diff(starts, append=last + 1)))
    return pd.Categorical.from_codes(
        np.searchsorted(starts, age, "right") - 1, labels, ordered=True
    )


def _indicators(
    panel: Panel, name: str, usable: np.ndarray, notices: list[str]
) -> dict[str, np.ndarray]:
    """For each label of a column, 1 in its rows, 0 in the others, and NaN where there is none."""
    labels = panel.labels(name)
    levels = labels.categories.tolist()
    if len(levels) > _MOST_LEVELS:
        raise DataError(
            f"Column {name!r} has {len(levels):,} values, too many to give each a share. Merge "
            f"them into {_MOST_LEVELS} or fewer."
        )
    if unknown := int((labels.isna() & usable).sum()):
        notices.append(f"The shares of {name!r} leave out {counted(unknown, 'row')} without one.")
    yes = next((label for pair, label in _YES.items() if set(levels) <= pair), None)
    named = {name: yes} if yes else {f"{name}_{level}": level for level in levels}
    return {key: np.where(labels.isna(), np.nan, labels == level) for key, level in named.items()}


def _other_finances(amounts: Mapping[str, np.ndarray]) -> list[str]:
    """Word a notice unless affluence is wealth plus one multiple of income, as it was when made."""
    income, rest = amounts["income"], amounts["affluence"] - amounts["wealth"]
    known = np.isfinite(income + rest)
    income, rest = income[known], rest[known]
    factor = income @ rest / (income @ income or 1)
    if np.allclose(rest, factor * income, atol=1e-6 * np.abs(rest).max(initial=0)):
        return []
    return [
        "Column 'affluence' does not follow from these incomes and wealth, so they may be in other "
        "prices. Pass the same `prices` and `fill` as to affluence_groups."
    ]
