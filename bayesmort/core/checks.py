"""Predictive checks: do the data look like what the model would produce?"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse, special

from bayesmort.core.likelihoods import CountFamily, ObservedCounts
from bayesmort.core.residuals import residual_tests
from bayesmort.types import Floats

MIN_P_VALUE = 0.01
WORST_CELLS = 10
_VALUES_AT_ONCE = 500_000
_SIMULATED_VALUES = 4_000_000
_FEWEST_TABLES, _MOST_TABLES = 500, 2000


@dataclass(frozen=True, repr=False, eq=False)
class Check:
    """A predictive check.

    Attributes
    ----------
    p_value
        How often data from the model itself would give a test as extreme as the most extreme of
        `tests`.
    worst
        The cells that the model fits least well, worst first.
    statistic
        The name of a measure of the distance between data and model.
    observed, replicated
        That measure in each draw, for the real and for the replicated data.
    tests
        The p-value of each test, allowing for the others: the scatter of the residuals, and their
        runs over age, year and cohort where the data have these.
    """

    p_value: float
    worst: pd.DataFrame
    statistic: str
    observed: NDArray[np.float64]
    replicated: NDArray[np.float64]
    tests: Mapping[str, float] = field(default_factory=dict)

    @property
    def ok(self) -> bool:
        return self.p_value >= MIN_P_VALUE

    @property
    def verdict(self) -> str:
        """The outcome in a sentence."""
        p_value = (
            f"p < {1 / self.observed.size:.1g}" if not self.p_value else f"p = {self.p_value:.2g}"
        )
        if self.ok:
            return f"The model check passed: the data look like the model's own ({p_value})."
        failed = ", ".join(name for name, p in self.tests.items() if p < MIN_P_VALUE)
        return (
            "The model check failed: the data lie further from the model than chance explains "
            f"({failed + '; ' if failed else ''}{p_value}). The estimates may be biased, and not "
            "just too precise."
        )

    def __repr__(self) -> str:
        return f"{self.verdict}\nWorst cells:\n{self.worst.head(5).to_string(index=False)}"


def check_counts(
    counts: ObservedCounts,
    mean: Floats,
    dispersion: Floats | None,
    rng: np.random.Generator,
    labels: pd.DataFrame | None,
) -> Check:
    """Compare real and replicated counts. `mean` is (draw, cell).

    `labels` places each cell for the tests of residuals. Draws from a prior were not fitted to the
    data, so they have None, and are judged by Pearson's chi-square alone.
    """
    step = max(1, _VALUES_AT_ONCE // mean.shape[1])
    slices = [slice(at, at + step) for at in range(0, len(mean), step)]
    observed, replicated, residual = np.zeros(len(mean)), np.zeros(len(mean)), 0.0
    for draws in slices:
        extra = counts.extra(None if dispersion is None else dispersion[draws])
        real, simulated = _pearson_residuals(counts, mean[draws], extra, rng)
        observed[draws], replicated[draws] = (real**2).sum(axis=1), (simulated**2).sum(axis=1)
        residual += real.sum(axis=0) / len(mean)

    names = {dim: coord[1] for dim, coord in counts.coords().items() if dim != "cell"}
    cells = pd.DataFrame(names).assign(
        observed=np.where(counts.exact, counts.counts, np.nan),
        fitted=mean.mean(axis=0),
        residual=residual,
    )
    tests = {} if labels is None else _count_tests(counts, mean, dispersion, rng, labels)
    return judged(cells, "Pearson chi-square", observed, replicated, tests)


def judged(
    cells: pd.DataFrame,
    statistic: str,
    observed: Floats,
    replicated: Floats,
    tests: Mapping[str, float],
) -> Check:
    """Make a check from a table with a ``residual`` for each cell. The tests, if any, decide it."""
    worst = cells.sort_values("residual", key=abs, ascending=False).head(WORST_CELLS)
    p_value = min(tests.values(), default=float(np.mean(replicated >= observed)))
    return Check(p_value, worst.reset_index(drop=True), statistic, observed, replicated, tests)


def expected_within(
    family: CountFamily, lower: Floats, upper: Floats, mean: Floats, extra: Floats
) -> Floats:
    """The expectation of each suppressed count, given that it lies between its two bounds."""
    steps = lower[:, None] + np.arange(np.max(upper - lower) + 1)
    counts, mean = np.minimum(steps, upper[:, None]), np.maximum(mean, 1e-12)[:, None]
    logs = family.log_density(counts, mean, np.log(mean), extra[:, None])
    weights = special.softmax(np.where(steps == counts, logs, -np.inf), axis=1)
    return np.asarray((weights * counts).sum(axis=1))


def _pearson_residuals(
    counts: ObservedCounts, mean: Floats, extra: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    spread = np.sqrt(np.maximum(counts.family.variance(mean, extra), 1e-12))
    replicas = counts.family.draw(rng, mean, extra)
    # A suppressed count is as near to its expectation as its interval allows, and a replica that
    # would have been suppressed is treated alike.
    nearest = np.clip(mean, counts.counts, counts.upper)
    hidden = ~counts.exact & (replicas >= counts.counts) & (replicas <= counts.upper)
    return (nearest - mean) / spread, (np.where(hidden, nearest, replicas) - mean) / spread


def _count_tests(
    counts: ObservedCounts,
    means: Floats,
    dispersion: Floats | None,
    rng: np.random.Generator,
    labels: pd.DataFrame,
) -> dict[str, float]:
    mean, family = means.mean(axis=0), counts.family
    typical = None if dispersion is None else np.sqrt(np.mean(dispersion**2, keepdims=True))
    extra = np.broadcast_to(counts.extra(typical).ravel(), mean.shape)
    deaths, hidden = counts.counts.copy(), ~counts.exact
    if hidden.any():
        parts = (each[hidden] for each in (deaths, counts.upper, mean, extra))
        deaths[hidden] = expected_within(family, *parts)
    # Cells with the same labels are tested as one.
    cell = labels.groupby(list(labels), sort=False).ngroup().to_numpy()
    merge = sparse.csr_array((np.ones(len(cell)), (np.arange(len(cell)), cell)))

    def noise(tables: int) -> Floats:
        own = extra if dispersion is None else counts.extra(rng.choice(dispersion, tables))
        replicas = family.draw(rng, np.broadcast_to(mean, (tables, len(mean))), own)
        return np.asarray((replicas - mean) @ merge)

    return residual_tests(
        labels.drop_duplicates(),
        (deaths - mean) @ merge,
        np.maximum(family.variance(mean, extra), 0) @ merge,
        means if merge.shape[1] == len(cell) else means @ merge,
        noise,
        int(np.clip(_SIMULATED_VALUES // len(mean), _FEWEST_TABLES, _MOST_TABLES)),
    )
