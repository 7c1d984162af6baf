import json

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayesmort as bm
from bayesmort.data import lazy

SAMPLE = ["chain", "draw"]
ONE = {"chain": 1, "draw": 7, "sex": 1, "year": 0}


@pytest.fixture(scope="module")
def rates(area_fit):
    return area_fit.rates()


def test_life_tables_and_rates_are_those_of_the_plain_functions(area_fit, rates):
    men = rates.sel(sex="male", group=["A03", "A40"])
    chosen = {"sex": "male", "group": ["A03", "A40"]}
    for found, expected in [
        (area_fit.life_expectancy(), bm.life_expectancy(men, sex="male")),
        (
            area_fit.life_expectancy([0, 65], until=80),
            bm.life_expectancy(men, [0, 65], until=80, sex="male"),
        ),
        (area_fit.life_table()["lx"], bm.life_table(men, sex="male")["lx"]),
        (area_fit.standardised_rate("WHO", per=1000), bm.standardised_rate(men, "WHO", per=1000)),
    ]:
        np.testing.assert_allclose(
            found.sel(chosen), expected, rtol=1e-3 if "rate" in found.name else 1e-6
        )


def test_large_quantities_are_computed_only_as_selected(area_fit, rates, monkeypatch):
    ex = area_fit.life_table()["ex"]
    monkeypatch.setattr(lazy, "MOST_EAGER_VALUES", 0)
    monkeypatch.setattr("bayesmort.families.areas.fit.MOST_EAGER_VALUES", 0)
    monkeypatch.setenv("BAYESMORT_MAX_DRAW_VALUES", "100000")
    chosen = {"group": [9, 2], "draw": slice(3, 90, 2), "age": 4}
    xr.testing.assert_allclose(area_fit.rates().isel(chosen), rates.isel(chosen))
    xr.testing.assert_allclose(area_fit.life_table()["ex"].isel(chosen), ex.isel(chosen))
    pointwise = area_fit.log_likelihood().isel(cell=[4000, 99])
    at = {dim: pointwise[dim] for dim in area_fit.data["deaths"].dims}
    mean = (rates * area_fit.data["exposure"]).sel(at)
    np.testing.assert_allclose(
        pointwise, stats.poisson.logpmf(area_fit.data["deaths"].sel(at), mean), rtol=1e-6
    )
    with pytest.raises(bm.DataError, match="Select some groups"):
        area_fit.rates().mean()


def test_the_nation_is_the_sum_of_its_areas(area_fit, deaths):
    total = deaths.groupby(["sex", "year", "age"], as_index=False)[["deaths", "exposure"]].sum()
    observed = bm.life_expectancy(total, by=["sex", "year"])
    nation = bm.summarize(area_fit.national())
    assert (abs(nation["median"] - observed["estimate"]) < 1.5 * observed["se"]).all()
    np.testing.assert_allclose(nation["upper"] - nation["lower"], 3.92 * observed["se"], rtol=0.3)


def test_excess_deaths_are_those_beyond_the_rates_of_the_reference(area_fit, rates):
    rate, people = rates.isel(ONE).to_numpy(), area_fit.data["exposure"].isel(sex=1, year=0).values
    at_own_rates, total = rate @ people.sum(axis=0), (rate * people).sum()
    order = at_own_rates.argsort()
    # One person in ten, from the best areas.
    tenth = np.repeat(at_own_rates[order], (10 * people.sum(axis=1)[order]).astype(int) // 100)
    for reference, expected in [
        ("best", at_own_rates.min()),
        ("best_tenth", tenth[: len(tenth) // 10].mean()),
        ("A05", at_own_rates[4]),
        ("Ferndale", at_own_rates[4]),
    ]:
        assert area_fit.excess_fraction(reference).isel(ONE) == pytest.approx(
            1 - expected / total, abs=1e-4
        )
        assert area_fit.excess_deaths(reference).isel(ONE) == pytest.approx(total - expected, abs=2)
    own = area_fit.excess_deaths("A05", by_group=True).isel(ONE)
    np.testing.assert_allclose(own, ((rate - rate[4]) * people).sum(axis=1), atol=1e-3)
    np.testing.assert_allclose(
        area_fit.excess_deaths("best_tenth", by_group=True).sum("group"),
        area_fit.excess_deaths("best_tenth"),
    )
    nation = (rate * people).sum(axis=0) / people.sum(axis=0)
    np.testing.assert_allclose(
        area_fit.relative_risks().isel(ONE),
        (rate * people).sum(axis=1) / (people @ nation),
        rtol=1e-6,
    )


def test_ranks_and_probabilities_single_out_the_worst_town(area_fit):
    years = area_fit.life_expectancy().isel(ONE)
    np.testing.assert_array_equal(area_fit.ranks().isel(ONE), stats.rankdata(-years))
    for measure, below in [(None, 1), ("standardised_rate", 0), ("relative_risks", 0)]:
        assert (area_fit.ranks(measure).sel(group="A28").median(SAMPLE) == 60).all()
        assert (area_fit.probability_below_nation(measure).sel(group="A28") == below).all()


def test_changes_gaps_and_covariate_effects_have_their_true_signs(area_fit):
    years = area_fit.life_expectancy()
    np.testing.assert_allclose(area_fit.change(), years.sel(year=2020) - years.sel(year=2016))
    assert 0.2 < area_fit.change().mean() < 0.9 and 3 < area_fit.life_expectancy_gap().mean() < 6
    effects = (
        area_fit.covariate_effects().sel(covariate="deprivation").mean([*SAMPLE, "sex", "year"])
    )
    assert 1.2 > effects.sel(age=50) > effects.sel(age=90) > 1


def test_the_slope_along_a_score_is_that_of_the_index(area_fit, deaths):
    score = deaths.groupby("area")["deprivation"].first() + np.arange(60) * 1e-9
    people = area_fit.data["exposure"].isel(sex=1, year=0).sum("age")
    order = score.sort_values().index.tolist()
    expected = bm.life_expectancy_sii(area_fit.life_expectancy().isel(ONE), people, order)
    assert area_fit.life_expectancy_sii(score).isel(ONE) == pytest.approx(float(expected))
    assert area_fit.life_expectancy_sii("deprivation").isel(ONE) == pytest.approx(
        float(expected), rel=0.01
    )
    assert (area_fit.sii("deprivation") > 0).all()
    assert (area_fit.life_expectancy_sii(-score, higher_is_deprived=False) > 0).all()
    with pytest.warns(bm.ReliabilityWarning, match="not among the covariates"):
        area_fit.life_expectancy_sii(score * 0 + np.arange(60) % 7)


def test_a_saved_fit_keeps_its_map_and_writes_it_for_a_gis(area_fit, tmp_path):
    loaded = bm.load(area_fit.save(tmp_path / "fit.nc"))
    assert loaded.model == area_fit.model and "<60 boundaries>" in repr(loaded.model)
    written = json.loads(loaded.write_geojson(tmp_path / "results.geojson").read_text())
    row = area_fit.results().query("group == 'A28' and sex == 'male' and year == 2020").iloc[0]
    properties = written["features"][27]["properties"]
    assert properties["name"] == row["name"] == "Heathwick"
    assert properties["life_expectancy_lower_male_2020"] == pytest.approx(
        row["life_expectancy_lower"]
    )


def test_cases_give_relative_risks_and_loo_prefers_the_true_covariate(cases):
    options = {"draws": 250, "random_seed": 1, "progressbar": False}
    fits = {
        name: bm.SmallArea("area", covariates=covariates).fit(cases, **options)
        for name, covariates in [("plain", ()), ("deprivation", ["deprivation"])]
    }
    with pytest.warns(bm.ReliabilityWarning, match="Pareto k"):
        assert bm.compare(fits).index[0] == "deprivation"
    fit = fits["plain"]
    assert fit.relative_risks().dims == ("chain", "draw", "group")
    for call, message in [
        (fit.life_expectancy, "Use relative_risks"),
        (fit.change, "two or more years"),
        (fit.life_expectancy_gap, "'female' and 'male'"),
        (fit.covariate_effects, "no covariates"),
        (lambda: fit.ranks("smr"), "Unknown measure"),
        (lambda: fit.excess_fraction("A99"), "Unknown reference"),
        (lambda: fit.sii("income"), "Unknown score"),
        (lambda: fit.write_geojson("unwritten.geojson"), "needs the areas' boundaries"),
    ]:
        with pytest.raises(bm.SpecificationError, match=message):
            call()
