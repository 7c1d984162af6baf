import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesmort as bm

QUIET = {"random_seed": 1, "progressbar": False}


def test_the_posterior_of_a_hazard_ratio_matches_its_closed_form(all_men):
    data = pd.DataFrame({"age": ["60-64"], "deaths": [6], "exposure": [200.0]})
    flat = {"theta0": bm.Prior("Normal", mu=0, sigma=100)}
    fit = bm.Relational(None, all_men, "proportional_hazards", priors=flat).fit(data, **QUIET)
    exact, ratio = stats.gamma(6, scale=239078 / 3969 / 200), fit.parameters()["hazard_ratio"]
    assert ratio.dims == fit.life_expectancy(35).dims == ("chain", "draw")
    assert ratio.mean() == pytest.approx(exact.mean(), abs=4 * exact.std() / np.sqrt(1000))
    with pytest.raises(bm.SpecificationError, match="starts at age 35"):
        fit.life_expectancy(0)


def test_an_earlier_fit_carries_its_uncertainty(all_men, tmp_path):
    small = all_men.assign(deaths=all_men["deaths"] / 100, exposure=all_men["exposure"] / 100)
    earlier = bm.MortalityLaw("gompertz").fit(small, **QUIET)
    # These data are too slight to change what is known of the standard.
    slight = all_men.assign(deaths=0, exposure=1e-6)
    fit = bm.Relational("group", earlier, theta0="none").fit(slight, **QUIET)
    before, after = earlier.life_expectancy(50), fit.life_expectancy(50)
    assert after.std() == pytest.approx(before.std().item(), rel=0.1)
    assert after.mean() == pytest.approx(before.mean().item(), abs=0.15 * before.std().item())
    loaded = bm.load(fit.save(tmp_path / "fit.nc"))
    xr.testing.assert_allclose(loaded.life_expectancy(50), after)


def test_the_posterior_is_calibrated(subgroups):
    design = subgroups.query("group in ('drug abuse', 'functional psychosis')")
    model = bm.Relational("group", "sweden_1982_male", theta3="shared", start_age=35)
    result = bm.calibrate(model, design, simulations=20, draws=200, **QUIET)
    assert result.ok
    assert not result.failures


def test_adults_far_below_the_standard_do_not_fall_into_the_false_mode():
    standard = dict(bm.standard_schedule("sweden_1982_male").parameters)
    shifted = {"a0": standard["a0"] - 2, "a2": standard["a2"] * 0.7}
    truth = bm.schedule("hannerz_male", **standard | shifted)
    men = bm.datasets.load("sweden_subgroups").query("group == 'all men'")
    simulated = men.assign(deaths=men["exposure"] * np.asarray(truth.rate(range(35, 90, 5), 5)))
    model = bm.Relational("group", "sweden_1982_male", theta2="group")
    theta0 = model.fit(simulated, **QUIET).parameters()["theta0"]
    assert theta0.quantile(0.025) < -2 < theta0.quantile(0.975) < -1


def test_ages_before_the_start_are_left_out_with_a_notice(subgroups):
    with pytest.warns(bm.DataWarning, match="Left out the ages 35-39, 40-44"):
        model = bm.Relational("group", "sweden_1982_male", start_age=45).build(subgroups)
    assert model.coords["age"][0] == 45


def test_a_covariate_must_describe_whole_groups(subgroups):
    model = bm.Relational("group", "sweden_1982_male", theta0="pooled", covariates=["size"])
    with pytest.raises(bm.DataError, match="'size' varies within group 'divorced'"):
        model.build(subgroups.assign(size=subgroups["exposure"]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"standard": "sweden_1982"}, "Did you mean 'sweden_1982_male'"),
        ({"standard": 3}, "standard must be"),
        ({"relation": "cox"}, "Unknown relation"),
        ({"theta2": "pool"}, "Did you mean 'pooled'"),
        ({"relation": "proportional_odds", "theta3": "shared"}, "has no theta3"),
        ({"alpha": "shared"}, "male laws"),
        ({"start_age": -1}, "start_age"),
        ({"covariates": ["income"]}, "nothing to explain"),
        ({"covariates": [1]}, "names of columns"),
        ({"group": None, "theta0": "pooled"}, "needs groups"),
        ({"priors": {"theta2_relative": bm.Prior("Normal")}}, "Unknown prior"),
    ],
)
def test_impossible_models_are_refused(options, message):
    with pytest.raises(bm.SpecificationError, match=message):
        bm.Relational(**{"group": "area", "standard": "sweden_1982_female", **options})
