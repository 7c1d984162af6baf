from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from bayesmort.data.counts import count_table
from bayesmort.inference.fit import Fit
from bayesmort.inference.model import Model
from bayesmort.inference.priors import Prior


class CommonRateFit(Fit):
    def _expected(self, draws):
        return draws["rate"] * self.data["exposure"]

    def _headline(self):
        return {"rate": self.posterior["rate"]}

    def _answer(self):
        return "One rate."


@dataclass(frozen=True, repr=False)
class CommonRate(Model):
    """One rate for all ages. Under Poisson counts its posterior is a known gamma."""

    likelihood: str = "poisson"

    def default_priors(self):
        return {"rate": Prior("Gamma", alpha=2, beta=50)}

    def _prepare(self, data, columns):
        return count_table(data, columns)

    def _declare(self, cells):
        self._observe(self._prior("rate") * cells["exposure"].to_numpy(), cells)

    def _fit_class(self):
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
