"""What a user's editor and type checker see."""

import os
import re
import subprocess
import sys
from pathlib import Path

import jedi
import pytest

ROOT = Path(__file__).resolve().parents[1]
SETUP = """\
import bayesmort as bm

data = bm.datasets.load("denmark")
fit = bm.MortalityLaw("gompertz").fit(data)
trend = bm.LeeCarter().fit(data)
"""
RIGHT = [
    "fit.life_expectancy(65).median()",
    "trend.forecast(10).life_expectancy_gap('a', 'b')",
    "bm.MortalityLaw('gompertz').fit_classical(data).life_expectancy(65)",
    "bm.fit_many(bm.SocialGradient('g'), data, 'sex')['male'].rii()",
    "bm.ExcessFraction('g').prior_predictive(data).excess_fraction()",
]
WRONG = [
    "bm.MortalityLow",
    "fit.life_expectancyy",
    "trend.forecast(10).life_expectancy(clozing='constant')",
    "bm.LeeCarter().fit_classical(data, metod='svd')",
    "bm.fit_many(bm.SocialGradient('g'), data, 'sex')['male'].forecast(10)",
]


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("bm.", {"MortalityLaw", "read_table", "MortalityLawFit", "Forecast"}),
        ("fit.", {"life_expectancy", "report"}),
        ("bm.SocialGradient('g').fit(data).", {"rii", "sii"}),
        ("trend.forecast(10).", {"life_expectancy", "life_expectancy_gap"}),
    ],
)
def test_an_editor_completes(typed, offered):
    script = jedi.Script(SETUP + typed, project=jedi.Project(ROOT, environment_path=sys.executable))
    assert offered <= {each.name for each in script.complete()}


@pytest.mark.slow
def test_mypy_rejects_each_slip_and_nothing_else(tmp_path):
    program = SETUP + "\n".join([*RIGHT, *WRONG])
    (tmp_path / "program.py").write_text(program)
    options = ["--follow-imports=silent", "--config-file", ROOT / "pyproject.toml"]
    command = [sys.executable, "-m", "mypy", *options, tmp_path / "program.py"]
    environment = os.environ | {"MYPYPATH": str(ROOT)}
    said = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True).stdout
    rejected = map(int, re.findall(r"program\.py:(\d+): error", said))
    assert [program.splitlines()[number - 1] for number in rejected] == WRONG, said
