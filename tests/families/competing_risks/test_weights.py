"""Competing risks with case weights."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.families.competing_risks.aalen_johansen import FollowUp, aalen_johansen

pytestmark = pytest.mark.filterwarnings("error::bayesmort.errors.BayesmortWarning")
MODEL = bm.CompetingRisks("smoker", range(65, 100, 5))
SAMPLE = {"weight": "w"}
LIMITS = ["estimate", "lower", "upper"]


@pytest.fixture(scope="module")
def population():
    """Simulated people who enter at 60 to 85 and are followed for ten years."""
    rng, size = np.random.default_rng(0), 8000
    entry, smoker = rng.uniform(60, 85, size), rng.integers(0, 2, size)
    level = 0.012 * np.exp(0.5 * smoker + 0.09 * (entry - 60))
    death = entry + np.log1p(0.09 * rng.exponential(size=size) / level) / 0.09
    event = np.where(death < entry + 10, rng.integers(1, 3, size), 0)
    exit_ = np.minimum(death, entry + 10)
    return pd.DataFrame({"entry": entry, "exit": exit_, "event": event, "smoker": smoker})


@pytest.fixture(scope="module")
def sample(population):
    """All the deaths, and one survivor in five."""
    died = population["event"] > 0
    return population.assign(w=np.where(died, 1, 5))[died | (population.index % 5 == 0)]


@pytest.fixture(scope="module")
def weighted(sample):
    return MODEL.fit(sample, columns=SAMPLE, random_seed=1, progressbar=False)


def test_a_sample_of_the_survivors_gives_the_populations_life_expectancy(
    population, sample, weighted
):
    whole = float(MODEL.fit_classical(population).life_expectancy(60))
    draws = weighted.life_expectancy(60)
    assert float(draws.median()) == pytest.approx(whole, abs=2 * float(draws.std()))
    assert weighted.classical.life_expectancy(60) == pytest.approx(float(draws.median()), abs=0.05)
    assert MODEL.fit_classical(sample.drop(columns="w")).life_expectancy(60) < whole - 4
    assert f"Of {len(sample):,} people, {(sample['w'] == 1).sum():,} died" in weighted.answer()


def test_the_posterior_is_as_wide_as_the_robust_errors(sample, weighted):
    robust = weighted.classical.table.query("quantity == 'coefficients'")["standard_error"]
    spread = weighted.coefficients().std(["chain", "draw"]).to_numpy().ravel()
    np.testing.assert_allclose(spread, robust, rtol=0.08)
    as_if_seen = MODEL.fit_classical(sample, columns={"frequency": "w"}).table["standard_error"]
    assert (spread > 1.15 * as_if_seen.dropna()).all()


def test_a_weighted_fit_is_saved_whole(weighted, tmp_path):
    loaded = bm.load(weighted.save(tmp_path / "fit.nc"))
    pd.testing.assert_frame_equal(loaded.classical.table, weighted.classical.table)
    np.testing.assert_allclose(loaded.total_log_likelihood(), weighted.total_log_likelihood())
    assert bm.load(weighted.save(tmp_path / "bare.nc", records=False)).answer() == weighted.answer()


def test_a_weighted_fit_is_not_ranked(weighted):
    with pytest.raises(bm.SpecificationError, match="weighted record is not one person"):
        weighted.log_likelihood()


def test_frequencies_are_repeated_records(sample):
    once = MODEL.fit_classical(sample, columns={"frequency": "w"})
    repeated = MODEL.fit_classical(sample.loc[sample.index.repeat(sample["w"])].drop(columns="w"))
    np.testing.assert_allclose(once.table[LIMITS], repeated.table[LIMITS], rtol=1e-6)
    pd.testing.assert_frame_equal(once.aalen_johansen, repeated.aalen_johansen)


def test_neither_the_unit_of_the_weights_nor_cutting_spells_matters(sample, weighted):
    people = sample.assign(id=sample.index, w=sample["w"] * 321.5)
    middle = (people["entry"] + people["exit"]) / 2
    spells = pd.concat([people.assign(exit=middle, event=0), people.assign(entry=middle)])
    cut = MODEL.fit_classical(spells, columns=SAMPLE)
    np.testing.assert_allclose(cut.table[LIMITS], weighted.classical.table[LIMITS], rtol=1e-6)
    curves = [
        fit.aalen_johansen.query("group == 'everyone'")[LIMITS] for fit in (cut, weighted.classical)
    ]
    np.testing.assert_allclose(*curves, rtol=1e-6)


def by_differences(estimate, weights):
    """The infinitesimal jackknife's error, from the effect of nudging each weight in turn."""
    nudged = [estimate(weights * (1 + 1e-5 * row)) for row in np.eye(len(weights))]
    return np.linalg.norm((nudged - estimate(weights)) / 1e-5, axis=0)


def test_the_errors_of_incidence_are_the_jackknifes(sample):
    few, ages = sample[:150], np.array([63.0, 70, 80, 90])
    spells = few["entry"].values, few["exit"].values.round(1) + 0.1, few["event"].values - 1
    weights = few["w"].to_numpy() * np.linspace(0.5, 2, 150)
    brute = by_differences(lambda w: aalen_johansen(FollowUp(*spells, w), 2, ages)[0], weights)
    _, errors = aalen_johansen(FollowUp(*spells, weights, np.arange(150)), 2, ages)
    np.testing.assert_allclose(errors, brute, rtol=1e-3)


def test_the_robust_errors_are_the_jackknifes(sample):
    few = sample[:200]
    years, died, smoker = few["exit"] - few["entry"], few["event"] == 1, few["smoker"] == 1

    def log_rates(weights):
        other, own = (
            np.log(weights @ (died * x) / (weights @ (years * x))) for x in (~smoker, smoker)
        )
        return np.array([own - other, other])

    with pytest.warns(bm.BayesmortWarning):  # One band is too few for a life table.
        table = bm.CompetingRisks("smoker", []).fit_classical(few, columns=SAMPLE).table
    table = table.query("cause == '1' and quantity != 'coefficients'")
    errors = np.log(table["upper"] / table["estimate"]) / 1.959964
    np.testing.assert_allclose(errors, by_differences(log_rates, few["w"].to_numpy()), rtol=1e-3)


def test_very_unequal_weights_with_few_deaths_in_narrow_bands():
    people = bm.datasets.simulate_cohort(size=2500, random_seed=1)
    people["w"] = np.random.default_rng(0).lognormal(0, 1, len(people))
    model = bm.CompetingRisks("married + education", range(52, 76, 2), censored="alive")
    with pytest.warns(bm.ReliabilityWarning, match="no finite estimate"):
        fit = model.fit(people, columns=SAMPLE, random_seed=1, progressbar=False)
        # The weights are random, so the unweighted estimate is of the same quantity.
        unweighted = model.fit_classical(people.drop(columns="w")).life_expectancy(until=75)
    lower, upper = fit.life_expectancy(until=75).quantile([0.025, 0.975])
    assert lower < unweighted < upper < lower + 2
