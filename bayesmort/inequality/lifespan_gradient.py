"""The slope index of inequality in life expectancy."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import xarray as xr

from bayesmort.data.frames import label_text
from bayesmort.errors import DataError, SpecificationError, unknown_name
from bayesmort.inequality.indices import inequality_index
from bayesmort.inequality.ranks import checked_order

DIRECTION = (
    "Years between the most and the least advantaged end of the scale; above 0 means that the "
    "advantaged live longer."
)


def life_expectancy_sii(
    life_expectancy: xr.DataArray, population: Any, order: Sequence[Any] | None = None
) -> xr.DataArray:
    """Give the years of life expectancy between the two ends of the social scale.

    This is the population-weighted least-squares line of life expectancy on rank.

    Parameters
    ----------
    life_expectancy
        Values or draws with the dim ``group``, such as ``fit.life_expectancy(0)`` of any model
        with groups. Other dims are kept.
    population
        Group sizes: a mapping, Series or DataArray by group, or a list in the order of `order`.
    order
        The groups to use, from most to least advantaged.

    Returns
    -------
    xarray.DataArray
        Above 0 where the advantaged live longer.
    """
    labels = list(checked_order(order))
    if not isinstance(life_expectancy, xr.DataArray) or "group" not in life_expectancy.coords:
        raise DataError(
            "life_expectancy must be a DataArray with a labelled dim 'group'. Join separate fits "
            "with xarray.concat(results, pandas.Index(names, name='group'))."
        )
    if isinstance(population, dict | pd.Series):
        population = xr.DataArray(pd.Series(population).rename_axis("group"))
    if isinstance(population, xr.DataArray):
        population = _in_order(population, labels)
    slope = inequality_index("slope", _in_order(life_expectancy, labels), population)
    attrs = {**life_expectancy.attrs, "direction": DIRECTION}
    return xr.DataArray(-slope, name="life_expectancy_sii").assign_attrs(attrs)


def _in_order(values: xr.DataArray, labels: list[str]) -> xr.DataArray:
    known = [label_text(label) for label in values["group"].to_numpy()]
    for label in labels:
        if label not in known:
            raise SpecificationError(unknown_name("group", label, known))
    return values.assign_coords(group=known).sel(group=labels)
