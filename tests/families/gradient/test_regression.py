import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize

from bayesmort.families.gradient.regression import RankRegression

pytestmark = pytest.mark.filterwarnings("ignore:The Identity link", "ignore:The Log link")

RANK = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
LINKS = {"log": sm.families.links.Log, "identity": sm.families.links.Identity}
FAMILIES = {"poisson": sm.families.Poisson, "binomial": sm.families.Binomial}


def one_stratum(link):
    return RankRegression(np.full(5, 100.0), RANK[:, None], np.zeros(5), "poisson", link)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("family", FAMILIES)
def test_slopes_and_errors_match_statsmodels(family, link):
    rng = np.random.default_rng(0)
    stratum, design = np.repeat([0, 1, 2], 5), np.c_[np.tile(RANK, 3), rng.random(15)]
    size = rng.integers(300, 900, 15).astype(float)
    counts = rng.binomial(size.astype(int), 0.1 + 0.05 * stratum + 0.2 * design[:, 0] ** 2) * 1.0
    full = np.c_[design, pd.get_dummies(stratum, dtype=float)]
    glm = sm.GLM(counts / size, full, FAMILIES[family](LINKS[link]()), var_weights=size)
    wanted = glm.fit(tol=1e-13)
    regression = RankRegression(size, design, stratum, family, link)
    found = regression.estimate(counts)
    assert found.slope == pytest.approx(wanted.params[0], rel=1e-6)
    assert found.variance == pytest.approx(wanted.bse[0] ** 2, rel=1e-5)
    assert found.pearson == pytest.approx(wanted.pearson_chi2, rel=1e-6)
    assert found.degrees_of_freedom == wanted.df_resid
    bread, scores = wanted.cov_params(), glm.score_obs(wanted.params, scale=1)
    sandwich = bread @ scores.T @ scores @ bread
    assert found.sandwich_variance == pytest.approx(sandwich[0, 0], rel=1e-5)
    many = regression.slopes(np.stack([counts, size / 4]))
    assert many == pytest.approx([found.slope, 0], abs=1e-6)


@pytest.mark.parametrize("counts", [[0, 0, 1, 6, 20], [9, 2, 0, 0, 0], [0, 3, 0, 4, 1]])
def test_the_additive_fit_with_zero_counts_is_the_constrained_maximum(counts):
    counts, share = np.array(counts, dtype=float), (RANK - 0.1) / 0.8

    def loss(ends):
        mean = ends[0] * (1 - share) + ends[1] * share
        return (mean - counts * np.log(mean)).sum()

    ends = optimize.minimize(loss, [1, 1], bounds=[(1e-10, None)] * 2, tol=1e-14).x
    found = one_stratum("identity").estimate(counts)
    assert found.slope == pytest.approx((ends[1] - ends[0]) / 80, rel=1e-4)
    assert found.on_boundary == (ends.min() < 1e-6)
    assert found.fitted.min() >= 0
    assert 0 < found.variance < np.inf


def test_events_at_one_end_alone_give_no_finite_ratio():
    assert np.isnan(one_stratum("log").estimate(np.array([0, 0, 0, 0, 7.0])).slope)


def test_no_events_give_a_flat_line():
    assert one_stratum("identity").estimate(np.zeros(5)).slope == 0
