import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmort as bm
from bayesmort.core.likelihoods import log_total_given_exposure


@pytest.fixture(scope="module")
def fits():
    """Gompertz fits of simulated Poisson counts at ages where up to a third die in a year."""
    age = np.arange(60, 100)
    rate = 0.008 * np.exp(0.1 * (age + 0.5 - 60))
    exposure = 20_000 * np.exp(-np.cumsum(rate) / 2)
    deaths = np.random.default_rng(1).poisson(rate * exposure)
    table = pd.DataFrame({"age": age, "width": 1, "deaths": deaths, "exposure": exposure})
    return {
        name: bm.MortalityLaw("gompertz", name).fit(table, random_seed=1, progressbar=False)
        for name in ("poisson", "binomial")
    }


def test_a_binomial_fit_gains_nothing_from_the_deaths_in_its_trials(fits):
    ranking = bm.compare(fits)
    lead = ranking.loc["binomial", "elpd"] - ranking.loc["poisson", "elpd"]
    unfair = bm.compare({"binomial": fits["binomial"]})["elpd"].item()
    noise = ranking["dse"].max()
    assert lead < 2 * noise < unfair - ranking.loc["poisson", "elpd"]


@pytest.mark.parametrize("exposure", [0.5, 3.0, 19.0, 21.0, 400.0])
@pytest.mark.parametrize("probability", [0.001, 0.1, 0.5])
def test_the_binomial_is_made_a_distribution_of_deaths_given_exposure(exposure, probability):
    deaths = np.arange(2000)
    survivors = np.maximum(exposure - deaths / 2, 0)
    # The beta density is the binomial probability, for fractional trials too, times trials + 1.
    chances = stats.beta.pdf(probability, deaths + 1, survivors + 1) / (deaths + survivors + 1)
    found = log_total_given_exposure(np.array([exposure]), np.array([probability]))
    assert found.item() == pytest.approx(np.log(chances.sum()), abs=1e-6)


@pytest.mark.filterwarnings("ignore::bayesmort.errors.DataWarning")
def test_an_interval_is_not_compared_with_an_exact_count(common_rate):
    table = pd.DataFrame({"age": ["60-64", "65-69", "70+"], "exposure": 100.0})
    fits = {
        first: common_rate().fit(
            table.assign(deaths=[first, "7", "9"]), random_seed=1, progressbar=False
        )
        for first in ("0", "<5")
    }
    with pytest.raises(bm.SpecificationError, match="different data"):
        bm.compare(fits)


def test_classical_fits_are_sent_to_their_bic():
    men = bm.datasets.load("sweden_subgroups").query("group == 'all men'")
    with pytest.raises(bm.SpecificationError, match=r"fit_classical.*\.bic"):
        bm.compare({"makeham": bm.MortalityLaw("makeham").fit_classical(men)})
