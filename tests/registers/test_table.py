import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.errors.DataWarning")


@pytest.fixture
def rows():
    return pd.DataFrame(
        {
            "id": range(6),
            "year": 2000,
            "age": [70, 70, 70, 71, 72, 72],
            "sex": "female",
            "group": [1, 1, 1, 1, 1, None],
            "died": [1, 0, 0, 1, 1, 1],
            "icd": ["I21", "C34", None, "C34", None, "J44"],
        }
    )


def test_exposure_is_population_less_half_the_deaths(rows):
    with pytest.warns(bm.DataWarning, match="Left out 1 row without a 'group', with 1 death"):
        table = bm.register_table(rows)
    assert table[["age", "deaths", "population", "exposure"]].to_numpy().tolist() == [
        [70, 1, 3, 2.5],
        [71, 1, 1, 0.5],
        [72, 1, 1, 0.5],
    ]


def test_an_open_age_and_no_groups(rows):
    table = bm.register_table(rows, by=(), open_age=71)
    assert table[["width", "deaths", "exposure"]].to_numpy().tolist() == [
        [1, 1, 2.5],
        [np.inf, 3, 1.5],
    ]


def test_every_cell_lists_every_cause_on_its_whole_exposure(rows):
    with pytest.warns(bm.DataWarning, match=r"'unknown' to 1 death without a 'icd' \(row 4\)"):
        table = bm.register_table(rows, cause="icd")
    assert table["cause"].tolist() == ["C34", "I21", "unknown"] * 3
    assert table["deaths"].tolist() == [0, 1, 0, 1, 0, 0, 0, 0, 1]
    assert table["exposure"].tolist() == [2.5] * 3 + [0.5] * 6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "decile"}, "affluence_groups adds"),
        ({"by": "age"}, "its own column 'age'"),
        ({"by": ["sex", "sex"]}, "twice"),
        ({"by": "icd"}, "pass cause='icd'"),
        ({"open_age": "95+"}, "whole age"),
    ],
)
def test_impossible_options_are_refused(rows, options, message):
    with pytest.raises(bm.BayesmortError, match=message):
        bm.register_table(rows.drop(1), **options)
