"""Fits to the insured women and to simulated areas: their quantities, report and file."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmort as bm
from bayesmort.engine.settings import Settings
from bayesmort.families.relational.group_curves import TermLink

QUIET = {"random_seed": 1, "progressbar": False}
AGE = np.array([0, 1, *range(5, 95, 5)], dtype=float)
WIDTH = np.diff(AGE, append=np.inf)
INFANT_LAW = {"b0": -5.0, "b1": 0.03, "b2": 0.08, "b3": 0.00125, "b4": 1e-5, "c": 0.104}


def simulate(schedules, exposure, seed):
    rng = np.random.default_rng(seed)
    frames = [
        pd.DataFrame({"area": name, "age": AGE, "width": WIDTH, "exposure": exposure}).assign(
            deaths=rng.poisson(exposure * schedule.rate(AGE, WIDTH))
        )
        for name, schedule in schedules.items()
    ]
    return pd.concat(frames, ignore_index=True)


def z_scores(draws, truth):
    return ((draws.mean(("chain", "draw")) - truth) / draws.std(("chain", "draw"))).to_numpy()


def assert_consistent_with_chance(z):
    assert 0.001 < stats.chi2.cdf((z**2).sum(), z.size) < 0.999


@pytest.fixture(scope="module")
def women(insured_model):
    pairs = {name: insured_model(name) for name in ("W2", "W3", "W4", "W5")}
    return {name: model.fit(data, **QUIET) for name, (model, data) in pairs.items()}


@pytest.fixture(scope="module")
def areas():
    """Simulated areas whose level follows a covariate; one lacks the ages from 50."""
    rng, base = np.random.default_rng(5), bm.standard_schedule("sweden_1982_female").parameters
    poverty = rng.uniform(0, 40, 16)
    theta0 = 0.02 * (poverty - 20) + rng.normal(0, 0.25, 16)
    schedules = [bm.schedule("hannerz_female", **{**base, "a0": base["a0"] + t}) for t in theta0]
    data = simulate(dict(enumerate(schedules)), 1500.0, seed=6).query("area != 3 or age < 50")
    data = data.assign(poverty=poverty[data["area"]])
    model = bm.Relational("area", "sweden_1982_female", theta0="pooled", covariates="poverty")
    with pytest.warns(bm.DataWarning, match="No row for 9 cells"):
        return model.fit(data, **QUIET), schedules


def test_loo_ranks_the_paper_s_models_beside_the_tests(women):
    table = bm.likelihood_ratio_tests(women)
    # W2 and W4 predict about equally well, so their order is not asserted.
    assert table.loc[["W3", "W5"], "loo_rank"].tolist() == [3, 4]
    assert table.loc["W3", "statistic"] == pytest.approx(9380.050 - 9348.589, abs=0.05)


def test_the_posterior_agrees_with_maximum_likelihood(women):
    table = women["W4"].compare_classical().query("quantity == 'theta0'")
    posterior, classical = (
        part[["estimate", "lower", "upper"]].to_numpy()
        for _, part in table.groupby("method", sort=False)
    )
    # The paper's middle years and the integrated bands differ by about 0.02 in theta0.
    np.testing.assert_allclose(posterior, classical, atol=0.05)


def test_a_model_without_terms_is_its_standard(women):
    standard = bm.standard_schedule("sweden_1982_female")
    np.testing.assert_allclose(
        women["W5"].life_expectancy(0), standard.life_expectancy(0), atol=0.002
    )
    assert abs(women["W5"].life_expectancy_gap(65)).max() < 1e-9


def test_the_reported_parameters_reproduce_the_fit(women):
    fit, base = women["W2"], bm.standard_schedule("sweden_1982_female").parameters
    one = {"chain": 1, "draw": 7, "group": "6-10 years"}
    thetas = fit.parameters().sel(one)
    shifted = {f"a{k}": base[f"a{k}"] + float(thetas[f"theta{k}"]) for k in (0, 2, 3)}
    law = bm.schedule("hannerz_female", **{**base, **shifted})
    assert fit.death_probability(40, 25).sel(one) == pytest.approx(law.death_probability(40, 25))
    assert fit.life_expectancy(30).sel(one) == pytest.approx(law.life_expectancy(30), abs=0.005)


def test_gaps_between_groups_decompose_in_each_draw(women):
    fit = women["W4"]
    gap = fit.life_expectancy_gap(15, "11+ years", until=95).sel(group="1-5 years")
    rates = fit.rates(range(15, 96))
    parts = bm.decompose_gap(rates.sel(group="11+ years"), rates.sel(group="1-5 years"), until=95)
    np.testing.assert_allclose(parts.sum("age"), gap, atol=0.005)
    tables = fit.life_table([15, 45, 65, 95])
    parts = bm.decompose_gap(*(tables.sel(group=g) for g in ("11+ years", "1-5 years")), until=95)
    np.testing.assert_allclose(parts.sum("age"), gap, atol=1e-6)
    assert gap.quantile(0.025) > 0
    with pytest.raises(bm.SpecificationError, match="Did you mean '11\\+ years'"):
        fit.life_expectancy_gap(15, "11 years")


def test_twenty_counties_need_twenty_five_parameters():
    levels = np.linspace(-0.3, 0.3, 20)
    laws = [bm.schedule("hannerz_female_infant", **{**INFANT_LAW, "b0": -5 + t}) for t in levels]
    data = simulate(dict(enumerate(laws)), 10_000.0, seed=2)
    model = bm.Relational("area", "hannerz_female_infant")
    fit = model.fit(data, **QUIET)
    assert model.fit_classical(data).parameter_count == 25
    assert abs(fit.parameters()["theta0"].sum("group")).max() < 1e-9
    assert_consistent_with_chance(
        z_scores(fit.life_expectancy(0), [law.life_expectancy(0) for law in laws])
    )
    assert abs(z_scores(fit.parameters()["c"], INFANT_LAW["c"])) < 3.5


def test_pooling_recovers_the_spread_the_covariate_and_the_areas(areas):
    fit, schedules = areas
    parameters, years = fit.parameters(), fit.life_expectancy(0)
    assert abs(z_scores(parameters["coefficients"].sel(term="poverty"), 0.02)) < 3.5
    assert abs(z_scores(parameters["theta0_sigma"], 0.25)) < 3.5
    assert_consistent_with_chance(z_scores(years, [each.life_expectancy(0) for each in schedules]))
    assert years.std(("chain", "draw")).idxmax() == "3"


def test_chiang_stands_beside_the_posterior_where_a_group_has_all_ages(areas):
    table = areas[0].compare_classical().query("method == 'observed life table' and age == 0")
    assert sorted(table["group"].astype(int)) == [area for area in range(16) if area != 3]


def test_groups_that_do_not_differ_in_a_pooled_term_converge_in_one_run():
    rng, base = np.random.default_rng(2), bm.standard_schedule("sweden_1982_female").parameters
    levels = base["a0"] + rng.normal(0, 0.15, 20)
    schedules = [bm.schedule("hannerz_female", **{**base, "a0": each}) for each in levels]
    model = bm.Relational("area", "sweden_1982_female", theta0="pooled", theta2="pooled")
    fit = model.fit(simulate(dict(enumerate(schedules)), 20_000.0, seed=3), **QUIET)
    assert fit.diagnostics().ok
    assert "This is run" not in fit.settings["sampler"]
    assert fit.sample_stats["n_steps"].mean() < 10
    assert abs(z_scores(fit.parameters()["theta0_sigma"], 0.15)) < 3.5


def test_the_centring_does_not_change_the_prior(areas):
    fit, _ = areas
    (term,) = TermLink(fit.model).terms
    for centring in (0.0, 0.6, 1.0):
        cells = fit.data.assign(theta0_centring=centring)
        settings = Settings(2000, 1, 1)
        draws = fit.model.sample_prior(cells, settings).posterior
        effects = term.effect({name: each.values for name, each in draws.items()}, cells)
        spread = effects.std(axis=-1, ddof=1) / draws["theta0_sigma"].values
        assert (spread**2).mean() == pytest.approx(1, abs=4 * np.sqrt(2 / 15 / 2000))


def test_a_saved_fit_keeps_its_table_and_covariates(areas, subgroups, all_men, tmp_path):
    brass = bm.Relational("group", all_men, "brass", start_age=35).fit(subgroups, **QUIET)
    assert brass.parameters()["beta"].sizes["group"] == 7
    for fit in (areas[0], brass):
        loaded = bm.load(fit.save(tmp_path / "fit.nc"))
        assert loaded.model == fit.model
        pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    script = "import sys, bayesmort; print(bayesmort.load(sys.argv[1]).answer())"
    command = [sys.executable, "-c", script, tmp_path / "fit.nc"]
    assert subprocess.check_output(command, text=True).strip() == brass.answer()


def test_the_report_has_gaps_and_tests(women, tmp_path):
    page = women["W4"].report(tmp_path / "report.html").read_text()
    for words in ("at age 15 ranges from", "Gaps between", "Lifespan disparity", "theta0 shared"):
        assert words in page


def test_the_plots_show_the_fit_s_own_quantities(areas):
    fit, _ = areas
    years = fit.life_expectancy(0).median(("chain", "draw"))
    fitted, raw, _ = (line.get_xdata() for line in fit.plot("life_expectancy").axes[0].lines)
    np.testing.assert_allclose(fitted, np.sort(years))
    assert np.isnan(raw).sum() == 1  # One area lacks the older ages.
    parts = fit.plot("decomposition").axes[0].lines[0].get_xdata()
    assert parts.sum() == pytest.approx(np.ptp(years.values), rel=0.05)
    assert "in 5 of the 16 groups" in fit.plot("survival").get_suptitle()
