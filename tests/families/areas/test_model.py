import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesmort as bm
from bayesmort.engine.density import Density
from bayesmort.families.areas.latent import declared
from bayesmort.families.areas.surface import Surface

QUICK = {"draws": 200, "chains": 1, "random_seed": 1, "progressbar": False}


def log_joint(model, cells, values):
    """The density that the sparse solver works with, from its own parts."""
    parts = declared(model, cells)
    h, flat = parts.hierarchy, np.zeros(parts.hierarchy.start.flat().size)
    for name, at in parts.places.items():
        flat[at] = values[name]
    x = h.start.unflatten(flat)
    spare = h.sums.T @ x.nodes
    nodes = x.nodes - h.sums @ spare
    scales = {each.name: values[each.name] for each in parts.scales.free_RVs}
    linked, own = h.loadings(scales)
    effects = h.design @ x.coefficients + nodes[h.linked] @ linked.T + (h.own_scale * x.own) @ own.T
    heavy = np.isfinite(h.degrees_of_freedom)
    prior = Density(parts.scales)
    return (
        h.likelihood(h.predictor(x.profile, effects), 0.0)[0]
        + stats.multivariate_normal(cov=h.profile_covariance).logpdf(x.profile)
        + stats.norm(h.coefficient_mean, h.coefficient_sd).logpdf(x.coefficients).sum()
        - (nodes @ h.flat_precision @ nodes + spare @ spare) / 2
        + stats.t(4, scale=0.5**0.5).logpdf(x.own[:, heavy]).sum()
        + stats.norm.logpdf(x.own[:, ~heavy]).sum()
        + prior(prior.unconstrained(scales))[0]
    )


@pytest.mark.filterwarnings("ignore::bayesmort.errors.DataWarning")
def test_the_sparse_form_and_the_quantities_have_the_density_of_the_declaration(boundaries):
    table = bm.datasets.simulate_areas().query("year in [2016, 2018, 2020]")
    table = table[table["age"].isin(["0", "1-4", "5-9", "10-14"])].reset_index(drop=True)
    table = table.assign(
        deaths=table["deaths"].astype(str).mask(table["deaths"].between(1, 2), "<3"),
        deprivation=table["deprivation"].mask(table["area"] == "A05"),
    ).drop(index=[3, 40])
    priors = {"coefficient": bm.Prior("Normal", mu=[0.1, 0], sigma=0.2)}
    model = bm.SmallArea("area", None, boundaries, ["deprivation"], "region", priors=priors)
    cells = model.with_pilot(model.prepare(table, None))
    built = model.build_prepared(cells)
    density = Density(built)
    likelihood = Density(built, terms=[built["deaths"], *built.potentials], jacobian=False)
    points = density.initial + np.random.default_rng(1).normal(0, 0.3, (3, density.size))
    draws = density.natural(points)
    gaps = [
        density(point)[0] - log_joint(model, cells, {k: each[at] for k, each in draws.items()})
        for at, point in enumerate(points)
    ]
    assert np.ptp(gaps) < 1e-5
    dims = built.named_vars_to_dims
    posterior = xr.Dataset(
        {k: (("chain", "draw", *dims.get(k, ())), x[None]) for k, x in draws.items()}
    )
    surface = Surface(cells, posterior.assign_coords(group=cells["group"]))
    np.testing.assert_allclose(
        surface.total_log_likelihood()[0], [likelihood(x)[0] for x in points]
    )


def test_the_estimates_beat_the_raw_ones_and_cover_the_truth(area_fit, deaths):
    rates = deaths.drop(columns=["deaths", "exposure"]).rename(columns={"true_rate": "mx"})
    rates = rates.groupby(["area", "sex", "year", "age"], sort=False)["mx"].first().to_numpy()
    truth = bm.life_expectancy(
        area_fit.data["deaths"].copy(data=rates.reshape(60, 2, 2, -1))
    ).values.ravel()
    found = area_fit.results()
    error, raw = (
        np.nanmean((found[f"life_expectancy{k}"] - truth) ** 2) for k in ("", "_classical")
    )
    assert error < raw / 4
    assert (
        (found["life_expectancy_lower"] < truth) & (truth < found["life_expectancy_upper"])
    ).mean() > 0.88
    assert area_fit.method == "laplace" and "nested Laplace" in area_fit.settings["sampler"]
    assert area_fit.diagnostics().ok and area_fit.check().ok and not area_fit.doubts()


def test_heavy_tails_keep_an_outlier_that_normal_ones_smooth_away():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"area": range(300), "expected": 100.0})
    table["observed"] = np.append(200, rng.poisson(100 * np.exp(rng.normal(0, 0.03, 299))))
    heavy, normal = (
        float(
            bm.SmallArea("area", tails=tails)
            .fit(table, **QUICK)
            .relative_risks()
            .sel(group=0)
            .median()
        )
        for tails in ("heavy", "normal")
    )
    assert normal < 1.4 and heavy > 1.8


def test_scottish_lip_cancer_gives_the_published_bym2_results(shared):
    folder = shared / "data/areas"
    table = pd.read_csv(folder / "scotland_lip.csv").eval("x = 0.1 * aff_percent")
    spread = table["x"].std(ddof=0)
    priors = {
        "intercept": bm.Prior("Normal", mu=0, sigma=5),
        "coefficient": bm.Prior("Normal", mu=0, sigma=5 * spread),
        "sigma": bm.Prior("HalfNormal", sigma=5),
        "rho": bm.Prior("Beta", alpha=0.5, beta=0.5),
    }
    model = bm.SmallArea(
        "area", folder / "scotland_lip_adjacency.csv", None, ["x"], tails="normal", priors=priors
    )
    published = [(-0.217, 0.129), (0.365, 0.134), (0.514, 0.089), (0.878, 0.144)]
    for method in ("laplace", "mcmc"):
        draws = model.fit(table, method=method, random_seed=1, progressbar=False).posterior
        slope = draws["coefficient"] / spread
        found = draws["intercept"] - slope * table["x"].mean(), slope, draws["sigma"], draws["rho"]
        for each, (mean, sd) in zip(found, published, strict=True):
            assert abs(each.mean() - mean) < sd / 4 and abs(each.std() - sd) < sd / 4


@pytest.mark.slow
def test_the_sampler_of_large_maps_agrees_with_plain_nuts(cases, boundaries, monkeypatch):
    model = bm.SmallArea("area", boundaries=boundaries, covariates=["deprivation"])
    options = {"method": "mcmc", "random_seed": 1, "progressbar": False}
    plain = model.fit(cases, **options)
    monkeypatch.setattr("bayesmort.engine.nested.sampling._LARGEST_DENSE", 0)
    sparse = model.fit(cases, **options)
    assert "sparse factor" in sparse.settings["sampler"]
    for pick in (
        bm.SmallAreaFit.relative_risks,
        lambda fit: fit.posterior[["sigma", "rho"]].to_array(),
    ):
        ours, theirs = pick(sparse), pick(plain)
        sizes = [bm.summarize(each)["ess_bulk"].to_numpy() for each in (ours, theirs)]
        for level in (0.1, 0.5, 0.9):
            below = (ours < theirs.quantile(level, ["chain", "draw"])).mean(["chain", "draw"])
            # Tails mix no better than independent draws would.
            error = np.sqrt(level * (1 - level) * (1 / np.minimum(sizes, 4000)).sum(axis=0))
            assert (abs(below - level) < 5 * error).all()


def test_a_cause_of_death_that_comes_in_one_year_keeps_its_national_rates(deaths):
    rows = deaths.query("sex == 'male'")
    mean = rows["true_rate"] * rows["exposure"] * np.where(rows["year"] == 2020, 0.2, 0.002)
    rows = rows.assign(deaths=np.random.default_rng(1).poisson(mean))
    fit = bm.SmallArea("area").fit(rows, **QUICK)
    fitted = (
        (fit.rates() * fit.data["exposure"]).sum(["group", "sex", "age"]).mean(["chain", "draw"])
    )
    observed = rows.groupby("year")["deaths"].sum()
    assert (abs(fitted.to_series() - observed) < np.sqrt(observed)).all()
    assert list(fit.headline()) == ["standardised_rate", "excess_fraction"]


def test_the_check_fails_where_areas_differ_in_ways_that_the_model_lacks(deaths):
    rows, rng = deaths.query("sex == 'male' and year == 2020"), np.random.default_rng(1)
    rows = rows.assign(exposure=rows["exposure"] * rng.lognormal(0, 0.3, len(rows)))
    with pytest.warns(bm.ReliabilityWarning, match="model check failed"):
        bm.SmallArea("area").fit(rows, **QUICK)


def test_the_prior_predictive_follows_the_priors(cases, boundaries):
    priors = {"sigma": bm.Prior("Uniform", lower=0.299, upper=0.301)}
    model = bm.SmallArea("area", boundaries=boundaries, priors=priors)
    logs = np.log(model.prior_predictive(cases, random_seed=1).relative_risks())
    assert float(logs.var("group").mean()) ** 0.5 == pytest.approx(0.3, rel=0.1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"group": 3}, "group must be the name"),
        ({"tails": "fat"}, "Unknown tails"),
        ({"covariates": [1]}, "names of columns"),
        ({"priors": {"rho": bm.Prior("Beta", alpha=1, beta=1)}}, "Unknown prior"),
        ({"priors": {"intercept": bm.Prior("Cauchy", alpha=0, beta=1)}}, "must be Normal"),
    ],
)
def test_a_bad_specification_is_refused(cases, arguments, message):
    with pytest.raises(bm.SpecificationError, match=message):
        bm.SmallArea(**{"group": "area", **arguments}).fit(cases, **QUICK)
