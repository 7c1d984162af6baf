import json
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

import bayesmort as bm
from bayesmort.data.counts import count_table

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
    table = bm.datasets.load("denmark")
    return table.assign(age=table["age"].str.rstrip("+").astype(int))


class CommonRateFit(bm.Fit):
    def expected_deaths(self, draws):
        return draws["rate"] * self.data["exposure"]

    def headline(self):
        return {"rate": self.posterior["rate"]}

    def answer(self):
        return "One rate."


@dataclass(frozen=True, repr=False)
class CommonRate(bm.Model):
    """One rate for all ages. Under Poisson counts its posterior is a known gamma."""

    likelihood: str = "poisson"

    def default_priors(self):
        return {"rate": bm.Prior("Gamma", alpha=2, beta=50)}

    def prepare(self, data, columns):
        return count_table(data, columns)

    def declare(self, cells):
        self.declare_deaths(self.declare_prior("rate") * cells["exposure"].to_numpy(), cells)

    def fit_class(self):
        return CommonRateFit


@pytest.fixture(scope="session")
def common_rate():
    return CommonRate


@pytest.fixture(scope="session")
def counts():
    ages = [*map(str, range(100, 110)), "110+"]
    deaths = np.array([4, 2.5, 7, 3, 5, 1, 4, 6, 0, 4, 3])
    return pd.DataFrame({"age": ages, "deaths": deaths, "exposure": 100.0})


@pytest.fixture(scope="session")
def rate_fit(counts):
    return CommonRate().fit(counts, random_seed=1, progressbar=False)
