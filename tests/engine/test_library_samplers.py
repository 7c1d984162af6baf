"""The default sampler, PyMC's and nutpie's must give one posterior, in every family."""

import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

QUIET = {"random_seed": 1, "progressbar": False}
pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.errors.ReliabilityWarning")


def danes(query):
    """One in fifty of Denmark's deaths from age 60, in ten-year bands."""
    table = bm.datasets.load("denmark").query(query)
    table = table.assign(age=table["age"].str.rstrip("+").astype(int) // 10 * 10).query("age >= 60")
    table = table.groupby(["sex", "year", "age"], as_index=False)[["deaths", "exposure"]].sum()
    deaths = np.random.default_rng(1).binomial(table["deaths"], 0.02)
    width = np.where(table["age"] == 90, np.inf, 10)
    return table.assign(deaths=deaths, exposure=table["exposure"] * 0.02, width=width)


def ranked():
    return pd.DataFrame({"g": list("abcde"), "deaths": [30, 41, 39, 62, 70], "exposure": 5e3})


def cases():
    observed = [31, 52, 40, 75, 18, 66, 48, 29]
    return pd.DataFrame({"g": list("abcdefgh"), "observed": observed, "expected": 44.875})


CASES = {
    "laws": (bm.MortalityLaw("gompertz"), lambda: danes("sex == 'male' and year == 2010")),
    "relational": (
        bm.Relational("sex", "sweden_1982_male", start_age=60),
        lambda: danes("year == 2010"),
    ),
    "excess": (bm.ExcessFraction("g", risks="lognormal"), cases),
    "gradient": (bm.SocialGradient("g", list("abcde"), standard=None), ranked),
    "forecast": (bm.LeeCarter(), lambda: danes("sex == 'male' and year > 2002")),
    "areas": (bm.SmallArea("g", list(pairwise("abcdefg")), tails="normal"), cases),
    "competing_risks": (
        bm.CompetingRisks("married", breaks=[55, 65], censored="alive"),
        lambda: bm.datasets.simulate_cohort("female", random_seed=0)[:3000],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("family", CASES)
def test_the_three_samplers_agree(family):
    model, make = CASES[family]
    data = make()
    ours = model.fit(data, method="mcmc", **QUIET).headline()
    for sampler in ("pymc", "nutpie"):
        # Two plain chains may miss the diagnostics' limits. The tolerance follows their ESS.
        with warnings.catch_warnings(action="ignore", category=bm.ConvergenceWarning):
            fit = model.fit(data, sampler=sampler, chains=2, draws=600, **QUIET)
        assert fit.diagnostics().max_r_hat < 1.05
        assert fit.settings["sampler"].startswith(f"{sampler}.sample")
        for name, draws in fit.headline().items():
            assert_same_distribution(ours[name], draws)


def assert_same_distribution(ours, theirs):
    """The share of their draws below each of our quartiles, within Monte Carlo error."""
    sizes = [bm.summarize(each)["ess_bulk"].to_numpy() for each in (ours, theirs)]
    for level in (0.25, 0.5, 0.75):
        below = (theirs < ours.quantile(level, ["chain", "draw"])).mean(["chain", "draw"])
        error = np.sqrt(level * (1 - level) * (1 / sizes[0] + 1 / sizes[1]))
        varies = np.isfinite(error)
        assert (np.abs(np.ravel(below) - level)[varies] < 5 * error[varies]).all()


def test_a_sampler_that_cannot_apply_is_refused(common_rate, counts):
    with pytest.raises(bm.SpecificationError, match="Did you mean 'nutpie'"):
        common_rate().fit(counts, sampler="nutpy")
    with pytest.raises(bm.SpecificationError, match="runs no chains"):
        common_rate().fit(counts, sampler="pymc", method="laplace")
    with pytest.raises(bm.SpecificationError, match="discrete"):
        bm.ExcessFraction("g").fit(cases(), sampler="nutpie", **QUIET)


@pytest.mark.slow
def test_nutpie_starts_where_the_data_do_not_reach_a_variable():
    priors = {"a": bm.Prior("Normal", mu=-4, sigma=1), "unused": bm.Prior("Normal")}
    law = bm.Law("flat", priors, hazard=lambda x, a, unused: np.exp(a) + 0 * x)
    table = pd.DataFrame({"age": [50], "width": 1, "deaths": 20, "exposure": 1000})
    unused = bm.MortalityLaw(law).fit(table, sampler="nutpie", **QUIET).posterior["unused"]
    assert float(unused.std()) == pytest.approx(1, abs=4 / np.sqrt(2 * 1000))
