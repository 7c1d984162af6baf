"""Deaths in one file and population in another. The numbers are made up."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesmort as bm
from bayesmort.data.ages import band_label

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.errors.DataWarning")


@pytest.fixture
def join(file):
    return lambda deaths, people, **options: bm.read_table(
        file(deaths, "a.csv"), file(people, "b.csv"), **options
    )


def advice(message):
    """The first labels argument that a message offers."""
    return ast.literal_eval(re.search(r"labels=(\{.*?\}\})", str(message))[1])


@settings(max_examples=8)
@given(cuts=st.lists(st.sets(st.integers(1, 19), max_size=8), min_size=2, max_size=2))
def test_any_two_sets_of_bands_add_up_to_the_common_ones(tmp_path_factory, cuts):
    truth = np.arange(1, 22) ** 2
    paths = []
    for name, own in zip(("deaths", "population"), cuts, strict=True):
        starts = sorted({0, 10, 20} | own)
        labels = [band_label(a, b - a) for a, b in zip(starts, [*starts[1:], np.inf], strict=True)]
        paths.append(tmp_path_factory.mktemp("bands") / "t.csv")
        pd.DataFrame({"age": labels, name: np.add.reduceat(truth, starts)}).to_csv(
            paths[-1], index=False
        )
    table = bm.read_table(*paths)
    expected = np.add.reduceat(truth, sorted({0, 10, 20} | (cuts[0] & cuts[1]))).tolist()
    assert table["deaths"].tolist() == table["exposure"].tolist() == expected


def test_suppressed_counts_add_up_to_an_interval(join):
    table = join("age,deaths\n0,Suppressed\n1-4,12\n5+,90\n", "age,population\n0-4,500\n5+,9000\n")
    assert table.loc[0, ["deaths_lower", "deaths_upper"]].tolist() == [13, 21]


def test_a_population_that_lacks_a_part_of_its_band_is_not_known(join):
    people = "sex,age,population\nF,0,100\nF,1-4,400\nF,5+,9000\nM,1-4,400\nM,5+,9000\n"
    table = join("sex,age,deaths\nF,0-4,1\nF,5+,9\nM,0-4,1\nM,5+,9\n", people)
    np.testing.assert_array_equal(table["exposure"], [500, 9000, np.nan, 9000])


@pytest.mark.parametrize(("last", "band", "exposure"), [(1900, "85+", 9000), (750, "85-89", 5000)])
def test_the_deaths_show_whether_their_bare_last_age_is_open(join, last, band, exposure):
    people = "age,population\n75-79,14000\n80-84,10000\n85-89,5000\n90+,4000\n"
    with pytest.warns(bm.DataWarning, match="If that is wrong") as caught:
        table = join(f"age,deaths\n75,700\n80,900\n85,{last}\n", people)
    assert table.iloc[-1].tolist() == [band, last, exposure]
    other = join(
        f"age,deaths\n75,700\n80,900\n85,{last}\n", people, labels=advice(caught[0].message)
    )
    assert other["exposure"].iloc[-1] == 14_000 - exposure


def test_lost_deaths_are_counted(join):
    with pytest.warns(bm.DataWarning, match="age 85\\+. That loses 30 of 35 deaths"):
        join("age,deaths\n0-84,5\n85+,30\n", "age,population\n0-84,900\n85-89,40\n")


@pytest.mark.parametrize(
    ("people", "exposure"),
    [
        ("Population on 1 January\nage,2019,2020,2021\n0+,100,200,400\n", [150, 300]),
        ("Bevölkerung\nAlter;31.12.2018;31.12.2019;31.12.2020\n0+;100;200;400\n", [150, 300]),
        ("Mean population\nage,2019,2020,2021\n0+,100,200,400\n", [100, 200]),
        (
            "age,date,population\n0+,2019-01-01,100\n0+,2019-07-01,150\n0+,2020-01-01,200\n0+,2021-01-01,400\n",
            [150, 300],
        ),
    ],
)
def test_populations_on_a_day_become_person_years(join, people, exposure, recwarn):
    assert join("age,year,deaths\n0+,2019,1\n0+,2020,2\n", people)["exposure"].tolist() == exposure
    assert not [each for each in recwarn if "end of the year" in str(each.message)]


def test_a_year_with_one_end_is_warned_of(join, file):
    people = "Population on 1 January\nage,2019,2020\n0+,100,200\n"
    together = "year,age,deaths,population on 1 January\n2019,0+,1,100\n2020,0+,2,200\n"
    for read in (
        lambda: join("age,year,deaths\n0+,2019,1\n0+,2020,2\n", people),
        lambda: bm.read_table(file(together)),
    ):
        with pytest.warns(bm.DataWarning, match="In 2020 the population is that of one end"):
            assert read()["exposure"].tolist() == [150, 200]


def test_yearly_populations_add_up_over_a_period(join):
    people = "age,year,population\n" + "".join(f"0+,{2014 + n},{100 * n}\n" for n in range(5))
    assert join("age,period,deaths\n0+,2015-2017,9\n", people)["exposure"].tolist() == [600]


def test_months_share_their_years_population(join):
    table = join("Deaths\nage,2020M01,2020M02\n0+,5,6\n", "age,year,population\n0+,2020,1200\n")
    assert table[["month", "exposure"]].to_numpy().tolist() == [[1, 1200], [2, 1200]]


def test_keys_match_across_names_codes_and_languages(join):
    deaths = "Län,Kön,Döda,Source\n01 Norr,män,1,A\n01 Norr,kvinnor,2,A\n"
    deaths += "02 Syd,män,3,A\n02 Syd,kvinnor,4,A\n"
    people = "county,sex,population,Source\nSyd,F,40,B\nSyd,M,30,B\nNorr,F,20,B\nNorr,M,10,B\n"
    table = join(deaths, people)
    assert (table["exposure"] == 10 * table["deaths"]).tolist() == [True] * 4


def test_a_population_divided_further_gives_its_total(join):
    people = "age,marital status,population\n0+,Single,10\n0+,Married,30\n0+,Total,45\n"
    assert join("age,deaths\n0+,1\n", people)["exposure"].tolist() == [45]


def test_a_sex_in_the_title_picks_its_population(join):
    table = join("Deaths of women\nage,count\n0+,1\n", "age,sex,population\n0+,M,10\n0+,F,30\n")
    assert table["exposure"].tolist() == [30]


@pytest.mark.parametrize(
    ("deaths", "people", "exposure"),
    [
        ("sex,deaths\nM,1\nF,2\n", "sex,population\n1,10\n2,20\n", [10, 20]),
        ("age,deaths\n0+,1\n", "age,sex,population\n0+,M,10\n0+,F,30\n", [40]),
        ("age,sex,deaths\n0+,M,1\n0+,F,2\n", "age,population\n0+,40\n", [40]),
        ("geo,age,deaths\nSpain,0+,1\n", "geo,age,population\nEspaña,0+,40\n", [40]),
        ("year,age,deaths\n2020,0+,1\n", "year,age,population\n2019,0+,40\n", [40]),
    ],
)
def test_following_a_refusals_advice_gives_the_table(join, deaths, people, exposure):
    with pytest.raises(bm.DataError) as refusal:
        join(deaths, people)
    assert join(deaths, people, labels=advice(refusal.value))["exposure"].tolist() == exposure
