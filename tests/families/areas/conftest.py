import pytest

import bayesmort as bm


@pytest.fixture(scope="session")
def deaths():
    """Simulated deaths in 60 areas, in two years."""
    return bm.datasets.simulate_areas(4_000_000).query("year in [2016, 2020]")


@pytest.fixture(scope="session")
def boundaries():
    return bm.datasets.simulated_map()


@pytest.fixture(scope="session")
def area_fit(deaths, boundaries):
    model = bm.SmallArea("area", boundaries=boundaries, covariates=["deprivation"], within="region")
    return model.fit(deaths, draws=150, chains=2, random_seed=1, progressbar=False)


@pytest.fixture(scope="session")
def cases(deaths):
    """Observed and expected cases among one sex in one year, without ages."""
    rows = deaths.query("sex == 'male' and year == 2020")
    nation = rows.groupby("age")[["deaths", "exposure"]].transform("sum")
    rows = rows.assign(
        observed=rows["deaths"], expected=rows["exposure"] * nation["deaths"] / nation["exposure"]
    )
    return rows.groupby(["area", "deprivation"], as_index=False)[["observed", "expected"]].sum()
