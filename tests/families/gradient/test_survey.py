from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit

import bayesmort as bm
from bayesmort.data.frames import held_warnings
from bayesmort.families.gradient.design import Design
from bayesmort.families.gradient.hazards import Spells

pytestmark = pytest.mark.filterwarnings("error::bayesmort.errors.BayesmortWarning")

PLAIN = bm.SocialGradient("wealth", range(3), per=1, likelihood="binomial")
SURVEY = replace(PLAIN, strata="region", clusters="village")
FOLLOW_UP = replace(SURVEY, likelihood="poisson", standard=None)
WEIGHTED = {"weight": "w"}
# WHO ranks from the poorest up, so that is the order that gives its sign.
WHO = replace(PLAIN, group="wealth_quintile", order=range(1, 6), strata="strata", clusters="psu")
BIRTHS = {"cases": "attended", "people": "births", "weight": "weight"}


@pytest.fixture(scope="module")
def people():
    """A simulated sample of 120 villages, in which wealth and health both cluster."""
    rng, village = np.random.default_rng(1), np.repeat(np.arange(120), 25)
    size = len(village)
    wealth = pd.qcut(rng.normal(size=120)[village] + 0.5 * rng.normal(size=size), 3, labels=False)
    old = rng.integers(2, size=size)
    risk = 0.4 * wealth + 0.5 * old + 0.7 * rng.normal(size=120)[village]
    wait = rng.exponential(np.exp(4 - risk))
    return pd.DataFrame(
        {
            "region": village // 30,
            "village": village % 30,
            "w": 1000 * (1 + village // 30) * rng.choice([1, 2], size),
            "wealth": wealth,
            "age": np.array(["50-59", "60-69"])[old],
            "cases": 1 * (rng.random(size) < expit(risk - 1.7)),
            "bmi": rng.integers(20, 24, size),
            "wait": wait,
        }
    )


@pytest.fixture(scope="module")
def records(people):
    rows = people.drop(columns=["age", "cases"]).assign(entry=60.0, event=1 * (people["wait"] < 10))
    return rows.assign(exit=60 + np.minimum(rows["wait"], 10))


@pytest.fixture(scope="module")
def survey_fit(people):
    model = replace(SURVEY, covariates="bmi")
    return model.fit(people, columns=WEIGHTED, random_seed=1, progressbar=False)


def ranks_of(rows):
    share = rows.groupby("wealth")["w"].sum() / rows["w"].sum()
    return rows["wealth"].map(share.cumsum() - share / 2).to_numpy()


def jackknife(rows, estimate):
    """The stratified delete-one-cluster standard error of a function of the weights."""
    whole, variance = estimate(rows["w"].to_numpy(float)), 0.0
    region, village = rows["region"].to_numpy(), rows["village"].to_numpy()
    for own, dropped in np.ndindex(4, 30):
        factor = np.where(region == own, (village != dropped) * 30 / 29, 1.0)
        variance += 29 / 30 * (estimate(rows["w"].to_numpy() * factor) - whole) ** 2
    return whole, np.sqrt(variance)


@pytest.fixture(scope="module")
def who(shared):
    return pd.read_csv(shared / "data/health/who_healthequal_survey_clusters.csv")


def test_the_survey_example_of_who(who):
    row = WHO.fit_classical(who, columns=BIRTHS).index("absolute_concentration").iloc[1]
    assert row["estimate"] == pytest.approx(0.07801353, abs=5e-9)
    assert row["standard_error"] == pytest.approx(0.002950566, abs=5e-10)


def test_the_posterior_counts_the_error_of_the_groups_sizes(who):
    # This gradient bends so much that known sizes would make the error 9% smaller.
    fit = WHO.fit(who, columns=BIRTHS, random_seed=1, progressbar=False)
    wanted = fit.classical.index("absolute_concentration")["standard_error"][0]
    assert fit.index("absolute_concentration").std() == pytest.approx(wanted, rel=0.05)


@pytest.mark.filterwarnings("ignore:cov_type not fully supported")
def test_clustered_counts_have_the_sandwich_of_statsmodels(people, classical_row):
    rows = people.assign(deaths=people["cases"], exposure=5.0, village=people.index // 25)
    model = replace(FOLLOW_UP, strata=None)
    found = classical_row(model.fit_classical(rows.drop(columns="cases"), columns=WEIGHTED), "rii")
    design = pd.get_dummies(rows["age"], dtype=float).assign(rank=ranks_of(rows))
    glm = sm.GLM(rows["deaths"], design, sm.families.Poisson(), var_weights=rows["w"])
    wanted = glm.fit(
        cov_type="cluster", cov_kwds={"groups": rows["village"], "use_correction": False}
    )
    assert np.log(found["estimate"]) == pytest.approx(wanted.params["rank"], rel=1e-6)
    assert found["standard_error"] == pytest.approx(
        wanted.bse["rank"] * np.sqrt(120 / 119), rel=1e-6
    )


def test_an_index_has_the_error_of_the_jackknife(people):
    def concentration(weights):
        sizes = np.bincount(people["wealth"], weights)
        rates = np.bincount(people["wealth"], weights * people["cases"]) / sizes
        return bm.inequality_index("concentration", rates, sizes)

    result = SURVEY.fit_classical(people.drop(columns="age"), columns=WEIGHTED)
    found = result.index("concentration")[["estimate", "standard_error"]].iloc[0]
    assert found.tolist() == pytest.approx(jackknife(people, concentration), rel=0.03)


@pytest.mark.parametrize(("index", "estimator"), [("rii", Spells.cox), ("sii", Spells.additive)])
def test_hazard_models_have_the_error_of_the_jackknife(records, classical_row, index, estimator):
    arrays = records["entry"].to_numpy(), records["exit"].to_numpy(), ranks_of(records)[:, None]
    died = records["event"].to_numpy(float)
    wanted = jackknife(records, lambda w: estimator(Spells(*arrays, w / 4000 + 1e-12), died).slope)
    found = classical_row(FOLLOW_UP.fit_classical(records, columns=WEIGHTED), index)
    estimate = np.log(found["estimate"]) if index == "rii" else found["estimate"]
    assert (estimate, found["standard_error"]) == pytest.approx(wanted, rel=0.05)


def test_frequency_weights_are_repeated_records(records):
    model, rows = replace(FOLLOW_UP, strata=None, clusters=None), records[::5]
    rows = rows.assign(times=rows["w"] // 3000 + 1)
    weighted = model.fit_classical(rows, columns={"frequency": "times"}, random_seed=1).summary()
    repeated = model.fit_classical(
        rows.loc[rows.index.repeat(rows["times"])].drop(columns="w"), random_seed=1
    ).summary()
    resampled = weighted["method"].str.contains("bootstrap")
    pd.testing.assert_frame_equal(weighted[~resampled], repeated[~resampled])
    # Each of two bootstraps of 500 has an error of 3%.
    errors = (each.loc[resampled, "standard_error"] for each in (weighted, repeated))
    np.testing.assert_allclose(*errors, rtol=0.15)


def test_a_weighted_row_of_counts_is_its_people(people):
    totals = people.groupby(["wealth", "age", "w"], as_index=False)["cases"].agg(["sum", "size"])
    columns = WEIGHTED | {"cases": "sum", "people": "size"}
    counted = PLAIN.fit_classical(totals, columns=columns).summary()
    answers = people.assign(cases=people["cases"].map({0: "No", 1: "Yes"}))
    pd.testing.assert_frame_equal(PLAIN.fit_classical(answers, columns=WEIGHTED).summary(), counted)


def test_weighted_deaths_are_poisson_counts_times_their_weights(classical_row):
    rows = {"wealth": [0, 0, 1], "w": [1, 3, 2], "deaths": [10, 20, 90], "exposure": 1000}
    result = bm.SocialGradient("wealth", [0, 1]).fit_classical(rows, columns=WEIGHTED)
    # Two groups lie half the scale apart, and the line passes through both.
    found = classical_row(result, "rii")
    assert found["estimate"] == pytest.approx((180 / 2000 / (70 / 4000)) ** 2)
    assert found["standard_error"] == pytest.approx(2 * np.sqrt(190 / 70**2 + 360 / 180**2))


def test_weighted_records_are_the_counts_that_they_add_up_to(records):
    """Both routes must give the posterior the same totals by cause, cluster and period."""
    rows = records.assign(cause=np.where(records["event"], records.index % 2 + 1, 0))
    rows = rows.assign(round=records.index // 2 % 2, w=rows["w"] * 1e4 ** (records.index // 2 % 2))
    # Everyone leaves within one year of age, so that the records have one subgroup a group too.
    rows["exit"] = 60 + (rows["exit"] - 60) / 10
    keys = ["region", "village", "w", "wealth", "round"]
    counts = pd.concat(
        rows.assign(deaths=1 * (rows["cause"] == cause), exposure=rows["exit"] - 60)
        .groupby(keys, as_index=False)[["deaths", "exposure"]]
        .sum()
        .assign(cause=cause, age="60-60")
        for cause in (1, 2)
    )
    model = replace(FOLLOW_UP, cause="cause", period="round", rank_within="age")
    with held_warnings():
        one, other = (model.with_pilot(model.prepare(each, WEIGHTED)) for each in (rows, counts))
    for name in ("population", "excess_score_covariance", "size_covariance"):
        scale = [each[name] / abs(each[name]).max() for each in (one, other)]
        np.testing.assert_allclose(*scale, atol=0.02 if name == "population" else 1e-6)
    np.testing.assert_allclose(*(np.sort(each["deaths"]) for each in (one, other)), rtol=1e-6)


def test_ages_of_single_people_are_banded(people):
    rows = people.drop(columns="w").assign(age=18 + people.index % 75)
    labels = PLAIN.prepare(rows, None)["age_label"].values.tolist()
    assert (labels[:2], labels[-1]) == (["18-19", "20-24"], "85+")
    assert replace(PLAIN, breaks=[45, 65]).prepare(rows, None)["age"].values.tolist() == [
        18,
        45,
        65,
    ]


def test_a_single_cluster_is_measured_from_the_overall_mean(people):
    design = Design(np.array([0, 0, 1]), np.ones(3))
    assert design.covariance(np.array([[1.0], [3], [-4]])).item() == 2 * (1 + 1) + 16
    lonely = people[(people["region"] < 3) | (people["village"] == 0)]
    with pytest.warns(bm.DataWarning, match="only one cluster in region 3"):
        SURVEY.prepare(lonely, WEIGHTED)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"village": lambda rows: rows.index % 2, "region": 1}, "too few clusters"),
        ({"village": None}, "'village'.*is empty"),
        ({"cases": 2}, "is not 1 or 0"),
        ({"w": -1}, "is negative"),
        ({"village": lambda rows: rows["wealth"], "region": 1}, "lies in one cluster"),
    ],
)
def test_bad_samples_are_refused(people, change, message):
    with pytest.raises(bm.DataError, match=message):
        SURVEY.build(people.assign(**change), WEIGHTED)


def test_the_posterior_has_the_spread_of_the_design(people, survey_fit, classical_row):
    ignored = PLAIN.fit_classical(people.drop(columns="w"))
    for name, draws in (("rii", np.log(survey_fit.rii())), ("sii", survey_fit.sii())):
        error = classical_row(survey_fit.classical, name)["standard_error"]
        assert error > 1.4 * classical_row(ignored, name, "model-based")["standard_error"]
        assert draws.std() == pytest.approx(error, rel=0.1)


def test_a_survey_fit_keeps_no_units_and_is_saved_whole(survey_fit, tmp_path):
    again = bm.load(survey_fit.save(tmp_path / "fit.nc"))
    assert not {"unit", "part"} & set(again.data.dims)
    assert "weights in 'w', 4 strata, 120 clusters" in again.answer()
    pd.testing.assert_frame_equal(again.classical.index("gini"), survey_fit.classical.index("gini"))
    with pytest.raises(bm.SpecificationError, match="needs independent counts"):
        again.check()
