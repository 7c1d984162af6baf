import pytest

import bayesmort as bm
from bayesmort.data.filters import filter_rows

DENMARK = bm.datasets.load("denmark")


def test_values_lists_and_ranges():
    conditions = {"Gender": "Women", "year": [2010, "2011"], "age": {"min": 97, "not": 98}}
    kept = filter_rows(DENMARK, conditions)
    assert kept[["sex", "year", "age"]].to_numpy().tolist() == [
        ["female", year, age] for year in (2010, 2011) for age in ("97", "99+")
    ]
    assert kept.attrs["notices"][0].startswith("Kept the 4 of 7,800 rows with sex = Women")
    assert "notices" not in DENMARK.attrs


def test_a_comma_separates_values_unless_a_label_has_it():
    heart = bm.datasets.load("denmark_ihd")
    assert len(filter_rows(heart, {"industry": "Fishing,Garage"})) == 2
    assert len(filter_rows(heart, {"industry": "Nursing homes, home care, etc."})) == 1


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        ({"sex": "femal"}, "Did you mean 'female'"),
        ({"sax": "female"}, "Did you mean 'sex'"),
        ({"year": {"min": 2050}}, "No row has year >= 2050"),
        ({"year": {"minimum": 2000}}, "Did you mean 'min'"),
        ({"sex": {"min": 1}}, "is not a number"),
    ],
)
def test_faulty_filters(conditions, message):
    with pytest.raises(bm.BayesmortError, match=message):
        filter_rows(DENMARK, conditions)
