import numpy as np
import pandas as pd
import pytest

import bayesmort as bm


@pytest.fixture(scope="session")
def heart():
    return bm.datasets.load("denmark_ihd")


@pytest.fixture(scope="session")
def heart_fit(heart):
    """Fits of the heart data, each made once."""
    fits = {}

    def fit(risks="geometric", expected="expected_age_sex", **columns):
        key = (risks, expected, *columns.values())
        if key not in fits:
            fits[key] = bm.ExcessFraction("industry", risks).fit(
                heart, columns={"expected": expected, **columns}, random_seed=1, progressbar=False
            )
        return fits[key]

    return fit


@pytest.fixture(scope="session")
def table():
    """A table of groups named g0, g1 and so on."""

    def make(observed, expected):
        names = [f"g{number}" for number in range(len(observed))]
        sizes = np.broadcast_to(expected, len(observed)).astype(float)
        return pd.DataFrame({"group": names, "observed": observed, "expected": sizes})

    return make


@pytest.fixture(scope="session")
def fit_counts(table):
    def fit(observed, expected, *arguments, draws=1000, **options):
        model = bm.ExcessFraction("group", *arguments, **options)
        return model.fit(table(observed, expected), draws=draws, random_seed=1, progressbar=False)

    return fit
