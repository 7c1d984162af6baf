"""Warnings about counts that are legal but probably not what the user meant."""

import numpy as np

# No population has had such death rates over the ages named, short of a catastrophe.
_HIGHEST_RATE_BELOW_60 = 0.25
_HIGHEST_RATE = 1.0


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
    positive = deaths[known & (deaths > 0)]
    if len(positive) >= 10 and positive.max() < 1:
        return ["Every death count is below 1. The deaths column may hold rates, not counts."]
    return []
