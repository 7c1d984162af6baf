"""The level and the power of the model check, and what a failure says. All data are simulated."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmort as bm
from bayesmort.core.residuals import residual_tests

QUIET = {"random_seed": 1, "progressbar": False}
AGES = np.arange(40, 90)
GRID = pd.MultiIndex.from_product([range(2000, 2020), range(60, 80)], names=["year", "age"])


def regression_tests(labels, design, departure, rng):
    """Test normal data against a linear regression, whose flat-prior posterior is exact."""
    basis, size = np.linalg.qr(design)[0], len(design)
    data = departure + 10 * rng.standard_normal(size)
    fitted = basis @ (basis.T @ data)
    means = fitted + 10 * rng.standard_normal((400, basis.shape[1])) @ basis.T
    return residual_tests(
        labels,
        data - means.mean(axis=0),
        np.full(size, 100.0),
        means,
        lambda tables: 10 * rng.standard_normal((tables, size)),
        500,
    )


@pytest.mark.parametrize("parameters", [2, 12])
def test_p_values_are_uniform_however_much_the_model_absorbs(parameters):
    rng, labels = np.random.default_rng(1), pd.DataFrame({"age": AGES})
    design = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(AGES)), parameters - 1)
    p_values = [min(regression_tests(labels, design, 0, rng).values()) for _ in range(300)]
    assert stats.kstest(p_values, "uniform").pvalue > 0.001


@pytest.mark.parametrize("over", ["age", "year", "cohort"])
def test_a_run_too_faint_to_show_in_the_scatter_is_found_and_named(over):
    labels = GRID.to_frame(index=False)
    time = labels.assign(cohort=labels["year"] - labels["age"])[over]
    departure = 10.0 * ((time - time.median()).abs() < 2).to_numpy()
    tests = regression_tests(labels, np.ones((400, 1)), departure, np.random.default_rng(1))
    assert tests[f"runs over {over}"] < 0.01 < tests["scatter"]


def test_a_model_that_copies_its_data_passes():
    labels, rng = pd.DataFrame({"age": [50, 60, 70]}), np.random.default_rng(1)
    assert min(regression_tests(labels, np.eye(3), 0, rng).values()) == 1


def gompertz_table(wave, width=1):
    """A Gompertz law, times a wave of this height in the log rate."""
    exposure = 200 / (3e-5 * np.exp(0.09 * (AGES + 0.5)))
    deaths = np.random.default_rng(1).poisson(200 * np.exp(wave * np.sin(AGES / 4)))
    table = pd.DataFrame({"deaths": deaths, "exposure": exposure})
    return table.groupby(AGES // width * width).sum().reset_index(names="age").assign(width=width)


@pytest.mark.parametrize("width", [1, 5])
def test_every_fit_warns_of_a_failed_check_and_says_what_to_try(width, tmp_path):
    message = r'runs over age.*may be biased.*departure="smooth" \(--departure smooth\)'
    with pytest.warns(bm.ReliabilityWarning, match=message):
        fit = bm.MortalityLaw("gompertz").fit(gompertz_table(0.08, width), **QUIET)
    assert not fit.check().ok
    assert fit.check() is fit.check()
    assert fit.report(tmp_path / "report.html").read_text().count("--departure smooth") == 1


@pytest.mark.parametrize(("wave", "departure"), [(0, None), (0.08, "smooth")])
def test_a_model_that_holds_raises_no_warning(wave, departure):
    with warnings.catch_warnings():
        warnings.simplefilter("error", bm.BayesmortWarning)
        bm.MortalityLaw("gompertz", departure=departure).fit(gompertz_table(wave), **QUIET)


def test_suppressed_counts_make_no_run(common_rate):
    deaths = np.random.default_rng(1).poisson(np.repeat([2, 30], 100))
    shown = np.where((deaths > 0) & (deaths < 10), "Suppressed", deaths.astype(str))
    table = pd.DataFrame({"age": np.arange(200) / 2, "width": 0.5, "deaths": shown})
    with pytest.warns(bm.DataWarning, match="suppressed"):
        fit = common_rate().fit(table.assign(exposure=np.repeat([50, 750], 100)), **QUIET)
    assert fit.check().ok


def test_a_model_without_a_check_still_fits(common_rate, counts, monkeypatch):
    monkeypatch.delattr(common_rate().fit_class(), "_expected")
    assert common_rate().fit(counts, **QUIET).misfit() == []
