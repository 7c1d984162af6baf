import numpy as np
import pytest

import bayesmort as bm

# Many short fits are judged together, so one chain's diagnostics say little.
SHORT = pytest.mark.filterwarnings("ignore::bayesmort.errors.BayesmortWarning")


def share_limits(table, observed, adjusted, unadjusted, risks):
    fit = bm.ExcessFraction("group", risks).fit(
        table(observed, adjusted).assign(before=unadjusted),
        columns={"unadjusted": "before"},
        chains=1,
        draws=300,
        random_seed=1,
        progressbar=False,
    )
    return np.quantile(fit.share_explained(), [0.025, 0.5, 0.975])


def true_share(cases, adjusted, unadjusted):
    after, before = (1 - (cases / x).min() * x.sum() / cases.sum() for x in (adjusted, unadjusted))
    return 1 - after / before


@SHORT
@pytest.mark.parametrize("risks", ["geometric", "lognormal", "flexible"])
def test_noise_explains_none_of_the_heart_data(heart, table, risks):
    observed, expected = heart["observed"].to_numpy(), heart["expected_age_sex"].to_numpy()
    noise = np.random.default_rng(1).lognormal(0, 0.06, (20, 57))
    found = [share_limits(table, observed, expected * each, expected, risks) for each in noise]
    lower, median, _ = np.transpose(found)
    assert median.mean() < 2 * median.std() / np.sqrt(20)
    assert (lower > 0).sum() <= 2


@SHORT
@pytest.mark.parametrize("acts", [False, True], ids=["noise", "confounder"])
@pytest.mark.parametrize("risks", ["geometric", "flexible"])
@pytest.mark.slow
def test_the_interval_covers_the_true_share_in_simulated_data(heart, table, risks, acts):
    rng, expected = np.random.default_rng(1), heart["expected_age_sex"].to_numpy()
    covered = 0
    for _ in range(20):
        adjusted = expected * rng.lognormal(0, 0.06, 57)
        cases = (adjusted if acts else expected) * 1.7 ** rng.permutation(np.linspace(0, 1, 57))
        lower, _, upper = share_limits(table, rng.poisson(cases), adjusted, expected, risks)
        covered += lower <= true_share(cases, adjusted, expected) <= upper
    # At 95%, fewer than 16 of 20 has a probability of 0.003.
    assert covered >= 16


@SHORT
def test_an_adjustment_that_changes_nothing_explains_nothing(table):
    limits = share_limits(table, [100, 130, 170, 95], 120, 120.0, "flexible")
    assert not limits.any()


def test_a_known_confounder_is_recovered(table):
    own, confounder = np.array([1.0, 1.1, 1.2, 1.3]), np.array([1.0, 1.2, 1.1, 1.5])
    data = table(1e5 * own * confounder, 1e5 * confounder).assign(before=1e5)
    fit = bm.ExcessFraction("group", "lognormal").fit(
        data, columns={"unadjusted": "before"}, random_seed=1, progressbar=False
    )
    low, high = np.quantile(fit.share_explained(), [0.25, 0.75])
    assert low < true_share(own * confounder, confounder, np.ones(4)) < high < low + 0.02


def test_the_ladder_agrees_with_the_thesis_on_socio_economic_status(heart_fit):
    fit = heart_fit(expected="expected_age_sex_ses", unadjusted="expected_age_sex")
    low, high = np.quantile(fit.share_explained(), [0.025, 0.975])
    assert 0 < low < 0.23 < high < 0.4


def test_share_explained_says_what_it_needs(heart_fit):
    with pytest.raises(bm.SpecificationError, match="unadjusted"):
        heart_fit().share_explained()
