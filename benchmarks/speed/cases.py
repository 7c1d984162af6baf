"""The data and the default model of each family, at their usual size and at ten times that."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmort as bm

SCANDINAVIA = (
    Path(__file__).resolve().parents[3] / "shared/data/national/hmd_scandinavia_1950_2024.csv"
)
EDUCATION = ["university", "upper secondary", "lower secondary", "primary"]


def log_rates(fit):
    return np.log(fit.rates()).transpose(
        "chain", "draw", "cause", "group", "year", "age", missing_dims="ignore"
    )


@dataclass(frozen=True)
class Case:
    """`name` is also that of the function in `textbook`, which returns the same `quantity`."""

    name: str
    table: Callable[[], pd.DataFrame]
    tenfold: Callable[[pd.DataFrame], pd.DataFrame] | None
    model: Callable[[], object]
    quantity: Callable = log_rates


def ten_copies(column, count="deaths"):
    """Simulate ten times the groups, from the counts of the real ones."""

    def enlarge(table):
        copies = pd.concat(table.assign(**{column: table[column] + f" {i}"}) for i in range(10))
        return copies.assign(**{count: np.random.default_rng(1).poisson(copies[count])})

    return enlarge


def tenths_of_a_year(table):
    """Simulate ten times the age bands."""
    bands = table.loc[table.index.repeat(10)]
    ages = (bands["age"] + np.tile(np.arange(10) / 10, len(table))).round(1)
    deaths = np.random.default_rng(1).poisson(bands["deaths"] / 10)
    return bands.assign(age=ages, width=0.1, deaths=deaths, exposure=bands["exposure"] / 10)


def long_surface(_):
    """Simulate 101 ages over 203 years, which is ten times the cells."""
    rng = np.random.default_rng(1)
    age, year = np.arange(101), np.arange(1820, 2023)
    kappa = rng.normal(-0.01, 0.02, year.size).cumsum()
    rates = (2e-3 + 2e-4 * np.exp(0.085 * age)) * np.exp(np.outer(kappa, 1.5 - age / 100))
    exposure = np.broadcast_to(50_000 / (1 + np.exp((age - 75) / 6)), rates.shape)
    cells = {"deaths": rng.poisson(rates * exposure).ravel(), "exposure": exposure.ravel()}
    index = pd.MultiIndex.from_product([year, age], names=["year", "age"])
    return pd.DataFrame(cells, index).reset_index()


def single_ages(table):
    return table[["age", "deaths", "exposure"]].assign(width=1)


def heart_disease():
    table = bm.datasets.load("denmark_ihd").sort_values("industry")
    table = table.rename(columns={"industry": "group", "expected_age_sex": "expected"})
    return table[["group", "observed", "expected"]]


def danes():
    return bm.datasets.load("denmark").query("age != '99+'").astype({"age": int})


def danish_women(first_year):
    return danes().query(f"sex == 'female' and year >= {first_year} and age >= 1")


def twenty_populations():
    table = danish_women(1993)
    return single_ages(table).assign(group="year " + table["year"].astype(str))


def swedish_subgroups():
    table = bm.datasets.load("sweden_subgroups").sort_values(["group", "age"])
    return table.assign(age=table["age"].str[:2].astype(int), width=5)


def swedish_men():
    table = pd.read_csv(SCANDINAVIA).query(
        "country == 'SWE' and sex == 'male' and 50 <= age <= 90 and 1970 <= year <= 2019"
    )
    # pm.Poisson cannot take the few fractional deaths.
    return single_ages(table).assign(year=table["year"], deaths=table["deaths"].round())


def danes_by_sex():
    table = danes().query("50 <= age <= 90")
    return single_ages(table).assign(year=table["year"], group=table["sex"])


def deaths_by_education():
    table = bm.datasets.simulate_gradient(random_seed=1).query("year == 2020")
    table = table.assign(age=table["age"].str[:2].astype(int))
    group = table["education"].map(EDUCATION.index)
    return table[["cause", "age", "deaths", "exposure"]].assign(group=group)


def cohort(size):
    return bm.datasets.simulate_cohort("male", size, random_seed=1)


def scandinavian_women(populations):
    """One table for each country and year, for `fit_many`."""
    table = pd.read_csv(SCANDINAVIA).query("sex == 'female' and 1 <= age <= 98")
    number = table.groupby(["year", "country"]).ngroup()
    table = single_ages(table).assign(population=number, deaths=table["deaths"].round())
    return table[table["population"] < populations]


TERMS = ["married", "home_owner", "copenhagen", "income"]
CASES = {
    case.name: case
    for case in (
        Case(
            "excess_lognormal",
            heart_disease,
            ten_copies("group", "observed"),
            lambda: bm.ExcessFraction("group", "lognormal"),
            lambda fit: np.log(fit.relative_risks()),
        ),
        Case(
            "law",
            lambda: single_ages(danish_women(2012)),
            tenths_of_a_year,
            lambda: bm.MortalityLaw("hannerz_female"),
        ),
        Case(
            "relational_joint",
            twenty_populations,
            ten_copies("group"),
            lambda: bm.Relational("group", "hannerz_female"),
        ),
        Case(
            "relational_fixed",
            swedish_subgroups,
            ten_copies("group"),
            lambda: bm.Relational("group", "sweden_1982_male", theta2="group"),
        ),
        Case("lee_carter", swedish_men, long_surface, lambda: bm.LeeCarter()),
        Case("li_lee", danes_by_sex, ten_copies("group"), lambda: bm.LiLee("group")),
        Case("renshaw_haberman", swedish_men, long_surface, lambda: bm.RenshawHaberman()),
        Case(
            "gradient",
            deaths_by_education,
            ten_copies("cause"),
            lambda: bm.SocialGradient("group", range(4), cause="cause"),
        ),
        Case(
            "competing_risks",
            lambda: cohort(10_000),
            lambda _: cohort(100_000),
            lambda: bm.CompetingRisks(" + ".join(TERMS), [55, 60, 65, 70], censored="alive"),
            lambda fit: fit.coefficients().sortby("cause").sel(term=TERMS),
        ),
    )
}

# The samplers of these have no twin in `textbook`.
_WITHOUT_BASELINE = {
    "excess_geometric": (heart_disease, lambda: bm.ExcessFraction("group", "geometric")),
    "excess_flexible": (heart_disease, lambda: bm.ExcessFraction("group", "flexible")),
    "small_areas": (
        lambda: bm.datasets.simulate_areas().query("year == 2020"),
        lambda: bm.SmallArea("area", boundaries=bm.datasets.simulated_map()),
    ),
}
EVERY_CASE = CASES | {
    name: Case(name, table, None, model) for name, (table, model) in _WITHOUT_BASELINE.items()
}
