import json
import os
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of real data that may not be redistributed."""
    if not (SHARED / "reference.json").exists():
        pytest.skip("needs the real data and reference values in ../shared")
    return SHARED


@pytest.fixture(scope="session")
def reference(shared):
    return json.loads((shared / "reference.json").read_text())


@pytest.fixture(scope="session")
def english_women(shared):
    """Women in 2015 by deprivation decile, in five-year bands and by cause."""
    table = pd.read_csv(shared / "data/deprivation/england_imd_by_cause_2001_2015.csv")
    return table.query("sex == 'female' and year == 2015")


@pytest.fixture(scope="session")
def danes_by_age():
    """The bundled Danish table, with ages as numbers. Age 99 holds all older people."""
    import bayesmort as bm

    table = bm.datasets.load("denmark")
    return table.assign(age=table["age"].str.rstrip("+").astype(int))
