import numpy as np
import pytest
from scipy import special

import bayesmort as bm

GOMPERTZ = bm.schedule("gompertz", b=2e-5, c=np.exp(0.1))


def test_a_band_has_its_central_rate_and_not_the_hazard_at_its_start():
    assert GOMPERTZ.rate(80, 5) == pytest.approx(0.0761, abs=5e-5)
    assert GOMPERTZ.hazard(80) == pytest.approx(0.0596, abs=5e-5)


def test_gompertz_matches_its_closed_forms_at_any_age_and_period():
    ages = np.array([65.3, 0, 100, 65.3])
    scaled = 2e-5 / 0.1 * np.exp(0.1 * ages)
    expectancy = np.exp(scaled) * special.exp1(scaled) / 0.1
    assert GOMPERTZ.life_expectancy(ages) == pytest.approx(expectancy, rel=1e-5)
    dying = -np.expm1(-scaled * np.expm1(0.1 * 7.25))
    assert GOMPERTZ.death_probability(ages, 7.25) == pytest.approx(dying, rel=1e-5)


@pytest.mark.parametrize("slope", [0, 1e-12])
def test_a_slope_of_zero_is_a_constant_hazard(slope):
    flat = bm.schedule("gompertz", b=0.02, c=np.exp(slope))
    assert flat.life_expectancy(0) == pytest.approx(50)
    assert flat.life_expectancy(10, until=20) == pytest.approx(50 * (1 - np.exp(-0.2)))
    frail = bm.schedule("gamma_gompertz", a=0.02, b=slope, gamma=0.1)
    assert frail.hazard(50) == pytest.approx(0.02 / (1 + 0.1 * 0.02 * 50))


def test_de_moivre_leaves_half_the_years_to_the_limit():
    assert bm.schedule("de_moivre", w=86).life_expectancy([0, 40]) == pytest.approx(
        [43, 23], abs=0.01
    )


@pytest.mark.parametrize("sex", ["female", "male"])
def test_the_swedish_schedules_give_the_reference_life_expectancy(reference, sex):
    known = reference["hannerz_sweden_1982"]
    schedule = bm.schedule(f"hannerz_{sex}", **known[sex])
    assert schedule.life_expectancy(0) == pytest.approx(
        known["life_expectancy_at_birth"][sex], abs=0.005
    )
    assert (schedule.survival(0), schedule.hazard(0)) == (1, 0)


def test_the_life_table_does_not_depend_on_its_rows():
    single, abridged = GOMPERTZ.life_table(), GOMPERTZ.life_table([0, 1, 40, 85])
    shared = single.set_index("age").loc[abridged["age"]]
    assert np.allclose(shared[["lx", "Tx", "ex"]], abridged[["lx", "Tx", "ex"]], rtol=1e-5)
    assert np.allclose(single["lx"], 1e5 * GOMPERTZ.survival(single["age"]), rtol=1e-4)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"b": 1e-5}, "also needs: c"),
        ({"b": 1e-5, "c": 1.1, "slope": 1}, "Unknown gompertz parameter 'slope'"),
        ({"b": "small", "c": 1.1}, "b must be a number"),
        ({"b": -1e-5, "c": 1.1}, "hazard is negative"),
        ({"b": 1e-5, "c": -1.1}, "negative or undefined"),
    ],
)
def test_impossible_parameters_are_explained(parameters, message):
    with pytest.raises(bm.SpecificationError, match=message):
        bm.schedule("gompertz", **parameters)


@pytest.mark.parametrize(
    "ask",
    [
        lambda: GOMPERTZ.survival(-1),
        lambda: GOMPERTZ.hazard("old"),
        lambda: GOMPERTZ.life_expectancy(np.nan),
        lambda: GOMPERTZ.life_expectancy(60, until=50),
        lambda: GOMPERTZ.death_probability(60, -1),
        lambda: GOMPERTZ.rate(60, 0),
        lambda: GOMPERTZ.life_table([5, 0]),
    ],
)
def test_impossible_ages_are_refused(ask):
    with pytest.raises(bm.SpecificationError, match="must"):
        ask()
