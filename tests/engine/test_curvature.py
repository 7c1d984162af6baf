import numpy as np
import pytest
from scipy import sparse

from bayesmort.engine.curvature import curvature_at
from bayesmort.engine.whitening import whiten


def hierarchy(groups):
    """The precision of a regression with 3 shared terms, and 2 + 5 terms for each group."""
    rng = np.random.default_rng(0)
    own = [sparse.block_diag(rng.normal(size=(groups, 9, count))) for count in (2, 5)]
    design = sparse.hstack([own[0], 5 + rng.normal(size=(9 * groups, 3)), own[1]])
    precision = (design.T @ design).toarray() + np.eye(design.shape[1])
    return precision, [2 * groups, 3, 5 * groups]


def found_for(precision, sizes):
    calls = []

    def density(x):
        calls.append(1)
        slope = -precision @ x
        return x @ slope / 2, slope

    return curvature_at(density, np.full(len(precision), 0.1), sizes), len(calls)


def test_blocks_are_found_from_no_more_gradients_as_the_groups_grow():
    counts = []
    for groups in (90, 180):
        precision, sizes = hierarchy(groups)
        found, count = found_for(precision, sizes)
        counts.append(count)
        assert sparse.issparse(found)
        basis = whiten(np.zeros(len(precision)), found).position(np.eye(len(precision)))
        np.testing.assert_allclose(basis @ precision @ basis.T, np.eye(len(precision)), atol=0.02)
    assert counts[1] <= counts[0] + 2 < 60


def test_a_link_that_the_trial_columns_miss_brings_the_whole_matrix():
    precision = np.eye(700)
    precision[5, 600] = precision[600, 5] = 0.95
    np.testing.assert_allclose(found_for(precision, [700])[0], precision, atol=1e-6)


def test_a_sparse_matrix_that_is_no_maximum_still_gives_a_way_up():
    precision, _ = hierarchy(30)
    precision[0, 0], precision[1, 70], precision[70, 1] = -3, 50, 50
    whitening = whiten(np.zeros(len(precision)), sparse.csr_array(precision))
    gradient = np.ones(len(precision))
    assert gradient @ whitening.position(whitening.slope(gradient)) > 0


def test_a_moved_whitening_shifts_and_stretches_its_variables():
    precision, _ = hierarchy(30)
    whitening = whiten(np.ones(len(precision)), precision)
    z, shift, stretch = np.random.default_rng(1).uniform(0.5, 2, (3, len(precision)))
    moved = whitening.moved(shift, stretch).position(z)
    assert moved == pytest.approx(whitening.position(shift + stretch * z), abs=1e-5)
