"""Real data against R's glm, sandwich, survival and timereg."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.families.gradient.hazards import Spells

ENGLAND = bm.SocialGradient("decile", range(10, 0, -1), standard="ESP1976", period="year")
FLCHAIN = bm.SocialGradient(
    "level", [1, 2, 3, 4], standard=None, covariates=["male"], per=1, censored="alive"
)


def england(shared, table, sex):
    data = pd.read_csv(shared / f"data/deprivation/england_imd_{table}_2001_2015.csv")
    return data[
        data["age"].between(30, 80) & data["year"].isin([2001, 2015]) & (data["sex"] == sex)
    ]


@pytest.fixture(scope="module")
def flchain(shared):
    return pd.read_csv(shared / "data/records/flchain.csv").rename(columns={"cause": "event"})


@pytest.mark.parametrize("sex", ["female", "male"])
def test_england_regressions(shared, reference, classical_row, sex):
    result = ENGLAND.fit_classical(england(shared, "abridged", sex))
    for year in (2001, 2015):
        rii, sii = (
            classical_row(result, name, "model-based", year=year) for name in ("rii", "sii")
        )
        found = {
            "rii": rii["estimate"],
            "log_rii_se": rii["standard_error"],
            "pearson_dispersion": result.dispersion.sel(year=year).item(),
            "log_rii_se_hc0": classical_row(result, "rii", "sandwich", year=year)["standard_error"],
            "sii_per_100k": sii["estimate"],
            "sii_se_per_100k": sii["standard_error"],
        }
        assert found == pytest.approx(reference["england_gradient"][f"{year} {sex}"], rel=1e-5)


@pytest.mark.parametrize("sex", ["female", "male"])
def test_england_posterior_medians(shared, reference, sex):
    fit = ENGLAND.fit(england(shared, "abridged", sex), random_seed=1, progressbar=False)
    for year in (2001, 2015):
        wanted = reference["england_gradient"][f"{year} {sex}"]
        assert fit.rii().sel(year=year).median() == pytest.approx(wanted["rii"], rel=0.01)
        assert fit.sii().sel(year=year).median() == pytest.approx(wanted["sii_per_100k"], rel=0.01)


def test_england_by_cause_counts_the_population_once(shared, reference, classical_row):
    model = bm.SocialGradient("decile", range(10, 0, -1), "ESP1976", cause="cause")
    with pytest.warns(bm.DataWarning, match="no deaths from '10 Neonatal'"):
        result = model.fit_classical(england(shared, "by_cause", "male").query("year == 2015"))
    wanted = reference["england_gradient"]["2015 male"]["sii_per_100k"]
    found = classical_row(result, "sii", cause="All causes")["estimate"]
    assert found == pytest.approx(wanted, rel=1e-3)


def test_flchain_hazard_models(flchain, reference, classical_row):
    result = FLCHAIN.fit_classical(flchain, bootstrap=0)
    cox, additive = reference["flchain"]["cox"], reference["flchain"]["additive"]
    robust, plain = (classical_row(result, "rii", name) for name in ("robust", "model-based"))
    assert np.log(robust["estimate"]) == pytest.approx(cox["log_rii"], rel=1e-5)
    assert robust["standard_error"] == pytest.approx(cox["robust_se"], rel=1e-5)
    assert plain["standard_error"] == pytest.approx(cox["se"], rel=1e-5)
    slope = classical_row(result, "sii", "model-based")
    assert slope["estimate"] == pytest.approx(additive["sii"], rel=0.01)
    assert slope["standard_error"] == pytest.approx(additive["se"], rel=0.02)


def test_flchain_robust_error_of_the_additive_model(flchain, reference, classical_row):
    found = classical_row(FLCHAIN.fit_classical(flchain, bootstrap=0), "sii", "robust")
    ranks = np.array(reference["flchain"]["ranks"])[flchain["level"] - 1]
    spells = Spells(*flchain[["entry", "exit"]].to_numpy().T, np.c_[ranks, flchain["male"]])
    influence = spells.additive((flchain["event"] != "alive").to_numpy(float)).influence
    assert found["standard_error"] == pytest.approx(np.linalg.norm(influence), rel=1e-4)
    # By default timereg sums the influences in 1,000 runs of rows (max.clust), not by person.
    by_run = np.bincount(pd.qcut(np.arange(len(flchain)), 1000, labels=False), influence)
    wanted = reference["flchain"]["additive"]["robust_se"]
    assert np.linalg.norm(by_run) == pytest.approx(wanted, rel=0.02)


def test_flchain_posterior_medians(flchain, reference):
    fit = FLCHAIN.fit(flchain, random_seed=1, progressbar=False)
    wanted = reference["flchain"]
    assert np.unique(fit.data["rank"]) == pytest.approx(wanted["ranks"], rel=1e-6)
    cox, additive = wanted["cox"], wanted["additive"]
    assert np.log(fit.rii()).median() == pytest.approx(cox["log_rii"], abs=cox["se"] / 2)
    assert fit.sii().median() == pytest.approx(additive["sii"], abs=additive["se"] / 2)


@pytest.fixture(scope="module")
def women(shared):
    def read(table):
        data = pd.read_csv(shared / f"data/deprivation/england_imd_{table}_2001_2015.csv")
        return data.query("sex == 'female' and year == 2015")

    return read


@pytest.mark.filterwarnings("error::bayesmort.errors.BayesmortWarning")
def test_england_by_cause_needs_no_rows_without_deaths(women, classical_row):
    model = bm.SocialGradient("decile", range(10, 0, -1), cause="cause")
    data = women("by_cause").query("age >= 5 and cause.str.match('01|04')")
    short = data.query("deaths > 0")
    wanted, found = (
        classical_row(model.fit_classical(rows), "sii", cause="All causes")
        for rows in (data, short)
    )
    assert found["estimate"] == pytest.approx(wanted["estimate"], rel=0.005)
    sii = model.fit(short, random_seed=1, progressbar=False).sii(by_cause=False)
    assert sii.median() == pytest.approx(wanted["estimate"], abs=float(sii.std()) / 2)


def test_england_cut_at_85_has_the_life_expectancy_sii_of_the_whole_table(women):
    model = bm.SocialGradient("decile", range(10, 0, -1))
    whole, cut = (
        model.fit(rows, random_seed=1, progressbar=False).life_expectancy_sii()
        for rows in map(women("abridged").query, ("age >= 30", "30 <= age < 85"))
    )
    assert whole.median() == pytest.approx(6.8, abs=0.05)
    # The interval must allow for the closing, and still say something.
    lower, upper = cut.quantile([0.025, 0.975])
    assert 6 < lower < whole.median() < upper < 9
