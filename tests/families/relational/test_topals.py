import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import bayesmort as bm

KNOTS = [0, 1, 10, 20, 40, 70, 100]


@pytest.fixture(scope="module")
def town():
    """A simulated town of Danish men in 1974, with the men of 1990 as the standard."""
    men = bm.datasets.load("denmark").query("sex == 'male' and age not in ('0', '99+')")
    men = men.astype({"age": int})
    truth, standard = (men.query("year == @year").reset_index() for year in (1974, 1990))
    deaths = np.random.default_rng(4).poisson(truth["deaths"] / 50)
    data = pd.DataFrame({"age": truth["age"], "deaths": deaths, "exposure": truth["exposure"] / 50})
    return data, standard[["age", "deaths", "exposure"]], truth


@pytest.mark.parametrize("penalty", [1.0, 20.0])
def test_the_classical_fit_is_the_penalised_poisson_regression(town, penalty):
    data, standard, _ = town
    basis = np.column_stack([np.interp(data["age"], KNOTS, unit) for unit in np.eye(7)])
    expected = data["exposure"] * standard["deaths"] / standard["exposure"]

    def loss(offsets):
        line = basis @ offsets
        return (expected * np.exp(line) - data["deaths"] * line).sum() + penalty * (
            np.diff(offsets) ** 2
        ).sum()

    fit = bm.TOPALS(None, standard).fit_classical(data, penalty=penalty)
    ours = fit.summary().query("quantity == 'offsets'")
    assert ours["knot"].tolist() == KNOTS
    np.testing.assert_allclose(ours["estimate"], optimize.minimize(loss, np.zeros(7)).x, atol=1e-3)


def test_the_posterior_finds_the_town_s_life_expectancy(town, tmp_path):
    data, standard, truth = town
    fit = bm.TOPALS(None, standard).fit(data, random_seed=1, progressbar=False)
    years, true = fit.life_expectancy(1), bm.life_expectancy(truth).estimate.item()
    assert abs(years.mean() - true) < 3.5 * years.std() < 3
    assert fit.parameters()["offsets"].dims == ("chain", "draw", "knot")
    assert bm.load(fit.save(tmp_path / "fit.nc")).life_expectancy(1).equals(years)
    assert "TOPALS" in fit.report(tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [({"standard": "gompertz"}, "cannot estimate its standard"), ({"knots": [40, 20]}, "rising")],
)
def test_impossible_models_are_refused(options, message):
    with pytest.raises(bm.SpecificationError, match=message):
        bm.TOPALS(**{"group": "area", "standard": "sweden_1982_male", **options})
