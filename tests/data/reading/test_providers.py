"""Downloads: small made-up files in each provider's layout, then the real ones."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.data.counts import count_table
from bayesmort.data.sums import sum_over

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.errors.DataWarning")

HMD = """Utopia, {what} (period 5x1), \tLast modified: 01 Jan 2020;  Methods Protocol: v6 (2017)

  Year    Age    Female   Male   Total
  1914-     0      9.00   9.00   18.00
  1914-  110+      9.00   9.00   18.00
  1914+     0  {0:8.2f}   2.50    3.50
  1914+  110+      0.00      .    0.00
"""
WONDER = """\
"Notes"|"Year"|"Year Code"|"Ten-Year Age Groups"|"Ten-Year Age Groups Code"|Deaths|Population
|"2022 (provisional)"|"2022"|"< 1 year"|"1"|25|4000
|"2022 (provisional)"|"2022"|"1-4 years"|"1-4"|Suppressed|16000
|"2022 (provisional)"|"2022"|"5+ years"|"5+"|900|Not Applicable
|"2022 (provisional)"|"2022"|"Not Stated"|"NS"|10|Not Applicable
"Total"|"2022 (provisional)"|"2022"|||940|20000
"---"
"Dataset: made up"
"Show Suppressed: True"
""".replace("|", "\t")
EUROSTAT = """freq,unit,sex,age,geo\\TIME_PERIOD|2020 |2021
A,NR,F,Y_LT1,NA|12 p|: c
A,NR,F,Y1,NA|3 |:
A,NR,F,Y_OPEN,NA|500 be|510
A,NR,F,TOTAL,NA|515 |520
A,NR,F,UNK,NA|0 |0
""".replace("|", "\t")
PXWEB = """"Döda efter ålder, kön och år"

"ålder";"kön";"2019";"2020"
"0 år";"män";12;-
"1+ år";"män";1 500;..

Senaste uppdatering:
20210222 09:30
"""


def written(folder, text, name="download.txt", encoding="utf-8"):
    (folder / name).write_text(text, encoding=encoding)
    return folder / name


def test_hmd(tmp_path):
    deaths = written(tmp_path, HMD.format(1, what="Deaths"), "a.txt")
    exposures = written(tmp_path, HMD.format(100, what="Exposure to risk"), "b.txt")
    table = bm.read_hmd(deaths, exposures)
    assert list(table.columns) == ["year", "age", "sex", "deaths", "exposure"]
    assert table.iloc[0].tolist() == [1914, "0", "female", 1, 100]
    assert len(table) == 4
    assert np.isnan(table["deaths"].iloc[-1])
    pd.testing.assert_frame_equal(bm.read_hmd(exposures, deaths), table)
    assert set(bm.read_hmd(deaths, keep_totals=True)["sex"]) == {"female", "male", "total"}


def test_wonder_suppression_reaches_the_model_as_an_interval(tmp_path):
    table = bm.read_table(written(tmp_path, WONDER))
    assert table["age"].tolist() == ["0", "1-4", "5+"]
    assert set(table["year"]) == {2022}
    cells = count_table(table)
    assert cells.deaths.values.tolist() == [25, 1, 0]
    assert cells.deaths_upper.values.tolist() == [25, 9, 0]
    assert cells.observed.values.tolist() == [True, True, False]


def test_eurostat(tmp_path):
    with pytest.warns(bm.DataWarning, match=r"3 values that Eurostat flags \(be, c, p\)"):
        table = bm.read_table(written(tmp_path, EUROSTAT, "estat_demo_magec.tsv"))
    assert table["age"].tolist() == ["0", "1", "2+"] * 2
    assert set(table["geo"]) == {"NA"}
    np.testing.assert_array_equal(table["deaths"], [12, 3, 500, np.nan, np.nan, np.nan])


def test_pxweb(tmp_path):
    table = bm.read_table(written(tmp_path, PXWEB, encoding="cp1252"))
    assert list(table.columns) == ["age", "sex", "year", "deaths"]
    np.testing.assert_array_equal(table["deaths"], [12, 1500, 0, np.nan])


@pytest.fixture(scope="module")
def downloads(shared):
    return shared / "data/downloads"


def test_real_hmd_counts_match_the_national_table(shared, downloads):
    table = bm.read_hmd(downloads / "DNK.Deaths_1x1.txt", downloads / "DNK.Exposures_1x1.txt")
    assert len(table) == 190 * 111 * 2
    national = pd.read_csv(shared / "data/national/hmd_scandinavia_1950_2024.csv")
    ours, theirs = (
        count_table(each, keys={"group": "sex"}, by_year=True)
        for each in (table.query("year >= 1950"), national.query("country == 'DNK'"))
    )
    np.testing.assert_allclose(ours.deaths, theirs.deaths)
    np.testing.assert_allclose(ours.exposure, theirs.exposure)


def test_real_hmd_rates_and_life_tables(downloads):
    deaths = bm.read_hmd(downloads / "CAN.Deaths_5x1.txt")
    assert deaths.iloc[1].tolist() == [1921, "1-4", "female", 3527.3]
    rates = bm.read_table(downloads / "CAN.Mx_5x1.txt")
    assert rates["mx"].iloc[0] == 0.105821
    assert np.isnan(rates["mx"].iloc[-1])
    latest = bm.read_hmd(downloads / "SWE.fltper_1x1.txt").query("year == 2016")
    assert set(latest["sex"]) == {"female"}
    assert bm.life_table(latest)["ex"].iloc[0] == pytest.approx(latest["ex"].iloc[0], abs=0.02)


def test_real_wonder(downloads):
    table = bm.read_table(downloads / "cdc_wonder_single_age_2015_2019.txt")
    assert len(table) == 5 * 2 * 101
    assert (table["deaths"] / table["exposure"] * 1e5 - table["crude rate"]).abs().max() < 0.051
    by_race = bm.read_table(downloads / "cdc_wonder_race_single_age_suppressed.txt")
    cells = count_table(by_race, keys={"group": "race", "sex": "sex"}, by_year=True)
    assert dict(cells.sizes) == {"group": 2, "sex": 2, "year": 2, "age": 101}
    assert cells.age.where(cells.observed).max() == 84


def test_real_pxweb_pair(downloads):
    files = downloads / "scb_deaths_BE0101D9.csv", downloads / "scb_mean_population_BE0101A5.csv"
    with pytest.warns(bm.DataWarning, match="year of birth.*no population matches year 1968"):
        table = bm.read_table(*files)
    assert len(table) == 15 * 101 * 2
    assert table.iloc[-1].tolist() == ["00 Sweden", "100+", "female", 2020, 1004, 2672]


def test_real_eurostat(downloads):
    table = bm.read_table(downloads / "eurostat_demo_mlexpec_subset.tsv", keep_totals=True)
    assert len(table) == 1290 * 59
    row = table.query("geo == 'NO' and sex == 'total' and age == '0' and year == 2018")
    assert row["value"].item() == 82.8


def test_real_ons_workbook(downloads):
    table = bm.read_table(downloads / "ons_national_life_tables_uk.xlsx")
    assert len(table) == 38 * 2 * 101
    at_birth = table.query("year == '2017-2019' and age == 0").set_index("sex")["ex"]
    assert at_birth.to_dict() == {"male": 79.37, "female": 83.06}


def who_rows(stem, rows):
    names = ",".join(f"{stem}{number}" for number in range(1, 27))
    keys = "Country,Admin1,SubDiv,Year,Sex,Frmat" + ",Cause" * (stem == "Deaths")
    return "\n".join([f"{keys},{names}", *rows])


def test_who_deaths_and_population_in_different_formats(file):
    deaths = [
        f"4080,,,2010,1,00,{cause},{24 * n}{f',{n}' * 24},0"
        for cause, n in (("AAA", 3), ("C349", 1), ("I219", 2))
    ]
    people = [
        f"4080,,,2010,1,02,1900,100,100,,,{',100' * 17},,,0",
        f"4085,,,2010,1,00,24{',1' * 24},0",
    ]
    table = bm.read_table(
        file(who_rows("Deaths", deaths), "a.csv"), file(who_rows("Pop", people), "b.csv")
    )
    lung = table.query("cause == 'C349'").set_index("age")
    assert lung.loc[["0", "1-4", "5-9", "85+"], "deaths"].tolist() == [1, 4, 1, 3]
    assert (table["deaths"].sum(), set(table["exposure"])) == (72, {100})


def test_the_weekly_series_adds_up_to_a_years_exposure(file):
    bands = ["0_14", "15_64", "65_74", "75_84", "85p", "Total"]
    header = ",".join(["CountryCode,Year,Week,Sex", *(x + band for x in "DR" for band in bands)])
    weeks = [
        f"XXX,2020,{w},f{f',{w % 3}' * 6}{f',{w % 3 * 52 / 26_000}' * 6}" for w in range(1, 53)
    ]
    table = sum_over(bm.read_table(file("\n".join(["#A note", header, *weeks]))), "week")
    np.testing.assert_allclose(table[["deaths", "exposure"]], [[52, 26_000]] * 5)


@pytest.mark.parametrize(
    "text",
    [
        "DATAFLOW,SEX,TIME_PERIOD,OBS_VALUE,UNIT_MULT\nX:POP(1.0),F,2020,2.5,3\n",
        "REF_DATE,Sex,SCALAR_FACTOR,SCALAR_ID,VALUE\n2020,Females,thousands,3,2.5\n",
        "LocID,Variant,Time,AgeGrp,PopMale,PopFemale\n470,Medium,2020,0+,2.5,2.5\n",
    ],
)
def test_publishers_units_are_applied(file, text):
    assert bm.read_table(file(text, "population.csv"))["exposure"][0] == 2500
