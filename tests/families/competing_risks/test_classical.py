from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.families.competing_risks.aalen_johansen import FollowUp, aalen_johansen

BREAKS = [55, 60, 65, 70]


def classical(data, formula="married + income", breaks=BREAKS, **options):
    return bm.CompetingRisks(formula, breaks, censored="alive").fit_classical(data, **options)


def test_flchain_is_reproduced(flchain, reference):
    table = classical(flchain, "male + rank", range(55, 100, 5)).summary()
    for cause, expected in reference["flchain"]["piecewise"].items():
        rows = table[table["cause"] == cause]
        terms = rows[rows["quantity"] == "coefficients"].set_index("term")
        assert terms["estimate"].to_dict() == pytest.approx(expected["coef"], rel=1e-3)
        assert terms["standard_error"].to_dict() == pytest.approx(expected["se"], rel=1e-3)
        baseline = rows.loc[rows["quantity"] == "baseline", "estimate"]
        assert baseline.tolist() == pytest.approx(expected["baseline"], rel=1e-3)


def test_estimates_and_limits_are_those_of_a_poisson_regression_on_split_records(women):
    import statsmodels.api as sm

    edges = [50, *BREAKS, np.inf]
    pieces = [
        women.assign(
            band=low,
            years=women["exit"].clip(low, high) - women["entry"].clip(low, high),
            died=women["exit"].between(low, high, "right") & (women["event"] == "cancer"),
        )
        for low, high in pairwise(edges)
    ]
    split = pd.concat(pieces).query("years > 0")
    terms = np.column_stack([split[["married", "income"]], pd.get_dummies(split["band"])]) * 1.0
    glm = sm.GLM(split["died"] * 1.0, terms, sm.families.Poisson(), exposure=split["years"]).fit()

    model = bm.CompetingRisks("married + income", BREAKS, ["alive", "circulatory", "other"])
    result = model.fit_classical(women)
    ours = result.summary().query("quantity != 'coefficients'")
    np.testing.assert_allclose(ours["estimate"], np.exp(glm.params), rtol=1e-5)
    np.testing.assert_allclose(ours[["lower", "upper"]], np.exp(glm.conf_int()), rtol=1e-5)
    offsets = np.log(split.loc[split["died"], "years"]).sum()
    assert result.log_likelihood == pytest.approx(glm.llf - offsets)


def test_a_covariate_that_changes_counts_the_years_before_and_after_apart():
    spells = pd.DataFrame(
        [(1, 50, 54, 0, 0), (1, 54, 56, 1, 1), (2, 50, 56, 1, 0), (3, 50, 53, 0, 1)],
        columns=["id", "entry", "exit", "event", "retired"],
    )
    table = bm.CompetingRisks("retired", []).fit_classical(spells).summary().set_index("quantity")
    # One death in 5 years retired, and one in 10 years at work.
    assert table.loc["hazard_ratios", "estimate"] == pytest.approx(2, rel=1e-4)
    assert table.loc["baseline", "estimate"] == pytest.approx(0.1, rel=1e-4)


def test_life_expectancy_is_that_of_each_groups_own_rate(women):
    result = classical(women, "married", [])
    years, deaths = women["exit"] - women["entry"], women["event"] != "alive"
    rates = deaths.groupby(women["married"]).sum() / years.groupby(women["married"]).sum()
    exact = -np.expm1(-rates.to_numpy()[:, None] * [20, 10]) / rates.to_numpy()[:, None]
    for married in (0, 1):
        found = result.life_expectancy([50, 60], {"married": married}, until=70)
        np.testing.assert_allclose(found, exact[married], rtol=1e-6)
    mean = exact[women["married"].astype(int), 0].mean()
    assert result.life_expectancy(until=70).item() == pytest.approx(mean)


@pytest.mark.filterwarnings("ignore::bayesmort.errors.ReliabilityWarning")
@pytest.mark.parametrize("age", [None, [50, 65]])
def test_life_expectancy_has_the_shape_and_the_tail_of_the_posteriors(fit, age):
    person = {"married": 1, "education": "none", "income": 2.0}
    draws, point = (each.life_expectancy(age, person) for each in (fit, fit.classical))
    assert ("chain", "draw", *point.dims) == draws.dims
    assert point.attrs == draws.attrs
    assert (abs(point - draws.median(("chain", "draw"))) < draws.std(("chain", "draw")) / 2).all()


@pytest.mark.filterwarnings("ignore::bayesmort.errors.BayesmortWarning")
def test_life_expectancy_is_refused_where_there_is_no_estimate(women):
    apart = women.query("exit < 60 or entry > 62")
    model = bm.CompetingRisks("1", [55, 60, 62], "alive", baseline="smooth")
    bridged = model.fit_classical(apart)
    assert 9 < bridged.life_expectancy(50, until=60) < 10
    with pytest.raises(bm.DataError, match="Nobody was at risk at ages 60-62"):
        bridged.life_expectancy(50)
    with pytest.raises(bm.DataError, match="Centre terms"):
        classical(women.assign(far=women["married"] + 1e5), "far").life_expectancy()


def test_dates_and_files_give_the_same_estimates_as_ages(women, tmp_path):
    birth = pd.Timestamp("1930-01-01")
    dated = women.assign(
        born=birth,
        **{role: birth + pd.to_timedelta(women[role] * 365.25, "D") for role in ("entry", "exit")},
    )
    dated.to_parquet(tmp_path / "dates.parquet")
    women.to_csv(tmp_path / "ages.csv", index=False)
    expected = classical(women).summary()["estimate"]
    for name, columns in (("dates.parquet", {"birth": "born"}), ("ages.csv", None)):
        found = classical(tmp_path / name, columns=columns).summary()["estimate"]
        np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_a_level_without_deaths_has_no_estimate_and_spoils_no_other(women):
    data = women.assign(spared=(women["event"] != "cancer") & (women.index % 10 == 0))
    with pytest.warns(bm.ReliabilityWarning, match="no finite estimate"):
        result = classical(data, "married + spared")
    rows = result.summary().query("quantity == 'coefficients'").set_index(["cause", "term"])
    assert rows["estimate"].isna().to_dict() == {
        key: key == ("cancer", "spared") for key in rows.index
    }
    assert "spared for cancer" in result.notes[0]
    others = classical(data[~data["spared"]], "married").summary()
    assert rows.loc[("cancer", "married"), "estimate"] == pytest.approx(
        others["estimate"][0], abs=1e-4
    )


def test_aalen_johansen_with_delayed_entry_by_hand():
    entry, exit_ = np.array([0, 0, 0, 1.0, 2.5]), np.array([1, 2, 3, 4, 4.0])
    event = np.array([0, 1, -1, 0, -1])
    incidence, _ = aalen_johansen(FollowUp(entry, exit_, event), 2, np.arange(5.0))
    # Three are at risk at ages 1 and 2, and two at age 4.
    np.testing.assert_allclose(incidence[0], [0, 1 / 3, 1 / 3, 1 / 3, 1 / 3 + 4 / 9 / 2])
    np.testing.assert_allclose(incidence[1], [0, 0, 2 / 9, 2 / 9, 2 / 9])


def test_aalen_johansen_and_its_error_agree_with_statsmodels():
    from statsmodels.duration.survfunc import CumIncidenceRight

    rng = np.random.default_rng(0)
    exit_, status = np.ceil(rng.exponential(10, 300)), rng.integers(0, 3, 300)
    theirs = CumIncidenceRight(exit_, status)
    ages = np.append(0, theirs.times[:20])
    incidence, error = aalen_johansen(FollowUp(np.zeros(300), exit_, status - 1), 2, ages)
    np.testing.assert_allclose(incidence[:, 1:], np.array(theirs.cinc)[:, :20])
    np.testing.assert_allclose(error[:, 1:], np.array(theirs.cinc_se)[:, :20], rtol=1e-6)


def test_aalen_johansen_tells_bands_that_are_too_wide():
    women = bm.datasets.simulate_cohort()

    def share_outside(breaks):
        curves = classical(women, "married", breaks).aalen_johansen.query("estimate > 0.002")
        return 1 - curves["fitted"].between(curves["lower"], curves["upper"]).mean()

    assert share_outside(BREAKS) < 0.1 < 0.3 < share_outside([])
