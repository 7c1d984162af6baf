"""Every model of records reads them alike. All records but flchain are simulated."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

QUICK = {"random_seed": 1, "progressbar": False}
MODELS = {
    "competing risks": bm.CompetingRisks("level", range(55, 100, 5), censored="alive"),
    "law": bm.MortalityLaw("gompertz", censored="alive"),
    "gradient": bm.SocialGradient("level", [1, 2], censored="alive"),
}
every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


@pytest.fixture(scope="module")
def people():
    """Gompertz lives, followed for ten years from ages 50 to 86."""
    rng, size = np.random.default_rng(1), 4000
    entry = rng.uniform(50, 86, size)
    death = np.log(np.exp(0.1 * entry) + rng.exponential(size=size) * 0.1 / 2e-5) / 0.1
    event = np.where(death < entry + 10, "dead", "alive")
    columns = {"entry": entry, "exit": np.minimum(death, entry + 10), "event": event}
    return pd.DataFrame(columns).assign(level=rng.integers(1, 3, size))


@pytest.fixture(scope="module")
def flchain(shared):
    return pd.read_csv(shared / "data/records/flchain.csv")


@pytest.fixture(scope="module")
def births():
    """50,000 births as dates, with 200 infant deaths, 80 of them on the day of birth."""
    rng = np.random.default_rng(1)
    born = pd.Timestamp("2015-01-01") + pd.to_timedelta(rng.integers(365, size=50_000), "D")
    days = np.r_[np.zeros(80), np.round(np.geomspace(1, 360, 120)), np.full(49_800, 365)]
    columns = {"birth": born, "entry": born, "exit": born + pd.to_timedelta(days, "D")}
    event = np.where(days < 365, "dead", "alive")
    return pd.DataFrame(columns).assign(event=event, level=rng.integers(1, 3, 50_000))


@every_model
def test_clean_records_raise_no_warning_as_a_frame_or_a_file(model, people, tmp_path):
    people.assign(person_years=people["exit"] - people["entry"]).to_parquet(tmp_path / "a.parquet")
    with warnings.catch_warnings():
        warnings.simplefilter("error", bm.BayesmortWarning)
        cells, read = (model._prepare(data, None) for data in (people, tmp_path / "a.parquet"))
    assert not cells.attrs.get("coarse_bands")
    np.testing.assert_array_equal(cells["deaths"], read["deaths"])


@every_model
def test_deaths_on_the_day_of_birth_are_counted(model, births):
    with pytest.warns(bm.DataWarning) as caught:
        assert model._prepare(births, None)["deaths"].sum() == 200
    assert "half a day at risk to 80 deaths" in str(caught[0].message)


def test_the_infant_risk_includes_the_day_of_birth(births):
    with pytest.warns(bm.DataWarning):
        fit = bm.CompetingRisks("1", [0, 1 / 12, 1], censored="alive").fit(births, **QUICK)
    risk = 1 - fit.survival({}, 1)
    assert risk.median() == pytest.approx(200 / 50_000, abs=float(risk.std()) / 4)


@every_model
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(entry=d["entry"] // 1, exit=d["exit"] // 1), "completed years"),
        (lambda d: d.assign(entry=0, exit=d["exit"] - d["entry"]), "times since entry"),
        (lambda d: d.assign(event=d["event"].mask(d.index < 9, "Emigrated")), "in 9 records"),
        (lambda d: d.assign(weight=5), "'weight' looks like weights"),
        (lambda d: d[(d["exit"] < 66) | (d["entry"] > 69)], "Nobody was at risk at ages 66-69"),
    ],
)
def test_a_likely_misreading_is_named(model, people, change, message):
    with pytest.warns(bm.DataWarning) as caught:
        model._prepare(change(people), None)
    assert message in str(caught[0].message)


@every_model
def test_weights_are_noticed_in_a_streamed_file(model, people, tmp_path):
    people.assign(sampling_weight=5).to_parquet(tmp_path / "a.parquet")
    with pytest.warns(bm.DataWarning, match="looks like weights"):
        model._prepare(tmp_path / "a.parquet", None)


@pytest.mark.filterwarnings("error::bayesmort.errors.DataWarning")
def test_a_weight_in_the_formula_is_a_covariate(people):
    data = people.assign(weight=60 + people.index % 30)
    bm.CompetingRisks("weight", [60, 70], censored="alive").fit_classical(data)


def test_bands_too_wide_for_a_life_table_get_a_warning(people):
    with pytest.warns(bm.ReliabilityWarning, match="bands are too wide"):
        bm.CompetingRisks("1", [65], censored="alive").fit(people, **QUICK)
    gradient = bm.SocialGradient("level", [1, 2], censored="alive", breaks=[65])
    with pytest.warns(bm.ReliabilityWarning, match="bands are too wide"):
        gradient.fit(people, **QUICK).life_expectancy()


def test_an_indicator_of_censoring_is_not_silently_one_of_death(people):
    data = people.assign(censored=people["event"] == "alive")
    with pytest.warns(bm.DataWarning, match="censored=1"):
        bm.MortalityLaw("gompertz").build(data, {"event": "censored"})


def test_survival_starts_where_the_records_do(flchain):
    model = bm.CompetingRisks("1", [0, 65, 75, 80, 85, 90, 95], censored="alive")
    with pytest.warns(bm.DataWarning, match="Nobody was at risk at ages 0-50"):
        fit = model.fit(flchain, **QUICK)
    years = (flchain["exit"].clip(upper=65) - flchain["entry"].clip(upper=65)).sum()
    deaths = len(flchain.query("exit <= 65 and cause != 'alive'"))
    alive = fit.survival({}, 65)
    assert alive.attrs["start"] == "50"
    assert alive.median() == pytest.approx(np.exp(-15 * deaths / years), abs=float(alive.std()) / 4)
    with pytest.raises(bm.SpecificationError, match="start at age 50"):
        fit.life_expectancy(0)


def test_the_standard_gives_no_weight_to_ages_at_which_nobody_was_seen(people):
    young = people[people["entry"] < 60]
    wide, exact = (
        bm.SocialGradient("level", [1, 2], censored="alive", breaks=breaks)
        for breaks in ([0, 65, 100], [50, 65, 70])
    )
    with pytest.warns(bm.DataWarning, match="ages 0-50, 70-100"):
        found = wide.fit_classical(young, bootstrap=0).summary()
    pd.testing.assert_frame_equal(found, exact.fit_classical(young, bootstrap=0).summary())


def test_those_who_enter_after_the_first_month_say_nothing_of_birth(births):
    late = births.assign(entry=births["birth"] + pd.Timedelta(days=28)).query("exit > entry")
    model = bm.MortalityLaw("siler", censored="alive")
    with pytest.raises(bm.SpecificationError, match="youngest observed age"):
        model.prior_predictive(late, draws=2, random_seed=1).death_probability(0)
