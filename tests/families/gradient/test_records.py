from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

MODEL = bm.SocialGradient("level", [1, 2, 3], covariates=["smoker"], per=1, censored="alive")


@pytest.fixture(scope="module")
def fit(cohort):
    model = replace(MODEL, cause="event", standard={"50-59": 2, "60-69": 1}, breaks=[50, 60])
    return model.fit(cohort, random_seed=1, progressbar=False)


def test_the_posterior_and_the_hazard_models_recover_an_additive_truth(fit, cohort, classical_row):
    sii = fit.sii(by_cause=False)
    assert abs(sii.median() - 0.04) < 3 * sii.std()
    assert abs(fit.cause_shares().median(("chain", "draw")) - 0.5).max() < 0.25
    result = fit.model.fit_classical(cohort, bootstrap=0)
    for name, draws in (("sii", sii), ("rii", fit.rii(by_cause=False))):
        twin = classical_row(result, name, cause="All causes")
        assert abs(draws.median() - twin["estimate"]) < draws.std() / 2
    assert fit.data["deaths"].sum() == (cohort["event"] != "alive").sum()
    assert fit.data["exposure"].sum() == pytest.approx((cohort["exit"] - cohort["entry"]).sum())


def test_the_bootstrap_is_seeded_and_agrees_with_the_robust_error(cohort, classical_row):
    first, again = (MODEL.fit_classical(cohort, bootstrap=300, random_seed=1) for _ in range(2))
    pd.testing.assert_frame_equal(first.summary(), again.summary())
    resampled, robust = (classical_row(first, "sii", name) for name in ("bootstrap", "robust"))
    # Three Monte Carlo errors of a standard deviation.
    assert resampled["standard_error"] == pytest.approx(robust["standard_error"], rel=3 / 600**0.5)


def test_bootstraps_of_different_records_are_independent_on_one_seed(cohort, monkeypatch):
    seeds, generator = [], np.random.default_rng
    monkeypatch.setattr(np.random, "default_rng", lambda s: seeds.append(s.entropy) or generator(s))
    for data in (cohort, cohort.assign(exit=cohort["exit"] + 0.1)):
        MODEL.fit_classical(data, bootstrap=2, random_seed=1)
    assert len(set(seeds)) == 2


@pytest.mark.parametrize("as_file", [False, True])
@pytest.mark.parametrize("first_rows", ["before", "after"])
def test_periods_keep_their_order(cohort, tmp_path, as_file, first_rows):
    data = cohort.assign(when=np.where(cohort["id"] % 2, "after", "before"))
    if first_rows == "after":
        data = data[1:].astype({"when": pd.CategoricalDtype(["before", "after"], ordered=True)})
    data.to_parquet(tmp_path / "a.parquet")
    cells = replace(MODEL, period="when").prepare(tmp_path / "a.parquet" if as_file else data, None)
    assert cells["year"].to_numpy().tolist() == ["before", "after"]
    deaths = cells["deaths"][0, cells["year_index"] == 0].sum()
    assert deaths == len(data.query("when == 'before' and event != 'alive'"))


def test_cutting_a_person_into_spells_changes_nothing(cohort):
    middle = (cohort["entry"] + cohort["exit"]) / 2
    cut = cohort["level"] == 1
    early = cohort[cut].assign(exit=middle, event="alive")
    spells = pd.concat([early, cohort.assign(entry=cohort["entry"].mask(cut, middle))])
    whole, parts = (MODEL.fit_classical(each, bootstrap=0).summary() for each in (cohort, spells))
    pd.testing.assert_frame_equal(whole, parts, rtol=1e-6)


def test_people_in_both_periods_narrow_the_change(cohort, classical_row):
    """Samples that share three quarters of their people differ half as much as separate ones."""
    part = cohort["id"] % 5
    data = pd.concat([cohort[part != 0].assign(wave=1), cohort[part != 1].assign(wave=2)])
    model = replace(MODEL, covariates=(), period="wave", breaks=[50, 60])
    result = model.fit_classical(data, bootstrap=200, random_seed=1)
    apart = model.fit_classical(data.drop(columns="id"), bootstrap=0)
    for name, method in (("rii_ratio", "robust"), ("sii_difference", "bootstrap")):
        error = classical_row(result, name, method)["standard_error"]
        assert error / classical_row(apart, name)["standard_error"] == pytest.approx(0.5, abs=0.08)
    fit = model.fit(data, random_seed=1, progressbar=False)
    for name, draws in (
        ("rii_ratio", np.log(fit.rii_ratio())),
        ("sii_difference", fit.sii_difference()),
    ):
        wanted = classical_row(result, name, "robust")["standard_error"]
        assert draws.std() == pytest.approx(wanted, rel=0.15)


def test_ranks_within_age_follow_the_person_years_of_each_band(cohort):
    model = replace(MODEL, rank_within="age", breaks=[50, 60])
    cells = model.prepare(cohort, None)
    years = (cohort["exit"] - cohort["entry"].clip(lower=60)).clip(lower=0)
    share = years.groupby(cohort["level"]).sum() / years.sum()
    found = np.unique(cells["rank"][cells["age_index"] == 1])
    assert found == pytest.approx(share.cumsum() - share / 2)


def test_a_continuous_covariate_is_adjusted_for_in_any_unit(cohort):
    rows = cohort.iloc[::6].assign(weight=np.random.default_rng(0).normal(70, 10, 500))
    model = replace(MODEL, covariates=["weight"], breaks=[50, 60])
    fit = model.fit(rows, random_seed=1, progressbar=False)
    grams = model.fit_classical(rows.assign(weight=1000 * rows["weight"]), bootstrap=0).summary()
    table = fit.compare_classical().query("quantity == 'rii'")["estimate"]
    assert table.iloc[1] == pytest.approx(grams["estimate"][0])
    assert abs(table.iloc[0] - table.iloc[1]) < fit.rii().std() / 2


def test_a_saved_fit_keeps_its_hazard_models(fit, tmp_path):
    loaded = bm.load(fit.save(tmp_path / "fit.nc"))
    assert loaded.model == fit.model
    pd.testing.assert_frame_equal(loaded.compare_classical(), fit.compare_classical())
    assert "Cox, robust" in set(loaded.compare_classical()["method"])
    years, draws = loaded.classical.life_expectancy(until=60), fit.life_expectancy(until=60)
    assert (abs(years - draws.mean(["chain", "draw"])) < 3 * draws.std(["chain", "draw"])).all()


def test_bad_requests_are_named(cohort):
    with pytest.raises(bm.SpecificationError, match="leave out likelihood"):
        replace(MODEL, likelihood="binomial").fit_classical(cohort)
    with pytest.raises(bm.SpecificationError, match="enough resamples"):
        MODEL.fit_classical(cohort, bootstrap=1)
    with pytest.raises(bm.DataError, match="order does not list: 3"):
        replace(MODEL, order=[1, 2]).fit_classical(cohort)
