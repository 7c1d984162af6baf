import numpy as np
import pytest
from scipy import special as exact

from bayesmort.engine.tape import instructions as k
from bayesmort.engine.tape import kernels
from bayesmort.engine.tape.builder import Builder, Slots

rng = np.random.default_rng(1)
SIZES = 10.0 ** rng.uniform(-320, 300, 5000)
NEAR = rng.uniform(0, 12, 5000)
EDGES = np.array([0.0, 1.0, 5e-324, 709.7, 709.9, 745.0, 746.0, 1e308, np.inf, np.nan])
POSITIVE = np.r_[SIZES, NEAR, 1 + NEAR * 1e-9, rng.uniform(0, 760, 5000), EDGES]
ANY = np.r_[POSITIVE, -POSITIVE]


def on_tape(operation, x):
    """The value and the slope, through the same vectorised loops as a fit."""
    builder, slopes = Builder(x.size), np.empty(x.size)
    values = builder.elementwise(operation, Slots(np.arange(x.size)))
    found = builder.finish(values).evaluate_rows(x[None])[0]
    total = builder.finish(builder.along_last_axis(k.SUM, values))
    buffer, adjoints = total.buffers()
    buffer[: x.size] = x
    kernels.value_and_gradient(total.code, total.index, buffer, adjoints, slopes)
    return found, slopes


@pytest.mark.parametrize(
    ("operation", "library"),
    [
        (k.EXP, np.exp),
        (k.EXPM1, np.expm1),
        (k.LOG, np.log),
        (k.LOG1P, np.log1p),
        (k.SOFTPLUS, exact.softplus),
    ],
)
def test_values_are_right_to_four_units_in_the_last_place(operation, library):
    with np.errstate(all="ignore"):
        expected = library(ANY)
    np.testing.assert_allclose(on_tape(operation, ANY)[0], expected, rtol=2**-50, atol=1e-323)


def test_the_log_gamma_function_and_its_slope_match_scipy():
    x = POSITIVE[(POSITIVE > 1e-300) & (POSITIVE < 1e300)]
    value, slope = on_tape(k.GAMMALN, x)
    np.testing.assert_allclose(value, exact.gammaln(x), rtol=1e-14, atol=5e-14)
    np.testing.assert_allclose(slope, exact.digamma(x), rtol=1e-14, atol=5e-14)
    assert on_tape(k.GAMMALN, np.array([0.0, np.inf]))[0].tolist() == [np.inf, np.inf]
