"""Characteristics of whole groups, as a design matrix."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.columns import find_column
from bayesmort.data.frames import as_labels, sort_labels
from bayesmort.errors import DataError


def group_design(
    frame: pd.DataFrame, group: str, labels: np.ndarray, covariates: Sequence[str]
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


def _one_value_a_group(column: pd.Series, groups: np.ndarray, labels: np.ndarray) -> pd.Series:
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
