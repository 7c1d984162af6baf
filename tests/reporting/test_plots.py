import itertools

import numpy as np
import pandas as pd
from scipy import stats

from bayesmort.reporting import plots
from bayesmort.reporting.style import new_panels


def tick_texts(axes):
    return [label.get_text() for label in axes.get_yticklabels()]


def test_57_long_names_are_distinct_apart_and_inside_the_figure():
    names = [
        f"Manufacture of machinery for food, beverage and tobacco, class {n}" for n in range(57)
    ]
    values = np.arange(57.0)
    figure = plots.caterpillar(names, values, values - 1, values + 1, title="Relative risk " * 9)
    figure.draw_without_rendering()
    (axes,) = figure.axes
    boxes = [label.get_window_extent() for label in axes.get_yticklabels()]
    assert len(set(tick_texts(axes))) == 57
    assert not any(upper.overlaps(lower) for upper, lower in itertools.pairwise(boxes))
    assert min(box.x0 for box in boxes) >= 0
    assert figure.texts[0].get_window_extent().x1 <= figure.bbox.x1
    assert axes.get_position().width > 0.5


def test_a_caterpillar_sorts_names_with_their_values():
    (axes,) = plots.caterpillar("abc", [3, 1, 2], [2, 0, 1], [4, 2, 3], observed=[30, 10, 20]).axes
    assert tick_texts(axes) == ["b", "c", "a"]
    assert [list(line.get_xdata()) for line in axes.lines] == [[1, 2, 3], [10, 20, 30]]


def test_thousands_of_rows_keep_a_figure_of_one_page():
    values = np.arange(2000.0)
    figure = plots.caterpillar(range(2000), values, values, values)
    assert figure.get_figheight() < 10
    assert len(tick_texts(figure.axes[0])) == 40


def test_the_funnel_has_poisson_limits_and_names_only_outliers():
    (axes,) = plots.funnel([20, 100, 400], [1.1, 2.0, 1.0], ["a", "far", "c"]).axes
    for line, level in zip(axes.lines, [0.025, 0.975, 0.001, 0.999], strict=False):
        sizes, ratios = line.get_data()
        np.testing.assert_allclose(sizes * ratios, stats.poisson.ppf(level, sizes), atol=0.501)
    assert [text.get_text() for text in axes.texts] == ["far"]


def test_a_band_on_a_log_scale_leaves_out_zero_counts():
    rates = np.array([0.001, 0.01, 0.1])
    figure = plots.band([0, 1, 2], rates, rates / 2, rates * 2, observed=[0, 0.01, 0.1], log=True)
    np.testing.assert_array_equal(figure.axes[0].lines[1].get_ydata(), [np.nan, 0.01, 0.1])
    assert figure._repr_png_().startswith(b"\x89PNG")


def no_death_marks(axes):
    return [line for line in axes.lines if line.get_marker() == "v"]


def test_zero_counts_are_marked_under_a_log_plot_and_unknown_ones_are_not():
    rates, seen = np.array([0.001, 0.01, 0.1]), [0, np.nan, 0.1]
    drawn = ([5, 6, 7], rates, rates / 2, rates * 2)
    (axes,) = plots.band(*drawn, observed=seen, log=True).axes
    plots.fan([8, 9], [[0.01, 0.02]], past_x=[5, 6], past=[0, 0], series=1, log=True, ax=axes)
    first, second = no_death_marks(axes)
    assert [list(each.get_xdata()) for each in (first, second)] == [[5], [5, 6]]
    axes.figure.draw_without_rendering()
    heights = [x.get_transform().transform(x.get_xydata())[0, 1] for x in (first, second)]
    assert axes.bbox.y0 < heights[0] < heights[1] < axes.transData.transform((5, 0.0005))[1]
    assert [x.get_text() for x in axes.get_legend().get_texts()].count(plots.NO_DEATHS) == 1
    assert not no_death_marks(plots.band(*drawn, observed=seen).axes[0])


def test_a_fan_draws_the_quantiles_of_its_draws():
    draws = np.linspace(0, 1, 1001)[:, None] * [1, 1]
    (axes,) = plots.fan([2020, 2021], draws).axes
    tops = [shade.get_paths()[0].vertices[:, 1].max() for shade in axes.collections]
    np.testing.assert_allclose(tops, [0.975, 0.9, 0.75])


def test_negative_bars_hang_below_zero():
    (axes,) = plots.stacked(pd.DataFrame({"a": [2.0], "b": [-1.0], "_c": [3.0]}), bars=True).axes
    assert [bar.get_y() for bar in axes.patches] == [0, 0, 2]
    assert len(axes.get_legend().get_texts()) == 3


def test_a_diverging_heat_map_is_centred_on_zero():
    figure = plots.heat_map(pd.DataFrame([[1.0, -3.0], [np.nan, 2.0]]), diverging=True)
    assert figure.axes[0].images[0].get_clim() == (-3, 3)


def test_rank_plots_are_flat_for_ties_and_not_for_a_stuck_chain():
    figure = plots.rank_plot({"tied": np.zeros((2, 100)), "stuck": np.arange(200).reshape(2, 100)})
    tied, stuck = (np.ptp(axes.patches[0].get_data().values) for axes in figure.axes)
    assert tied == 0
    assert stuck > 0.8


def test_spare_panels_are_removed():
    figure, panels = new_panels(5, 3)
    assert figure.axes == panels
    assert len(panels) == 5
