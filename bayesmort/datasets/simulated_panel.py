"""A simulated person-year register of income, wealth and deaths, with its truth.

Real registers of this kind are private. Every number here is invented, and describes no country.
Within a year, the hazard of each cause is constant:

    rate_at_70 exp(age_slope (age - 70) + trend t) male_ratio^male (ratio exp(widening t))^position

where t counts years from the panel's first, and position runs from +1/2 in the least affluent
tenth to -1/2 in the most affluent.
"""

from numbers import Integral

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesmort.data.limits import check_table_values
from bayesmort.errors import SpecificationError

_CAUSES = pd.DataFrame(
    {
        "rate_at_70": [0.006, 0.008, 0.002, 0.005],
        "age_slope": [0.06, 0.12, 0.10, 0.10],
        "male_ratio": [1.3, 1.8, 1.4, 1.4],
        "ratio": [1.4, 2.2, 3.0, 2.0],
        "trend": [-0.005, -0.035, 0.015, -0.005],
        "widening": [0.01, 0.0, 0.02, 0.01],
    },
    index=["cancer", "circulatory", "respiratory", "other"],
)
_GROUPS = 10
_INCOME_FACTOR = 15
_RETIREMENT_AGE = 67
_HIGHEST_AGE = 110
_COLUMNS = 11


def simulate_panel(
    cohort_size: int = 1000,
    *,
    years: tuple[int, int] = (1984, 2012),
    ages: tuple[int, int] = (50, 95),
    missing: float = 0.01,
    random_seed: int | None = 0,
) -> pd.DataFrame:
    """Simulate a register, with one row for each person alive on 1 January of a year.

    Mortality depends on the true group: the tenth, by wealth plus 15 times income of the year
    before, among people of the same age, sex and marital status. It is fixed from age 67.

    Parameters
    ----------
    cohort_size
        How many people reach the first age each year. The default gives about 850,000 rows.
    years, ages
        The first and last year and age. The first of each only supplies the year before.
    missing
        The share of incomes, and of wealths, that are missing at random. Both are always missing
        in the year of death.
    random_seed
        The same seed gives the same panel.

    Returns
    -------
    pandas.DataFrame
        ``id``, ``year``, ``age``, ``sex``, ``marital_status``, ``income`` and ``wealth`` (in
        thousands, at constant prices), ``died`` and ``cause``; then ``true_group`` (1 is the least
        affluent) and ``true_rate``, the hazard. ``attrs["truth"]`` holds each cause's parameters.
    """
    _check(cohort_size, years, ages, missing)
    rng = np.random.default_rng(random_seed)
    people = _first_population(rng, cohort_size, ages)
    next_id, parts = len(people), []
    for year in range(years[0], years[1] + 1):
        people["true_group"] = _true_groups(people)
        hazards = _hazards(people["age"], people["male"], people["true_group"], year - years[0])
        # Last year's finances have set the groups; now come this year's.
        people = _with_finances(rng, people)
        rows = _register_rows(rng, people, hazards, year, missing)
        parts.append(rows)
        survivors = people[~rows["died"] & (people["age"] < ages[1])]
        entrants = _new_people(rng, np.full(cohort_size, ages[0]), next_id)
        people = pd.concat([_a_year_older(rng, survivors), entrants], ignore_index=True)
        next_id += cohort_size
    panel = pd.concat(parts).sort_values(["id", "year"], ignore_index=True)
    panel.attrs = {
        "notices": ["These data are simulated, and describe no real population."],
        "truth": _CAUSES.to_dict("index"),
    }
    return panel


def _check(cohort_size: int, years: tuple[int, int], ages: tuple[int, int], missing: float) -> None:
    if not isinstance(cohort_size, Integral) or cohort_size < 1:
        raise SpecificationError(
            f"cohort_size must be a whole number above 0, not {cohort_size!r}."
        )
    for name, span, most in (("years", years, 9999), ("ages", ages, _HIGHEST_AGE)):
        whole = np.shape(span) == (2,) and all(isinstance(each, Integral) for each in span)
        if not (whole and 0 <= span[0] < span[1] <= most):
            raise SpecificationError(
                f"{name} must be a first and a later last whole number, from 0 to {most}, "
                f"not {span!r}."
            )
    if not 0 <= missing < 1:
        raise SpecificationError(f"missing must be a share from 0 to below 1, not {missing!r}.")
    check_table_values(cohort_size * (years[1] - years[0] + 1) * (ages[1] - ages[0] + 1), _COLUMNS)


def _hazards(age: ArrayLike, male: ArrayLike, group: ArrayLike, elapsed: int) -> np.ndarray:
    """Give the hazard of each person (rows) and cause (columns)."""
    age, male, group = (np.asarray(each, dtype=float).reshape(-1, 1) for each in (age, male, group))
    cause = {name: values.to_numpy() for name, values in _CAUSES.items()}
    position = 0.5 - (group - 1) / (_GROUPS - 1)
    return cause["rate_at_70"] * np.exp(
        cause["age_slope"] * (age - 70)
        + cause["trend"] * elapsed
        + np.log(cause["male_ratio"]) * male
        + (np.log(cause["ratio"]) + cause["widening"] * elapsed) * position
    )


def _first_population(
    rng: np.random.Generator, cohort_size: int, ages: tuple[int, int]
) -> pd.DataFrame:
    """Thin the older cohorts by about the mortality that they would have met."""
    age = np.arange(ages[0], ages[1] + 1)
    hazard = _hazards(age, 0.5, (_GROUPS + 1) / 2, 0).sum(axis=1)
    sizes = rng.binomial(cohort_size, np.exp(hazard - np.cumsum(hazard)))
    return _new_people(rng, np.repeat(age, sizes), 0)


def _new_people(rng: np.random.Generator, age: np.ndarray, first_id: int) -> pd.DataFrame:
    count = len(age)
    people = pd.DataFrame(
        {
            "id": first_id + np.arange(count),
            "age": age,
            "male": rng.random(count) < 0.5,
            "married": rng.random(count) < 0.75 * np.exp(-0.02 * np.maximum(age - 50, 0)),
            "earning": rng.normal(size=count),
            "saving": rng.normal(size=count),
            "true_group": 0,
            "years_in_panel": 0,
        }
    )
    return _with_finances(rng, people)


def _with_finances(rng: np.random.Generator, people: pd.DataFrame) -> pd.DataFrame:
    """Draw a year's income and wealth around each person's lasting traits."""
    noise = rng.normal(scale=0.1, size=(2, len(people)))
    shift = 0.3 * people["male"] - 0.4 * (people["age"] >= _RETIREMENT_AGE)
    assets = 0.6 * people["earning"] + 0.7 * people["saving"] + 0.4 * people["married"]
    return people.assign(
        income=170 * np.exp(0.45 * people["earning"] + shift + noise[0]),
        wealth=350 * np.exp(assets + noise[1]) - 100,
    )


def _a_year_older(rng: np.random.Generator, people: pd.DataFrame) -> pd.DataFrame:
    """Let earning power drift, so that people move between groups, and let some marriages end."""
    return people.assign(
        age=people["age"] + 1,
        years_in_panel=people["years_in_panel"] + 1,
        earning=0.99 * people["earning"] + rng.normal(0, np.sqrt(1 - 0.99**2), len(people)),
        married=people["married"] & (rng.random(len(people)) > 0.02),
    )


def _true_groups(people: pd.DataFrame) -> pd.Series:
    affluence = people["wealth"] + _INCOME_FACTOR * people["income"]
    peers = affluence.groupby([people["age"], people["male"], people["married"]])
    tenth = ((peers.rank() - 0.5) * _GROUPS // peers.transform("size")).astype(int) + 1
    # Those already retired at the start are locked once the register holds a year before.
    locked = (people["age"] > _RETIREMENT_AGE) & (people["years_in_panel"] > 1)
    return people["true_group"].where(locked, tenth)


def _register_rows(
    rng: np.random.Generator, people: pd.DataFrame, hazards: np.ndarray, year: int, missing: float
) -> pd.DataFrame:
    """Draw the year's deaths, and write down what a register would hold."""
    waits = rng.exponential(1 / hazards)
    died = waits.min(axis=1) < 1
    recorded = (rng.random((2, len(people))) >= missing) & ~died
    return pd.DataFrame(
        {
            "id": people["id"],
            "year": year,
            "age": people["age"],
            "sex": pd.Categorical.from_codes(people["male"].astype(int), ["female", "male"]),
            "marital_status": pd.Categorical.from_codes(
                people["married"].astype(int), ["unmarried", "married"]
            ),
            "income": people["income"].where(recorded[0]),
            "wealth": people["wealth"].where(recorded[1]),
            "died": died,
            "cause": pd.Categorical.from_codes(
                np.where(died, waits.argmin(axis=1), -1), _CAUSES.index
            ),
            "true_group": people["true_group"],
            "true_rate": hazards.sum(axis=1),
        }
    )
