"""The description of a register's groups."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("ignore:Left out:bayesmort.errors.DataWarning")
GROUPS = {"groups": 2, "within": (), "lock_age": None}


@pytest.fixture
def panel():
    """Four people, who are 65 in 2000 and whose incomes rise by 1 a year."""
    rows = [
        (person, 2000 + t, 65 + t, False, 10 * person + t, 100 * person, person % 2, status)
        for person, status in zip((1, 2, 3, 4), ("wed", "wed", "wed", "single"), strict=True)
        for t in range(4)
    ]
    names = ["id", "year", "age", "died", "income", "wealth", "urban", "status"]
    return pd.DataFrame(rows, columns=names)


def test_a_small_panel_by_hand(panel):
    grouped = bm.affluence_groups(panel, **GROUPS)
    table = bm.describe_groups(grouped, by="group", shares=["urban", "status"])
    assert table["age"].tolist() == ["66", "67-68"] * 2
    assert table["count"].tolist() == [2, 4, 2, 4]
    assert table["income_mean"].tolist() == [15, 16.5, 35, 36.5]
    assert table["income_sd"][1] == pytest.approx(np.std([11, 12, 21, 22], ddof=1))
    assert table["share_urban"].tolist() == [0.5] * 4
    assert table["share_status_wed"].tolist() == [1, 1, 0.5, 0.5]
    # The identity that holds in every row of the paper's tables.
    total = table["wealth_mean"] + 15 * table["income_mean"]
    np.testing.assert_allclose(table["affluence_mean"], total)


def test_other_prices_than_the_groups_had_are_noticed(panel):
    prices = {2000: 1, 2001: 1.1, 2002: 1.3, 2003: 1.4}
    grouped = bm.affluence_groups(panel, prices=prices, **GROUPS)
    assert "does not follow" not in str(
        bm.describe_groups(grouped, by="group", prices=prices).attrs
    )
    with pytest.warns(bm.DataWarning, match="does not follow"):
        bm.describe_groups(grouped, by="group")


def test_unknown_labels_are_left_out_of_a_share(panel):
    panel["urban"] = panel["urban"].mask(panel["id"] == 2)
    with pytest.warns(bm.DataWarning, match="leave out 4 rows"):
        table = bm.describe_groups(panel, by=(), breaks=(), shares="urban")
    assert table["share_urban"].item() == pytest.approx(2 / 3)


def test_a_panel_takes_no_weights(panel):
    with pytest.warns(bm.DataWarning, match="cannot use"):
        bm.register_table(panel.assign(weight=2), by=())
    with pytest.raises(bm.SpecificationError, match="cannot use sampling weights"):
        bm.describe_groups(panel.assign(w=2), by=(), columns={"weight": "w"})
