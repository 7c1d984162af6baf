import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmort as bm

BREAKS = [55, 60, 65, 70]
QUIET = {"random_seed": 1, "progressbar": False}


def model(formula="married", breaks=BREAKS, **options):
    return bm.CompetingRisks(formula, breaks, censored="alive", **options)


def test_flchain_medians_are_near_maximum_likelihood(flchain, reference):
    fit = model("male + rank", range(55, 100, 5)).fit(flchain, **QUIET)
    medians = fit.coefficients().median(("chain", "draw"))
    for cause, expected in reference["flchain"]["piecewise"].items():
        for term, value in expected["coef"].items():
            assert abs(medians.sel(cause=cause, term=term) - value) < 0.2 * expected["se"][term]


def test_the_papers_coefficients_are_recovered_from_its_simulated_women():
    women = bm.datasets.simulate_cohort()
    # Income is independent of the rest, and would make every woman a pattern of her own.
    formula = "copenhagen + married + education + skill + occupation + home_owner"
    fit = model(formula).fit(women, **QUIET)
    draws = fit.coefficients()
    truth = pd.DataFrame(women.attrs["coefficients"]).loc[draws["term"], draws["cause"]].T
    scores = (draws.mean(("chain", "draw")) - truth.to_numpy()) / draws.std(("chain", "draw"))
    assert abs(scores).max() < stats.norm.isf(0.005 / scores.size)
    marriage = fit.compare_causes("cancer", "other").set_index("term").loc["married"]
    assert marriage["difference"] > 0
    assert marriage["p_opposite"] > 0.95
    assert "“cancer” rise and deaths from “other” fall with married" in fit.answer()


def test_one_cause_in_one_band_has_the_gamma_posterior(women):
    data = women.head(100).assign(event=lambda frame: frame["event"] != "alive")
    flat = {"log_baseline": bm.Prior("Normal", mu=0, sigma=1000)}
    fit = bm.CompetingRisks("1", [], priors=flat).fit(data, **QUIET)
    exact = stats.gamma(data["event"].sum(), scale=1 / (data["exit"] - data["entry"]).sum())
    row = fit.summary().iloc[0]
    assert abs(row["mean"] - exact.mean()) < 4 * exact.std() / np.sqrt(row["ess_bulk"])
    assert float(fit.baseline().std()) == pytest.approx(exact.std(), rel=0.1)


def test_the_units_of_a_covariate_do_not_matter(women, fit):
    kroner = fit.model.fit(women.assign(income=women["income"] * 1e5), **QUIET)
    one, other = (each.coefficients().sel(term="income") for each in (fit, kroner))
    gap = (one - other * 1e5).mean(("chain", "draw")) / one.std(("chain", "draw"))
    assert abs(gap).max() < 4 * np.sqrt(2 / 2000)


def test_shrinkage_steadies_a_rare_cause_and_leaves_other_terms_alone(women):
    rare = (
        women["event"]
        .astype(str)
        .mask((women["event"] == "other") & (women.index % 12 == 0), "rare")
    )
    data = women.assign(event=rare)
    free, shrunk = (
        model("married + home_owner", baseline="smooth", shrink=shrink)
        .fit(data, **QUIET)
        .coefficients()
        .std(("chain", "draw"))
        for shrink in (False, ["home_owner"])
    )
    ratio = (shrunk / free).sel(cause="rare")
    assert ratio.sel(term="home_owner") < 0.7
    assert 0.9 < ratio.sel(term="married") < 1.1


def test_the_pooled_priors_are_the_stated_ones_whatever_the_data(women):
    def fixed(value):
        return bm.Prior("Uniform", lower=value, upper=value + 1e-9)

    priors = {"roughness": fixed(0.4), "cause_spread": fixed(0.3)}
    specification = model(baseline="smooth", shrink=True, priors=priors)
    prior = specification.prior_predictive(women, draws=1500, random_seed=1)
    beta = prior.coefficients().sel(term="married").to_numpy()[0]
    tolerance = 4 / np.sqrt(1500)
    differences = (beta[:, 0] - beta[:, 2]) / (0.3 * np.sqrt(2))
    decades = prior.data["mean_age"].to_numpy() / 10
    slopes = np.diff(np.log(prior.baseline().to_numpy()[0])) / np.diff(decades)
    bends = np.diff(slopes) / (0.4 * np.sqrt((decades[2:] - decades[:-2]) / 2))
    for standard in (differences, bends):
        np.testing.assert_allclose(standard.mean(axis=0), 0, atol=tolerance)
        np.testing.assert_allclose(standard.std(axis=0), 1, atol=tolerance)


def test_a_smooth_baseline_in_single_years_is_nearer_the_truth_than_raw_rates(women):
    specification = model("1", range(51, 76), baseline="smooth")
    fit = specification.fit(women, **QUIET)
    large = bm.datasets.simulate_cohort(size=400_000, random_seed=2)
    truth, raw = (
        specification.fit_classical(data).summary()["estimate"].to_numpy()
        for data in (large, women)
    )
    smooth = fit.summary()["median"].to_numpy()
    assert np.abs(smooth / truth - 1).mean() < 0.5 * np.abs(raw / truth - 1).mean()


def test_causes_with_different_terms_list_only_their_own(women):
    formulas = {"cancer": "married", "circulatory": "1", "other": "married + home_owner"}
    fit = model(formulas).fit(women, **QUIET)
    rows = fit.compare_classical().query("quantity == 'coefficients'")
    assert rows.groupby(["cause", "term"]).size().to_dict() == {
        ("cancer", "married"): 2,
        ("other", "home_owner"): 2,
        ("other", "married"): 2,
    }
    assert (fit.hazard_ratios().sel(cause="circulatory") == 1).all()


@pytest.mark.slow
def test_the_posterior_is_calibrated(women):
    plausible = {
        "log_level": bm.Prior("Normal", mu=-5, sigma=0.5),
        "age_slope": bm.Prior("Normal", mu=0.08, sigma=0.03),
        "effect": bm.Prior("Normal", mu=0, sigma=0.5),
    }
    specification = model(baseline="smooth", shrink=True, priors=plausible)
    result = bm.calibrate(specification, women[:2000], simulations=20, draws=200, **QUIET)
    assert result.ok
    assert not result.failures


def test_a_law_and_the_gradient_split_records_as_this_model_does(women, monkeypatch):
    from bayesmort.data import splitting

    calls, chunks = [], splitting._chunks
    monkeypatch.setattr(splitting, "_chunks", lambda *sizes: calls.append(1) or chunks(*sizes))
    records = women.assign(event=(women["event"] != "alive") * 1)
    for each in (
        bm.CompetingRisks("married", BREAKS),
        bm.MortalityLaw("gompertz"),
        bm.SocialGradient("married", order=[1, 0]),
    ):
        calls.clear()
        cells = each.prepare(records, None)
        assert calls
        assert cells["deaths"].sum() == records["event"].sum()


def test_preparing_estimates_nothing_and_a_second_pilot_changes_nothing(women):
    smooth = model(baseline="smooth", shrink=True)
    cells = smooth.prepare(women, None)
    assert not [name for name in cells if name.startswith(("pilot", "ml_", "bend", "contrast"))]
    piloted = smooth.with_pilot(cells)
    assert {"pilot_effect", "ml_baseline", "bend_basis", "contrast_basis"} <= set(piloted)
    assert smooth.with_pilot(piloted).identical(piloted)


@pytest.mark.filterwarnings("error")
def test_the_default_bands_are_five_years_wide_without_a_sliver(women):
    assert model(breaks=None).prepare(women, None)["age"].values.tolist() == [50, *BREAKS]


def test_sampling_cost_follows_patterns_and_not_people(women):
    from bayesmort.engine.density import Density

    sizes = [Density(model().build(data), {}).tape.values.size for data in (women, women[:1500])]
    assert sizes[0] == sizes[1] < 1000


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        ("married + single", {"single": lambda d: 1 - d["married"]}, "collinear.*married, single"),
        ("married + one", {"one": 1}, "same for everyone.*one"),
        ("married + sex", {"sex": "f"}, "'sex' is 'f' for everyone"),
        ("maried", {}, "Did you mean 'married'"),
        ("income", {"income": lambda d: d["income"].mask(d.index == 7)}, "missing in row 7"),
        ("married", {"event": "alive"}, "No record ends in a death"),
        ("married", {"event": lambda d: d["event"].cat.add_categories("flu")}, "'flu' has no ev"),
        ({"cancer": "1", "flu": "1"}, {}, "'flu' has no events"),
        ({"cancer": "1", "other": "1"}, {}, "'circulatory' has no formula"),
        ("married", {"event": lambda d: d.index % 99}, "never equals|group_causes"),
    ],
)
def test_bad_data_are_named(women, formula, change, message):
    with pytest.raises(bm.DataError, match=message):
        model(formula).fit_classical(women.assign(**change))


def test_a_term_that_only_repeats_the_age_bands_is_collinear():
    spells = pd.DataFrame({"entry": [50, 60] * 3, "exit": [60, 70] * 3, "event": [0, 1, 1] * 2})
    with pytest.raises(bm.DataError, match=r"collinear.*age bands: old"):
        bm.CompetingRisks("old", [60]).fit_classical(spells.assign(old=[0, 1] * 3))


def test_bands_where_nobody_lived(women):
    with pytest.warns(bm.DataWarning, match="Nobody was at risk at ages 40-50, 76-90"):
        table = model(breaks=[40, 50, 60, 80, 90]).fit_classical(women).summary()
    assert table["age"].dropna().unique().tolist() == [50, 60]
    gap = women[(women["exit"] < 60) | (women["entry"] > 65)]
    with pytest.raises(bm.DataError, match="ages 60-65"):
        model().fit_classical(gap)
    bridged = model(baseline="smooth").fit(gap, **QUIET).baseline().sum("cause")
    assert (bridged.median(("chain", "draw")).diff("age") > 0).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"baseline": "spline"}, "Unknown baseline"),
        ({"tail": "gompetz"}, "Did you mean 'gompertz'"),
        ({"shrink": "income"}, "Unknown term to shrink"),
        ({"baseline": "smooth", "breaks": [60]}, "three age bands"),
        ({"standard_person": {"maried": 1}}, "Did you mean 'married'"),
        ({"changes": {"Single": {"married": "no"}}}, "must be one number"),
    ],
)
def test_bad_options_are_refused_before_sampling(women, options, message):
    with pytest.raises(bm.SpecificationError, match=message):
        model(**options).fit_classical(women)


def test_many_bands_without_deaths_get_a_warning(women):
    with pytest.warns(bm.ReliabilityWarning, match="the prior fills them.*baseline='smooth'"):
        model("1", range(51, 76)).fit(women[:300], **QUIET)
