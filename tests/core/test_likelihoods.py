import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesmort as bm
from bayesmort.core.likelihoods import FAMILIES, ObservedCounts
from bayesmort.engine.density import Density
from bayesmort.engine.libraries import import_pymc

MEAN = np.array([3.0, 0.4, 20.0, 7.0])
DEATHS = np.array([2.0, 0.0, 31.0, 1.0])
SCIPY = {
    "poisson": stats.poisson(MEAN),
    "binomial": stats.binom(50, MEAN / 50),
    "negative_binomial": stats.nbinom(4, 4 / (4 + MEAN)),
}


def cells(deaths=DEATHS, **more):
    columns = {
        "deaths": deaths,
        "exposure": [50.0] * 4,
        "trials": [50.0] * 4,
        "observed": [True] * 4,
    }
    return xr.Dataset({k: ("age", v) for k, v in (columns | more).items()}, {"age": range(4)})


def in_numpy_and_in_pymc(table, name):
    counts = ObservedCounts(table, name)
    dispersion = np.array(0.5) if name == "negative_binomial" else None
    pm = import_pymc()
    with pm.Model() as model:
        counts.declare(log_mean=pm.Flat("shift") + np.log(MEAN), dispersion=dispersion)
    return counts.log_likelihood(MEAN[counts.positions], dispersion), Density(model)(np.zeros(1))[0]


@pytest.mark.parametrize("name", FAMILIES)
def test_whole_counts_match_scipy(name):
    pointwise, total = in_numpy_and_in_pymc(cells(), name)
    np.testing.assert_allclose(pointwise, SCIPY[name].logpmf(DEATHS), rtol=1e-6)
    assert total == pytest.approx(pointwise.sum())


@pytest.mark.parametrize("name", FAMILIES)
def test_a_suppressed_count_is_the_probability_of_its_interval(name):
    upper = np.array([2.0, 0.0, 35.0, 9.0])
    pointwise, total = in_numpy_and_in_pymc(cells(deaths_upper=upper), name)
    expected = np.log(SCIPY[name].cdf(upper) - SCIPY[name].cdf(DEATHS - 1))
    np.testing.assert_allclose(pointwise, expected, rtol=1e-6)
    assert total == pytest.approx(pointwise.sum())


@pytest.mark.parametrize("name", FAMILIES)
def test_replicas_have_the_stated_mean_and_variance(name):
    extra = {"poisson": 0, "binomial": 50.0, "negative_binomial": 0.5}[name]
    size = 40_000
    replicas = FAMILIES[name].draw(np.random.default_rng(1), np.tile(MEAN, (size, 1)), extra)
    np.testing.assert_allclose(FAMILIES[name].variance(MEAN, extra), SCIPY[name].var())
    assert (np.abs(replicas.mean(axis=0) - MEAN) < 4 * SCIPY[name].std() / np.sqrt(size)).all()
    error = np.sqrt((SCIPY[name].stats("k") + 2) / size)
    assert (np.abs(replicas.var(axis=0) / SCIPY[name].var() - 1) < 4 * error).all()


def test_fractional_deaths_are_never_rounded():
    table = cells(deaths=[2.5, 0, 0, 0], observed=[True, False, False, False])
    pointwise, total = in_numpy_and_in_pymc(table, "poisson")
    assert [*pointwise, total] == pytest.approx([-1.454443] * 2, abs=1e-6)


def test_a_missing_count_is_left_out_with_a_notice(common_rate):
    table = pd.DataFrame({"age": range(5), "deaths": [42, 42, None, 42, 42], "exposure": 1000})
    table["width"] = 1
    with pytest.warns(bm.DataWarning):
        fit = common_rate().fit(table, random_seed=1, progressbar=False)
    assert list(fit.posterior) == ["rate"]
    assert fit.log_likelihood()["age"].to_numpy().tolist() == [0, 1, 3, 4]
    assert fit.summary()["median"].item() == pytest.approx(0.042, abs=0.001)
    assert len(fit.notices) == 1


@pytest.mark.filterwarnings("ignore::bayesmort.errors.DataWarning")
def test_a_cell_without_exposure_is_as_if_absent(common_rate):
    table = pd.DataFrame({"age": [0, 1], "width": 1, "deaths": [3, 0], "exposure": [100, 0]})
    both, one = (common_rate().fit(t, random_seed=1, progressbar=False) for t in (table, table[:1]))
    xr.testing.assert_identical(both.log_likelihood(), one.log_likelihood())
