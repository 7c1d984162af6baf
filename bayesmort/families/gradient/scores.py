"""From a deprivation score to groups: population-weighted quantiles, or the areas themselves.

A row's place on the scale travels in three further columns of its labels, which are the same
throughout a group and period: its standing, which is lowest for the most advantaged and may tie,
and the group's lowest and highest score.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmort.core.area_table import AreaTable, code_positions
from bayesmort.data.columns import find_column, normalise
from bayesmort.data.frames import Remark, as_labels, counted, list_some, sort_labels
from bayesmort.data.values import MISSING_MARKS, refuse_values
from bayesmort.demography.ranks import midranks
from bayesmort.errors import DataError, unknown_name
from bayesmort.types import Floats, Integers

if TYPE_CHECKING:
    from bayesmort.families.gradient.model import SocialGradient

STANDING = "<standing>"
# Each such column, with the name of its variable in the prepared cells.
SCALE_COLUMNS = {STANDING: "standing", "<lowest>": "lowest_score", "<highest>": "highest_score"}


@dataclass(frozen=True)
class Scores:
    """Each area's score, by the labels of its period, if there are periods, and of the area."""

    by_area: pd.Series
    columns: list[str]

    def of(self, labels: pd.DataFrame) -> Floats:
        return self.by_area.reindex(_keys(labels, self.columns)).to_numpy()


def read_scores(
    model: "SocialGradient", frame: pd.DataFrame, *, name_areas: bool
) -> tuple[pd.DataFrame, Scores, list[str]]:
    """Give the rows that have a score, with any columns that they take from the table of areas."""
    assert model.score is not None
    areas = as_labels(frame[find_column(frame, model.group)])
    is_listed = np.ones(len(frame), dtype=bool)
    if isinstance(model.area_table, AreaTable):
        frame, is_listed = _with_facts(model, model.area_table, frame, areas)
    column = frame[find_column(frame, model.score)]
    is_blank = as_labels(column).str.casefold().isin(MISSING_MARKS).to_numpy()
    scores = pd.to_numeric(column.astype(object).mask(is_blank), errors="coerce").to_numpy(float)
    refuse_values(
        column.set_axis(pd.Index(areas)) if model.area_table else column,
        ~np.isfinite(scores) & ~is_blank,
        "is not a number. Correct it or leave it empty; for named groups, give their order instead",
    )
    columns = [name for name in (model.period, model.group) if name is not None]
    keys = _keys(frame, [find_column(frame, name) for name in columns])
    grouped = pd.Series(scores, keys).groupby(level=list(range(len(columns))))
    if (several := grouped.nunique() > 1).any():
        area = np.atleast_1d(several.idxmax())[-1]
        raise DataError(
            f"{model.score!r} has several values for {model.group} {area}. Give each one score"
            + (" in a period." if model.period else ", or name a column of periods with period=.")
        )
    # A score that is written on only one of an area's rows serves them all.
    by_area = grouped.first()
    by_area.index = pd.MultiIndex.from_frame(by_area.index.to_frame())
    is_known = by_area.reindex(keys).notna().to_numpy()
    if by_area.nunique() < 2:
        raise DataError(f"{model.score!r} is blank or the same throughout, so it ranks nobody.")
    notices = []
    for rows, reason in (
        (~is_known & ~is_listed, "missing from the table of areas"),
        (~is_known & is_listed, f"with a blank {model.score!r}"),
    ):
        if rows.any():
            names = sort_labels(set(areas[rows]) - {""}) if name_areas else []
            which = f" ({model.group} {list_some(names, 10)})" * bool(names)
            notices.append(
                f"Left out {counted(int(rows.sum()), 'row')} of {len(rows):,} {reason}{which}."
            )
    return frame[is_known], Scores(by_area, columns), [*notices, Remark(direction_of(model))]


def on_scale(
    model: "SocialGradient", labels: pd.DataFrame, scores: Floats, size: Floats, scope: Integers
) -> tuple[pd.DataFrame, list[str]]:
    """Give each row its group, as an ordered Categorical, and its place on the scale.

    `size` is the population of each row, and quantiles are formed within each `scope`.
    """
    standing = -scores if model.higher_is_deprived is False else scores
    notices = []
    if model.quantiles is None:
        areas = as_labels(labels[model.group])
        typical = pd.Series(standing).groupby(areas.to_numpy()).median()
        order = typical[sort_labels(typical.index)].sort_values(kind="stable").index
        group = pd.Categorical(areas, order, ordered=True)
    else:
        standing = _quantiles(standing, size, scope, model.quantiles)
        held, codes = np.unique(standing, return_inverse=True)
        names = [f"{each:.0f}" for each in held]
        names[0], names[-1] = f"{names[0]} (least deprived)", f"{names[-1]} (most deprived)"
        group = pd.Categorical.from_codes(codes, names, ordered=True)
        if len(held) < 2:
            raise DataError(f"Nearly everyone has the same {model.score!r}. Use more quantiles.")
        if len(held) < model.quantiles:
            notices.append(
                f"Only {len(held)} of the {model.quantiles} quantiles of {model.score!r} hold "
                "anybody, as an area, or those that tie, cannot be split. Ask for fewer quantiles."
            )
    period = as_labels(labels[model.period]).to_numpy() if model.period else np.zeros(len(labels))
    by_group = pd.Series(scores).groupby([period, group.codes])
    places = (standing, *(by_group.transform(end).to_numpy() for end in ("min", "max")))
    added = {model.group: group, **dict(zip(SCALE_COLUMNS, places, strict=True))}
    return labels.assign(**added), notices


def direction_of(model: "SocialGradient") -> str:
    """Say which end of the score is the deprived one."""
    end = "lowest" if model.higher_is_deprived is False else "highest"
    verb = "are assumed to be" if model.higher_is_deprived is None else "are"
    return f"The {end} values of {model.score!r} {verb} the most deprived."


def direction_doubts(model: "SocialGradient", rii: Floats) -> list[str]:
    """Word a warning if nobody said which way the score runs. `rii` is that of all causes."""
    if model.score is None or model.higher_is_deprived is not None:
        return []
    sign = " On that reading the deprived have the lower rates, so it may well be wrong."
    return [
        f"{direction_of(model)}{sign * bool((rii < 1).any())} If it is the other way round, as "
        "with income or England's deciles, every index is reversed. Say which it is, with "
        "higher_is_deprived=True or higher_is_deprived=False."
    ]


def _quantiles(standing: Floats, size: Floats, scope: Integers, count: int) -> Floats:
    """Number the quantile, from 1, in which the middle of each score's population lies."""
    quantile = np.empty(len(standing))
    for rows in pd.Series(scope).groupby(scope).indices.values():
        # Rounding keeps the order of the rows from deciding a middle that lies on a boundary.
        quantile[rows] = np.floor(np.round(midranks(size[rows], standing[rows]) * count, 9)) + 1
    return np.minimum(quantile, count)


def _keys(frame: pd.DataFrame, columns: list[str]) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([as_labels(frame[name]).to_numpy() for name in columns])


def _with_facts(
    model: "SocialGradient", table: AreaTable, frame: pd.DataFrame, areas: pd.Series
) -> tuple[pd.DataFrame, np.ndarray]:
    """Copy the score, and any covariates that the data lack, from the table of areas."""
    assert model.score is not None
    row_area, distinct = pd.factorize(areas)
    facts = table.frame()
    position = code_positions(as_labels(facts[table.key(model.group, list(distinct))]), distinct)
    own, theirs = ({normalise(name): name for name in each} for each in (frame, facts))
    wanted = [
        name for name in (*model.covariates, *model.rank_within) if normalise(name) not in own
    ]
    wanted = [name for name in [model.score, *wanted] if normalise(name) in theirs]
    if normalise(model.score) not in own | theirs:
        raise DataError(unknown_name("column", model.score, [*facts, *frame]))
    listed = pd.DataFrame({at: facts[theirs[normalise(name)]] for at, name in enumerate(wanted)})
    listed["area"] = position
    rows = pd.DataFrame({"area": row_area})
    if model.period and normalise(model.period) in theirs:
        listed["period"] = as_labels(facts[theirs[normalise(model.period)]])
        rows["period"] = as_labels(frame[find_column(frame, model.period)]).to_numpy()
    listed = listed[listed["area"] >= 0].drop_duplicates()
    if (again := listed.duplicated(list(rows))).any():
        raise DataError(
            f"The table of areas has several rows for {model.group} "
            f"{distinct[listed['area'][again].iloc[0]]}, with different values. Keep one for each."
        )
    found = rows.merge(listed, how="left", indicator="source")
    added = {own.get(normalise(n), n): found[at].to_numpy() for at, n in enumerate(wanted)}
    return frame.assign(**added), (found["source"] == "both").to_numpy()
