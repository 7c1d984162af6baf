"""A path may start with ~, in Python, on the command line and in an analysis file."""

import json
from pathlib import Path

import pytest

import bayesmort as bm
from bayesmort.analysis.files import read_analysis
from bayesmort.analysis.presets import read_standard
from bayesmort.cli import main

SAVED = Path(__file__).with_name("saved_fits") / "format_1"


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    """Nothing may be written to a folder named ~ in the working folder instead."""
    for name in ("home", "work"):
        (tmp_path / name).mkdir()
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path / "work")
    yield tmp_path / "home"
    assert not list((tmp_path / "work").iterdir())


def test_what_python_writes_it_reads_again(home, common_rate, counts, rate_fit):
    assert rate_fit.save("~/fit.nc") == home / "fit.nc"
    assert bm.load("~/fit.nc").model == rate_fit.model
    assert bm.write_table(counts, "~/counts.csv") == home / "counts.csv"
    assert len(bm.read_table("~/counts.csv")) == len(counts)
    table = counts.assign(part="a")
    batch = bm.fit_many(common_rate(), table, "part", output="~/fits", random_seed=1)
    assert batch["a"].model == rate_fit.model
    assert batch.report("~/batch.html") == home / "batch.html"


def test_maps_and_standards(home):
    fit = bm.load(SAVED / "small_area.nc")
    assert fit.write_geojson("~/map.geojson") == home / "map.geojson"
    features = json.loads((home / "map.geojson").read_text())["features"]
    assert len(bm.SmallArea("area", boundaries="~/map.geojson").boundaries.shapes) == len(features)
    (home / "standard.csv").write_text("age,weight\n0-49,2\n50+,1\n")
    assert len(read_standard(Path("~/standard.csv"))) == 2


def test_the_command_line_and_an_analysis_file(home, rate_fit, counts, capsys):
    rate_fit.save(home / "fit.nc")
    counts.to_csv(home / "counts.csv", index=False)
    (home / "plan.toml").write_text(
        '[data]\nfile = "counts.csv"\nexposures = "~/people.csv"\n'
        '[models.a]\ntype = "MortalityLaw"\nlaw = "gompertz"'
    )
    assert main(["inspect", "~/counts.csv"]) == main(["report", "~/fit.nc"]) == 0
    assert f"The report is {home / 'fit.html'}" in capsys.readouterr().out
    source = read_analysis(Path("~/plan.toml")).tasks[0].data.source
    assert (source.path, source.exposures) == (home / "counts.csv", home / "people.csv")
