import numpy as np
import pandas as pd
import pytest

import bayesmort as bm


@pytest.fixture(scope="session")
def education():
    return ("university", "upper secondary", "lower secondary", "primary")


@pytest.fixture(scope="session")
def simulated():
    """Two causes in two periods at ages 60 and over, with the true rates."""
    table = bm.datasets.simulate_gradient(random_seed=1)
    return table[table["cause"].isin(["cancer", "circulatory"]) & (table["age"] >= "60")]


@pytest.fixture(scope="session")
def model(education):
    return bm.SocialGradient("education", education, cause="cause", period="year")


@pytest.fixture(scope="session")
def fit(model, simulated):
    return model.fit(simulated, random_seed=1, progressbar=False)


@pytest.fixture(scope="session")
def cohort():
    """Late entrants whose hazard is exactly 0.02 + 0.04 x rank + 0.01 x smoker."""
    rng, size = np.random.default_rng(2), 3000
    level = np.repeat([1, 2, 3], [600, 900, 1500])
    rank = np.array([0.1, 0.35, 0.75])[level - 1]
    smoker = (rng.random(size) < 0.2 + 0.5 * rank).astype(int)
    entry, wait = (
        rng.uniform(50, 60, size),
        rng.exponential(1 / (0.02 + 0.04 * rank + smoker / 100)),
    )
    cause = np.where(wait < 10, rng.choice(["cancer", "other"], size), "alive")
    columns = {"id": range(size), "level": level, "rank": rank, "smoker": smoker, "entry": entry}
    return pd.DataFrame({**columns, "exit": entry + np.minimum(wait, 10), "event": cause})


@pytest.fixture(scope="session")
def classical_row():
    def row(result, quantity, method="", **labels):
        """The first row of a frequentist result with this quantity, method and labels."""
        table = result.summary()
        table = table[(table["quantity"] == quantity) & table["method"].str.contains(method)]
        for name, label in labels.items():
            table = table[table[name] == label]
        return table.iloc[0]

    return row
