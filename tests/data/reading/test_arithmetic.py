"""What the reader learns from the numbers, whatever the language. All tables are made up."""

import ast
import json
import re

import numpy as np
import pytest

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.errors.DataWarning")


def advice(message):
    return ast.literal_eval(re.search(r"labels=(\{.*\}\})", str(message))[1])


def said(table):
    return " ".join(table.attrs["notices"])


def test_totals_of_ages_and_sexes_need_no_known_word(file):
    rows = "0-64,F,30\n0-64,M,50\n0-64,Kopa,80\n65+,F,210\n65+,M,200\n65+,Kopa,410\n"
    table = bm.read_table(file(f"age,sex,deaths\n{rows}Visi,F,240\nVisi,M,250\nVisi,Kopa,490\n"))
    assert table["deaths"].tolist() == [30, 50, 210, 200]


def test_a_sex_that_equals_the_others_by_chance_stays(file):
    table = bm.read_table(file("sex,deaths\nMale,101\nFemale,100\nUnknown,1\n"))
    assert table["deaths"].sum() == 202


@pytest.mark.parametrize("step", [1, -1])
def test_regions_among_their_districts_are_named_at_every_level(file, step):
    sizes = {"Hill": 311, "Dale": 457, "Port": 523, "Bay": 619, "Isle": 97}
    north, coast = sizes["Hill"] + sizes["Dale"], sizes["Port"] + sizes["Bay"]
    order = ["North", "Hill", "Dale", "South", "Coast", "Port", "Bay", "Isle"][::step]
    counts = sizes | {"North": north, "Coast": coast, "South": coast + sizes["Isle"]}
    rows = "".join(f"{name},{counts[name]},{3 * counts[name]}\n" for name in order)
    path = file(f"Deaths\narea,0-64,65+\n{rows}")
    table = bm.read_table(path, labels=advice(said(bm.read_table(path))))
    assert set(table["area"]) == set(sizes)


def test_small_numbers_that_add_up_by_chance_raise_no_doubt(file):
    rows = "".join(
        f"Area {name},{n}\n" for name, n in zip("ABCDE", (70, 30, 40, 55, 61), strict=True)
    )
    assert said(bm.read_table(file(f"area,deaths\n{rows}"))) == ""


@pytest.mark.parametrize(("label", "is_doubted"), [("All cancers", True), ("All other", False)])
def test_a_label_that_says_all_and_exceeds_the_rest_is_doubted(file, label, is_doubted):
    table = bm.read_table(file(f"cause,deaths\n{label},900\nLung,200\nBreast,100\n"))
    assert ("seems to be the total" in said(table)) == is_doubted


def test_ages_are_checked_against_their_total(file):
    text = "age,deaths\n0-64,100\n65-84,300\n65+,700\n85+,400\nTotal,{}\n"
    assert "add up" not in said(bm.read_table(file(text.format(800))))
    assert "add up to 800, but 'Total' is 900" in said(bm.read_table(file(text.format(900))))


def test_a_band_with_less_than_its_parts_is_refused(file):
    path = file("age,population\n18-,2000\n18-64,6000\n65+,1900\n")
    with pytest.raises(bm.DataError, match=r"labels=\{'age': \{'18\+': 'BAND'"):
        bm.read_table(path)
    assert bm.read_table(path, labels={"age": {"18+": "0-17"}})["exposure"].sum() == 9900


def test_numbers_outside_the_table_are_warned_of(file):
    path = file("0-4,7,900,1\n5-9,2,800,1\nage,deaths,population,x1\n10-14,3,700,1\n")
    with pytest.warns(bm.DataWarning, match=r"lines 1, 2\): numbers above the header"):
        bm.read_table(path, header_row=3)


@pytest.mark.parametrize("per", [1, 1000])
def test_a_life_table_is_known_by_its_numbers(file, per):
    dying = np.array([0.00412, 0.00031, 0.00022, 0.00018, 0.00015])
    alive = 1e5 * np.cumprod([1, *(1 - dying[:-1])])
    rows = [
        f"{age},{left:.0f},{per * q:.5f},{left * q:.0f},{left:.0f}.5\n"
        for age, (left, q) in enumerate(zip(alive, dying, strict=True))
    ]
    table = bm.read_table(file("年齢,生存数,死亡率,死亡数,人口\n" + "".join(rows)))
    assert list(table) == ["age", "lx", "qx", "dx", "Lx"]
    np.testing.assert_allclose(table["qx"], dying)


def test_a_cohort_that_was_observed_keeps_its_deaths(file):
    text = "age,deaths,population\n80,50,1000\n81,60,950\n82,70,890\n83,80,820\n"
    assert list(bm.read_table(file(text))) == ["age", "deaths", "exposure"]


def test_unnamed_probabilities_lead_to_the_option_that_names_them(file):
    path = file("Age,Prob\n0,0.004\n1,0.0003\n2,0.0002\n")
    with pytest.raises(bm.DataError, match="set the option value to qx"):
        bm.life_table(bm.read_table(path))
    assert bm.read_table(path, value="qx")["qx"].tolist() == [0.004, 0.0003, 0.0002]


def test_a_column_that_was_not_understood_stops_a_join(file):
    deaths = file("Deaths\nyear,Infant,1-64,65+\n2022,3,20,90\n", "one.csv")
    people = file("year,age,population\n2022,0,700\n2022,1-64,5000\n2022,65+,900\n", "two.csv")
    with pytest.raises(bm.DataError, match=r"labels=\{'age': \{'Infant'"):
        bm.read_table(deaths, people)
    assert bm.read_table(deaths, people, labels={"age": {"Infant": "0"}})["deaths"].sum() == 113


def test_the_advice_for_bands_that_cross_joins_them(file):
    deaths = file("age,deaths\n0-14,1\n15-24,2\n25-34,3\n35+,40\n", "one.csv")
    people = file("age,population\n0-9,100\n10-19,200\n20-29,300\n30+,400\n", "two.csv")
    with pytest.raises(bm.DataError, match="cut across") as refusal:
        bm.read_table(deaths, people)
    table = bm.read_table(deaths, people, labels=advice(refusal.value))
    assert table[["deaths", "exposure"]].to_numpy().tolist() == [[46, 1000]]


def test_a_table_of_age_bands_needs_no_header(file):
    table = bm.read_table(file("0-64;North;500\n65+;North;90\n", "population.csv"))
    assert table[["age", "exposure"]].to_numpy().tolist() == [["0-64", 500], ["65+", 90]]


def test_halves_of_a_year(file):
    path = file("Deaths by half year and sex\nHalfYear,Male,Female\n2022H1,5,6\n2022H2,7,8\n")
    assert list(bm.read_table(path)["year"].unique()) == ["2022H1", "2022H2"]
    table = bm.read_table(file("Deaths\nSex,2022H1,2022H2\nMale,5,7\nFemale,6,8\n"))
    assert table.groupby("year")["deaths"].sum().to_dict() == {2022: 26}


def test_counts_beside_codes_for_ages(file):
    text = (
        "PROVRES,SEXO,CAUSA,GRUPEDAD,CUENTA\n02,1,I21,01_Menor de 1 año,3\n02,2,I21,17_80 y más,9\n"
    )
    table = bm.read_table(file(text, "defweb20.csv"))
    assert table[["age", "deaths"]].to_numpy().tolist() == [["0", 3], ["80+", 9]]


def test_json_stat_without_labels_or_order_and_with_a_unit_for_each_measure(file):
    units = {"P": {"label": "persons", "multiplier": 3}, "S": {"label": "%"}}
    dimensions = {
        "country": {"category": {"label": {"XX": "Nowhere"}}},
        "sex": {"category": {"index": ["male", "female"]}},
        "concept": {
            "category": {
                "index": ["P", "S"],
                "label": {"P": "population", "S": "weight in the population"},
                "unit": units,
            }
        },
    }
    dataset = {"version": "2.0", "class": "dataset", "id": list(dimensions), "size": [1, 2, 2]}
    text = json.dumps(dataset | {"dimension": dimensions, "value": [1.5, 37.5, 2.5, 62.5]})
    assert bm.read_table(file(text, "t.json"))["exposure"].tolist() == [1500, 2500]


def test_a_file_name_does_not_make_people_of_fractions(file):
    text = "age,2020,2021\n0,0.004,0.003\n1,0.0003,0.0002\n"
    assert "exposure" not in bm.read_table(file(text, "population.csv"))
    table = bm.read_table(file(f"Population (millions)\n{text}"))
    assert table["exposure"].sum() == 7500


def test_a_total_is_checked_although_its_code_differs_between_divisions(file):
    rows = "A1,Town,Large,60\nA2,Town,Small,40\nA9,Town,Total,100\n"
    rows += "B1,Income,High,30\nB2,Income,Low,70\nB9,Income,Total,100\n"
    assert "add up" not in said(bm.read_table(file(f"key,division,group,deaths\n{rows}")))


def test_parts_that_overlap_are_warned_of_even_where_the_values_have_no_name(tmp_path):
    rows = "Total;100\nNative;70\nForeign;30\nFirst generation;20\n"
    (tmp_path / "t.csv").write_text(f"origin;value\n{rows}")
    with pytest.warns(bm.DataWarning, match="add up to 120, but 'Total' is 100"):
        bm.read_table(tmp_path / "t.csv")


def test_a_nation_is_found_among_regions_whose_cells_were_disturbed(tmp_path):
    rows = [
        f"R{n};{age};{size + n}" for n in range(8) for age, size in (("0-89", 9000), ("90+", 9))
    ]
    rows += ["Nation;0-89;72025", "Nation;90+;104"]
    (tmp_path / "t.csv").write_text("\n".join(["region;age;population", *rows]))
    with pytest.warns(bm.DataWarning, match="'Nation' in column 'region' seems to be the total"):
        bm.read_table(tmp_path / "t.csv")


def test_rates_under_the_same_headers_as_the_counts_are_left_out(tmp_path):
    (tmp_path / "deaths.csv").write_text("year,0-64,65+,0-64,65+\n2000,12,90,0.001,0.05\n")
    with pytest.warns(bm.DataWarning, match="holds rates or shares"):
        assert bm.read_table(tmp_path / "deaths.csv")["deaths"].tolist() == [12, 90]


def test_row_numbers_are_no_key_of_a_join(tmp_path):
    (tmp_path / "deaths.csv").write_text("Index,place,0-64,65+\n13,Ayr,12,90\n")
    (tmp_path / "population.csv").write_text("Index,place,0-64,65+\n61,Ayr,9000,2000\n")
    table = bm.read_table(tmp_path / "deaths.csv", tmp_path / "population.csv")
    assert table[["deaths", "exposure"]].to_numpy().tolist() == [[12, 9000], [90, 2000]]


def test_a_period_that_may_be_five_years_or_six_is_asked_about(tmp_path):
    files = tmp_path / "deaths.csv", tmp_path / "population.csv"
    files[0].write_text("period,age,deaths\n2010-2015,65+,90\n")
    rows = "".join(f"{year},65+,1000\n" for year in range(2010, 2016))
    files[1].write_text(f"year,age,mid-year population\n{rows}")
    with pytest.warns(bm.DataWarning, match="'2010-2015': '2010-2014'"):
        assert bm.read_table(*files)["exposure"].item() == 6000
    table = bm.read_table(*files, labels={"year": {"2010-2015": "2010-2014"}})
    assert table["exposure"].item() == 5000
