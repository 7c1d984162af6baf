"""One population, written in the ways that users write it, through every public entry point.

The table is Denmark's in five-year periods, with each death kept at random with a chance of 1 in
150, so that the young bands have zeros and small counts.
"""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import bayesmort as bm
from bayesmort.data.sums import sum_over

STARTS = np.array([0, 1, *range(5, 95, 5)])
LABELS = ["0", *(f"{a}-{b - 1}" for a, b in pairwise(STARTS[1:])), "90+"]
START_OF = dict(zip(LABELS, STARTS, strict=True))
KEPT = 1 / 150
QUICK = {"method": "laplace", "draws": 100, "chains": 1, "random_seed": 1, "progressbar": False}


@cache
def clean_table():
    table = bm.datasets.load("denmark").query("year >= 1978")
    age = table["age"].astype(str).str.rstrip("+").astype(int)
    table = table.assign(
        year=(table["year"] + 2) // 5 * 5, age=STARTS[np.searchsorted(STARTS, age, "right") - 1]
    )
    table = table.groupby(["sex", "year", "age"], as_index=False)[["deaths", "exposure"]].sum()
    return table.assign(
        age=table["age"].map(dict(zip(STARTS, LABELS, strict=True))),
        deaths=np.random.default_rng(1).binomial(table["deaths"], KEPT),
        exposure=(table["exposure"] * KEPT).round(),
    )


# The rewritings.


def starts(table):
    return table["age"].map(START_OF)


def with_widths(table):
    widths = dict(zip(STARTS, np.diff(STARTS, append=np.nan), strict=True))
    return table.assign(age=starts(table), width=starts(table).map(widths))


def in_words(table):
    words = table["age"].str.replace("-", " to ").str.replace("+", " and over") + " years"
    return table.assign(age=words.replace("0 years", "Under 1 year"))


def split(table, name, parts, exposure):
    """Deal the deaths among parts. `exposure` gives each part's from the whole and its number."""
    rng = np.random.default_rng(2)
    dealt = rng.multinomial(table["deaths"], np.ones(len(parts)) / len(parts)).T
    return pd.concat(
        table.assign(**{name: part}, deaths=dealt[i], exposure=exposure(table["exposure"], i))
        for i, part in enumerate(parts)
    ).reset_index(drop=True)


def by_cause(table):
    parts = split(table, "part of cause", ["heart", "cancer", "other"], lambda size, i: size)
    parts.loc[0, "exposure"] += 1
    return sum_over(
        parts[(parts["deaths"] > 0) | (parts["part of cause"] != "other")], "part of cause"
    )


def by_month(table):
    months = split(table, "month", range(1, 13), lambda size, i: size * (1 + (i - 5.5) / 2000))
    return sum_over(months, "month")


def by_area(table):
    areas = split(table, "area", ["north", "south"], lambda size, i: size * (0.3, 0.7)[i])
    return sum_over(areas, "area")


def as_periods(table):
    return table.assign(year=[f"{year - 2}-{year + 2}" for year in table["year"]])


def one_years_people(header):
    return lambda t: as_periods(t.assign(exposure=t["exposure"] / 5)).rename(
        columns={"exposure": header}
    )


def suppressed(table):
    return table.assign(
        deaths=table["deaths"].astype(str).mask(table["deaths"].between(1, 4), "<5")
    )


def from_file(table):
    with TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        one_years_people("Mid-year population")(table).to_csv(
            path, sep=";", decimal=",", index=False
        )
        return bm.read_table(path)


@dataclass(frozen=True)
class Rewriting:
    """`cause` is what a warning or error must say, if one is allowed in place of the answer."""

    apply: Callable
    cause: str | None = None
    loses: bool = False
    end: float = np.inf


def cut_off(end):
    def apply(table):
        return table.assign(age=starts(table))[starts(table) < end]

    return Rewriting(apply, f"(end at|stop at|past) age {end}", loses=True, end=end)


HEADERS = {"age": "Age group", "deaths": "Number of deaths", "exposure": "Person-years"}
REWRITINGS = {
    "ages in words": Rewriting(in_words),
    "ages as numbers": Rewriting(lambda t: t.assign(age=starts(t))),
    "ages with widths": Rewriting(with_widths),
    "a bare last band": Rewriting(lambda t: t.replace({"age": {"90+": "90"}})),
    "cut off at 85": cut_off(85),
    "cut off at 70": cut_off(70),
    "shuffled": Rewriting(lambda t: t.sample(frac=1, random_state=3)),
    "no rows without deaths": Rewriting(
        lambda t: t[t["deaths"] > 0],
        "No row for|no row covers|has no death rate|absent rows",
        loses=True,
    ),
    "summed over causes": Rewriting(by_cause),
    "summed over months": Rewriting(by_month),
    "summed over areas": Rewriting(by_area),
    "periods": Rewriting(as_periods),
    "periods and a mid-year population": Rewriting(one_years_people("mid-year population")),
    "periods and a population": Rewriting(one_years_people("population"), "one year's population"),
    "suppressed": Rewriting(suppressed, "suppressed|exact counts", loses=True),
    "other headers": Rewriting(lambda t: t.rename(columns=HEADERS)),
    "a file": Rewriting(from_file),
    "Polars": Rewriting(pl.from_pandas),
    "Arrow": Rewriting(lambda t: pa.Table.from_pandas(t, preserve_index=False)),
}


# The entry points.


@dataclass(frozen=True)
class Entry:
    """`answer` gives a number from the rewritten `rows`, which a loss may move by `slack`.

    Slack is a few of the number's standard errors in this table. A figure of the data's own ages
    is compared with that of the clean table at those ages. `refusal` is the error of a call that
    takes only some tables.
    """

    answer: Callable
    rows: str
    slack: float
    of_own_ages: bool = False
    by_cause: bool = False
    refusal: str | None = None


ONE, SEXES, YEARS, ALL = (
    "sex == 'female' and year == 2010",
    "year == 2010",
    "sex == 'male'",
    "year > 0",
)


def age_at_death(table, column="ex"):
    """From the table's first age, which moves up if the youngest rows are dropped."""
    return table["age"].iloc[0] + table[column].iloc[0]


def classical(model, quantity="life_expectancy"):
    def answer(data):
        rows = model.fit_classical(data).summary().query(f"quantity == '{quantity}'")
        is_expectancy = quantity == "life_expectancy"
        return age_at_death(rows, "estimate") if is_expectancy else rows["estimate"].iloc[0]

    return answer


def future(model):
    def answer(data):
        forecast = model.fit_classical(data).forecast(10, random_seed=1, draws=400)
        return float(forecast.life_expectancy(year=2020).median())

    return answer


def batch(data):
    fits = bm.fit_many(bm.TOPALS(None, "sweden_1982_male"), data, "sex", **QUICK)
    return float(fits["female"].life_expectancy().median())


def likelihood_ratio(data):
    models = {"same": bm.Relational("sex", "sweden_1982_male", theta0="shared"), "own": RELATIONAL}
    fits = {name: model.fit_classical(data) for name, model in models.items()}
    return np.sqrt(bm.likelihood_ratio_tests(fits).select_dtypes("number")["statistic"].max())


def gradient_in_years(data):
    return float(GRADIENT.fit(data, **QUICK).life_expectancy_sii().median())


def backtest(data):
    quick = {name: QUICK[name] for name in QUICK if name != "chains"}
    tried = bm.backtest(bm.LeeCarter(), data, [2000], horizon=10, chains=1, **quick)
    return tried.summary()["mse"].iloc[0]


RELATIONAL = bm.Relational("sex", "sweden_1982_male")
GRADIENT = bm.SocialGradient("sex", ["female", "male"])
MEN = clean_table().query("sex == 'male' and year == 2010")
SURVEY = {"age": ["16-64", "65+"], "prevalence": [0.2, 0.4], "survey_n": 500}
ENTRIES = {
    "life_table": Entry(lambda t: age_at_death(bm.life_table(t)), ONE, 1.0),
    "life_expectancy": Entry(lambda t: bm.life_expectancy(t, by="sex")["estimate"][0], SEXES, 1.0),
    "lifespan_disparity": Entry(lambda t: bm.lifespan_disparity(t)["estimate"][0], ONE, 1.0),
    "standardised_rate": Entry(
        lambda t: bm.standardised_rate(t, by="sex")["estimate"][0], SEXES, 60, of_own_ages=True
    ),
    "health_expectancy": Entry(
        lambda t: bm.health_expectancy(t, 50, prevalence=SURVEY, by="sex")["estimate"][0],
        SEXES,
        1.0,
    ),
    "years_of_life_lost": Entry(
        lambda t: bm.years_of_life_lost(t, 70, by="sex")["estimate"][0], SEXES, 300
    ),
    "decompose_gap": Entry(lambda t: bm.decompose_gap(MEN, t)["years"].sum(), ONE, 1.0),
    "expand_life_table": Entry(lambda t: age_at_death(bm.expand_life_table(t, "siler")), ONE, 1.0),
    "expected_counts": Entry(
        lambda t: bm.expected_counts(t, "sex", "age")["smr"][0], SEXES, 0.03, of_own_ages=True
    ),
    "actual_over_expected": Entry(
        lambda t: bm.actual_over_expected(t, MEN.drop(columns="sex"), "sex")["ratio"][0],
        SEXES,
        0.03,
        of_own_ages=True,
    ),
    "fit_many": Entry(batch, SEXES, 1.0),
    "MortalityLaw": Entry(classical(bm.MortalityLaw("siler")), ONE, 1.0),
    "Relational": Entry(classical(RELATIONAL), SEXES, 1.0),
    "TOPALS": Entry(classical(bm.TOPALS("sex", "sweden_1982_male")), SEXES, 1.0),
    "likelihood_ratio_tests": Entry(likelihood_ratio, SEXES, 1.0, of_own_ages=True),
    "SocialGradient": Entry(classical(GRADIENT, "sii"), SEXES, 150, of_own_ages=True),
    "life_expectancy_sii": Entry(gradient_in_years, SEXES, 2.0),
    "ExcessFraction": Entry(
        lambda t: float(
            bm.ExcessFraction("sex", strata="age")
            .fit(t, **QUICK | {"method": "mcmc", "draws": 1000, "chains": 4})
            .excess_fraction()
            .median()
        ),
        SEXES,
        0.03,
        of_own_ages=True,
    ),
    "SmallArea": Entry(
        classical(bm.SmallArea("sex"), "standardised_rate"), SEXES, 60, of_own_ages=True
    ),
    "LiLee": Entry(future(bm.LiLee("sex")), ALL, 1.5),
    **{
        name: Entry(future(getattr(bm, name)()), YEARS, 1.5)
        for name in ("LeeCarter", "Brass", "AgePeriodCohort", "Kermack")
    },
    **{
        name: Entry(future(getattr(bm, name)()), f"{YEARS} and start >= 50", 1.5)
        for name in ("CairnsBlakeDowd", "Plat", "M7")
    },
    # Without a prior, its split of the trend into years and cohorts depends on the ages fitted.
    "RenshawHaberman": Entry(
        future(bm.RenshawHaberman()), f"{YEARS} and start >= 50", 1.5, of_own_ages=True
    ),
    "ExcessDeaths": Entry(
        classical(bm.ExcessDeaths(2010), "p_score"),
        YEARS,
        1.0,
        of_own_ages=True,
        refusal="need single calendar years",
    ),
    "backtest": Entry(backtest, f"{YEARS} and start >= 50", 1.0, of_own_ages=True),
    "life_expectancy_gains": Entry(
        lambda t: bm.life_expectancy_gains(t, 1980, 2010)["gain"][0], YEARS, 0.04
    ),
    "cause_contributions": Entry(
        lambda t: bm.cause_contributions(t, 1980, 2010)["years"].sum(), YEARS, 1.2, by_cause=True
    ),
    "cause_rates": Entry(
        lambda t: bm.cause_rates(t)["rate"][0], YEARS, 3e-4, of_own_ages=True, by_cause=True
    ),
}
# Public names that take no table of counts by age.
OTHERS = {
    "records": "CompetingRisks affluence_groups describe_groups register_table group_causes",
    "files, which one rewriting goes through": "read_table read_hmd write_table load",
    "draws or plain numbers": "summarize compare inequality_index smr compare_estimators",
    "counts that it hands to MortalityLaw": "graduate",
    "estimates by group": "inequality_table",
    "only a design, through its model's own reading": "calibrate",
    "results": "Backtest Batch Calibration Check Diagnostics Forecast Schedule",
    "no data": "Model Prior Law schedule standard_schedule list_laws datasets",
}


def test_every_public_name_is_tried_or_takes_no_table():
    things = {name: getattr(bm, name) for name in bm.__all__}
    results = (Exception, bm.Fit, bm.ClassicalFit)
    given = {
        n for n, each in things.items() if isinstance(each, type) and issubclass(each, results)
    }
    assert set(things) - given == {*ENTRIES, *" ".join(OTHERS.values()).split()}


def rows_for(entry):
    table = clean_table()
    rows = table[table.assign(start=starts(table)).eval(entry.rows)]
    if entry.by_cause:
        heart = rows["deaths"] // 3
        causes = (
            rows.assign(cause="heart", deaths=heart),
            rows.assign(cause="other", deaths=rows["deaths"] - heart),
        )
        rows = pd.concat(causes)
    return rows.reset_index(drop=True)


def outcome(answer):
    """The number, or None after an error, and all that the package said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            number, said = float(answer()), []
        except bm.BayesmortError as error:
            number, said = None, [str(error)]
    return number, " ".join(said + [str(each.message) for each in caught])


@cache
def clean_answer(name, end):
    rows = rows_for(ENTRIES[name])
    number, said = outcome(lambda: ENTRIES[name].answer(rows[starts(rows) < end]))
    assert number is not None, said
    return number


@pytest.mark.parametrize("way", REWRITINGS)
@pytest.mark.parametrize("name", ENTRIES)
def test_a_rewritten_table_gives_the_same_answer_or_names_the_cause(name, way):
    entry, rewriting = ENTRIES[name], REWRITINGS[way]
    number, said = outcome(lambda: entry.answer(rewriting.apply(rows_for(entry))))
    assert not re.search(r"\bby\d|stratum\b|_upper\b|_index\b", said), said
    if rewriting.cause and re.search(rewriting.cause, said):
        return
    if entry.refusal and entry.refusal in said:
        return
    assert number is not None, said
    is_like_for_like = entry.of_own_ages and np.isfinite(rewriting.end)
    expected = clean_answer(name, rewriting.end if is_like_for_like else np.inf)
    slack = entry.slack if rewriting.loses and not is_like_for_like else entry.slack / 200
    assert number == pytest.approx(expected, abs=slack), said
