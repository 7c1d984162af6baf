"""How a relation's terms vary between groups: shared, free, pooled, or with covariates."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.columns import find_column
from bayesmort.data.frames import as_labels, sort_labels
from bayesmort.errors import DataError
from bayesmort.families.laws.law import Values
from bayesmort.types import Array, Floats

FIELDS = ("theta0", "theta1", "theta2", "theta3", "alpha")
SHARING = ("none", "shared", "group", "pooled")
# The prior standard deviations of each term, and of its spread between pooled groups. theta1 to
# theta3 are fractions of the standard's coefficients; alpha is a log odds ratio, and beta a log.
SIGMA = {
    "theta0": 2.0,
    "theta1": 1.0,
    "theta2": 0.3,
    "theta3": 0.5,
    "alpha": 1.0,
    "beta": 0.3,
}
SPREAD = {"theta0": 0.5, "theta1": 0.3, "theta2": 0.1, "theta3": 0.2, "alpha": 0.5, "beta": 0.1}

# Each term is sampled on a scale that has no bounds.
_VARIABLES = {
    "theta0": "theta0",
    **{name: f"{name}_relative" for name in ("theta1", "theta2", "theta3")},
    "alpha": "alpha_log_odds_ratio",
    "beta": "log_beta",
}
# Roughly how each term moves the log rate at each age.
_SHAPES: dict[str, Callable[[Floats], Array]] = {
    "theta0": np.ones_like,
    "theta1": lambda age: 1.0 * (age < 5),
    "theta2": lambda age: age,
    "theta3": lambda age: np.exp(0.1 * (np.minimum(age, 95) - 90)),
    "alpha": lambda age: 1.0 * ((age >= 15) & (age < 35)),
    "beta": lambda age: age,
}


class Term:
    """An active term of a relation.

    A jointly estimated law already holds what the groups have in common, so there the term is
    ``relative``: it has a mean of zero.

    `variable` names the common value, or the groups' own unpooled values. A pooled term also has
    `sigma`, the groups' standard deviation, and their `offsets` in units of sigma^(1 - centring).
    `centring` names the pilot's measure, from 0 to 1, of how well the groups know their values.
    """

    def __init__(self, name: str, sharing: str, relative: bool) -> None:
        self.name, self.sharing, self.relative = name, sharing, relative
        self.variable, self.has_variable = _VARIABLES[name], sharing == "group" or not relative
        self.sigma, self.offsets = f"{name}_sigma", f"{name}_offsets"
        self.centring = f"{name}_centring"

    def effect(self, values: Values, cells: xr.Dataset) -> Array:
        """The term's value, with the groups (or one for all) on the last axis."""
        if self.sharing == "group":
            own = values[self.variable]
            mean = own.sum(axis=-1, keepdims=True) / cells.sizes["group"]
            return own - mean if self.relative else own
        common = values[self.variable][..., None] if self.has_variable else np.zeros(1)
        if self.sharing == "shared":
            return common
        scale = values[self.sigma][..., None] ** (1 - float(cells[self.centring]))
        return common + scale * values[self.offsets]

    def choose_centring(self, cells: xr.Dataset) -> float:
        """Estimate the share of a typical group's value that its own deaths will settle.

        The model is the same for any choice. NUTS is quick when well-known groups are sampled on
        their own scale and little-known ones in units of sigma, and this sets the mix. It serves
        the other libraries' samplers, and priors under which `group_coordinates` do not apply.
        """
        deaths = cells["deaths"].to_numpy()
        exposure = cells["exposure"].where(cells["observed"], 0).to_numpy()
        expected = exposure * _ratio(deaths.sum(axis=0), exposure.sum(axis=0))
        shape = _SHAPES[self.name](cells["age"].to_numpy())
        if self.name != "theta0":
            # A change of shape is told only by what the group's level leaves unexplained.
            total = expected.sum(axis=1, keepdims=True)
            shape = shape - _ratio(expected @ shape[:, None], total)
            expected = expected * _ratio(deaths.sum(axis=1, keepdims=True), total)
        score = ((deaths - expected) * shape).sum(axis=1)
        information = (expected * shape**2).sum(axis=1)
        # A cautious moment estimate: centring is harmful wherever sigma may be near zero.
        freedom = len(deaths) - 1
        excess = _ratio(score**2, information).sum() - freedom - 2 * np.sqrt(2 * freedom)
        signal = information * _ratio(max(excess, 0.0), information.sum())
        return float(np.mean(signal / (1 + signal)))


def _ratio(top: Array, bottom: Array) -> Floats:
    return np.where(bottom > 1e-12, top / np.maximum(bottom, 1e-12), 0.0)


def group_design(
    frame: pd.DataFrame, group: str, labels: Array, covariates: Sequence[str]
) -> xr.Dataset:
    """Give ``design`` (group, term), centred and scaled, and the ``term_scale`` that undoes that.

    A number is divided by its standard deviation over the groups, so that one prior suits all.
    Text gives an indicator for each level but the first.
    """
    groups = as_labels(frame[find_column(frame, group)]).to_numpy()
    columns, scales = {}, {}
    for covariate in covariates:
        name = find_column(frame, covariate)
        values = _one_value_a_group(frame[name], groups, labels)
        if pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values):
            columns[name] = values.to_numpy(dtype=float)
            scales[name] = columns[name].std()
        else:
            texts = as_labels(values)
            for level in sort_labels(texts.unique())[1:]:
                columns[f"{name}[{level}]"] = (texts == level).to_numpy(dtype=float)
    scale = np.array([scales.get(term, 1.0) for term in columns])
    design = np.column_stack(list(columns.values()))
    design = (design - design.mean(axis=0)) / scale
    if np.linalg.matrix_rank(design) < len(columns):
        raise DataError(
            f"The {len(labels)} groups cannot tell apart the effects of {', '.join(columns)}. "
            "Leave out a covariate that follows from the others."
        )
    variables = {"design": (("group", "term"), design), "term_scale": ("term", scale)}
    return xr.Dataset(variables, coords={"group": labels, "term": list(columns)})


def _one_value_a_group(column: pd.Series, groups: Array, labels: Array) -> pd.Series:
    by_group = column.replace([np.inf, -np.inf], np.nan).groupby(groups)
    distinct = by_group.nunique().reindex(labels)
    for label, count in distinct[distinct != 1].items():
        problem = "has no value in" if count == 0 else "varies within"
        raise DataError(
            f"The covariate {column.name!r} {problem} group {label!r}. A covariate describes a "
            "whole group, so give each group one value."
        )
    values = by_group.first().reindex(labels)
    if values.nunique() < 2:
        raise DataError(f"The covariate {column.name!r} is the same in every group. Leave it out.")
    return values
