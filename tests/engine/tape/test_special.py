import numpy as np
import pytest
from scipy import special as exact

from bayesmort.engine.tape import kernels

rng = np.random.default_rng(1)
SIZES = 10.0 ** rng.uniform(-320, 300, 5000)
NEAR = rng.uniform(0, 12, 5000)
EDGES = np.array([0.0, 1.0, 5e-324, 709.7, 709.9, 745.0, 746.0, 1e308, np.inf, np.nan])
POSITIVE = np.r_[SIZES, NEAR, 1 + NEAR * 1e-9, rng.uniform(0, 760, 5000), EDGES]
ANY = np.r_[POSITIVE, -POSITIVE]


def on_tape(operation, x):
    """The value and the slope, through the same vectorised loops as a fit."""
    code = np.array([[operation, x.size, x.size, 0, 0, 0, 0, 0, 1]], np.uint64)
    index, values = np.zeros(1, np.uint32), np.r_[x, np.zeros(x.size)]
    adjoints = np.r_[np.zeros(x.size), np.ones(x.size)]
    kernels.forward(code, index, values)
    kernels.backward(code, index, values, adjoints)
    return values[x.size :], adjoints[: x.size]


@pytest.mark.parametrize(
    ("operation", "library"),
    [
        (kernels.EXP, np.exp),
        (kernels.EXPM1, np.expm1),
        (kernels.LOG, np.log),
        (kernels.LOG1P, np.log1p),
        (kernels.SOFTPLUS, exact.softplus),
    ],
)
def test_values_are_right_to_four_units_in_the_last_place(operation, library):
    with np.errstate(all="ignore"):
        expected = library(ANY)
    np.testing.assert_allclose(on_tape(operation, ANY)[0], expected, rtol=2**-50, atol=1e-323)


def test_the_log_gamma_function_and_its_slope_match_scipy():
    x = POSITIVE[(POSITIVE > 1e-300) & (POSITIVE < 1e300)]
    value, slope = on_tape(kernels.GAMMALN, x)
    np.testing.assert_allclose(value, exact.gammaln(x), rtol=1e-14, atol=5e-14)
    np.testing.assert_allclose(slope, exact.digamma(x), rtol=1e-14, atol=5e-14)
    assert on_tape(kernels.GAMMALN, np.array([0.0, np.inf]))[0].tolist() == [np.inf, np.inf]
