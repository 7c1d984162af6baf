"""The kind of model that this package solves: units that each have a row of observations.

    predictor[unit] = profile + basis @ effects[unit]
    effects[unit]   = design[unit] @ coefficients
                      + linked(scales) @ (the nodes that the unit is linked to)
                      + own(scales) @ (own_scale[unit] x own[unit])

The profile, the coefficients and the nodes are Gaussian, and the nodes have a sparse precision. A
unit's own variables are standard normal or Student's t. No prior among these depends on the few
`scales`, which only set the loadings.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import linalg, sparse

from bayesmort.engine.nested.cholesky import Pattern, inverse_factor
from bayesmort.newton import newton
from bayesmort.types import Booleans, Floats, Integers

Likelihood: TypeAlias = Callable[[Floats, Floats | float], tuple[float, Floats, Floats]]
"""From each predictor's mean and variance, (unit, column), to the expected log-likelihood, and for
each predictor its expected slope and minus its expected curvature, which is not negative."""


class Loadings(NamedTuple):
    """The effects of one unit of each variable, as (..., effect, variable)."""

    linked: Floats
    own: Floats


class Latent(NamedTuple):
    """The latent variables. `nodes` is flat, node by node, and `own` is (unit, variable)."""

    profile: Floats
    coefficients: Floats
    nodes: Floats
    own: Floats

    def flat(self) -> Floats:
        """All in one vector. A further last axis, of draws, is kept."""
        own = self.own.reshape(self.own.shape[0] * self.own.shape[1], *self.own.shape[2:])
        return np.concatenate([*self[:3], own])

    def unflatten(self, vector: np.ndarray) -> "Latent":
        """Split a vector, or columns of them, into the shapes of these variables."""
        profile, coefficients, nodes, own = np.split(vector, np.cumsum([x.size for x in self[:3]]))
        return Latent(profile, coefficients, nodes, own.reshape(self.own.shape + own.shape[1:]))


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """A model of the kind above, with its data.

    Attributes
    ----------
    basis
        (column, effect).
    profile_covariance
        The profile's prior, around zero. It is empty if there is no profile.
    design, coefficient_mean, coefficient_sd
        (unit, effect, coefficient), and the coefficients' independent priors.
    links
        (unit, link): the nodes that bear on each unit. Every node has `block` variables.
    node_precision, centred
        The prior of each of a node's variables, and the nodes over which it sums to zero.
    own_scale, degrees_of_freedom
        (unit, variable), and the tails of each own variable, infinite if it is normal. All have
        variance 1.
    loadings
        From the scales by name, each of shape (point, 1, 1), to the loadings at those points.
    start
        Where the search begins: the fit with no difference between the units.
    """

    likelihood: Likelihood
    basis: Floats
    profile_covariance: Floats
    design: Floats
    coefficient_mean: Floats
    coefficient_sd: Floats
    links: Integers
    block: int
    node_precision: sparse.coo_array
    centred: Booleans
    own_scale: Floats
    degrees_of_freedom: Floats
    loadings: Callable[[Mapping[str, Floats]], Loadings]
    start: Latent

    @cached_property
    def linked(self) -> Integers:
        """(unit, variable): the place among the flat nodes of each that bears on a unit."""
        return (self.links[..., None] * self.block + np.arange(self.block)).reshape(
            len(self.links), -1
        )

    @cached_property
    def gather(self) -> sparse.csr_array:
        """Adds up, for each flat node, the values of the units that it bears on."""
        at = self.linked.ravel()
        shape = (self.start.nodes.size, at.size)
        return sparse.csr_array((np.ones(at.size), (at, np.arange(at.size))), shape=shape)

    @cached_property
    def flat_precision(self) -> sparse.coo_array:
        return sparse.kron(self.node_precision, sparse.eye_array(self.block), format="coo")

    @cached_property
    def pattern(self) -> Pattern:
        """The entries that the units give, (unit, variable, variable), and then the prior's."""
        prior = self.flat_precision
        rows, columns = np.broadcast_arrays(self.linked[:, :, None], self.linked[:, None, :])
        rows, columns = np.append(rows, prior.row), np.append(columns, prior.col)
        return Pattern(rows, columns, prior.shape[0], self.block)

    @cached_property
    def sums(self) -> Floats:
        """Orthonormal columns along which the flat nodes are held at zero."""
        weights = self.centred[:, None] / np.sqrt(max(self.centred.sum(), 1))
        return np.kron(weights, np.eye(self.block))[:, : self.block * self.centred.any()]

    @cached_property
    def products(self) -> Floats:
        """(column, effect x effect): each row of the basis times itself."""
        return (self.basis[:, :, None] * self.basis[:, None, :]).reshape(len(self.basis), -1)

    @cached_property
    def profile(self) -> "Profile":
        return Profile(self)

    def predictor(self, profile: Floats, effects: Floats) -> Floats:
        return np.asarray(effects @ self.basis.T + (profile if profile.size else 0.0))


class Profile:
    """The profile's posterior, split into the few directions that the units share and the rest.

    All the units together tell far more of the profile than any one does of itself, so its
    curvature hardly depends on the scales, and is found once. The units are taken to see it only
    through its weighted projection on the basis. That shapes the covariance, but not the mean.

    Attributes
    ----------
    shared, loading, shared_precision
        The shared directions, (column, direction); the effects that they pass for; and the
        precision that they have from all else than the units' effects.
    variance
        The variance of each column that the shared directions do not pass on to the effects.
    """

    def __init__(self, model: Hierarchy) -> None:
        size, start = model.start.profile.size, model.start
        predictor = model.predictor(start.profile, model.design @ start.coefficients)
        weight = model.likelihood(predictor, 0.0)[2].sum(axis=0)[:size, None]
        basis, prior_root = model.basis[:size], inverse_factor(model.profile_covariance)
        self.precision = prior_root.T @ prior_root
        self.root = inverse_factor(self.precision + np.diag(weight[:, 0])).T
        self.axes = linalg.orth(self.root.T @ (weight * basis), rcond=1e-8)
        self.shared = self.root @ self.axes
        self.loading = linalg.pinv(np.sqrt(weight) * basis, rtol=1e-9) @ (
            np.sqrt(weight) * self.shared
        )
        unseen = self.shared - basis @ self.loading
        from_prior = prior_root @ self.shared
        self.shared_precision = from_prior.T @ from_prior + unseen.T @ (weight * unseen)
        variance = (self.root**2).sum(axis=1) - (self.shared**2 - unseen**2).sum(axis=1)
        self.variance = variance if size else np.zeros(1)

    def other_step(self, slope: Floats) -> Floats:
        """Newton's step in the directions that are not shared."""
        return np.asarray(self.root @ (self.root.T @ slope) - self.shared @ (self.shared.T @ slope))


def pooled_fit(likelihood: Likelihood, units: int, covariance: Floats) -> tuple[Floats, float]:
    """Fit one predictor to all units, under a Gaussian prior around zero.

    Returns
    -------
    The weights whose product with the covariance is the mode, and the log marginal likelihood.
    """

    def terms(weights: Floats) -> tuple[float, Floats, Floats]:
        mode = covariance @ weights
        value, slope, curvature = likelihood(np.broadcast_to(mode, (units, mode.size)), 0.0)
        value -= float(weights @ mode) / 2
        return value, slope.sum(axis=0) - weights, curvature.sum(axis=0)

    factors: list[tuple[Floats, bool]] = []

    def propose(weights: Floats) -> tuple[Floats, bool]:
        _, slope, curvature = terms(weights)
        root = np.sqrt(curvature)
        factors[:] = [linalg.cho_factor(np.eye(root.size) + root * covariance * root[:, None])]
        step = slope - root * linalg.cho_solve(factors[0], root * (covariance @ slope))
        return step, bool(slope @ covariance @ step < 1e-2)

    weights, _ = newton(np.zeros(len(covariance)), propose, lambda each: terms(each)[0])
    return weights, float(terms(weights)[0] - np.log(factors[0][0].diagonal()).sum())
