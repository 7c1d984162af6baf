"""The information criteria of each family's classical fit."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import bayesmort as bm


def test_a_law_counts_its_parameters_and_bands():
    men = bm.datasets.load("denmark").query("sex == 'male' and year == 2012")
    fit = bm.MortalityLaw("gompertz").fit_classical(men[men["age"].str.fullmatch("[89].")])
    assert fit.aic == pytest.approx(4 - 2 * fit.log_likelihood)
    assert fit.bic == pytest.approx(2 * np.log(19) - 2 * fit.log_likelihood)


def test_the_gradient_has_the_criteria_of_its_poisson_regression():
    table = pd.DataFrame({"group": list("abcd") * 2, "age": np.repeat(["50-59", "60-69"], 4)})
    table = table.assign(deaths=[20, 31, 33, 52, 61, 70, 95, 99], exposure=1e4)
    fit = bm.SocialGradient("group", list("abcd"), standard=None).fit_classical(table)
    terms = np.c_[pd.get_dummies(table["age"]).to_numpy(float), np.tile(np.arange(4), 2)]
    glm = sm.GLM(table["deaths"], terms, sm.families.Poisson()).fit()
    assert (fit.aic, fit.bic) == pytest.approx((glm.aic, glm.bic_llf))


def test_records_count_their_deaths():
    cohort = bm.datasets.simulate_cohort("male", 2000)
    fit = bm.CompetingRisks("married", [60, 65], censored="alive").fit_classical(cohort)
    free = fit.table["quantity"].isin(["coefficients", "baseline"]).sum()
    assert (fit.parameter_count, fit.observation_count) == (
        free,
        (cohort["event"] != "alive").sum(),
    )


@pytest.mark.filterwarnings("ignore::bayesmort.ReliabilityWarning")
def test_a_penalty_takes_a_spline_from_all_its_parameters_down_to_its_level():
    men = bm.datasets.load("denmark").query("sex == 'male' and year == 2012")
    model = bm.TOPALS(None, "sweden_1982_male")
    free, stiff = (model.fit_classical(men, penalty=each) for each in (1e-4, 1e8))
    assert free.effective_parameters == pytest.approx(free.parameter_count, abs=0.01)
    assert stiff.effective_parameters == pytest.approx(1, abs=0.01)
    assert stiff.aic == pytest.approx(2 - 2 * stiff.log_likelihood, abs=0.02)
