import re

import numpy as np
import pytest
import xarray as xr
from arviz_stats.base import array_stats

from bayesmort.core.priors import Prior
from bayesmort.engine.diagnostics import diagnose, mixing, with_priors_named

RNG = np.random.default_rng(1)
NOISE = RNG.normal(size=(4, 1000))
DIMS = ("chain", "draw")


@pytest.mark.parametrize("draws", [1000, 38, 10, 8])
def test_mixing_equals_arviz_with_and_without_ties(draws):
    walk, swing = NOISE.cumsum(axis=1), np.diff(NOISE, prepend=0)
    unequal = np.exp(NOISE) * [[1], [1], [1], [3]]
    columns = np.stack([NOISE, walk, swing, unequal, NOISE.round(), NOISE > -0.5] * 4)[..., :draws]
    found = mixing(np.moveaxis(columns, 0, 2), tail=True)
    np.testing.assert_allclose(found["r_hat"], array_stats.rhat(columns))
    np.testing.assert_allclose(found["ess_bulk"], array_stats.ess(columns, method="bulk"))
    tail = array_stats.ess(columns, method="tail", prob=(0.05, 0.95))
    np.testing.assert_allclose(found["ess_tail"], tail)


@pytest.mark.parametrize(
    ("draws", "statistics", "complaint"),
    [
        (NOISE + np.array([[0], [0], [0], [1]]), {}, "chains disagree about x"),
        (np.repeat(NOISE[:, :20], 50, axis=1), {}, "draws of x are worth only"),
        (NOISE, {"diverging": NOISE.max() == NOISE}, "1 transitions diverged"),
        (NOISE, {"energy": NOISE.cumsum(axis=1)}, "BFMI"),
        (0 * NOISE, {}, "never moved"),
    ],
)
def test_each_failure_is_named(draws, statistics, complaint):
    stats = xr.Dataset({name: (DIMS, values) for name, values in statistics.items()})
    assert complaint in " ".join(diagnose(xr.Dataset({"x": (DIMS, draws)}), stats).problems)


def test_too_few_draws_get_the_number_to_ask_for():
    found = diagnose(xr.Dataset({"x": (DIMS, np.repeat(NOISE[:, :50], 20, axis=1))}), xr.Dataset())
    wanted = int(re.search(r"draws=(\d+) \(--draws \1\)", found.problems[-1])[1])
    assert 400 < found.min_ess * wanted / 1000 < 1000


@pytest.mark.parametrize(
    ("culprit", "statistics"),
    [
        (NOISE, {"diverging": NOISE < -3}),
        (NOISE.cumsum(axis=1), {"energy": NOISE.cumsum(axis=1)}),
        (NOISE + np.array([[0], [0], [0], [3]]), {}),
    ],
)
def test_the_prior_to_tighten_is_named(culprit, statistics):
    others = np.random.default_rng(2).normal(size=(4, 1000, 30))
    draws = xr.Dataset({"level": ((*DIMS, "age"), others), "scale": (DIMS, culprit)})
    draws["scale_z"] = draws["scale"]
    stats = xr.Dataset({name: (DIMS, values) for name, values in statistics.items()})
    priors = {"level": Prior("Normal"), "scale": Prior("HalfNormal", sigma=2)}
    advice = with_priors_named(diagnose(draws, stats), draws, stats, priors).problems[-1]
    assert f"along scale, whose prior is {priors['scale']!r}" in advice
    assert 'priors={"scale": ' in advice


def test_independent_draws_pass():
    assert diagnose(xr.Dataset({"x": (DIMS, NOISE)}), xr.Dataset({"energy": (DIMS, NOISE)})).ok
