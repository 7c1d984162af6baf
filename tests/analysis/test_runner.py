import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.analysis.files import read_analysis
from bayesmort.analysis.runner import run
from bayesmort.analysis.writing import staged

RIVALS = """
[data]
dataset = "denmark"
filter = { year = 2012, sex = "male", age = { min = 60, max = 89 } }
[sampler]
random_seed = 1
draws = 100
chains = 2
[models.Plain]
type = "MortalityLaw"
law = "gompertz"
quantities = { death_probability = [{ age = 60 }, { age = 60, years = 10 }] }
[models."../wider"]
type = "MortalityLaw"
law = "makeham"
"""


def test_rival_models_are_saved_and_compared_inside_the_folder(tmp_path):
    (tmp_path / "a.toml").write_text(RIVALS)
    folder = tmp_path / "out"
    plain, _ = run(read_analysis(tmp_path / "a.toml"), folder)
    assert {path.name for path in tmp_path.iterdir()} == {"a.toml", "out"}
    assert len(list(folder.glob("*.nc"))) == 2
    pd.testing.assert_frame_equal(bm.load(folder / "plain.nc").summary(), plain.summary)
    assert set(pd.read_csv(folder / "summary.csv")["model"]) == {"Plain", "../wider"}
    risks = pd.read_csv(folder / "plain.death_probability.csv", index_col="arguments")["median"]
    assert risks["age=60, years=10"] > 10 * risks["age=60"]
    assert "PSIS-LOO" in (folder / "report.html").read_text("utf-8")


def test_a_failure_leaves_earlier_output_and_no_new_folder(tmp_path):
    (tmp_path / "report.html").write_text("earlier")
    for folder in (tmp_path, tmp_path / "new/deep"):
        with pytest.raises(KeyboardInterrupt), staged(folder) as stage:
            (stage / "report.html").write_text("half")
            raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_results_never_replace_the_data(tmp_path):
    data = tmp_path / "summary.csv"
    data.write_text("mine")
    with (
        pytest.raises(bm.StorageError, match="replace the data"),
        staged(tmp_path, [data]) as stage,
    ):
        (stage / "summary.csv").write_text("results")
    assert data.read_text() == "mine"
