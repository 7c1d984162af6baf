"""The rows of a sample: people who answered yes or no, or counts with weights and clusters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmort.data.columns import find_column, resolve_columns
from bayesmort.data.count_rows import CountRows, check_counts, in_person_years, with_weights
from bayesmort.data.frames import Remark, as_labels
from bayesmort.data.grid import Grid, place_rows
from bayesmort.data.periods import period_column
from bayesmort.data.settling import Cells, settle_last_band
from bayesmort.data.values import MISSING_MARKS, read_amounts, refuse_values
from bayesmort.data.weights import CaseWeights
from bayesmort.errors import DataError, SpecificationError
from bayesmort.families.gradient.cells import OPEN_AGE, combined_codes
from bayesmort.families.gradient.design import (
    UNCENTRED,
    Design,
    Parts,
    design_codes,
    of_units,
    relative_weights,
)
from bayesmort.families.gradient.regression import membership
from bayesmort.types import Floats, Integers

if TYPE_CHECKING:
    from bayesmort.families.gradient.model import SocialGradient

_ANSWERS = {"1": 1.0, "true": 1.0, "yes": 1.0, "0": 0.0, "false": 0.0, "no": 0.0}
_ONE_EACH = "people (one a row)"
# With more distinct ages than this, they are people's own and not the lower bounds of bands.
_MOST_BANDS = 22


@dataclass(frozen=True)
class SampleRows:
    """A sample's rows, with those of one cell, cluster and weight added up over their causes.

    `place` is each row's position along every dim of `grid` but the causes. `deaths`, by cause and
    row, and `exposure` are as seen. `weight` is about 1 on average.
    """

    grid: Grid
    place: dict[str, Integers]
    deaths: Floats
    exposure: Floats
    weight: Floats
    stratum: Integers
    cluster: Integers | None
    notices: list[str]


def as_respondents(
    model: "SocialGradient", frame: pd.DataFrame, columns: Mapping[str, str], kept: list[str]
) -> tuple[pd.DataFrame, dict[str, str], list[str]]:
    """Write rows of one person each as counts in age bands. `kept` are the further columns."""
    roles = resolve_columns(frame, ["cases"], columns, ["age"])
    answers = as_labels(frame[roles["cases"]]).str.casefold()
    refuse_values(
        frame[roles["cases"]],
        ~answers.isin({*_ANSWERS, *MISSING_MARKS}).to_numpy(),
        "is not 1 or 0, or yes or no. If a row is one person, code it so; if it counts several, "
        "name their number with columns={'people': NAME}",
    )
    names = [find_column(frame, name) for name in kept]
    people = frame[list(dict.fromkeys([*names, *roles.values()]))]
    people = people.assign(**{roles["cases"]: answers.map(_ANSWERS), _ONE_EACH: 1.0})
    notices: list[str] = [Remark(f"Each of the {len(frame):,} rows was taken as one person.")]
    ages = frame[roles["age"]] if "age" in roles else None
    is_exact = ages is not None and pd.api.types.is_numeric_dtype(ages)
    if ages is not None and is_exact and (model.breaks or ages.nunique() > _MOST_BANDS):
        people[roles["age"]] = _bands(read_amounts(ages), model.breaks)
    elif model.breaks is not None:
        raise SpecificationError("breaks need a column that gives each person's age as a number.")
    return people, roles | {"people": _ONE_EACH}, notices


def _bands(ages: Floats, breaks: Sequence[float] | None) -> np.ndarray:
    """Label each age by its band. The bands cover only the ages that occur."""
    first, end = np.floor(np.nanmin(ages)), np.floor(np.nanmax(ages)) + 1
    inner = np.arange(5, OPEN_AGE + 1, 5) if breaks is None else np.array(breaks)
    edges = np.array([first, *inner[(inner > first) & (inner < end)], end])
    labels = [f"[{low:g}, {high:g})" for low, high in pairwise(edges)]
    if end > OPEN_AGE:
        labels[-1] = f"{edges[-2]:g}+"
    return np.array([*labels, ""], dtype=object)[np.searchsorted(edges, ages, side="right") - 1]


def read_sample(
    model: "SocialGradient",
    frame: pd.DataFrame,
    roles: Mapping[str, str],
    keys: Mapping[str, str],
    weights: CaseWeights | None,
) -> SampleRows:
    """Check the rows. `keys` has the column of each dim, and `roles` those of the counts."""
    grid, counts, weight, notices = _checked(model, frame, roles, keys, weights)
    used = counts.observed & (weight > 0)
    rows, weight, seen = grid.rows[used], weight[used], np.array([counts.lower, counts.exposure])
    seen = seen[:, used]
    if weights is not None and not weights.is_sampling:
        seen, weight = seen * weight, np.ones(len(weight))
    names = (model.strata, model.clusters)
    strata, clusters = (None if name is None else rows[find_column(rows, name)] for name in names)
    stratum, cluster, said = design_codes(strata, clusters, len(rows))
    if model.likelihood == "poisson" and model.strata and cluster is None:
        said.append(f"Without clusters, deaths are Poisson counts, so {model.strata!r} is unused.")

    place = dict(zip(grid.dims, np.unravel_index(grid.positions[used], grid.shape), strict=True))
    zeros = np.zeros(len(rows), dtype=int)
    cause, weight = place.pop("cause", zeros), relative_weights(weight, place.get("period", zeros))
    row = combined_codes([*place.values(), stratum if cluster is None else cluster, weight])
    deaths, exposure = by_cause = np.zeros((2, len(grid.coords.get("cause", [0])), row.max() + 1))
    for total, values in zip(by_cause, seen, strict=True):
        np.add.at(total, (cause, row), values)
    return SampleRows(
        grid,
        {dim: of_units(row, at) for dim, at in place.items()},
        deaths,
        exposure.max(axis=0),  # Every cause repeats the one population.
        of_units(row, weight),
        of_units(row, stratum),
        None if cluster is None else of_units(row, cluster),
        notices + said,
    )


def _checked(
    model: "SocialGradient",
    frame: pd.DataFrame,
    roles: Mapping[str, str],
    keys: Mapping[str, str],
    weights: CaseWeights | None,
) -> tuple[Grid, CountRows, Floats, list[str]]:
    """Place the rows on a grid, and give the counts and the weight of each."""
    is_rate = model.likelihood == "poisson"
    count, size = (roles[role] for role in count_roles(model))
    grid = place_rows(frame, keys, roles.get("width"), pooled=True)
    ages = grid.ages if "age" in keys else None
    counts = check_counts(grid.rows, count, size, ages, is_exposure=is_rate)
    if is_rate:
        counts = in_person_years(counts, grid.rows, keys.get("period", period_column(frame)), size)
    _refuse_unusable(model, grid.rows[count], counts)
    weight, weighted = np.ones(len(grid.rows)), counts
    if weights is not None:
        weight = read_amounts(grid.rows[weights.column])
        weighted = with_weights(counts, replace(weights, values=weight), grid.positions)
    grid, _, judged = settle_last_band(grid, Cells.of(grid, weighted), has_exposure=is_rate)
    return grid, counts, weight, [*grid.notices, *weighted.notices, *judged]


def count_roles(model: "SocialGradient") -> tuple[str, str]:
    return ("cases", "people") if model.likelihood == "binomial" else ("deaths", "exposure")


def _refuse_unusable(model: "SocialGradient", column: pd.Series, counts: CountRows) -> None:
    if (counts.upper > counts.lower).any():
        raise DataError("A sample with suppressed counts has no known variance. Give exact counts.")
    if model.likelihood == "binomial":
        remedy = "Correct it, or use likelihood='poisson' for events per person-year"
        refuse_values(column, counts.lower > counts.exposure, f"is more than its people. {remedy}")
    if model.cause is not None:
        remedy = "Fill it in, or remove that row together with those of its other causes"
        refuse_values(column, ~counts.observed & (counts.exposure > 0), f"is missing. {remedy}")


def sampled_units(rows: SampleRows, subgroup: Integers, is_rate: bool) -> tuple[Design, Parts]:
    """Give the units that were sampled: the clusters, or else the people within each row."""
    deaths, exposure = rows.deaths * rows.weight, rows.exposure * rows.weight
    if rows.cluster is not None:
        design = Design(of_units(rows.cluster, rows.stratum), np.ones(rows.cluster.max() + 1))
        return design, Parts(rows.cluster, subgroup, deaths, exposure, exposure)
    # The people of a row who had the same outcome are copies of one unit.
    seen = rows.deaths if is_rate else np.vstack([rows.deaths, rows.exposure - rows.deaths])
    kind, row = np.nonzero(seen)
    copies = seen[kind, row]
    total = copies * rows.weight[row]
    deaths = (membership(kind, len(seen)).T * total).toarray()[: len(rows.deaths)]
    # Deaths are Poisson counts in person-years that are taken as given.
    stratum = np.full(len(row), UNCENTRED) if is_rate else rows.stratum[row]
    people = np.zeros(len(row)) if is_rate else total
    return Design(stratum, copies), Parts(
        np.arange(len(row)), subgroup[row], deaths, people, people
    )
