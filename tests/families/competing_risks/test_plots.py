import numpy as np
import pytest
from matplotlib.figure import Figure

import bayesmort as bm


def test_the_forest_plot_shows_each_causes_hazard_ratios(fit):
    panels = fit.plot().axes
    medians = fit.hazard_ratios().median(("chain", "draw"))
    titles = [f"Deaths from “{cause}”" for cause in ("cancer", "circulatory", "other")]
    assert [axes.get_title("left") for axes in panels] == titles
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


def test_one_vague_hazard_ratio_does_not_squash_the_others(fit, monkeypatch):
    ratios = fit.hazard_ratios().copy()
    ratios[:, ::2, 0, 0], ratios[:, 1::2, 0, 0] = 1e-6, 1e6
    ratios[:, ::3, 0, 0] = 1
    monkeypatch.setattr(type(fit), "hazard_ratios", lambda fit: ratios)
    figure = fit.plot()
    figure.draw_without_rendering()
    first, second, _ = figure.axes
    assert first.get_xlim() == second.get_xlim()
    assert 0.005 < first.get_xlim()[0] < first.get_xlim()[1] < 200
    assert {"<", ">"} <= {line.get_marker() for line in first.lines}
    assert first.get_position().width > 0.7
    assert min(label.get_window_extent().x0 for label in first.get_yticklabels()) >= 0
