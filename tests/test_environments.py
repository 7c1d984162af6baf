"""A fit needs no C compiler, no main guard and no particular process."""

import subprocess
import sys

import pytest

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
