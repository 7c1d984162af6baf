import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm


@pytest.fixture(scope="session")
def flchain(shared, reference):
    frame = pd.read_csv(shared / "data/records/flchain.csv")
    return frame.assign(rank=np.array(reference["flchain"]["ranks"])[frame["level"] - 1])


@pytest.fixture(scope="session")
def women():
    """A small simulated cohort. Income is rounded, so that there are few patterns to sample."""
    cohort = bm.datasets.simulate_cohort(size=6000, random_seed=1)
    return cohort.assign(income=cohort["income"].round(1))


@pytest.fixture(scope="session")
def fit(women):
    model = bm.CompetingRisks("married + education + income", [55, 60, 65, 70], censored="alive")
    return model.fit(women, random_seed=1, progressbar=False)


@pytest.fixture(scope="session")
def with_draws():
    """Make a fit whose draws are given, to test quantities against closed forms."""

    def make(model, data, **values):
        cells = model.with_pilot(model.prepare(data, None))
        dims = {"log_baseline": ("cause", "age"), "effect": ("cause_term",)}
        draws = {
            name: (("chain", "draw", *dims[name]), np.asarray(each, dtype=float)[None, None])
            for name, each in values.items()
        }
        posterior = xr.Dataset(draws, coords={"chain": [0], "draw": [0]})
        return model.fit_class()(model, cells, posterior, xr.Dataset(), {"method": "mcmc"})

    return make
