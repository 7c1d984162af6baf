"""One fit of Hannerz's law to Danish men: its quantities, plots, report and file."""

import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure

import bayesmort as bm

MEN = bm.datasets.load("denmark").query("sex == 'male' and year == 1990")
MODEL = bm.MortalityLaw("hannerz_male", priors={"c": bm.Prior("Gamma", mu=0.11, sigma=0.03)})


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(MEN, draws=500, random_seed=1, progressbar=False)


def test_life_expectancy_agrees_with_maximum_likelihood_and_the_observed_table(fit):
    rows = fit.compare_classical().query("quantity == 'life_expectancy' and age == 0")
    posterior, likelihood, observed = rows[["estimate", "lower", "upper"]].to_numpy()
    assert list(rows["method"]) == ["posterior", "maximum likelihood", "observed life table"]
    error = (posterior[2] - posterior[1]) / 3.92
    assert posterior == pytest.approx(likelihood, abs=error / 2)
    assert posterior[0] == pytest.approx(observed[0], abs=error)


def test_the_classical_life_expectancy_has_the_posteriors_shape(fit):
    classical = fit.classical
    years = classical.life_expectancy([0, 40], until=90)
    assert years.dims == ("age",) and classical.life_expectancy().dims == ()
    assert years.values == pytest.approx(classical.schedule().life_expectancy([0, 40], until=90))
    assert classical.life_expectancy() == pytest.approx(classical.table["estimate"][0])


def test_each_draw_is_the_law_at_that_draws_parameters(fit):
    one = {"chain": 2, "draw": 123}
    parameters = {name: float(each) for name, each in fit.parameters().sel(one).items()}
    known = bm.schedule("hannerz_male", **parameters)
    assert fit.life_expectancy(30.5).sel(one) == pytest.approx(known.life_expectancy(30.5))
    dying = 1 - known.survival(47.75) / known.survival(40.5)
    assert fit.death_probability(40.5, 7.25).sel(one) == pytest.approx(dying)
    assert fit.rates([20, 25]).sel(one).values == pytest.approx(known.rate([20, 25], [5, np.inf]))
    table = fit.life_table([0, 1, 50, 85]).sel(one).to_dataframe()
    columns = ["mx", "qx", "ax", "lx", "dx", "Lx", "Tx", "ex"]
    assert np.allclose(table[columns], known.life_table([0, 1, 50, 85])[columns])


def test_bands_give_the_single_ages_that_single_ages_give(fit):
    age = MEN["age"].astype(str).str.rstrip("+").astype(int)
    start = age.where(age < 1, (age // 5 * 5).clip(1, 90))
    bands = MEN.groupby(start.rename("age"))[["deaths", "exposure"]].sum().reset_index()
    bands["width"] = bands["age"].diff().shift(-1)
    abridged = MODEL.fit(bands, random_seed=1, progressbar=False)
    ages = np.arange(5, 90)
    single, expanded = (each.death_probability(ages) for each in (fit, abridged))
    gap = np.log(expanded).mean(("chain", "draw")) - np.log(single).mean(("chain", "draw"))
    assert (abs(gap) < 2 * np.log(expanded).std(("chain", "draw"))).all()


@pytest.mark.slow
def test_a_new_process_loads_the_same_results(fit, tmp_path):
    code = "import sys, bayesmort as bm; print(bm.load(sys.argv[1]).summary().to_csv(), end='')"
    command = [sys.executable, "-c", code, fit.save(tmp_path / "men.nc")]
    printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    assert printed == fit.summary().to_csv(lineterminator="\n")
    assert bm.load(tmp_path / "men.nc").model == MODEL


def test_the_rates_plot_shows_each_observed_rate(fit):
    figure = fit.plot()
    assert isinstance(figure, Figure) and figure.axes[0].get_yscale() == "log"
    points = next(line for line in figure.axes[0].lines if line.get_label() == "Observed")
    assert np.allclose(points.get_ydata(), MEN["deaths"] / MEN["exposure"])


def test_the_report_gives_the_answer_the_formula_and_the_closing(fit, tmp_path):
    page = fit.report(tmp_path / "men.html").read_text("utf-8")
    assert f"Life expectancy at birth is {float(fit.life_expectancy(0).median()):.2f} years" in page
    for part in ("a0 - a1/x", "open band, 99 and over", "observed life table", "Life table"):
        assert part in page
