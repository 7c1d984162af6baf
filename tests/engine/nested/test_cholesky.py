import numpy as np
import pytest
from scipy import sparse

from bayesmort.engine.nested.cholesky import Factor, Pattern
from bayesmort.engine.nested.graph import Graph


def lattice(side):
    nodes = np.arange(side * side).reshape(side, side)
    return np.vstack([np.c_[x[:-1].ravel(), x[1:].ravel()] for x in (nodes, nodes.T)])


@pytest.mark.parametrize("block", [1, 3])
def test_the_factor_agrees_with_dense_algebra(block):
    rng = np.random.default_rng(1)
    graph = Graph(330, np.vstack([lattice(18), [[325, 326]]]))
    mixing = rng.standard_normal((block, block))
    matrix = sparse.kron(
        graph.precision() + sparse.eye_array(330), mixing @ mixing.T + np.eye(block), format="coo"
    )
    pattern = Pattern(matrix.row, matrix.col, matrix.shape[0], block)
    factor, dense = Factor(pattern, matrix.data), matrix.toarray()
    inverse = np.linalg.inv(dense)
    root = factor.colour(np.eye(len(dense)))
    assert len(pattern.fronts) > 2
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(dense)[1])
    np.testing.assert_allclose(root @ root.T, inverse, atol=1e-10)
    np.testing.assert_allclose(factor.whiten(np.eye(len(dense))), root.T, atol=1e-10)
    np.testing.assert_allclose(
        factor.inverse_entries(), inverse[matrix.row, matrix.col], atol=1e-10
    )


def test_a_field_has_variance_one_on_the_mainland_and_on_an_island():
    graph = Graph(28, np.vstack([lattice(5), [[25, 26]]]))
    precision = graph.precision().toarray()
    mainland = np.diag(np.linalg.pinv(precision[:25, :25], rtol=1e-5))
    assert np.exp(np.log(mainland).mean()) == pytest.approx(1, abs=1e-3)
    fields = graph.centre(graph.draw(np.random.default_rng(1), 20_000))
    np.testing.assert_allclose(fields[:25].sum(axis=0), 0, atol=1e-6)
    # Four standard errors of a variance from so many draws.
    np.testing.assert_allclose(fields[:25].var(axis=1), mainland, rtol=0.04)
    np.testing.assert_allclose([fields[27].var(), fields[25:27].mean(axis=0).var()], 1, rtol=0.04)
