from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.families.gradient.hazards import Spells
from bayesmort.families.gradient.regression import RankRegression

SAMPLES = ("chain", "draw")
RECORDS = bm.SocialGradient("level", [1, 2, 3], breaks=[50, 55, 60], censored="alive")


def test_preparing_runs_no_regression(model, simulated, cohort, monkeypatch):
    for estimator in (Spells, RankRegression):
        monkeypatch.setattr(estimator, "__init__", lambda *_: pytest.fail("A regression ran."))
    for cells in (model.prepare(simulated, None), RECORDS.prepare(cohort, None)):
        assert "anchor" not in cells


def test_the_pilot_leaves_no_record_and_can_be_repeated(cohort):
    cells = RECORDS.with_pilot(RECORDS.prepare(cohort, None))
    assert max(each.size for each in cells.variables.values()) < len(cohort) / 10
    assert RECORDS.with_pilot(cells).identical(cells)
    direct = RECORDS.fit_classical(cohort, bootstrap=0).summary()
    pd.testing.assert_frame_equal(RECORDS.estimate_classical(cells).summary(), direct)


@pytest.mark.parametrize(
    "options",
    [{"covariates": ["smoker"], "cause": "event", "period": "wave"}, {"breaks": [50]}],
    ids=["every term", "one band"],
)
def test_a_fit_evaluates_the_equation_that_pymc_is_given(cohort, options):
    model, data = replace(RECORDS, **options), cohort.assign(wave=cohort["id"] % 2)
    prior, built = model.prior_predictive(data, draws=1, random_seed=1), model.build(data)
    point = {name: each.to_numpy()[0, 0] for name, each in prior.posterior.items()}
    point["sigma_log__"] = np.log(point.pop("sigma"))
    density = built.compile_logp(built.observed_RVs, mode="FAST_COMPILE")
    assert density(point) == pytest.approx(prior.total_log_likelihood().item())


def test_the_priors_are_symmetric_and_blind_to_the_deaths(model, simulated):
    """The sampler's frame depends on the deaths, and the prior that it encodes must not."""
    prior = model.prior_predictive(simulated, draws=2000, random_seed=1)
    spread = np.log(prior.rii()).std(SAMPLES)
    assert (abs(np.log(prior.rii()).mean(SAMPLES)) < 4 * spread / 2000**0.5).all()
    other = simulated.assign(deaths=simulated["deaths"].to_numpy()[::-1] // 50)
    again = model.prior_predictive(other, draws=2000, random_seed=1)
    np.testing.assert_allclose(prior.rates(), again.rates(), rtol=1e-6)


def test_the_posterior_is_calibrated():
    design = pd.DataFrame({"g": [1, 2, 3, 4] * 2, "age": ["50-59"] * 4 + ["60-69"] * 4})
    level = bm.Prior("Normal", mu=-5, sigma=0.7)
    model = bm.SocialGradient("g", [1, 2, 3, 4], priors={"level": level})
    data = design.assign(deaths=20, exposure=3000)
    result = bm.calibrate(model, data, simulations=20, draws=200, random_seed=1, progressbar=False)
    assert result.ok
    assert not result.failures
