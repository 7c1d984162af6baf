"""Labels and headers that hold more than one thing. All tables are made up."""

import pytest

import bayesmort as bm
from bayesmort.errors import DataError

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.errors.DataWarning")


@pytest.mark.parametrize(("north", "south"), [("North", "South"), ("", "")])
@pytest.mark.parametrize(("sizes", "deaths"), [((70, 110), 180), ((90, 60), 330)])
def test_a_row_without_its_own_ward_is_a_total_only_if_it_adds_up(
    file, north, south, sizes, deaths
):
    text = (
        f"district,ward,deaths\nNorth,{north},{sizes[0]}\nNorth,Hill,30\nNorth,Dale,40\n"
        f"South,{south},{sizes[1]}\nSouth,Port,50\nSouth,Bay,60\n"
    )
    assert bm.read_table(file(text))["deaths"].sum() == deaths


def test_the_totals_of_every_level_are_left_out(file):
    text = "district,ward,deaths\n,,180\nN,,70\nN,Hill,30\nN,Dale,40\nS,,110\nS,Port,50\nS,Bay,60\n"
    assert bm.read_table(file(text))["deaths"].tolist() == [30, 40, 50, 60]


@pytest.mark.parametrize(("size", "kept"), [(20, [20, 90, 10]), (100, [90, 10]), (300, [90, 10])])
def test_a_total_is_never_smaller_than_one_of_its_parts(file, size, kept):
    table = bm.read_table(file(f"cause,deaths\nALL,{size}\nAML,90\nCML,10\n"))
    assert table["deaths"].tolist() == kept


def test_tables_side_by_side_keep_their_ages(file):
    text = (
        "Males,,,,,Females,,,\nage,mx,qx,lx,,age,mx,qx,lx\n"
        "0,0.0041,0.004,100000,,0,0.0031,0.003,100000\n1,0.0002,0.0002,99600,,1,0.0001,0.0001,99700\n"
    )
    table = bm.read_table(file(text)).set_index(["sex", "age"])
    assert table.loc[("female", 1), "lx"] == 99700


def test_a_label_of_age_and_sex_is_parted(file):
    rows = [
        f'"Population ages {age}, {sex}",SP.{sex}.{size},{size * times}\n'
        for sex, times in (("male", 1), ("female", 2), ("total", 3))
        for age, size in (("0-64", 400), ("65 and above", 50))
    ]
    table = bm.read_table(file("Series Name,Series Code,2022 [YR2022]\n" + "".join(rows)))
    assert table.set_index(["sex", "age"])["exposure"].to_dict() == {
        ("male", "0-64"): 400,
        ("male", "65+"): 50,
        ("female", "0-64"): 800,
        ("female", "65+"): 100,
    }


def test_the_advice_for_an_unread_age_keeps_the_sex_above_it(file):
    path = file(
        "Deaths\n,Male,,,Female,,\nYear,Baby,1-64,65+,Baby,1-64,65+\n2022,3,20,90,2,10,80\n"
    )
    assert "labels={'age': {'Baby': 'BAND'}}" in " ".join(bm.read_table(path).attrs["notices"])
    table = bm.read_table(path, labels={"age": {"Baby": "0"}})
    assert table.groupby("sex")["deaths"].sum().to_dict() == {"female": 92, "male": 113}


def test_two_languages_and_a_year_written_once(file):
    text = "Deaths\nYear;Age;Erkek Male;Kad\u0131n Female\n2022;0-14;1;2\n;15-64;3;4\n;65+;5;6\n"
    table = bm.read_table(file(text))
    assert table.groupby(["year", "sex"])["deaths"].sum().tolist() == [12, 9]


def test_deaths_are_named_beside_expected_deaths(file):
    table = bm.read_table(file("year,total_deaths,expected_deaths\n2020,17,18.5\n2021,19,18\n"))
    assert table["deaths"].tolist() == [17, 19]


def test_the_number_of_a_table_does_not_say_what_it_holds(file):
    deaths = file("age,value\n0-64,5\n65+,40\n", "POP206.csv")
    people = file("age,value\n0-64,5000\n65+,900\n", "POP105.csv")
    assert bm.read_table(deaths, people)["deaths"].tolist() == [5, 40]


def test_rows_that_a_pc_axis_file_does_not_list_are_zero(file):
    head = (
        'CHARSET="ANSI";\nCONTENTS="Deaths";\nSTUB="sex","age";\nHEADING="year";\n'
        'VALUES("sex")="men","women";\nVALUES("age")="0-64","65+";\nVALUES("year")="2021","2022";\n'
        'CODES("sex")="1","2";\nKEYS("sex")=CODES;\nKEYS("age")=VALUES;\nDATA=\n'
    )
    table = bm.read_table(file(head + '"2","65+",40 45\n"1","0-64",5 6;\n', "table.px"))
    assert table["deaths"].tolist() == [5, 6, 0, 0, 0, 0, 40, 45]
    for rows in ('"3","65+",4 5;', '"2","65+",4;', '"2","65+",4 5\n"2","65+",4 5;'):
        with pytest.raises(DataError, match="damaged"):
            bm.read_table(file(head + rows, "table.px"))
