"""The smooth departure of Lee-Carter and Li-Lee."""

import numpy as np
import pytest
from scipy import linalg, stats

import bayesmort as bm
from bayesmort.families.forecast.departure import age_shapes
from bayesmort.families.forecast.grid import Grid

QUIET = {"random_seed": 1, "progressbar": False}
SMOOTH = bm.LeeCarter(departure="smooth")


def shapes_of(grid):
    return age_shapes(tuple(grid.middles), tuple(grid.spans))


def turning(years):
    """Simulated log rates: the young improve fastest at first, and the old later."""
    time, age = np.arange(years)[:, None], np.linspace(-1, 1, 12)
    return np.log(0.02) + 0.5 * age - 0.02 * time + 0.0008 * age * (time - 10) ** 2


@pytest.fixture(scope="module")
def turned(table_of):
    table = table_of(np.exp(turning(20)), exposure=2e5)
    return table.assign(deaths=np.random.default_rng(0).poisson(table["deaths"]))


@pytest.fixture(scope="module")
def fit(turned):
    return SMOOTH.fit(turned, **QUIET)


@pytest.fixture(scope="module")
def groups(denmark):
    prior = {"departure_group_step_sd": bm.Prior("LogNormal", mu=-5, sigma=0.5)}
    model = bm.LiLee("sex", departure="smooth", priors=prior)
    return model.fit(denmark[denmark["year"] > 2002], **QUIET)


@pytest.mark.filterwarnings("ignore::bayesmort.errors.ReliabilityWarning")
def test_it_follows_a_turn_that_lee_carter_cannot(fit, turned):
    plain, truth = bm.LeeCarter().fit(turned, **QUIET), turning(25)[-1]
    assert fit.check().ok
    assert not plain.check().ok
    covered = []
    for each in (fit, plain):
        log_rates = np.log(each.forecast(5).rates(year=2024))
        lower, upper = log_rates.quantile([0.025, 0.975], ["chain", "draw"])
        covered.append(bool(((lower < truth) & (truth < upper)).all()))
    assert covered == [True, False]


def test_it_does_not_chase_noise_where_lee_carter_is_true(table_of):
    truth = 0.01 * np.exp(np.arange(12) / 10 - np.arange(20)[:, None] / 50)
    rates = np.random.default_rng(0).poisson(truth * 2e5) / 2e5
    fitted = SMOOTH.fit(table_of(rates, exposure=2e5), **QUIET).rates().median(["chain", "draw"])
    # Lee-Carter itself has 42 free parameters for these 240 cells, and so keeps that share.
    assert np.log(fitted / truth).var() < 1.5 * (42 / 240) * np.log(rates / truth).var()


def test_rates_follow_the_equation(groups):
    p, shapes = groups.parameters().isel(draw=slice(3)), shapes_of(Grid.of(groups.data))
    formula = p.alpha + p.beta * p.kappa + p.beta_group * p.kappa_group
    for k, shape in enumerate(shapes, 1):
        index = p.departure.sel(term=k, drop=True)
        if k > 1:  # The groups' first term is the second shape.
            index = index + p.departure_group.sel(group_term=k - 1, drop=True)
        formula = formula + index * p.beta["age"].copy(data=shape)
    rates = groups.rates().isel(draw=slice(3))
    np.testing.assert_allclose(np.log(rates), formula.transpose(*rates.dims))
    assert abs(p.departure.sum("year")).max() < 1e-9
    assert abs(p.departure_group.sum("group")).max() < 1e-9


def test_the_density_is_that_of_independent_walks(fit):
    effect = SMOOTH.formula(Grid.of(fit.data)).departures[0]
    paths, (step, wander, shock) = fit.posterior["departure"].values[0, 0], (0.01, 0.02, 0.03)
    lags = np.arange(effect.size - 1)
    rough = (step**2 + 2 * shock**2) * (lags == 0) - shock**2 * (lags == 1)
    # Second differences are free of the straight line that each walk leaves to beta.
    second = np.diff(np.eye(lags.size), axis=0)
    expected = sum(
        stats.multivariate_normal(
            cov=second @ linalg.toeplitz((wander / k) ** 2 * 0.95**lags + k * rough) @ second.T
        ).logpdf(np.diff(path, 2))
        for k, path in enumerate(paths, 1)
    )
    scales = map(np.asarray, (step, wander, shock, 0.5))
    assert effect.log_density(paths, *scales) == pytest.approx(expected)


def test_a_plain_walk_goes_on_with_the_drift_and_spread_of_the_textbook(fit):
    effect = (
        bm.LeeCarter(departure="smooth", trend="random_walk")
        .formula(Grid.of(fit.data))
        .departures[0]
    )
    path, count = fit.posterior["departure"].values[0, 0], 4000
    known = {
        "departure": np.tile(path, (count, 1, 1)),
        "departure_step_sd": np.full(count, 0.01),
        "departure_roughness": np.zeros(count),
    }
    last = effect.future(np.random.default_rng(0), known, 10)[..., -1]
    sd, mean = 0.01 * np.sqrt(10 + 10**2 / 19), path[:, -1] + 10 * np.diff(path).mean(axis=-1)
    np.testing.assert_allclose(last.mean(axis=0), mean, atol=4 * sd / count**0.5)
    np.testing.assert_allclose(last.std(axis=0), sd, rtol=4 / (2 * count) ** 0.5)


def test_groups_stay_together(groups):
    log_rates = np.log(groups.forecast(50).rates(year=[2013, 2062])).sel(age=60)
    ratio = log_rates.sel(group="male") - log_rates.sel(group="female")
    assert ratio.sel(year=2062).std() < log_rates.sel(year=2062, group="male").std() / 3


def test_the_shapes_on_which_saved_fits_rest_do_not_change():
    grid = Grid(None, np.arange(3), np.array([0.0, 1, 15, 65]), np.array([1, 14, 50, np.inf]), 0)
    recorded = [
        [0.434804, 0.512006, 0.944657, 0.862579],
        [1.95023, 1.745682, 1.690773, -0.104239],
        [2.758083, 0.921734, -0.492577, 0.015201],
        [0.408712, -1.313053, 0.066076, -0.001248],
    ]
    np.testing.assert_allclose(shapes_of(grid), recorded, atol=1e-6)


def test_a_saved_fit_forecasts_the_same(groups, tmp_path):
    loaded = bm.load(groups.save(tmp_path / "fit.nc"))
    assert loaded.model == groups.model
    assert loaded.forecast(3).rates().equals(groups.forecast(3).rates())


@pytest.mark.parametrize("method", ["svd", "poisson"])
def test_the_classical_twin_is_the_papers_model(groups, denmark, method):
    paper = bm.LiLee("sex").fit_classical(denmark, method=method)
    assert groups.model.fit_classical(denmark, method=method).summary().equals(paper.summary())


def test_a_shape_for_beta_group_is_refused_where_it_would_be_ignored():
    with pytest.raises(bm.SpecificationError, match="beta_group is flat"):
        bm.LiLee("sex", departure="smooth", age_terms=3)


def test_the_plot_shows_the_turn(fit, lee_carter):
    percent = fit.plot("departure").axes[0].images[0].get_array()
    oldest, youngest = percent[-1], percent[0]
    assert oldest[0] > 0 > oldest[10]
    assert youngest[0] < 0 < youngest[10]
    with pytest.raises(bm.SpecificationError, match="Unknown plot"):
        lee_carter.plot("departure")


def test_it_is_calibrated_with_separate_groups(denmark):
    design = denmark[(denmark["year"] > 2007) & (denmark["age"] < "75")]
    level = {"alpha": bm.Prior("Normal", mu=-4.5, sigma=0.5)}
    model = bm.LeeCarter("sex", departure="smooth", trend="random_walk", priors=level)
    assert bm.calibrate(model, design, simulations=10, draws=200, **QUIET).ok


def test_other_departures_are_refused():
    with pytest.raises(bm.SpecificationError, match="Unknown departure"):
        bm.LeeCarter(departure="rough")
    with pytest.raises(bm.SpecificationError, match="Unknown prior"):
        bm.LeeCarter(priors={"departure_step_sd": bm.Prior("HalfNormal", sigma=0.01)})


def test_one_odd_year_of_birth_is_followed(table_of):
    """As with those born in 1920, whose exposures many nations understate."""
    time, age = np.indices((12, 12))
    odd = time - age == 2
    deaths = np.random.default_rng(0).poisson(4000 * np.exp(age / 10 - time / 50 + 0.08 * odd))
    fit = SMOOTH.fit(table_of(deaths / 2e5, exposure=2e5), **QUIET)
    shocks = fit.parameters()["departure_cohort"].mean(["chain", "draw"])
    assert shocks.idxmax() == 1942
    assert shocks.max() > 0.08 / 2
    assert np.isfinite(fit.forecast(5).rates()).all()
