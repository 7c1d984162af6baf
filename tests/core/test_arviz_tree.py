"""ArviZ's own functions on a fit's tree."""

import numpy as np
import pytest
from arviz_stats import loo_pit, psense_summary
from scipy import stats

import bayesmort as bm
from bayesmort.core import arviz_tree


@pytest.fixture(scope="module")
def law_fit():
    table = bm.datasets.load("denmark").query("sex == 'female' and year == 2012")[50:90]
    deaths = np.random.default_rng(1).binomial(table["deaths"], 0.1)
    table = table.assign(deaths=deaths, exposure=table["exposure"] / 10, width=1)
    return bm.MortalityLaw("makeham").fit(table, random_seed=1, progressbar=False)


def test_loo_pit_is_about_uniform_for_a_model_that_fits(law_fit):
    values = loo_pit(law_fit.idata)["deaths"].to_numpy()
    assert values.shape == (40,)
    assert stats.kstest(values, "uniform").pvalue > 0.01


def test_arvizs_power_scaling_equals_ours(rate_fit):
    theirs, ours = psense_summary(rate_fit.idata), rate_fit.prior_sensitivity()
    for part in ("prior", "likelihood"):
        assert theirs.loc["rate", part] == pytest.approx(ours[part][0], abs=0.002)


def test_the_predictive_plots_draw(law_fit, counts, common_rate):
    prior = common_rate().prior_predictive(counts, draws=50, random_seed=1)
    import arviz

    if hasattr(arviz, "plot_ppc_dist"):
        drawn = [
            arviz.plot_ppc_rootogram(law_fit.idata),
            arviz.plot_ppc_pit(law_fit.idata),
            arviz.plot_prior_posterior(law_fit.idata_with("prior")),
            arviz.plot_ppc_dist(prior.idata, group="prior_predictive", kind="ecdf"),
        ]
        assert all(each.viz["figure"].item().axes for each in drawn)
    else:
        assert arviz.plot_ppc(arviz.from_datatree(law_fit.idata), num_pp_samples=5).lines
        assert arviz.plot_ppc(arviz.from_datatree(prior.idata), group="prior").lines


def test_groups_too_large_to_come_unasked_come_on_request(common_rate, counts, monkeypatch):
    monkeypatch.setattr(arviz_tree, "MOST_UNASKED_VALUES", 10)
    fit = common_rate().fit(counts, random_seed=1, progressbar=False)
    assert not {"log_likelihood", "posterior_predictive"} & set(fit.idata.children)
    tree = fit.idata_with("posterior_predictive", "prior")
    assert tree["posterior_predictive"]["deaths"].shape == (4, 1000, len(counts))
    assert float(tree["prior"]["rate"].mean()) == pytest.approx(2 / 50, rel=0.1)
    with pytest.raises(bm.SpecificationError, match="Did you mean 'log_prior'"):
        fit.idata_with("log_priors")
