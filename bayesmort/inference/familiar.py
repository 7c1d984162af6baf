"""The classical estimates that a reader already knows, to set beside a fit's summary."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.frames import held_warnings
from bayesmort.demography.measures import life_expectancy
from bayesmort.errors import BayesmortError

if TYPE_CHECKING:
    from bayesmort.inference.fit import Fit

CHIANG = "observed life table"
COLUMNS = {
    "estimate": "classical",
    "lower": "classical_lower",
    "upper": "classical_upper",
    "method": "classical_method",
}


def observed_expectancy(cells: xr.Dataset, ages: np.ndarray) -> list[pd.DataFrame]:
    """Life expectancy from one population's raw rates, with Chiang's limits, if they give one."""
    frame = cells[["deaths", "exposure"]].to_dataframe().reset_index()[cells["observed"].values]
    starts = ages[np.isin(ages, frame["age"])]
    if "deaths_upper" in cells or not starts.size:
        return []
    try:
        with held_warnings():  # The fit itself has warned of its table and its closing.
            table = life_expectancy(frame[["age", "width", "deaths", "exposure"]], starts)
    except BayesmortError:
        return []
    table = table.dropna(subset="estimate").assign(quantity="life_expectancy", method=CHIANG)
    return [table[["quantity", "age", *COLUMNS]]]


def with_classical(fit: "Fit", summary: pd.DataFrame) -> pd.DataFrame:
    """Give each row of a fit's summary its classical estimate, which is empty where none exists."""
    table = _estimates(fit, summary)
    if table.empty:
        return summary.assign(**dict.fromkeys(COLUMNS.values(), np.nan))
    keys = [name for name in table if name in summary and name not in COLUMNS]
    table = table.drop_duplicates(keys)[[*keys, *COLUMNS]].rename(columns=COLUMNS)
    as_objects = dict.fromkeys(keys, object)
    found = summary[keys].astype(as_objects).merge(table.astype(as_objects), how="left")
    return summary.assign(**{name: found[name].to_numpy() for name in COLUMNS.values()})


def _estimates(fit: "Fit", summary: pd.DataFrame) -> pd.DataFrame:
    is_expectancy, none = summary["quantity"] == "life_expectancy", pd.DataFrame(columns=[*COLUMNS])
    if is_expectancy.any() and "deaths" in fit.data and fit.data["deaths"].dims == ("age",):
        ages = summary.loc[is_expectancy, "age"].to_numpy(float)
        return next(iter(observed_expectancy(fit.data, ages)), none)
    try:
        with held_warnings():
            table = fit._classical.summary()
    except BayesmortError:
        return none
    table = table if "method" in table else table.assign(method="classical")
    return table[table["method"] != "naive"]
