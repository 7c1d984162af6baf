"""Affluence groups, as in Kallestrup-Lamb and Rosenskjold (2017), section 2.

    affluence(t) = wealth(t - 1) + k income(t - 1)

People are ranked among those of the same year, age, sex and marital status, and cut into groups of
equal size. From the retirement age each person stays in one group.
"""

from collections.abc import Mapping, Sequence
from numbers import Integral, Real

import numpy as np
import pandas as pd

from bayesmort.data.frames import as_labels, counted, notices_of, warn_of
from bayesmort.data.values import refuse_values
from bayesmort.errors import DataError, SpecificationError
from bayesmort.registers.finances import check_fill, price_levels, year_before
from bayesmort.registers.panel import Panel, column_names, read_panel
from bayesmort.types import Columns, TableLike

_ADDED_COLUMNS = ("affluence", "group")
# So many deaths without one survivor are no accident.
_SUSPICIOUS_DEATHS = 20


def affluence_groups(
    panel: TableLike,
    *,
    columns: Columns = None,
    groups: int = 10,
    income_factor: float = 15,
    lock_age: int | None = 67,
    within: str | Sequence[str] = ("sex", "marital_status"),
    merge: Sequence[Sequence[int]] = (),
    fill: str = "mean",
    prices: Mapping[int, float] | pd.Series | None = None,
) -> pd.DataFrame:
    """Place each person-year of a register in an affluence group. Group 1 is the least affluent.

    Parameters
    ----------
    panel
        One row for each person alive on 1 January of a year, with ``id``, ``year``, ``age`` (on
        that day), ``died`` (during the year), ``income`` and ``wealth``.
    columns
        The column for any of those roles, as ``{role: name}``.
    groups
        How many groups of equal size to form.
    income_factor
        Affluence is wealth plus this multiple of income, both of the year before.
    lock_age
        People stay in the first group that they get at or above this age. None never locks.
    within
        The columns within which people are ranked, besides year and age.
    merge
        Neighbouring groups to join: ``[(1, 2)]`` gives the group ``"1+2"``.
    fill : {"mean", "positive_mean", "earlier_mean"}
        A missing income or wealth is the mean of the person's own values: all of them, the
        positive ones, or those of earlier years. The year of death never counts.
    prices
        A price index by year, if amounts are in current prices. Affluence is then in the prices of
        the panel's last year.

    Returns
    -------
    The panel, in its own order, with ``affluence`` and ``group`` (ordered text labels). Both
    are missing in each person's first year, which has no year before it.
    """
    labels = _group_labels(groups, merge)
    if not (isinstance(income_factor, Real) and 0 <= income_factor < np.inf):
        raise SpecificationError(f"income_factor must be 0 or more, not {income_factor!r}.")
    if lock_age is not None and not (isinstance(lock_age, Real) and lock_age >= 0):
        raise SpecificationError(f"lock_age must be an age or None, not {lock_age!r}.")
    check_fill(fill)
    checked = read_panel(panel, columns, finances=True)
    for name in _ADDED_COLUMNS:
        if name in checked.frame:
            raise DataError(f"The panel already has a column {name!r}. Rename or drop it.")

    levels = price_levels(checked, prices)
    affluence, notices = year_before(checked, "wealth", levels, fill)
    if income_factor:
        income, income_notices = year_before(checked, "income", levels, fill)
        affluence, notices = affluence + income_factor * income, notices + income_notices
    if np.isnan(affluence).all():
        raise DataError(
            "Nobody has an income and a wealth for the year before. The panel needs at least two "
            "years for the same ids."
        )
    peers, peer_notices = _peers(checked, column_names(within, "within"), ~np.isnan(affluence))
    group, tied, few_peers = _equal_groups(checked, affluence, peers, groups)
    group, inherited = _lock(checked, group, lock_age)
    notices += peer_notices + _unranked_notices(checked, group, fill)
    notices += _ranking_notices(tied & ~inherited, few_peers & ~inherited, groups)

    restore = np.argsort(checked.order)
    codes, names = pd.factorize(np.array(labels, dtype=object))
    result = checked.frame.assign(
        affluence=affluence[restore],
        group=pd.Categorical.from_codes(np.append(codes, -1)[group[restore]], names, ordered=True),
    )
    result.attrs["notices"] = notices_of(checked.frame) + notices
    warn_of(notices)
    return result


def _group_labels(groups: int, merge: Sequence[Sequence[int]]) -> list[str]:
    """Name each of the equal groups; merged groups share a name."""
    if not isinstance(groups, Integral) or groups < 2:
        raise SpecificationError(f"groups must be a whole number of 2 or more, not {groups!r}.")
    labels = [str(number) for number in range(1, groups + 1)]
    free = set(range(1, groups + 1))
    for members in merge:
        run = list(members) if np.ndim(members) == 1 else []
        if not (run and set(run) <= free and (np.diff(sorted(run)) == 1).all()):
            raise SpecificationError(
                f"Cannot merge {members!r}. List runs of neighbouring groups from 1 to {groups}, "
                "each group once, such as merge=[(1, 2)]."
            )
        numbers = sorted(int(number) for number in run)
        free -= set(numbers)
        labels[numbers[0] - 1 : numbers[-1]] = ["+".join(map(str, numbers))] * len(numbers)
    return labels


def _peers(panel: Panel, within: list[str], ranked: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Number the sets of people who are ranked together."""
    keys, notices = [panel.year, panel.age], []
    for name in within:
        try:
            labels = panel.labels(name)
        except DataError as error:
            raise DataError(f"{error} Name the columns to rank within with within=[...].") from None
        refuse_values(
            panel.column(name),
            ranked & labels.isna(),
            "is missing. Fill it in, or give the unknown values a label of their own",
        )
        keys.append(labels.codes)
        deaths = pd.Series(panel.died).groupby(labels, observed=True).agg(["all", "size"])
        notices += [
            f"Everyone with {name!r} {label!r} dies that year. Ranking within it spreads those "
            "deaths evenly over the groups; give the value on 1 January instead."
            for label in deaths.index[deaths["all"] & (deaths["size"] >= _SUSPICIOUS_DEATHS)]
        ]
    return pd.Series(panel.year).groupby(keys).ngroup().to_numpy(), notices


def _equal_groups(
    panel: Panel, affluence: np.ndarray, peers: np.ndarray, groups: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give each row's group from 0, or -1; and mark rows split from a tie, or with few peers."""
    # Ids often encode birth date or region, so ties are broken by a hash and not by the id itself.
    lots = pd.util.hash_array(as_labels(pd.Series(panel.ids)).to_numpy())
    rows = np.flatnonzero(~np.isnan(affluence))
    rows = rows[np.lexsort((lots[panel.person[rows]], affluence[rows], peers[rows]))]
    stratum = peers[rows]
    sizes = np.bincount(stratum)
    rank = np.arange(len(rows)) - (np.cumsum(sizes) - sizes)[stratum]
    # Cutting at mid-ranks leans to neither end when the peers do not divide evenly.
    cut = (2 * rank + 1) * groups // (2 * sizes[stratum])
    starts_tie = (rank == 0) | (np.diff(affluence[rows], prepend=np.nan) != 0)
    tie = np.cumsum(starts_tie) - 1

    group = np.full(len(affluence), -1)
    tied, few_peers = np.zeros((2, len(affluence)), dtype=bool)
    group[rows] = cut
    tied[rows] = (cut[starts_tie] != cut[np.roll(starts_tie, -1)])[tie]
    few_peers[rows] = sizes[stratum] < groups
    return group, tied, few_peers


def _lock(panel: Panel, group: np.ndarray, lock_age: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Carry on each person's first group from the locking age; mark the rows that inherit it."""
    if lock_age is None:
        return group, np.zeros(len(group), dtype=bool)
    rows = np.arange(len(group))
    locking = (panel.age >= lock_age) & (group >= 0)
    locked_in = np.full(len(panel.ids), len(group))
    np.minimum.at(locked_in, panel.person[locking], rows[locking])
    source = np.minimum(rows, locked_in[panel.person])
    return group[source], source < rows


def _unranked_notices(panel: Panel, group: np.ndarray, fill: str) -> list[str]:
    unranked = (group < 0) & ~panel.is_first
    if not unranked.any():
        return []
    deaths = int(panel.died[unranked].sum())
    notice = (
        f"No group for {counted(int(unranked.sum()), 'row')}, with {counted(deaths, 'death')} "
        f"({panel.name_rows(unranked)}): the person has no income or no wealth to take a mean of."
    )
    if deaths and fill != "earlier_mean":
        notice += (
            " Survivors can be filled in from later years and the dead cannot, which lowers death "
            "rates; fill='earlier_mean' treats both alike."
        )
    return [notice]


def _ranking_notices(tied: np.ndarray, few_peers: np.ndarray, groups: int) -> list[str]:
    notices = []
    if tied.any():
        notices.append(
            f"In {counted(int(tied.sum()), 'row')}, people of equal affluence were split between "
            "groups by lot. If they are many, join those groups with merge."
        )
    if few_peers.any():
        notices.append(
            f"In {counted(int(few_peers.sum()), 'row')}, fewer than {groups} people were ranked "
            "together, so some groups got nobody."
        )
    return notices
