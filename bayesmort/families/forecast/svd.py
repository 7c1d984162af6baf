"""Lee-Carter and Li-Lee by singular value decomposition (Kallestrup-Lamb and Rosenskjold 2017).

Log rates are (year, age) arrays, with NaN where there are no data.
"""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import interpolate

from bayesmort.errors import DataError
from bayesmort.families.forecast.effects import Values
from bayesmort.families.forecast.grid import Grid, death_counts, pooled
from bayesmort.families.forecast.lifetimes import expectancy_within_data, mortal_rates
from bayesmort.newton import newton_by_row
from bayesmort.types import Booleans, Floats, Integers

_FEWEST_AGES_TO_SMOOTH = 5
_MOST_IMPUTATIONS = 500
_MOST_NEWTON_STEPS = 25


def working_log_rates(cells: xr.Dataset, smooth: bool) -> Floats:
    """Give the log rates to decompose. A cell without deaths counts half a death."""
    deaths = death_counts(cells)
    deaths = deaths.where(deaths > 0, 0.5)
    log_rates = np.log((deaths / cells["exposure"].where(cells["observed"])).values)
    if smooth:
        middles = Grid.of(cells).middles
        for schedule in np.ndindex(log_rates.shape[:-1]):
            _smooth(log_rates[schedule], deaths.values[schedule], middles)
    return log_rates


def lee_carter(cells: xr.Dataset, smooth: bool, refit: bool) -> Values:
    """Fit each population by itself. "unmatched" marks the years where the refit failed."""
    if "group" in cells.dims:
        fits = [lee_carter(cells.sel(group=each), smooth, refit) for each in cells["group"].values]
        return {name: np.stack([each[name] for each in fits]) for name in fits[0]}
    log_rates = working_log_rates(cells, smooth)
    alpha, beta, kappa = _first_factor(log_rates)
    beta, kappa = beta / beta.sum(), kappa * beta.sum()
    rates = mortal_rates(cells).copy(data=np.exp(log_rates)) if smooth else mortal_rates(cells)
    refitted = _match_expectancy(rates, alpha, beta, kappa) if refit else kappa
    unmatched = np.isnan(refitted)
    effects = _centred(alpha, beta, np.where(unmatched, kappa, refitted), log_rates)
    return effects | {"unmatched": unmatched}


def li_lee(cells: xr.Dataset, smooth: bool, refit: bool, group_terms: bool) -> Values:
    """Fit Lee-Carter to all groups together, then one factor to what each group has left."""
    common = lee_carter(pooled(cells).isel(group=0, drop=True), smooth, refit)
    left = working_log_rates(cells, smooth) - np.outer(common["kappa"], common["beta"])
    if not group_terms:
        return common | {"alpha": np.stack([_age_means(each) for each in left])}
    groups = []
    for each in left:
        alpha, beta, kappa = _first_factor(each)
        # These loadings take both signs, so their sum may be near zero: scale their sizes instead.
        size = np.abs(beta).sum() * (1 if beta.sum() >= 0 else -1)
        groups.append(_centred(alpha, beta / size, kappa * size, each))
    names = {"alpha": "alpha", "beta_group": "beta", "kappa_group": "kappa"}
    return common | {name: np.stack([each[key] for each in groups]) for name, key in names.items()}


def r_squared(log_rates: Floats, fitted: Floats) -> Floats:
    """Give the share of the variance around each age's mean log rate that a fit explains."""
    has_data = ~np.isnan(log_rates)
    means = np.nansum(log_rates, axis=-2) / np.maximum(has_data.sum(axis=-2), 1)
    total = np.nansum((log_rates - means[..., None, :]) ** 2, axis=(-2, -1))
    return 1 - np.nansum((log_rates - fitted) ** 2, axis=(-2, -1)) / total


def _age_means(log_rates: Floats) -> Floats:
    """Average over the years. An age without data lies between its neighbours."""
    return pd.DataFrame(log_rates).mean().interpolate(limit_direction="both").to_numpy()


def _first_factor(log_rates: Floats) -> tuple[Floats, Floats, Floats]:
    """Decompose, filling any missing cell with its own fitted value until that settles."""
    missing = np.isnan(log_rates)
    filled = np.where(missing, _age_means(log_rates), log_rates)
    for _ in range(_MOST_IMPUTATIONS):
        alpha = filled.mean(axis=0)
        years, sizes, ages = np.linalg.svd(filled - alpha, full_matrices=False)
        beta, kappa = ages[0], years[:, 0] * sizes[0]
        before, filled = filled, np.where(missing, alpha + np.outer(kappa, beta), log_rates)
        if np.abs(filled - before).max() < 1e-7:
            break
    return alpha, beta, kappa


def _centred(alpha: Floats, beta: Floats, kappa: Floats, log_rates: Floats) -> Values:
    """Bridge the years without data by straight lines, and make kappa sum to zero.

    Before the first year with data and after the last, the line has the mean drift.
    """
    time, known = np.arange(kappa.size), np.flatnonzero(~np.isnan(log_rates).all(axis=1))
    line = time * (kappa[known[-1]] - kappa[known[0]]) / max(known[-1] - known[0], 1)
    kappa = line + np.interp(time, known, (kappa - line)[known])
    return {"alpha": alpha + beta * kappa.mean(), "beta": beta, "kappa": kappa - kappa.mean()}


def _match_expectancy(rates: xr.DataArray, alpha: Floats, beta: Floats, kappa: Floats) -> Floats:
    """Refit kappa so that each year's life expectancy is the observed one (Lee and Miller 2001).

    Where beta takes both signs a year may have no solution, and gets NaN.
    """

    def fitted(index: Floats, years: Integers | slice) -> xr.DataArray:
        return rates.isel(year=years).copy(data=np.exp(alpha + np.outer(index, beta)))

    target = expectancy_within_data(rates.fillna(fitted(kappa, slice(None)))).values
    # No step moves a log rate by more than a half.
    longest = 0.5 / np.abs(beta).max()

    def propose(index: Floats, years: Integers) -> tuple[Floats, Booleans]:
        error, nudged = (
            expectancy_within_data(fitted(each, years)).values - target[years]
            for each in (index, index + 1e-6 * longest)
        )
        slope = (nudged - error) / (1e-6 * longest)
        return -np.clip(np.nan_to_num(error / slope), -longest, longest), np.abs(error) < 1e-8

    with np.errstate(all="ignore"):
        index, solved = newton_by_row(kappa, propose, most_steps=_MOST_NEWTON_STEPS)
    return np.where(solved, index, np.nan)


def _smooth(log_rates: Floats, deaths: Floats, middles: Floats) -> None:
    """Smooth one year in place, by a cubic spline weighted by deaths and cross-validated."""
    # Infant mortality is a spike, which no smooth curve should follow.
    used = ~np.isnan(log_rates) & (middles > 1)
    if np.isnan(log_rates).all():
        return
    if used.sum() < _FEWEST_AGES_TO_SMOOTH:
        raise DataError(
            f"Smoothing needs {_FEWEST_AGES_TO_SMOOTH} age bands with data in each year. "
            "Use smooth=False."
        )
    # Decades suit the range over which SciPy searches for the penalty.
    decades, weights = middles[used] / 10, deaths[used] / deaths[used].mean()
    log_rates[used] = interpolate.make_smoothing_spline(decades, log_rates[used], weights)(decades)
