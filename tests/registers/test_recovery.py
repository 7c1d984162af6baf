"""The pipeline recovers the truth of the simulated panel."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.errors.DataWarning")
YEARS, AGES = (1984, 2000), (60, 85)
START, END = (1985, 1988), (1997, 2000)


@pytest.fixture(scope="module")
def panel():
    return bm.datasets.simulate_panel(1000, years=YEARS, ages=AGES, random_seed=1)


@pytest.fixture(scope="module")
def grouped(panel):
    return bm.affluence_groups(panel, fill="earlier_mean")


@pytest.fixture(scope="module")
def causes(panel, grouped):
    """The table by cause, with the deaths that the simulator's stated formula expects."""
    table = bm.register_table(grouped, cause="cause")
    truth = pd.DataFrame(panel.attrs["truth"]).T.loc[table["cause"]].set_axis(table.index)
    elapsed, position = table["year"] - YEARS[0], (5.5 - table["group"].astype(int)) / 9
    rate = (
        truth["rate_at_70"]
        * np.exp(truth["age_slope"] * (table["age"] - 70) + truth["trend"] * elapsed)
        * truth["male_ratio"] ** (table["sex"] == "male")
        * (truth["ratio"] * np.exp(truth["widening"] * elapsed)) ** position
    )
    return table.assign(expected=rate * table["exposure"])


def assert_within_chance(errors):
    """Standardised errors must be neither biased nor too wide, each at the 0.1% level."""
    errors = np.asarray(errors)
    assert abs(errors.mean()) * np.sqrt(errors.size) < stats.norm.isf(0.0005)
    assert (errors**2).sum() < stats.chi2.isf(0.001, errors.size)


def standardised(result, name, truth):
    return (result[name] - truth[name]) / ((result["upper"] - result["lower"]) / (2 * 1.96))


def test_complete_records_give_everyone_the_true_group():
    complete = bm.datasets.simulate_panel(200, years=(1984, 1992), ages=(62, 72), missing=0)
    ranked = bm.affluence_groups(complete).dropna(subset="group")
    assert len(ranked) == len(complete) - complete["id"].nunique()
    assert (ranked["group"].astype(int) == ranked["true_group"]).all()
    for options in ({"lock_age": None}, {"income_factor": 5}, {"within": "sex"}):
        other = bm.affluence_groups(complete, **options).dropna(subset="group")
        assert (other["group"].astype(int) == other["true_group"]).mean() < 0.95


def test_no_death_or_person_year_goes_astray(grouped, causes):
    ranked = grouped.dropna(subset="group")
    assert causes["deaths"].sum() == ranked["died"].sum()
    assert causes.query("cause == 'other'")["population"].sum() == len(ranked)


def test_cause_rates_recover_the_truth(causes):
    options = {"by": ["sex", "group"], "age_breaks": [75], "year_breaks": [1993]}
    rates = bm.cause_rates(causes, **options)
    expected = bm.cause_rates(causes, columns={"deaths": "expected"}, **options)["deaths"]
    assert_within_chance((rates["deaths"] - expected) / np.sqrt(expected))


def test_gains_recover_the_truth(causes):
    cells = causes.groupby(["sex", "group", "year", "age"], as_index=False)
    table = cells.agg({"deaths": "sum", "expected": "sum", "exposure": "first"})
    gains, truth = (
        bm.life_expectancy_gains(
            table, START, END, by=["sex", "group"], until=86, columns={"deaths": deaths}
        ).query("age == 61")
        for deaths in ("deaths", "expected")
    )
    assert_within_chance(standardised(gains, "gain", truth))
    assert truth["gain"].mean() > 0


def test_contributions_recover_the_truth(causes):
    cells = causes.groupby(["sex", "cause", "year", "age"], as_index=False)
    table = cells[["deaths", "expected", "exposure"]].sum()
    years, truth = (
        bm.cause_contributions(table, START, END, by="sex", until=86, columns={"deaths": deaths})
        for deaths in ("deaths", "expected")
    )
    assert_within_chance(standardised(years, "years", truth))
    assert (years.query("cause == 'circulatory'")["lower"] > 0).all()


def test_a_forecasting_model_takes_the_table(grouped):
    table = bm.register_table(grouped, by="group", open_age=84)
    cells = bm.LiLee(group="group").prepare(table, None)
    assert dict(cells["deaths"].sizes) == {"group": 10, "year": 16, "age": 24}
    assert cells["age_label"].values[-1] == "84+"
    assert cells["exposure"].sum() == table["population"].sum() - table["deaths"].sum() / 2
