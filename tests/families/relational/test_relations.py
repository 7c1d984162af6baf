import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit, logit

import bayesmort as bm
from bayesmort.families.laws.hannerz import SWEDEN_1982
from bayesmort.families.relational.relations import Relation
from bayesmort.families.relational.standards import Standard

AGES = np.array([1.0, 5, 20, 40, 60, 80, 95])
WOMEN = bm.standard_schedule("sweden_1982_female")
MEN = bm.standard_schedule("sweden_1982_male")
STANDARDS = {
    "female law": WOMEN,
    "male law": MEN,
    "other law": bm.schedule("gompertz", b=2e-5, c=1.1),
    "table": MEN.life_table([0, 1, *range(5, 90, 5)]),
}


def related(name, standard, start=0, ages=AGES, **effects):
    """Survival at the ages, and the terms as published."""
    relation = Relation(name, Standard(standard), start)
    return np.exp(relation.log_survival({}, effects, ages)), relation.published({}, effects)


def test_proportional_hazards():
    survival, _ = related("proportional_hazards", MEN, theta0=np.log(2))
    np.testing.assert_allclose(survival, MEN.survival(AGES) ** 2)


def test_brass_is_a_line_in_the_log_odds():
    survival, terms = related("brass", MEN, theta0=0.4, beta=np.log(1.2))
    np.testing.assert_allclose(logit(1 - survival), 0.4 + 1.2 * logit(1 - MEN.survival(AGES)))
    assert terms["beta"] == pytest.approx(1.2)


@pytest.mark.parametrize("name", ["proportional_odds", "hannerz"])
def test_odds_are_counted_from_the_start_age(name):
    ages = np.array([35.0, 36, 60, 90])
    survival, _ = related(name, WOMEN, 35, ages, theta0=np.log(3))
    standard = WOMEN.survival(ages) / WOMEN.survival(35)
    np.testing.assert_allclose(1 / survival - 1, 3 * (1 / standard - 1))


@pytest.mark.parametrize("standard", [WOMEN, WOMEN.life_table(range(121))], ids=["law", "table"])
def test_equation_2_11(standard):
    survival, t = related("hannerz", standard, theta0=0.3, theta1=0.5, theta2=-0.2, theta3=0.4)
    c, x = WOMEN.parameters["c"], AGES
    shift = 0.3 - t["theta1"] / x + t["theta2"] * x**2 / 2 + t["theta3"] * np.exp(c * x) / c
    # The table's constant hazards reproduce the law's survival only nearly.
    np.testing.assert_allclose(logit(1 - survival), logit(1 - WOMEN.survival(x)) + shift, atol=0.02)
    assert t["theta2"] == pytest.approx(-0.2 * WOMEN.parameters["a2"], rel=1e-3)


def test_the_male_relation_is_the_law_with_shifted_parameters():
    effects = {"theta0": -0.5, "theta1": 0.3, "theta2": 0.1, "theta3": -0.3, "alpha": -1.0}
    survival, t = related("hannerz", MEN, **effects)
    p = SWEDEN_1982["male"]
    shifted = {f"a{k}": p[f"a{k}"] + t[f"theta{k}"] for k in range(4)}
    law = bm.schedule("hannerz_male", **{**p, **shifted, "alpha": expit(logit(p["alpha"]) - 1)})
    np.testing.assert_allclose(survival, law.survival(AGES))


@pytest.mark.parametrize("start", [0, 22])
def test_no_departure_gives_the_male_standard(start):
    ages = np.array([22.0, 25, 30, 70])
    survival, _ = related("hannerz", MEN, start, ages, theta0=0.0, alpha=0.0)
    np.testing.assert_allclose(survival, MEN.survival(ages) / MEN.survival(start))


@pytest.mark.parametrize("standard", STANDARDS)
@given(st.lists(st.floats(-4, 4), min_size=4, max_size=4), st.sampled_from([0, 15, 35]))
def test_survival_falls_whatever_the_thetas(standard, thetas, start):
    effects = {f"theta{k}": theta for k, theta in enumerate(thetas)}
    ages = start + np.r_[0, 0.001, 0.02, 0.2, np.arange(0.5, 120, 0.25)]
    survival, _ = related("hannerz", STANDARDS[standard], start, ages, **effects)
    assert survival[0] == 1
    assert (np.diff(survival) <= 1e-15).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("column", ["mx", "qx", "lx"])
def test_a_life_table_is_read_from_any_of_its_columns(column):
    table = bm.life_table({"age": ["60-69", "70-79", "80-89", "90+"], "mx": [0.02, 0.05, 0.1, 0.3]})
    standard = Standard(table[["age", "width", column]])
    assert standard.log_survival({}, np.array([75.0]))[0] == pytest.approx(-0.2 - 0.25)


@pytest.mark.parametrize("empty", [[7], [1], [6, 7, 9]])
def test_a_standard_without_a_death_at_some_ages_serves(empty):
    nation = bm.datasets.load("denmark").query("sex == 'female' and year == 1990")
    holed = nation.assign(
        deaths=nation["deaths"].mask(nation["age"].isin(list(map(str, empty))), 0)
    )
    model = bm.Relational(None, holed, "proportional_hazards")
    with pytest.warns(bm.DataWarning, match=f"no death at age {empty[0]}"):
        fit = model.fit_classical(nation)
    ratio = fit.summary().set_index("quantity").loc["hazard_ratio", "estimate"]
    assert ratio == pytest.approx(nation["deaths"].sum() / holed["deaths"].sum(), abs=1e-4)
    assert np.isfinite(fit.log_likelihood) and min(model.standard.rate) > 0
    assert model.standard.rate[0] == pytest.approx(nation.eval("deaths / exposure").iloc[0])


def test_a_standard_without_any_death_is_refused():
    with pytest.raises(bm.DataError):
        bm.Relational("area", pd.DataFrame({"age": ["0-4", "5-84", "85+"], "mx": 0.0}))


@pytest.mark.parametrize("sex", ["female", "male"])
def test_the_ready_standards_are_the_reference_schedules(reference, sex):
    published, ours = reference["hannerz_sweden_1982"], bm.standard_schedule(f"sweden_1982_{sex}")
    assert dict(ours.parameters) == published[sex]
    at_birth = published["life_expectancy_at_birth"][sex]
    assert ours.life_expectancy(0) == pytest.approx(at_birth, abs=0.01)
