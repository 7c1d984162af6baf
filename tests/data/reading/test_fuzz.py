"""Seeded noise for the parsers. Set BAYESMORT_FUZZ to a number of rounds for a longer run."""

import os
import random
import warnings
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesmort as bm
from bayesmort.data.ages import read_age_label
from bayesmort.data.reading.times import read_time
from bayesmort.data.reading.vocabulary import measure_in, moment_in, scale_in, sex_of

ROUNDS = int(os.environ.get("BAYESMORT_FUZZ", 1))
SEEDS = sorted((Path(__file__).parent / "cases").glob("*.csv"))
CELLS = [
    "",
    "",
    " ",
    "age",
    "sex",
    "year",
    "deaths",
    "population",
    "value",
    "Total",
    "total",
    "%",
    "M",
    "F",
    "V",
    "Men",
    "Women",
    "Both sexes",
    "0",
    "1",
    "5",
    "85+",
    "1-4",
    "0-4",
    "<1",
    "2019",
    "2020",
    "2020M01",
    "2015-2019",
    "31.12.2019",
    "01/02/2020",
    "January",
    "week",
    "x",
    "-",
    "..",
    "<5",
    "1.234",
    "1,5",
    "1e999",
    "-3",
    "12 p",
    "(thousands)",
    "Unknown",
    "Y_OPEN",
    "width",
    "group",
    "column 1",
    "Frmat",
    "²",
    "٣",
    "99999999999999999999",
    "0-0",
    "9-5",
]
WORDS = [*CELLS, "under", "bis", "und mehr", "per", "(", ")", "[", ",", ".", "/", "+", "años", "00"]


@settings(max_examples=300 * ROUNDS)
@given(
    st.lists(st.sampled_from(WORDS) | st.text(max_size=3), max_size=5), st.sampled_from(["", " "])
)
def test_no_label_breaks_a_parser(words, space):
    label = space.join(words)
    band, time = read_age_label(label), read_time(label)
    assert band is None or (band[0] >= 0 and not band[1] <= 0)
    assert time is None or time.year[:4] in label
    assert sex_of(label) in (None, "female", "male", "total")
    assert measure_in(label) in (None, "deaths", "exposure", "mx", "other")
    assert moment_in(label) in (None, 0, 0.5, 1)
    assert scale_in(label) in (1, 1000, 10**6)


def damaged(rng):
    """A small table with some cells, rows and columns replaced, repeated or removed."""
    text = rng.choice(SEEDS).read_text(encoding="utf-8").replace(";", ",").replace('"', "")
    rows = [line.split(",") for line in text.splitlines()]
    for _ in range(rng.choice([1, 2, 4, 12])):
        row, cell = rng.choice([*rows[:2], *rows]), rng.choice(CELLS)
        at = rng.randrange(len(row))
        match rng.randrange(6):
            case 0:
                rows.insert(
                    rng.randrange(len(rows)),
                    rng.choice([list(row), [cell], rng.choices(CELLS, k=len(row))]),
                )
            case 1 if len(rows) > 1:
                rows.remove(row)
            case 2:
                rows = [
                    [*each[:at], rng.choice([cell, *each[at : at + 1]]), *each[at:]]
                    for each in rows
                ]
            case 3:
                rows[2:] = [[*each[:at], cell, *each[at + 1 :]] for each in rows[2:]]
            case _:
                row[at] = cell
    return "\n".join(";".join(row) for row in rows)


@pytest.mark.parametrize("seed", range(3 * ROUNDS))
def test_no_layout_breaks_the_reader(file, seed):
    rng = random.Random(seed)
    for _ in range(15):
        texts = [damaged(rng) for _ in range(rng.choice([1, 1, 2]))]
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", bm.DataWarning)
            try:
                table = bm.read_table(*(file(text, f"{n}.csv") for n, text in enumerate(texts)))
            except bm.DataError as error:
                # The reader's last resort keeps the fault of a stage as its cause.
                assert error.__cause__ is None, texts
            else:
                assert len(table) and table.columns.is_unique, texts
