import numpy as np
import pytest
from scipy import stats

import bayesmort as bm
from bayesmort.families.excess.inversion import ChiSquareCurve

# Hannerz (2023), Table 3.2: excess fractions 0.20 to 0.40.
TABLE_3_2 = [473, 520, 569, 621, 676, 734, 796, 862, 929, 1002, 1076]
TABLE_3_2 += [1156, 1238, 1323, 1413, 1507, 1607, 1710, 1819, 1932, 2048]


def classical(data, group="group", reference=None, **columns):
    model = bm.ExcessFraction(group, reference=reference)
    return model.fit_classical(data, columns=columns, random_seed=1)


def row(result, method="Monte Carlo", quantity="excess_fraction"):
    table = result.summary().set_index(["quantity", "method"])
    return table.loc[(quantity, method)].to_numpy(dtype=float)


@pytest.mark.parametrize(
    ("expected", "published", "naive"),
    [
        ("expected_age_sex", [0.26, 0.21, 0.31], 0.430),
        ("expected_age_sex_ses", [0.20, 0.16, 0.24], 0.423),
    ],
)
def test_the_published_estimates(heart, expected, published, naive):
    result = classical(heart, "industry", expected=expected)
    assert row(result).round(2).tolist() == published
    assert row(result, "naive")[0] == pytest.approx(naive, abs=0.0005)


def test_table_3_2(heart):
    result = classical(heart, "industry", expected="expected_age_sex")
    assert result.chi_square == pytest.approx(802.2, abs=0.05)
    np.testing.assert_allclose(result.expected_chi_square.loc[0.2:0.4], TABLE_3_2, rtol=0.01)


def test_the_published_limits_of_the_chi_square(heart):
    rng = np.random.default_rng(1)
    curve = ChiSquareCurve.simulate(heart["expected_age_sex"].to_numpy(), 100, rng)
    limits = curve.limits(0.26, heart["observed"].sum(), 50_000, rng)
    np.testing.assert_allclose(limits, [517, 1182], rtol=0.01)


def test_the_published_share_explained(heart):
    columns = {"expected": "expected_age_sex_ses", "unadjusted": "expected_age_sex"}
    share, lower, upper = row(classical(heart, "industry", **columns), quantity="share_explained")
    assert lower < share < upper
    assert round(share, 2) == 0.23


def test_two_equal_groups_have_a_closed_form(table):
    # The risks are 1 - f and 1 + f, so the expected chi-square is 1 + (cases - 1) f^2.
    curve = classical(table([80, 120], 100)).expected_chi_square
    np.testing.assert_allclose(curve[:0.9], 1 + 199 * curve[:0.9].index ** 2, rtol=0.002)


@pytest.mark.parametrize("observed", [[50, 51, 49, 50], [0, 0, 0, 0]])
def test_a_chi_square_below_its_null_expectation_gives_0_and_says_so(table, observed):
    result = classical(table(observed, 5 + np.mean(observed)))
    assert row(result)[0] == 0
    assert "no inequality at all" in result.notes[0]


def test_a_chi_square_beyond_any_ladder_says_so(table):
    result = classical(table([0] * 19 + [1000], 50))
    assert row(result)[0] == 0.99
    assert "0.99" in result.notes[0]


def test_a_reference_group_has_the_exact_binomial_interval(table):
    result = classical(table([10, 30, 20], [15, 20, 25]), reference="g0")
    low, high = stats.binomtest(10, 60).proportion_ci()
    np.testing.assert_allclose(row(result, "exact"), 1 - 4 * np.array([1 / 6, high, low]))


@pytest.mark.filterwarnings("ignore::bayesmort.errors.DataWarning")
def test_suppressed_counts_are_refused(table):
    with pytest.raises(bm.DataError, match="suppressed"):
        classical(table(["<5", "8", "9"], 7))
