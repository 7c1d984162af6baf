"""Counts or prevalences by group, read into the subgroups of a social gradient."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.ages import age_coords
from bayesmort.data.columns import candidates, find_column
from bayesmort.data.counts import count_table
from bayesmort.data.frames import notices_of
from bayesmort.errors import DataError, SpecificationError
from bayesmort.inequality.gradient.cells import ALL_CAUSES, Subgroups, rank_rows

if TYPE_CHECKING:
    from bayesmort.inequality.gradient.model import SocialGradient

# The roles of a prevalence, each with the role of a death rate that it stands in for.
_PREVALENCE_ROLES = {"cases": "deaths", "people": "exposure"}
_OTHER_NAMES = {"cases": ("observed",), "people": ("n", "trials", "respondents", "persons")}


def count_subgroups(
    model: "SocialGradient", frame: pd.DataFrame, columns: Mapping[str, str]
) -> Subgroups:
    """Check a long table of counts, and keep the subgroups that have exposure."""
    if model.breaks is not None:
        raise SpecificationError("breaks apply to individual records; counts keep their own bands.")
    by_age = "age" in columns or bool(candidates(frame.columns, "age"))
    if "age" in model.rank_within and not by_age:
        raise DataError("Ranks within age need an age column. Name it with columns={'age': NAME}.")
    dims = {name: f"{name!r}" for name in model._label_columns} | {model.group: "group"}
    keys = {"cause": model.cause} if model.cause else {}
    keys |= {dim: name for name, dim in dims.items()}
    if model.likelihood == "binomial":
        roles = _prevalence_columns(frame, columns)
        grid = count_table(frame, roles, keys=keys, by_age=by_age, count="cases", size="people")
    else:
        grid = count_table(frame, columns, keys=keys, by_age=by_age)
    if not model.cause:
        grid = grid.expand_dims(cause=[ALL_CAUSES])
    if not by_age:
        grid = grid.expand_dims("age", axis=-1).assign_coords(age_coords([0], [np.inf]))

    exposure = _shared_exposure(grid, model)
    rows = np.nonzero(exposure)
    labels = pd.DataFrame(
        {
            name: grid[dim].to_numpy()[at]
            for (name, dim), at in zip(dims.items(), rows, strict=False)
        }
    )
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
    return Subgroups(
        labels=labels,
        age_index=rows[-1],
        rank=rank_rows(model, labels, exposure[rows], rows[-1]),
        size=exposure[rows],
        exposure=exposure[rows],
        deaths=deaths,
        upper=upper,
        observed=observed,
        causes=[str(cause) for cause in grid["cause"].to_numpy()],
        ages=age_coords(grid["age"], grid["width"]),
        notices=notices_of(grid),
    )


def _prevalence_columns(frame: pd.DataFrame, columns: Mapping[str, str]) -> dict[str, str]:
    roles = {role: name for role, name in columns.items() if role not in ("deaths", "exposure")}
    for role, twin in _PREVALENCE_ROLES.items():
        names = [columns[each] for each in (role, twin) if each in columns]
        for each in (role, twin, *_OTHER_NAMES[role]):
            names += candidates(frame.columns, each)
        if names:
            roles[role] = names[0]
    return roles


def _shared_exposure(grid: xr.Dataset, model: "SocialGradient") -> np.ndarray:
    """Take the exposure once, as every cause of death repeats it."""
    by_cause = grid["exposure"].to_numpy()
    exposure = by_cause.max(axis=0)
    differing = np.argwhere((by_cause > 0) & ~np.isclose(by_cause, exposure, rtol=1e-6, atol=0))
    if len(differing):
        cell = grid["exposure"][tuple(differing[0])]
        where = ", ".join(f"{dim} {cell[dim].item()}" for dim in grid["exposure"].dims)
        raise DataError(
            f"The exposure differs between the causes in {model.cause!r}: {cell.item():g} for "
            f"{where}, against {exposure[tuple(differing[0][1:])]:g} for another cause. Everyone "
            "is at risk of every cause, so repeat the whole exposure on each cause's row."
        )
    return np.asarray(exposure)


def _refuse_excess_cases(labels: pd.DataFrame, cases: np.ndarray, people: np.ndarray) -> None:
    if (excess := np.flatnonzero(cases > people)).size:
        row = excess[0]
        where = ", ".join(f"{name} {label}" for name, label in labels.iloc[row].items())
        raise DataError(
            f"There are {cases[row]:g} cases among {people[row]:g} people for {where}. Correct "
            "the row, or use likelihood='poisson' for events per person-year."
        )
