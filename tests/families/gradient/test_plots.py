import pytest
from matplotlib.figure import Figure


def test_the_drawn_lines_have_the_two_indices(fit):
    lines = {line.get_label().split(":")[0]: line.get_ydata() for line in fit.plot().axes[0].lines}
    rii, sii = (each(by_cause=False).sel(year=2020).median() for each in (fit.rii, fit.sii))
    assert lines["Additive"][-1] - lines["Additive"][0] == pytest.approx(float(sii), rel=0.01)
    assert lines["Log-linear"][-1] / lines["Log-linear"][0] == pytest.approx(float(rii), rel=0.01)


@pytest.mark.parametrize("kind", ["gradient", "concentration", "sii_by_age", "causes"])
def test_a_single_panel_is_drawn_in_the_callers_axes(fit, kind):
    figure = Figure()
    other, ax = figure.subplots(2)
    assert fit.plot(kind, ax=ax) is figure
    assert ax.has_data()
    assert not other.has_data()
