"""The compiled samplers against answers that use no Markov chain."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

import bayesmort as bm

RISKS = ("geometric", "lognormal", "flexible")


def assert_mean(draws, exact, exact_error=0.0):
    """Within four Monte Carlo standard errors."""
    size = bm.summarize(draws)["ess_bulk"].item()
    error = np.hypot(float(draws.std()) / np.sqrt(size), exact_error)
    assert float(draws.mean()) == pytest.approx(exact, abs=4 * error)


def test_six_groups_match_an_enumeration_of_all_orders(fit_counts):
    observed, expected = np.array([3, 14, 9, 41, 0, 26]), np.array([6, 11, 12, 30, 2, 31.0])
    ranks = np.array(list(itertools.permutations(range(6))))
    gradient = (np.arange(200) + 0.5) / 40
    mu = np.linspace(-2.5, 1.5, 81)
    heights = gradient[:, None, None] * (ranks / 5 - 0.5)
    total = np.exp(heights) @ expected
    by_level = observed.sum() * mu - total[..., None] * np.exp(mu) - mu**2 / 2
    log_weight = heights @ observed + special.logsumexp(by_level, -1) - gradient[:, None] ** 2 / 2
    weight = special.softmax(log_weight)
    fraction = 1 - np.exp(-gradient[:, None] / 2) * expected.sum() / total
    chances = np.einsum("o,ogr->gr", weight.sum(axis=0), ranks[..., None] == np.arange(6))

    fit = fit_counts(observed, expected, draws=4000)

    assert_mean(fit.excess_fraction(), (weight * fraction).sum())
    assert_mean(fit.risk_ratio(), weight.sum(axis=1) @ np.exp(gradient))
    # Four standard errors of a proportion among 16,000 nearly independent draws.
    np.testing.assert_allclose(fit.rank_probabilities(), chances, atol=0.016)


def documented_prior(risks, size, groups, rng):
    """Log risks from the priors, written again from the manual."""
    mu, z = rng.normal(size=(size, 1)), rng.normal(size=(size, groups))
    if risks == "geometric":
        ranks = z.argsort(axis=1)
        return mu + np.abs(rng.normal(size=(size, 1))) * (ranks / (groups - 1) - 0.5)
    sigma = np.abs(rng.normal(0, 0.5, (size, 1)))
    if risks == "lognormal":
        return mu + sigma * z
    evenness, unequal = rng.random((size, 1)), rng.integers(2, size=(size, 1))
    ordinary = unequal * sigma * np.sqrt(1 + 1.6 * evenness**2) * np.tanh(evenness * z) / evenness
    apart = rng.lognormal(0, 0.5, (size, 1)) * z
    return mu + np.where(rng.random(z.shape) < 2 / (groups + 4), apart, ordinary)


@pytest.mark.parametrize("risks", RISKS)
@pytest.mark.parametrize("reference", [None, "g1"])
def test_posterior_matches_importance_sampling_with_a_suppressed_count(
    fit_counts, risks, reference
):
    rng, size = np.random.default_rng(1), 200_000
    expected = np.array([4.0, 7.0, 9.0, 5.0])
    log_risk = documented_prior(risks, size, 3 if reference else 4, rng)
    if reference:
        log_risk = np.insert(log_risk, 1, rng.normal(size=size), axis=1)
    means = np.exp(np.minimum(log_risk, 20)) * expected
    weight = stats.poisson.pmf([0, 6, 17], means[:, :3]).prod(axis=1)
    # Beside a printed 0, "<5" means 1 to 4.
    weight *= stats.poisson.pmf(np.arange(1, 5)[:, None], means[:, 3]).sum(axis=0)
    weight /= weight.sum()
    base = log_risk[:, 1] if reference else log_risk.min(axis=1)
    fraction = 1 - np.exp(base) * expected.sum() / means.sum(axis=1)

    with pytest.warns(bm.DataWarning):
        fit = fit_counts(["0", "6", "17", "<5"], expected, risks, reference, draws=2000)

    hidden = means[:, 3] / means.sum(axis=1) * expected.sum() / expected[3]
    for draws, values in (
        (fit.excess_fraction(), fraction),
        (fit.relative_risks().sel(group="g3", drop=True), hidden),
    ):
        exact = weight @ values
        assert_mean(draws, exact, np.linalg.norm(weight * (values - exact)))


@pytest.mark.parametrize("risks", RISKS)
@pytest.mark.parametrize(
    ("observed", "expected"),
    [
        ([40, 70], 55),
        ([0, 0, 0], 0.5),
        ([0, 0, 1, 0, 3, 0, 0, 1], 0.6),
        ([1000] * 10, 1000),
        ([2e6, 1e6, 3.5e6, 12], [2e6, 2e6, 2e6, 10]),
    ],
    ids=["two groups", "no case", "zeros", "no inequality", "huge groups"],
)
def test_chains_mix(fit_counts, risks, observed, expected):
    assert fit_counts(observed, expected, risks).diagnostics().ok


def test_a_tight_cluster_beside_one_outlier_does_not_trap_the_flexible_chains(table):
    observed = np.random.default_rng(1).poisson([3e5] + [1e5] * 49)
    model = bm.ExcessFraction("group", "flexible")
    data = table(observed, 1.04e5)
    fit = model.fit(data, chains=24, draws=100, random_seed=1, progressbar=False)
    assert float(fit.posterior["unequal"].mean("draw").max()) < 0.5
    assert float(fit.excess_fraction().median()) == pytest.approx(1 - 1 / 1.04, abs=0.002)


@pytest.mark.parametrize("risks", RISKS)
@pytest.mark.slow
def test_calibration(table, risks):
    design = table([100] * 6, [3, 8, 20, 50, 120, 400])
    model = bm.ExcessFraction("group", risks)
    result = bm.calibrate(
        model, design, simulations=20, draws=100, random_seed=1, progressbar=False
    )
    assert result.ok
    assert not result.failures


def test_the_same_seed_gives_the_same_draws(fit_counts):
    first, second = (fit_counts([4, 9, 20], 10, "flexible").posterior for _ in range(2))
    assert first.equals(second)


def test_a_short_run_warns(fit_counts):
    with pytest.warns(bm.ConvergenceWarning, match="draws"):
        fit_counts([4, 9, 20], 10, draws=30)
