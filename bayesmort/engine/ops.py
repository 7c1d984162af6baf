"""Array functions that take NumPy arrays and PyTensor variables alike.

A formula written with these serves both the PyMC model and the NumPy code that turns draws into
quantities. PyTensor is imported only when one of its variables is passed.
"""

from collections.abc import Callable, Sequence
from importlib import import_module

import numpy as np
from scipy import special

from bayesmort.types import Array


def is_symbolic(*values: Array) -> bool:
    """Tell whether any value is a PyTensor variable."""
    return any(hasattr(value, "owner") and hasattr(value, "type") for value in values)


def _either(name: str, numeric: Callable[..., Array]) -> Callable[..., Array]:
    def function(*values: Array, **options: object) -> Array:
        if is_symbolic(*values):
            return getattr(import_module("pytensor.tensor"), name)(*values, **options)
        return numeric(*values, **options)

    function.__name__ = name
    return function


def _log1mexp(x: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.where(x < -np.log(2), np.log1p(-np.exp(x)), np.log(-np.expm1(x)))


exp = _either("exp", np.exp)
expm1 = _either("expm1", np.expm1)
log = _either("log", np.log)
log1p = _either("log1p", np.log1p)
log1mexp = _either("log1mexp", _log1mexp)
"""log(1 - exp(x)), for x <= 0."""
softplus = _either("softplus", lambda x: np.maximum(x, 0.0) + np.log1p(np.exp(-np.abs(x))))
sigmoid = _either("sigmoid", special.expit)
sqrt = _either("sqrt", np.sqrt)
tanh = _either("tanh", np.tanh)
erf = _either("erf", special.erf)
erfc = _either("erfc", special.erfc)
gammaln = _either("gammaln", special.gammaln)
maximum = _either("maximum", np.maximum)
minimum = _either("minimum", np.minimum)
where = _either("where", np.where)
cumsum = _either("cumsum", np.cumsum)


def logaddexp(a: Array, b: Array) -> Array:
    """log(exp(a) + exp(b)), without overflow."""
    if is_symbolic(a, b):
        # PyTensor's own form is stable only after its graph rewrites.
        return maximum(a, b) + log1p(exp(-abs(a - b)))
    return np.logaddexp(a, b)


def logsumexp(x: Array, axis: int) -> Array:
    """log(sum(exp(x))) along an axis, without overflow."""
    if is_symbolic(x):
        top = x.max(axis=axis, keepdims=True)
        return log(exp(x - top).sum(axis=axis)) + top.sum(axis=axis)
    return special.logsumexp(x, axis=axis)


def concatenate(parts: Sequence[Array], axis: int = 0) -> Array:
    """Join arrays along an existing axis."""
    module = import_module("pytensor.tensor") if is_symbolic(*parts) else np
    return module.concatenate(list(parts), axis=axis)


def stack(parts: Sequence[Array], axis: int = 0) -> Array:
    """Join arrays along a new axis."""
    module = import_module("pytensor.tensor") if is_symbolic(*parts) else np
    return module.stack(list(parts), axis=axis)
