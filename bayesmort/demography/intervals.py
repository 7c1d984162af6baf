"""Frequentist intervals for observed life expectancies and standardised rates."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesmort.data.frames import held_warnings, warn_of
from bayesmort.demography.bands import age_bands
from bayesmort.demography.closing import close_rates
from bayesmort.demography.conventions import ConventionArguments
from bayesmort.demography.life_table import life_table, years_left
from bayesmort.errors import ReliabilityWarning, SpecificationError, unknown_name

_RELATIVE_STEP = 1e-5
FEWEST_FOR_DOBSON = 10


def tail_probability(ci_prob: float) -> float:
    """Give the probability that an equal-tailed interval leaves on each side."""
    if not 0 < ci_prob < 1:
        raise SpecificationError(f"ci_prob must lie between 0 and 1, such as 0.95, not {ci_prob}.")
    return (1 - ci_prob) / 2


def chiang_standard_errors(
    cells: xr.Dataset,
    table: xr.Dataset,
    expectancy: np.ndarray,
    conventions: ConventionArguments,
    worth: np.ndarray | float = 1.0,
) -> np.ndarray:
    """Give Chiang's standard error of ``expectancy``, the years left at each row of ``table``.

    A closed band's q has variance q^2 (1 - q) / D, and a unit of it costs (n - a) + e(x + n)
    years. Chiang takes the open band as known. Here its Poisson error is added by the delta
    method, which for a constant hazard is Silcocks's term e^2 / D, and so is the error of a default
    closing. A temporary life expectancy has fewer rows than the table. In a health expectancy
    only the share ``worth`` of each of the table's rows counts.
    """
    rows = expectancy.size
    age, width, dying, ax, alive = (
        table[name].to_numpy()[:rows] for name in ("age", "width", "qx", "ax", "lx")
    )
    deaths = cells["deaths"].to_numpy()
    counted = min(rows, _observed_rows(cells, table, conventions))
    # Row x, column i: how far one standard error in band i moves the years left at age x.
    effects = np.zeros((rows, deaths.size))
    with np.errstate(divide="ignore", invalid="ignore"):
        reaching = np.triu(alive[None, :] / alive[:, None])
        error = np.where(deaths[:counted] > 0, dying[:counted] / np.sqrt(deaths[:counted]), 0.0)
    worth = np.broadcast_to(worth, table["age"].shape)
    cost = ((width - ax) * worth[:rows] + np.append(expectancy[1:], 0.0))[:counted]
    effects[:, :counted] = -reaching[:, :counted] * cost * error * np.sqrt(1 - dying[:counted])
    if counted < rows:
        tail = _closing_effects(cells, conventions, age[counted:], worth)
        effects[counted:] += tail
        effects[:counted] += reaching[:counted, counted, None] * tail[0]
    variance = (effects**2).sum(axis=1)
    if counted < rows:
        variance += _error_of_closing(cells, table, rows, conventions, worth) ** 2
    return np.sqrt(variance)


def _error_of_closing(
    cells: xr.Dataset,
    table: xr.Dataset,
    rows: int,
    conventions: ConventionArguments,
    worth: np.ndarray,
) -> np.ndarray:
    """Find how far one standard error of the closing moves the years left at each row."""
    chosen = conventions.get("closing"), conventions.get("close_at")
    whole = close_rates(cells["rate"].values, *age_bands(cells), *chosen, cells["exposure"].values)
    if whole.error is None:
        return np.zeros(rows)
    is_past = np.arange(whole.age.size) >= whole.own
    shifts = xr.DataArray(np.outer([1, -1], is_past) * np.hypot(*whole.error), dims=("side", "age"))
    moved = life_table(table["mx"] * np.exp(shifts), closing="constant")
    left = years_left(
        moved.assign(Lx=moved["Lx"] * worth), None if rows == whole.age.size else whole.age[rows]
    )
    return np.asarray(left.diff("side").squeeze("side").to_numpy() / 2)


def _observed_rows(cells: xr.Dataset, table: xr.Dataset, conventions: ConventionArguments) -> int:
    """Count the table's leading rows that are closed bands with their own observed rate."""
    close_at = conventions.get("close_at")
    own = np.isfinite(cells["width"]) & (cells["age"] < (np.inf if close_at is None else close_at))
    return min(int(own.sum()), table.sizes["age"] - 1)


def _closing_effects(
    cells: xr.Dataset, conventions: ConventionArguments, ages: np.ndarray, worth: np.ndarray
) -> np.ndarray:
    """Find how far one standard error in each band's rate moves the years left at ``ages``."""
    bands = cells.sizes["age"]
    steps = xr.DataArray(_RELATIVE_STEP * np.eye(bands + 1, bands), dims=("moved", "age"))
    with held_warnings():  # The table itself has given them.
        tables = life_table(cells["rate"] * (1 + steps), exposure=cells["exposure"], **conventions)
    lived = years_left(tables.assign(Lx=tables["Lx"] * worth).sel(age=ages))
    left = lived.transpose("age", "moved").to_numpy()
    deaths = cells["deaths"].to_numpy()
    with np.errstate(invalid="ignore"):
        slopes = (left[:, :-1] - left[:, -1:]) / _RELATIVE_STEP
    return slopes / np.sqrt(np.where(deaths > 0, deaths, np.inf))


def gamma_interval(
    deaths: np.ndarray, weights: np.ndarray, ci_prob: float
) -> tuple[float, float, float]:
    """Give a weighted sum of Poisson counts with Fay and Feuer's (1997) limits."""
    tail = tail_probability(ci_prob)

    def quantile(mean: float, variance: float, level: float) -> float:
        return variance / mean * special.gammaincinv(mean**2 / variance, level) if mean else 0.0

    total, variance, largest = weights @ deaths, weights**2 @ deaths, weights.max()
    upper = quantile(total + largest, variance + largest**2, 1 - tail)
    return total, quantile(total, variance, tail), upper


def dobson_interval(
    deaths: np.ndarray, weights: np.ndarray, ci_prob: float
) -> tuple[float, float, float]:
    """Give a weighted sum of Poisson counts with the limits of Dobson et al. (1991).

    They rescale those of the total count, here by Byar's approximation, as England's are.
    """
    z, count, total = -special.ndtri(tail_probability(ci_prob)), deaths.sum(), weights @ deaths
    if count < FEWEST_FOR_DOBSON:
        return total, np.nan, np.nan
    ends = np.array([count, count + 1])
    limits = ends * (1 - 1 / (9 * ends) + np.array([-z, z]) / (3 * np.sqrt(ends))) ** 3
    lower, upper = total + np.sqrt(weights**2 @ deaths / count) * (limits - count)
    return total, lower, upper


def weighted_deaths(
    deaths: np.ndarray, weights: np.ndarray, ci_prob: float, interval: str
) -> pd.DataFrame:
    """Give one row for a weighted sum of Poisson counts, with the limits of this name."""
    methods = {"gamma": gamma_interval, "dobson": dobson_interval}
    if interval not in methods:
        raise SpecificationError(unknown_name("interval", interval, methods))
    limits = methods[interval](deaths, weights, ci_prob)
    if interval == "dobson" and deaths.sum() < FEWEST_FOR_DOBSON:
        notice = (
            f"Dobson's limits are not given for fewer than {FEWEST_FOR_DOBSON} deaths, where they "
            "are too narrow. The default, interval='gamma', holds for any number."
        )
        warn_of([notice], ReliabilityWarning)
    row = pd.DataFrame([limits], columns=["estimate", "lower", "upper"])
    return row.assign(se=np.sqrt(weights**2 @ deaths))
