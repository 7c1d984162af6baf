import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import bayesmort as bm
from bayesmort.demography.indices import INDEX_NAMES

SAMPLES = ("chain", "draw")
# The 2013 European standard at ages 60-64, ..., 80-84 and 85+.
WEIGHTS = np.array([6, 5.5, 5, 4, 2.5, 2.5]) / 25.5


def least_false(rows, rates, education):
    """The RII and SII of a period's rates, by statsmodels."""
    share = rows.groupby("education")["exposure"].sum()[list(education)] / rows["exposure"].sum()
    rows = rows.assign(rank=rows["education"].map(share.cumsum() - share / 2), rate=rates)

    def slope(part, link):
        design = pd.get_dummies(part["age"], dtype=float).assign(rank=part["rank"])
        glm = sm.GLM(part["rate"], design, sm.families.Poisson(link), var_weights=part["exposure"])
        return glm.fit(tol=1e-13).params["rank"]

    by_age = [slope(part, sm.families.links.Identity()) for _, part in rows.groupby("age")]
    return np.exp(slope(rows, sm.families.links.Log())), 1e5 * WEIGHTS @ by_age


@pytest.mark.filterwarnings("ignore:The Identity link")
def test_each_draw_is_the_regression_on_its_rates(fit, simulated, education):
    at = {"chain": 2, "draw": 17, "year": 2020}
    rows = simulated.query("year == 2020 and cause == 'cancer'")
    for by_cause, cause in ((True, {"cause": "cancer"}), (False, {})):
        rates = fit.rates(by_cause=by_cause).sel(at | cause).transpose("group", "age")
        found = [each(by_cause=by_cause).sel(at | cause).item() for each in (fit.rii, fit.sii)]
        assert found == pytest.approx(least_false(rows, rates.values.ravel(), education), rel=1e-5)


@pytest.mark.filterwarnings("ignore:The Identity link")
def test_the_posterior_holds_the_true_indices_of_a_bent_gradient(fit, simulated, education):
    for (cause, year), rows in simulated.groupby(["cause", "year"]):
        truths = least_false(rows, rows["true_rate"], education)
        for draws, truth in zip((fit.rii(), fit.sii()), truths, strict=True):
            draws = draws.sel(cause=cause, year=year)
            assert abs(draws.mean() - truth) < 3.5 * draws.std()
    assert fit.check().ok


def test_quantities_are_consistent_in_every_draw(fit):
    rii, sii = fit.rii(), fit.sii()
    assert rii.dims == sii.dims == (*SAMPLES, "cause", "year")
    np.testing.assert_allclose(fit.sii(by_age=True).values @ WEIGHTS, sii)
    np.testing.assert_allclose(fit.cause_shares() * sii.sum("cause"), sii)
    np.testing.assert_allclose(sii.sum("cause"), fit.sii(by_cause=False), rtol=0.02)
    np.testing.assert_allclose(fit.rii_ratio(), rii.sel(year=2020) / rii.sel(year=2000))
    np.testing.assert_allclose(fit.sii_difference(2020, 2000), sii[..., 0] - sii[..., 1])
    with pytest.raises(bm.SpecificationError, match="2020"):
        fit.rii_ratio(2000, 2021)


@pytest.mark.filterwarnings("ignore::bayesmort.ReliabilityWarning")
def test_every_index_uses_its_own_periods_population(fit):
    rates = fit.rates().sel(chain=0, draw=3, cause="cancer", year=2020).values @ WEIGHTS * 1e5
    for name in INDEX_NAMES:
        found = fit.index(name).sel(chain=0, draw=3, cause="cancer", year=2020)
        assert found == pytest.approx(bm.inequality_index(name, rates, [30, 35, 22, 13]))


def test_the_sii_in_life_expectancy_is_a_line_through_the_groups(fit):
    at = {"chain": 0, "draw": 3, "year": 2020}
    years, weights = fit.life_expectancy(60).sel(at), np.sqrt([30, 35, 22, 13])
    slope = np.polyfit([0.15, 0.475, 0.76, 0.935], years, 1, w=weights)[0]
    assert fit.life_expectancy_sii(60).sel(at) == pytest.approx(-slope)
    assert slope < 0


@pytest.mark.slow
def test_a_new_process_loads_the_same_results(fit, tmp_path):
    code = "import sys, bayesmort; print(bayesmort.load(sys.argv[1]).summary().to_csv(), end='')"
    command = [sys.executable, "-c", code, fit.save(tmp_path / "fit.nc")]
    assert subprocess.check_output(command, text=True) == fit.summary().to_csv(lineterminator="\n")
