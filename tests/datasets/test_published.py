import numpy as np
import pytest

import bayesmort as bm


@pytest.mark.parametrize(
    ("name", "rows"),
    [("denmark", 7800), ("denmark_ihd", 57), ("sweden_insured", 96), ("sweden_subgroups", 88)],
)
def test_tables_are_whole_and_credited(name, rows):
    table = bm.datasets.load(name)
    assert len(table) == rows
    assert table.attrs["source"]


def test_codes_and_the_open_age_stay_text():
    assert bm.datasets.load("denmark_ihd")["code"][0] == "010"
    assert bm.datasets.load("denmark")["age"].iloc[-1] == "99+"


@pytest.mark.parametrize("name", ["ESP1976", "esp 2013", "WHO", "Segi", "US2000"])
def test_standards_cover_all_ages_and_sum_to_one(name):
    standard = bm.datasets.standard_population(name)
    assert standard["weight"].sum() == pytest.approx(1)
    assert np.cumsum([0, *standard["width"]]).tolist() == [*standard["age"], np.inf]


def test_unknown_names_get_a_suggestion():
    with pytest.raises(bm.SpecificationError, match="Did you mean 'denmark'"):
        bm.datasets.load("danmark")
