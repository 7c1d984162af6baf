"""The classical baseline: a straight line through each age's last five death rates."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from bayesmort.core.classical import ClassicalFit
from bayesmort.data.year_axis import any_data
from bayesmort.families.forecast.excess_deaths.counts import (
    FEWEST_BASELINE_YEARS,
    Adding,
    by_period,
    later_counts,
    span_label,
)
from bayesmort.families.forecast.grid import death_counts, observed_rates

METHOD = "five-year linear trend"


def linear_baseline(cells: xr.Dataset, add: Adding, ci_prob: float = 0.95) -> xr.Dataset:
    """Give the ``estimate`` of the expected deaths in each sum, and its prediction limits.

    The limits come from the scatter of that sum around its own line, so they hold the shocks that
    its cells share.
    """
    past, exposure = _last_years(cells), later_counts(cells)[1]
    usual = death_counts(cells).sum("year") / cells["exposure"].where(cells["observed"]).sum("year")
    rates = observed_rates(past)
    rates = rates.fillna(rates.mean("year")).fillna(usual).fillna(0).rename(year="past")
    time, ahead = (each - rates["past"].mean() for each in (rates["past"], exposure["year"]))
    level, slope = rates.mean("past"), (rates * time).sum("past") / (time**2).sum()
    estimate = add(exposure * (level + slope * ahead))

    count = time.size
    variance = (add(exposure * (rates - level - slope * time)) ** 2).sum("past") / (count - 2)
    each_year = xr.DataArray(np.eye(ahead.size), {"year": ahead["year"]}, ("year", "which"))
    total = add(exposure).where(lambda size: size > 0)
    own_noise = ((add(exposure * each_year) / total) ** 2).sum("which")
    line_noise = 1 / count + (add(exposure * ahead) / total) ** 2 / (time**2).sum()
    margin = stats.t.ppf((1 + ci_prob) / 2, count - 2) * np.sqrt(
        variance * (own_noise + line_noise)
    )
    limits = {"estimate": estimate, "lower": estimate - margin, "upper": estimate + margin}
    return xr.Dataset(limits).clip(min=0)


def excess_over(observed: xr.DataArray, baseline: xr.Dataset) -> xr.Dataset:
    """Subtract a baseline, whose upper limit gives the lower limit of the excess."""
    return (observed - baseline).rename(lower="upper", upper="lower")


def classical_excess(cells: xr.Dataset) -> ClassicalFit:
    """Give the headline quantities of a fit, by the classical baseline."""
    baseline, observed = linear_baseline(cells, by_period), by_period(later_counts(cells)[0])
    excess = excess_over(observed, baseline)
    p_score = 100 * excess / (observed - excess).where(lambda expected: expected > 0)
    quantities = {"excess_deaths": excess, "p_score": p_score, "baseline_deaths": baseline}
    tables = [v.to_dataframe().reset_index().assign(quantity=k) for k, v in quantities.items()]
    note = (
        "The classical baseline extends a straight line through each age's death rates of "
        f"{span_label(_last_years(cells)['year'])}. Its limits are those of a prediction from "
        "that regression."
    )
    return ClassicalFit(pd.concat(tables).assign(method=METHOD), notes=(note,))


def _last_years(cells: xr.Dataset) -> xr.Dataset:
    return cells.isel(year=np.flatnonzero(any_data(cells, "year"))[-FEWEST_BASELINE_YEARS:])
