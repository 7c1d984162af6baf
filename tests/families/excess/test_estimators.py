from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import bayesmort as bm


def compare(*arguments, **options):
    return bm.compare_estimators(*arguments, **options, random_seed=1, progressbar=False)


@pytest.mark.parametrize(
    ("cases", "ratio", "truth", "naive"), [(500, 1.0, 0.0, 0.631), (1000, 1.5, 0.189, 0.510)]
)
def test_the_naive_bias_is_that_of_table_3_1(cases, ratio, truth, naive):
    table = compare([cases / 50] * 50, risk_ratio=ratio, estimators="naive", replicates=2000)
    found = table.loc["naive"]
    assert found["truth"] == pytest.approx(truth, abs=0.0005)
    assert found["truth"] + found["bias"] == pytest.approx(naive, abs=4 * found["bias_se"])


def test_errors_on_the_industries_match_the_reference(heart, reference):
    known = reference["excess_fraction"]["rmse_when_geometric_holds"]["0.45"]
    names = {"naive": "naive", "Monte Carlo": "monte_carlo", "geometric": "posterior_median"}
    table = compare(heart["expected_age_sex"], risk_ratio=3.0, estimators=names, replicates=100)
    # Errors from 100 and from 150 data sets differ by 9% (one standard error).
    np.testing.assert_allclose(table["rmse"], [known[key] for key in names.values()], rtol=0.3)
    assert table.loc["geometric", "coverage"] > 0.88


def test_only_the_flexible_posterior_covers_an_outlier():
    table = compare([1000] * 20, "high_outlier", risk_ratio=3.0, replicates=20)
    assert table.loc["flexible", "coverage"] >= 0.8
    assert table.loc[["Monte Carlo", "geometric", "lognormal"], "coverage"].max() < 0.5


def test_risks_may_be_given_and_results_do_not_depend_on_the_other_estimators():
    alone = compare([50, 50], [1, 3], estimators=["geometric"], replicates=5)
    assert alone["truth"].item() == pytest.approx(0.5)
    assert alone.equals(compare([50, 50], [1, 3], replicates=5).loc[["geometric"]])


def test_an_executor_gives_the_same_results():
    options = {"estimators": ["naive", "Monte Carlo"], "replicates": 130}
    with ThreadPoolExecutor(2) as executor:
        assert compare([9, 30], executor=executor, **options).equals(compare([9, 30], **options))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"expected": [5]}, "two or more"),
        ({"expected": [5, 0]}, "above 0"),
        ({"risks": "log-normal"}, "lognormal"),
        ({"risks": [1, 2, 3]}, "2 groups but 3 risks"),
        ({"risk_ratio": 0.5}, "1 or more"),
        ({"estimators": ["monte carlo"]}, "Monte Carlo"),
        ({"replicates": 1}, "replicates"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(bm.BayesmortError, match=message):
        compare(**{"expected": [5, 5], **options})
