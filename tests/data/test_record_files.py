import pandas as pd
import pytest

from bayesmort.data import record_files, record_text
from bayesmort.data.records import read_records
from bayesmort.errors import DataError

PEOPLE = pd.DataFrame(
    {
        "entry": [50.25 + k for k in range(40)],
        "exit": [55.5 + k for k in range(40)],
        # Each of these looks like numbers until a late chunk.
        "event": ["0"] * 39 + ["C34.1"],
        "town": ["751"] * 38 + ["0101"] * 2,
        "income": [1] * 39 + [2.5],
        "school": ["Højskole", "None"] * 20,
    }
)
COVARIATES = ["town", "income", "school"]


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(record_files, "CHUNK_ROWS", 7)
    monkeypatch.setattr(record_text, "CHUNK_BYTES", 200)
    monkeypatch.setattr(record_text, "LARGE_TEXT_BYTES", 0)


def assert_is_people(records):
    assert records.causes == ("C34.1",)
    assert records.died.tolist() == [False] * 39 + [True]
    assert records.exit.tolist() == PEOPLE["exit"].tolist()
    assert records.covariates.to_dict("list") == PEOPLE[COVARIATES].to_dict("list")


def test_parquet_is_streamed(tmp_path):
    PEOPLE.to_parquet(tmp_path / "people.parquet")
    assert_is_people(read_records(tmp_path / "people.parquet", covariates=COVARIATES))


@pytest.mark.filterwarnings("ignore:The file is not UTF-8")
@pytest.mark.parametrize("large_from", [0, 10**9])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("people.csv", {}),
        ("people.csv.gz", {}),
        ("people.csv", {"encoding": "utf-8-sig", "quoting": 1, "lineterminator": "\r\n"}),
        ("people.csv", {"sep": ";", "decimal": ",", "encoding": "cp1252"}),
        ("people.txt", {"sep": "\t", "encoding": "utf-16"}),
    ],
)
def test_text_reads_alike_streamed_and_whole(tmp_path, monkeypatch, large_from, name, options):
    monkeypatch.setattr(record_text, "LARGE_TEXT_BYTES", large_from)
    PEOPLE.to_csv(tmp_path / name, index=False, **options)
    assert_is_people(read_records(tmp_path / name, covariates=COVARIATES))


def test_streamed_dates_become_ages(tmp_path):
    path = tmp_path / "people.csv"
    path.write_text("birth,entry,exit,event\n" + "1940-01-01,1992-01-01,1996-01-01,0\n" * 20)
    assert set(read_records(path).exit) == {56}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("50,55,0,1,5", "#32: Expected 4 columns, got 5"),
        ("50,55,0", "#32: Expected 4 columns, got 3"),
        ("50,55,0,NA", "'income' is missing in line 32"),
        ("50,45,0,1", "before the entry.* line 32"),
        ("fifty,55,0,1", "neither a number nor a date in line 32"),
    ],
)
def test_a_fault_in_a_streamed_file_is_named_by_its_line(tmp_path, line, message):
    path = tmp_path / "people.csv"
    path.write_text("entry,exit,event,income\n" + "50,55,0,1\n" * 30 + f"{line}\n50,55,1,2\n")
    with pytest.raises(DataError, match=message):
        read_records(path, covariates=["income"])


@pytest.mark.parametrize("name", ["people.csv", "people.parquet"])
def test_an_empty_or_absent_file_is_named(tmp_path, name):
    with pytest.raises(DataError, match="There is no file"):
        read_records(tmp_path / name)
    write = PEOPLE[:0].to_csv if name.endswith("csv") else PEOPLE[:0].to_parquet
    write(tmp_path / name, index=False)
    with pytest.raises(DataError, match="no rows"):
        read_records(tmp_path / name)


def test_a_fault_in_a_small_file_is_named_by_its_line(tmp_path, monkeypatch):
    monkeypatch.setattr(record_text, "LARGE_TEXT_BYTES", 10**9)
    path = tmp_path / "people.csv"
    path.write_text("entry,exit,event\n50,55,0\n50,45,0\n50,55,1\n")
    with pytest.raises(DataError, match=r"before the entry.* line 3\b"):
        read_records(path)
