import pytest
from matplotlib.figure import Figure


@pytest.mark.parametrize("kind", ["caterpillar", "funnel", "ranks", "estimates"])
def test_every_plot_is_drawn_in_the_callers_axes(heart_fit, kind):
    figure = Figure()
    other, ax = figure.subplots(2)
    assert heart_fit().plot(kind, ax=ax) is figure
    assert ax.has_data()
    assert not other.has_data()
