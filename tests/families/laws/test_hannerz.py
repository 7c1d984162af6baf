import numpy as np
import pytest

import bayesmort as bm
from bayesmort.engine.density import Density
from bayesmort.families.laws.hannerz import HANNERZ_LAWS, adult_shear

FEMALE = HANNERZ_LAWS[0]
WOMEN = bm.datasets.load("denmark").query("sex == 'female' and year == 2012")


def with_and_without(law, priors=None):
    model = bm.MortalityLaw(law.name, priors=priors or {}).build(WOMEN)
    return Density(model, ridge=adult_shear(law)), Density(model)


def test_the_shear_keeps_volume():
    restore = adult_shear(FEMALE).restore
    steps = 1e-6 * np.eye(4)
    for point in np.random.default_rng(1).normal([0, -2, 0, -2], 1, (20, 4)):
        jacobian = [np.subtract(restore(*point + h), restore(*point - h)) / 2e-6 for h in steps]
        assert abs(np.linalg.det(jacobian)) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("law", HANNERZ_LAWS, ids=lambda law: law.name)
def test_the_same_parameters_have_the_same_density(law):
    sheared, plain = with_and_without(law)
    for point in np.random.default_rng(1).normal(plain.initial, 0.3, (3, plain.size)):
        values = plain.natural(point)
        moved = sheared.unconstrained(values)
        assert not np.allclose(moved, point)
        for name, value in sheared.natural(moved).items():
            assert value == pytest.approx(values[name])
        assert sheared(moved)[0] == pytest.approx(plain(point)[0], rel=1e-9)


def test_a_prior_with_another_range_turns_the_shear_off():
    sheared, plain = with_and_without(FEMALE, {"c": bm.Prior("Uniform", lower=0.05, upper=0.2)})
    assert np.array_equal(sheared.initial, plain.initial)
    assert sheared(plain.initial)[0] == plain(plain.initial)[0]


def test_a_curved_ridge_needs_one_run():
    groups = bm.datasets.load("sweden_subgroups")
    for _, men in list(groups.groupby("group"))[:3]:
        fit = bm.MortalityLaw("hannerz_female").fit(men, random_seed=1, progressbar=False)
        assert fit.diagnostics().ok
        assert "This is run" not in fit.settings["sampler"]
