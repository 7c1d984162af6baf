"""Names, codes and titles that resemble something else. All tables are made up."""

import pytest

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.errors.DataWarning")


@pytest.mark.parametrize(
    "places", ["Jersey,Isle of Man,Guernsey", "Nyon,Mies,Gland", "AUT,CZE,DEU", "FRA,MAR,ITA"]
)
@pytest.mark.parametrize("years", ["", ",2020,2020,2020\n"])
def test_a_place_across_the_columns_is_no_sex_or_month(file, places, years):
    text = f"Deaths by age and place\n{years}Age,{places}\n0-64,1,2,3\n65+,10,20,30\n"
    deaths = bm.read_table(file(text)).groupby("group", sort=False)["deaths"].sum()
    assert deaths.to_dict() == dict(zip(places.split(","), [11, 22, 33], strict=True))


@pytest.mark.parametrize(
    ("title", "scale"),
    [
        ("Deaths in Thousand Oaks", 1),
        ("Deaths of steel mill workers", 1),
        ("Deaths (Thousand Persons)", 1000),
    ],
)
def test_a_name_in_a_title_is_no_unit(file, title, scale):
    table = bm.read_table(file(f"{title}\nAge,Males,Females\n0-64,1,2\n65+,3,4\n"))
    assert table["deaths"].sum() == 10 * scale


def test_codes_that_run_like_years_are_warned_of_and_the_advice_works(file):
    path = file("Kommun,deaths,population\n1860,5,500\n1861,6,600\n1862,7,700\n")
    with pytest.warns(bm.DataWarning, match="'Kommun': 'Kommun code'"):
        bm.read_table(path)
    assert "year" not in bm.read_table(path, labels={"header": {"Kommun": "Kommun code"}})


def test_a_title_that_its_commas_split_is_no_header(file):
    text = "Death rates per 1,000 population, 2021\nAge,Males,Females\n0-64,2.5,1.5\n65+,40,30\n"
    table = bm.read_table(file(text), value="mx")
    assert table["mx"].tolist() == pytest.approx([0.0025, 0.04, 0.0015, 0.03])


def test_a_header_that_names_the_width_of_its_bands(file):
    table = bm.read_table(file("age_5,MYE\n00-04,10\n05-09,20\n10+,30\n"))
    assert table.to_dict("list") == {"age": ["0-4", "5-9", "10+"], "exposure": [10, 20, 30]}


def test_the_deaths_of_an_unknown_week_stay_in_their_year(file):
    text = "sex,geo\\TIME_PERIOD\t2020-W01\t2020-W02\t2020-W99\nF,SE\t10\t20\t3\nM,SE\t11\t21\t4\n"
    table = bm.read_table(file(text, "demo_r_mwk_ts.tsv"))
    assert table.groupby("year")["deaths"].sum().to_dict() == {2020: 69}


def test_deaths_by_age_at_the_end_of_the_year_are_warned_of(file):
    with pytest.warns(bm.DataWarning, match="half a year above"):
        bm.read_table(file("Leeftijd (op 31 december);Overledenen\n80 jaar;5\n81 jaar;6\n"))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (
            "demo_r_d2jan.csv",
            "age,TIME_PERIOD,OBS_VALUE\nY80,2021,100\nY81,2021,80\nY80,2022,120\nY81,2022,90\n",
        ),
        (
            "bilan.csv",
            "Année;Composante;Âge;Bilan\n2021;Effectif au 1er janvier;80;100\n"
            "2021;Effectif au 1er janvier;81;80\n2021;Effectif au 31 décembre;80;120\n"
            "2021;Effectif au 31 décembre;81;90\n",
        ),
    ],
)
def test_populations_at_the_two_ends_of_a_year_are_averaged(file, name, text):
    deaths = file("year,age,deaths\n2021,80,5\n2021,81,6\n")
    assert bm.read_table(deaths, file(text, name))["exposure"].tolist() == [110, 85]


def test_statistics_canada_in_french_joins_a_place_of_residence_to_its_place(file):
    head = "PÉRIODE DE RÉFÉRENCE;GÉO;Sexe;IDENTIFICATEUR SCALAIRE;VECTEUR;VALEUR\n"
    rows = "2020;{0};Hommes;{1};v1;5\n2020;{0};Femmes;{1};v2;6\n"
    table = bm.read_table(
        file(head + rows.format("Canada, lieu de résidence", 0), "a.csv"),
        file(head + rows.format("Canada", 3), "b.csv"),
    )
    assert table[["deaths", "exposure"]].to_numpy().tolist() == [[5, 5000], [6, 6000]]


@pytest.mark.parametrize("place", [1, 3])
def test_an_area_that_lacks_only_its_value_is_no_note(tmp_path, place):
    rows = ["101,North,1.5", "103,East,2.5", "104,South,0.5"]
    rows.insert(place, "102,West,")
    path = tmp_path / "scores.csv"
    path.write_text("\n".join(["code,name,score", *rows]))
    assert bm.read_table(path).set_index("name")["score"].isna()["West"]
