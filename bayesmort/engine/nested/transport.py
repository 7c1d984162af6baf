"""An exact sampler of a large hierarchy's PyMC model, which the approximation only whitens.

The latent variables are written as mean(scales) + root(scales) @ noise. The noise is then nearly
standard normal whatever the scales, which no fixed whitening achieves. So a chain takes turns: NUTS
moves the noise, and Metropolis steps move the scales while the latent variables go along.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bayesmort.engine.density import Density
from bayesmort.engine.nested.gaussian import Gaussian
from bayesmort.engine.nested.integration import Marginal, Peak
from bayesmort.types import Floats, Integers

TUNE = 150
_SCALE_STEPS = 3
_SCALE_ACCEPT, _NOISE_ACCEPT = 0.3, 0.8
_PROPOSAL_TAILS = 6
_LONGEST_STEP, _DEEPEST, _DIVERGENT = 0.5, 8, 1000.0


@dataclass(frozen=True, eq=False)
class Point:
    """`flat` is the scales and then the latent variables, and `slope` the gradient in the noise."""

    gaussian: Gaussian
    noise: Floats
    flat: Floats
    log_density: float
    slope: Floats


@dataclass(frozen=True, eq=False)
class _Tree:
    """A piece of a trajectory. Each end, the earlier first, is a point and its momentum."""

    ends: tuple[tuple[Point, Floats], tuple[Point, Floats]]
    chosen: Point
    log_weight: float
    momentum: Floats
    is_over: bool


class Chain:
    """`order` takes the scales and the flat latent variables to the vector of `density`."""

    def __init__(
        self,
        marginal: Marginal,
        peak: Peak,
        density: Density,
        order: Integers,
        rng: np.random.Generator,
    ) -> None:
        self.marginal, self.peak, self.density, self.order = marginal, peak, density, order
        self.rng, self._back = rng, np.argsort(order)
        self.step, self.reach = 0.25, 0.7
        self._errors: list[float] = []

    def run(self, draws: int) -> Iterator[tuple[Floats, dict[str, float]]]:
        """Give each flat draw and its statistics, those of the tuning first."""
        size = self.peak.centre.size
        scales = self.peak.centre + 1.5 * self.peak.axes @ self.rng.standard_normal(size)
        noise = self.rng.standard_normal(self.order.size - size)
        point = self._at(scales, self.marginal.gaussian(scales, self.peak.expansion), noise)
        for turn in range(TUNE + draws):
            point, statistics = self._move_noise(point)
            accepted = 0.0
            for _ in range(_SCALE_STEPS):
                point, chance = self._move_scales(point)
                accepted += chance / _SCALE_STEPS
            if turn < TUNE:
                rate = 1 / np.sqrt(turn + 4)
                step = self.step * np.exp(rate * (statistics["acceptance_rate"] - _NOISE_ACCEPT))
                self.step = min(step, _LONGEST_STEP)
                self.reach = min(self.reach * np.exp(rate * (accepted - _SCALE_ACCEPT)), 1.0)
            yield point.flat, statistics | {"scale_acceptance_rate": accepted}

    def _at(self, scales: Floats, gaussian: Gaussian, noise: Floats) -> Point:
        mean = gaussian.mean
        latent = mean.flat() + gaussian.colour(mean.unflatten(noise[:, None])).flat()[:, 0]
        flat = np.append(scales, latent)
        value, gradient = self.density(flat[self.order])
        slope = gaussian.whiten_slope(mean.unflatten(gradient[self._back[scales.size :]])).flat()
        value -= gaussian.log_determinant / 2
        return Point(gaussian, noise, flat, value if np.isfinite(value) else -np.inf, slope)

    def _move_scales(self, point: Point) -> tuple[Point, float]:
        """A Crank-Nicolson step, which would leave a t distribution around the peak as it is."""
        peak, rng, size = self.peak, self.rng, self.peak.centre.size
        old = np.linalg.solve(peak.axes, point.flat[:size] - peak.centre)
        width = np.sqrt((_PROPOSAL_TAILS + old @ old) / rng.chisquare(_PROPOSAL_TAILS + size))
        new = np.sqrt(1 - self.reach**2) * old + self.reach * width * rng.standard_normal(size)
        scales = peak.centre + peak.axes @ new
        try:
            with np.errstate(all="ignore"):
                moved = self._at(
                    scales, self.marginal.gaussian(scales, peak.expansion), point.noise
                )
        except linalg.LinAlgError:
            return point, 0.0
        tails = np.log((_PROPOSAL_TAILS + new @ new) / (_PROPOSAL_TAILS + old @ old))
        gain = moved.log_density - point.log_density + (_PROPOSAL_TAILS + size) / 2 * tails
        chance = float(np.exp(min(gain, 0.0)))
        return moved if rng.random() < chance else point, chance

    def _move_noise(self, point: Point) -> tuple[Point, dict[str, float]]:
        """One transition of NUTS (Hoffman and Gelman 2014), with multinomial sampling."""
        momentum, self._errors = self.rng.standard_normal(point.noise.size), []
        energy = float(momentum @ momentum) / 2 - point.log_density
        # The motion is nearly periodic, so doubling past half a turn would miss the U-turn.
        step = self.step * self.rng.uniform(0.7, 1.1)
        deepest = int(np.clip(np.log2(np.pi / step + 1), 2, _DEEPEST))
        tree = _Tree(((point, momentum),) * 2, point, 0.0, momentum, False)
        for depth in range(deepest):
            side = int(self.rng.integers(2))
            more = self._grow(tree.ends[side], side, depth, step, energy)
            if more.is_over:
                break
            tree = self._join(tree, more, side, more.log_weight - tree.log_weight)
            if tree.is_over:
                break
        errors = np.array(self._errors)
        return tree.chosen, {
            "diverging": errors.max() > _DIVERGENT,
            "energy": energy,
            "n_steps": errors.size,
            "step_size": self.step,
            "acceptance_rate": np.exp(-np.maximum(errors, 0)).mean(),
        }

    def _grow(
        self, end: tuple[Point, Floats], side: int, depth: int, step: float, energy: float
    ) -> _Tree:
        if depth:
            first = self._grow(end, side, depth - 1, step, energy)
            if first.is_over:
                return first
            second = self._grow(first.ends[side], side, depth - 1, step, energy)
            if second.is_over:
                return second
            share = second.log_weight - np.logaddexp(first.log_weight, second.log_weight)
            return self._join(first, second, side, share)
        # The standard normal's own motion is a rotation, so only the rest needs small steps.
        (point, momentum), angle = end, step if side else -step
        momentum = momentum + angle / 2 * (point.slope + point.noise)
        noise = np.cos(angle) * point.noise + np.sin(angle) * momentum
        momentum = np.cos(angle) * momentum - np.sin(angle) * point.noise
        with np.errstate(all="ignore"):
            point = self._at(point.flat[: self.peak.centre.size], point.gaussian, noise)
            momentum += angle / 2 * (point.slope + noise)
            error = np.nan_to_num(momentum @ momentum / 2 - point.log_density - energy, nan=np.inf)
        self._errors.append(error)
        return _Tree(((point, momentum),) * 2, point, -error, momentum, error > _DIVERGENT)

    def _join(self, tree: _Tree, more: _Tree, side: int, log_chance: float) -> _Tree:
        ends = (tree.ends[0], more.ends[1]) if side else (more.ends[0], tree.ends[1])
        momentum = tree.momentum + more.momentum
        return _Tree(
            ends,
            more.chosen if np.log(self.rng.random()) < log_chance else tree.chosen,
            np.logaddexp(tree.log_weight, more.log_weight),
            momentum,
            any(momentum @ each <= 0 for _, each in ends),
        )
