"""Convergence diagnostics from ArviZ, with advice in plain sentences."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

MAX_R_HAT = 1.01
MIN_ESS = 400
MIN_ENERGY_FRACTION = 0.3


def _by_column(
    statistic: str, values: NDArray[np.float64], **options: object
) -> NDArray[np.float64]:
    """An ArviZ statistic for each column of (chain, draw, column); NaN for a constant column."""
    from arviz_stats.base import array_stats

    result = np.full(values.shape[2], np.nan)
    with np.errstate(invalid="ignore", divide="ignore"):
        varies = np.isfinite(values).all(axis=(0, 1)) & (np.ptp(values, axis=(0, 1)) > 0)
        if varies.any() and values.shape[1] >= 8:
            columns = np.ascontiguousarray(np.moveaxis(values, 2, 0)[varies])
            result[varies] = getattr(array_stats, statistic)(columns, **options)
    return result


def r_hat(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Rank-normalised split R-hat. One chain is judged by its two halves."""
    if values.shape[0] == 1:
        half = values.shape[1] // 2
        values = values[0, : 2 * half].reshape(2, half, values.shape[2])
    return _by_column("rhat", values)


def effective_sample_size(values: NDArray[np.float64], tail: bool = False) -> NDArray[np.float64]:
    if tail:
        return _by_column("ess", values, method="tail", prob=(0.05, 0.95))
    return _by_column("ess", values, method="bulk")


def energy_fraction(energy: NDArray[np.float64]) -> float:
    """The lowest Bayesian fraction of missing information among the chains."""
    from arviz_stats.base import array_stats

    return float(np.min(array_stats.bfmi(energy)))


@dataclass(frozen=True, repr=False)
class Diagnostics:
    """Whether a fit's draws can be trusted. A figure that does not apply is NaN.

    Attributes
    ----------
    problems
        Each failed diagnostic, as a sentence with advice.
    max_r_hat, min_ess_bulk, min_ess_tail
        The worst value among the parameters.
    divergences
        The number of divergent transitions after tuning.
    min_bfmi
        The energy diagnostic of the worst chain.
    pareto_k
        For an approximate fit, the Pareto shape of its importance weights.
    """

    problems: tuple[str, ...] = ()
    max_r_hat: float = np.nan
    min_ess_bulk: float = np.nan
    min_ess_tail: float = np.nan
    divergences: int = 0
    min_bfmi: float = np.nan
    pareto_k: float = np.nan

    @property
    def ok(self) -> bool:
        return not self.problems

    @property
    def min_ess(self) -> float:
        """The lower of the bulk and tail effective sample sizes."""
        return float(np.fmin(self.min_ess_bulk, self.min_ess_tail))

    def _figures(self) -> dict[str, str]:
        figures = {
            "highest R-hat": f"{self.max_r_hat:.3f}",
            "lowest bulk ESS": f"{self.min_ess_bulk:.0f}",
            "lowest tail ESS": f"{self.min_ess_tail:.0f}",
            "divergences": str(self.divergences) if np.isfinite(self.min_bfmi) else "nan",
            "lowest energy BFMI": f"{self.min_bfmi:.2f}",
            "Pareto k": f"{self.pareto_k:.2f}",
        }
        return {name: text for name, text in figures.items() if text != "nan"}

    def __repr__(self) -> str:
        figures = ", ".join(f"{name} {text}" for name, text in self._figures().items())
        verdict = "passed" if self.ok else "FAILED"
        return "\n".join([f"Diagnostics {verdict}: {figures}", *self.problems])


def diagnose(draws: xr.Dataset, sample_stats: xr.Dataset) -> Diagnostics:
    """Judge the draws of the monitored variables, and the sampler's own statistics."""
    blocks = [
        each.transpose("chain", "draw", ...)
        .to_numpy()
        .reshape(draws.sizes["chain"], draws.sizes["draw"], -1)
        for each in draws.values()
    ]
    names = np.repeat([str(name) for name in draws], [block.shape[2] for block in blocks])
    values = np.concatenate(blocks, axis=2, dtype=float)
    hats, bulk = r_hat(values), effective_sample_size(values)
    tail = effective_sample_size(values, tail=True)
    if np.isnan(bulk).all():
        problem = "The chains are too short to judge, or never moved. Ask for more draws."
        return Diagnostics(problems=(problem,))
    worst_hat = float(np.fmax.reduce(hats))
    sizes = np.fmin(bulk, tail)
    divergences = int(sample_stats["diverging"].sum()) if "diverging" in sample_stats else 0
    bfmi = (
        energy_fraction(sample_stats["energy"].to_numpy()) if "energy" in sample_stats else np.nan
    )

    problems = []
    if worst_hat > MAX_R_HAT:
        problems.append(
            f"The chains disagree about {names[np.nanargmax(hats)]} (R-hat {worst_hat:.3f}, above "
            f"{MAX_R_HAT}). Ask for more draws; if it stays, the data support several separate "
            "solutions, so use a simpler model or a tighter prior."
        )
    if np.nanmin(sizes) < MIN_ESS:
        problems.append(
            f"The draws of {names[np.nanargmin(sizes)]} are worth only {np.nanmin(sizes):.0f} "
            f"independent ones (ESS, below {MIN_ESS}), so its interval is imprecise. Ask for more "
            "draws or chains."
        )
    if divergences:
        problems.append(
            f"{divergences} transitions diverged, so part of the posterior may be unexplored. "
            "Tighten the priors of parameters that the data say little about, or use a simpler "
            "model."
        )
    if bfmi < MIN_ENERGY_FRACTION:
        problems.append(
            f"The sampler explores the tails slowly (energy BFMI {bfmi:.2f}, below "
            f"{MIN_ENERGY_FRACTION}). Give the scale parameters priors that keep them from zero."
        )
    return Diagnostics(
        tuple(problems),
        worst_hat,
        float(np.fmin.reduce(bulk)),
        float(np.fmin.reduce(tail)),
        divergences,
        bfmi,
    )
