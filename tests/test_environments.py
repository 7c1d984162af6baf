"""A fit needs no C compiler, no main guard and no particular process."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bayesmort as bm

SCRIPT = """
import bayesmort as bm

women = bm.datasets.load("denmark").query("sex == 'female' and year == 2012")
model = bm.MortalityLaw("hannerz_female", departure="smooth")
fit = model.fit(women, random_seed=1, progressbar=False)
print(round(float(fit.life_expectancy(0).median())), fit.diagnostics().ok)
"""
SPAWNING = """
import multiprocessing

if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.apply(exec, (open("script.py").read(),))
"""


def run(folder, name):
    (folder / "script.py").write_text(SCRIPT)
    (folder / "spawning.py").write_text(SPAWNING)
    command = [sys.executable, name]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_a_plain_script_fits_quietly_without_a_compiler(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    result = run(tmp_path, "script.py")
    assert (result.stdout, result.stderr) == ("82 True\n", "")


@pytest.mark.slow
def test_a_spawned_process_that_may_have_no_children_fits(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONUNBUFFERED", "1")
    assert run(tmp_path, "spawning.py").stdout == "82 True\n"


@pytest.mark.slow
def test_neither_the_installation_nor_the_home_need_be_writable(tmp_path, monkeypatch):
    # Permissions do not bind root, so a file stands wherever a cache's folder would be made.
    package = tmp_path / "bayesmort"
    shutil.copytree(Path(bm.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    for module in package.rglob("__init__.py"):
        module.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    for name in ("XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "PYTENSOR_FLAGS"):
        monkeypatch.delenv(name, raising=False)
    result = run(tmp_path, "script.py")
    assert result.stdout == "82 True\n", result.stderr
