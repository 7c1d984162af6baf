"""Hamiltonian Monte Carlo for a costly density that whitening has made nearly standard normal.

A standard normal's own motion is a rotation, and a quarter turn of it gives an independent draw.
Here that part is exact, and only the rest of the density needs steps (Shahbaba, Lan, Johnson and
Neal 2014). So a draw takes a few gradients, where NUTS takes more with every added parameter. Each
trajectory is accepted or rejected by the true density, so the draws are exact for any posterior.
One that meets a sharp bend is made again in shorter steps, as in the delayed rejection of Modi,
Barnett and Carpenter (2024).
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bayesmort.engine.density import Density
from bayesmort.engine.threads import available_threads
from bayesmort.engine.whitening import Whitening
from bayesmort.types import Floats, Integers

# Transitions: of each chain to reach the posterior, then of all together to fit the normal (twice)
# and to test the result.
_SETTLING, _FITTING, _TESTING = 20, 160, 320
TARGET_ACCEPT = 0.85
_BATCH = 20
# A path whose energy varies by more than is rough is made again, with so many times the steps.
_REFINEMENTS = (1, 3, 9)
_ROUGH, _DIVERGENT = 10.0, 1000.0
# A single step sticks in a heavy tail. With more than the most for a draw, NUTS does better.
_FEWEST_STEPS, _MOST_STEPS = 2, 16
# Draws that resemble their predecessors more than this could fail the diagnostics by chance.
_MOST_CORRELATION = 0.33
# The mean square by which a slope may differ from the normal's before its tails mix slowly. NUTS
# then does better, unless the parameters are so many that its own trajectories grow long.
_MOST_RESIDUAL, _MANY = 0.4, 500

Batch: TypeAlias = tuple[Floats, dict[str, np.ndarray]]
"""Points (chain, draw, size), and the sampler's statistics (chain, draw)."""


@dataclass(frozen=True, eq=False)
class Motion:
    """The normal that is rotated, the mean steps in a quarter turn, and the turns for each draw."""

    whitening: Whitening
    steps: float = 4.0
    thin: int = 1


@dataclass(frozen=True, eq=False)
class _Point:
    """`slope` is the gradient in the whitened variables `z`."""

    x: Floats
    z: Floats
    log_density: float
    slope: Floats


class _Path(NamedTuple):
    end: _Point
    momentum: Floats
    energies: list[float]
    is_whole: bool


class _Trial(NamedTuple):
    """A stretch of tuning. `means` are of z, the slope, their squares and their sum's square."""

    x: NDArray[np.float32]
    means: Floats
    log_steps: float
    divergences: int


class _Chain:
    """One chain, with a density and a generator of its own, so that threads change no draw."""

    def __init__(self, density: Density, whitening: Whitening, start: Floats, seed: int) -> None:
        self.density, self.rng = density, np.random.default_rng(seed)
        self.point = self.at(whitening, start)

    def at(self, whitening: Whitening, z: Floats) -> _Point:
        x = whitening.position(z)
        value, gradient = self.density(x)
        return _Point(x, z, value, whitening.slope(gradient))

    def turn(self, whitening: Whitening, steps: float) -> dict[str, float]:
        """One transition. Its length is random, so that no direction keeps returning."""
        momentum = self.rng.standard_normal(self.point.z.size)
        length = self.rng.uniform(0.9, 1.5)
        fewest = max(1, int(steps * length + self.rng.random()))
        counts, angle = [fewest * each for each in _REFINEMENTS], length * np.pi / 2
        for count in counts:
            bound = _DIVERGENT if count == counts[-1] else _ROUGH
            path = self._path(whitening, self.point, momentum, angle, count, bound)
            if path.is_whole:
                break
        # The move is reversible only if the way back would have needed as many steps.
        is_allowed = path.is_whole and not any(
            self._path(whitening, path.end, -path.momentum, angle, each, _ROUGH).is_whole
            for each in counts
            if each < count
        )
        chance = np.exp(min(path.energies[0] - path.energies[-1], 0.0)) if is_allowed else 0.0
        if is_accepted := self.rng.random() < chance:
            self.point = path.end
        return {
            "diverging": not path.is_whole,
            "energy": path.energies[-1 if is_accepted else 0],
            "lp": self.point.log_density,
            "n_steps": count,
            "step_size": angle / count,
            "acceptance_rate": chance,
        }

    def _path(
        self,
        whitening: Whitening,
        point: _Point,
        momentum: Floats,
        angle: float,
        count: int,
        bound: float,
    ) -> _Path:
        """Rotate by `angle` in `count` steps, or until the energy varies by more than `bound`."""
        step = angle / count
        cos, sin = np.cos(step), np.sin(step)
        energies = [float(momentum @ momentum) / 2 - point.log_density]
        with np.errstate(all="ignore"):
            for _ in range(count):
                momentum = momentum + step / 2 * (point.slope + point.z)
                z, momentum = cos * point.z + sin * momentum, cos * momentum - sin * point.z
                point = self.at(whitening, z)
                momentum += step / 2 * (point.slope + z)
                energies.append(float(momentum @ momentum) / 2 - point.log_density)
                if not np.isfinite(energies[-1]) or max(energies) - min(energies) > bound:
                    return _Path(point, momentum, energies, False)
        return _Path(point, momentum, energies, True)

    def tune(self, motion: Motion, turns: int, rate: float) -> _Trial:
        """Move, and adapt the number of steps to the rate of acceptance."""
        x = np.empty((turns, self.point.x.size), np.float32)
        sums, logs, divergences = np.zeros((5, x.shape[1])), [np.log(motion.steps)], 0
        for turn in range(turns):
            found = self.turn(motion.whitening, np.exp(logs[-1]))
            change = rate * (TARGET_ACCEPT - found["acceptance_rate"])
            logs.append(np.clip(logs[-1] + change, *np.log([_FEWEST_STEPS, 1.5 * _MOST_STEPS])))
            divergences += int(found["diverging"])
            x[turn], z, slope = (
                self.point.x - motion.whitening.centre,
                self.point.z,
                self.point.slope,
            )
            sums += [z, slope, z * z, slope * slope, (z + slope) ** 2]
        return _Trial(x, sums / turns, float(np.mean(logs[turns // 2 :])), divergences)

    def draw(self, motion: Motion, draws: int) -> tuple[Floats, list[dict[str, float]]]:
        points, rows = [], []
        for _ in range(draws):
            found = [self.turn(motion.whitening, motion.steps) for _ in range(motion.thin)]
            # Thinning must not hide a divergence.
            rows.append(found[-1] | {"diverging": any(each["diverging"] for each in found)})
            points.append(self.point.x)
        return np.array(points), rows


class RotatingChains:
    """Chains that are tuned together. `starts` are whitened."""

    def __init__(
        self, density: Density, whitening: Whitening, starts: Floats, seeds: Integers
    ) -> None:
        self.motion, self._turns = Motion(whitening), 0
        self._chains = [
            _Chain(own, whitening, start, seed)
            for own, start, seed in zip(density.for_chains(len(seeds)), starts, seeds, strict=True)
        ]

    def tune(self, advance: Callable[[float], None]) -> bool:
        """Fit the motion to the posterior, and tell whether that is near enough to normal."""
        self._tune(_SETTLING, rate=0.7)
        for done in (0.35, 0.6):
            self._refit(self._tune(max(20, _FITTING // len(self._chains)), rate=0.3))
            advance(done)
            if self.motion.steps > _MOST_STEPS:
                return False
        trial = self._tune(max(20, _TESTING // len(self._chains)), rate=0.15)
        correlation = np.clip(_highest_correlation(trial.x), 0.01, 0.99)
        thin = int(np.ceil(np.log(_MOST_CORRELATION) / np.log(correlation)))
        if trial.means[-1].max() > _MOST_RESIDUAL:
            thin = max(thin, 2)
        self.motion = replace(self.motion, thin=thin)
        if trial.divergences or (thin > 1 and trial.x.shape[-1] < _MANY):
            return False
        return thin * self.motion.steps <= _MOST_STEPS

    def describe(self) -> str:
        """How the draws were made, for the report."""
        thin = self.motion.thin
        thinning = f", one transition in {thin} kept" if thin > 1 else ""
        return (
            "Split Hamiltonian Monte Carlo, whitened by the curvature at the mode; "
            f"{self._turns} tuning steps, target acceptance {TARGET_ACCEPT}{thinning}."
        )

    def slow_down(self) -> bool:
        """Take twice the transitions for each draw, and tell whether NUTS would still cost more."""
        self.motion = replace(self.motion, thin=2 * self.motion.thin)
        return self.motion.thin * self.motion.steps <= 2 * _MOST_STEPS

    def draw(self, draws: int, advance: Callable[[float], None]) -> Iterator[Batch]:
        """The draws, a few at a time."""
        for first in range(0, draws, _BATCH):
            count = min(_BATCH, draws - first)
            with ThreadPoolExecutor(available_threads()) as pool:
                running = [pool.submit(chain.draw, self.motion, count) for chain in self._chains]
            points, rows = zip(*(each.result() for each in running), strict=True)
            statistics = {
                k: np.array([[row[k] for row in own] for own in rows]) for k in rows[0][0]
            }
            advance((first + count) / draws)
            yield np.array(points), statistics

    def _tune(self, turns: int, rate: float) -> _Trial:
        with ThreadPoolExecutor(available_threads()) as pool:
            running = [pool.submit(chain.tune, self.motion, turns, rate) for chain in self._chains]
        x, means, logs, divergences = zip(*(each.result() for each in running), strict=True)
        trial = _Trial(np.array(x), np.mean(means, axis=0), float(np.mean(logs)), sum(divergences))
        self.motion = replace(self.motion, steps=float(np.exp(trial.log_steps)))
        self._turns += turns
        return trial

    def _refit(self, trial: _Trial) -> None:
        """Shift and stretch the normal, by estimates that have no error for a normal posterior."""
        z, slope, z_squared, slope_squared, _ = trial.means
        variance = np.sqrt((z_squared - z**2 + 1e-6) / (slope_squared - slope**2 + 1e-6))
        shift, stretch = z + variance * slope, np.sqrt(variance)
        self.motion = replace(self.motion, whitening=self.motion.whitening.moved(shift, stretch))
        for chain in self._chains:
            chain.point = chain.at(self.motion.whitening, (chain.point.z - shift) / stretch)


def _highest_correlation(points: NDArray[np.float32]) -> float:
    """Between successive (chain, draw, size), in any parameter or its distance from the mean."""
    points = points - points.mean(axis=(0, 1))
    highest = 0.0
    for values in (points, np.abs(points)):
        jumps = (np.diff(values, axis=1) ** 2).mean(axis=(0, 1))
        highest = max(highest, 1 - np.min(jumps / (2 * values.var(axis=(0, 1)) + 1e-30)))
    # The highest of many is high by chance.
    return highest - float(np.sqrt(2 * np.log(points.shape[2]) / points[..., 0].size))
