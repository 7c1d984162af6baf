import warnings

import numpy as np
import pytest

import bayesmort as bm

WOMEN, MEN = "kvinder <i>$x$", "mænd"


def true_rate(age, year):
    return 0.010 * np.exp(0.08 * (age - 60) - 0.02 * (year - 2004))


@pytest.mark.parametrize(("jump_off", "expected"), [("fitted", 0.009802), ("observed", 0.011762)])
def test_jump_off(noiseless, jump_off, expected):
    rate = noiseless.forecast(1, jump_off).rates(year=2005).sel(age=60)
    assert rate.item() == pytest.approx(expected, abs=5e-7)


@pytest.mark.parametrize(("kind", "ageing"), [("period", 0), ("cohort", 1)])
def test_life_expectancy_and_annuities_against_sums(noiseless, kind, ageing):
    forecast, time = noiseless.forecast(60), np.arange(20)
    rates = true_rate(70 + time, 2010 + ageing * time)
    alive = np.exp(-np.append(0, rates.cumsum()))
    options = {"year": 2010, "kind": kind}
    years = forecast.life_expectancy(70, until=90, **options)
    assert years.item() == pytest.approx((-np.diff(alive) / rates).sum())
    table = forecast.life_table(70, **options).squeeze()
    assert table["lx"].values[:21] == pytest.approx(1e5 * alive)
    assert table["ex"][0].item() == pytest.approx(forecast.life_expectancy(70, **options).item())
    present = alive / 1.03 ** np.arange(21)
    for timing, value in [
        ("advance", present[:-1].sum()),
        ("arrears", present[1:].sum()),
        ("continuous", (-np.diff(present) / (rates + np.log(1.03))).sum()),
    ]:
        found = forecast.annuity(70, 0.03, timing=timing, term=20, **options)
        assert found.item() == pytest.approx(value)


def test_a_life_annuity_without_interest_is_life_expectancy(lee_carter):
    forecast = lee_carter.forecast(40)
    value = forecast.annuity(65, 0.0, year=2013, timing="continuous")
    np.testing.assert_allclose(value, forecast.life_expectancy(65, year=2013, kind="cohort"))
    due, immediate = (
        forecast.annuity(65, 0.03, year=2013, timing=t) for t in ("advance", "arrears")
    )
    np.testing.assert_allclose(due - immediate, 1)


def test_a_cohort_beyond_the_horizon_names_the_horizon_needed(lee_carter):
    with pytest.raises(bm.SpecificationError, match=r"use forecast\(31\)"):
        lee_carter.forecast(10).life_expectancy(65, kind="cohort")
    assert list(lee_carter.forecast(31).life_expectancy(65, kind="cohort")["year"]) == [2013]


def test_life_expectancy_says_how_it_was_closed(lee_carter, noiseless):
    assert "95 and over" in lee_carter.forecast(1).life_expectancy().attrs["closing"]
    assert "Kannisto" in noiseless.forecast(1).life_expectancy().attrs["closing"]


def test_the_seed_settles_the_forecast(lee_carter):
    one, same, other = (lee_carter.forecast(3, random_seed=s).rates() for s in (1, 1, 2))
    assert one.equals(same)
    assert not one.equals(other)


def test_li_lee_spread_levels_off(li_lee):
    log_rates = np.log(li_lee.forecast(100).rates(year=[2013, 2037, 2087, 2112])).mean("age")
    ratio = log_rates.sel(group=MEN) - log_rates.sel(group=WOMEN)
    spread = ratio.quantile([0.25, 0.75], ["chain", "draw"]).diff("quantile").values[0]
    # A random walk's spread would gain 27% as much in the last 25 years as in the first.
    assert spread[3] - spread[2] < 0.15 * (spread[1] - spread[0])


def test_gaps_and_crossings(li_lee):
    forecast = li_lee.forecast(30)
    years = forecast.life_expectancy(95)
    gap = years.sel(group=WOMEN) - years.sel(group=MEN)
    np.testing.assert_allclose(forecast.life_expectancy_gap(WOMEN, MEN, 95), gap)
    np.testing.assert_allclose(forecast.spread(95), abs(gap))
    changed = np.sign(gap) != np.sign(li_lee.life_expectancy_gap(WOMEN, MEN, 95, year=2012))
    crossing = forecast.crossing_probability(WOMEN, MEN, 95)
    assert crossing[-1] == changed.any("year").mean()
    assert (crossing.diff("year") >= 0).all()


def test_the_released_name_of_the_gap_works_as_it_did(li_lee):
    released = li_lee.gap(WOMEN, MEN, 65, year=2012, until=90)
    assert released.name == "gap"
    assert released.equals(li_lee.life_expectancy_gap(WOMEN, MEN, 65, year=2012, until=90))


def test_numbered_groups_can_be_chosen_by_number(denmark):
    fit = bm.LiLee("sex").fit_classical(denmark.replace({"sex": {"female": "1", "male": "2"}}))
    for result in (fit, fit.forecast(2, draws=5)):
        years = result.life_expectancy()
        assert (result.life_expectancy_gap(1, 2) == years.sel(group=1) - years.sel(group=2)).all()


def test_conventions_reach_every_quantity(li_lee):
    forecast, rules = li_lee.forecast(1), {"ax": "half", "closing": "gompertz", "close_at": 90}
    years = bm.life_expectancy(forecast.rates(), **rules)
    assert abs(years - forecast.life_expectancy()).min() > 0
    gap = years.sel(group=WOMEN) - years.sel(group=MEN)
    np.testing.assert_allclose(forecast.life_expectancy_gap(WOMEN, MEN, **rules), gap)
    np.testing.assert_allclose(forecast.spread(**rules), abs(gap))
    np.testing.assert_allclose(forecast.life_table(**rules)["ex"].sel(age=60), years)
    np.testing.assert_allclose(
        forecast.summary(**rules)["mean"], years.mean(["chain", "draw"])[:, 0]
    )


def test_separate_trends_are_sure_to_cross(table_of):
    time = np.arange(8.0)[:, None]
    noise = np.exp(1e-4 * np.sin(3 * time))
    slow, fast = (
        table_of(np.array([level, 2 * level]) * np.exp(-speed * time) * noise).assign(g=name)
        for name, level, speed in [("slow", 0.01, 0.01), ("fast", 0.01 * np.exp(0.35), 0.03)]
    )
    fit = bm.LeeCarter("g").fit_classical(slow.merge(fast, how="outer"))
    forecast = fit.forecast(15, draws=100, random_seed=0)
    crossing = forecast.crossing_probability("slow", "fast", until=62)
    assert list(crossing.sel(year=[2017, 2018])) == [0, 1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.forecast(2050), "how many years"),
        (lambda fit: fit.forecast(0), "whole number"),
        (lambda fit: fit.forecast(5, "actual"), "Unknown jump_off"),
        (lambda fit: fit.forecast(5).rates(year=1900), "start in 2000"),
        (lambda fit: fit.rates(year=2010), r"forecast\(6\)"),
        (lambda fit: fit.annuity(65, 3), "as a fraction"),
        (lambda fit: fit.life_expectancy_gap("a", "b"), "one population"),
        (lambda fit: fit.forecast(5).plot("spread"), "Unknown plot"),
    ],
)
def test_bad_requests_are_refused(noiseless, call, message):
    with pytest.raises(bm.SpecificationError, match=message):
        call(noiseless)


def test_forecasts_of_different_data_are_independent_on_one_seed(lee_carter, women, denmark):
    men, model = denmark[denmark["sex"] == "male"], bm.LeeCarter()
    for fits in (
        [lee_carter, model.fit(men, method="laplace", random_seed=1, progressbar=False)],
        [model.fit_classical(each) for each in (women, men)],
    ):
        one, same, other = (
            fit.forecast(20, random_seed=1).life_expectancy(year=2032).values.ravel()
            for fit in (fits[0], *fits)
        )
        assert (one == same).all()
        assert abs(np.corrcoef(one, other)[0, 1]) < 4 / np.sqrt(one.size)


@pytest.mark.parametrize("end", [75, 85])
def test_a_table_that_stops_short_is_closed_like_any_life_table(lee_carter, women, end):
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = bm.LeeCarter().fit(women[women["age"] < str(end)], random_seed=1, progressbar=False)
        short, whole = (
            [
                each.life_expectancy(60, year=2012),
                each.forecast(40).life_expectancy(60, year=2013, kind="cohort"),
                each.forecast(40).annuity(65, 0.03, year=2013),
            ]
            for each in (fit, lee_carter)
        )
    for draws, truth in zip(short, whole, strict=True):
        assert draws.quantile(0.025) < truth.median() < draws.quantile(0.975)
    assert any("borrows" in str(each.message) for each in caught) == (end < 85)
    with warnings.catch_warnings(action="error"):
        fit.forecast(10).annuity(65, 0.03, year=2013, term=10)
