import numpy as np
import pandas as pd
import pytest

import bayesmort as bm


def simulate(size=50, **options):
    return bm.datasets.simulate_panel(size, **{"years": (2000, 2003), "ages": (80, 90)} | options)


def test_the_panel_is_seeded_and_labelled_as_simulated():
    panel = simulate(random_seed=3)
    pd.testing.assert_frame_equal(panel, simulate(random_seed=3))
    assert not panel.equals(simulate(random_seed=4))
    assert "simulated" in panel.attrs["notices"][0]


def test_deaths_and_gaps_follow_their_stated_chances():
    panel = simulate(2000, missing=0.2)
    chance = -np.expm1(-panel["true_rate"])
    assert abs(panel["died"].sum() - chance.sum()) < 3.3 * np.sqrt((chance * (1 - chance)).sum())
    assert (panel["cause"].notna() == panel["died"]).all()
    assert panel.loc[panel["died"], ["income", "wealth"]].isna().all(axis=None)
    gaps = panel.loc[~panel["died"], "income"].isna()
    assert gaps.mean() == pytest.approx(0.2, abs=3.3 * np.sqrt(0.16 / len(gaps)))


@pytest.mark.parametrize(
    "options", [{"size": 0}, {"years": (2000, 2000)}, {"ages": 50}, {"missing": 1}, {"size": 10**9}]
)
def test_impossible_options_are_refused(options):
    with pytest.raises(bm.BayesmortError):
        simulate(**options)
