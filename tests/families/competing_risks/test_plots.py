import numpy as np
import pytest
from matplotlib.figure import Figure

import bayesmort as bm


def test_the_forest_plot_shows_each_causes_hazard_ratios(fit):
    panels = fit.plot().axes
    medians = fit.hazard_ratios().median(("chain", "draw"))
    assert [axes.get_title("left") for axes in panels] == ["cancer", "circulatory", "other"]
    np.testing.assert_allclose([axes.lines[0].get_xdata() for axes in panels], medians)


@pytest.mark.parametrize("kind", ["incidence", "baseline", "life_expectancy"])
def test_a_single_panel_is_drawn_in_ax(fit, kind):
    other, ax = Figure().subplots(2)
    assert fit.plot(kind, ax=ax) is ax.figure
    assert ax.has_data()
    assert not other.has_data()


@pytest.mark.parametrize("kind", ["forest", "aalen_johansen"])
def test_a_panel_for_each_cause_takes_ax_only_with_one_cause(fit, with_draws, women, kind):
    ax = Figure().subplots()
    with pytest.raises(bm.SpecificationError, match="several panels"):
        fit.plot(kind, ax=ax)
    deaths = women.assign(event=women["event"] != "alive")
    single = with_draws(bm.CompetingRisks("married", []), deaths, log_baseline=[[-5]], effect=[0.1])
    assert single.plot(kind, ax=ax) is ax.figure
    assert ax.has_data()
