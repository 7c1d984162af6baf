"""Predictive checks: do the data look like what the model would produce?"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesmort.inference.likelihoods import ObservedCounts

MIN_P_VALUE = 0.01
WORST_CELLS = 10


@dataclass(frozen=True, repr=False, eq=False)
class Check:
    """A predictive check.

    Attributes
    ----------
    p_value
        The share of draws whose replicated data lie at least as far from the model as the real
        data do.
    worst
        The cells that the model fits least well, worst first.
    statistic
        The name of the measure of distance.
    observed, replicated
        That measure in each draw, for the real and for the replicated data.
    """

    p_value: float
    worst: pd.DataFrame
    statistic: str
    observed: NDArray[np.float64]
    replicated: NDArray[np.float64]

    @property
    def ok(self) -> bool:
        return self.p_value >= MIN_P_VALUE

    def _verdict(self) -> str:
        p_value = (
            f"p < {1 / self.observed.size:.1g}" if not self.p_value else f"p = {self.p_value:.2g}"
        )
        if self.ok:
            return f"The model check passed: the data look like the model's own ({p_value})."
        return (
            f"The model check failed: the data lie further from the model than chance explains "
            f"({p_value}). The estimates rest on an assumption that the data contradict, and "
            "their intervals may be too narrow."
        )

    def __repr__(self) -> str:
        return f"{self._verdict()}\nWorst cells:\n{self.worst.head(5).to_string(index=False)}"


def check_counts(
    counts: ObservedCounts,
    mean: NDArray[np.float64],
    dispersion: NDArray[np.float64] | None,
    rng: np.random.Generator,
) -> Check:
    """Compare Pearson's chi-square of real and replicated counts. `mean` is (draw, cell)."""
    extra = counts.extra(dispersion)
    spread = np.sqrt(np.maximum(counts.family.variance(mean, extra), 1e-12))
    replicas = counts.family.draw(rng, mean, extra)
    # A suppressed count is as near to its expectation as its interval allows, and a replica that
    # would have been suppressed is treated alike.
    nearest = np.clip(mean, counts.counts, counts.upper)
    hidden = ~counts.exact & (replicas >= counts.counts) & (replicas <= counts.upper)
    residuals = (nearest - mean) / spread
    observed = (residuals**2).sum(axis=1)
    replicated = (((np.where(hidden, nearest, replicas) - mean) / spread) ** 2).sum(axis=1)

    labels = {dim: coord[1] for dim, coord in counts.coords().items() if dim != "cell"}
    cells = pd.DataFrame(labels).assign(
        observed=np.where(counts.exact, counts.counts, np.nan),
        fitted=mean.mean(axis=0),
        residual=residuals.mean(axis=0),
    )
    worst = cells.sort_values("residual", key=abs, ascending=False).head(WORST_CELLS)
    p_value = float(np.mean(replicated >= observed))
    return Check(p_value, worst.reset_index(drop=True), "Pearson chi-square", observed, replicated)
