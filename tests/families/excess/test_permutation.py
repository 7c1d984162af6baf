"""`build` gives the same model as the compiled samplers, and PyMC can sample it."""

import numpy as np
import pytest
from scipy import stats

import bayesmort as bm
from bayesmort.engine.libraries import import_pymc

# Python mode spares the tests a compiler.
UNCOMPILED = {"mode": "FAST_COMPILE"}
OBSERVED, EXPECTED = np.array([12, 30, 21]), np.array([20.0, 20.0, 20.0])


def test_the_density_is_the_documented_one(table):
    model = bm.ExcessFraction("group").build(table(OBSERVED, EXPECTED))
    density = model.compile_logp(jacobian=False, **UNCOMPILED)
    point = {"mu": 0.1, "gradient_log__": np.log(0.7), "rank": np.array([0, 2, 1])}
    means = EXPECTED * np.exp(0.1 + 0.7 * np.array([-0.5, 0.5, 0.0]))
    prior = stats.norm.logpdf(0.1) + stats.halfnorm.logpdf(0.7) - np.log(6)
    assert density(point) == pytest.approx(prior + stats.poisson.logpmf(OBSERVED, means).sum())
    assert density(point | {"rank": np.array([0, 1, 1])}) == -np.inf
    assert model.named_vars_to_dims["rank"] == ("group",)


@pytest.mark.parametrize("risks", ["geometric", "lognormal", "flexible"])
def test_the_model_has_the_variables_and_the_likelihood_of_a_fit(table, risks):
    model, data = bm.ExcessFraction("group", risks, reference="g1"), table(OBSERVED, EXPECTED)
    built, prior = model.build(data), model.prior_predictive(data, draws=8, random_seed=1)
    assert {variable.name for variable in built.free_RVs} == set(prior.posterior)
    likelihood = import_pymc().logp(built["deaths"], OBSERVED).sum()
    for draw, wanted in enumerate(prior.total_log_likelihood()[0]):
        point = {built[name]: each.to_numpy()[0, draw] for name, each in prior.posterior.items()}
        assert likelihood.eval(point, **UNCOMPILED) == pytest.approx(wanted)


def test_pymc_samples_the_ranks_with_swaps(table, fit_counts):
    pm = import_pymc()
    with bm.ExcessFraction("group").build(table(OBSERVED, EXPECTED)):
        trace = pm.sample(
            300,
            tune=100,
            chains=1,
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
            compile_kwargs=UNCOMPILED,
        )
    assert (np.sort(trace.posterior["rank"], axis=-1) == np.arange(3)).all()
    ours = fit_counts(OBSERVED, EXPECTED).posterior
    for name in ("gradient", "rank"):
        theirs = bm.summarize(trace.posterior[name])
        error = ours[name].std(["chain", "draw"]).to_numpy() / np.sqrt(theirs["ess_bulk"])
        assert (np.abs(theirs["mean"] - bm.summarize(ours[name])["mean"]) < 4 * error).all()
