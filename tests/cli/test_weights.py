"""Case weights on the command line."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

QUICK = "-o out --method laplace --draws 100 --seed 1"


@pytest.mark.slow
def test_records_are_weighted_by_the_column_that_is_named(cli):
    people = bm.datasets.simulate_cohort(size=4000, random_seed=1)
    died = people["event"] != "alive"
    sample = people.assign(w=np.where(died, 1, 5))[died | (people.index % 5 == 0)]
    sample.to_csv("sample.csv", index=False)
    done = cli(f"competing-risks sample.csv --formula 1 --censored alive -c weight=w {QUICK}")
    assert f"Of {len(sample):,} people, {died.sum()} died" in done.out
    fit = bm.load("out/competing-risks.nc")
    whole = fit.model.fit_classical(people).life_expectancy(until=70)
    assert fit.classical.life_expectancy(until=70) == pytest.approx(float(whole), abs=0.1)


def test_inspect_says_what_weights_would_do(cli):
    rows = {"age": ["60-69", "70+"] * 2, "weight": [1.5, 1.5, 4.5, 4.5]}
    pd.DataFrame(rows).assign(deaths=[10, 40, 5, 10], exposure=900).to_csv("a.csv", index=False)
    guessed = cli("inspect a.csv").out
    assert "Confirm that with --column weight=weight" in guessed
    assert "would stop a fit" not in guessed
    assert "is no whole number" in cli("inspect a.csv -c frequency=weight").out
