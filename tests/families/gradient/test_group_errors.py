import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import signal, stats

import bayesmort as bm

GROUPS = 300
MODEL = bm.SocialGradient("group", range(GROUPS), {"50-59": 1, "60-69": 1}, period="year", per=1)


@pytest.fixture(scope="module")
def table():
    """Simulated departures that last over ages and periods, and follow those next in rank."""
    rng = np.random.default_rng(1)
    group, band, period = np.indices((GROUPS, 2, 2)).reshape(3, -1)
    departure = signal.lfilter([0.08], [1, -0.6], rng.normal(size=GROUPS))[group]
    rank = (group + 0.5) / GROUPS
    deaths = rng.poisson(500 * (1 + band) * (1 + rank) * np.exp(departure))
    labels = {"age": np.array(["50-59", "60-69"])[band], "year": 2000 + period}
    return pd.DataFrame({"group": group, **labels, "rank": rank, "deaths": deaths, "exposure": 1e5})


@pytest.fixture(scope="module")
def result(table):
    return MODEL.fit_classical(table)


@pytest.mark.filterwarnings("ignore:The Identity link")
@pytest.mark.parametrize("kind", ["clustered by group", "autocorrelated in rank"])
def test_errors_are_those_of_one_regression_with_every_slope(table, result, classical_row, kind):
    cells = pd.get_dummies(table["year"].astype(str) + table["age"], dtype=float).to_numpy()
    design = 1e5 * np.hstack([cells, cells * table[["rank"]].to_numpy()])
    glm = sm.GLM(table["deaths"], design, sm.families.Poisson(sm.families.links.Identity()))
    group = table["group"].to_numpy()
    options = {"cov_type": "cluster", "cov_kwds": {"groups": group}}
    if kind == "autocorrelated in rank":
        options = {"cov_type": "hac-groupsum", "cov_kwds": {"time": group, "maxlags": 5}}
    options["cov_kwds"]["use_correction"] = False
    wanted = glm.fit(**options)
    for quantity, slopes in (("sii", [1, 1, 0, 0]), ("sii_difference", [-1, -1, 1, 1])):
        found, contrast = classical_row(result, quantity, kind), np.r_[np.zeros(4), slopes] / 2
        assert found["estimate"] == pytest.approx(contrast @ wanted.params, rel=1e-5)
        # statsmodels has no leverage, and takes the observed information.
        error = np.sqrt(contrast @ wanted.cov_params().to_numpy() @ contrast)
        assert found["standard_error"] == pytest.approx(error, rel=0.03)


def test_lasting_departures_widen_a_level_and_narrow_a_change(result, classical_row):
    def errors(quantity, *kinds):
        return [classical_row(result, quantity, kind)["standard_error"] for kind in kinds]

    by_cell, by_group, by_run = errors("rii", "sandwich", "clustered", "autocorrelated")
    # In theory the first step is a factor of 1.35, and the second more.
    assert min(by_group / by_cell, by_run / by_group) > 1.2
    assert np.divide(*errors("rii_ratio", "clustered", "sandwich")) < 0.5


def test_p_values_are_those_of_the_limits(result):
    tests = result.tests().query("quantity == 'rii_ratio'")
    assert ((tests["p_value"] < 0.05) == ((tests["lower"] > 1) | (tests["upper"] < 1))).all()
    first = tests.iloc[0]
    score = abs(np.log(first["estimate"])) / first["standard_error"]
    assert first["p_value"] == pytest.approx(2 * stats.norm.sf(score))
