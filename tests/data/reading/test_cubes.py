"""PC-Axis, JSON-stat and R's files. The numbers are made up."""

import json

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.errors.DataWarning")

PC_AXIS = """CHARSET="ANSI";
CODEPAGE="windows-1250";
TITLE="Zgony i ludność";
STUB="wiek";
HEADING="zmienna";
CONTVARIABLE="zmienna";
VALUES("wiek")="0-64","65+";
VALUES("zmienna")="Zgony","Ludność";
UNITS("Zgony")="osoba";
UNITS("Ludność")="tys.";
DATA=
"-" 1.5
70 "..";
"""
JSON_STAT = {
    "dimension": {
        "id": ["sex"],
        "size": [2],
        "sex": {
            "label": "kön",
            "category": {"index": {"1": 0, "2": 1}, "label": {"2": "kvinnor", "1": "män"}},
        },
    },
    "label": "Döda",
    "value": [5, 6],
    "status": {"1": "p"},
}


def test_pc_axis_with_two_measures_and_their_units(file):
    table = bm.read_table(file(PC_AXIS, "t.px", "cp1250"))
    np.testing.assert_array_equal(table[["deaths", "exposure"]], [[0, 1500], [70, np.nan]])


def test_the_first_version_of_json_stat(file):
    with pytest.warns(bm.DataWarning, match=r"flags \(p\)"):
        table = bm.read_table(file(json.dumps({"dataset": JSON_STAT}), "t.json"))
    assert table.to_numpy().tolist() == [["male", 5], ["female", 6]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PC_AXIS.replace('70 ".."', "70"), "3 values, and should have 4"),
        (PC_AXIS.replace('VALUES("wiek")', "X"), "damaged"),
        (json.dumps(JSON_STAT | {"value": [5]}), "1 values, and should have 2"),
        ('{"rows": [1, 2]}', "not one whole dataset in JSON-stat"),
        ('[{"age": 1}]', "not one whole dataset in JSON-stat"),
    ],
)
def test_damaged_files_are_refused(file, text, message):
    with pytest.raises(bm.DataError, match=message):
        bm.read_table(file(text, encoding="cp1250"))


def test_a_saved_r_workspace(tmp_path):
    import rdata

    table = pd.DataFrame({"sex": pd.Categorical(["Men", "Women"]), "deaths": [5.0, 6.0]})
    rdata.write_rda(tmp_path / "t.rda", {"old": table.head(1), "new": table})
    with pytest.raises(bm.DataError, match=r"old, new.*option sheet"):
        bm.read_table(tmp_path / "t.rda")
    found = bm.read_table(tmp_path / "t.rda", sheet="new")
    assert found.to_numpy().tolist() == [["male", 5], ["female", 6]]
