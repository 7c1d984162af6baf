import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import bayesmort as bm
from bayesmort.analysis.files import read_analysis

# Hannerz (2001), section 3: parameters and -2 log L.
PUBLISHED = {
    **{"W2": (5, 9348.589), "W3": (3, 9380.050), "M1": (12, 33557.150), "M2": (6, 33567.311)},
    **{"M3": (4, 33605.452), "M5": (5, 33567.346)},
}
NAMES = [*(f"W{n}" for n in range(1, 6)), *(f"M{n}" for n in range(1, 8))]


@pytest.fixture(scope="module")
def maxima(insured_model):
    pairs = {name: insured_model(name) for name in NAMES}
    return {name: model.fit_classical(data) for name, (model, data) in pairs.items()}


def rows(fit, quantity):
    return fit.summary().query("quantity == @quantity").set_index("group")


def against(standard):
    """Each row's expected deaths at the standard's rates."""
    rates = (standard["deaths"] / standard["exposure"]).set_axis(standard["age"])
    return lambda data: data["exposure"] * data["age"].map(rates)


@pytest.mark.parametrize("name", PUBLISHED)
def test_models_that_reshape_the_standard_match_the_paper(maxima, name):
    count, published = PUBLISHED[name]
    assert maxima[name].parameter_count == count
    assert -2 * maxima[name].log_likelihood == pytest.approx(published, abs=0.1)


@pytest.mark.parametrize("name", NAMES)
def test_all_twelve_models_match_the_recomputed_likelihoods(maxima, reference, name):
    wanted = reference["insured_1982_minus_2_log_likelihood"][name]
    assert maxima[name].parameter_count == wanted["parameters"]
    assert -2 * maxima[name].log_likelihood == pytest.approx(wanted["recomputed"], abs=0.1)


def test_the_likelihood_ratio_table_of_the_men(maxima):
    table = bm.likelihood_ratio_tests({k: fit for k, fit in maxima.items() if k.startswith("M")})
    assert table["df"].tolist()[1:] == [6, 8, 9, 7, 8, 12]
    assert np.isnan(table.loc["M1", "p_value"])
    published = {"M2": 0.118, "M3": 8.64e-8, "M5": 0.178, "M6": 0.107}
    assert table.loc[list(published), "p_value"].to_dict() == pytest.approx(published, rel=0.05)


def test_the_analysis_files_hold_the_paper_s_models(insured_model, all_men):
    def models(name):
        path = Path(__file__).resolve().parents[3] / "models" / f"sweden_{name}.toml"
        return {task.name: task.model for task in read_analysis(path).tasks}

    insured = models("insured_women") | models("insured_men")
    assert insured == {name: insured_model(name)[0] for name in NAMES}
    assert models("subgroups") == {
        kind: bm.Relational("group", all_men, f"proportional_{kind}", start_age=35)
        for kind in ("hazards", "odds")
    }


def test_only_special_cases_are_tested(maxima):
    table = bm.likelihood_ratio_tests({name: maxima[name] for name in ("M3", "M4", "M7")})
    assert table["p_value"].notna().tolist() == [False, False, True]
    with pytest.raises(bm.SpecificationError, match="differ in data"):
        bm.likelihood_ratio_tests({name: maxima[name] for name in ("M4", "W1")})


def test_proportional_odds_beat_proportional_hazards(subgroups, all_men, reference):
    fits = {
        kind: bm.Relational("group", all_men, f"proportional_{kind}", start_age=35).fit_classical(
            subgroups
        )
        for kind in ("hazards", "odds")
    }
    for group in subgroups["group"].unique():
        wanted = reference["subgroups_1983"][group]
        for kind, ratio in (("hazards", "hazard_ratio"), ("odds", "odds_ratio")):
            assert rows(fits[kind], ratio).estimate[group] == pytest.approx(wanted[ratio], abs=1e-4)
            deviance = rows(fits[kind], "deviance").estimate[group]
            assert deviance == pytest.approx(wanted[f"deviance_{kind}"], abs=0.05)
    assert (
        rows(fits["odds"], "deviance").estimate < rows(fits["hazards"], "deviance").estimate
    ).all()


def test_the_hazard_ratio_is_the_smr_with_exact_limits(subgroups, all_men):
    fit = bm.Relational("group", all_men, "proportional_hazards").fit_classical(subgroups)
    own = subgroups.query("group == 'functional psychosis'")
    limits = [463, *stats.chi2.ppf([0.025, 0.975], [926, 928]) / 2]
    ours = rows(fit, "hazard_ratio").loc["functional psychosis", ["estimate", "lower", "upper"]]
    np.testing.assert_allclose(ours.astype(float), np.array(limits) / against(all_men)(own).sum())


def test_covariates_match_a_poisson_regression(subgroups, all_men):
    data = subgroups.assign(
        patients=subgroups["group"].str.contains("psychosis|drug|myocardial"),
        score=subgroups["group"].str.len() * 10.0,
    )
    model = bm.Relational(
        "group", all_men, "proportional_hazards", "shared", covariates=["patients", "score"]
    )
    ours = model.fit_classical(data).summary().query("quantity == 'coefficients'")
    design = sm.add_constant(data[["patients", "score"]].astype(float))
    offset = np.log(against(all_men)(data))
    glm = sm.GLM(data["deaths"], design, sm.families.Poisson(), offset=offset).fit()
    assert ours["term"].tolist() == ["patients[True]", "score"]
    np.testing.assert_allclose(ours["estimate"], glm.params[1:], rtol=1e-4)
    np.testing.assert_allclose(ours[["lower", "upper"]], glm.conf_int()[1:], rtol=1e-3)


@pytest.mark.parametrize("method", ["estimating_equation", "maximum_likelihood"])
def test_a_group_without_deaths_has_no_estimate(all_men, method):
    empty = all_men.assign(group="island", deaths=0, exposure=1)
    model = bm.Relational("group", all_men, "proportional_odds", start_age=35)
    fit = model.fit_classical(pd.concat([all_men, empty]), method=method)
    assert np.isnan(rows(fit, "odds_ratio").estimate["island"])
    assert rows(fit, "odds_ratio").estimate["all men"] == pytest.approx(1, abs=1e-4)
    assert "island" in fit.notes[-1]


def test_the_estimating_equation_is_refused_where_it_does_not_apply(insured_model):
    model, data = insured_model("W4")
    with pytest.raises(bm.SpecificationError, match="needs proportional hazards or odds"):
        model.fit_classical(data, method="estimating_equation")


def test_likelihood_ratio_tests_warn_when_even_the_largest_model_does_not_fit(all_men, subgroups):
    fits = {
        how: bm.Relational("group", all_men, "proportional_hazards", how).fit_classical(subgroups)
        for how in ("group", "shared")
    }
    with pytest.warns(bm.ReliabilityWarning, match="p-values are too small"):
        bm.likelihood_ratio_tests(fits)


@pytest.mark.parametrize("method", ["estimating_equation", "maximum_likelihood"])
def test_life_expectancy_is_the_table_s_and_is_missing_without_deaths(subgroups, all_men, method):
    data = subgroups.assign(deaths=subgroups["deaths"].where(subgroups["group"] != "divorced", 0))
    model = bm.Relational("group", all_men, "proportional_hazards")
    with warnings.catch_warnings(action="ignore", category=bm.ReliabilityWarning):
        fit = model.fit_classical(data, method=method)
    rows = fit.table.query("quantity == 'life_expectancy' and age == 65").set_index("group")
    years = fit.life_expectancy(65)
    assert years.dims == ("group",) and years["group"][years.isnull()].values == ["divorced"]
    np.testing.assert_allclose(years, rows["estimate"][years["group"].values], rtol=1e-4)
    assert fit.life_expectancy([40, 65]).dims == ("group", "age")
    with pytest.raises(bm.SpecificationError, match="starts at age 35"):
        fit.life_expectancy(0)
