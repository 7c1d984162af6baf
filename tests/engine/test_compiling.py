"""Compiled code is cached where that is possible, and never served stale."""

import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bayesmort as bm
from bayesmort.engine import compiling

KERNEL = """
from pathlib import Path
from bayesmort.engine.compiling import entry

VALUE = int(Path(__file__).with_name("neighbour.py").read_text())

@entry
def kernel():
    return VALUE
"""
FIT = """
import os
import bayesmort as bm
assert bm.__file__.startswith(os.getcwd())
before = dict(os.environ)
men = bm.datasets.load("sweden_subgroups").query("group == 'all men'")
assert bm.MortalityLaw("makeham").fit(men, random_seed=1, progressbar=False).diagnostics().ok
assert all(os.environ.get(k) == before.get(k) for k in ("XDG_CACHE_HOME", "PYTENSOR_FLAGS"))
"""


def test_the_cache_serves_until_a_neighbouring_file_changes(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "small_kernel.py").write_text(KERNEL)
    for value, hits in ((1, 0), (1, 1), (2, 0)):
        (tmp_path / "neighbour.py").write_text(str(value))
        compiling._digest.cache_clear()
        sys.modules.pop("small_kernel", None)
        kernel = importlib.import_module("small_kernel").kernel
        assert (kernel(), kernel.stats.cache_hits.total()) == (value, hits)


@pytest.mark.slow
def test_a_fit_needs_no_writable_installation_or_home(tmp_path):
    # A file in the place of a folder stops even the superuser.
    package, skipped = tmp_path / "bayesmort", shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(bm.__file__).parent, package, ignore=skipped)
    for folder in {each.parent for each in package.rglob("*.py")}:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    caches = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "PYTENSOR_FLAGS")
    environment = {k: v for k, v in os.environ.items() if k not in caches}
    environment["HOME"] = str(tmp_path / "home")
    subprocess.run([sys.executable, "-c", FIT], cwd=tmp_path, env=environment, check=True)
