import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from scipy import integrate, stats

import bayesmort as bm
from bayesmort.demography.observed import read_cells


@pytest.fixture(scope="module")
def denmark():
    return bm.datasets.load("denmark")


@pytest.fixture(scope="module")
def women(denmark):
    return denmark.query("sex == 'female' and year == 2010")


def counts(deaths, ages=("70-74", "75-79", "80+"), exposure=100.0):
    return pd.DataFrame({"age": ages, "deaths": deaths, "exposure": exposure})


def resampled_rates(frame, draws):
    cells = read_cells(frame, None)
    deaths = np.random.default_rng(3).poisson(cells.deaths, (draws, cells.sizes["age"]))
    return xr.DataArray(deaths, dims=("draw", "age")) / cells.exposure


def test_open_band():
    table = bm.life_table({"age": ["100+"], "mx": [0.8]})
    assert (table.qx[0], table.ex[0]) == (1, 1.25)


def test_a_table_from_sixty_says_nothing_of_birth():
    rates = {"age": [*map(str, range(60, 110)), "110+"], "mx": 0.1}
    assert bm.life_expectancy(rates, 60).estimate[0] == pytest.approx(10)
    with pytest.raises(bm.SpecificationError, match="start at age 60"):
        bm.life_expectancy(rates, 0)


@pytest.mark.parametrize("ax", ["constant", "half"])
def test_high_rates_never_give_a_probability_above_one(ax):
    table = bm.life_table({"age": ["90-94", "95-99", "100+"], "mx": [0.5, 1.7, 2.0]}, ax=ax)
    assert table.qx[0] == pytest.approx(0.9179, abs=5e-5)
    assert table.qx[1] < 1


def test_no_deaths_in_a_closed_band():
    table = bm.life_table(counts([2, 0, 5]))
    assert (table.qx[1], table.ax[1], table.ex[1]) == (0, 2.5, 25)
    assert np.isfinite(table.ex_se).all()


def test_no_deaths_in_the_open_band_leave_life_expectancy_undefined():
    with pytest.warns(bm.DataWarning, match=r"no death in the open band 80\+"):
        table = bm.life_table(counts([2, 5, 0]))
    assert table.ex.isna().all()
    assert table.qx[1] == pytest.approx(1 - np.exp(-0.25))
    temporary = bm.life_expectancy(counts([5, 5, 0]), until=80)
    assert temporary.estimate[0] == pytest.approx(20 * (1 - np.exp(-0.5)))
    assert np.isfinite(temporary.se[0])


def test_a_band_without_a_rate_is_named():
    with pytest.warns(bm.DataWarning), pytest.raises(bm.DataError, match="Age 75-79 has no"):
        bm.life_table(counts([2, None, 5]))


def test_suppressed_counts_are_refused():
    with pytest.warns(bm.DataWarning), pytest.raises(bm.DataError, match="suppressed"):
        bm.life_table(counts([12, "Suppressed", 15]))


def test_empty_oldest_ages_close_the_table_with_a_notice():
    data = counts([4, 2, 0, 0], ["100", "101", "102", "103+"], [10, 3, 1, 0])
    table = bm.life_table(data)
    assert "closed from age 101" in table.attrs["notices"][-1]
    assert table.mx.tolist() == [0.4, 0.5]


def test_an_early_constant_closing_warns():
    with pytest.warns(bm.DataWarning, match="held constant from age 75"):
        bm.life_table(counts([1, 2], ["65-69", "70-74"]), closing="constant")


def test_given_ax_as_values_or_column():
    data = counts([2, 10, 20]).assign(lived=[2.6, 2.7, None])
    table = bm.life_table(data.iloc[::-1], ax="lived", radix=1)
    assert table.qx[1] == pytest.approx(0.5 / (1 + 2.3 * 0.1))
    pd.testing.assert_frame_equal(table, bm.life_table(data, ax=[2.6, 2.7, np.nan], radix=1))
    with pytest.raises(bm.SpecificationError, match="between 0 and 5"):
        bm.life_table(data, ax=[2.6, 7, 1])
    with pytest.raises(bm.SpecificationError, match="2 values for 3"):
        bm.life_table(data, ax=[2.6, 2])


@pytest.mark.parametrize("option", [{"closing": "kanisto"}, {"infant": "ak"}, {"sex": "both"}])
def test_unknown_conventions_are_refused(option):
    with pytest.raises(bm.SpecificationError, match="Choose from"):
        bm.life_table(counts([1, 2, 3]), **option)


def test_misused_arguments_are_named():
    data = counts([1, 2, 3])
    with pytest.raises(TypeError, match="closng"):
        bm.life_expectancy(data, closng="gompertz")
    with pytest.raises(bm.SpecificationError, match="number of years, not '70-74'"):
        bm.life_expectancy(data, "70-74")
    with pytest.raises(bm.SpecificationError, match="per must be positive"):
        bm.standardised_rate(data, per=0)


def test_every_year_of_the_swedish_tables(shared):
    published = pd.read_csv(shared / "data/downloads/SWE.fltper_1x1.txt", sep=r"\s+", skiprows=2)
    table = bm.life_table(published[["Year", "Age", "mx"]], by="Year")
    assert table.Year.tolist() == published.Year.tolist()
    assert np.abs(table.ex - published.ex).max() < 0.02


def test_danish_women_at_51(denmark):
    data = denmark.query("sex == 'female' and year in (1980, 1995)")
    result = bm.life_expectancy(data, 51, by="year")
    assert result.estimate.tolist() == pytest.approx([28.949, 28.931], abs=5e-4)


def test_each_population_gets_the_infant_rule_of_its_sex(denmark):
    table = bm.life_table(denmark.query("year == 1974"), by="sex", infant="coale_demeny")
    girls, boys = table.query("age == 0").itertuples()
    assert girls.ax == pytest.approx(0.053 + 2.8 * girls.mx)
    assert boys.ax == pytest.approx(0.045 + 2.684 * boys.mx)


def test_chiang_by_hand():
    q, e80 = 0.5 / 1.25, 5
    variance = (2.5 + e80) ** 2 * q**2 * (1 - q) / 10 + (1 - q) ** 2 * e80**2 / 20
    row = bm.life_table(counts([10, 20], ["75-79", "80+"]), ax="half", ci_prob=0.9).iloc[0]
    assert row.ex_se == pytest.approx(np.sqrt(variance), rel=1e-4)
    assert row.ex_upper - row.ex == pytest.approx(1.644854 * row.ex_se)


@pytest.mark.parametrize("options", [{}, {"until": 75}, {"closing": "gompertz", "close_at": 80}])
def test_standard_errors_match_resampled_deaths(women, options):
    # Poisson resampling leaves out Chiang's factor 1 - q, worth up to 5% of the error at 65.
    spread = bm.life_expectancy(resampled_rates(women, 4000), [0, 65], **options).std("draw")
    stated = bm.life_expectancy(women, [0, 65], **options).se
    np.testing.assert_allclose(stated, spread, rtol=0.08)


def test_a_closing_of_counts_is_the_poisson_regression():
    deaths, exposure = np.array([3, 0, 6, 4, 9]), np.array([40, 35, 30, 22, 20.0])
    design = sm.add_constant(np.arange(5) + 0.5)
    line = sm.GLM(deaths, design, sm.families.Poisson(), exposure=exposure).fit().params
    table = bm.life_table(counts(deaths, range(85, 90), exposure), closing="gompertz")
    assert table.mx[5] == pytest.approx(np.exp(line @ [1, 5.5]), rel=1e-5)
    assert "Gompertz" in table.attrs["closing"]


def test_lifespan_disparity_is_the_integral_of_minus_l_log_l():
    age = np.arange(40, 120)

    def hazard_sum(x):
        return 2e-4 * (np.exp(0.1 * x) - np.exp(0.1 * 60))

    rates = {"age": age, "mx": hazard_sum(age + 1) - hazard_sum(age)}
    exact = integrate.quad(lambda x: hazard_sum(x) * np.exp(-hazard_sum(x)), 60, 130)[0]
    assert bm.lifespan_disparity(rates, 60).estimate[0] == pytest.approx(exact, abs=0.02)


@pytest.mark.parametrize("ages", [[80, 70], ["80+", "70-79"]])
def test_standardised_rate_merges_finer_bands(ages):
    standard = pd.DataFrame({"age": ages, "weight": [1, 3]})
    data = counts([1, 5, 8, 12], ["70-74", "75-79", "80-89", "90+"], [200, 100, 60, 40])
    rate = bm.standardised_rate(data, standard, per=1000).estimate[0]
    assert rate == pytest.approx(1000 * (0.75 * 6 / 300 + 0.25 * 20 / 100))
    with pytest.raises(bm.DataError, match=r"open band 80\+"):
        bm.standardised_rate({"age": data.age, "mx": 0.1}, standard)


def test_standardised_rate_sums_the_weights_of_wider_bands():
    # The 2013 European standard has 80,500 of its 100,000 people under 65.
    rate = bm.standardised_rate({"age": ["0-64", "65+"], "mx": [0.002, 0.04]}).estimate[0]
    assert rate == pytest.approx(80_500 * 0.002 + 19_500 * 0.04)


def test_the_gamma_interval_of_one_band_is_the_exact_poisson_interval():
    row = bm.standardised_rate(counts([7], ["0+"]), per=100).iloc[0]
    assert [row.lower, row.upper] == pytest.approx(stats.chi2.ppf([0.025, 0.975], [14, 16]) / 2)


def test_arriaga_matches_its_direct_and_indirect_effects(denmark, women):
    men = denmark.query("sex == 'male' and year == 2010")
    one, two = (bm.life_table(each, infant=None) for each in (men, women))
    direct = one.lx * (two.Lx / two.lx - one.Lx / one.lx)
    indirect = two.Tx.shift(-1) * (one.lx / two.lx - (one.lx / two.lx).shift(-1))
    parts = bm.decompose_gap(men, women, infant=None)
    np.testing.assert_allclose(parts.years, (direct + indirect.fillna(0)) / 1e5, atol=1e-10)


@pytest.mark.parametrize("options", [{}, {"until": 75}, {"closing": "kannisto", "close_at": 90}])
def test_arriaga_by_cause_adds_up_in_each_draw(women, options):
    rates = resampled_rates(women, 20)
    shares = xr.DataArray([0.3, 0.7], coords={"cause": ["cancer", "other"]})
    baseline, other = rates * shares, rates * shares * [1.5, 1.0]
    parts = bm.decompose_gap(baseline, other, **options)
    before, after = (bm.life_expectancy(x.sum("cause"), **options) for x in (baseline, other))
    np.testing.assert_allclose(parts.sum(["age", "cause"]), after - before, atol=1e-6)
    assert abs(parts.sel(cause="other", age=slice(0, 89))).max() < 1e-6


def test_causes_that_cancel_have_opposite_contributions():
    def table(first, second):
        return {"cause": ["a", "b"], "age": "80+", "mx": [first, second]}

    parts = bm.decompose_gap(table(0.06, 0.04), table(0.04, 0.06), cause="cause")
    # e = 1/m, so a unit of rate costs 1/m^2 years.
    assert parts.years.tolist() == pytest.approx([2, -2], rel=1e-5)


def test_finished_tables_decompose_like_their_rates(women):
    rates = resampled_rates(women, 5)
    tables = [bm.life_table(each) for each in (rates, 1.2 * rates)]
    xr.testing.assert_allclose(bm.decompose_gap(*tables), bm.decompose_gap(rates, 1.2 * rates))
    with pytest.raises(bm.SpecificationError, match="compared with another"):
        bm.decompose_gap(tables[0], rates)


def test_a_gap_needs_the_same_bands():
    with pytest.raises(bm.DataError, match="different age bands"):
        bm.decompose_gap(counts([1, 2, 3]), counts([1, 2], ["70-79", "80+"]))


def test_limits_from_hardly_any_deaths_come_with_a_warning():
    table = pd.DataFrame({"age": ["70-79", "80-89", "90+"], "deaths": [0, 0, 2], "exposure": 8})
    with pytest.warns(bm.ReliabilityWarning, match="fewer than 5 deaths"):
        bm.life_expectancy(table)


def test_dobsons_limits_rescale_those_of_the_total_count():
    table = pd.DataFrame({"age": ["0-59", "60+"], "deaths": [20, 80], "exposure": [4e4, 2e3]})
    standard = pd.DataFrame({"age": table["age"], "weight": [0.8, 0.2]})
    found = bm.standardised_rate(table, standard, interval="dobson").iloc[0]
    # Each death adds 2 or 10, and the exact limits of 100 deaths are 81.364 and 121.627.
    spread = np.sqrt((20 * 2**2 + 80 * 10**2) / 100)
    expected = 840 + spread * (np.array([81.364, 121.627]) - 100)
    assert [found["lower"], found["upper"]] == pytest.approx(expected, abs=0.03)
    with pytest.warns(bm.ReliabilityWarning, match="fewer than 10 deaths"):
        few = bm.standardised_rate(table.assign(deaths=[1, 8]), standard, interval="dobson")
    assert few["lower"].isna().all()


def test_records_are_pointed_to_the_models_that_take_them():
    with pytest.raises(bm.DataError, match="fit the records with MortalityLaw"):
        bm.life_expectancy({"entry": [50, 60], "exit": [70, 65], "cause": ["alive", "cancer"]})
