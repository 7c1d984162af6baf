from pathlib import Path

import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.analysis.files import read_analysis

QUICK = "--seed 1 -q"


@pytest.fixture
def files(tmp_path):
    """Simulated. From the richest area down, people of any age live 20, 16, 12 and 8 years."""
    facts = pd.DataFrame({"code": ["01", "02", "03", "04"], "income": [40, 10, 30, 20]})
    facts.to_csv(tmp_path / "facts.csv", index=False)
    rows = pd.DataFrame({"area": facts["code"], "deaths": [240, 600, 300, 400]})
    for name, labels in (("sex", ["female", "male"]), ("age", ["70-89", "90+"])):
        rows = rows.merge(pd.DataFrame({name: labels}), how="cross")
    rows.assign(exposure=4800).to_csv(tmp_path / "deaths.csv", index=False)
    return tmp_path


def test_a_batch_gives_the_gap_and_the_direction_of_its_score(cli, files):
    score = "--score income --higher-is-advantaged --quantiles 4 --covariates facts.csv"
    for _ in range(2):  # The second run takes up the saved fits.
        done = cli(f"gradient deaths.csv {score} --by sex {QUICK}")
    summary = pd.read_excel("output/gradient/summary.xlsx", engine="calamine")
    gap = summary.query("quantity == 'life_expectancy_sii'")
    assert gap["classical"].tolist() == pytest.approx([16, 16])
    assert gap["median"].tolist() == pytest.approx([16, 16], abs=0.5)
    years = pd.read_csv("output/gradient/gradient.life_expectancy.csv")
    assert years["median"].tolist() == pytest.approx([20, 16, 12, 8] * 2, rel=0.05)
    for text in (done.out, Path("output/gradient/report.html").read_text("utf-8")):
        assert "between the ends of the scale (years)" in text
        assert "The lowest values of" in text


def test_a_gradient_needs_an_order_or_a_score(cli, files):
    assert "--group and --order, or with --score" in cli("gradient deaths.csv").err
    assert "--score" in cli("gradient deaths.csv --group area --quantiles 2").err


@pytest.mark.parametrize("key", ["area_table", "covariates"])
def test_an_analysis_file_finds_the_scores_beside_it(files, key):
    (files / "gap.toml").write_text(
        'data.file = "deaths.csv"\n[models.gap]\ntype = "SocialGradient"\ngroup = "area"\n'
        f'score = "income"\nhigher_is_deprived = false\nquantiles = 2\n{key} = "facts.csv"\n'
    )
    (task,) = read_analysis(files / "gap.toml").tasks
    assert task.model == bm.SocialGradient(
        "area",
        score="income",
        higher_is_deprived=False,
        quantiles=2,
        area_table=files / "facts.csv",
    )
