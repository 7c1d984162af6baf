import csv
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import load_workbook

import bayesmort as bm
from bayesmort.analysis.writing import staged
from bayesmort.data.output import atomic_path, safe_file_name
from bayesmort.data.scratch import clear_abandoned

NAMES = ["=1+1", "+Møn", "-x", "@home", "010", "#N/A", "-5"]
TABLE = pd.DataFrame({"=group": pd.Categorical(NAMES), "mean": [-1.5, np.nan, 0, 1, 2, 3, 4]})


def test_csv_text_is_no_formula(tmp_path):
    with bm.write_table(TABLE, tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as file:
        names, means = zip(*csv.reader(file), strict=True)
    assert names == ("'=group", "'=1+1", "'+Møn", "'-x", "'@home", "010", "#N/A", "-5")
    assert means[1:3] == ("-1.5", "")


def test_workbook_text_is_stored_as_text(tmp_path):
    book = load_workbook(bm.write_table({"a/b": TABLE, "a?b": TABLE}, tmp_path / "t.xlsx"))
    assert len(book.sheetnames) == 2
    assert [(cell.value, cell.data_type) for cell in book.active["A"]] == [
        (name, "s") for name in ["=group", *NAMES]
    ]
    assert [cell.value for cell in book.active["B"][1:3]] == [-1.5, None]


def test_a_failed_write_leaves_the_earlier_file(tmp_path):
    target = tmp_path / "result.txt"
    target.write_text("earlier")
    with pytest.raises(KeyError), atomic_path(target) as temporary:
        temporary.write_text("half")
        raise KeyError
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
    with pytest.raises(bm.StorageError, match="Cannot write"):
        bm.write_table(TABLE, target / "t.csv")


WRITER = """
import pathlib, sys
from bayesmort.data.scratch import scratch_folder

with scratch_folder(pathlib.Path(sys.argv[1])) as folder:
    (folder / "file.csv").write_text("half")
    print(flush=True)
    sys.stdin.read()
"""


@pytest.mark.parametrize("rerun", [atomic_path, lambda path: staged(path.parent)])
def test_what_a_killed_run_left_is_cleared_but_a_living_runs_is_not(tmp_path, rerun):
    command = [sys.executable, "-c", WRITER, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        clear_abandoned(tmp_path)
        assert len(list(tmp_path.rglob("file.csv"))) == 1
        writer.kill()
    with rerun(tmp_path / "result.txt") as temporary:
        (temporary / "result.txt" if temporary.is_dir() else temporary).write_text("whole")
    assert [path.name for path in tmp_path.iterdir()] == ["result.txt"]


@given(st.lists(st.text() | st.sampled_from(["../x", "x", "X", "CON", "", "/", "a" * 500])))
def test_file_names_are_plain_and_distinct(names):
    safe = {safe_file_name(name).casefold() for name in names}
    assert len(safe) == len(set(names))
    assert all(
        len(name.encode()) < 250 and not re.search(r"[/\\.:\s]|^con$|^$", name) for name in safe
    )
