import pandas as pd
import pytest

import bayesmort as bm


@pytest.mark.parametrize(
    ("cause", "codes"),
    [
        ("cancer", ["C00", "c34.1", "C979", "140", "162.1", "2099", 174]),
        ("circulatory", ["I00", "I21.9", "I99", "390", "4589", 410.9]),
        ("other", ["D12", "B99.9", "J18", "139", "210", "460", "E950", "E850", "X70", 11]),
        ("0", [None, "", 0, "0"]),
    ],
)
def test_both_revisions_fall_into_the_broad_causes(cause, codes):
    assert bm.group_causes(codes).tolist() == [cause] * len(codes)


def test_users_ranges_take_in_their_ends_subcodes():
    groups = {"lung": "162, C33-C34", "suicide": ["E950-E959", "X60-X84"], "colon": ["C18.2-C18.4"]}
    codes = pd.Series(
        ["C349", "1621", "E9530", "X84.9", "C18.49", "C18.5", "alive"], list("abcdefg")
    )
    causes = bm.group_causes(codes, groups, censored="alive")
    assert causes.tolist() == ["lung", "lung", "suicide", "suicide", "colon", "other", "alive"]
    assert causes.index.equals(codes.index)


def test_a_code_of_both_revisions_needs_its_revision():
    groups = {"accident": "E800-E949", "metabolic": "E70-E90"}
    with pytest.raises(bm.DataError, match=r"row 0.*Pass revision"):
        bm.group_causes(["E850"], groups)
    causes = bm.group_causes(["E850", "E850"], groups, revision=[8, 10])
    assert causes.tolist() == ["accident", "metabolic"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"codes": ["C34", "lung"]}, "row 1, 'lung' is not an ICD"),
        ({"codes": ["C34"], "revision": 8}, "not an ICD-8 code"),
        ({"codes": ["C34"], "revision": 9}, "must be 8 or 10"),
        ({"codes": [410, 1621]}, "Read the column as text"),
        ({"codes": ["C34"], "groups": {"a": "C97-C00"}}, "rising range"),
        ({"codes": ["C34"], "groups": {"a": "C00-C97", "b": "C34"}}, "C34 is in both"),
    ],
)
def test_bad_codes_and_ranges_are_named(arguments, message):
    with pytest.raises(bm.BayesmortError, match=message):
        bm.group_causes(**arguments)
