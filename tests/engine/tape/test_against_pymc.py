"""The tape's density and gradient against PyMC's, for any prior and law, far into the tails."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import bayesmort as bm
from bayesmort.core.priors import DISTRIBUTIONS
from bayesmort.engine import ops
from bayesmort.engine.density import Density
from bayesmort.engine.libraries import import_pymc

pm = import_pymc()
import pytensor  # noqa: E402
from pytensor.compile.mode import Mode  # noqa: E402

ANY = st.integers(-1000, 1000).map(lambda hundredths: hundredths / 100)
SCALE = st.floats(-4, 4).map(np.exp)
SHAPE = st.floats(-1.5, 3.5).map(np.exp)
LOW, HIGH = st.floats(-10, -0.1), st.floats(0.1, 10)
PARAMETERS = {
    "Beta": {"alpha": SHAPE, "beta": SHAPE},
    "Cauchy": {"alpha": ANY, "beta": SCALE},
    "ChiSquared": {"nu": SHAPE},
    "Exponential": {"lam": SCALE},
    "Gamma": {"alpha": SHAPE, "beta": SCALE},
    "Gumbel": {"mu": ANY, "beta": SCALE},
    "HalfCauchy": {"beta": SCALE},
    "HalfNormal": {"sigma": SCALE},
    "HalfStudentT": {"nu": SHAPE, "sigma": SCALE},
    "InverseGamma": {"alpha": SHAPE, "beta": SCALE},
    "Laplace": {"mu": ANY, "b": SCALE},
    # A wider one has its centre past the largest float.
    "LogNormal": {"mu": ANY, "sigma": st.floats(-4, 2).map(np.exp)},
    "Logistic": {"mu": ANY, "s": SCALE},
    "LogitNormal": {"mu": st.floats(-5, 5), "sigma": SCALE},
    "Pareto": {"alpha": SHAPE, "m": SCALE},
    "SkewNormal": {"mu": ANY, "sigma": SCALE, "alpha": ANY},
    "StudentT": {"nu": SHAPE, "mu": ANY, "sigma": SCALE},
    "Triangular": {"lower": LOW, "c": st.floats(-0.05, 0.05), "upper": HIGH},
    "TruncatedNormal": {"mu": ANY, "sigma": SCALE, "lower": LOW, "upper": HIGH},
    "Uniform": {"lower": LOW, "upper": HIGH},
    "Weibull": {"alpha": SHAPE, "beta": SCALE},
}
# Steps from the centre, in the unconstrained variable. The tape sees none of them as special.
STEPS = np.array([-25, -9, -3, -0.4, 0.3, 2, 8, 22])


def pymc_density(model, most_deaths=1e6):
    """PyMC's own graph and gradient, with its stabilising rewrites, run by PyTensor's Python."""
    inputs = [model.rvs_to_values[each] for each in model.free_RVs]
    logp = pm.pytensorf.rewrite_pregrad(model.logp())
    outputs = [logp, *pytensor.grad(logp, inputs, disconnected_inputs="ignore")]
    means = [each.owner.op.dist_params(each.owner)[0] for each in model.observed_RVs]
    outputs = [*outputs, *model.replace_rvs_by_values(means)]
    uncompiled = Mode(linker="py", optimizer=None)
    function = pytensor.function(inputs, outputs, mode=uncompiled)

    def density(x):
        with np.errstate(all="ignore"):
            value, *rest = function(*x)
        slopes, expected = np.array(rest[: x.size], dtype=float), np.array(rest[x.size :])
        # A band's rate is a difference of log survivals, which rounding swamps beyond this range.
        has_digits = ((expected > 1e-6) & (expected < most_deaths)).all()
        return float(value), slopes, has_digits and np.isfinite([value, *slopes]).all()

    return density


def assert_same(tape, reference, x):
    """Compare, and tell whether PyMC's own arithmetic held. If not, the point must be unlikely."""
    (found, gradient), (value, slopes, is_sound) = tape(x), reference(x)
    if is_sound:
        assert found == pytest.approx(value, rel=1e-6, abs=1e-6)
        np.testing.assert_allclose(gradient, slopes, 1e-5, 1e-6 * (1 + np.abs(slopes).max()))
    else:
        assert not found > tape(tape.initial)[0] or found == pytest.approx(value, rel=1e-6)
    return is_sound


@pytest.mark.parametrize("name", DISTRIBUTIONS)
@settings(max_examples=3, phases=[Phase.generate])
@given(data=st.data())
def test_any_prior(name, data):
    strategies = PARAMETERS.get(name, {"mu": ANY, "sigma": SCALE})
    with pm.Model() as model:
        bm.Prior(name, **data.draw(st.fixed_dictionaries(strategies))).create_variable("x")
    tape, reference = Density(model), pymc_density(model)
    assert tape.tape is not None
    assert sum(assert_same(tape, reference, tape.initial + step) for step in STEPS) > 0


AGES = np.array([20, 35, 50, 65, 80, 95])
TABLE = pd.DataFrame({"age": AGES, "width": 15, "deaths": [0, 3, 11, 40, 170, 95], "exposure": 2e3})


@cache
def densities(law, likelihood):
    model = bm.MortalityLaw(law, likelihood=likelihood).build(TABLE)
    # A binomial caps the expected deaths at the number at risk, which would hide a vast rate.
    return Density(model), pymc_density(model, 1990 if likelihood == "binomial" else 1e6)


def assert_same_around_the_start(tape, reference, seed):
    assert tape.tape is not None
    rng = np.random.default_rng(seed)
    points = [tape.initial + reach * rng.standard_normal(tape.size) for reach in (0.01, 0.3, 1, 4)]
    assert sum(assert_same(tape, reference, x) for x in points) > 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesmort.errors.DataWarning")
@pytest.mark.parametrize("law", bm.list_laws()["law"])
@settings(max_examples=10)
@given(seed=st.integers(0, 2**31))
def test_every_built_in_law(law, seed):
    likelihood = ("poisson", "binomial", "negative_binomial")[len(law) % 3]
    assert_same_around_the_start(*densities(law, likelihood), seed)


TERMS = {
    "constant": lambda x, level, shape: ops.exp(level) + 0 * x,
    "exponential": lambda x, level, shape: ops.exp(level + shape * (x - 60) / 20),
    "power": lambda x, level, shape: ops.exp(level) * (x / 60 + 0.01) ** shape,
    "logistic": lambda x, level, shape: ops.sigmoid(level + shape * (x - 60) / 20),
    "softplus": lambda x, level, shape: ops.softplus(level + shape * (x - 60) / 20),
    "hump": lambda x, level, shape: ops.exp(level - shape * ((x - 25) / 30) ** 2),
    "step": lambda x, level, shape: ops.exp(level) * (1.1 + ops.erf(shape * (x - 40) / 20)),
}


@pytest.mark.filterwarnings("ignore::bayesmort.errors.DataWarning")
@settings(max_examples=5)
@given(
    terms=st.lists(st.sampled_from(sorted(TERMS)), min_size=1, max_size=3),
    seed=st.integers(0, 2**31),
)
def test_a_random_law(terms, seed):
    def hazard(x, **values):
        parts = enumerate(terms)
        return sum(TERMS[term](x, values[f"level{i}"], values[f"shape{i}"]) for i, term in parts)

    priors = {f"level{i}": bm.Prior("Normal", mu=-5, sigma=2) for i in range(len(terms))}
    priors |= {f"shape{i}": bm.Prior("LogNormal", mu=0, sigma=1) for i in range(len(terms))}
    model = bm.MortalityLaw(bm.Law("random", priors, hazard=hazard)).build(TABLE)
    assert_same_around_the_start(Density(model), pymc_density(model), seed)
