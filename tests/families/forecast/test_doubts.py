"""Forecasts that may mislead say so, and those of clean tables do not."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

pytestmark = [
    pytest.mark.filterwarnings("error::bayesmort.errors.ReliabilityWarning"),
    pytest.mark.filterwarnings("ignore::bayesmort.errors.DataWarning"),
]
MODELS = ["LeeCarter", "RenshawHaberman", "Plat", "AgePeriodCohort", "Kermack", "Brass"]


@pytest.fixture(scope="module")
def nation():
    return bm.datasets.load("denmark").query("year >= 1990")


def shrunk(table, people, seed=0):
    """Simulate so many people with the table's rates."""
    share = people * table["year"].nunique() / table["exposure"].sum()
    deaths = np.random.default_rng(seed).poisson(table["deaths"] * share)
    return table.assign(deaths=deaths, exposure=table["exposure"] * share)


def doubts_of(call):
    with pytest.warns(bm.ReliabilityWarning) as caught:
        result = call()
    return result, " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("model", "method", "people"),
    [
        *((name, "poisson", 28_000) for name in [*MODELS, "CairnsBlakeDowd"]),
        ("LeeCarter", "svd", 100_000),
    ],
)
def test_classical_fits_of_few_deaths_point_to_the_bayesian_fit(nation, model, method, people):
    town = shrunk(nation.query("sex == 'female' and age != '99+'"), people)
    town = town[town["age"].astype(int) <= 90]
    fit, said = doubts_of(lambda: getattr(bm, model)().fit_classical(town, method=method))
    for text in (said, repr(fit), doubts_of(lambda: fit.forecast(5, draws=50))[1]):
        assert "too few deaths" in text
        assert "Bayesian fit" in text


def test_the_small_one_of_two_groups_is_named(women):
    both = pd.concat([women.assign(area="nation"), shrunk(women, 3000).assign(area="town")])
    assert "in group town:" in doubts_of(lambda: bm.LiLee("area").fit_classical(both))[1]


def test_a_regions_decomposition_is_doubted_when_it_explodes(shared):
    """The noise of a few childhood bands can take over the first factor, even in a large region."""
    women = pd.read_csv(shared / "data/national/hmd_scandinavia_1950_2024.csv").query(
        "country == 'SWE' and sex == 'female' and age < 90 and 1997 <= year <= 2019"
    )
    lower = women["age"].where(women["age"] == 0, np.maximum(women["age"] // 5 * 5, 1))
    bands = women.assign(age=lower).groupby(["year", "age"], as_index=False)
    bands = bands.agg(deaths=("deaths", "sum"), exposure=("exposure", "sum"), width=("sex", "size"))

    def forecast(table):
        with warnings.catch_warnings(record=True, action="always") as caught:
            future = bm.LeeCarter().fit_classical(table).forecast(20, draws=400, random_seed=1)
        years = future.life_expectancy(year=2039).quantile([0.05, 0.5, 0.95]).values
        return years, any("strays" in str(each.message) for each in caught)

    truth, _ = forecast(bands)
    found = [forecast(shrunk(bands, 400_000, seed)) for seed in range(10)]
    wrong = [doubted for years, doubted in found if abs(years - truth).max() > 8]
    assert wrong
    assert all(wrong)


@pytest.mark.parametrize("sex", ["female", "male"])
@pytest.mark.parametrize("method", ["svd", "poisson"])
def test_a_nation_raises_no_doubt(nation, sex, method):
    fit = bm.LeeCarter().fit_classical(nation[nation["sex"] == sex], method=method)
    fit.forecast(30, "observed", draws=100, random_seed=1)


def test_scandinavia_raises_no_doubt_even_in_the_pandemic(shared):
    table = pd.read_csv(shared / "data/national/hmd_scandinavia_1950_2024.csv")
    for _, own in table.query("1980 <= year <= 2020").groupby(["country", "sex"]):
        bm.LeeCarter().fit_classical(own).forecast(30, draws=100, random_seed=1)


def test_an_incomplete_last_year_is_named(women):
    partial = women.assign(deaths=women["deaths"] * np.where(women["year"] == 2012, 0.5, 1))
    for fit in (bm.LeeCarter().fit_classical, lambda data: bm.LeeCarter().fit(data, random_seed=1)):
        assert "exclude_years=2012" in doubts_of(lambda fit=fit: fit(partial))[1]
    bm.LeeCarter(exclude_years=2012).fit_classical(partial)


def test_a_line_through_childhood_is_doubted(nation):
    men = nation.query("sex == 'male'")
    assert "start at 0" in doubts_of(lambda: bm.CairnsBlakeDowd().fit_classical(men))[1]


def test_a_noisy_jump_off_is_doubted(women):
    fit = bm.LeeCarter().fit_classical(shrunk(women, 50_000), method="poisson")
    assert "jump_off='fitted'" in doubts_of(lambda: fit.forecast(5, "observed"))[1]


def test_a_trend_carried_past_human_life_spans_is_doubted(lee_carter, women, tmp_path):
    for fit in (lee_carter, bm.LeeCarter().fit_classical(women)):
        fit.forecast(30, random_seed=1)
        forecast, said = doubts_of(lambda fit=fit: fit.forecast(200, random_seed=1))
        assert "longer than any population" in said
    assert "forecast fewer years" in forecast.report(tmp_path / "far.html").read_text("utf-8")


def test_oldest_ages_without_a_population_are_left_to_the_closing(women):
    blank = women.assign(exposure=women["exposure"].where(women["age"] < "85"))
    found, expected = (
        bm.LeeCarter().fit_classical(each).life_expectancy(year=2012)
        for each in (blank, women[women["age"] < "85"])
    )
    assert found.item() == pytest.approx(expected.item())


def test_an_age_that_no_year_has_is_named(women):
    gapped = women[women["age"] != "80-84"]
    assert "age 80-84" in doubts_of(lambda: bm.LeeCarter().fit(gapped, random_seed=1))[1]
