"""Data may pull a parameter so far into its prior's tail that the density underflows."""

import pytest

import bayesmort as bm


@pytest.mark.filterwarnings("ignore::bayesmort.ReliabilityWarning")
def test_a_skewed_prior_far_from_the_data():
    women = bm.datasets.load("denmark").query("sex == 'female' and year == 2012")
    women = women[women["age"].isin([str(age) for age in range(50, 96)])]
    prior = bm.Prior("SkewNormal", mu=0.15, sigma=0.02, alpha=5)
    model = bm.MortalityLaw("gompertz", priors={"slope": prior})
    slope = model.fit(women, random_seed=1, progressbar=False).posterior["slope"]
    # PyMC's own density gives this mean. The Monte Carlo error is 0.00001.
    assert float(slope.mean()) == pytest.approx(0.10815, abs=5e-5)
