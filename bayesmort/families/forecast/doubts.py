"""Reasons why a forecast may mislead, each as a sentence with its remedy."""

import numpy as np
import xarray as xr

from bayesmort.core.summary import SAMPLE_DIMS
from bayesmort.data.year_axis import any_data, period_middles
from bayesmort.demography.closing import KANNISTO_AGE
from bayesmort.demography.life_table import life_table
from bayesmort.families.forecast.grid import death_counts, observed_rates
from bayesmort.families.forecast.lifetimes import expectancy_within_data, mortal_rates
from bayesmort.families.forecast.surface import Surface

TRIAL_YEARS = 20
"""How far a classical forecast is tried out, to see whether it strays."""

# In simulations from national rates, classical forecasts past either limit were years off. Nations
# of five million have under a fifth of their single ages below five deaths a year.
_FEW_IN_A_CELL = 5
_MOST_SPARSE_SHARE = 1 / 3
_FEWEST_IN_A_YEAR = 500
_STRAY_YEARS = 2.5
# With so many deaths an observed life expectancy has a standard error of about a quarter year.
_FEWEST_TO_JUMP_OFF = 2500
# The first year of COVID-19 raised most nations' rates by less.
_LARGEST_JUMP = np.log(1.25)
_MOST_UNSEEN_YEARS = 0.25
_USE_BAYESIAN = "Use the Bayesian fit, fit() in place of fit_classical()"


def fit_doubts(fitted: Surface) -> list[str]:
    """Doubt a model that does not suit the ages, an odd last year, and ages that are guessed."""
    return [*fitted.formula.doubts, *last_year_doubts(fitted.cells), *_unseen_age_doubts(fitted)]


def last_year_doubts(cells: xr.Dataset) -> list[str]:
    """Doubt a last year that leaps from the one before, since every forecast starts there."""
    before, now = (cells.isel(year=at) for at in np.flatnonzero(any_data(cells, "year"))[-2:])
    shared = now["observed"] & before["observed"]
    deaths, earlier = (death_counts(each).where(shared) for each in (now, before))
    expected = (earlier * now["exposure"] / before["exposure"].where(shared)).sum("age") + 0.5
    deaths, earlier = deaths.sum("age") + 0.5, earlier.sum("age") + 0.5
    jump, gap = np.log(deaths / expected), int(now["year"] - before["year"])
    # Rates may fall fast over a long gap, and few deaths leap by chance.
    limit = np.maximum(_LARGEST_JUMP + 0.04 * (gap - 1), 5 * np.sqrt(1 / deaths + 1 / earlier))
    if not (odd := abs(jump) > limit).any():
        return []
    change, year = float(np.expm1(np.asarray(jump)[odd.values][0])), int(now["year"])
    return [
        f"Death rates{_whose(odd)} are {abs(change):.0%} {'higher' if change > 0 else 'lower'} in "
        f"{year} than in {int(before['year'])}, and a forecast starts from there. If that year is "
        f"incomplete or exceptional, leave it out with exclude_years={year}."
    ]


def jump_off_notices(surface: Surface) -> list[str]:
    """Say how many cells cannot start from their observed rate."""
    unusable = int((~(observed_rates(surface.cells.isel(year=-1)) > 0)).sum())
    if surface.jump_off == "fitted" or not unusable:
        return []
    return [
        f"In {surface.last_fitted}, {unusable} of the cells have no deaths or no data, and start "
        "from their fitted rate instead."
    ]


def jump_off_doubts(surface: Surface) -> list[str]:
    """Doubt a start from observed rates that are mostly noise."""
    deaths = death_counts(surface.cells.isel(year=-1)).sum("age")
    few = (deaths > 0) & (deaths < _FEWEST_TO_JUMP_OFF)
    if surface.jump_off == "fitted" or not few.any():
        return []
    return [
        f"The forecast starts from the observed rates of {surface.last_fitted}, which{_whose(few)} "
        f"rest on only {deaths.values[few.values][0]:,.0f} deaths. Their noise stays in every "
        "later year, and the intervals leave it out. Use jump_off='fitted'."
    ]


def _unseen_age_doubts(surface: Surface) -> list[str]:
    """Doubt a life expectancy of which much is lived at ages that the data say nothing about."""
    cells = surface.cells
    lifeless = death_counts(cells).sum("year") == 0
    # Among the young, no death is what low rates give. Among the oldest it means nobody was there.
    unseen = lifeless & ((cells["age"] >= KANNISTO_AGE) | ~cells["observed"].any("year"))
    if not unseen.any():
        return []
    table = life_table(surface.rates(cells["year"].values[-1:]), closing="constant", radix=1)
    lived = (table["Lx"] * unseen).sum(["year", "age"]).quantile(0.9, SAMPLE_DIMS)
    if not (many := lived > _MOST_UNSEEN_YEARS).any():
        return []
    age = cells["age_label"].values[(unseen & many).any(many.dims).values][0]
    return [
        f"No death is seen at age {age}{_whose(many)} in any year, so life expectancy rests on a "
        "guess of the rate there. Pool the oldest ages into one open band, or add what is missing."
    ]


def classical_doubts(trial: Surface) -> list[str]:
    """Doubt a classical fit that has too few deaths, or whose ``trial`` forecast strays."""
    cells = trial.cells
    by_age = death_counts(cells).where(cells["observed"]).mean("year")
    sparse = (by_age < _FEW_IN_A_CELL).sum("age") / by_age.count("age")
    yearly = by_age.sum("age")
    if (few := (sparse > _MOST_SPARSE_SHARE) | (yearly < _FEWEST_IN_A_YEAR)).any():
        return [
            f"There are too few deaths for a classical forecast{_whose(few)}: about "
            f"{yearly.values[few.values][0]:,.0f} a year in {by_age.sizes['age']} age bands. It "
            f"takes their noise for trends, and can be wrong by many years. {_USE_BAYESIAN}."
        ]
    if (astray := _strays(trial)).any():
        return [
            f"Within {TRIAL_YEARS} years the classical forecast{_whose(astray)} strays far from "
            "the trend of the observed life expectancy. Some ages have too few deaths for it, or "
            f"the data cannot tell the model's terms apart. {_USE_BAYESIAN}."
        ]
    return []


def _strays(trial: Surface) -> xr.DataArray:
    """Set a forecast against a random walk of the observed life expectancy itself."""
    cells, year = trial.cells, trial.last_fitted + TRIAL_YEARS
    fitted = trial.thinned(trial.size).rates(cells["year"].values).mean(SAMPLE_DIMS)
    seen = expectancy_within_data(mortal_rates(cells).fillna(fitted))
    times = xr.DataArray(period_middles(cells), dims="year")
    seen, times = (each[..., any_data(cells, "year")] for each in (seen, times))
    span, gaps = times[-1] - times[0], times.diff("year")
    drift = (seen[..., -1] - seen[..., 0]) / span
    variance = ((seen.diff("year") - drift * gaps) ** 2 / gaps).mean("year")
    margin = 2 * np.sqrt(variance * (TRIAL_YEARS + TRIAL_YEARS**2 / span))
    ahead = expectancy_within_data(trial.rates(np.array([year]))).squeeze("year", drop=True)
    error = abs(ahead - (seen[..., -1] + drift * TRIAL_YEARS)).fillna(np.inf)
    # The first test finds a forecast that is off centre, and the second one that explodes.
    typical, rare = (error.quantile(q, SAMPLE_DIMS, method="lower") for q in (0.5, 0.95))
    explodes = rare.values > 2 * margin + 2 * _STRAY_YEARS
    return (typical > np.maximum(margin, _STRAY_YEARS)) | explodes


def _whose(mask: xr.DataArray) -> str:
    """Name the first group under a mask, if there are groups."""
    if "group" not in mask.dims:
        return ""
    first, *others = mask["group"].values[mask.values]
    return f" in group {first}" + (f" (and {len(others)} more)" if others else "")
