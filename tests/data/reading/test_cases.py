"""Small made-up files, one for each kind of fault that the reader has had."""

from pathlib import Path

import pytest

import bayesmort as bm
from bayesmort.data.sums import sum_over

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.errors.DataWarning")

CASES = Path(__file__).parent / "cases"
BANDS = ["0", "1-4", "5-84", "85+"]
SEVEN = ["60-64", "65-69", "70-74", "75-79", "80-84", "85-89", "90+"]
# The files, their options, and the deaths, exposure and ages that they hold.
TABLES = [
    ("00-reference.csv", {}, 1455, 41_200, SEVEN),
    ("02-period.csv", {}, 7275, 206_000, SEVEN),
    ("03-thousands-deaths.csv", {}, 200_000, None, ["60-69", "70-79", "80+"]),
    ("03-thousands-deaths.csv 03-thousands-population.csv", {}, 200_000, 5_940_000, None),
    ("05-year-footnote.csv", {}, 252, None, ["60-69", "70+"]),
    ("06-age-under-total-population.csv", {}, None, 19_900, ["0-39", "40-79", "80+"]),
    ("10-crash.csv", {"value": "exposure"}, None, 4478, ["0-64", "65+"]),
    ("deaths.csv 11-finer-population.csv", {}, 9272, 1_518_000, BANDS),
    (
        "12-bounds-deaths.csv 12-labels-population.csv",
        {},
        45,
        135_000,
        ["0", "1-4", "5-9", "10-14"],
    ),
    (
        "deaths.csv 13-coded-sex-population.csv",
        {"labels": {"sex": {1: "male", 2: "female"}}},
        9272,
        1_518_000,
        BANDS,
    ),
    ("14-key-named-twice.xlsx", {"sheet": 1, "exposure_sheet": 2}, 435, 23_500, ["0-64", "65+"]),
    ("15-demo_magec.csv", {}, 20, None, ["0", "1", "2", "3+"]),
    ("15-demo_magec.csv 15-demo_pjan.csv", {}, 20, 20_000, ["0", "1", "2", "3+"]),
    ("16-footnotes-long.csv", {}, 4990, None, ["0-64", "65+"]),
    ("16-footnotes-table.csv", {}, 2460, None, ["0-64", "65+"]),
    ("17-unnamed-columns.xlsx", {}, 3689, None, ["0", "1+"]),
    ("17-unnamed-blocks.csv", {}, 10_140, None, ["0-64", "65+"]),
    ("deaths.csv 18-count-population.csv", {}, 9272, 1_518_000, BANDS),
    ("18-total-year-population.csv", {}, None, 366_250, ["0", "1+"]),
    ("19-iceland-deaths.csv 19-iceland-population.csv", {}, 10, 6450, ["0", "1", "2"]),
    ("19-age-prefix.csv", {}, 3024, 426_000, ["0", "1-4", "5+"]),
    ("19-german.csv", {}, 4014, 398_100, ["0", "1", "2+"]),
    ("19-spanish.csv", {}, 4014, 410_100, ["0", "1-4", "5+"]),
    ("19-male-and-female.csv", {}, 445, 15_400, ["60-69", "70+"]),
    ("20-who.csv", {}, 300, None, [*"01234", *(f"{x}-{x + 4}" for x in range(5, 95, 5)), "95+"]),
    ("20-stmf.csv", {}, 141, None, ["0-14", "15-64", "65-74", "75-84", "85+"]),
    ("21-table.rds", {}, 1455, 41_200, SEVEN),
    ("22-number-and-percent.csv", {}, 127, None, ["0-64", "65+"]),
]


def read(names, **options):
    return bm.read_table(*(CASES / name for name in names.split()), **options)


@pytest.mark.parametrize(
    ("names", "options", "deaths", "exposure", "ages"), TABLES, ids=[each[0] for each in TABLES]
)
def test_totals_and_bands(names, options, deaths, exposure, ages):
    table = read(names, **options)
    assert deaths is None or table["deaths"].sum() == deaths
    assert exposure is None or table["exposure"].sum() == exposure
    assert ages is None or set(table["age"].astype(str)) == set(ages)
    assert not table.duplicated(list(table.columns.difference(["deaths", "exposure"]))).any()


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("03-thousands-deaths.csv", "multiplied by 1,000"),
        ("04-partial-year.txt", r"2024 \(provisional and partial\)' covers only part of the year"),
        ("05-year-footnote.csv", r"'2022\(a\)', '2023 p'"),
        ("07-sex-v-m.csv", "'V' and 'M' were left as they are"),
        ("deaths.csv 09-january-population.csv", "1 January"),
    ],
)
def test_what_changes_a_number_is_warned_of(names, message):
    with pytest.warns(bm.DataWarning, match=message):
        read(names)


def test_causes_within_others_are_not_added_again():
    with pytest.warns(bm.DataWarning, match="contain one another"):
        summed = sum_over(read("01-nested-causes.csv"), "cause list")
    assert (summed["deaths"].sum(), summed["exposure"].sum()) == (1460, 41_200)


def test_the_keys_of_the_awkward_files():
    assert set(read("05-year-footnote.csv")["year"]) == {2020, 2021, 2022, 2023}
    assert set(read("07-sex-v-m.csv")["sex"]) == {"V", "M"}
    assert read("10-crash.csv")["month"].tolist() == [6] * 4 + [7] * 4
    assert read("17-unnamed-columns.xlsx").iloc[1].tolist() == ["00 Land", "0", "female", 2019, 10]
    assert "region" in read("17-unnamed-columns.xlsx")
    assert set(read("04-partial-year.txt", labels={"year": {2024: None}})["year"]) == {2023}
    joined = read("14-key-named-twice.xlsx").query("age == '65+'")
    assert joined.set_index("deprivation fifth")["exposure"].to_dict() == {1: 2500, 2: 2900}
