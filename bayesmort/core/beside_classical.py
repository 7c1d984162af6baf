"""The classical estimates that a reader already knows, to set beside a fit's summary."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.core.summary import stack_tables
from bayesmort.data.frames import held_warnings
from bayesmort.demography.measures import life_expectancy
from bayesmort.errors import BayesmortError

if TYPE_CHECKING:
    from bayesmort.core.fit import Fit

CHIANG = "observed life table"
_OLD_AGE = 80
COLUMNS = {
    "estimate": "classical",
    "lower": "classical_lower",
    "upper": "classical_upper",
    "method": "classical_method",
}


def side_by_side(summary: pd.DataFrame, label: str, classical: pd.DataFrame) -> pd.DataFrame:
    """Stack a fit's medians and the classical estimates, with the rows of a quantity together."""
    limits = ["method", "estimate", "lower", "upper"]
    posterior = summary.rename(columns={"median": "estimate"}).assign(method=label)
    posterior = posterior.drop(columns=["mean", "r_hat", "ess_bulk"])
    classical = classical[classical["quantity"].isin(posterior["quantity"])]
    classical = classical[[c for c in classical if c in posterior]]
    table = stack_tables([posterior, classical], first=["quantity"], last=limits)
    keys = [column for column in table if column not in limits]
    together = table.groupby(keys, sort=False, dropna=False).ngroup().to_numpy()
    return table.iloc[np.argsort(together, kind="stable")].reset_index(drop=True)


def observed_expectancy(cells: xr.Dataset, ages: np.ndarray) -> list[pd.DataFrame]:
    """Life expectancy from one population's raw rates, with Chiang's limits, if they give one."""
    frame = cells[["deaths", "exposure"]].to_dataframe().reset_index()[cells["observed"].values]
    starts = ages[np.isin(ages, frame["age"])]
    if "deaths_upper" in cells or not starts.size or not frame["deaths"].any():
        return []
    if frame["age"].max() < min(_OLD_AGE, cells["age"].values[-1]):
        return []  # It would rest on a closing, where the table has ages that this group lacks.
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
            table = fit.classical.summary()
    except BayesmortError:
        return none
    return table[table["method"] != "naive"]
