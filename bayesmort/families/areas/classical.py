"""Each area's estimates from its own deaths alone: Chiang's, direct standardisation and the SMR."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesmort.constants import Z_95
from bayesmort.core.classical import ClassicalFit
from bayesmort.data.frames import counted, held_warnings
from bayesmort.demography import life_table as tables
from bayesmort.demography.bands import edge_positions
from bayesmort.demography.closing import EARLY_OPEN_AGE, OLDEST_OLD
from bayesmort.demography.intervals import chiang_standard_errors, gamma_interval
from bayesmort.demography.observed import Population
from bayesmort.errors import DataError, SpecificationError
from bayesmort.families.areas.measures import (
    PER,
    age_weights,
    for_each_sex,
    measures_of,
    named_sexes,
)
from bayesmort.families.areas.surface import weighted_sum

METHODS = {
    "life_expectancy": "Chiang",
    "standardised_rate": "direct standardisation",
    "relative_risks": "SMR",
}


@dataclass(frozen=True, repr=False, eq=False)
class ClassicalSmallAreaFit(ClassicalFit):
    """Each area's own estimates, which are missing where its counts do not give one."""

    _years_left: xr.DataArray | None = field(default=None, kw_only=True)

    def life_expectancy(self, age: ArrayLike | None = None) -> xr.DataArray:
        """Give the life expectancy of each area's observed rates.

        Parameters
        ----------
        age
            The lower bound of a band, or a list of them; by default the first.

        Returns
        -------
        Point estimates by `group`, and by `sex` and `year` if the table has them.
        """
        if self._years_left is None:
            raise SpecificationError("This table gives no life table. See summary().")
        rows = [0] if age is None else edge_positions(age, self._years_left["age"].to_numpy())
        several = age is not None and np.ndim(age)
        return self._years_left.isel(age=rows if several else rows[0], drop=True)


def classical_fit(
    cells: xr.Dataset, standard: str | pd.DataFrame = "ESP2013"
) -> ClassicalSmallAreaFit:
    measures = measures_of(cells)
    is_hidden = cells.get("deaths_upper", cells["deaths"]) > cells["deaths"]
    # A band in which nobody lives has no deaths, but one that the table lacks is unknown.
    deaths = cells["deaths"].where(~is_hidden & (cells["observed"] | (cells["exposure"] == 0)))
    exposure = cells["exposure"].where(cells["observed"], 0)
    found, years_left = {"relative_risks": _smr(cells, deaths, exposure)}, None
    if "standardised_rate" in measures:
        weights = PER * age_weights(cells, standard)
        lacking = (exposure == 0) & (cells["age"] < OLDEST_OLD) & (weights > 0)
        weights = weights.where(exposure > 0, 0)
        per_death = (weights * PER / weights.sum("age") / exposure).fillna(0)
        found["standardised_rate"] = _gamma(deaths.where(~lacking), per_death)
    if "life_expectancy" in measures:
        with held_warnings():  # They are about single areas, which the notes count.
            years_left, error = _chiang(cells, deaths, exposure)
        first = years_left.isel(age=0, drop=True).rename("estimate").to_dataset()
        found["life_expectancy"] = first.assign(
            lower=first["estimate"] - Z_95 * error, upper=first["estimate"] + Z_95 * error
        )
    rows, notes = [], []
    for name in measures:
        table = (
            found[name]
            .reset_coords(drop=True)
            .to_dataframe(cells["deaths"].dims[: found[name]["estimate"].ndim])
        )
        at = {"age": float(cells["age"][0])} if name == "life_expectancy" else {}
        rows.append(table.reset_index().assign(quantity=name, method=METHODS[name], **at))
        if lost := int(table["estimate"].isna().sum()):
            notes.append(
                f"{METHODS[name]} gives no estimate for {counted(lost, 'population')} of "
                f"{len(table):,}, for lack of counts or of people at some age."
            )
    hidden = "Some counts are suppressed, so their areas have no classical estimate. Use fit."
    doubts = (hidden,) * bool(is_hidden.any())
    return ClassicalSmallAreaFit(
        pd.concat(rows), notes=tuple(notes), doubts=doubts, _years_left=years_left
    )


def _smr(cells: xr.Dataset, deaths: xr.DataArray, exposure: xr.DataArray) -> xr.Dataset:
    nation = xr.DataArray(1.0)
    if not cells.attrs["are_cases"]:
        counted_deaths = (cells["deaths"] + cells.get("deaths_upper", cells["deaths"])) / 2
        nation = (counted_deaths.sum("group") / exposure.sum("group")).fillna(0)
    expected = weighted_sum(exposure, nation, "age")
    total = deaths.where(exposure > 0, 0)
    total = total.sum("age", skipna=False) if "age" in total.dims else total
    return _gamma(
        total.where(expected > 0).expand_dims("age", -1), (1 / expected).expand_dims("age", -1)
    )


def _gamma(deaths: xr.DataArray, weights: xr.DataArray) -> xr.Dataset:
    def limits(counts: np.ndarray, each: np.ndarray) -> tuple[float, float, float]:
        is_known = np.isfinite(counts).all() and each.any()
        return gamma_interval(counts, each, 0.95) if is_known else (np.nan,) * 3

    found = xr.apply_ufunc(
        limits,
        deaths,
        weights,
        input_core_dims=[["age"]] * 2,
        output_core_dims=[[]] * 3,
        vectorize=True,
    )
    return xr.Dataset(dict(zip(("estimate", "lower", "upper"), found, strict=True)))


def _chiang(
    cells: xr.Dataset, deaths: xr.DataArray, exposure: xr.DataArray
) -> tuple[xr.DataArray, xr.DataArray]:
    """The years left at each age, and the standard error of the first, for all areas at once.

    The open band reaches down to the last with a death, and has Silcocks's variance.
    """
    if np.isfinite(cells["width"][-1]):
        return _chiang_one_by_one(cells, deaths, exposure)
    age = cells["age"]
    start = age.where((deaths > 0) & (age >= EARLY_OPEN_AGE - 5)).max("age")
    is_open = age >= start
    pooled = deaths.where(is_open, 0).sum("age", skipna=False)
    open_rate = pooled / exposure.where(is_open, 0).sum("age")
    # An old band in which nobody lives is given the rate of the open one.
    rates = (deaths / exposure).where(~is_open & ((exposure > 0) | (age < OLDEST_OLD)), open_rate)
    table = for_each_sex(
        rates.where(start.notnull()), lambda each, sex: tables.life_table(each, sex=sex, radix=1)
    )
    cost = table["lx"] * (table["width"] - table["ax"] + table["ex"].shift(age=-1))
    variance = (cost * table["qx"]) ** 2 * (1 - table["qx"]) / deaths
    variance = variance.where(~is_open & (deaths > 0), 0).sum("age")
    variance += table["Tx"].where(age == start, 0).sum("age") ** 2 / pooled
    return table["ex"].drop_vars("width"), variance**0.5


def _chiang_one_by_one(
    cells: xr.Dataset, deaths: xr.DataArray, exposure: xr.DataArray
) -> tuple[xr.DataArray, xr.DataArray]:
    """As `bm.life_expectancy` does it, for tables that must be closed."""
    years, error = xr.full_like(deaths, np.nan), xr.full_like(deaths.isel(age=0, drop=True), np.nan)
    observed = xr.Dataset({"deaths": deaths, "exposure": exposure, "rate": deaths / exposure})
    sexes = named_sexes(cells)
    for place in np.ndindex(error.shape):
        own = observed.isel(dict(zip(error.dims, place, strict=True)), drop=True)
        population = Population(own, sexes[place[1]] if sexes else None)
        try:
            rules = population.settle({})
            table = population.table(rules)
        except DataError:
            continue
        years[place] = table["ex"].reindex(age=cells["age"]).to_numpy()
        error[place] = chiang_standard_errors(
            population.cells, table, table["ex"].to_numpy(), rules
        )[0]
    return years.drop_vars("width"), error
