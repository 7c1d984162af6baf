"""The notebooks, analysis files and documented code must run as printed: `make examples`."""

import doctest
import re
import runpy
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

ROOT = Path(__file__).resolve().parents[1]
MANUAL = SimpleNamespace(**runpy.run_path(ROOT / "docs/tools/pages.py"))
WITH_CODE = [page for page in MANUAL.PAGES if MANUAL.EXAMPLE.search(page.read_text("utf-8"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
WITH_EXAMPLES = [
    p for p in sorted(ROOT.glob("bayesmort/**/*.py")) if ">>> " in p.read_text("utf-8")
]


def name_of(path):
    return f"{path.parent.name}/{path.name}"


def words(text):
    """Draws differ between processors, so the numbers are left out."""
    return re.findall(r"[^\W\d]+", re.sub(r"\de[+-]\d", "", text))


@pytest.mark.examples
@pytest.mark.parametrize("page", WITH_CODE, ids=name_of)
def test_documented_code_prints_and_warns_as_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text("utf-8")
    assert words(MANUAL.renewed(text)) == words(text)


@pytest.mark.examples
@pytest.mark.parametrize("path", WITH_EXAMPLES, ids=name_of)
def test_docstring_examples_print_what_they_show(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    result = doctest.testmod(module, extraglobs={"bm": bm, "np": np, "pd": pd}, optionflags=flags)
    assert result.attempted
    assert not result.failed


@pytest.mark.examples
@pytest.mark.parametrize("path", NOTEBOOKS, ids=name_of)
def test_notebook_runs_and_draws_its_figures(path, tmp_path, monkeypatch):
    import nbformat
    from nbclient import NotebookClient

    def figures(notebook):
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        return sum("image/png" in output.get("data", {}) for output in outputs)

    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, as_version=4)
    stored = figures(notebook)
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    assert figures(notebook) == stored > 0


@pytest.mark.examples
@pytest.mark.parametrize("path", sorted(ROOT.glob("models/*.toml")), ids=name_of)
def test_analysis_file_runs_and_converges(path, tmp_path):
    command = [Path(sys.executable).with_name("bayesmort"), "run", path, "-o", tmp_path]
    subprocess.run(command, check=True)
    reports = [each.read_text("utf-8") for each in tmp_path.rglob("*.html")]
    assert reports
    assert not any("cannot be trusted" in report for report in reports)


@pytest.mark.parametrize("page", MANUAL.PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#\s]+)(?:#[^)]*)?\)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/methods/*.md")), ids=name_of)
def test_methods_follow_one_template(page):
    headings = re.findall(r"^## (.*)", page.read_text("utf-8"), re.MULTILINE)
    template = ["Equations", "Priors", "The classical method", "Assumptions and limits", "Sources"]
    assert headings == template or page.name == "checks.md"
