"""Tables that stop early or thin out. A warning that no test expects is a false alarm."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.data.sums import sum_over
from bayesmort.demography.observed import read_cells

pytestmark = pytest.mark.filterwarnings("error::bayesmort.errors.BayesmortWarning")


@pytest.fixture(scope="module")
def england(english_women):
    return sum_over(sum_over(english_women, "cause"), "decile")


@pytest.fixture(scope="module")
def women(danes_by_age):
    return danes_by_age.query("sex == 'female' and year == 2010")


@pytest.fixture(scope="module")
def hmd(shared):
    folder = shared / "data/downloads"
    return bm.read_hmd(folder / "DNK.Deaths_1x1.txt", folder / "DNK.Exposures_1x1.txt")


def first(table, *args, **options):
    return bm.life_expectancy(table, *args, **options).iloc[0]


def test_a_table_that_ends_at_85_gets_a_kannisto_line(england):
    cut = first(england[england["age"] < 85])
    assert cut.estimate == pytest.approx(82.9, abs=0.5)
    assert cut.lower < first(england).estimate < cut.upper


@pytest.mark.parametrize("end", [80, 75, 65, 50])
def test_an_earlier_end_borrows_a_shape_and_says_so(england, end):
    with pytest.warns(bm.ReliabilityWarning, match=f"data end at age {end}.*until={end}"):
        cut = first(england[england["age"] < end])
    assert cut.lower < first(england).estimate < cut.upper
    assert cut.upper - cut.lower < (90 - end) / 3
    temporary = first(england[england["age"] < end], until=end)
    np.testing.assert_allclose(temporary, first(england, until=end))


def test_a_constant_closing_keeps_its_meaning(england):
    assert first(england[england["age"] < 85], closing="constant").estimate == pytest.approx(
        89.4, abs=0.05
    )


def test_a_download_without_a_population_from_85(shared):
    table = bm.read_table(shared / "data/downloads/cdc_wonder_single_age_2015_2019.txt")
    with pytest.warns(bm.DataWarning, match=r"at ages 85 to 100, which loses 38\.8%"):
        row = first(table.query("sex == 'female' and year == 2019"))
    # The national life table of that year has 81.4.
    assert row.lower < 81.4 < row.estimate < 82.5


@pytest.mark.parametrize("end", [70, 85])
def test_draws_carry_the_same_error_of_closing_as_chiangs_interval(women, end):
    warnings.filterwarnings("ignore", "The data end at age")
    cut = women[women["age"] < end]
    cells = read_cells(cut, None)
    deaths = np.random.default_rng(1).poisson(cells.deaths, (2, 1000, end))
    rates = xr.DataArray(deaths, dims=("chain", "draw", "age")) / cells.exposure
    draws = bm.life_expectancy(rates)
    # The spread of 2,000 draws is known to 1.6%, and the two paths weight the bands differently.
    assert float(draws.std()) == pytest.approx(first(cut).se, rel=0.08)
    assert draws.std() > 3 * bm.life_expectancy(rates, until=end).std()
    np.testing.assert_allclose(bm.life_table(rates)["ex"].sel(age=0), draws)
    gap = bm.life_expectancy(1.1 * rates) - draws
    np.testing.assert_allclose(bm.decompose_gap(rates, 1.1 * rates).sum("age"), gap)


def test_a_figure_that_is_mostly_the_closing_says_so(women):
    with pytest.warns(bm.ReliabilityWarning, match="at 84 rests mostly on the closing"):
        first(women[women["age"] < 85], 84)


def test_the_parts_of_a_gap_add_up_however_the_oldest_ages_thin_out(hmd):
    for _, table in hmd.query("year >= 1990 and year % 4 == 2").groupby("year"):
        men, women = (table[table["sex"] == sex] for sex in ("male", "female"))
        gap = first(women).estimate - first(men).estimate
        # The decomposition takes one infant rule for both sexes.
        assert bm.decompose_gap(men, women)["years"].sum() == pytest.approx(gap, abs=1e-4)


def test_a_gap_by_cause_adds_up_too(hmd):
    table = hmd.query("year == 2006")
    causes = pd.concat(table.assign(cause=k, deaths=table["deaths"] * k) for k in (0.25, 0.75))
    men, women = (causes[causes["sex"] == sex] for sex in ("male", "female"))
    gap = -bm.life_expectancy(table, by="sex")["estimate"].diff()[1]
    parts = bm.decompose_gap(men, women, cause="cause").groupby("cause")["years"].sum()
    assert parts.tolist() == pytest.approx([0.25 * gap, 0.75 * gap], abs=1e-3)


def test_half_a_person_year_without_a_death_at_110_changes_nothing(hmd):
    men = hmd.query("year == 2006 and sex == 'male'")
    assert men["exposure"].iloc[-1] > men["deaths"].iloc[-1] == 0
    nobody = men.assign(exposure=men["exposure"].mask(men["age"] == "110+", 0))
    assert first(men).estimate == first(nobody).estimate


@pytest.mark.parametrize("column", ["qx", "lx"])
@pytest.mark.parametrize("ax", ["constant", "half"])
def test_qx_or_lx_give_the_table_that_mx_gives(women, column, ax):
    options = {"ax": ax, "sex": "female"}
    table = bm.life_table(bm.life_table(women)[["age", "mx"]], **options)
    pd.testing.assert_frame_equal(bm.life_table(table[["age", column, "ex"]], **options), table)
    # Without ex nothing gives the open band's rate, but few live to 99.
    alone = bm.life_table(table[["age", column]], **options)
    np.testing.assert_allclose(alone["mx"][:-1], table["mx"][:-1])
    assert alone["ex"][0] == pytest.approx(table["ex"][0], abs=0.02)


@pytest.mark.parametrize(
    ("factor", "said"), [(0.1, "longer than any.*only some causes"), (1000, "shorter.*thousands")]
)
def test_an_implausible_life_expectancy_is_flagged_on_every_road(women, factor, said):
    rates = read_cells(women, None)["rate"].expand_dims(draw=3) * factor
    table = women.assign(deaths=women["deaths"] * factor)
    model = bm.Relational(None, "sweden_1982_female")
    for road in (
        lambda: bm.life_table(table),
        lambda: bm.life_expectancy(table, 30),
        lambda: bm.life_expectancy(rates),
        lambda: bm.lifespan_disparity(table),
        lambda: bm.decompose_gap(women, table),
        lambda: model.fit_classical(table),
        lambda: model.fit(table, method="laplace", draws=50, random_seed=1, progressbar=False),
    ):
        with pytest.warns(bm.BayesmortWarning) as caught:
            road()
        doubts = [str(w.message) for w in caught if w.category is bm.ReliabilityWarning]
        assert pd.Series(doubts, dtype=str).str.contains(said).any()


@pytest.mark.parametrize(
    ("path", "by", "rows"),
    [
        ("national/hmd_scandinavia_1950_2024.csv", ["country", "sex", "year"], "year % 25 == 0"),
        ("deprivation/england_imd_abridged_2001_2015.csv", ["decile", "sex"], "year == 2015"),
        ("areas/de_kreise.csv", ["area", "sex", "year"], "area < 1055"),
        ("health/at_insured_2012_2016.csv", ["sex"], "age >= 0"),
        ("published/sweden_insured_1982.csv", ["sex", "insured_for"], "deaths >= 0"),
        ("published/sweden_male_subgroups_1983.csv", ["group"], "deaths >= 0"),
    ],
)
def test_clean_tables_raise_no_alarm(shared, path, by, rows):
    table = pd.read_csv(shared / "data" / path).query(rows)
    assert bm.life_expectancy(table, by=by)["estimate"].notna().all()
    assert bm.standardised_rate(table, by=by)["estimate"].notna().all()
