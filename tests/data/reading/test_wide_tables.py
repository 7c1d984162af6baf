"""Wide tables, joins and workbooks. The numbers are made up."""

import pandas as pd
import pytest

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.errors.DataWarning")

LONG = {
    ("0", "female"): (1, 100),
    ("0", "male"): (2, 200),
    ("1+", "female"): (3, 300),
    ("1+", "male"): (4, 400),
}
DEATHS = "Age,Women,Men\n0,1,2\n1+,3,4\n"
PEOPLE = "sex,age,population\nM,1+,400\nF,0,100\nM,0,200\nF,1+,300\n"


def counts(table):
    assert len(table) == len(LONG)
    return {(row.age, row.sex): (row.deaths, row.exposure) for row in table.itertuples()}


@pytest.mark.parametrize(
    "text",
    [
        "age,deaths_f,deaths_m,pop_f,pop_m\n0,1,2,100,200\n1+,3,4,300,400\n",
        "Age,Female deaths,Male deaths,Total deaths,Population (women),Population (men)\n"
        "0,1,2,3,100,200\n1+,3,4,7,300,400\n",
        "Notes\n\nAge,Females,,,Males,\nx,Deaths,Population,,Deaths,Population\n"
        "0,1,100,,2,200\n1+,3,300,,4,400\n",
        "Age,Deaths,,Population,\n,Women,Men,Women,Men\n0,1,2,100,200\n1+,3,4,300,400\n",
        "Age,Deaths,Population\nWomen\n0,1,100\n1+,3,300\n\nMen\n0,2,200\n1+,4,400\n",
        "Females\nAge,Deaths,Pop\n0,1,100\n1+,3,300\nMales\nAge,Deaths,Pop\n0,2,200\n1+,4,400\n",
        "sex,measure,0,1+\nF,Deaths,1,3\nF,Population,100,300\nM,Deaths,2,4\nM,Population,200,400\n",
    ],
)
def test_wide_tables_become_long(file, workbook, text):
    assert counts(bm.read_table(file(text))) == LONG
    assert counts(bm.read_table(workbook({"Table": text}))) == LONG


@pytest.mark.parametrize("header", ["2019,2020", "X2019,X2020", "deaths_2019,deaths_2020"])
def test_years_across(file, header):
    table = bm.read_table(file(f"age,{header},Total\n0,1,2,3\n1+,3,4,7\n"), value="deaths")
    assert table.to_dict("list") == {
        "age": ["0", "1+", "0", "1+"],
        "year": [2019, 2019, 2020, 2020],
        "deaths": [1, 3, 2, 4],
    }


def test_years_above_their_measures(file):
    table = bm.read_table(file("age,2019,2019,2020,2020\n,deaths,pop,deaths,pop\n0,1,100,2,200\n"))
    assert table.to_numpy().tolist() == [[0, 2019, 1, 100], [0, 2020, 2, 200]]


def test_a_population_that_groups_would_share_is_warned_of(file):
    deaths = file("area,age,deaths\nNorth,0,1\nSouth,0,2\n", "a.csv")
    with pytest.warns(bm.DataWarning, match="share each population, which is only by age"):
        bm.read_table(deaths, file("age,population\n0,1000\n", "b.csv"))


def test_values_are_named_only_by_a_clear_title(file):
    names = {
        title: bm.read_table(file(f"{title}\n{DEATHS}")).columns[-1]
        for title in ("Deaths", "Mean population", "Deaths per 1000", "Deaths and population")
    }
    assert list(names.values()) == ["deaths", "exposure", "value", "value"]


def test_two_files_are_joined(file):
    assert counts(bm.read_table(file(DEATHS, "a.csv"), file(PEOPLE, "b.csv"))) == LONG


def test_keys_without_a_partner_are_reported(file):
    deaths = file("region,deaths\nNorth,1\nSouth,2\n", "a.csv")
    people = file("region,population\nNorth,100\nEast,200\n", "b.csv")
    with pytest.warns(bm.DataWarning, match="matches region south.*match region east"):
        table = bm.read_table(deaths, people)
    assert table.to_numpy().tolist() == [["North", 1, 100]]


@pytest.mark.parametrize(
    ("people", "message"),
    [
        ("age,sex,population\n0,F,1\n0,M,1\n5+,F,1\n5+,M,1\n", "Keep one value of sex"),
        ("region,population\nNorth,1\n", "share no column"),
        ("age,mx\n0,0.1\n5+,0.1\n", "holds death rates"),
    ],
)
def test_populations_that_do_not_fit(file, people, message):
    with pytest.raises(bm.DataError, match=message):
        bm.read_table(file("age,deaths\n0,1\n5+,2\n", "a.csv"), file(people, "b.csv"))


def test_sheets_are_joined_or_stacked(workbook):
    notes = "About this table\nAsk the office."
    assert counts(bm.read_table(workbook({"Notes": notes, "Deaths": DEATHS, "P": PEOPLE}))) == LONG
    by_sex = {
        "Women": "age,deaths,exposure\n0,1,100\n1+,3,300",
        "Men": "age,deaths,exposure\n0,2,200\n1+,4,400",
    }
    assert counts(bm.read_table(workbook(by_sex))) == LONG


def test_rival_sheets_need_a_choice(workbook):
    path = workbook({"A": DEATHS, "B": DEATHS, "C": PEOPLE})
    with pytest.raises(bm.DataError, match=r"'A', 'B', 'C'.*option sheet"):
        bm.read_table(path)
    assert counts(bm.read_table(path, sheet="b", exposure_sheet=3)) == LONG


def test_a_faulty_sheet_is_not_passed_over(workbook):
    path = workbook({"New": "age,deaths\n0,1\n1,oops", "Old": "age,deaths\n0,1\n1,2"})
    with pytest.raises(bm.DataError, match=r"'New', 'Old'"):
        bm.read_table(path)
    with pytest.raises(bm.DataError, match=r"sheet 'New'.*'oops'"):
        bm.read_table(path, sheet="New")


def test_a_workbook_number_with_three_decimals_is_not_ambiguous(tmp_path):
    path = bm.write_table(pd.DataFrame({"age": [0, 1], "deaths": [1.234, 5]}), tmp_path / "t.xlsx")
    for decimal in (None, ","):
        assert bm.read_table(path, decimal=decimal)["deaths"].tolist() == [1.234, 5]


def test_deaths_and_population_below_each_other(file):
    people = "Table 2. Population (thousands)\nAge,Women,Men\n0,0.1,0.2\n1+,0.3,0.4\n"
    assert counts(bm.read_table(file(f"Table 1. Deaths\n{DEATHS}\n{people}"))) == LONG


def test_shares_below_the_counts_are_kept_apart(file):
    table = bm.read_table(file(f"Deaths\n{DEATHS}Per cent\n0,25,33\n1+,75,67\n"))
    assert (table["deaths"].sum(), table["per cent"].sum()) == (10, 200)


def test_a_note_that_a_year_is_partial_is_passed_on(file):
    with pytest.warns(bm.DataWarning, match="2020 is incomplete"):
        bm.read_table(file("Deaths\nage,2019,2020\n0+,50,20\n\nNote: 2020 is incomplete.\n"))


@pytest.mark.parametrize("header", ["2019,2020,2019-2020", "2020M01,2020M02,2020"])
def test_a_time_beside_its_own_parts_is_left_out(file, header):
    assert bm.read_table(file(f"Deaths\nage,{header}\n0+,1,2,3\n"))["deaths"].tolist() == [1, 2]


def test_counts_may_look_like_years(file):
    table = bm.read_table(file("Deaths\nregion,2019,2020\nA,1990,1995\nB,1991,1996\nC,1992,6\n"))
    assert table["deaths"].tolist() == [1990, 1991, 1992, 1995, 1996, 6]


def test_deaths_of_a_period_beside_the_population_of_its_middle(file):
    with pytest.warns(bm.DataWarning, match="3 times too high"):
        table = bm.read_table(file("age,Deaths 2017-2019,Population 2018\n0+,9,100\n"))
    assert table.to_numpy().tolist() == [["0+", 9, 100]]
