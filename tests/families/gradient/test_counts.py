"""Tables of counts and prevalences whose indices are known without simulation."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayesmort as bm

ORDER = ["high", "mid", "low"]
MODEL = bm.SocialGradient("class", ORDER)
RANK = np.array([0.1, 0.35, 0.75])
SIZE = np.array([2e4, 3e4, 5e4])


def band(rates, size=SIZE, **labels):
    return pd.DataFrame({"class": ORDER, **labels, "deaths": rates * size, "exposure": size})


def by_age(slopes):
    parts = [band(0.01 + slope / 1e5 * RANK, age=age) for age, slope in slopes.items()]
    return pd.concat(parts, ignore_index=True)


@pytest.fixture
def estimate(classical_row):
    return lambda model, data, name="sii", **labels: classical_row(
        model.fit_classical(data), name, **labels
    )["estimate"]


def test_five_equal_groups_have_an_sii_of_500_and_the_direction_is_stated():
    data = pd.DataFrame({"g": list("edcba"), "deaths": [100, 200, 300, 400, 500], "exposure": 1e5})
    fit = bm.SocialGradient("g", list("edcba")).fit(data, random_seed=1, progressbar=False)
    table = fit.compare_classical().query("quantity == 'sii'").set_index("method")["estimate"]
    assert table["additive Poisson, model-based"] == pytest.approx(500)
    assert table["posterior"] == pytest.approx(500, abs=float(fit.sii().std()) / 2)
    concentration = fit.index("concentration")
    assert concentration.median() == pytest.approx(0.2667, abs=float(concentration.std()) / 2)
    lower, upper = fit.index("kunst_mackenbach").quantile([0.25, 0.75])
    assert lower < 11 < upper
    assert fit.rii().dims == ("chain", "draw")
    for text in (repr(fit), repr(fit.classical), fit.sii().attrs["direction"]):
        assert "higher rates among the disadvantaged" in text
    for missing in (fit.cause_shares, fit.rii_ratio, fit.life_expectancy, lambda: fit.sii(True)):
        with pytest.raises(bm.SpecificationError, match="need"):
            missing()


def test_a_line_below_zero_warns_while_the_regressions_stay_meaningful():
    data = pd.DataFrame({"g": range(5), "deaths": [20, 50, 100, 300, 900], "exposure": 1e5})
    fit = bm.SocialGradient("g", range(5)).fit(data, random_seed=1, progressbar=False)
    with pytest.warns(bm.ReliabilityWarning, match="negative at one end"):
        assert (fit.index("kunst_mackenbach") > 0).all()
    assert 1 < fit.rii().min() < fit.rii().max() < np.inf


def test_the_order_is_never_guessed():
    for order in (None, "high", {"low", "mid", "high"}):
        with pytest.raises(bm.SpecificationError, match="most to least advantaged"):
            bm.SocialGradient("class", order)


def test_reversing_the_order_inverts_the_indices(estimate):
    data, backwards = band(0.01 * 3**RANK), replace(MODEL, order=ORDER[::-1])
    assert estimate(MODEL, data, "rii") == pytest.approx(3)
    assert estimate(backwards, data, "rii") == pytest.approx(1 / 3)
    assert estimate(backwards, data) == pytest.approx(-estimate(MODEL, data))


def test_overdispersion_widens_the_limits_and_a_lucky_fit_does_not_narrow_them(classical_row):
    for bend in (1, 1.5):
        result = MODEL.fit_classical(band(0.01 * 3**RANK * [1, bend, 1]))
        wide, plain = (classical_row(result, "rii", name) for name in ("overdisp", "model-based"))
        factor = 1 if bend == 1 else result.dispersion.item() ** 0.5
        assert wide["standard_error"] == pytest.approx(factor * plain["standard_error"])


def test_the_heuristic_follows_its_formula_and_is_labelled_biased(estimate):
    data = band(0.01 * 3**RANK)
    mean = 1e5 * data["deaths"].sum() / SIZE.sum()
    assert estimate(MODEL, data, method="biased") == pytest.approx(2 * mean * (3 - 1) / (3 + 1))


@pytest.mark.parametrize(
    ("standard", "weights"),
    [
        ("ESP2013", [7 + 7, 7 + 6.5 + 6, 5.5]),
        ("ESP1976", [7 + 7, 7 + 6 + 5, 4]),
        ({"40-44": 1, "45-49": 2, "50-64": 5, "65-69": 2, "70+": 90}, [3, 5, 2]),
        (pd.DataFrame({"age": [0, 40, 50, 65, 70], "weight": [9, 1, 1, 2, 9]}), [1, 1, 2]),
    ],
)
def test_a_standard_is_merged_to_the_bands_and_renormalised(estimate, standard, weights):
    slopes = {"40-49": 100, "50-64": 400, "65-69": 1500}
    model, data = replace(MODEL, standard=standard), by_age(slopes)
    assert estimate(model, data) == pytest.approx(np.average([*slopes.values()], weights=weights))
    assert estimate(model, data, "sii_by_age", age=50) == pytest.approx(400)


def test_ranks_come_from_everyone_or_from_within_age_or_a_column(estimate):
    young = band(0.01 * 2 ** np.array([0.25, 0.65, 0.9]), SIZE[::-1], age="40-49")
    data = pd.concat([young, band(0.03 * 2**RANK, age="50-59")], ignore_index=True)
    assert estimate(replace(MODEL, rank_within="age"), data, "rii") == pytest.approx(2)
    assert np.unique(MODEL.prepare(data, None)["rank"]) == pytest.approx([0.175, 0.5, 0.825])
    cohorts = data.rename(columns={"age": "born"})
    within = replace(MODEL, rank_within="born", covariates="born")
    assert estimate(within, cohorts, "rii") == pytest.approx(2)


def test_each_period_has_its_own_ranks_and_any_two_can_be_compared():
    ranks = {1990: RANK, 2000: np.array([0.25, 0.65, 0.9]), 2010: RANK}
    sizes, rii = {1990: SIZE, 2000: SIZE[::-1], 2010: SIZE}, {1990: 2, 2000: 3, 2010: 5}
    data = pd.concat([band(0.01 * rii[y] ** ranks[y], sizes[y], year=y) for y in ranks])
    result = replace(MODEL, period="year").fit_classical(data)
    assert result.change().iloc[0]["estimate"] == pytest.approx(5 / 2)
    change = result.change(1990, 2000).query("quantity == 'rii_ratio'").iloc[-1]
    assert change["estimate"] == pytest.approx(3 / 2)
    errors = result.summary().query("quantity == 'rii' and method.str.contains('model-based')")
    assert change["standard_error"] == pytest.approx(np.hypot(*errors["standard_error"][:2]))


def test_adjustment_removes_confounding_from_the_posterior():
    town = band(0.02 * 2**RANK, SIZE * [1, 3, 9], area="town")
    country = band(0.01 * 2**RANK, SIZE * [9, 7, 1], area="country")
    data = pd.concat([town, country])
    fit = replace(MODEL, covariates="area").fit(data, random_seed=1, progressbar=False)
    assert fit.rii().median() == pytest.approx(2, abs=float(fit.rii().std()) / 2)
    ratio = fit.index("rate_ratio")
    assert ratio.median() == pytest.approx(2**0.65, abs=float(ratio.std()) / 2)


def test_common_prevalences_use_the_binomial_with_log_and_identity_links(classical_row):
    share, people = 0.3 + 0.6 * RANK, SIZE / 10
    data = pd.DataFrame({"class": ORDER, "cases": np.round(share * people), "people": people})
    model = replace(MODEL, likelihood="binomial", per=100)
    fit, result = model.fit(data, random_seed=1, progressbar=False), model.fit_classical(data)
    sii = classical_row(result, "sii", "identity-binomial, model-based")
    assert sii["estimate"] == pytest.approx(60)
    assert fit.sii().median() == pytest.approx(60, abs=sii["standard_error"] / 4)
    assert fit.sii().std() == pytest.approx(sii["standard_error"], rel=0.1)
    rii = classical_row(result, "rii", "log-binomial, model-based")
    assert np.log(fit.rii().median() / rii["estimate"]) == pytest.approx(
        0, abs=rii["standard_error"] / 4
    )
    with pytest.raises(bm.DataError, match="9000 cases among 2000 people for class high"):
        model.fit_classical(data.assign(cases=9000))


def test_sparse_counts_converge_and_the_boundary_is_noted():
    data = by_age({"40-49": 0, "50-59": 0, "60-69": 0}).assign(deaths=[0, 0, 0, 0, 0, 5, 1, 0, 4])
    fit = MODEL.fit(data, random_seed=1, progressbar=False)
    assert np.isfinite(fit.compare_classical().query("method == 'posterior'")["upper"]).all()
    assert "lies on its boundary" in repr(MODEL.fit_classical(data))


def test_exposure_that_repeats_on_cause_rows_is_taken_once(estimate):
    rates = {"a": 0.01 + 0.003 * RANK, "b": 0.02 + 0.006 * RANK}
    data = pd.concat([band(each, cause=name) for name, each in rates.items()], ignore_index=True)
    model = replace(MODEL, cause="cause")
    assert estimate(model, data, cause="All causes") == pytest.approx(900)
    assert estimate(model, data, "cause_shares", cause="a") == pytest.approx(1 / 3)
    emptied = data.assign(deaths=data["deaths"].mask(data.index == 0, 0))
    assert estimate(model, data.drop(index=0), cause="All causes") == pytest.approx(
        estimate(model, emptied, cause="All causes")
    )
    nearly = data.assign(exposure=data["exposure"] + (data.index == 0))
    assert estimate(model, nearly, cause="All causes") == pytest.approx(900, rel=1e-3)
    with pytest.raises(bm.DataError, match="cause"):
        MODEL.fit_classical(data)


@pytest.mark.parametrize("listed", [slice(None), slice(1, 4)])
def test_quintiles_that_hold_nobody_are_left_out_with_a_notice(estimate, listed):
    data = pd.DataFrame({"q": range(1, 6), "deaths": [0, 200, 300, 400, 0]})
    data["exposure"] = 1e5 * (data["deaths"] > 0)
    with pytest.warns(bm.DataWarning, match="hold nobody: 1, 5"):
        assert estimate(bm.SocialGradient("q", range(1, 6)), data[listed]) == pytest.approx(300)


def test_a_group_may_be_empty_in_one_period(tmp_path):
    whole = by_age({"70-79": 1000, "80+": 8000}).assign(year=2000)
    whole["deaths"] += whole["exposure"] * 0.1 * (whole["age"] == "80+")
    part = whole[whole["class"] != "high"].assign(year=2010)
    quick = {"random_seed": 1, "progressbar": False}
    with pytest.warns(bm.DataWarning, match=r"hold nobody: high \(in 2010\)"):
        fit = replace(MODEL, period="year").fit(pd.concat([whole, part]), **quick)
    alone = replace(MODEL, order=ORDER[1:]).fit(part, **quick)
    for quantity in (
        lambda each: each.sii(),
        lambda each: each.index("rate_ratio"),
        lambda each: each.life_expectancy_sii(),
    ):
        found, wanted = quantity(fit).sel(year=2010), quantity(alone)
        assert found.median() == pytest.approx(float(wanted.median()), abs=float(wanted.std()) / 2)
    assert fit.standardised_rates(by_cause=False).sel(year=2010, group="high").isnull().all()
    assert "(mid to low)" in fit.report(tmp_path / "report.html").read_text()
    with pytest.raises(bm.DataError, match=r"Only one group.* in year 2010"):
        fit.model.fit_classical(pd.concat([whole, part[part["class"] == "low"]]))


@pytest.mark.parametrize("rates", [0.001 + 0.03 * RANK, np.array([0.01, 0.03, 0.02])])
def test_the_note_on_the_heuristic_says_what_happened(estimate, rates):
    data = band(rates)
    regression, heuristic = (estimate(MODEL, data, method=name) for name in ("additive", "biased"))
    side = "further from" if heuristic > regression else "nearer to"
    note = " ".join(MODEL.fit_classical(data).notes)
    assert f"regression's {regression:,.0f} it gives {heuristic:,.0f}, which is" in note
    assert f"{abs(heuristic / regression - 1):.0%} {side} zero" in note


def test_suppressed_counts_give_the_estimate_of_the_censored_likelihood(estimate):
    rank = (np.arange(10) + 0.5) / 10
    deaths = np.array([2, 4, 3, 6, 11, 8, 13, 19, 22, 31])
    shown = np.where(deaths < 10, "Suppressed", deaths.astype(str))
    data = pd.DataFrame({"g": range(10), "deaths": shown, "exposure": 1e4})

    def minus_log_likelihood(point):
        counts = stats.poisson(np.exp(point[0] + point[1] * rank))
        return -np.log(
            np.where(deaths < 10, counts.cdf(9) - counts.cdf(0), counts.pmf(deaths))
        ).sum()

    slope = optimize.minimize(minus_log_likelihood, [1, 2]).x[1]
    with pytest.warns(bm.DataWarning, match="suppressed"):
        found = estimate(bm.SocialGradient("g", range(10)), data, "rii")
    assert np.log(found) == pytest.approx(slope, abs=0.002)


@pytest.mark.parametrize(
    ("early", "late", "form"),
    [
        ("before", "after", "categorical"),
        ("before", "after", "in order"),
        ("Nov 2019", "Feb 2020", "reversed"),
        ("March", "April", "reversed"),
        ("Q4 2019", "Q1 2020", "reversed"),
    ],
)
def test_a_change_runs_from_the_earlier_period_to_the_later(estimate, early, late, form):
    data = pd.DataFrame({"when": [early, early, late, late], "g": ["high", "low"] * 2})
    data = data.assign(deaths=[1000, 1200, 1000, 2000], exposure=1e5)
    if form == "categorical":
        data["when"] = pd.Categorical(data["when"], [early, late], ordered=True)
    model = bm.SocialGradient("g", ["high", "low"], period="when")
    data = data if form == "in order" else data[::-1]
    # Two equal groups lie half the scale apart, so each RII is their ratio squared.
    assert estimate(model, data, "rii_ratio") == pytest.approx((2 / 1.2) ** 2)


def test_a_group_that_lacks_rows_does_not_seem_smaller(estimate):
    ages = {"40-49": 0.002, "50-59": 0.005, "60-69": 0.01}
    parts = [band(level * 3**RANK, age=age) for age, level in ages.items()]
    data = pd.concat(parts, ignore_index=True)
    with pytest.warns(bm.DataWarning) as caught:
        assert estimate(MODEL, data.drop(index=2), "rii") == pytest.approx(3)
    assert any("ranked by their sizes at the ages" in str(each.message) for each in caught)
    data.loc[2, ["deaths", "exposure"]] = 0
    with pytest.warns(bm.DataWarning):
        assert MODEL.prepare(data, None)["population"].sum() == data["exposure"].sum()


def test_a_band_with_one_group_is_left_out_with_a_notice(estimate):
    data = by_age({"40-49": 100, "50-59": 300}).drop(index=[3, 4])
    with pytest.warns(bm.DataWarning, match="50-59 have too few groups"):
        assert np.isfinite(estimate(MODEL, data))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"order": ["high", "low"]}, "order does not list: mid"),
        ({"order": ["high", "high", "low"]}, "once each"),
        ({"standard": "ESP2031"}, "ESP2013"),
        ({"per": 0}, "above zero"),
        ({"covariates": "age"}, "always adjusted"),
        ({"covariates": "class"}, "two roles"),
        ({"covariates": "school"}, "a covariate fixes the group"),
        ({"rank_within": "age"}, "need an age column"),
        ({"breaks": [50, 60]}, "individual records"),
        ({"likelihood": "binomial", "cause": "cause"}, "do not add up"),
        ({"priors": {"gradeint": bm.Prior("Normal")}}, "gradient"),
    ],
)
def test_bad_requests_are_named(arguments, message):
    data = band(0.01 + 0.01 * RANK)
    if arguments.get("covariates") == "school":
        data["school"] = list("xyz")
    with pytest.raises(bm.BayesmortError, match=message):
        replace(MODEL, **arguments).fit_classical(data)


def test_a_life_expectancy_from_too_few_deaths_gets_a_warning():
    fit = MODEL.fit(by_age({"60-79": 100, "80+": 300}), random_seed=1, progressbar=False)
    with pytest.warns(bm.ReliabilityWarning, match="only some causes"):
        fit.life_expectancy_sii()


def test_rare_causes_add_no_deaths_to_bands_that_have_none():
    ages = {"50-59": 0.0002, "60-69": 0.0003}
    common = pd.concat([band(level + 0 * RANK, age=age) for age, level in ages.items()])
    data = pd.concat(
        [common.assign(cause=n, deaths=common["deaths"] * (n == 0)) for n in range(12)]
    )
    with pytest.warns(bm.DataWarning, match="no deaths from"):
        fit = replace(MODEL, cause="cause").fit(data, random_seed=1, progressbar=False)
    fitted = fit.expected_deaths(fit.posterior).sum(["cause", "subgroup"])
    # Under a flat prior on each band's log rate, the total has the gamma posterior with mean 50.
    assert float(fitted.mean()) == pytest.approx(50, abs=4 * np.sqrt(50 / 400))


def test_the_prior_of_the_levels_is_that_of_all_causes_together():
    data = pd.concat([band(0.01 + 0 * RANK, cause=name) for name in "abcd"])
    prior = replace(MODEL, cause="cause").prior_predictive(data, draws=2000, random_seed=1)
    total = np.log(np.exp(prior.posterior["level"]).sum("cause")).to_numpy().ravel()
    assert stats.kstest(total, stats.norm(-5, 4).cdf).pvalue > 0.001


def test_many_bands_without_deaths_get_a_warning():
    bands = [band((age > 60) / 1e4 + 0 * RANK, age=str(age)) for age in range(45, 65)]
    with pytest.warns(bm.ReliabilityWarning, match="up to the band 60 .* where the data have 0"):
        MODEL.fit(pd.concat(bands), random_seed=1, progressbar=False)


def test_one_cause_has_no_gap_in_years_even_if_only_a_period_shows_it():
    deaths = bm.datasets.simulate_gradient(random_seed=1).query("cause == 'circulatory'")
    order = ["university", "upper secondary", "lower secondary", "primary"]
    summary = bm.SocialGradient("education", order, period="year").fit_classical(deaths).summary()
    assert "life_expectancy_sii" not in set(summary["quantity"])
