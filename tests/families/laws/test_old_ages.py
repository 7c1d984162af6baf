"""Tables that hold one cause of death, and tables that end early."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

LABELS = [f"{age}-{age + 4}" for age in range(40, 80, 5)] + ["80+"]


def rare_hazard(age):
    return 2e-3 * np.exp(0.08 * (age - 80))


@pytest.fixture(scope="module")
def women():
    table = bm.datasets.load("denmark").query("sex == 'female' and year == 2012")
    ages = table["age"].astype(str).str.rstrip("+").astype(int)
    return table[["deaths", "exposure"]].assign(age=ages, width=np.where(ages == 99, np.inf, 1))


@pytest.fixture(scope="module")
def rare_cause(women):
    """The expected deaths of an invented cause, in ten times the real population."""
    adults = women.query("age >= 40").assign(exposure=lambda t: 10 * t["exposure"])
    adults["deaths"] = adults["exposure"] * rare_hazard(adults["age"] + 0.5)
    band = np.minimum((adults["age"] - 40) // 5, len(LABELS) - 1)
    return adults.groupby(band)[["deaths", "exposure"]].sum().assign(age=LABELS)


def open_from(table, age):
    merged = table.groupby(table["age"].clip(upper=age))[["deaths", "exposure"]].sum().reset_index()
    return merged.assign(width=np.where(merged["age"] == age, np.inf, 1))


@pytest.mark.parametrize("law", ["gompertz", "heligman_pollard"])
@pytest.mark.parametrize("last_age", [80, 110])
def test_a_rare_cause_expands_without_a_collapse_in_its_open_band(rare_cause, law, last_age):
    with pytest.warns(bm.ReliabilityWarning, match="too low to hold all causes"):
        rates = bm.expand_life_table(rare_cause, law, last_age=last_age).set_index("age")["mx"]
    # Danes over 80 are about a year older than the standard's, which is worth 8% at this slope.
    ages = np.arange(70, min(last_age, 95))
    np.testing.assert_allclose(rates[ages], rare_hazard(ages + 0.5), rtol=0.1)
    if last_age == 80:
        assert rates[80] == pytest.approx(rare_cause.eval("deaths / exposure").iloc[-1])


def test_the_open_band_does_not_flatten_the_law_of_a_rare_cause(rare_cause):
    with pytest.warns(bm.ReliabilityWarning, match="too low to hold all causes"):
        fit = bm.MortalityLaw("gompertz").fit_classical(rare_cause)
    assert np.log(fit.parameters["c"]) == pytest.approx(0.08, abs=0.003)


def test_nor_does_it_bias_a_hazard_ratio(rare_cause):
    truth = bm.schedule("gompertz", b=rare_hazard(0), c=np.exp(0.08))
    with pytest.warns(bm.ReliabilityWarning, match="too low to hold all causes"):
        fit = bm.Relational(None, truth, "proportional_hazards").fit_classical(rare_cause)
    ratio = fit.summary().set_index("quantity").loc["hazard_ratio", "estimate"]
    assert ratio == pytest.approx(1, abs=0.05)


MODELS = [bm.MortalityLaw("hannerz_female"), bm.TOPALS(None, "sweden_1982_female")]
MODELS += [bm.Relational(None, "sweden_1982_female", "proportional_odds")]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_life_expectancy_from_a_table_that_ends_early_is_doubted(women, model):
    with pytest.warns(bm.ReliabilityWarning, match="extending the curve past age 75"):
        model.fit_classical(women.query("age < 75"))
    with pytest.warns(bm.ReliabilityWarning, match=r"open band 65\+"):
        model.fit_classical(open_from(women, 65))


@pytest.mark.filterwarnings("error::bayesmort.errors.ReliabilityWarning")
@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_an_ordinary_table_is_not(women, model):
    model.fit_classical(open_from(women, 85))


def test_a_standard_whose_open_band_hides_the_datas_older_bands_gets_a_notice(women):
    model = bm.Relational(None, open_from(women, 80), "proportional_hazards")
    with pytest.warns(bm.DataWarning, match="one rate for all ages from 80"):
        model.fit_classical(women)


def test_the_classical_binomial_keeps_infant_deaths_in_a_band_from_0_to_4():
    standard = bm.standard_schedule("sweden_1982_female")
    table = pd.DataFrame({"age": [0, 5, 10], "width": 5, "exposure": 1e6})
    table["deaths"] = 1e6 * standard.rate(table["age"], 5)
    model = bm.Relational(None, standard, "proportional_hazards", likelihood="binomial")
    with pytest.warns(bm.ReliabilityWarning, match="past age 15"):
        estimates = model.fit_classical(table).summary().set_index("quantity")["estimate"]
    assert estimates["hazard_ratio"] == pytest.approx(1, abs=0.03)
