"""Warnings about counts that are legal but probably not what the user meant."""

import numpy as np
import pandas as pd

from bayesmort.data.frames import as_labels

# No population has had such death rates over the ages named, short of a catastrophe.
_HIGHEST_RATE_BELOW_60 = 0.25
_HIGHEST_RATE = 1.0
_HIGHEST_RATE_IN_YOUTH = 0.03
_MOST_AGE_GROUPS = 25


def implausible_counts(
    deaths: np.ndarray, exposure: np.ndarray, age: np.ndarray | None = None
) -> list[str]:
    """Word a notice for each sign of a mistake in matching arrays of counts.

    Rates are pooled, because a single cell's deaths may rightly exceed its exposure.
    """
    known = np.isfinite(deaths) & np.isfinite(exposure)
    ages = np.zeros(len(deaths)) if age is None else age
    adults, young = known & (ages < 95), known & (ages < 60) & (ages >= 1)
    if deaths[adults].sum() > _HIGHEST_RATE * exposure[adults].sum() > 0:
        return [
            f"Deaths ({deaths[adults].sum():,.0f}) exceed exposure ({exposure[adults].sum():,.0f})"
            ". The two columns may be swapped, or the population may be in thousands."
        ]
    if deaths[young].sum() > _HIGHEST_RATE_BELOW_60 * exposure[young].sum() > 0:
        rate = deaths[young].sum() / exposure[young].sum()
        return [
            f"The death rate below age 60 is {rate:.2f} a year. The population may be in "
            "thousands; exposure must be in person-years."
        ]
    oldest = known & (ages == np.nanmax(ages, initial=0))
    is_numbered = 5 <= ages[oldest].max(initial=0) <= _MOST_AGE_GROUPS
    if is_numbered and deaths[oldest].sum() > _HIGHEST_RATE_IN_YOUTH * exposure[oldest].sum() > 0:
        return [
            f"The oldest age is {ages[oldest][0]:g}, but its death rate is that of old people. If "
            "the ages are the numbers of age groups, replace them by bands such as 80-84."
        ]
    positive = deaths[known & (deaths > 0)]
    if len(positive) >= 10 and positive.max() < 1:
        return ["Every death count is below 1. The deaths column may hold rates, not counts."]
    return []


def implausible_rates(rates: np.ndarray, age: np.ndarray) -> list[str]:
    """Word a notice if rates seem to be per 1,000 or 100,000 person-years, and not per one."""
    adults = rates[(age < 90) & (rates > 0)]
    if len(adults) and adults.max() > 2 * _HIGHEST_RATE:
        return [
            f"A death rate below age 90 is {adults.max():,.4g}. Rates must be per person-year; "
            "divide them if they are per 1,000 or 100,000."
        ]
    return []


def hidden_total(column: pd.Series, deaths: np.ndarray, exposure: np.ndarray) -> list[str]:
    """Word a notice if one label, such as a country among its regions, is the sum of the rest."""
    sums = (
        pd.DataFrame({"deaths": deaths, "size": exposure})
        .groupby(as_labels(column).to_numpy())
        .sum()
    )
    largest = sums["deaths"].idxmax()
    rest = sums.drop(largest)
    own, others = sums.loc[largest], rest.sum()
    if len(rest) < 2 or others["deaths"] < 50:
        return []
    # A total of causes has all their deaths, but only the exposure that each of them has.
    has_size = np.isclose(own["size"], [others["size"], rest["size"].max()], rtol=1e-3).any()
    if not (has_size and np.isclose(own["deaths"], others["deaths"], rtol=1e-3)):
        return []
    return [
        f"{largest!r} in column {column.name!r} has as many deaths as all the others together. "
        "If it is their total, they are counted twice: leave it out."
    ]
