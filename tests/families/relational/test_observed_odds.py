"""The plots of raw odds, by which a relation is chosen."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm


def lines(figure):
    return {line.get_label(): line.get_ydata() for line in figure.axes[0].lines}


def test_the_lines_follow_the_papers_formula(subgroups, all_men):
    model = bm.Relational("group", all_men, start_age=35)

    def hazard_and_share_dead(rows):
        m = (rows["deaths"] / rows["exposure"]).to_numpy()
        return m, np.array([1 - np.exp(-5 * m[:j].sum() - 2.5 * m[j]) for j in range(len(m))])

    m, dead = hazard_and_share_dead(subgroups.query("group == 'divorced'"))
    all_m, all_dead = hazard_and_share_dead(all_men)
    expected = {
        "log_odds": np.log(dead / (1 - dead)),
        "odds_slopes": m / dead / (all_m / all_dead),
        "hazard_ratios": m / all_m,
    }
    for kind, values in expected.items():
        np.testing.assert_allclose(lines(model.plot_observed(subgroups, kind))["divorced"], values)


def test_proportional_odds_from_birth_are_parallel_from_a_later_age():
    ages = np.arange(40, 91)
    odds = np.expm1(3e-4 * np.expm1(0.1 * ages))
    rates = {name: np.diff(np.log1p(ratio * odds)) for name, ratio in (("a", 1), ("b", 3))}
    table = pd.DataFrame(rates, pd.Index(ages[:-1], name="age")).melt(
        var_name="group", value_name="deaths", ignore_index=False
    )
    table = table.assign(deaths=table["deaths"] * 1e6, exposure=1e6, width=1)
    found = lines(bm.Relational("group", "gompertz").plot_observed(table))
    assert set(found) == {"a", "b", "All groups"}
    assert np.ptp(found["b"] - found["a"]) < 0.01


def test_groups_are_compared_from_the_age_that_all_have(subgroups):
    late = subgroups.query("group != 'single' or age != '35-39'")
    with pytest.warns(bm.DataWarning, match="No row"):
        figure = bm.Relational("group", "sweden_1982_male").plot_observed(late)
    assert "between age 40" in figure.axes[0].get_ylabel()
    assert np.isfinite(list(lines(figure).values())).all()


def test_one_population_needs_a_fixed_standard(all_men):
    with pytest.raises(bm.DataError, match="fixed standard"):
        bm.Relational(None, "gompertz", theta0="none").plot_observed(all_men)
