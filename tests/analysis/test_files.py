"""Analysis files, up to the cells that reach the sampler."""

from pathlib import Path

import pytest

import bayesmort as bm
from bayesmort.analysis.files import read_analysis
from bayesmort.analysis.runner import prepare
from bayesmort.analysis.selection import Tables

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.errors.DataWarning")

DATA = '[data]\ndataset = "denmark"\n'
LAW = '[models.a]\ntype = "MortalityLaw"\nlaw = "gompertz"\n'
RISKS = (
    '[models.a]\ntype = "CompetingRisks"\nformula = "married"\nbreaks = [60]\ncensored = "alive"'
)


@pytest.fixture
def analysis(tmp_path):
    def analysis(text, encoding="utf-8"):
        (tmp_path / "a.toml").write_bytes(text.encode(encoding))
        return read_analysis(tmp_path / "a.toml")

    return analysis


def cells_of(analysis):
    return prepare(analysis.tasks[0], Tables())


@pytest.mark.parametrize("path", sorted(Path(__file__).parents[2].glob("models/*.toml")), ids=str)
def test_bundled_files_are_valid(path):
    assert read_analysis(path).tasks


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"titel = 'x'\n{DATA}{LAW}", "Did you mean 'title'"),
        (f"{DATA}fliter = {{}}\n{LAW}", r"\[data\].*Did you mean 'filter'"),
        (f"{DATA}file = 'x.csv'\n{LAW}", "exactly one of"),
        (f"{DATA}[sampler]\ndraws = '100'\n{LAW}", r"\[sampler\].*whole number"),
        (f"{DATA}{LAW}priors = {{ nope = {{ distribution = 'Normal' }} }}", "prior 'nope'"),
        (f"{DATA}{LAW}quantities = ['life_expectency']", "Did you mean 'life_expectancy'"),
        (f"{DATA}{LAW}quantities = {{ life_expectancy = 65 }}", "arguments in a table"),
        (f"{DATA}{LAW}forecast = {{ years = 5 }}", "makes no forecast"),
        (f"{DATA}{LAW}save_records = false", "CompetingRisks"),
        (f"{DATA}[models.a]\ntype = 'LeeCarter'\nbacktest = {{ origin = 1 }}", "mean 'origins'"),
        (f"{DATA}[models.a]\ntype = 'MortalityLaw'", "'law' is missing"),
        (f"{DATA}[models.a]\ntype = 'read_table'", "Unknown model type"),
        (f"[data]\nsimulate = 'cohort'\noptions = {{ sise = 5 }}\n{LAW}", "Did you mean 'size'"),
        (DATA, "no model"),
        ("title = ", "Invalid value"),
    ],
)
def test_faults_are_named_with_their_place(analysis, text, message):
    with pytest.raises(bm.SpecificationError, match=rf"a\.toml: .*{message}"):
        analysis(text)


@pytest.mark.parametrize(("encoding", "end"), [("utf-8-sig", "\r\n"), ("utf-16", "\r")])
def test_a_file_is_found_beside_the_analysis_and_filtered(analysis, tmp_path, encoding, end):
    (tmp_path / "t.csv").write_text("ø;age;deaths;N\nÆrø;60;5;1.000\nFyn;60;7;2.000\n", "utf-8")
    data = "[data]\nfile = 't.csv'\ndecimal = ','\ncolumns = { exposure = 'N' }\n"
    text = f"{data}{LAW}filter = {{ 'ø' = 'Ærø' }}".replace("\n", end)
    cells = cells_of(analysis(text, encoding))
    assert (cells["deaths"].item(), cells["exposure"].item()) == (5, 1000)


def test_a_simulated_panel_becomes_counts(analysis):
    text = """
        [data]
        simulate = "panel"
        options = { cohort_size = 200, ages = [80, 85], years = [1990, 2000] }
        affluence_groups = { groups = 4, merge = [[1, 2]] }
        register_table = {}
        sum_over = "sex"
        [models.a]
        type = "LiLee"
        group = "group"
    """
    cells = cells_of(analysis(text))
    assert cells["group"].values.tolist() == ["1+2", "3", "4"]
    assert "simulated" in cells.attrs["notices"][0]


def test_records_reach_competing_risks_as_a_path(analysis, tmp_path, monkeypatch):
    bm.datasets.simulate_cohort(size=1000).to_parquet(tmp_path / "r.parquet")
    simulated = cells_of(analysis(f"[data]\nsimulate = 'cohort'\noptions.size = 1000\n{RISKS}"))
    monkeypatch.delattr("bayesmort.analysis.source.FileSource.read")
    assert cells_of(analysis(f"[data]\nfile = 'r.parquet'\n{RISKS}")).equals(simulated)
