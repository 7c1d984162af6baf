import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.demography import matching

SURVEY = pd.DataFrame({"age": ["0-42", "43-79", "80+"], "prevalence": [0.1, 0.3, 0.5], "n": 400})
RATE = 0.02
FLAT = pd.DataFrame({"age": ["0-49", "50-79", "80+"], "mx": RATE})


@pytest.fixture(scope="module")
def men():
    return bm.datasets.load("denmark").query("sex == 'male' and year == 2010")


@pytest.fixture(scope="module")
def belgium(shared):
    return pd.read_csv(shared / "data/health/sullivan_belgium_abridged.csv")


def flat_draws(groups, draws=4000):
    coords = {"chain": [0], "draw": range(draws), "group": groups, "age": [0.0, 50, 80]}
    rates = xr.DataArray(np.full([len(each) for each in coords.values()], RATE), coords)
    return rates.assign_coords(width=("age", [50, 30, np.inf]))


def test_the_belgian_example(belgium):
    # The guide takes the infants' qx as given, with 0.2 years lived by those who die.
    dying = belgium["qx"][0]
    table = belgium.assign(ax=[0.2, 2, *[2.5] * 17], deaths=belgium["deaths"].astype(float))
    table.loc[0, "deaths"] = table["exposure"][0] * dying / (1 - 0.8 * dying)
    found = bm.health_expectancy(table, [0, 1, *range(5, 90, 5)], ax="ax")
    assert found["life_expectancy"].values == pytest.approx(table["published_e"].values)
    assert found["estimate"].values == pytest.approx(table["published_dfle"].values)
    assert found["se_survey"].values == pytest.approx(table["published_se_prevalence"].values)
    # The guide leaves out the error of the open band's deaths.
    assert found["se"][0] ** 2 == pytest.approx(table["published_var_total"][0], rel=0.005)


def test_survey_bands_may_cut_across_those_of_the_deaths():
    years = -np.diff(np.exp(-RATE * np.array([0, 43, 80, np.inf]))) / RATE
    share = SURVEY["prevalence"].to_numpy()
    with pytest.warns(bm.DataWarning, match="only the survey's error"):
        found = bm.health_expectancy(FLAT, prevalence=SURVEY).iloc[0]
    assert found["estimate"] == pytest.approx(years @ (1 - share))
    assert found["se"] ** 2 == pytest.approx(years**2 @ (share * (1 - share) / 400))


@pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")
@pytest.mark.parametrize(("rows", "until"), [(100, None), (100, 80), (70, None)])
def test_one_prevalence_scales_life_expectancy_and_its_error(men, rows, until):
    table = men[:rows].assign(prevalence=0.25, prevalence_se=0)
    found, whole = (
        f(table, [0, 65], until=until) for f in (bm.health_expectancy, bm.life_expectancy)
    )
    assert found[["estimate", "se"]].values == pytest.approx(
        0.75 * whole[["estimate", "se"]].values
    )


@pytest.mark.filterwarnings("error")
def test_an_estimate_copied_to_each_row_is_still_one_estimate(men):
    band = np.searchsorted([43, 80], np.arange(100), side="right")
    merged = men.assign(prevalence=SURVEY["prevalence"].to_numpy()[band], survey_n=400)
    apart = bm.health_expectancy(men, prevalence=SURVEY)
    pd.testing.assert_frame_equal(bm.health_expectancy(merged), apart)


def test_children_get_half_of_the_first_band_with_a_warning(men):
    adults = SURVEY.assign(age=["16-42", "43-79", "80+"])
    with pytest.warns(bm.DataWarning, match="starts at age 16.*half"):
        found = bm.health_expectancy(men, prevalence=adults)
    whole = pd.concat([pd.DataFrame({"age": ["0-15"], "prevalence": 0.05, "n": 400}), adults])
    assert found["estimate"][0] == pytest.approx(
        bm.health_expectancy(men, prevalence=whole)["estimate"][0]
    )


@pytest.mark.filterwarnings("error")
def test_each_sex_takes_its_own_rows_of_the_survey(men):
    both = bm.datasets.load("denmark").query("year == 2010")
    survey = pd.concat([SURVEY.assign(sex="Women", prevalence=0.4), SURVEY.assign(sex="Men")])
    alone = bm.health_expectancy(men, prevalence=SURVEY)["estimate"][0]
    assert bm.health_expectancy(men, prevalence=survey)["estimate"][0] == alone
    found = bm.health_expectancy(both, prevalence=survey, by="sex").set_index("sex")
    assert found["estimate"]["male"] == pytest.approx(alone)
    assert found["estimate"]["female"] == pytest.approx(0.6 * found["life_expectancy"]["female"])
    with pytest.raises(bm.DataError, match="no prevalence for sex male"):
        bm.health_expectancy(men, prevalence=survey[:3])


@pytest.mark.filterwarnings("ignore:The table has rates")
def test_survey_noise_is_independent_between_groups_and_calls_and_repeats(monkeypatch):
    survey = pd.concat([SURVEY.assign(decile=1), SURVEY.assign(decile=2)])
    rates = flat_draws(["1", "2"])
    years = bm.health_expectancy(rates, prevalence=survey)
    known = bm.health_expectancy(FLAT, prevalence=SURVEY).iloc[0]
    noise = 4 / np.sqrt(4000)
    assert years.mean(("chain", "draw")).values == pytest.approx(
        known["estimate"], abs=noise * known["se"]
    )
    assert years.std(("chain", "draw")).values == pytest.approx(known["se"], rel=noise)
    other = bm.health_expectancy(rates.isel(group=0), prevalence=SURVEY.assign(n=401))
    between = np.corrcoef([*years[0].values.T, other[0].values])
    assert np.abs(between - np.eye(3)).max() < noise
    alone = bm.health_expectancy(rates.sel(group="2"), prevalence=survey)
    xr.testing.assert_allclose(alone, years.sel(group="2"))
    monkeypatch.setattr(matching, "_VALUES_AT_ONCE", 10)
    xr.testing.assert_allclose(bm.health_expectancy(rates, prevalence=survey), years)


def test_groups_that_share_a_survey_share_its_error_and_are_told():
    with pytest.warns(bm.DataWarning, match="same prevalence is used for every group"):
        years = bm.health_expectancy(flat_draws(["a", "b"], 50), prevalence=SURVEY)
    assert years.std() > 0.1
    assert np.abs(years.diff("group")).max() < 1e-9


@pytest.mark.filterwarnings("ignore::bayesmort.ReliabilityWarning", "ignore:.*every sex")
@pytest.mark.parametrize(
    "name", ["law", "relational", "gradient", "li_lee", "small_area", "competing_risks"]
)
def test_every_fit_gives_draws_and_their_gradient(saved, name):
    fit = saved(name)
    draws = fit.life_table() if hasattr(fit, "life_table") else fit.rates()
    age, order = float(draws["age"][0]), list(draws.indexes.get("group", [None]))
    share = np.linspace(0.1, 0.4, len(order))
    survey = pd.DataFrame({"age": "0+", "who": order, "prevalence": share, "prevalence_se": 0})
    found, whole = bm.health_expectancy(draws, age, prevalence=survey), fit.life_expectancy(age)
    expected = whole * (0.9 if order == [None] else xr.DataArray(1 - share, dims="group"))
    assert found.values == pytest.approx(expected.values, rel=1e-4)
    if order != [None]:
        sii, known = (bm.life_expectancy_sii(x, [1] * len(order), order) for x in (found, expected))
        assert sii.values == pytest.approx(known.values, abs=1e-2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"prevalence": [10, 30, 50]}, "Divide percentages"),
        ({"age": ["50-64", "65-79", "80+"]}, "starts at age 50"),
        ({"prevalence": [0.1, np.nan, 0.5]}, "no prevalence from age 43 up to 80"),
        ({"n": [400, np.nan, 400]}, "number of respondents"),
        ({"se": [1.5, 2, 3]}, "standard error of a proportion"),
        ({"age": ["0-42", "0-42", "43+"]}, "In the prevalence: The same age"),
    ],
)
def test_a_faulty_survey_is_named(men, change, message):
    with pytest.raises(bm.DataError, match=message):
        bm.health_expectancy(men, prevalence=SURVEY.assign(**change))


def test_a_survey_without_errors_or_without_the_oldest_is_warned_of(men):
    with pytest.warns(bm.DataWarning, match="leaves out the survey's error"):
        bm.health_expectancy(men, prevalence=SURVEY.drop(columns="n"))
    with pytest.warns(bm.DataWarning, match="ends at age 80"):
        bm.health_expectancy(men, prevalence=SURVEY[:2])
