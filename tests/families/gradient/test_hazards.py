import numpy as np
import pytest
import statsmodels.api as sm

from bayesmort.families.gradient.hazards import Spells


@pytest.fixture(scope="module")
def tied(cohort):
    """Every twentieth person, with ages rounded so that they tie."""
    rows = cohort.iloc[::20]
    entry, exit_ = np.floor(rows["entry"].to_numpy()), np.ceil(rows["exit"].to_numpy())
    return entry, exit_, rows[["rank", "smoker"]].to_numpy(), (rows["event"] != "alive").to_numpy()


def lin_ying(entry, exit_, design, died, weight):
    spread, score = np.zeros((2, 2)), np.zeros(2)
    for age in np.arange(entry.min(), exit_.max()) + 1:
        at_risk = weight * ((entry < age) & (exit_ >= age))
        centred = design - np.average(design, axis=0, weights=at_risk)
        spread += (centred.T * at_risk) @ centred
        score += (weight * died * (exit_ == age)) @ centred
    return np.linalg.solve(spread, score)[0]


def test_cox_matches_statsmodels_with_ties_and_late_entry(tied):
    entry, exit_, design, died = tied
    # statsmodels counts someone as at risk at the very age of entry.
    wanted = sm.PHReg(exit_, design, died, entry=entry + 0.5, ties="breslow").fit()
    found = Spells(entry, exit_, design).cox(died * 1.0)
    assert found.slope == pytest.approx(wanted.params[0], rel=1e-6)
    assert found.variance == pytest.approx(wanted.bse[0] ** 2, rel=1e-6)


def test_the_additive_slope_matches_a_loop_over_ages(tied):
    spells, died = Spells(*tied[:3]), tied[3] * 1.0
    assert spells.additive(died).slope == pytest.approx(lin_ying(*tied, np.ones(len(died))))
    weight = np.random.default_rng(0).integers(1, 4, len(died)) * 1.0
    assert spells.reweighted_additive(died[None], weight) == pytest.approx(lin_ying(*tied, weight))


def test_influences_are_the_derivatives_of_the_additive_slope(tied):
    size, step = len(tied[0]), 1e-6
    slope = lin_ying(*tied, np.ones(size))
    wanted = [(lin_ying(*tied, 1 + step * one) - slope) / step for one in np.eye(size)]
    found = Spells(*tied[:3]).additive(tied[3] * 1.0).influence
    assert found == pytest.approx(wanted, abs=1e-8)


def test_deaths_in_one_group_alone_give_no_cox_slope(tied):
    entry, exit_, design, died = tied
    assert np.isnan(Spells(entry, exit_, design).cox(died * (design[:, 0] > 0.5) * 1.0).slope)
