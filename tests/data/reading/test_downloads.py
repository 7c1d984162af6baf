"""Real downloads, against the totals that their publishers print in them."""

import pandas as pd
import pytest

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.errors.DataWarning")


@pytest.fixture(scope="module")
def harder(shared):
    return shared / "data/downloads/harder"


@pytest.mark.parametrize(
    ("name", "options", "rows", "column", "total"),
    [
        ("destatis_12613-0003.csv", {}, None, "deaths", 4_591_592),
        ("un_wpp_deaths.xlsx", {}, None, "deaths", 213_951_000),
        ("scb_pxweb_deaths.xlsx", {}, None, "deaths", 186_890),
        ("cdc_wonder_partial_year.csv", {}, None, "deaths", 24_172_356),
        ("kosis_population.csv.gz", {}, "year == 2024 and month == 6", "exposure", 51_271_480),
        ("undata_china.csv", {}, "year == 2010 and sex == 'male'", "value", 682_329_104),
        ("austria_pop.ods", {"sheet": "Ö"}, "year == 2002", "exposure", 8_063_640),
        ("inca_brazil_men.csv", {}, None, "value", 1_716_079),
        ("ine_example.px", {}, None, "exposure", 95_258),
        ("who_population.csv.gz", {}, "country == 5195 and year == 1977", "exposure", 2_809_000),
        (
            "statcan_1310071001.csv",
            {},
            "age == '90+' and year == 2019",
            "rates per 1,000 population",
            188.4,
        ),
    ],
)
def test_totals(harder, name, options, rows, column, total):
    table = bm.read_table(harder / name, **options)
    assert (table.query(rows) if rows else table)[column].sum() == total


def test_the_sheets_of_a_time_series_workbook_are_one_table(harder):
    table = bm.read_table(harder / "abs_3101059.xls", keep_totals=True)
    sums = table.pivot_table("exposure", ["year", "age"], "sex")
    assert sums.shape == (48 * 101, 3)
    assert (sums["female"] + sums["male"] == sums["total"]).all()


def test_a_population_at_both_ends_of_the_year_is_averaged(harder):
    cells = pd.read_excel(harder / "swiss_pxweb_age.xlsx", header=None).iloc[3:103, 6:8]
    table = bm.read_table(harder / "swiss_pxweb_age.xlsx")
    assert table["exposure"].tolist() == cells.astype(float).mean(axis=1).tolist()


def test_ages_that_head_blocks_of_rows(harder):
    table = bm.read_table(harder / "ine_population.xlsx", keep_totals=True)
    table = table.query("year == 2021")
    assert table.query("sex == 'total' and age == 'Total'")["exposure"].item() == 47_394_223
    # Each cell is rounded by itself, so the parts miss the total by a few people.
    parts = bm.read_table(harder / "ine_population.xlsx").query("year == 2021")
    assert parts["exposure"].sum() == pytest.approx(47_394_223, abs=len(parts) / 2)


def test_sheets_named_by_the_letters_of_regions_are_no_sexes(harder):
    with pytest.raises(bm.DataError, match=r"'Ö' \(Bev.*'W' \(Bev.*option sheet"):
        bm.read_table(harder / "austria_pop.ods")


def test_an_r_data_frame(harder):
    table = bm.read_table(harder / "ons_annual_deaths.rds")
    # As published for England and Wales.
    assert table.query("year == 2019")["deaths"].sum() == 530_841


def test_rates_per_1000_become_rates_when_asked(harder):
    table = bm.read_table(harder / "statcan_1310071001.csv", value="mx").query("year == 2019")
    assert table["mx"].iloc[-1] == pytest.approx(0.1884)
    assert 81 < bm.life_table(table)["ex"].iloc[0] < 83.5
