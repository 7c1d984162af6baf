"""With normal observations the approximation is exact, so dense algebra can judge it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, sparse, stats

from bayesmort.engine.nested.gaussian import State, settle
from bayesmort.engine.nested.graph import Graph
from bayesmort.engine.nested.heavy_tails import stand_in
from bayesmort.engine.nested.hierarchy import Hierarchy, Latent, Loadings

UNITS, COLUMNS, EFFECTS, BLOCK, OWN = 7, 5, 3, 2, 3
RNG = np.random.default_rng(1)
DATA = RNG.standard_normal((UNITS, COLUMNS))
WEIGHT = np.outer(RNG.uniform(1, 4, UNITS), RNG.uniform(1, 4, COLUMNS))
GRAPH = Graph(UNITS, np.array([[0, 1], [1, 2], [2, 3], [1, 3], [4, 5]]))
FIRST, SECOND = (
    Loadings(RNG.normal(0, 0.5, (EFFECTS, 2 * BLOCK)), RNG.normal(0, 0.5, (EFFECTS, OWN)))
    for _ in range(2)
)


def normal_likelihood(mean, variance):
    return -(WEIGHT * ((DATA - mean) ** 2 + variance)).sum() / 2, WEIGHT * (DATA - mean), WEIGHT


MODEL = Hierarchy(
    likelihood=normal_likelihood,
    basis=RNG.standard_normal((COLUMNS, EFFECTS)),
    profile_covariance=0.5 ** np.abs(np.arange(COLUMNS) - np.arange(COLUMNS)[:, None]),
    design=RNG.standard_normal((UNITS, EFFECTS, 2)),
    coefficient_mean=np.array([0.3, 0.0]),
    coefficient_sd=np.array([0.5, 2.0]),
    links=np.c_[np.arange(UNITS), UNITS + np.arange(UNITS) % 2],
    block=BLOCK,
    node_precision=sparse.block_diag([GRAPH.precision(), sparse.eye_array(2)], "coo"),
    centred=np.append(GRAPH.centred, [False, False]),
    own_scale=RNG.uniform(0, 2, (UNITS, OWN)),
    degrees_of_freedom=np.full(OWN, np.inf),
    loadings=None,
    start=Latent(
        np.zeros(COLUMNS), np.zeros(2), np.zeros((UNITS + 2) * BLOCK), np.zeros((UNITS, OWN))
    ),
)
SIZE = MODEL.start.flat().size


def solved(loadings, model=MODEL):
    return settle(model, loadings, State.initial(model), 1e-14, 200)


def dense(loadings):
    """The posterior mean and covariance, and the log marginal likelihood."""

    def predictor(flat):
        x = MODEL.start.unflatten(flat)
        effects = MODEL.design @ x.coefficients + x.nodes[MODEL.linked] @ loadings.linked.T
        return MODEL.predictor(x.profile, effects + (MODEL.own_scale * x.own) @ loadings.own.T)

    design = np.array([predictor(each).ravel() for each in np.eye(SIZE)]).T
    free = linalg.null_space(MODEL.sums.T)
    nodes = free @ np.linalg.inv(free.T @ MODEL.flat_precision @ free) @ free.T
    prior = linalg.block_diag(
        MODEL.profile_covariance, np.diag(MODEL.coefficient_sd**2), nodes, np.eye(UNITS * OWN)
    )
    centre = MODEL.start._replace(coefficients=MODEL.coefficient_mean).flat()
    total = design @ prior @ design.T + np.diag(1 / WEIGHT.ravel())
    gain = prior @ design.T @ np.linalg.inv(total)
    evidence = stats.multivariate_normal(design @ centre, total).logpdf(DATA.ravel())
    return centre + gain @ (DATA.ravel() - design @ centre), prior - gain @ design @ prior, evidence


def test_the_mean_covariance_and_evidence_are_exact():
    found, (mean, covariance, evidence) = solved(FIRST), dense(FIRST)
    np.testing.assert_allclose(found.gaussian.mean.flat(), mean, atol=1e-6)
    root = found.gaussian.colour(MODEL.start.unflatten(np.eye(SIZE))).flat()
    # The sums that are held at zero come back as standard noise, so that the root is invertible.
    spare = np.zeros((SIZE, BLOCK))
    MODEL.start.unflatten(spare).nodes[:] = MODEL.sums
    np.testing.assert_allclose(root @ root.T, covariance + spare @ spare.T, atol=1e-6)
    slope = RNG.standard_normal(SIZE)
    np.testing.assert_allclose(
        found.gaussian.whiten_slope(MODEL.start.unflatten(slope)).flat(), slope @ root, atol=1e-9
    )
    assert found.log_marginal - solved(SECOND).log_marginal == pytest.approx(
        evidence - dense(SECOND)[2], abs=1e-6
    )


@pytest.mark.parametrize("tails", [np.inf, 8.0])
def test_the_slope_is_that_of_the_log_marginal(tails):
    model = replace(MODEL, degrees_of_freedom=np.array([tails, np.inf, np.inf]))
    ends = [
        solved(Loadings(*(x + step * y for x, y in zip(FIRST, SECOND, strict=True))), model)
        for step in (1e-4, -1e-4)
    ]
    slope = sum(np.vdot(x, y) for x, y in zip(solved(FIRST, model).slope(), SECOND, strict=True))
    assert (ends[0].log_marginal - ends[1].log_marginal) / 2e-4 == pytest.approx(slope, rel=1e-3)


@pytest.mark.parametrize(("observed", "error"), [(0.5, 3.0), (2.0, 0.7), (-1.0, 0.1)])
def test_a_stand_in_gives_the_moments_of_a_t_prior(observed, error):
    x = np.linspace(-60, 60, 240_001)
    weights = stats.t.pdf(x, 4, scale=0.5**0.5) * stats.norm.pdf(x, observed, error)
    mean = np.average(x, weights=weights)
    variance = np.average((x - mean) ** 2, weights=weights)
    start = np.array([[observed / (1 + error**2)], [1 / (1 + error**-2)], [1], [0]])
    precision, pull, _, _ = stand_in(4.0, *start)
    whole = precision + error**-2
    np.testing.assert_allclose(
        [(pull + observed / error**2) / whole, 1 / whole], [[mean], [variance]], rtol=5e-3
    )
