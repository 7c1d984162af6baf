import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.data.filters import filter_rows
from bayesmort.families.forecast.fit import ForecastFit


@pytest.fixture(scope="session")
def denmark():
    """Both sexes in 1993-2012, in five-year bands from 60 to "95+"."""
    table = filter_rows(bm.datasets.load("denmark"), {"age": {"min": 60}, "year": {"min": 1993}})
    lower = table["age"].str.rstrip("+").astype(int) // 5 * 5
    labels = lower.map(lambda age: "95+" if age == 95 else f"{age}-{age + 4}")
    counts = table.assign(age=labels).groupby(["sex", "year", "age"])[["deaths", "exposure"]]
    return counts.sum().reset_index()


@pytest.fixture(scope="session")
def women(denmark):
    return denmark[denmark["sex"] == "female"].drop(columns="sex")


@pytest.fixture(scope="session")
def lee_carter(women):
    with pytest.warns(bm.ReliabilityWarning, match="model check failed.*departure"):
        return bm.LeeCarter().fit(women, random_seed=1, progressbar=False)


@pytest.fixture(scope="session")
def li_lee(denmark):
    named = denmark.replace({"sex": {"female": "kvinder <i>$x$", "male": "mænd"}})
    model = bm.LiLee("sex", priors={"kappa_trend": bm.Prior("Normal", mu=-0.01, sigma=0.02)})
    return model.fit(named, random_seed=1, progressbar=False)


@pytest.fixture(scope="session")
def scandinavia(shared):
    table = pd.read_csv(shared / "data/national/hmd_scandinavia_1950_2024.csv")
    return table.query("50 <= age <= 90 and 1970 <= year <= 2019").groupby(["country", "sex"])


@pytest.fixture(scope="session")
def table_of():
    """Make a table whose deaths are exactly these rates, (year, age), times the exposure."""

    def make(rates, first_age=60, exposure=1e5):
        years, ages = np.indices(rates.shape).reshape(2, -1)
        cells = {"year": 2000 + years, "age": first_age + ages, "exposure": exposure}
        return pd.DataFrame(cells).assign(deaths=rates.ravel() * exposure)

    return make


@pytest.fixture(scope="session")
def noiseless(table_of):
    """A Lee-Carter "fit" with known parameters: 50 ages, beta 0.02, drift -1 and no noise.

    In its last year, 2004, age 60 has the fitted rate 0.010 and the observed rate 0.012.
    """
    kappa = np.arange(2.0, -3.0, -1)
    alpha = np.log(0.010) + 0.04 + 0.08 * np.arange(50)
    rates = np.exp(alpha + 0.02 * kappa[:, None])
    rates[-1, 0] = 0.012
    model = bm.LeeCarter(trend="random_walk")
    cells = model.prepare(table_of(rates).assign(width=1), None)
    values = {
        "alpha": ("age", alpha),
        "beta": ("age", np.full(50, 0.02)),
        "kappa": ("year", kappa),
        "kappa_trend": -1 / 50,
        "kappa_step_sd": 0.0,
    }
    draws = xr.Dataset(values, cells.coords).expand_dims(chain=[0], draw=[0])
    return ForecastFit(model, cells, draws, xr.Dataset(), {"method": "mcmc", "random_seed": 0})
