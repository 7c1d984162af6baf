"""A stored fit is served only for exactly the data, model and settings that made it."""

import json
import subprocess
import sys
import threading
from types import ModuleType

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.core.fingerprints import fingerprint

SCRIPT = """
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import bayesmort as bm
import own_settings

GLOBAL, NAMES = 1.0, {"a", "b", "c"}

@cache
def helper():
    return 1.0 + 0

class Plateau:
    def __init__(self, level):
        self.level = level
    def __call__(self):
        return self.level * 1.0

class OwnPrior:
    def __init__(self):
        self.sigma = 1.0
    def __repr__(self):
        return "mine"
    def create_variable(self, name):
        raise NotImplementedError

def make(enclosed, plateau=Plateau(1.0), table=np.array([1.0])):
    def hazard(x, a, b, default=1.0, given=None):
        bump = 1.0 * GLOBAL * helper() * enclosed * plateau() * table[0] * own_settings.LEVEL
        # No age at which the law's values are probed lies in this gap.
        within = (x > 95.6) & (x < 95.9)
        return np.exp(a + b * x) * np.where(within, bump * default * given * len(NAMES), 1)
    return partial(hazard, given=1.0)

@dataclass(frozen=True, repr=False)
class Mine(bm.MortalityLaw):
    def default_draws(self, cells, method):
        return 1000

priors = {"a": bm.Prior("Normal", mu=-9), "b": bm.Prior("Normal", mu=0.1, sigma=0.01)}
law = bm.Law("mine", priors, hazard=make(1.0), starts=[{"a": -8}])
model = Mine(law, priors={"a": OwnPrior()})
"""


def fingerprint_of(script, monkeypatch, level=1.0):
    settings, main = ModuleType("own_settings"), ModuleType("own_script")
    settings.LEVEL = level
    for module in (settings, main):
        monkeypatch.setitem(sys.modules, module.__name__, module)
    exec(script, vars(main))
    return fingerprint(main.model)


@pytest.mark.parametrize(
    "old",
    [
        *("GLOBAL, NAMES = 1.0", "return 1.0", "level * 1.0", "Plateau(1.0", "array([1.0"),
        *("default=1.0", "bump = 1.0", "given=1.0", "make(1.0", "sigma = 1.0", "return 1000"),
        *("sigma=0.01", '"a": -8'),
    ],
)
def test_any_edit_of_your_own_code_changes_the_fingerprint(old, monkeypatch):
    assert SCRIPT.count(old) == 1
    edited = SCRIPT.replace(old, old + "1")
    assert fingerprint_of(edited, monkeypatch) != fingerprint_of(SCRIPT, monkeypatch)


def test_your_own_module_counts_but_the_layout_of_a_script_does_not(monkeypatch):
    usual = fingerprint_of(SCRIPT, monkeypatch)
    assert fingerprint_of(f"\n# A remark.\n{SCRIPT}", monkeypatch) == usual
    assert fingerprint_of(SCRIPT, monkeypatch, level=2.0) != usual


@pytest.mark.slow
def test_another_process_gives_the_same_fingerprint(tmp_path):
    (tmp_path / "own_settings.py").write_text("LEVEL = 1.0")
    script = f"{SCRIPT}\nprint(bm.core.fingerprints.fingerprint(model))"
    command = [sys.executable, "-c", f"import bayesmort.core.fingerprints\n{script}"]
    first, second = (subprocess.check_output(command, cwd=tmp_path) for _ in range(2))
    assert first == second


def test_what_cannot_be_looked_into_is_never_the_same():
    lock = threading.Lock()
    assert fingerprint(lock) != fingerprint(lock)


def test_the_order_of_rows_and_of_categories_and_a_readers_facts_count():
    table = pd.DataFrame({"year": pd.Categorical(["before", "after"]), "deaths": [1, 2]})
    reordered = table.assign(year=table["year"].cat.reorder_categories(["before", "after"]))
    hiding = table.copy()
    hiding.attrs["notices"] = ["Rows are hidden."]
    tables = [table, table.copy(), reordered, table[::-1].reset_index(drop=True), hiding]
    assert len(set(map(fingerprint, tables))) == 4


def test_the_content_of_a_standard_or_a_boundary_file_counts(tmp_path):
    def models(shift):
        drawn = getattr(found := bm.datasets.simulated_map(), "__geo_interface__", found)
        kept = {**drawn, "features": drawn["features"][shift:]}
        (tmp_path / "map.geojson").write_text(json.dumps(kept))
        weights = pd.DataFrame({"age": ["0-49", "50+"], "weight": [1.0, 1.0 + shift]})
        return [
            fingerprint(bm.SmallArea("area", boundaries=tmp_path / "map.geojson")),
            fingerprint(bm.SocialGradient("group", ["a", "b"], standard=weights)),
        ]

    assert models(0) == models(0)
    assert not np.any(np.array(models(0)) == models(1))
