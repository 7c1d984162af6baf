import pytest
from matplotlib.figure import Figure

import bayesmort as bm

# Rough draws suffice to test where a plot is drawn.
pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.errors.ConvergenceWarning")

QUICK = {"method": "laplace", "draws": 50, "random_seed": 1, "progressbar": False}


def draws_in_a_panel(fit, kind):
    figure = Figure()
    untouched, ax = figure.subplots(1, 2)
    return fit.plot(kind, ax=ax) is figure and ax.has_data() and not untouched.has_data()


def test_groups_share_a_panel_except_for_their_rates(subgroups, all_men):
    fit = bm.Relational("group", all_men, "proportional_hazards").fit(subgroups, **QUICK)
    for kind in ("life_expectancy", "survival", "residuals", "gaps", "decomposition"):
        assert draws_in_a_panel(fit, kind)
    assert len(fit.plot("rates").axes) == 7
    with pytest.raises(bm.SpecificationError, match="several panels"):
        draws_in_a_panel(fit, "rates")


def test_every_plot_of_one_population_fits_a_panel(all_men):
    model = bm.Relational(None, "sweden_1982_male", theta0="none", departure="smooth")
    fit = model.fit(all_men, **QUICK)
    assert "departure" in fit.plot_kinds()
    for kind in fit.plot_kinds():
        assert draws_in_a_panel(fit, kind)
