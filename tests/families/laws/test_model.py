import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesmort as bm
from bayesmort.engine.density import Density
from bayesmort.families.laws.catalogue import LAWS

GOMPERTZ = bm.MortalityLaw("gompertz")
# Few deaths, so that the priors matter and the posterior is skewed.
VILLAGE = pd.DataFrame(
    {
        "age": [50, 60, 70, 80],
        "width": 10,
        "deaths": [0, 3, 2.5, 9],
        "exposure": [300, 220, 130, 60],
    }
)


def quick(model, data):
    return model.fit(data, random_seed=1, progressbar=False)


def is_finite(model, data, start):
    density = Density(model.build(data), start)
    value, gradient = density(density.initial)
    return density.tape is not None and np.isfinite([value, *gradient]).all()


@pytest.fixture(scope="module")
def village():
    return quick(GOMPERTZ, VILLAGE)


def test_the_posterior_matches_integration_on_a_grid(village):
    level, slope = np.meshgrid(np.linspace(-4.5, -1, 71), np.linspace(0.005, 0.3, 60))
    log_density = stats.norm.logpdf(level, np.log(0.07), 1.5) + stats.norm.logpdf(slope, 0.1, 0.05)
    for age, _, deaths, exposure in VILLAGE.to_numpy():
        within = age + (np.arange(200)[:, None, None] + 0.5) / 20
        hazard = np.exp(level + slope * (within - 80))
        alive = np.exp((hazard[0] - hazard) / slope)
        mean = exposure * np.average(hazard, weights=alive, axis=0)
        log_density += deaths * np.log(mean) - mean
    scaled = np.exp(level - 15 * slope) / slope
    at_65 = np.exp(scaled) * special.exp1(scaled) / slope
    for exact, draws in [(slope, village.posterior["slope"]), (at_65, village.life_expectancy(65))]:
        mean = np.average(exact, weights=special.softmax(log_density))
        spread = np.sqrt(np.average((exact - mean) ** 2, weights=special.softmax(log_density)))
        error = spread / np.sqrt(village.diagnostics().min_ess)
        assert (draws.mean(), draws.std()) == pytest.approx((mean, spread), abs=4 * error)


def test_ranks_of_a_simulated_truth_are_uniform():
    design = VILLAGE.assign(exposure=10 * VILLAGE["exposure"])
    result = bm.calibrate(
        GOMPERTZ, design, simulations=30, draws=200, random_seed=1, progressbar=False
    )
    assert result.ok and not result.failures


@pytest.mark.filterwarnings("ignore::bayesmort.errors.DataWarning")
@pytest.mark.parametrize("name", LAWS)
def test_every_law_has_a_finite_gradient_from_age_0_to_the_open_band(name):
    table = pd.DataFrame({"age": ["0", "1-49", "50-89", "90+"], "deaths": 5, "exposure": 100})
    assert is_finite(bm.MortalityLaw(name), table, {})


@pytest.mark.parametrize("slope", [0, 1e-12])
@pytest.mark.parametrize("name", ["gompertz", "makeham", "gamma_gompertz"])
def test_a_slope_of_zero_has_a_finite_gradient(name, slope):
    assert is_finite(bm.MortalityLaw(name), VILLAGE, {"slope": slope})


def test_a_missing_count_is_left_out_and_its_rate_filled_in():
    table = pd.DataFrame({"age": range(60, 65), "deaths": [42, 42, None, 42, 42], "exposure": 1000})
    with pytest.warns(bm.DataWarning):
        fit = quick(GOMPERTZ, table.assign(width=1))
    assert fit.notices and fit.log_likelihood().sizes["cell"] == 4
    assert fit.rates().sel(age=62).median() == pytest.approx(0.042, rel=0.03)


def test_the_prior_carries_the_infant_terms_of_data_from_age_35():
    men = bm.datasets.load("sweden_subgroups").query("group == 'divorced'")
    model = bm.MortalityLaw("hannerz_male")
    fit, prior = quick(model, men), model.default_priors()["a1"].parameters
    logs = np.log(fit.parameters()["a1"])
    assert (logs.mean(), logs.std()) == pytest.approx((prior["mu"], prior["sigma"]), abs=0.1)
    observed = bm.life_expectancy(men, 35, until=90)["estimate"].item()
    assert fit.life_expectancy(until=90).median() == pytest.approx(observed, abs=0.15)
    for ask in (fit.life_expectancy, fit.death_probability, fit.life_table, fit.rates):
        with pytest.raises(bm.SpecificationError, match="youngest observed age is 35"):
            ask([34, 40])


@pytest.mark.filterwarnings("ignore::bayesmort.errors.ReliabilityWarning")
def test_other_starts_find_a_higher_mode_than_the_medians_do():
    women = bm.datasets.load("denmark").query("sex == 'female' and year == 1990")
    law = LAWS["heligman_pollard"]
    from_medians = bm.Law(
        "one_start",
        law.priors,
        death_probability=law.death_probability,
        reparameterise=law.reparameterise,
    )
    lower, higher = (bm.MortalityLaw(each).fit_classical(women) for each in (from_medians, law))
    assert higher.log_likelihood > lower.log_likelihood + 50


@pytest.mark.filterwarnings("ignore::bayesmort.errors.ReliabilityWarning")
def test_loo_prefers_the_law_that_made_the_data(village):
    age = np.arange(30, 90)
    rates = 0.002 + 2e-5 * np.exp(0.1 * (age + 0.5))
    deaths = np.random.default_rng(1).poisson(2e4 * rates)
    table = pd.DataFrame({"age": age, "width": 1, "deaths": deaths, "exposure": 2e4})
    fits = {name: quick(bm.MortalityLaw(name), table) for name in ("gompertz", "makeham")}
    ranking = bm.compare(fits)
    assert list(ranking.index) == ["makeham", "gompertz"]
    assert ranking.loc["gompertz", "elpd_diff"] > 3 * ranking.loc["gompertz", "dse"]
    assert ranking.loc["makeham", "p"] == pytest.approx(3, abs=1.5)
    assert fits["makeham"].check().ok and not fits["gompertz"].check().ok
    with pytest.raises(bm.SpecificationError, match="different data"):
        bm.compare({**fits, "village": village})


def test_ages_that_a_law_is_not_meant_for_get_a_notice():
    with pytest.warns(bm.DataWarning, match="meant for ages 30-100"):
        GOMPERTZ.build(VILLAGE.assign(age=[10, 20, 30, 40]))


def test_an_infant_law_recovers_the_first_days_of_life():
    truth = {"b0": -5.2, "b1": 2e-4, "b2": 0.11, "b3": 0.0012, "b4": 1e-5, "c": 0.104}
    ages = np.r_[0, 1 / 365, 7 / 365, 28 / 365, 0.25, 0.5, 1, 5:90:5]
    table = bm.schedule("hannerz_female_infant", **truth).life_table(ages)
    table = table[["age", "width"]].assign(deaths=table["dx"], exposure=table["Lx"])
    fitted = bm.MortalityLaw("hannerz_female_infant").fit_classical(table)
    assert fitted.parameters == pytest.approx(truth, rel=0.05)
