import numpy as np
import pytest

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("error::bayesmort.errors.BayesmortWarning")


@pytest.mark.parametrize("risks", ["geometric", "lognormal"])
def test_inequality_that_only_the_model_supplies_is_called_so(fit_counts, risks):
    counts = np.random.default_rng(1).poisson(20, 50)
    with pytest.warns(bm.ReliabilityWarning, match="no more than chance.*--risks flexible"):
        fit_counts(counts, 20, risks)


def test_equal_risks_in_large_groups_raise_no_doubt(fit_counts):
    counts = np.random.default_rng(1).poisson(5000, 20)
    assert fit_counts(counts, 5000, "flexible").excess_fraction().median() == 0


def test_groups_of_one_or_two_cases_leave_the_estimate_to_the_priors(fit_counts):
    with pytest.warns(bm.ReliabilityWarning, match="too few cases.*Report its interval"):
        fit_counts([0, 2, 1, 0, 3, 1, 0, 1], 1, "flexible")


@pytest.mark.parametrize("reported", [0.0, 0.2])
def test_a_group_whose_count_is_incomplete_is_named(heart, fit_counts, reported):
    observed = heart["observed"].where(heart.index != 5, np.round(845 * reported))
    with pytest.warns(bm.ReliabilityWarning, match="far below.*g5.*complete"):
        fit_counts(observed.to_numpy(), heart["expected_age_sex"].to_numpy(), "flexible")


def test_a_tiny_reference_group_is_named(fit_counts):
    with pytest.warns(bm.ReliabilityWarning, match="'g0' has fewer than 5"):
        fit_counts([1, 90, 120], [2, 100, 100], "flexible", "g0")


def test_one_group_below_a_long_ladder_is_named(fit_counts):
    risks = np.append(0.55, 1.5 ** np.linspace(-0.5, 0.5, 199))
    with pytest.warns(bm.ReliabilityWarning) as caught:
        fit_counts(np.random.default_rng(1).poisson(500 * risks), 500)
    assert any("g0 alone implies" in str(each.message) for each in caught)


def test_a_failed_check_names_the_flexible_model(heart):
    with pytest.warns(bm.ReliabilityWarning, match="--risks flexible"):
        bm.ExcessFraction("industry").fit(
            heart, columns={"expected": "expected_age_sex"}, random_seed=1, progressbar=False
        )
