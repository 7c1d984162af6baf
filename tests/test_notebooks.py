"""What the stored notebooks show. That they still run is tested in test_examples.py."""

import json
import re
from pathlib import Path

import pytest

NOTEBOOKS = sorted(Path(__file__).resolve().parents[1].glob("notebooks/*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def cells_of(path, kind):
    cells = json.loads(path.read_text("utf-8"))["cells"]
    return [cell for cell in cells if cell["cell_type"] == kind]


def outputs_of(path):
    return [output for cell in cells_of(path, "code") for output in cell["outputs"]]


def text_of(output):
    return "".join(output.get("text") or output.get("data", {}).get("text/plain", []))


def test_the_only_warning_is_the_failed_check_that_is_mended():
    warned = [
        (path.stem, text_of(output))
        for path in NOTEBOOKS
        for output in outputs_of(path)
        if output.get("name") == "stderr" or re.search("(?i)warning|failed", text_of(output))
    ]
    assert [name for name, _ in warned] == ["laws"]
    assert warned[0][1].count("Warning") == 1
    texts = [text_of(output) for output in outputs_of(NOTEBOOKS[0].with_stem("laws"))]
    verdicts = re.findall(r"The model check (\w+)", " ".join(texts))
    assert verdicts[:2] == ["failed", "passed"]


@each_notebook
def test_every_cell_was_run_and_shows_no_path(path):
    assert all(cell["execution_count"] for cell in cells_of(path, "code"))
    assert not [x for x in outputs_of(path) if re.search(r"(?<!\S)/\w+/", text_of(x))]


@each_notebook
def test_links_lead_somewhere(path):
    prose = "".join(line for cell in cells_of(path, "markdown") for line in cell["source"])
    links = re.findall(r"\]\((?!https?:)([^)#\s]+)", prose)
    assert links
    assert [link for link in links if not (path.parent / link).exists()] == []
