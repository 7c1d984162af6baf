"""Counts or prevalences by group, read into the subgroups of a social gradient."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.columns import candidates, find_column, normalise, resolve_columns
from bayesmort.data.counts import count_table
from bayesmort.data.frames import as_labels, counted, notices_of, warn_of
from bayesmort.data.weights import CaseWeights, find_weights, without_weights
from bayesmort.errors import DataError, SpecificationError
from bayesmort.families.gradient.cells import (
    ALL_CAUSES,
    Subgroups,
    combined_codes,
    label_columns,
    lay_out,
    placed_by_score,
    rank_rows,
)
from bayesmort.families.gradient.design import described, of_units, with_survey
from bayesmort.families.gradient.regression import membership
from bayesmort.families.gradient.respondents import (
    SampleRows,
    as_respondents,
    count_roles,
    read_sample,
    sampled_units,
)
from bayesmort.families.gradient.scores import read_scores
from bayesmort.types import Array, Integers

if TYPE_CHECKING:
    from bayesmort.families.gradient.model import SocialGradient

# The roles of a prevalence, each with the role of a death rate that it stands in for.
_PREVALENCE_ROLES = {"cases": "deaths", "people": "exposure"}
_OTHER_NAMES = {"cases": ("observed",), "people": ("n", "trials", "respondents", "persons")}
_ALL_AGES = np.zeros(1), np.full(1, np.inf)


def count_cells(
    model: "SocialGradient", frame: pd.DataFrame, columns: Mapping[str, str]
) -> xr.Dataset:
    """Check a long table of counts, and keep the subgroups that have exposure."""
    scores, notices = None, list[str]()
    if model.score is not None:
        frame, scores, notices = read_scores(model, frame, name_areas=True)
    if model.likelihood == "binomial":
        columns = _prevalence_columns(frame, columns)
    weights, said = _weights(model, frame, columns)
    columns, notices = without_weights(columns), notices + said
    layout = [name for name in (model.strata, model.clusters) if name is not None]
    is_survey = bool(layout or (weights and weights.is_sampling))
    are_people = model.likelihood == "binomial" and "people" not in columns
    if are_people:
        kept = [*label_columns(model), *layout, *([weights.column] if weights else [])]
        frame, columns, said = as_respondents(model, frame, columns, kept)
        notices += said
    elif model.breaks is not None:
        raise SpecificationError("breaks apply to individual records; counts keep their own bands.")

    sample = None
    if is_survey or are_people:
        sample, table = _sampled_subgroups(model, frame, columns, weights)
        notices += sample.notices
    else:
        frequency = {"frequency": "none" if weights is None else weights.column}
        table = _counted_subgroups(model, frame, columns | frequency)
    if scores is not None:
        labels, said = placed_by_score(model, table.labels, scores, table.size)
        table, notices = replace(table, labels=labels), notices + said
    subgroup: Integers = np.arange(len(table.labels))
    if sample is not None or model.quantiles is not None:
        table, subgroup, said = _pooled(table)
        notices += said
    warn_of(notices)
    rank = rank_rows(model, table.labels, table.size, table.age_index)
    table = replace(table, notices=list(dict.fromkeys(map(str, table.notices + notices))))
    cells = lay_out(model, table, rank).assign_attrs(source="counts")
    if sample is None or not is_survey:
        return cells
    column = weights.column if weights and weights.is_sampling else None
    design, parts = sampled_units(sample, subgroup, is_rate=model.likelihood == "poisson")
    return with_survey(cells, design, parts, described(column, design.stratum, sample.cluster))


def _weights(
    model: "SocialGradient", frame: pd.DataFrame, columns: Mapping[str, str]
) -> tuple[CaseWeights | None, list[str]]:
    named = [*label_columns(model), *without_weights(columns).values(), model.score]
    used = [name for name in frame if normalise(name) in map(normalise, named)]
    column, notices = find_weights(frame, columns, used, can_use=("weight", "frequency"))
    if column is None:
        return None, notices
    age = [columns["age"]] if "age" in columns else candidates(frame.columns, "age")
    ages = as_labels(frame[find_column(frame, age[0])]).to_numpy() if age else None
    return column.read(frame, ages)


def _keys(
    model: "SocialGradient", frame: pd.DataFrame, columns: Mapping[str, str]
) -> tuple[dict[str, str], bool]:
    """Give the column of each of the grid's leading dims, and whether there are ages."""
    by_age = "age" in columns or bool(candidates(frame.columns, "age"))
    if "age" in model.rank_within and not by_age:
        raise DataError("Ranks within age need an age column. Name it with columns={'age': NAME}.")
    dims = {name: f"{name!r}" for name in label_columns(model)} | {model.group: "group"}
    dims |= {model.period: "period"} if model.period else {}
    keys = {"cause": model.cause} if model.cause else {}
    return keys | {dim: name for name, dim in dims.items()}, by_age


def _labels(
    model: "SocialGradient",
    frame: pd.DataFrame,
    keys: Mapping[str, str],
    coords: Mapping[Array, Array],
    place: Mapping[Array, Integers],
) -> pd.DataFrame:
    """Give the labels of some places on the grid, under the model's names for their columns."""
    labels = pd.DataFrame(
        {name: np.asarray(coords[dim])[place[dim]] for dim, name in keys.items() if dim != "cause"}
    )
    if model.period:
        labels[model.period] = pd.Categorical(
            labels[model.period], np.asarray(coords["period"]), True
        )
    for name in model.covariates:
        # The grid's labels are text, but a numeric covariate enters as a number.
        if frame[find_column(frame, name)].dtype.kind in "iuf":
            labels[name] = labels[name].astype(float)
    return labels


def _counted_subgroups(
    model: "SocialGradient", frame: pd.DataFrame, columns: Mapping[str, str]
) -> Subgroups:
    (keys, by_age), (count, size) = _keys(model, frame, columns), count_roles(model)
    grid = count_table(frame, columns, keys=keys, by_age=by_age, count=count, size=size)
    if not model.cause:
        grid = grid.expand_dims(cause=[ALL_CAUSES])
    age, width = (grid["age"].to_numpy(), grid["width"].to_numpy()) if by_age else _ALL_AGES
    if not by_age:
        grid = grid.expand_dims("age", axis=-1)

    # Every cause repeats the one population.
    at_risk = grid["exposure"].max("cause")
    sizes, notices = at_risk, list[str]()
    # A table that prints a population of 0 says where a group really has nobody.
    size_column = resolve_columns(frame, [count, size], without_weights(columns))[size]
    prints_zeros = (pd.to_numeric(frame[size_column], errors="coerce") == 0).any()
    if not (model.rank_within or prints_zeros):
        sizes, notices = _on_common_ages(at_risk)
    warn_of(notices)
    exposure = at_risk.to_numpy()
    rows = np.nonzero(exposure)
    labels = _labels(model, frame, keys, grid.coords, dict(zip(at_risk.dims, rows, strict=True)))
    deaths, upper, observed = (
        values.to_numpy()[:, exposure != 0]
        for values in (grid["deaths"], grid.get("deaths_upper", grid["deaths"]), grid["observed"])
    )
    if model.likelihood == "binomial":
        _refuse_excess_cases(labels, deaths[0], exposure[rows])
        upper = np.minimum(upper, exposure[rows])
    return Subgroups(
        labels=labels,
        age_index=rows[-1],
        size=sizes.values[rows],
        exposure=exposure[rows],
        deaths=deaths,
        upper=upper,
        observed=observed,
        causes=[str(cause) for cause in grid["cause"].to_numpy()],
        age=age,
        width=width,
        notices=notices_of(grid) + notices,
    )


def _sampled_subgroups(
    model: "SocialGradient",
    frame: pd.DataFrame,
    columns: Mapping[str, str],
    weights: CaseWeights | None,
) -> tuple[SampleRows, Subgroups]:
    """Give a sample's rows, and the same as weighted subgroups that are yet to be pooled."""
    keys, by_age = _keys(model, frame, columns)
    roles = resolve_columns(frame, [*["age"] * by_age, *count_roles(model)], columns, ["width"])
    found = {dim: find_column(frame, name) for dim, name in keys.items()}
    rows = read_sample(
        model, frame, roles, found | ({"age": roles["age"]} if by_age else {}), weights
    )
    coords, deaths, exposure = (
        rows.grid.coords,
        rows.deaths * rows.weight,
        rows.exposure * rows.weight,
    )
    age, width = (coords["age"], rows.grid.widths) if by_age else _ALL_AGES
    return rows, Subgroups(
        labels=_labels(model, frame, keys, coords, rows.place),
        age_index=rows.place.get("age", np.zeros(len(exposure), dtype=int)),
        size=exposure,
        exposure=exposure,
        deaths=deaths,
        upper=deaths,
        observed=np.ones(deaths.shape, dtype=bool),
        causes=list(coords.get("cause", [ALL_CAUSES])),
        age=age,
        width=width,
        notices=notices_of(frame),
    )


def _pooled(table: Subgroups) -> tuple[Subgroups, Integers, list[str]]:
    """Add up the rows that have the same labels and age, and give the sum that each went into.

    A row with a missing count stays out, and so does its exposure.
    """
    is_whole = table.observed.all(axis=0)
    notices = []
    if partly := int((table.observed.any(axis=0) & ~is_whole).sum()):
        notices.append(
            f"Left out {counted(partly, 'cell')} from the quantiles for all causes, as the count "
            "of some cause is missing there."
        )
    labels, age_index = table.labels[is_whole], table.age_index[is_whole]
    subgroup = combined_codes([*(column for _, column in labels.items()), age_index])
    members = membership(subgroup)
    sums = {
        name: getattr(table, name)[..., is_whole] @ members
        for name in ("size", "exposure", "deaths", "upper")
    }
    first = of_units(subgroup, np.arange(len(subgroup)))
    pooled = replace(
        table,
        labels=labels.iloc[first].reset_index(drop=True),
        age_index=age_index[first],
        observed=np.ones(sums["deaths"].shape, dtype=bool),
        **sums,
    )
    return pooled, subgroup, notices


def _prevalence_columns(frame: pd.DataFrame, columns: Mapping[str, str]) -> dict[str, str]:
    roles = {role: name for role, name in columns.items() if role not in ("deaths", "exposure")}
    for role, twin in _PREVALENCE_ROLES.items():
        names = [columns[each] for each in (role, twin) if each in columns]
        for each in (role, twin, *_OTHER_NAMES[role]):
            names += candidates(frame.columns, each)
        if names:
            roles[role] = names[0]
    return roles


def _on_common_ages(exposure: xr.DataArray) -> tuple[xr.DataArray, list[str]]:
    """Keep the bands that every group has, since a group that lacks rows would seem too small."""
    by_group = exposure.sum([dim for dim in exposure.dims if dim not in ("period", "group", "age")])
    common = ((by_group > 0) | (by_group.sum("age") == 0)).all("group")
    kept = exposure.where(common | ~common.any("age"), 0.0)
    if kept.equals(exposure):
        return exposure, []
    return kept, ["The groups are ranked by their sizes at the ages for which all have rows."]


def _refuse_excess_cases(labels: pd.DataFrame, cases: np.ndarray, people: np.ndarray) -> None:
    if (excess := np.flatnonzero(cases > people)).size:
        row = excess[0]
        where = ", ".join(f"{name} {label}" for name, label in labels.iloc[row].items())
        raise DataError(
            f"There are {cases[row]:g} cases among {people[row]:g} people for {where}. Correct "
            "the row, or use likelihood='poisson' for events per person-year."
        )
