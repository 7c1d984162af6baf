from dataclasses import dataclass

import pytest

import bayesmort as bm
from bayesmort.cli import main


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run a command in an empty folder. The text is split at spaces; further arguments are not."""
    monkeypatch.chdir(tmp_path)

    def cli(text, *more):
        status = main([*text.split(), *map(str, more)])
        return Outcome(status, *capsys.readouterr())

    return cli


@pytest.fixture
def danes(tmp_path):
    table = bm.datasets.load("denmark").query("year >= 2001")
    table.to_csv(tmp_path / "danes.csv", index=False)
    return table
