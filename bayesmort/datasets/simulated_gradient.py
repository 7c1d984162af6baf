"""Simulated deaths by education, cause and period, with a known gradient."""

import numpy as np
import pandas as pd

from bayesmort.errors import SpecificationError

_EDUCATION = ("university", "upper secondary", "lower secondary", "primary")
# Schooling spreads between the periods, so the same label changes its rank.
_SHARES = {2000: (0.15, 0.25, 0.30, 0.30), 2020: (0.30, 0.35, 0.22, 0.13)}
# The rate at age 60 and middle rank, its yearly rise with age, and the log RII at 60, by period.
_CAUSES = {
    "cancer": {2000: (3.6e-3, 0.080, 0.45), 2020: (2.8e-3, 0.082, 0.65)},
    "circulatory": {2000: (3.2e-3, 0.110, 0.90), 2020: (1.3e-3, 0.112, 1.25)},
    "injury": {2000: (0.5e-3, 0.015, 1.00), 2020: (0.4e-3, 0.015, 1.10)},
    "other": {2000: (2.0e-3, 0.100, 1.00), 2020: (1.8e-3, 0.100, 1.20)},
}


def simulate_gradient(
    person_years: float = 2_000_000,
    *,
    random_seed: int | np.random.SeedSequence | np.random.Generator | None = 0,
) -> pd.DataFrame:
    """Simulate deaths in an invented country, by education, cause and age, in 2000 and 2020.

    Mortality falls between the periods while relative inequality grows. The gradient flattens with
    age and bends upwards among the least educated, so no straight line is exactly true.

    Parameters
    ----------
    person_years
        The exposure at ages 30 and over in each period.
    random_seed
        The same seed gives the same deaths.

    Returns
    -------
    pandas.DataFrame
        ``year``, ``education``, ``cause``, ``age``, ``deaths``, ``exposure`` (repeated on each
        cause's row) and ``true_rate``. From most to least advantaged, education is "university",
        "upper secondary", "lower secondary" and "primary".
    """
    if not 0 < person_years < np.inf:
        raise SpecificationError(f"person_years must be above zero, not {person_years!r}.")
    lower = np.arange(30, 90, 5)
    labels = [f"{age}-{age + 4}" for age in lower[:-1]] + ["85+"]
    past_60 = np.append(lower[:-1] + 2.5, 90) - 60
    pyramid = 1 / (1 + np.exp((past_60 - 14) / 9))
    parts = []
    for year, shares in _SHARES.items():
        ranks = np.cumsum(shares) - np.array(shares) / 2 - 0.5
        for education, share, rank in zip(_EDUCATION, shares, ranks, strict=True):
            for cause, by_year in _CAUSES.items():
                level, ageing, gradient = by_year[year]
                position = (rank + 0.5 * rank**2) * gradient * (1 - past_60 / 50)
                rows = {"year": year, "education": education, "cause": cause, "age": labels}
                rows["exposure"] = person_years * share * pyramid / pyramid.sum()
                rows["true_rate"] = level * np.exp(ageing * past_60 + position)
                parts.append(pd.DataFrame(rows))
    table = pd.concat(parts, ignore_index=True)
    expected = table["exposure"] * table["true_rate"]
    table.insert(4, "deaths", np.random.default_rng(random_seed).poisson(expected))
    table.attrs["notices"] = ["These deaths are simulated. They describe no real population."]
    return table
