"""Laws that a user defines."""

import math

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

PRIORS = {"a": bm.Prior("Normal", mu=-4, sigma=2), "b": bm.Prior("LogNormal", mu=-2.3, sigma=0.5)}


def hazard(x, a, b):
    return np.exp(a + b * (x - 70))


def hazard_sum(x, a, b):
    return np.exp(a - 70 * b) / b * np.expm1(b * x)


FUNCTIONS = {
    "hazard": hazard,
    "survival": lambda x, a, b: np.exp(-hazard_sum(x, a, b)),
    "log_survival": lambda x, a, b: -hazard_sum(x, a, b),
    "log_odds": lambda x, a, b: np.log(np.expm1(hazard_sum(x, a, b))),
    "death_probability": lambda x, a, b: -np.expm1(hazard_sum(x, a, b) - hazard_sum(x + 1, a, b)),
}
MINE = bm.Law("mine", PRIORS, hazard=hazard)


@pytest.fixture(scope="module")
def counts():
    """Simulated without noise, from the hazard at the middle of each year of age."""
    age = np.arange(40, 80)
    return pd.DataFrame({"age": age, "deaths": 1e4 * hazard(age + 0.5, -4, 0.1), "exposure": 1e4})


@pytest.fixture(scope="module")
def fit(counts):
    return bm.MortalityLaw(MINE).fit(counts, random_seed=1, progressbar=False)


@pytest.mark.parametrize("kind", FUNCTIONS)
def test_any_of_the_five_functions_defines_the_same_law(kind, counts):
    law = bm.Law("mine", PRIORS, **{kind: FUNCTIONS[kind]})
    schedule = bm.schedule(law, a=-4, b=0.1)
    ages = np.array([0, 1, 50, 90])
    assert schedule.survival(ages) == pytest.approx(np.exp(-hazard_sum(ages, -4, 0.1)), rel=1e-5)
    assert schedule.hazard(70.5) == pytest.approx(hazard(70.5, -4, 0.1), rel=1e-3)
    estimates = bm.MortalityLaw(law).fit_classical(counts).schedule().parameters
    assert estimates == pytest.approx({"a": -4, "b": 0.1}, rel=1e-3)


def test_a_saved_fit_holds_no_code_and_takes_the_function_again(fit, tmp_path):
    loaded = bm.load(fit.save(tmp_path / "mine.nc"))
    assert loaded.parameters().equals(fit.parameters())
    with pytest.raises(bm.SpecificationError, match=r"bm.load\(path\).with_law\(law\)"):
        loaded.life_expectancy(65)
    again = bm.load(loaded.save(tmp_path / "again.nc")).with_law(MINE)
    pd.testing.assert_frame_equal(again.summary(), fit.summary())


def test_another_function_or_name_is_not_taken_for_the_fitted_one(fit, tmp_path):
    loaded = bm.load(fit.save(tmp_path / "mine.nc"))
    shifted = bm.Law("mine", PRIORS, hazard=lambda x, a, b: np.exp(a + b * (x - 60)))
    with pytest.raises(bm.SpecificationError, match="not the one that was fitted"):
        loaded.with_law(shifted)
    with pytest.raises(bm.SpecificationError, match="no law of your own named 'other'"):
        loaded.with_law(bm.Law("other", PRIORS, hazard=hazard))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "exactly one function"),
        ({"hazard": hazard, "survival": hazard}, "exactly one function"),
        ({"hazard": "exp(a + b*x)"}, "exactly one function"),
        ({"hazard": lambda x, a, slope: a}, r"must take \(x, a, b\)"),
        ({"hazard": hazard, "ages": (90, 40)}, "youngest, oldest"),
        ({"hazard": hazard, "starts": {"a": -3}}, "list of dicts"),
        ({"hazard": hazard, "starts": [{"slope": 0.1}]}, "Unknown prior in starts 'slope'"),
    ],
)
def test_a_faulty_definition_is_explained(arguments, message):
    with pytest.raises(bm.SpecificationError, match=message):
        bm.Law("mine", PRIORS, **arguments)


def test_a_parameter_cannot_take_a_name_that_fits_use():
    with pytest.raises(bm.SpecificationError, match="'draw', so rename"):
        bm.Law("mine", {"draw": PRIORS["b"]}, hazard=lambda x, draw: draw)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        ({"hazard": lambda x, a, b: math.exp(a) + b * x}, "np.exp"),
        ({"hazard": lambda x, a, b: a + b * (x - 70)}, "hazard is negative"),
        ({"survival": lambda x, a, b: -np.expm1(-hazard_sum(x, a, b))}, "hazard is negative"),
    ],
)
def test_a_function_that_cannot_be_fitted_is_explained(counts, function, message):
    with pytest.raises(bm.SpecificationError, match=message):
        bm.MortalityLaw(bm.Law("mine", PRIORS, **function)).fit(counts, progressbar=False)
