"""A constrained Gaussian effect as a PyMC variable, with a transform that suits the data.

The variable keeps the paper's units and constraints. The sampler moves its coefficients, each
standardised by the mean and spread that it would have given the hyperparameters. That is the
centred form where the data are strong and the non-centred form where they are weak, so there is
no funnel at either extreme. It is a change of variables and leaves the posterior as it is.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayesmort.engine import ops
from bayesmort.families.forecast.effects import GaussianEffect
from bayesmort.families.forecast.maximum_likelihood import Evidence
from bayesmort.types import Array


class Standardised(Transform):
    """Map an effect to its coefficients, in units of their approximate conditional posterior."""

    name = "standardised"

    def __init__(self, effect: GaussianEffect, evidence: Evidence) -> None:
        self.effect, self.evidence = effect, evidence
        self.ndim_supp = len(effect.dims) - len(effect.batch_dims)

    def forward(self, value: Array, *inputs: Array) -> Array:
        centre, spread = self._conditional(*inputs)
        return (self.effect.coefficients(value) - centre) / spread

    def backward(self, value: Array, *inputs: Array) -> Array:
        centre, spread = self._conditional(*inputs)
        return self.effect.value(centre + spread * value)

    def log_jac_det(self, value: Array, *inputs: Array) -> Array:
        log_spread = ops.log(pt.as_tensor(self._conditional(*inputs)[1]))
        return log_spread.sum(axis=tuple(range(-self.ndim_supp, 0)))

    def _conditional(
        self, _rng: Any, _size: Any, mean: Array, gain: Array, *scales: Array
    ) -> tuple[Any, Any]:
        prior = 1 / self.effect.wave_variance(*scales)
        precision = prior + gain**2 * self.evidence.precision
        centre = (prior * self.effect.coefficients(mean) + gain * self.evidence.pull) / precision
        return centre, 1 / ops.sqrt(precision)


def declare(
    effect: GaussianEffect, known: Mapping[str, Array], evidence: Evidence, gain: Array
) -> Array:
    """Add the effect to the PyMC model in context.

    ``gain`` is how much more strongly it moves the rates than when the evidence was taken.
    """
    core = effect.dims[len(effect.batch_dims) :]
    support = f"({','.join(core)})"

    def logp(value: Array, mean: Array, _gain: Array, *scales: Array) -> Array:
        return effect.log_density(value - mean, *scales)

    def random(mean: np.ndarray, _gain: Any, *scales: Any, rng: Any, size: Any) -> np.ndarray:
        shape = mean.shape[: -len(core)] if size is None else tuple(size)
        departure = effect.simulate(rng, shape, *(np.broadcast_to(each, shape) for each in scales))
        return effect.value(effect.coefficients(mean + departure))

    scales = effect.scales(known)
    return pm.CustomDist(
        effect.name,
        effect.mean(known),
        gain,
        *scales,
        logp=logp,
        random=random,
        support_point=lambda _variable, _size, mean, *_others: mean,
        signature=f"{support}{',()' * (1 + len(scales))}->{support}",
        dims=effect.dims,
        default_transform=Standardised(effect, evidence),
    )
