"""Counts or prevalences by group, read into the subgroups of a social gradient."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.ages import age_coords
from bayesmort.data.columns import candidates, find_column, resolve_columns
from bayesmort.data.counts import count_table
from bayesmort.data.frames import notices_of, warn_of
from bayesmort.errors import DataError, SpecificationError
from bayesmort.families.gradient.cells import (
    ALL_CAUSES,
    Subgroups,
    label_columns,
    lay_out,
    rank_rows,
)

if TYPE_CHECKING:
    from bayesmort.families.gradient.model import SocialGradient

# The roles of a prevalence, each with the role of a death rate that it stands in for.
_PREVALENCE_ROLES = {"cases": "deaths", "people": "exposure"}
_OTHER_NAMES = {"cases": ("observed",), "people": ("n", "trials", "respondents", "persons")}


def count_cells(
    model: "SocialGradient", frame: pd.DataFrame, columns: Mapping[str, str]
) -> xr.Dataset:
    """Check a long table of counts, and keep the subgroups that have exposure."""
    if model.breaks is not None:
        raise SpecificationError("breaks apply to individual records; counts keep their own bands.")
    by_age = "age" in columns or bool(candidates(frame.columns, "age"))
    if "age" in model.rank_within and not by_age:
        raise DataError("Ranks within age need an age column. Name it with columns={'age': NAME}.")
    dims = {name: f"{name!r}" for name in label_columns(model)} | {model.group: "group"}
    dims |= {model.period: "period"} if model.period else {}
    keys = {"cause": model.cause} if model.cause else {}
    keys |= {dim: name for name, dim in dims.items()}
    count, size = "deaths", "exposure"
    if model.likelihood == "binomial":
        columns, count, size = _prevalence_columns(frame, columns), "cases", "people"
    grid = count_table(frame, columns, keys=keys, by_age=by_age, count=count, size=size)
    if not model.cause:
        grid = grid.expand_dims(cause=[ALL_CAUSES])
    if not by_age:
        grid = grid.expand_dims("age", axis=-1).assign_coords(age_coords([0], [np.inf]))

    # Every cause repeats the one population.
    at_risk = grid["exposure"].max("cause")
    sizes, notices = at_risk, list[str]()
    # A table that prints a population of 0 says where a group really has nobody.
    size_column = resolve_columns(frame, [count, size], columns)[size]
    prints_zeros = (pd.to_numeric(frame[size_column], errors="coerce") == 0).any()
    if not (model.rank_within or prints_zeros):
        sizes, notices = _on_common_ages(at_risk)
    warn_of(notices)
    exposure = at_risk.to_numpy()
    rows = np.nonzero(exposure)
    labels = pd.DataFrame(
        {
            name: grid[dim].to_numpy()[at]
            for (name, dim), at in zip(dims.items(), rows, strict=False)
        }
    )
    if model.period:
        labels[model.period] = pd.Categorical(labels[model.period], grid["period"].values, True)
    for name in model.covariates:
        # The grid's labels are text, but a numeric covariate enters as a number.
        if frame[find_column(frame, name)].dtype.kind in "iuf":
            labels[name] = labels[name].astype(float)
    deaths, upper, observed = (
        values.to_numpy()[:, exposure != 0]
        for values in (grid["deaths"], grid.get("deaths_upper", grid["deaths"]), grid["observed"])
    )
    if model.likelihood == "binomial":
        _refuse_excess_cases(labels, deaths[0], exposure[rows])
        upper = np.minimum(upper, exposure[rows])
    table = Subgroups(
        labels=labels,
        age_index=rows[-1],
        rank=rank_rows(model, labels, sizes.values[rows], rows[-1]),
        size=sizes.values[rows],
        exposure=exposure[rows],
        deaths=deaths,
        upper=upper,
        observed=observed,
        causes=[str(cause) for cause in grid["cause"].to_numpy()],
        age=grid["age"].to_numpy(),
        width=grid["width"].to_numpy(),
        notices=notices_of(grid) + notices,
    )
    return lay_out(model, table).assign_attrs(source="counts")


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
