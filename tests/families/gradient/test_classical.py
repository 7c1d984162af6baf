from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

ORDER = ["high", "mid", "low"]
MODEL = bm.SocialGradient("class", ORDER)
RANK = np.array([0.1, 0.35, 0.75])


def constant_hazards(rates, size=(2e4, 3e4, 5e4), **labels):
    """The same rates in both bands, so that life expectancy is their reciprocal."""
    rows = pd.DataFrame({"class": ORDER, "deaths": rates * size, "exposure": size, **labels})
    return pd.concat([rows.assign(age=age) for age in ("70-89", "90+")], ignore_index=True)


def test_life_expectancy_is_that_of_the_observed_rates():
    rates = np.array([0.06, 0.09, 0.08])
    result = MODEL.fit_classical(constant_hazards(rates))
    np.testing.assert_allclose(result.life_expectancy(closing="constant"), 1 / rates)
    np.testing.assert_allclose(result.life_expectancy(until=90), -np.expm1(-20 * rates) / rates)
    assert result.life_expectancy(until=90, ax="half")[0] != result.life_expectancy(until=90)[0]


def test_life_expectancy_is_adjusted_for_covariates():
    rates, town = 0.05 * 2**RANK, np.array([2e3, 15e3, 45e3])
    country = np.array([2e4, 3e4, 5e4]) - town
    parts = [constant_hazards(2 * rates, town, area=1), constant_hazards(rates, country, area=0)]
    result = replace(MODEL, covariates="area").fit_classical(pd.concat(parts))
    # In the whole population, 62% live in towns.
    np.testing.assert_allclose(result.life_expectancy(closing="constant"), 1 / (1.62 * rates))


def test_life_expectancy_has_the_shape_and_the_place_of_the_posterior(fit):
    years, draws = fit.classical.life_expectancy(65), fit.life_expectancy(65)
    assert ("chain", "draw", *years.dims) == draws.dims
    assert (abs(years - draws.mean(["chain", "draw"])) < 3 * draws.std(["chain", "draw"])).all()


def test_life_expectancy_needs_ages():
    data = constant_hazards(0.05 * 2**RANK)[:3].drop(columns="age")
    with pytest.raises(bm.SpecificationError, match="two or more age bands"):
        MODEL.fit_classical(data).life_expectancy()


def test_the_standard_error_is_the_last_column(fit):
    assert list(fit.classical.table)[-3:] == ["lower", "upper", "standard_error"]
