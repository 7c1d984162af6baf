"""Cox and additive-hazards slopes on rank, with age as the time scale and delayed entry.

Both come with each spell's influence on the slope. Summed by person, influences give the robust
variance of Lin and Wei (1989), and the covariance between cohorts that share people. Sums over
risk sets are running totals, so the cost is that of sorting the ages.
"""

from dataclasses import dataclass

import numpy as np

from bayesmort.families.gradient.regression import estimable_columns
from bayesmort.newton import newton
from bayesmort.types import Floats

_MOST_STEPS = 30


@dataclass(frozen=True)
class HazardSlope:
    """A slope on rank, its model-based variance, and each spell's influence on it."""

    slope: float
    variance: float
    influence: np.ndarray


class Spells:
    """Spells at risk on ``(entry, exit]``, with the rank as the first column of the design.

    Each spell counts `weight` times, and so does its influence.
    """

    def __init__(
        self, entry: np.ndarray, exit_: np.ndarray, design: np.ndarray, weight: Floats | None = None
    ) -> None:
        self.weight = np.ones(len(entry)) if weight is None else weight
        ages, position = np.unique(np.concatenate([entry, exit_]), return_inverse=True)
        # Interval j ends at ages[j]; a spell covers the intervals after `start`, up to `stop`.
        self.start, self.stop = position[: len(entry)], position[len(entry) :]
        self.widths = np.diff(ages, prepend=ages[:1])
        self.duration = exit_ - entry
        columns = estimable_columns(design, np.zeros(len(entry), dtype=int))
        self.has_slope = 0 in columns
        self.design = design[:, columns] - design[:, columns].mean(axis=0)

    def cox(self, died: np.ndarray) -> HazardSlope:
        """Maximise the partial likelihood, with Breslow's rule for ties."""
        if not (self.has_slope and died.any()):
            return self._undefined()
        died = died * self.weight
        z, deaths = self.design, np.bincount(self.stop, died, len(self.widths))

        def expand(coefficients: Floats) -> tuple[Floats, ...]:
            risk = self.weight * np.exp(z @ coefficients)
            total, mean = self._risk_set_means(risk)
            expected = risk * self._over_spells(deaths / total)
            information = (z.T * expected) @ z - (mean.T * deaths) @ mean
            # A covariate level with no deaths has no finite coefficient, but does no harm.
            inverse = np.linalg.pinv(information, hermitian=True)
            return risk, mean, deaths / total, expected, information, inverse

        def propose(coefficients: Floats) -> tuple[Floats, bool]:
            *_, expected, information, inverse = expand(coefficients)
            step = inverse @ (z.T @ (died - expected))
            is_small = abs(step[0]) < 1e-9 and np.abs(step @ information).max() < 1e-6
            return step / max(1.0, np.ptp(z @ step) / 3), bool(inverse[0, 0] > 0 and is_small)

        coefficients, converged = newton(np.zeros(z.shape[1]), propose, most_steps=_MOST_STEPS)
        if not converged:
            return self._undefined()
        risk, mean, hazard, expected, _, inverse = expand(coefficients)
        own, average = z @ inverse[0], mean @ inverse[0]
        influence = died * (own - average[self.stop]) - (
            own * expected - risk * self._over_spells(average * hazard)
        )
        return HazardSlope(float(coefficients[0]), float(inverse[0, 0]), influence)

    def additive(self, died: np.ndarray) -> HazardSlope:
        """Solve the estimating equation of Lin and Ying (1994)."""
        if not self.has_slope:
            return self._undefined()
        died = died * self.weight
        total, mean, inverse = self._least_squares(self.weight)
        residual = self.design - mean[self.stop]
        coefficients = inverse @ (died @ residual)
        own, average = self.design @ inverse[0], mean @ inverse[0]
        excess = self.design @ coefficients
        deaths = np.bincount(self.stop, died, len(self.widths))
        baseline = deaths / total - (mean @ coefficients) * self.widths
        at_death = died * (residual @ inverse[0])
        compensator = self.weight * (
            own * (self._over_spells(baseline) + excess * self.duration)
            - self._over_spells(average * baseline)
            - excess * self._over_spells(average * self.widths)
        )
        variance = at_death @ (at_death / self.weight)
        return HazardSlope(float(coefficients[0]), variance, at_death - compensator)

    def reweighted_additive(self, outcomes: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """Give the additive slope for each row of outcomes, with spells drawn `weight` times."""
        if not self.has_slope:
            return np.full(len(outcomes), np.nan)
        weight = weight * self.weight
        _, mean, inverse = self._least_squares(weight)
        return outcomes @ (weight * ((self.design - mean[self.stop]) @ inverse[0]))

    def _least_squares(self, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        total, mean = self._risk_set_means(weight)
        spread = (self.design.T * (weight * self.duration)) @ self.design
        spread -= (mean.T * (total * self.widths)) @ mean
        return total, mean, np.linalg.pinv(spread, hermitian=True)

    def _risk_set_means(self, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give each interval's total weight at risk (1 if it is empty) and its mean design."""
        occupied = self._at_risk(weight > 0) > 0.5
        total = np.where(occupied, self._at_risk(weight), 1.0)
        sums = np.column_stack([self._at_risk(weight * column) for column in self.design.T])
        return total, sums * (occupied / total)[:, None]

    def _at_risk(self, values: np.ndarray) -> np.ndarray:
        size = len(self.widths)
        change = np.bincount(self.stop, values, size) - np.bincount(self.start, values, size)
        # Summing from the oldest age down keeps the small, late risk sets accurate.
        return change[::-1].cumsum()[::-1]

    def _over_spells(self, increments: np.ndarray) -> np.ndarray:
        running = increments.cumsum()
        return running[self.stop] - running[self.start]

    def _undefined(self) -> HazardSlope:
        return HazardSlope(np.nan, np.nan, np.full(len(self.stop), np.nan))
