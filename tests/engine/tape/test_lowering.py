"""The tape against PyTensor's own interpreter and its symbolic gradient."""

import numpy as np
import pytest

from bayesmort.engine import ops
from bayesmort.engine.density import Density
from bayesmort.engine.libraries import import_pymc
from bayesmort.engine.tape import kernels
from bayesmort.engine.tape.folding import folded

pm = import_pymc()
import pytensor  # noqa: E402
import pytensor.tensor as pt  # noqa: E402
from pytensor.compile.mode import Mode  # noqa: E402

MATRIX = np.random.default_rng(0).normal(size=(30, 4))
PICK = np.array([2, 0, 0, 3, 1, 2])

FORMULAS = {
    "arithmetic": lambda x, y: (x * y[0] - x / (2 + y[1] ** 2)) ** 2 - 3 / (1 + x * x) - x / 4,
    "powers": lambda x, y: (1 + x**2) ** y[0] + 2.0**x + (3 + x**2) ** 1.5,
    "logarithms": lambda x, y: ops.log1p(ops.exp(x)) + ops.log1mexp(-(x**2)) + ops.expm1(x),
    "logistic": lambda x, y: ops.softplus(9 * x) + ops.sigmoid(x) + ops.tanh(x) + ops.erf(x),
    "gamma": lambda x, y: ops.gammaln(ops.exp(3 * x)) + ops.sqrt(abs(x)) + pt.erfc(x),
    "extremes": lambda x, y: ops.maximum(x, y[0]) * ops.minimum(x, y[1]) + pt.clip(x, -0.2, 0.3),
    "choices": lambda x, y: (
        pt.switch((x > 0) & (y[0] < 9), x**2, x) + ops.where(MATRIX[0] > 0, x, 1)
    ),
    "logaddexp": lambda x, y: ops.logaddexp(x, y[0]) + ops.logaddexp(x, x),
    "logsumexp": lambda x, y: ops.logsumexp(x * MATRIX, axis=1),
    "reductions": lambda x, y: (x * MATRIX).sum(axis=0) * y.max() + y.min(axis=0) + y.mean(),
    "broadcast": lambda x, y: pt.exp(
        pt.dot(MATRIX, x)[:, None] / 9 * pt.dot(MATRIX, y[0])[None, :]
    ),
    "cumsum": lambda x, y: ops.cumsum(y, axis=0) * ops.cumsum(y, axis=1) + pt.cumsum(x),
    "indexing": lambda x, y: x[PICK] * y[[0, 1, 2, 0, 1, 2], PICK] + y.T[::-1, 1:].ravel()[:6],
    "joining": lambda x, y: ops.concatenate([x, np.ones(2), y[1]]) * ops.stack([x[0], 2.0]).sum(),
    "set": lambda x, y: pt.set_subtensor(y[1, 1:], x[:3]) + pt.zeros(4)[[1, 3]].set(x[:2]),
    "increment": lambda x, y: (
        pt.zeros(4)[PICK].inc(y.ravel()[:6]) + y[1:].inc(x) + y[[0, 0], [1, 1]].inc(x[:2])
    ),
    "products": lambda x, y: (MATRIX @ y.T) @ (y @ x) + pt.dot(x, x) + (x @ MATRIX.T),
    "batches": lambda x, y: (
        pt.stack([y, 2 * y]) @ pt.stack([y.T, y.T**2]) + pt.stack([y, y]) @ MATRIX.T[:, :3]
    ),
    # Rows that end inside a lane, beside values that are not finite.
    "long rows": lambda x, y: pt.exp(
        (MATRIX @ x)[:13] / 9 + (MATRIX @ y[0])[:5, None] * (MATRIX @ y[1])[3:16] / 9 + y[2, 0]
    ).sum(axis=1),
    "long runs": lambda x, y: (
        pt.log(ops.concatenate([(MATRIX @ x)[:21] ** 2, np.zeros(13), -((MATRIX @ y[0]) ** 2)]))[
            :21
        ]
        * y[1][:, None]
    ),
    "linear": lambda x, y: 3 - 2 * (MATRIX @ x + y[0][:, None]) - pt.exp(MATRIX @ y[1]) * PICK[0],
    "repeat": lambda x, y: pt.repeat(x, 3) * pt.tile(x, 3) + pt.diff(y.ravel()).sum(),
}


def assert_agrees_with_pytensor(model):
    density = Density(model)
    assert density.tape is not None
    inputs = [model.rvs_to_values[each] for each in model.free_RVs]
    logp = model.logp()
    reference = pytensor.function(
        inputs,
        [logp, *pytensor.grad(logp, inputs, disconnected_inputs="ignore")],
        mode=Mode(linker="py", optimizer=None),
    )
    rng = np.random.default_rng(1)
    short = folded(density.tape, density.size)
    values, adjoints = short.buffers()
    for _ in range(2):
        x = density.initial + 0.5 * rng.standard_normal(density.size)
        value, *slopes = reference(*density._split(x))
        values[: x.size], slope = x, np.empty(x.size)
        total = kernels.value_and_gradient(short.code, short.index, values, adjoints, slope)
        for found, gradient in (density(x), (total, slope)):
            np.testing.assert_allclose(found, value, rtol=1e-9)
            np.testing.assert_allclose(
                gradient, np.concatenate([np.ravel(s) for s in slopes]), 1e-7, 1e-9
            )


@pytest.mark.parametrize("name", FORMULAS)
def test_formula(name):
    with pm.Model() as model:
        result = FORMULAS[name](pm.Flat("x", shape=4), pm.Flat("y", shape=(3, 4)))
        pm.Potential("weighted", result.ravel() * pt.sqrt(1.0 + pt.arange(result.size)))
    assert_agrees_with_pytensor(model)


def test_hierarchies():
    with pm.Model(coords={"group": range(5), "age": range(3)}) as model:
        scale = pm.HalfNormal("scale", 1)
        shift = pm.ZeroSumNormal("shift", scale, dims=("age", "group"), n_zerosum_axes=2)
        shares = pm.Dirichlet("shares", np.ones(5), dims="group")
        bounded = pm.TruncatedNormal("bounded", 0, scale, lower=-scale, upper=2)
        pm.StudentT("y", nu=3 + scale, mu=shift * shares + bounded, observed=np.ones((3, 5)))
    assert_agrees_with_pytensor(model)


def test_a_branch_not_taken_cannot_spoil_the_gradient():
    with pm.Model() as model:
        x = pm.Flat("x")
        pm.Potential("safe", pt.switch(x > 0, pt.sqrt(x), 3 * x))
    value, gradient = Density(model)(np.array([-2.0]))
    assert (value, gradient[0]) == (-6, 3)


def test_an_impossible_parameter_has_no_density():
    with pm.Model() as model:
        pm.Normal("y", 0, pm.Normal("scale"), observed=[1.0, 2.0])
    assert not np.isfinite(Density(model)(np.array([-1.0]))[0])
