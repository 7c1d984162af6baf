"""One made-up table in the layouts of many statistical offices. None is a real download."""

from pathlib import Path

import pytest

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.errors.DataWarning")

FILES = sorted((Path(__file__).parent / "offices").iterdir())
# The deaths of men and women in 2020, below 65 and above.
TRUTH = [
    ("female", "0-64", 310),
    ("female", "65+", 2150),
    ("male", "0-64", 520),
    ("male", "65+", 2040),
]


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_deaths_are_read_with_no_option(path):
    table = bm.read_table(path)
    table = table.query("year == 2020") if "year" in table else table
    table = table[table["sex"] != "Ign"]  # Brazil's deaths of unknown sex.
    assert sorted(table[["sex", "age", "deaths"]].itertuples(index=False, name=None)) == TRUTH
