import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import integrate

import bayesmort as bm
from bayesmort.demography.life_table import life_expectancy
from bayesmort.families.competing_risks import cohort

PERSON = {"married": 1, "education": "none", "income": 1.0}


@pytest.fixture(scope="module")
def constant(with_draws):
    """Hazards of 0.01 and 0.03 at all ages."""
    spells = pd.DataFrame({"entry": 0, "exit": [3, 12, 20], "event": [1, 2, 0]})
    model = bm.CompetingRisks("1", [0, 4, 20])
    return with_draws(model, spells, log_baseline=np.log([[0.01, 0.01], [0.03, 0.03]]))


@pytest.fixture(scope="module")
def few_draws(fit):
    draws = fit.posterior.isel(chain=[0], draw=slice(10))
    return type(fit)(fit.model, fit.data, draws, xr.Dataset(), fit.settings)


@pytest.mark.parametrize("ages", [[10], [10, 1, 7.3], np.linspace(0, 20, 41)])
def test_incidence_under_constant_hazards_on_any_grid(constant, ages):
    incidence = constant.cumulative_incidence({}, ages).sel(age=10).to_numpy().ravel()
    assert incidence == pytest.approx([0.08242, 0.24726], abs=5e-6)
    assert constant.survival({}, ages).sel(age=10).item() == pytest.approx(0.67032, abs=5e-6)


def test_life_expectancy_and_years_lost_under_constant_hazards(constant):
    years = constant.life_expectancy([0, 7, 30], tail="constant")
    assert years.to_numpy().ravel() == pytest.approx([25, 25, 25])
    lost = 10 - (1 - np.exp(-0.4)) / 0.04
    by_cause = constant.years_lost(2, until=12).to_numpy().ravel()
    assert by_cause == pytest.approx([lost / 4, 3 * lost / 4])


def test_the_constant_tail_is_the_life_table_of_the_summed_hazards(fit):
    beta = fit.coefficients()
    risk = np.exp(beta.sel(term="married", drop=True) + beta.sel(term="income", drop=True))
    expected = life_expectancy((fit.baseline() * risk).sum("cause"), 55)
    years = fit.life_expectancy(55, PERSON, tail="constant")
    np.testing.assert_allclose(years, expected)
    assert years.attrs["tail"] == "constant"
    assert "held constant" in years.attrs["closing"]


def test_the_gompertz_tail_carries_on_a_gompertz_hazard(with_draws, women):
    data = women.assign(event=women["event"] != "alive")
    model = bm.CompetingRisks("1", range(51, 76))
    ages = model.prepare(data, None)["mean_age"].to_numpy()
    fit = with_draws(model, data, log_baseline=[np.log(2e-5) + 0.1 * ages])
    exact, _ = integrate.quad(lambda t: np.exp(-2e-4 * (np.exp(0.1 * t) - np.exp(5))), 50, 130)
    years = fit.life_expectancy(50)
    # Steps of a year lose about slope / 12 years.
    assert years.item() == pytest.approx(exact, abs=0.02)
    assert years.attrs["tail"] == "gompertz"
    assert fit.life_expectancy(50, tail="constant").item() > exact + 5


def test_a_tail_that_hardly_rises_gets_a_warning(constant):
    with pytest.warns(bm.ReliabilityWarning, match="reaches past age 110"):
        constant.life_expectancy(100)


def test_a_life_expectancy_that_rests_mostly_on_the_tail_gets_a_warning(few_draws):
    with pytest.warns(bm.ReliabilityWarning, match="at 70, .*% is lived past age 7"):
        few_draws.life_expectancy([50, 70], PERSON)


@pytest.mark.filterwarnings("error::bayesmort.errors.ReliabilityWarning")
def test_a_profile_in_other_units_or_codes_gets_a_warning(few_draws):
    few_draws.life_expectancy(50, PERSON)
    for change in ({"married": 2}, {"income": 150_000}):
        with pytest.warns(bm.ReliabilityWarning, match="far outside the cohort's values"):
            few_draws.survival(PERSON | change, 70)


@pytest.mark.parametrize("profile", [PERSON, None])
def test_the_parts_add_up(few_draws, profile):
    fit, ages = few_draws, [60, 75.5, 100]
    dead = fit.cumulative_incidence(profile, ages, start=58).sum("cause")
    np.testing.assert_allclose(dead + fit.survival(profile, ages, start=58), 1)
    lost = fit.years_lost(52, profile, until=90).sum("cause")
    np.testing.assert_allclose(lost + fit.life_expectancy(52, profile, until=90), 38)


def test_the_cohort_average_is_the_mean_over_its_people(few_draws, women):
    people = women.assign(income=2.0).value_counts(list(PERSON), normalize=True)
    expected = sum(
        share * few_draws.life_expectancy(50, dict(zip(PERSON, values, strict=True)))
        for values, share in people.items()
    )
    averaged = few_draws.life_expectancy(50, {"income": 2}, average=True)
    np.testing.assert_allclose(averaged, expected)
    assert averaged.attrs["profile"] == "income = 2, averaged over the cohort"


def test_representatives_stand_in_for_a_cohort_with_many_patterns(with_draws, monkeypatch):
    women = bm.datasets.simulate_cohort(size=20_000)
    model = bm.CompetingRisks("married + education + skill + income", [60, 70], "alive")
    start = model.starting_point(model.with_pilot(model.prepare(women, None))).values
    fit = with_draws(model, women, **start)
    years, incidence = fit.life_expectancy(50), fit.cumulative_incidence(None, [60, 80])
    monkeypatch.setattr(cohort, "MOST_REPRESENTATIVES", len(women))
    np.testing.assert_allclose(years, fit.life_expectancy(50), atol=0.02)
    np.testing.assert_allclose(incidence, fit.cumulative_incidence(None, [60, 80]), rtol=0.005)


def test_the_table_has_intervals_on_the_differences(fit):
    table = fit.life_expectancy_table(50, PERSON, {"Single": {"married": 0}}).set_index("profile")
    gain = fit.life_expectancy(50, PERSON | {"married": 0}) - fit.life_expectancy(50, PERSON)
    limits = table.loc["Single", ["difference_lower", "difference", "difference_upper"]]
    assert limits.tolist() == pytest.approx(np.quantile(gain, [0.025, 0.5, 0.975]))
    assert table.loc["Single", "p_longer"] == (gain > 0).mean()
    assert table.index.tolist() == ["Standard person", "Single"]


def test_the_table_over_the_cohort_changes_everyone(few_draws):
    table = few_draws.life_expectancy_table(50, changes={"All wed": {"married": 1}}, average=True)
    draws = [few_draws.life_expectancy(50, each, average=True) for each in ({}, {"married": 1})]
    assert table["life_expectancy"].tolist() == pytest.approx([np.median(each) for each in draws])


def test_causes_are_compared_in_the_order_asked(fit):
    row = fit.compare_causes("other", "cancer", margin=0.3).set_index("term").loc["married"]
    a, b = (fit.coefficients().sel(cause=c, term="married").values for c in ("other", "cancer"))
    assert (row["first"], row["second"]) == ("other", "cancer")
    assert row["p_greater"] == np.mean(a > b)
    assert row["p_differs"] == np.mean(abs(a - b) > 0.3)
    assert row["p_opposite"] == np.mean(np.sign(a) != np.sign(b))
    assert len(fit.compare_causes()) == 3 * fit.coefficients().sizes["term"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((50, PERSON | {"education": "lang"}), "education level 'lang'. Did you mean 'long'"),
        ((50, PERSON | {"height": 1}), "Unknown covariate 'height'"),
        ((50, {"married": 1}), "missing education, income"),
        ((50, PERSON | {"income": np.nan}), "'income' in a profile must be one number"),
        ((40, PERSON), "start at age 50"),
        ((PERSON, 50), "Expected an age"),
    ],
)
def test_a_bad_question_is_named(fit, arguments, message):
    with pytest.raises(bm.SpecificationError, match=message):
        fit.life_expectancy(*arguments)


def test_one_band_cannot_give_a_gompertz_tail(with_draws, women):
    fit = with_draws(bm.CompetingRisks("1", [], "alive"), women, log_baseline=[[-5]] * 3)
    with pytest.raises(bm.SpecificationError, match="two age bands"):
        fit.life_expectancy(50)
