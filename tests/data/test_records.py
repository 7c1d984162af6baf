import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesmort.data.records import holds_records, read_records
from bayesmort.data.splitting import split_records
from bayesmort.errors import DataError, DataWarning, SpecificationError


def spells(**changes):
    base = {"entry": [50, 51, 52], "exit": [55, 56, 57], "event": [0, 1, 0], "sex": list("fmf")}
    return pd.DataFrame(base | changes)


def test_a_spell_is_shared_between_the_bands_it_crosses():
    with pytest.warns(DataWarning, match="every record counts as a death"):
        records = read_records(pd.DataFrame({"entry": [5], "exit": [11], "event": [1]}))
    assert split_records(records, [0, 10, 20]).exposure.tolist() == [[5, 1]]


def test_a_death_on_an_edge_falls_in_the_band_below():
    records = read_records(spells(entry=[0, 0, 1], exit=[1, 2, 2], event=[1, 0, 0]))
    split = split_records(records, [0, 1, 2])
    assert split.exposure.tolist() == [[2, 2]]
    assert split.deaths[0, :, 0].tolist() == [1, 0]


def test_ages_outside_the_breaks_form_a_first_and_a_last_band():
    split = split_records(read_records(spells(entry=[50.5, 51, 52])), [53, 55])
    assert split.labels == ["50-53", "53-55", "55+"]


half_years = st.integers(0, 40).map(lambda halves: halves / 2)


@given(
    st.lists(st.tuples(half_years, half_years, st.integers(0, 2), st.sampled_from("abc"))),
    st.sets(half_years, max_size=6),
    st.integers(1, 5),
)
def test_splitting_in_chunks_agrees_with_a_loop_over_records(rows, breaks, chunk_rows):
    frame = pd.DataFrame([(1, 3, 0, "b"), *rows], columns=["entry", "exit", "event", "group"])
    frame["exit"] += frame["entry"] + 0.5
    records = read_records(frame, covariates=["group"])
    split = split_records(records, sorted(breaks), chunk_rows=chunk_rows)
    groups = split.patterns["group"].tolist()
    assert groups == sorted(set(frame["group"]))
    exposure, deaths = np.zeros_like(split.exposure), np.zeros_like(split.deaths)
    for entry, exit_, event, group in frame.itertuples(index=False):
        for band, (low, high) in enumerate(zip(split.edges, split.edges[1:], strict=False)):
            exposure[groups.index(group), band] += max(0, min(exit_, high) - max(entry, low))
            if event and low < exit_ <= high:
                deaths[groups.index(group), band, records.causes.index(str(event))] += 1
    np.testing.assert_array_equal(split.exposure, exposure)
    np.testing.assert_array_equal(split.deaths, deaths)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"exit": [55, 50, 57]}, "'exit' lies before the entry.* row 1"),
        ({"entry": [50, 51, None]}, "'entry' is missing in row 2"),
        ({"entry": ["50", "fifty", "52"]}, "neither a number nor a date in row 1"),
        ({"entry": [-1, 51, 52]}, "before birth in row 0"),
        ({"exit": [1997, 1997, 1997]}, "age above 130"),
        ({"sex": ["f", None, None]}, "'sex' is missing in rows 1, 2"),
        ({"sex": ["f", " ", "m"]}, "'sex' is missing in row 1"),
        ({"event": [0, None, 1]}, "'event' is missing in row 1"),
        ({"event": ["alive", "cancer", "alive"]}, "Pass censored='alive'"),
        ({"id": [7, 8, 7]}, "overlap, in rows 0, 2"),
        ({"id": [7, 8, 8], "entry": [50, 51, 56]}, "go on after a death, in rows 1, 2"),
        ({"entry": ["1992-01-01"] * 3, "exit": ["1997-12-31"] * 3}, "need a date of birth"),
    ],
)
def test_bad_records_are_named(changes, message):
    with pytest.raises(DataError, match=message):
        read_records(spells(**changes), covariates=["sex"])


@pytest.mark.parametrize("breaks", [[60, 55], [55, 55], [np.nan], "55", 5, [-1, 3]])
def test_bad_breaks_are_refused(breaks):
    with pytest.raises(SpecificationError, match="breaks must"):
        split_records(read_records(spells()), breaks)


def test_a_spell_without_length_is_kept_only_if_it_ends_in_death():
    with pytest.warns(DataWarning, match="half a day at risk to 1 death.*Left out 1 record"):
        records = read_records(spells(exit=[50, 51, 57]), covariates=["sex"])
    assert records.covariates["sex"].tolist() == ["m", "f"]
    assert (records.exit - records.entry).tolist() == pytest.approx([0.5 / 365.25, 5])
    assert "row" not in " ".join(records.notices)


def test_checked_records_are_frozen_and_the_callers_frame_is_not():
    frame = spells(entry=[50.0, 51, 52], exit=[55.0, 51, 57])
    with pytest.warns(DataWarning):
        records = read_records(frame)
    with pytest.raises(ValueError, match="read-only"):
        records.exit[0] = 0
    assert frame["exit"].tolist() == [55, 51, 57]


@pytest.mark.parametrize(
    ("names", "columns", "expected"),
    [
        ("entry exit event", {}, True),
        ("entry exit event person_years", {}, True),
        ("begun exit event", {}, True),
        ("a b c", {"entry": "a"}, True),
        ("entry exit died pyrs", {"event": "died"}, True),
        ("start stop deaths exposure", {}, False),
        ("age cause deaths population", {"event": "cause"}, False),
        ("age deaths exposure", {}, False),
    ],
)
def test_records_are_told_from_counts(names, columns, expected):
    assert holds_records(pd.DataFrame(columns=names.split()), columns) is expected


@pytest.mark.parametrize("cause", [None, 0])
def test_a_death_without_a_cause_is_still_a_death(cause):
    frame = spells(event=[1, 1, 0], icd=["C34", cause, cause])
    with pytest.warns(DataWarning, match="no cause for 1 death"):
        records = read_records(frame, cause="icd", censored=[0, None])
    assert (records.causes, records.event.tolist()) == (("C34", "unknown"), [0, 1, -1])


def test_consecutive_spells_are_one_person():
    assert read_records(spells(id=[7, 7, 8], entry=[50, 55, 52])).people == 2


def test_spells_may_overlap_between_periods():
    frame = spells(id=[7, 8, 7], period=[1, 1, 2])
    assert read_records(frame, covariates=["period"], period="period").people == 2


@pytest.mark.parametrize("convert", [str, pd.Timestamp, lambda text: pd.Timestamp(text).date()])
def test_ages_come_from_dates(convert):
    dates = {"birth": "1940-01-01", "entry": "1992-01-01", "exit": "1996-01-01"}
    records = read_records(spells(**{role: [convert(day)] * 3 for role, day in dates.items()}))
    assert (records.entry[0], records.exit[0]) == (52, 56)


def test_several_values_can_mean_censored():
    records = read_records(spells(event=[None, "C34", "emigrated"]), censored=[None, "emigrated"])
    assert records.causes == ("C34",)
    assert records.died.tolist() == [False, True, False]


def test_a_level_that_may_mean_missing_gets_a_notice():
    with pytest.warns(DataWarning, match="'sex' is 'NA' in 2 records"):
        read_records(spells(sex=["NA", "f", "NA"]), covariates=["sex"])


@pytest.mark.parametrize(
    "change", [{"sex": ["f", "\uff46", "f"]}, {"event": [0, "Cancer", "cancer"], "sex": "f"}]
)
def test_levels_or_causes_that_look_alike_get_a_notice(change):
    with pytest.warns(DataWarning, match="count as different labels"):
        read_records(spells(**change), covariates=["sex"])
