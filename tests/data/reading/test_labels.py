"""What labels mean: in many languages, with footnotes, and as the user says."""

import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.analysis.files import read_analysis
from bayesmort.data.sums import sum_over

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.errors.DataWarning")


@pytest.mark.parametrize(
    ("header", "letters", "sexes"),
    [
        ("Geslacht", "MV", ["male", "female"]),
        ("Sexo", "VM", ["male", "female"]),
        ("sex", "VM", ["V", "M"]),
        ("Sukupuoli", "MN", ["male", "female"]),
        ("Sexo", "M", ["M"]),
        ("sex", "M", ["male"]),
    ],
)
def test_letters_are_settled_by_their_companions(file, header, letters, sexes):
    text = f"{header},deaths\n" + "".join(f"{letter},5\n" for letter in letters)
    assert bm.read_table(file(text))["sex"].tolist() == sexes


def test_labels_that_become_alike_are_added_up(file):
    path = file("age,deaths\n0-27 days,5\n1-11 months,2\nRest,90\n")
    labels = {"age": {"0-27 days": "0", "1-11 months": "0", "rest": "1+"}}
    assert bm.read_table(path, labels=labels).to_numpy().tolist() == [["0", 7], ["1+", 90]]


def test_labels_reach_the_header(file):
    path = file("Deaths\nsex,Newborn,Infant,1-4,5+\nF,3,4,2,90\n")
    with pytest.warns(bm.DataWarning, match="'Infant' stands among ages"):
        bm.read_table(path)
    table = bm.read_table(path, labels={"age": {"Newborn": "0", "Infant": "0"}})
    assert table.set_index("age")["deaths"].to_dict() == {"0": 7, "1-4": 2, "5+": 90}
    path = file("period,age,deaths,population\n2015-2019,0+,5,100\n")
    labels = {"header": {"population": "mid-year population"}}
    assert bm.read_table(path, labels=labels)["exposure"].tolist() == [500]


def test_labels_find_a_column_that_has_no_role(file):
    table = bm.read_table(file("s,deaths\n1,5\n2,6\n"), labels={"sex": {1: "male", 2: "female"}})
    assert table["sex"].tolist() == ["male", "female"]


def test_a_misspelt_label_is_refused(file):
    with pytest.raises(bm.DataError, match=r"'Infnt'.*Did you mean 'Infant'"):
        bm.read_table(file("age,deaths\nInfant,5\n1+,6\n"), labels={"age": {"Infnt": "0"}})
    with pytest.raises(bm.SpecificationError, match="by column"):
        bm.read_table(file("age,deaths\n0,5\n"), labels={"1": "male"})


def test_a_total_without_its_name_is_warned_of_and_can_be_named(file):
    path = file(
        "area,age,deaths\n" + "Land,0,70\nLand,1+,700\nA,0,30\nA,1+,300\nB,0,40\nB,1+,400\n"
    )
    with pytest.warns(bm.DataWarning, match="'Land' in column 'area' seems to be the total"):
        bm.read_table(path)
    assert bm.read_table(path, labels={"area": {"Land": "total"}})["deaths"].sum() == 770


def test_a_town_may_have_the_name_of_a_total(file):
    assert len(bm.read_table(file("town,deaths\nTous,3\nAlle,4\nBern,900\n"))) == 3
    assert len(bm.read_table(file("town,deaths\nTous,907\nAlle,7\nBern,900\n"))) == 2


def test_parts_above_their_total_are_warned_of(file):
    with pytest.warns(bm.DataWarning, match="add up to 1,300, but 'Total' is 1,000. Some contain"):
        bm.read_table(file("cause,deaths\nTotal,1000\nCancer,600\nLung,300\nOther,400\n"))


def test_wide_bands_beside_their_parts_are_left_out(file):
    ages = ["0", "1-4", "0-4", "5-64", "18 and over", "65+", "Median age"]
    table = bm.read_table(file("age,population\n" + "".join(f"{age},5\n" for age in ages)))
    assert table["age"].tolist() == ["0", "1-4", "5-64", "65+"]


def test_bands_of_something_else_are_no_ages(file):
    assert "age" not in bm.read_table(file("cigarettes,deaths\n0,1\n1-9,2\n10-19,3\n20+,4\n"))


@pytest.mark.parametrize(
    ("part", "headers"),
    [
        ("month", [f"2021M{month:02}" for month in range(1, 13)]),
        (
            "month",
            [
                f"{month} 2021"
                for month in pd.date_range("2021", periods=12, freq="MS").month_name()
            ],
        ),
        ("week", [f"2021-W{week:02}" for week in range(1, 53)]),
        ("day", list(pd.date_range("2021", periods=365).strftime("%d/%m/%Y"))),
    ],
)
def test_parts_of_a_year_across_the_columns_add_up_to_it(file, part, headers):
    deaths = file(f"Deaths\nage,{','.join(headers)}\n0+{',2' * len(headers)}\n")
    table = bm.read_table(deaths, file("year,age,population\n2021,0+,9000\n", "people.csv"))
    assert sum_over(table, part).to_numpy().tolist() == [["0+", 2021, 2 * len(headers), 9000]]


@pytest.mark.parametrize(
    "header", ["Jahr;Alter;Januar;Februar;März", "Jahr;Alter;Kalenderwoche;;\n;;1;2;3"]
)
def test_months_and_weeks_beside_a_column_of_years(file, header):
    table = bm.read_table(file(f"Sterbefälle\n{header}\n2021;0-64;5;6;7\n2021;65+;50;60;70\n"))
    part = table.columns[2]
    assert part in ("month", "week")
    assert table.groupby(part)["deaths"].sum().to_dict() == {1: 55, 2: 66, 3: 77}


@pytest.mark.parametrize(
    ("title", "scale"),
    [
        ("Bevölkerung in 1 000", 1000),
        ("Population (en milliers)", 1000),
        ("Population ('000)", 1000),
        ("Population, millions", 10**6),
        ("Population of towns above 100 thousand", 1),
        ("Population of towns above 1,000", 1),
    ],
)
def test_units_in_a_title(file, title, scale):
    assert bm.read_table(file(f'"{title}"\nage,2019,2020\n0+,2,3\n'))["exposure"][0] == 2 * scale


def test_points_that_can_only_mark_thousands(file):
    lines = ["987", "1.230", "12.345", "2.001", "3.456", "4.567"]
    text = "Edad;Defunciones\n" + "".join(f"{age};{n}\n" for age, n in enumerate(lines))
    assert bm.read_table(file(text))["deaths"].tolist()[:2] == [987, 1230]


@pytest.mark.parametrize(
    ("names", "page"),
    [
        ("Łódź Gdańsk", "cp1250"),
        ("Středočeský Plzeň", "cp1250"),
        ("Győr Tököl", "cp1250"),
        ("Sjælland Møn", "cp1252"),
        ("Genève Besançon", "cp1252"),
        ("Coruña Ávila", "cp1252"),
    ],
)
def test_central_and_western_code_pages_are_told_apart(file, names, page):
    text = "region,deaths\n" + "".join(f"{name},1\n" for name in names.split())
    assert bm.read_table(file(text, encoding=page))["region"].tolist() == names.split()


@pytest.mark.parametrize("extra", ["pop_0_14,pop_65plus", "q1,q2", "X1,X2", "male,female"])
def test_covariates_are_not_made_long(file, extra):
    table = bm.read_table(file(f"area,deaths,population,{extra}\nA,5,900,3,4\nB,6,800,2,5\n"))
    assert table.shape == (2, 5)


def test_codes_of_totals_are_known_by_their_sums(file):
    cells = [
        (s, a, n * k) for s, k in ((0, 2), (1, 1), (2, 1)) for a, n in ((0, 9), (1, 90), (999, 99))
    ]
    text = "sex,age,population\n" + "".join(f"{s},{a},{n}\n" for s, a, n in cells)
    assert bm.read_table(file(text))["exposure"].tolist() == [9, 90, 9, 90]


def test_a_period_in_the_title_alone_is_warned_of(file):
    with pytest.warns(bm.DataWarning, match="2015-2019.*5 times too high"):
        bm.read_table(file("Mortality 2015-2019\nage,deaths,population\n0+,50,1000\n"))


def test_an_analysis_file_takes_labels(file):
    file("sex,age,deaths,population\n1,0+,5,900\n9,0+,1,10\n")
    text = '[data]\nfile = "table.csv"\nlabels.sex = { 1 = "male", 9 = "" }\n'
    analysis = read_analysis(
        file(text + '[models.a]\ntype = "MortalityLaw"\nlaw = "gompertz"\n', "a.toml")
    )
    assert analysis.tasks[0].data.source.load()["sex"].tolist() == ["male"]
