"""A constrained Gaussian effect as a PyMC variable, with a transform that suits the data.

The variable keeps the paper's units and constraints. The sampler moves its coefficients, each
standardised by the mean and spread that it would have given the hyperparameters. That is the
centred form where the data are strong and the non-centred form where they are weak, so there is
no funnel at either extreme. It is a change of variables and leaves the posterior as it is.
"""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.logprob.transforms import Transform

from bayesmort.engine import ops
from bayesmort.families.forecast.effects import (
    Effect,
    Evidence,
    GaussianEffect,
    GroupIndices,
    Known,
)
from bayesmort.families.forecast.grid import death_counts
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

    def _conditional(self, *inputs: Array) -> tuple[Array, Array]:
        _rng, _size, mean, gain, *scales = inputs
        prior = 1 / self.effect.wave_variance(*scales)
        precision = prior + gain**2 * self.evidence.precision
        centre = (prior * self.effect.coefficients(mean) + gain * self.evidence.pull) / precision
        return centre, 1 / ops.sqrt(precision)


def add_axes(effects: Sequence[Effect]) -> None:
    """Give the PyMC model in context the coordinates that the table lacks, such as cohorts."""
    model = pm.modelcontext(None)
    axes = {dim: effect.labels(dim) for effect in effects for dim in effect.dims}
    model.add_coords({dim: labels for dim, labels in axes.items() if dim not in model.coords})


def declare_effect(effect: GaussianEffect, known: Known, cells: xr.Dataset) -> Array:
    """Add the effect to the PyMC model in context. The cells carry their pilot estimates."""
    coefficients = effect.coefficients(np.zeros(effect.shape))
    evidence = cells[f"pilot_evidence_{effect.name}"].values.reshape(2, *coefficients.shape)
    core = effect.dims[len(effect.batch_dims) :]
    support = f"({','.join(core)})"

    def logp(value: Array, mean: Array, _gain: Array, *scales: Array) -> Array:
        return effect.log_density(value - mean, *scales)

    def random(mean: Array, _gain: Array, *scales: Array, rng: Array, size: Array) -> Array:
        shape = mean.shape[: -len(core)] if size is None else tuple(size)
        departure = effect.simulate(rng, shape, *(np.broadcast_to(each, shape) for each in scales))
        return effect.value(effect.coefficients(mean + departure))

    gain, scales = _gain(effect, known, cells), effect.scales(known)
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
        default_transform=Standardised(effect, Evidence(*evidence)),
    )


def _gain(effect: Effect, known: Known, cells: xr.Dataset) -> Array:
    """Say how much more strongly an effect moves the rates than it did in the pilot fit."""
    if not isinstance(effect, GroupIndices) or "beta_group" not in known:
        return np.float64(1)
    # Ages with few deaths leave the size of the other ages' loadings loose, and the index must
    # shrink as those grow.
    pilot = cells["pilot_beta_group"].values
    weights = death_counts(cells).sum("year").values * pilot
    return (known["beta_group"] * (weights / (weights * pilot).sum())).sum()
