import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

from bayesmort.families.laws.bands import Bands


def gompertz_log_survival(x):
    return -2e-5 / 0.1 * np.expm1(0.1 * x)


def integrated_rate(log_survival, age, width):
    end = min(age + width, 160)
    lived, _ = integrate.quad(lambda x: np.exp(log_survival(x) - log_survival(age)), age, end)
    return -np.expm1(log_survival(end) - log_survival(age)) / lived


@pytest.mark.parametrize(("fine", "tolerance"), [(False, 5e-4), (True, 1e-5)])
@pytest.mark.parametrize(
    "ages", [np.arange(100), np.r_[0, 1, 5:90:5], [0, 15, 45, 65, 75], [0, 0.1, 0.5, 1, 2.5], [65]]
)
def test_rates_match_adaptive_quadrature(ages, fine, tolerance):
    width = np.diff(np.asarray(ages, dtype=float), append=np.inf)
    bands = Bands(ages, width, fine=fine)
    expected = [
        integrated_rate(gompertz_log_survival, *band) for band in zip(ages, width, strict=True)
    ]
    assert bands.rates(gompertz_log_survival(bands.nodes)) == pytest.approx(expected, rel=tolerance)


@given(st.floats(1e-6, 50), st.floats(0, 110), st.sampled_from([0.25, 1, 5, 30, np.inf]))
def test_a_constant_hazard_is_its_own_central_rate(hazard, age, width):
    bands = Bands(age, width)
    log_survival = 3 - hazard * bands.nodes
    assert bands.rates(log_survival) == pytest.approx(hazard, rel=1e-6)
    assert bands.death_probabilities(log_survival) == pytest.approx(-np.expm1(-hazard * width))


def test_leading_dims_are_carried_along():
    bands = Bands([0, 1, 2, 80], [1, 1, 78, np.inf])
    hazards = np.array([[0.01, 0.02, 0.03], [0.1, 0.2, 0.3]])[..., None]
    assert np.allclose(bands.rates(-hazards * bands.nodes), hazards)


def test_the_binomial_probability_is_q_in_a_year_and_keeps_the_rate_in_a_wider_band():
    bands = Bands([80, 81, 86], [1, 5, np.inf])
    single, wide, last = bands.yearly_probabilities(-0.5 * bands.nodes)
    assert single == pytest.approx(1 - np.exp(-0.5))
    # 500 deaths in 1,000 person-years are 500 of 1,250 at risk.
    assert (wide, last) == pytest.approx((500 / 1250, 500 / 1250))
