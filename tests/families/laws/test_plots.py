import pytest
from matplotlib.figure import Figure

import bayesmort as bm

# Rough draws suffice to test where a plot is drawn.
pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.errors.ConvergenceWarning")


@pytest.fixture(scope="module")
def fit():
    men = bm.datasets.load("sweden_subgroups").query("group == 'all men'")
    model = bm.MortalityLaw("gompertz", departure="smooth")
    return model.fit(men, method="laplace", draws=50, random_seed=1, progressbar=False)


@pytest.mark.parametrize("kind", ["rates", "residuals", "survival", "life_expectancy", "departure"])
def test_each_plot_draws_in_the_callers_panel(fit, kind):
    figure = Figure()
    untouched, ax = figure.subplots(1, 2)
    assert fit.plot(kind, ax=ax) is figure
    assert ax.lines and ax.get_title("left") and not untouched.lines
