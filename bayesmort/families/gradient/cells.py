"""The table that a social gradient is fitted to, whether it came from counts or from records.

A *subgroup* is one combination of period, group, age and covariates that has exposure. Subgroups
that differ only in a continuous covariate or in single year of age form one *block*, which has one
departure from the smooth model. The dims ``cause``, ``year`` and ``age`` are always there, with
one entry where the analysis has no use for them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.ages import age_coords, parse_ages
from bayesmort.data.frames import as_labels, list_some, sort_labels, warn_of
from bayesmort.data.periods import ordered_periods
from bayesmort.demography.ranks import midranks
from bayesmort.demography.standardise import standard_weights
from bayesmort.errors import DataError
from bayesmort.families.gradient.regression import estimable_columns, membership
from bayesmort.families.gradient.scores import SCALE_COLUMNS, STANDING, Scores, on_scale
from bayesmort.types import Floats

if TYPE_CHECKING:
    from bayesmort.families.gradient.model import SocialGradient

ALL_CAUSES = "All causes"
AGE_TERM = "decades of age within the band"
# Every bundled standard population has five-year bands up to here.
OPEN_AGE = 85


@dataclass(frozen=True)
class Subgroups:
    """What counts and records have in common, with one entry a subgroup.

    `labels` holds the model's group, period, covariate and ranking columns. `deaths`, `upper` and
    `observed` are by cause and subgroup. `size` is what the groups are ranked by: exposure, or
    people. `exact_age` is given where ages are finer than the bands.
    """

    labels: pd.DataFrame
    age_index: np.ndarray
    size: np.ndarray
    exposure: np.ndarray
    deaths: np.ndarray
    upper: np.ndarray
    observed: np.ndarray
    causes: list[str]
    age: Floats
    width: Floats
    notices: list[str]
    exact_age: np.ndarray | None = None


def label_columns(model: "SocialGradient") -> list[str]:
    """List the columns that tell subgroups apart, besides age."""
    ranking = [name for name in model.rank_within if name != "age"]
    names = [model.period, model.group, *model.covariates, *ranking]
    return list(dict.fromkeys(name for name in names if name is not None))


def placed_by_score(
    model: "SocialGradient", labels: pd.DataFrame, scores: Scores, size: np.ndarray
) -> tuple[pd.DataFrame, list[str]]:
    """Turn areas into ranked groups, within each period and any columns of `rank_within`."""
    within = [labels[name] for name in model.rank_within if name != "age"]
    scope = combined_codes([period_codes(model, labels)[0], *within])
    return on_scale(model, labels, scores.of(labels), size, scope)


def group_order(model: "SocialGradient", labels: pd.DataFrame) -> pd.Index:
    """List the groups from most to least advantaged: the user's order, or that of the score."""
    return pd.Index(model.order if model.score is None else labels[model.group].cat.categories)


def standing_in(cells: xr.Dataset, period: int) -> Floats | None:
    """Give numbers that rank the groups in a period, or None if they stand in their order."""
    return cells["standing"].to_numpy()[period] if "standing" in cells else None


def group_codes(model: "SocialGradient", labels: pd.DataFrame) -> np.ndarray:
    """Give each row's position in the order of the groups, which must name them all."""
    found, order = as_labels(labels[model.group]), group_order(model, labels)
    if unplaced := [label for label in sort_labels(found.unique()) if label not in order]:
        raise DataError(
            f"Column {model.group!r} has groups that order does not list: {list_some(unplaced)}. "
            "Give each its place in order, from most to least advantaged, or leave its rows out."
        )
    return np.asarray(order.get_indexer(found))


def period_codes(
    model: "SocialGradient", labels: pd.DataFrame
) -> tuple[np.ndarray, list[int] | list[str]]:
    """Give each row's period, and the periods in order: as numbers if all are whole numbers."""
    if model.period is None:
        return np.zeros(len(labels), dtype=int), [0]
    periods = ordered_periods(labels[model.period])
    codes = pd.Index(periods).get_indexer(as_labels(labels[model.period]))
    whole = all(label.isdecimal() and label == str(int(label)) for label in periods)
    return codes, [int(label) for label in periods] if whole else periods


def rank_rows(
    model: "SocialGradient", labels: pd.DataFrame, size: np.ndarray, age_index: np.ndarray
) -> np.ndarray:
    """Rank each row's group within its period and within whatever `rank_within` names."""
    standing = group_codes(model, labels) if model.score is None else labels[STANDING]
    levels, level = np.unique(standing, return_inverse=True)
    within = [age_index if name == "age" else labels[name] for name in model.rank_within]
    scope = combined_codes([period_codes(model, labels)[0], *within])
    population = np.zeros((scope.max() + 1, len(levels)))
    np.add.at(population, (scope, level), size)
    return midranks(population)[scope, level]


def combined_codes(columns: list[np.ndarray | pd.Series]) -> np.ndarray:
    """Number the distinct combinations of some columns."""
    frame = pd.DataFrame({position: np.asarray(each) for position, each in enumerate(columns)})
    return np.asarray(frame.groupby(list(frame.columns)).ngroup())


def covariate_design(model: "SocialGradient", labels: pd.DataFrame) -> pd.DataFrame:
    """Code categories as indicators against the first, and scale continuous covariates."""
    terms = {}
    for name in model.covariates:
        if _is_continuous(labels[name]):
            values = labels[name].to_numpy(dtype=float)
            terms[f"{name} (per standard deviation)"] = (values - values.mean()) / values.std()
        else:
            found = as_labels(labels[name])
            for level in sort_labels(found.unique())[1:]:
                terms[f"{name}={level}"] = (found == level).to_numpy(dtype=float)
    return pd.DataFrame(terms, index=range(len(labels)))


def _is_continuous(values: pd.Series) -> bool:
    return bool(pd.api.types.is_numeric_dtype(values) and values.nunique() > 2)


def lay_out(model: "SocialGradient", table: Subgroups, rank: np.ndarray) -> xr.Dataset:
    """Give the prepared data of the model. `rank` is that of each subgroup."""
    labels, order = table.labels, group_order(model, table.labels)
    held, group = np.unique(group_codes(model, labels), return_inverse=True)
    year, periods = period_codes(model, labels)
    design = covariate_design(model, labels)
    age_stratum = table.age_index
    if table.exact_age is not None:
        age_stratum = combined_codes([table.exact_age])
        band_size = np.maximum(np.bincount(table.age_index, table.exposure), 1e-300)
        band_mean = np.bincount(table.age_index, table.exact_age * table.exposure) / band_size
        design[AGE_TERM] = (table.exact_age - band_mean[table.age_index]) / 10
    categories = [labels[name] for name in model.covariates if not _is_continuous(labels[name])]
    ranking = [labels[name] for name in model.rank_within if name != "age"]
    block = combined_codes([year, table.age_index, group, *categories, *ranking])

    by_cause, ages = ("cause", "subgroup"), age_coords(table.age, table.width)
    cells = xr.Dataset(
        {
            "deaths": (by_cause, table.deaths),
            "observed": (by_cause, table.observed),
            "exposure": ("subgroup", table.exposure),
            "rank": ("subgroup", rank),
            "group_index": ("subgroup", group),
            "year_index": ("subgroup", year),
            "age_index": ("subgroup", table.age_index),
            "age_stratum": ("subgroup", age_stratum),
            "block_index": ("subgroup", block),
        },
        coords={
            "cause": table.causes,
            "year": periods,
            "group": order[held].tolist(),
            "subgroup": _subgroup_names(table, cast(tuple[str, list[str]], ages["age_label"])[1]),
            "block": np.arange(block.max() + 1),
            **ages,
        },
    )
    if design.shape[1]:
        cells = cells.assign_coords(term=list(design.columns))
        cells["design"] = (("subgroup", "term"), design.to_numpy())
    if (table.upper > table.deaths).any():
        cells["deaths_upper"] = (by_cause, table.upper)
    if model.likelihood == "binomial":
        cells["trials"] = cells["exposure"]
    cells["population"] = totals(cells, cells["exposure"].copy(data=table.size), "year", "group")
    for column, name in SCALE_COLUMNS.items() if model.score else ():
        cells[name] = xr.zeros_like(cells["population"])
        cells[name].to_numpy()[year, group] = labels[column]
    notices = _empty_groups(cells, model, order) + _empty_causes(cells, model)
    cells["weight"] = _age_weights(cells, model, notices)
    warn_of(notices)
    return cells.assign_attrs(notices=table.notices + notices)


def regressors(cells: xr.Dataset) -> np.ndarray:
    """Give the rank and then the covariates, one row a subgroup."""
    rank = cells["rank"].to_numpy()[:, None]
    if "design" not in cells:
        return rank
    return np.hstack([rank, cells["design"].to_numpy()[:, cells["term"].to_numpy() != AGE_TERM]])


def totals(cells: xr.Dataset, values: xr.DataArray, *dims: str) -> xr.DataArray:
    """Sum over subgroups, keeping some of ``year``, ``group``, ``age`` and ``block``."""
    shape = [cells.sizes[dim] for dim in dims]
    codes = np.ravel_multi_index([cells[f"{dim}_index"].to_numpy() for dim in dims], shape)
    members = membership(np.asarray(codes), int(np.prod(shape)))

    def add(array: np.ndarray) -> np.ndarray:
        sums = array.reshape(-1, array.shape[-1]).astype(float) @ members
        return np.asarray(sums).reshape(*array.shape[:-1], *shape)

    result = xr.apply_ufunc(add, values, input_core_dims=[["subgroup"]], output_core_dims=[dims])
    return result.assign_coords({dim: cells[dim] for dim in dims})


def complete_bands(cells: xr.Dataset) -> xr.DataArray:
    """Tell in which bands every group is seen, in each period in which it holds anybody."""
    exposure = totals(cells, cells["exposure"], "year", "group", "age")
    return ((exposure > 0) | (cells["population"] == 0)).all(["year", "group"])


def outcome_names(cells: xr.Dataset) -> list[str]:
    """List the causes, followed by their total if there are several."""
    causes = [str(cause) for cause in cells["cause"].to_numpy()]
    return [*causes, ALL_CAUSES] if len(causes) > 1 else causes


def with_total(by_cause: np.ndarray) -> np.ndarray:
    """Append the sum over causes, the next to last axis, if there are several."""
    if by_cause.shape[-2] == 1:
        return by_cause
    return np.concatenate([by_cause, by_cause.sum(axis=-2, keepdims=True)], axis=-2)


def _subgroup_names(table: Subgroups, bands: list[str]) -> list[str]:
    labels = table.labels.drop(columns=list(SCALE_COLUMNS), errors="ignore")
    parts = [f"{name} " + as_labels(column).to_numpy() for name, column in labels.items()]
    if table.exact_age is not None:
        parts.append(np.array([f"age {age:g}" for age in np.floor(table.exact_age)]))
    elif len(bands) > 1:
        parts.append(np.array([f"age {bands[i]}" for i in table.age_index]))
    return [", ".join(words) for words in zip(*parts, strict=True)]


def _empty_groups(cells: xr.Dataset, model: "SocialGradient", order: pd.Index) -> list[str]:
    """Name the groups that hold nobody. They take up none of the scale, and so move no rank."""
    held = (cells["population"] > 0).to_pandas().reindex(columns=order, fill_value=False)
    lone = held.index[held.sum(axis=1) < 2]
    if len(lone):
        when = f" in {model.period} {list_some(lone)}" if model.period else ""
        raise DataError(
            f"Only one group of {model.group!r} has any exposure{when}, so there is no gradient "
            "to estimate. Give data for two groups or more."
        )
    empty = [
        f"{group}" + (f" (in {list_some(held.index[~seen])})" if seen.any() else "")
        for group, seen in held.loc[:, ~held.all()].items()
    ]
    if not empty:
        return []
    return [
        f"These groups of {model.group!r} hold nobody: {list_some(empty)}. The other groups make "
        "up the whole scale there. If their rows are missing, add them."
    ]


def _empty_causes(cells: xr.Dataset, model: "SocialGradient") -> list[str]:
    deaths = totals(cells, cells.get("deaths_upper", cells["deaths"]), "year")
    if not deaths.any():
        raise DataError("There are no events at all, so there is no gradient to estimate.")
    empty = deaths == 0
    if not empty.any():
        return []
    names = [repr(str(cause)) for cause in cells["cause"].to_numpy()[empty.any("year").to_numpy()]]
    what = f" from {list_some(names)}" if model.cause else ""
    when = " in one or more periods" if cells.sizes["year"] > 1 else ""
    return [f"There are no deaths{what}{when}. The RII there reflects the prior alone."]


def _age_weights(cells: xr.Dataset, model: "SocialGradient", notices: list[str]) -> xr.DataArray:
    """Weight the bands alike in every period, leaving out those with no slope to estimate."""
    design, stratum = regressors(cells), cells["age_stratum"].to_numpy()
    year, age = cells["year_index"].to_numpy(), cells["age_index"].to_numpy()

    def has_slope(rows: np.ndarray) -> bool:
        return bool(rows.any()) and 0 in estimable_columns(design[rows], stratum[rows])

    usable = np.array(
        [
            all(has_slope((year == period) & (age == band)) for period in np.unique(year))
            for band in range(cells.sizes["age"])
        ]
    )
    if not usable.any():
        raise DataError(
            f"At no age can the groups of {model.group!r} be compared: a covariate fixes the "
            "group, or the groups have no age in common. Drop that covariate, or widen the bands."
        )
    weights = exposure = totals(cells, cells["exposure"], "age")
    if (standard := model.standard) is not None and cells.sizes["age"] > 1:
        if isinstance(standard, Mapping):
            standard = parse_ages(pd.Series(list(standard))).assign(weight=list(standard.values()))
        weights = standard_weights(standard, cells, exposure)
    labels = cells["age_label"].to_numpy()
    incomplete = ~complete_bands(cells)
    for bands, reason in (
        (~usable, "have too few groups for a slope, and are left out of the standardised SII"),
        (usable & (weights == 0), "have no weight in the standard population"),
        (usable & incomplete, "lack a group, and are left out of the groups' standardised rates"),
    ):
        if np.any(bands):
            notices.append(f"Ages {list_some(labels[np.asarray(bands)])} {reason}.")
    kept = weights.to_numpy() * usable
    if not kept.any():
        raise DataError(
            "The standard population has no one at the ages where groups can be compared."
        )
    return xr.DataArray(kept / kept.sum(), dims="age")
