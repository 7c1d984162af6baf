import subprocess
import sys

import numpy as np
import pytest

import bayesmort as bm

SAMPLE = ["chain", "draw"]


def test_small_groups_are_shrunk_most(heart_fit):
    fit = heart_fit("lognormal")
    table = fit.smr().set_index("group")
    kept = np.log(fit.relative_risks().median(SAMPLE).to_series()) / np.log(table["smr"])
    assert kept["Photographers/film & videoproduction"] < 0.6
    assert kept["Agriculture"] > 0.93


def test_the_quantities_agree_in_every_draw(heart_fit):
    fit = heart_fit()
    risks, expected = fit.relative_risks(), fit.data["exposure"]
    np.testing.assert_allclose(risks.weighted(expected).mean("group"), 1)
    np.testing.assert_allclose(fit.excess_fraction(), 1 - risks.min("group"))
    np.testing.assert_allclose(fit.risk_ratio(), risks.max("group") / risks.min("group"))
    np.testing.assert_allclose(fit.index("excess_fraction"), fit.excess_fraction())
    np.testing.assert_array_equal(fit.ranks(), fit.posterior["rank"] + 1)
    np.testing.assert_allclose(fit.excess_cases(by_group=True).sum("group"), fit.excess_cases())
    cases = (fit.excess_cases() / fit.excess_fraction()).mean()
    assert float(cases) == pytest.approx(float(fit.data["deaths"].sum()), rel=0.001)


def test_tied_groups_share_the_ranks_evenly(fit_counts):
    chances = fit_counts([500] * 4, 500, "flexible").rank_probabilities()
    np.testing.assert_allclose(chances, 0.25, atol=0.03)
    np.testing.assert_allclose(chances.sum("rank"), 1)


def test_a_saved_fit_gives_the_same_results_in_a_new_process(table, tmp_path):
    data = table([12, 30, 21, 8], 18).assign(group=["007", "110+", "Æbler", "x"], before=17.0)
    priors = {"sigma": bm.Prior("Gamma", alpha=2, beta=8)}
    fit = bm.ExcessFraction("group", "flexible", "007", priors=priors).fit(
        data, columns={"unadjusted": "before"}, random_seed=1, progressbar=False
    )
    results = "ascii([f.model, f.compare_classical().to_csv(), f.rank_probabilities().to_dict()])"
    script = f"import sys, bayesmort; f = bayesmort.load(sys.argv[1]); print({results})"
    command = [sys.executable, "-c", script, fit.save(tmp_path / "fit.nc")]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert loaded.strip() == eval(results, {"f": fit})
