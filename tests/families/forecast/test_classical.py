import numpy as np
import pytest

import bayesmort as bm


def value(fit, quantity):
    return fit.summary().set_index("quantity").loc[[quantity], "estimate"].to_numpy()


def log_rates(table):
    return np.log(table.eval("deaths / exposure")).to_numpy().reshape(20, -1)


@pytest.mark.parametrize("population", ["SWE male", "NOR female"])
def test_maximum_likelihood_matches_gnm(scandinavia, reference, population):
    data = scandinavia.get_group(tuple(population.split()))
    fit = bm.LeeCarter().fit_classical(data, method="poisson")
    kappa, rates = fit.parameters()["kappa"], fit.rates()
    found = {
        "deviance": value(fit, "deviance").item(),
        "drift": value(fit, "drift").item(),
        "kappa_1970": kappa.sel(year=1970).item(),
        "kappa_2019": kappa.sel(year=2019).item(),
        "rate_65_2019": rates.sel(age=65, year=2019).item(),
        "rate_85_1970": rates.sel(age=85, year=1970).item(),
    }
    assert found == pytest.approx(reference["lee_carter"][population], rel=1e-3)


def test_svd_explains_the_share_of_the_first_eigenvalue(women):
    fit = bm.LeeCarter().fit_classical(women, refit=False)
    values, vectors = np.linalg.eigh(np.cov(log_rates(women).T))
    assert value(fit, "r_squared") == pytest.approx(values[-1] / values.sum())
    assert fit.parameters()["beta"].values == pytest.approx(vectors[:, -1] / vectors[:, -1].sum())


def test_refit_reproduces_each_years_life_expectancy(women):
    fit = bm.LeeCarter().fit_classical(women)
    observed = [bm.life_table(year)["ex"].iloc[0] for _, year in women.groupby("year")]
    assert fit.life_expectancy(60).values == pytest.approx(observed, abs=1e-6)
    assert fit.parameters()["kappa"].sum() == pytest.approx(0, abs=1e-9)


@pytest.mark.filterwarnings("ignore::bayesmort.errors.ReliabilityWarning")
def test_a_year_that_no_kappa_matches_keeps_its_own_with_a_note(table_of):
    rates = 0.3 * np.exp(np.outer(np.linspace(-1, 1, 9), [1.0, -0.9, 0.0]))
    rates[4] /= 3
    fit = bm.LeeCarter().fit_classical(table_of(rates))
    assert "No kappa reproduces" in fit.notes[0]
    assert np.isfinite(fit.rates()).all()


def test_li_lee_takes_its_common_factor_from_the_total(denmark):
    total = denmark.groupby(["year", "age"], as_index=False)[["deaths", "exposure"]].sum()
    fit = bm.LiLee("sex").fit_classical(denmark)
    common = bm.LeeCarter().fit_classical(total).parameters()
    np.testing.assert_allclose(fit.parameters()["kappa"], common["kappa"])
    np.testing.assert_allclose(abs(fit.parameters()["beta_group"]).sum("age"), 1)
    without = bm.LiLee("sex", group_terms=False).fit_classical(denmark)
    assert (value(fit, "r_squared") > value(without, "r_squared")).all()


def test_random_walk_forecast_has_its_textbook_moments(women):
    fit, ahead, count = bm.LeeCarter().fit_classical(women), 10, 4000
    p = fit.parameters()
    rates = fit.forecast(ahead, random_seed=0).rates(year=2022)
    kappa = ((np.log(rates) - p["alpha"]) / p["beta"]).sel(age=60)
    steps = np.diff(p["kappa"])
    sd = steps.std(ddof=1) * np.sqrt(ahead + ahead**2 / steps.size)
    assert abs(kappa.mean() - p["kappa"][-1] - ahead * steps.mean()) < 4 * sd / count**0.5
    assert kappa.std() == pytest.approx(sd, rel=4 / (2 * count) ** 0.5)


@pytest.mark.filterwarnings("ignore::bayesmort.errors.ReliabilityWarning")
def test_smoothing_brings_noisy_rates_nearer_the_truth(table_of):
    truth = 0.01 * np.exp(0.09 * np.arange(25) - 0.02 * np.arange(5)[:, None])
    data = table_of(np.random.default_rng(0).poisson(truth * 2000) / 2000, exposure=2000)
    rough, smooth = (
        np.std(np.log(bm.LeeCarter().fit_classical(data, smooth=each).rates().values / truth))
        for each in (False, True)
    )
    assert smooth < rough


def test_methods_that_a_model_lacks_are_refused(women):
    with pytest.raises(bm.SpecificationError, match="method for Plat"):
        bm.Plat().fit_classical(women, method="svd")
    with pytest.raises(bm.SpecificationError, match="model has likelihood='binomial'"):
        bm.LeeCarter(likelihood="binomial").fit_classical(women, method="poisson")
    with pytest.raises(bm.SpecificationError, match="goes with method='svd'"):
        bm.LeeCarter().fit_classical(women, method="poisson", smooth=True)


@pytest.mark.filterwarnings("ignore::bayesmort.errors.DataWarning")
@pytest.mark.parametrize(
    ("model", "method"), [("LeeCarter", "svd"), ("LeeCarter", "poisson"), ("LiLee", "svd")]
)
def test_a_group_whose_data_end_early_moves_no_forecast(table_of, model, method):
    truth = 0.01 * np.exp(0.1 * np.arange(5) - 0.02 * np.arange(31)[:, None])
    low, high = table_of(truth[:20]), table_of(2 * truth[:15])
    both = low.assign(g="low").merge(high.assign(g="high"), how="outer")
    fit = getattr(bm, model)("g").fit_classical(both, method=method)
    rates = fit.forecast(11, random_seed=1).rates(year=2030).median(["chain", "draw"])
    np.testing.assert_allclose(rates, [2 * truth[30], truth[30]], rtol=0.01)
