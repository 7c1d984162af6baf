import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesmort as bm
from bayesmort.data.ages import band_label, parse_ages

OPEN = np.inf


def bands(values, widths=None):
    return list(parse_ages(values, widths)[["age", "width"]].itertuples(index=False, name=None))


@pytest.mark.parametrize(
    ("labels", "band"),
    [
        (["0", "<1", "< 1 year", "Under 1", "Y_LT1", "0 år", "Less than 1 year"], (0, 1)),
        (["1 - 4", "01-04", "1-4 years", "Aged 1 to 4", "Y1-4", "1_4", "[1, 5)"], (1, 4)),
        (["5–9", "5—9", "5 to 9", "5-9 år", "[5,9]", "5 to under 10", "Y5T9"], (5, 5)),
        (["85+", "85 and over", "85 years or older", "Y_GE85", "≥85", "85+ years"], (85, OPEN)),
        (["unter 1 Jahr", "moins d'un an", "Menores de un año", "Menor 1 ano", "0 lat"], (0, 1)),
        (["5 bis unter 10 Jahre", "De 5 a 9 años", "5 à 9 ans", "da 5 a 9 anni"], (5, 5)),
        (["85 und mehr Jahre", "85 y más años", "85 anni e più", "85 jaar of ouder"], (85, OPEN)),
        (["85 lat i więcej", "85 ans ou plus", "85 år og derover", "85 -", "85+ (a)"], (85, OPEN)),
    ],
)
def test_spellings_of_a_band(labels, band):
    assert [bands([label])[0] for label in labels] == [band] * len(labels)


def test_mixed_labels_and_their_gaps():
    parsed = parse_ages(["10 to 14", "<1", "1 - 4", "5–9", "Y15-19", "85 and over"])
    assert parsed["age_label"].tolist() == ["10-14", "0", "1-4", "5-9", "15-19", "85+"]
    assert parsed.attrs["notices"] == ["There is a gap in the ages: no row covers 20-84."]


def test_widths_follow_from_the_next_age_or_a_column():
    assert bands([0, 1, 5, "10+"]) == [(0, 1), (1, 4), (5, 5), (10, OPEN)]
    assert bands([0, 1, 5], [1, 4, None]) == [(0, 1), (1, 4), (5, OPEN)]
    assert bands([0, 15, 45, "65+"]) == [(0, 15), (15, 30), (45, 20), (65, OPEN)]
    assert parse_ages([75, 80, 85]).attrs["has_bare_last_age"]
    assert not parse_ages([75, 80, "85+"]).attrs["has_bare_last_age"]


def test_a_skipped_age_is_a_gap_and_not_a_wide_band():
    assert bands([60, 61, 63, 64]) == [(60, 1), (61, 1), (63, 1), (64, 1)]
    assert bands([50, 55, 60, 70, 75])[2] == (60, 5)


@pytest.mark.parametrize(
    ("labels", "last"),
    [(["[80-84]", "Over 85"], "85+"), (["81-85", ">85"], "86+"), (["84", "85", ">85"], "86+")],
)
def test_over_an_age_begins_where_the_band_before_it_ends(labels, last):
    bands = parse_ages(labels)
    assert (bands["age_label"].iloc[-1], bands.attrs["notices"]) == (last, [])


def test_midpoints_get_a_notice():
    assert "midpoints" in parse_ages([62.5, 67.5]).attrs["notices"][0]


def test_touching_ranges_exclude_their_upper_end():
    assert bands(["60-65", "65-70", "70+"]) == [(60, 5), (65, 5), (70, OPEN)]


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["0-4", "3-9"], "'0-4' and '3-9'.* overlap"),
        (["85+", "90-94"], "overlap"),
        (["0", "5-Sep"], "row 1, is a date"),
        (["0", "young"], "Cannot read 'young'"),
        ([-1], "Cannot read"),
        ([999], "Cannot read"),
        (["9-5"], "Cannot read"),
        (["62 280"], "Cannot read"),
        (["3 months"], "Cannot read"),
    ],
)
def test_unreadable_ages(labels, message):
    with pytest.raises(bm.DataError, match=message):
        parse_ages(labels)


@given(
    start=st.integers(0, 50),
    widths=st.lists(st.sampled_from([0.5, 1, 1, 4, 5, 10]), min_size=1, max_size=9),
    is_open=st.booleans(),
)
def test_labels_round_trip(start, widths, is_open):
    ages = start + np.cumsum([0, *widths[:-1]])
    expected = list(zip(ages, [*widths[:-1], OPEN if is_open else widths[-1]], strict=True))
    assert bands([band_label(*band) for band in expected]) == expected
