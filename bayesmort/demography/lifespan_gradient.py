"""The slope index of inequality in life expectancy."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesmort.data.frames import label_text, warn_of
from bayesmort.demography.indices import empty_notice, inequality_index
from bayesmort.demography.ranks import checked_order
from bayesmort.errors import DataError, SpecificationError, unknown_name
from bayesmort.types import Label

DIRECTION = (
    "Years between the most and the least advantaged end of the scale; above 0 means that the "
    "advantaged live longer."
)


def life_expectancy_sii(
    life_expectancy: xr.DataArray | pd.Series,
    population: Mapping[Label, float] | ArrayLike,
    order: Sequence[Label] | None = None,
) -> xr.DataArray:
    """Give the years of life expectancy between the two ends of the social scale.

    This is the population-weighted least-squares line of life expectancy on rank.

    Parameters
    ----------
    life_expectancy
        Values or draws with the dim ``group``, such as ``fit.life_expectancy(0)`` of any model
        with groups. Other dims are kept. A Series has the groups as its index.
    population
        Group sizes: a mapping, Series or DataArray by group, or a list in the order of `order`.
    order
        The groups to use, from most to least advantaged. One that holds nobody is left out with a
        `DataWarning`.

    Returns
    -------
    xarray.DataArray
        Above 0 where the advantaged live longer.
    """
    labels = list(checked_order(order))
    if isinstance(life_expectancy, pd.Series):
        life_expectancy = xr.DataArray(life_expectancy, dims="group")
    if not isinstance(life_expectancy, xr.DataArray) or "group" not in life_expectancy.coords:
        raise DataError(
            "life_expectancy must be a Series by group, such as "
            "table.set_index('decile')['estimate'], or a DataArray with a labelled dim 'group'. "
            "Join separate fits with xarray.concat(results, pandas.Index(names, name='group'))."
        )
    if pd.Series(np.atleast_1d(life_expectancy["group"])).duplicated().any():
        raise DataError("A group has several life expectancies. Keep one age, sex and year.")
    years, sizes = _labelled(life_expectancy), _labelled(_sizes(population, labels))
    held = [label for label in labels if not _holds_nobody(label, labels, years, sizes)]
    warn_of(empty_notice([label for label in labels if label not in held]))
    ranked = pd.CategoricalIndex(held, held, ordered=True)
    years, sizes = (each.sel(group=held).assign_coords(group=ranked) for each in (years, sizes))
    slope = inequality_index("slope", years, sizes)
    attrs = {**life_expectancy.attrs, "direction": DIRECTION}
    return xr.DataArray(-slope, name="life_expectancy_sii").assign_attrs(attrs)


def _sizes(population: Mapping[Label, float] | ArrayLike, labels: list[str]) -> xr.DataArray:
    if isinstance(population, xr.DataArray):
        return population
    if isinstance(population, Mapping | pd.Series):
        return xr.DataArray(pd.Series(population).rename_axis("group"))
    if np.shape(population) != (len(labels),):
        raise DataError(f"Give one population for each of the {len(labels)} groups of order.")
    return xr.DataArray(np.asarray(population), {"group": labels})


def _labelled(values: xr.DataArray) -> xr.DataArray:
    return values.assign_coords(group=[label_text(label) for label in values["group"].to_numpy()])


def _holds_nobody(label: str, order: list[str], years: xr.DataArray, sizes: xr.DataArray) -> bool:
    with_years, with_size = (each["group"].to_numpy().tolist() for each in (years, sizes))
    if label in with_size and (sizes.sel(group=label) == 0).all():
        return True
    # While some group has no place in the order, an unknown label may be a misspelling of it.
    if label not in with_years + with_size and set(with_years) <= set(order):
        return True
    for known in (with_years, with_size):
        if label not in known:
            raise SpecificationError(unknown_name("group", label, known))
    return False
