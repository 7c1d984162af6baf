"""The rules of docs/contributing.md that neither ruff nor import-linter can hold."""

import ast
from pathlib import Path

import pytest

SOURCE = Path(__file__).resolve().parents[1] / "bayesmort"
FAMILIES = sorted(each.parent for each in SOURCE.glob("families/*/__init__.py"))
PACKAGES = [
    *FAMILIES,
    *(p.parent for p in SOURCE.glob("*/__init__.py") if "families" not in p.parts),
]
# The standard library's and Jupyter's own names, and how a specification is saved.
PROTOCOLS = {"_exit", "_replace", "_asdict", "_fields", "_repr_html_", "_repr_png_"}
PROTOCOLS |= {"_processes", "_result_queue", "_writer"}
PROTOCOLS |= {"_arguments", "_saved_arguments", "_restore"}


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in PROTOCOLS


def borrowed_private_names(path):
    """The underscore names that a module uses and does not define."""
    nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
    defined, used = set(), set()
    for node in nodes:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
        elif isinstance(node, ast.Attribute):
            (defined if isinstance(node.ctx, ast.Store) else used).add(node.attr)
        elif isinstance(node, ast.ImportFrom):
            used |= {each.name for each in node.names}
    return sorted(name for name in used - defined if is_private(name))


@pytest.mark.parametrize("family", FAMILIES, ids=lambda path: path.name)
def test_every_family_has_the_same_five_files(family):
    present = {each.stem for each in family.glob("*.py")}
    assert {"model", "fit", "classical", "plots", "report"} <= present


@pytest.mark.parametrize("package", sorted(PACKAGES), ids=lambda path: path.name)
def test_no_module_uses_the_private_names_of_another(package):
    found = {path.name: borrowed_private_names(path) for path in package.rglob("*.py")}
    assert {name: names for name, names in found.items() if names} == {}
