import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmort as bm
from bayesmort.engine.density import Density
from bayesmort.families.laws import departure

QUIET = {"random_seed": 1, "progressbar": False}
DENMARK = bm.datasets.load("denmark").query("year == 2012")


def danes(sex):
    return DENMARK.query("sex == @sex")


@pytest.fixture(scope="module")
def fits():
    return {
        sex: bm.MortalityLaw(f"hannerz_{sex}", departure="smooth").fit(danes(sex), **QUIET)
        for sex in ("female", "male")
    }


@pytest.fixture(scope="module")
def subgroups():
    return bm.datasets.load("sweden_subgroups").query(
        "group in ['married', 'drug abuse', 'single']"
    )


@pytest.fixture(scope="module")
def related(subgroups):
    model = bm.Relational("group", "sweden_1982_male", start_age=35, departure="smooth")
    return model.fit(subgroups, **QUIET)


@pytest.mark.parametrize("sex", ["female", "male"])
def test_a_nation_that_rejects_the_law_is_fitted(fits, sex):
    fit = fits[sex]
    assert fit.diagnostics().ok and fit.check().ok
    # With 26,000 deaths the data decide, so the raw life table is the answer.
    for age in (0, 65, 85):
        raw = bm.life_expectancy(danes(sex), age).iloc[0]
        error = (raw["upper"] - raw["lower"]) / 3.92
        assert float(fit.life_expectancy(age).median()) == pytest.approx(raw["estimate"], abs=error)
    raw = bm.life_expectancy(danes(sex), 0).iloc[0]
    error = (raw["upper"] - raw["lower"]) / 3.92
    assert float(fit.life_expectancy(0).std()) == pytest.approx(error, rel=0.1)


def test_the_cosines_add_up_to_a_matern_covariance():
    scale, length = 0.3, 15.0
    spreads = departure.weight_spreads(scale, length, 0.0, 200)
    scaled = departure.basis(200) / departure.SIZE * spreads[:, None]
    middle = slice(25, 65)
    distance = np.sqrt(3) * np.abs(departure._POSITION[middle] - departure._POSITION[40]) / length
    matern = scale**2 * (1 + distance) * np.exp(-distance)
    np.testing.assert_allclose(scaled[:, 40] @ scaled[:, middle], matern, atol=1e-4)


def test_the_samplers_coordinates_leave_the_posterior_as_it_is():
    """The density must be that of the plain statement of the model, times the Jacobian."""
    table = pd.DataFrame({"age": range(40, 70), "width": 1, "exposure": 1e4})
    table["deaths"] = np.random.default_rng(0).poisson(20 * np.exp(0.09 * (table["age"] - 40)))
    model = bm.MortalityLaw("gompertz", departure="smooth")
    density = Density(model.build(table))
    points = density.initial + 0.02 * np.random.default_rng(1).standard_normal((3, density.size))
    for point in points:
        values = density.natural(point)
        up, down = (density.natural(point + h * np.eye(density.size)) for h in (1e-5, -1e-5))
        moved = np.column_stack([up[name] - down[name] for name in values])
        jacobian = np.linalg.slogdet(moved / 2e-5)[1]
        weights, slope = values["departure_weights"], values["slope"]
        law = values["rate_at_80"] * np.exp(slope * (table["age"] - 80)) * np.expm1(slope) / slope
        f = (weights @ departure.basis(departure.WAVES))[40:70]
        spreads = departure.weight_spreads(*(values[n] for n in departure.PRIORS), departure.WAVES)
        expected = (
            stats.poisson.logpmf(table["deaths"], 1e4 * law * np.exp(f)).sum()
            + stats.norm.logpdf(weights, 0, spreads).sum()
            + sum(prior.log_density(values[n]) for n, prior in model.default_priors().items())
        )
        assert density(point)[0] == pytest.approx(expected + jacobian, abs=1e-3)


def test_past_the_oldest_data_the_departure_keeps_its_last_value():
    model = bm.MortalityLaw("gompertz", departure="smooth")
    prior = model.prior_predictive(danes("male").iloc[40:70], draws=20, random_seed=1)
    hazards = -np.log1p(-prior.death_probability([60, 69, 70, 80], 1)).to_numpy()[0]
    slopes = np.diff(np.log(hazards)) / [9, 1, 10] - prior.posterior["slope"].to_numpy().T
    assert np.abs(slopes[:, 0]).min() > 1e-5 and np.abs(slopes[:, 1:]).max() < 1e-6


def test_a_large_nation_in_wide_bands_is_fitted_with_short_trajectories():
    """Simulated: 20 times Denmark's women, in bands from 0-4 to 90+."""
    edges = np.arange(0, 95, 5)
    table = danes("female").groupby(np.minimum(np.arange(100) // 5, 18))[["deaths", "exposure"]]
    table = (20 * table.sum()).assign(age=edges, width=np.diff(edges, append=np.inf))
    fit = bm.MortalityLaw("hannerz_female", departure="smooth").fit(table, **QUIET)
    assert float(fit.sample_stats["n_steps"].mean()) < 20
    fitted = fit.rates().mean(("chain", "draw")).to_numpy() * table["exposure"]
    assert (np.abs(fitted - table["deaths"]) < 3 * np.sqrt(table["deaths"])).all()
    # A quantity must not depend on which other ages are asked for with it.
    single = fit.life_table(range(111))["lx"]
    risk = 1 - single.sel(age=47) / single.sel(age=42)
    np.testing.assert_allclose(fit.death_probability(42, 5), risk, rtol=1e-8)


def test_priors_are_replaced_by_name_and_a_tiny_departure_is_the_law():
    tiny = dict.fromkeys(
        ["departure_scale", "departure_stage_scale"], bm.Prior("LogNormal", mu=-12, sigma=0.1)
    )
    models = (
        bm.MortalityLaw("gompertz"),
        bm.MortalityLaw("gompertz", departure="smooth", priors=tiny),
    )
    plain, held = (m.fit(danes("male").iloc[50:95], **QUIET).posterior["slope"] for m in models)
    # Each mean is worth over 1,000 independent draws.
    assert float(held.mean()) == pytest.approx(float(plain.mean()), abs=0.2 * float(plain.std()))
    assert float(held.std()) == pytest.approx(float(plain.std()), rel=0.12)


@pytest.mark.filterwarnings("ignore:LOO of")
def test_groups_that_reject_the_relation_are_fitted(related, subgroups):
    assert related.diagnostics().ok and related.check().ok
    alone = bm.Relational("group", "sweden_1982_male", start_age=35).fit(subgroups, **QUIET)
    assert not alone.check().ok
    assert bm.compare({"alone": alone, "departure": related}).index[0] == "departure"


@pytest.mark.parametrize("name", ["law", "relation"])
def test_a_fit_is_saved_and_reported_with_its_departure(fits, related, name, tmp_path):
    fit = fits["female"] if name == "law" else related
    loaded = bm.load(fit.save(tmp_path / "fit.nc"))
    assert loaded.model == fit.model and loaded.rates().equals(fit.rates())
    assert f"Departure from the {name}" in loaded.report(tmp_path / "fit.html").read_text()


def test_the_plot_shows_the_excess_of_danish_women_in_middle_age(fits):
    lines = fits["female"].plot("departure").axes[0].lines
    (ratio,) = (line.get_ydata() for line in lines if line.get_label().startswith("Fitted"))
    with pytest.warns(bm.ReliabilityWarning, match="holds the law alone"):
        law = fits["female"].schedule()
    middle = danes("female").iloc[50:60]
    observed = middle["deaths"].sum() / (middle["exposure"] * law.rate(range(50, 60))).sum()
    assert observed > 1.15 and np.mean(ratio[50:60]) == pytest.approx(observed, abs=0.05)


def test_the_classical_twin_is_the_papers_model():
    fitted = [
        bm.MortalityLaw("gompertz", departure=each).fit_classical(danes("male").iloc[50:95])
        for each in (None, "smooth")
    ]
    assert fitted[0].parameters == fitted[1].parameters


def test_a_fit_that_serves_as_a_standard_keeps_its_departure(fits):
    with pytest.warns(bm.ReliabilityWarning, match="median rates serve as a known standard"):
        model = bm.Relational(None, fits["female"], "proportional_hazards")
    table = model.fit_classical(danes("female")).summary().set_index("quantity")["estimate"]
    assert table["hazard_ratio"] == pytest.approx(1, abs=0.005)
    assert table["deviance"] < stats.chi2.ppf(0.99, 99)


@pytest.mark.parametrize("value", ["rough", True, ["smooth"]])
def test_an_unknown_departure_is_refused(value):
    with pytest.raises(bm.SpecificationError, match="'smooth' or None"):
        bm.MortalityLaw("gompertz", departure=value)
    with pytest.raises(bm.SpecificationError, match="'smooth' or None"):
        bm.Relational("group", "gompertz", departure=value)
