"""Which summaries of an area's mortality a table allows, and how they are worded."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.ages import band_label
from bayesmort.data.reading.vocabulary import sexes_of
from bayesmort.data.typical import typical_bands
from bayesmort.demography.closing import EARLY_OPEN_AGE, KANNISTO_AGE
from bayesmort.demography.standardise import standard_weights
from bayesmort.errors import SpecificationError

Table = TypeVar("Table", xr.DataArray, xr.Dataset)
MEASURES = ("life_expectancy", "standardised_rate", "relative_risks")
PER = 100_000
# No nation has so small a share of a typical population's deaths, so they are of some causes only.
_SOME_CAUSES = 0.3


def measures_of(cells: xr.Dataset) -> list[str]:
    """The measures that a report shows. The first is the main one."""
    if cells.attrs["are_cases"] or cells.sizes.get("age", 1) == 1:
        return ["relative_risks"]
    age, width = cells["age"].to_numpy(), cells["width"].to_numpy()
    reaches_old_age = (
        age[-1] >= EARLY_OPEN_AGE if np.isinf(width[-1]) else age[-1] + width[-1] >= KANNISTO_AGE
    )
    typical = (cells["exposure"] * cells["observed"] * typical_bands(age, width)[0]).sum()
    has_all_causes = cells.get("deaths_upper", cells["deaths"]).sum() > _SOME_CAUSES * typical
    return list(MEASURES[0 if reaches_old_age and has_all_causes else 1 :])


def title_of(measure: str, cells: xr.Dataset) -> str:
    if measure == "life_expectancy":
        age = float(cells["age"][0])
        return f"Life expectancy at {f'age {age:g}' if age else 'birth'}"
    if measure == "relative_risks":
        return "Relative risk"
    first, end = float(cells["age"][0]), float(cells["age"][-1] + cells["width"][-1])
    ages = "" if (first, end) == (0, np.inf) else f" at ages {band_label(first, end - first)}"
    return f"Standardised rate per {PER:,}{ages}"


def latest(values: xr.DataArray) -> xr.DataArray:
    """The last year's values, without the one age of a headline."""
    values = values.squeeze("age", drop=True) if values.sizes.get("age") == 1 else values
    return values.isel(year=-1, drop=True, missing_dims="ignore")


def require_rates(cells: xr.Dataset, by_age: bool = True) -> None:
    if cells.attrs["are_cases"] or (by_age and "age" not in cells.dims):
        has = "observed and expected cases" if cells.attrs["are_cases"] else "no ages"
        raise SpecificationError(
            f"This needs deaths and exposure by age, and the table has {has}. Use relative_risks()."
        )


def age_weights(cells: xr.Dataset, standard: str | pd.DataFrame) -> xr.DataArray:
    """A standard's weights. Bands narrower than its own share them as the nation's people do."""
    nation = cells["exposure"].sum([dim for dim in cells["exposure"].dims if dim != "age"])
    return standard_weights(standard, cells, nation)


def named_sexes(table: xr.DataArray | xr.Dataset) -> list[str | None]:
    """For each label of `sex`: "female", "male" or None."""
    labels = table["sex"].to_numpy().tolist() if "sex" in table.dims else []
    return [None if sex == "total" else sex for sex in sexes_of(labels).values()]


def for_each_sex(
    rates: xr.DataArray, function: Callable[[xr.DataArray, str | None], Table]
) -> Table:
    """Apply a life-table function to each sex, with its own rule for infants."""
    sexes = named_sexes(rates)
    if not any(sexes) or rates["age"][0] != 0 or rates["width"][0] != 1:
        return function(rates, None)
    parts = [function(rates.isel(sex=[at]), sex) for at, sex in enumerate(sexes)]
    return xr.concat(
        parts,
        "sex",
        coords="minimal",
        compat="override",
        join="override",
        combine_attrs="drop_conflicts",
    )
