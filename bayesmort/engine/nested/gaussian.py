"""The Gaussian approximation of a hierarchy's latent variables, for given scales.

It is Laplace's, but with the likelihood's slope and curvature averaged over the approximation
itself, which removes the bias that a mode has when counts are small (Opper and Archambeau 2009).
Each unit's own variables are eliminated first, then the sparse nodes, and last the dense border:
the coefficients and the profile's shared directions.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmort.engine.nested.cholesky import Factor, inverse_factor
from bayesmort.engine.nested.heavy_tails import stand_in
from bayesmort.engine.nested.hierarchy import Hierarchy, Latent, Loadings
from bayesmort.types import Floats

# An exponential rises so fast that the point of expansion may climb only this much in one round.
_LONGEST_RISE = 1.0


@dataclass(frozen=True, eq=False)
class Expansion:
    """The quadratic terms that stand in for the likelihood and for the own variables' priors.

    Attributes
    ----------
    weight, pull
        Each unit's log-likelihood is pull . effects - effects' weight effects / 2.
    profile, shared_pull
        The profile, and the slope along its shared directions that `pull` does not account for.
    """

    weight: Floats
    pull: Floats
    profile: Floats
    shared_pull: Floats
    own_precision: Floats
    own_pull: Floats


@dataclass(frozen=True, eq=False)
class State:
    """An expansion, and the predictors at which it was made, (unit, column)."""

    expansion: Expansion
    predictor: Floats

    @classmethod
    def initial(cls, model: Hierarchy) -> "State":
        start = model.start
        effects = model.design @ start.coefficients
        predictor = model.predictor(start.profile, effects)
        _, slope, weight = model.likelihood(predictor, 0.0)
        own = np.ones_like(start.own), np.zeros_like(start.own)
        return cls(_expanded(model, start.profile, effects, slope, weight, *own), predictor)


class Gaussian:
    """The posterior under one expansion. Arrays by unit are stacks of matrices."""

    def __init__(self, model: Hierarchy, loadings: Loadings, terms: Expansion) -> None:
        self.model, self.terms, self.linked = model, terms, loadings.linked
        profile, units = model.profile, len(model.design)
        shared = np.broadcast_to(profile.loading, (units, *profile.loading.shape))
        self.border = np.concatenate([shared, model.design], axis=2)

        # Given the rest of its effects, a unit's own variables have mean alone - follow @ rest.
        self.own = loadings.own * model.own_scale[:, None, :]
        weighted = terms.weight @ self.own
        precision = self.own.mT @ weighted
        np.einsum("uii->ui", precision)[...] += terms.own_precision
        self.own_root, log_determinant = _inverse_roots(precision)
        self.own_covariance = self.own_root @ self.own_root.mT
        self.follow = self.own_covariance @ weighted.mT
        self.weight = terms.weight - weighted @ self.follow
        alone = np.matvec(self.own_covariance, terms.own_pull + np.vecmat(terms.pull, self.own))
        pull = terms.pull - np.matvec(weighted, alone)

        # Given the border, the nodes have mean apart - nodes_follow @ border.
        self.weight_linked = self.weight @ self.linked
        values = np.append(self.linked.T @ self.weight_linked, model.flat_precision.data)
        self.factor = Factor(model.pattern, values)
        by_unit = [self.weight_linked.mT @ self.border, (pull @ self.linked)[..., None]]
        whitened = self.factor.whiten(np.hstack([self._to_nodes(np.dstack(by_unit)), model.sums]))
        count = self.border.shape[2]
        self.held, lengths = np.linalg.qr(whitened[:, count + 1 :])
        whitened = whitened[:, : count + 1] - self.held @ (self.held.T @ whitened[:, : count + 1])
        solved = self.factor.colour(np.hstack([whitened, self.held]))
        self.nodes_follow, apart, self.removed = np.split(solved, [count, count + 1], axis=1)

        flat, inner = self.border.reshape(-1, count), whitened.T @ whitened
        precision = flat.T @ (self.weight @ self.border).reshape(flat.shape) - inner[:-1, :-1]
        first, prior = len(terms.shared_pull), model.coefficient_sd**-2
        precision[:first, :first] += profile.shared_precision
        precision[first:, first:] += np.diag(prior)
        self.border_root = inverse_factor(precision).T
        border_pull = np.append(terms.shared_pull, prior * model.coefficient_mean)
        border_pull += pull.ravel() @ flat - inner[:-1, -1]
        border = self.border_root @ (border_pull @ self.border_root)

        nodes = apart[:, 0] - self.nodes_follow @ border
        rest = self.border @ border + nodes[model.linked] @ self.linked.T
        own = alone - np.matvec(self.follow, rest)
        self.mean = Latent(
            terms.profile + profile.shared @ border[:first], border[first:], nodes, own
        )
        self.seen = rest + np.matvec(self.own, own)
        self.effects = self.seen - profile.loading @ border[:first]
        self.log_determinant = log_determinant + self.factor.log_determinant
        self.log_determinant += 2 * np.log(np.abs(lengths.diagonal())).sum()
        self.log_determinant -= 2 * np.log(self.border_root.diagonal()).sum()

    def colour(self, noise: Latent) -> Latent:
        """Turn columns of standard normal noise into departures from the mean."""
        model, profile = self.model, self.model.profile
        shared = profile.axes.T @ noise.profile
        border = self.border_root @ np.vstack([shared, noise.coefficients])
        spare = self.held.T @ noise.nodes
        nodes = self.factor.colour(noise.nodes - self.held @ spare) - self.nodes_follow @ border
        rest = self.linked @ nodes[model.linked]
        rest += (self.border.reshape(-1, len(border)) @ border).reshape(rest.shape)
        return Latent(
            profile.root @ (noise.profile + profile.axes @ (border[: len(shared)] - shared)),
            border[len(shared) :],
            nodes + model.sums @ spare,
            self.own_root @ noise.own - self.follow @ rest,
        )

    def whiten_slope(self, slope: Latent) -> Latent:
        """The transpose of `colour`, for one vector: from a gradient to that in the noise."""
        model, profile = self.model, self.model.profile
        rest = -np.vecmat(slope.own, self.follow)
        nodes = slope.nodes + self._to_nodes((rest @ self.linked)[..., None])[:, 0]
        whitened = profile.root.T @ slope.profile
        shared = profile.axes.T @ whitened
        border = np.append(shared, slope.coefficients) - nodes @ self.nodes_follow
        border = (border + rest.ravel() @ self.border.reshape(rest.size, -1)) @ self.border_root
        nodes = self.factor.whiten(nodes)
        return Latent(
            whitened + profile.axes @ (border[: shared.size] - shared),
            border[shared.size :],
            nodes + self.held @ (slope.nodes @ model.sums - nodes @ self.held),
            np.vecmat(slope.own, self.own_root),
        )

    @cached_property
    def rest_covariances(self) -> tuple[Floats, Floats]:
        """The covariance of the rest of each unit's effects: with itself, and with its nodes."""
        at = self.model.linked
        shape = (*at.shape, at.shape[1])
        nodes = self.factor.inverse_entries()[: np.prod(shape)].reshape(shape)
        nodes -= self.removed[at] @ self.removed[at].mT
        moved = (self.nodes_follow @ self.border_root)[at]
        flat = self.border.reshape(-1, len(self.border_root))
        through_border = (flat @ self.border_root).reshape(self.border.shape) - self.linked @ moved
        with_nodes = self.linked @ nodes
        itself = with_nodes @ self.linked.T + through_border @ through_border.mT
        return itself, with_nodes - through_border @ moved.mT

    def _to_nodes(self, by_unit: Floats) -> Floats:
        """Add up (unit, linked variable, column) by flat node."""
        return np.asarray(self.model.gather @ by_unit.reshape(-1, by_unit.shape[2]))


class Round:
    """One round of the search for the approximation: solve, and expand again about the solution.

    Attributes
    ----------
    log_marginal
        The log likelihood of the scales, up to a constant.
    distance
        The squared length, in standard deviations, of the step that the next round would take.
    variance
        Each predictor's posterior variance, averaged with the weight of its data.
    """

    def __init__(self, model: Hierarchy, loadings: Loadings, state: State, damping: float) -> None:
        terms = state.expansion
        self.gaussian = found = Gaussian(model, loadings, terms)
        mean, rest = found.mean, found.rest_covariances[0]
        self._follow_rest = found.follow @ rest
        kept = np.eye(rest.shape[1]) - found.own @ found.follow
        through_own = found.own @ found.own_root
        covariance = kept @ rest @ kept.mT + through_own @ through_own.mT
        variance = covariance.reshape(len(rest), -1) @ model.products.T + model.profile.variance

        predictor = model.predictor(mean.profile, found.effects)
        point = np.minimum(predictor, state.predictor + _LONGEST_RISE)
        value, slope, weight = model.likelihood(point, variance)
        beyond = predictor - point
        if beyond.any():
            value += np.vdot(slope - weight * beyond / 2, beyond)
            slope = slope - weight * beyond
        self._score = slope @ model.basis
        self.variance = float(np.vdot(weight, variance) / weight.sum())

        surprise = self._score - terms.pull + np.matvec(terms.weight, found.seen)
        self.distance = float(np.vdot(surprise, np.matvec(covariance, surprise)))
        value += np.vdot(terms.weight, covariance) / 2 - found.log_determinant / 2
        value += np.vdot(terms.own_pull - terms.own_precision * mean.own / 2, mean.own)
        value -= mean.profile @ model.profile.precision @ mean.profile / 2
        value -= mean.nodes @ (model.flat_precision @ mean.nodes) / 2
        value -= (
            ((mean.coefficients - model.coefficient_mean) / model.coefficient_sd) ** 2
        ).sum() / 2

        precision, pull = terms.own_precision.copy(), terms.own_pull.copy()
        for j in np.flatnonzero(np.isfinite(model.degrees_of_freedom)):
            spread = np.vecdot(self._follow_rest[:, j], found.follow[:, j])
            posterior = mean.own[:, j], found.own_covariance[:, j, j] + spread
            *better, gain, distance = stand_in(
                model.degrees_of_freedom[j], *posterior, precision[:, j], pull[:, j]
            )
            for old, new in zip((precision, pull), better, strict=True):
                old[:, j] += damping * (new - old[:, j])
            value, self.distance = value + gain, self.distance + distance
        self.log_marginal = float(value)

        expansion = _expanded(model, mean.profile, found.effects, slope, weight, precision, pull)
        change = (expansion.weight - terms.weight) @ covariance
        self.distance += float(np.vdot(change, change.mT)) / 2
        step = expansion.profile - mean.profile
        self.distance += float(step**2 @ weight.sum(axis=0)[: step.size])
        self.next = State(expansion, point)

    def slope(self) -> Loadings:
        """The gradient of `log_marginal` in the loadings."""
        found = self.gaussian
        model, mean = found.model, found.mean
        linked = self._score.T @ mean.nodes[model.linked]
        linked -= (found.weight @ found.rest_covariances[1]).sum(axis=0)
        own = self._score[:, :, None] * mean.own[:, None, :]
        own += found.weight @ self._follow_rest.mT - found.follow.mT
        return Loadings(linked, np.einsum("uev,uv->ev", own, model.own_scale))


def settle(
    model: Hierarchy, loadings: Loadings, state: State, tolerance: float, most_rounds: int = 40
) -> Round:
    """Make rounds until the next would move less than the tolerance."""
    damping, before = 1.0, np.inf
    for _ in range(most_rounds):
        found = Round(model, loadings, state, damping)
        if found.distance < tolerance:
            break
        # Two heavy-tailed variables can take turns at explaining one outlier.
        damping = max(damping * 0.6, 0.2) if found.distance > 0.7 * before else damping
        state, before = found.next, found.distance
    return found


def _expanded(
    model: Hierarchy,
    profile: Floats,
    effects: Floats,
    slope: Floats,
    weight: Floats,
    own_precision: Floats,
    own_pull: Floats,
) -> Expansion:
    """Gather each predictor's slope and weight into terms by unit."""
    weights = (weight @ model.products).reshape(*effects.shape, -1)
    score = slope @ model.basis
    along_profile = slope.sum(axis=0)[: profile.size] - model.profile.precision @ profile
    return Expansion(
        weights,
        score + np.matvec(weights, effects),
        profile + model.profile.other_step(along_profile),
        along_profile @ model.profile.shared - score.sum(axis=0) @ model.profile.loading,
        own_precision,
        own_pull,
    )


def _inverse_roots(matrices: Floats) -> tuple[Floats, float]:
    """For a stack of L L': the inverse of each L', and the sum of the log determinants."""
    # With the units along the last axis, each step of the substitution serves them all.
    factors = np.ascontiguousarray(np.linalg.cholesky(matrices).transpose(1, 2, 0))
    inverse = np.zeros_like(factors)
    for row, entries in enumerate(factors):
        inverse[row, :row] = -np.einsum("ju,jku->ku", entries[:row], inverse[:row, :row])
        inverse[row, row] = 1
        inverse[row, : row + 1] /= entries[row]
    return np.ascontiguousarray(inverse.T), 2 * float(np.log(factors.diagonal()).sum())
