"""Convergence diagnostics from ArviZ, with advice in plain sentences."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy import special

from bayesmort.muting import filters_kept
from bayesmort.types import Floats

MAX_R_HAT = 1.01
MIN_ESS = 400
MIN_ENERGY_FRACTION = 0.3
# Above this R-hat, more draws seldom bring the chains together.
_SEPARATE_CHAINS = 1.1
_COLUMNS_AT_ONCE = 128


@filters_kept()
def mixing(values: Floats, tail: bool = False) -> dict[str, Floats]:
    """ArviZ's `r_hat`, `ess_bulk` and, if asked, `ess_tail` of each (chain, draw) column.

    They are NaN for a constant column. One chain's R-hat compares its halves.
    """
    from arviz_stats.base import array_stats

    chains, draws, size = values.shape
    found = {name: np.full(size, np.nan) for name in ("r_hat", "ess_bulk", "ess_tail")}
    usable = np.isfinite(values).all(axis=(0, 1)) & (values != values[:1, :1]).any(axis=(0, 1))
    chosen = np.flatnonzero(usable & (draws >= 8))
    with np.errstate(invalid="ignore", divide="ignore"):
        for first in range(0, chosen.size, _COLUMNS_AT_ONCE):
            which = chosen[first : first + _COLUMNS_AT_ONCE]
            # ArviZ splits each chain in two and drops the middle draw of an odd one.
            kept = np.delete(values[..., which], [draws // 2] * (draws % 2), axis=1)
            columns = np.ascontiguousarray(np.moveaxis(kept, 2, 0))
            scores = _normal_scores(columns)
            folded = _normal_scores(np.abs(columns - np.median(columns, (1, 2), keepdims=True)))
            halves = (which.size, 2 * chains, -1)
            hats = [
                array_stats.rhat(z.reshape(halves), method="identity") for z in (scores, folded)
            ]
            found["r_hat"][which] = np.fmax(*hats)
            found["ess_bulk"][which] = array_stats.ess(scores, method="mean")
            if tail:
                limits = np.quantile(columns, (0.05, 0.95), axis=(1, 2), keepdims=True)
                sizes = [array_stats.ess(1.0 * (columns <= x), method="mean") for x in limits]
                found["ess_tail"][which] = np.fmin(*sizes)
    return found


def _normal_scores(columns: Floats) -> Floats:
    """Rank-normalise all columns at once, which is most of what ArviZ spends on each."""
    rows = columns.reshape(len(columns), -1)
    count = rows.shape[1]
    order = np.argsort(rows, axis=1)
    scores = np.empty(rows.shape)
    np.put_along_axis(scores, order, _score_of(np.arange(1.0, count + 1), count)[None], axis=1)
    ordered = np.take_along_axis(rows, order, axis=1)
    for row in np.flatnonzero((ordered[:, 1:] == ordered[:, :-1]).any(axis=1)):
        _, repeats = np.unique(ordered[row], return_counts=True)
        mean_ranks = np.cumsum(repeats) - (repeats - 1) / 2
        scores[row, order[row]] = np.repeat(_score_of(mean_ranks, count), repeats)
    return scores.reshape(columns.shape)


def _score_of(rank: Floats, count: int) -> Floats:
    return np.asarray(special.ndtri((rank - 3 / 8) / (count + 1 / 4)))


def energy_fraction(energy: Floats) -> float:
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
    effective_points
        For a nested approximation, how many equally weighted values of the scales it is worth.
    """

    problems: tuple[str, ...] = ()
    max_r_hat: float = np.nan
    min_ess_bulk: float = np.nan
    min_ess_tail: float = np.nan
    divergences: int = 0
    min_bfmi: float = np.nan
    pareto_k: float = np.nan
    effective_points: float = np.nan

    @property
    def ok(self) -> bool:
        return not self.problems

    @property
    def min_ess(self) -> float:
        """The lower of the bulk and tail effective sample sizes."""
        return float(np.fmin(self.min_ess_bulk, self.min_ess_tail))

    @property
    def figures(self) -> dict[str, str]:
        """The figures that apply, as they are printed."""
        figures = {
            "highest R-hat": f"{self.max_r_hat:.3f}",
            "lowest bulk ESS": f"{self.min_ess_bulk:.0f}",
            "lowest tail ESS": f"{self.min_ess_tail:.0f}",
            "divergences": str(self.divergences) if np.isfinite(self.min_bfmi) else "nan",
            "lowest energy BFMI": f"{self.min_bfmi:.2f}",
            "Pareto k": f"{self.pareto_k:.2f}",
            "effective values of the scales": f"{self.effective_points:.0f}",
        }
        return {name: text for name, text in figures.items() if text != "nan"}

    def __repr__(self) -> str:
        figures = ", ".join(f"{name} {text}" for name, text in self.figures.items())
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
    hats, bulk, tail = mixing(values, tail=True).values()
    if np.isnan(bulk).all():
        problem = f"The chains are too short to judge, or never moved. {_more_draws(draws, 2)}"
        return Diagnostics(problems=(problem,))
    worst_hat = float(np.fmax.reduce(hats))
    sizes = np.fmin(bulk, tail)
    divergences = int(sample_stats["diverging"].sum()) if "diverging" in sample_stats else 0
    bfmi = (
        energy_fraction(sample_stats["energy"].to_numpy()) if "energy" in sample_stats else np.nan
    )

    problems, more = [], _more_draws(draws, max(2, 1.5 * MIN_ESS / np.nanmin(sizes)))
    if worst_hat > MAX_R_HAT:
        problems.append(
            f"The chains disagree about {names[np.nanargmax(hats)]} (R-hat {worst_hat:.3f}, above "
            f"{MAX_R_HAT}). {more} If it stays, the data support several separate solutions."
        )
    if np.nanmin(sizes) < MIN_ESS:
        problems.append(
            f"The draws of {names[np.nanargmin(sizes)]} are worth only {np.nanmin(sizes):.0f} "
            f"independent ones (ESS, below {MIN_ESS}), so its interval is imprecise. {more}"
        )
    if divergences:
        problems.append(
            f"{divergences} transitions diverged, so part of the posterior may be unexplored."
        )
    if bfmi < MIN_ENERGY_FRACTION:
        problems.append(
            f"The sampler explores the tails slowly (energy BFMI {bfmi:.2f}, below "
            f"{MIN_ENERGY_FRACTION})."
        )
    return Diagnostics(
        tuple(problems),
        worst_hat,
        float(np.fmin.reduce(bulk)),
        float(np.fmin.reduce(tail)),
        divergences,
        bfmi,
    )


def with_priors_named(
    diagnostics: Diagnostics,
    draws: xr.Dataset,
    sample_stats: xr.Dataset,
    priors: Mapping[str, object],
) -> Diagnostics:
    """Add the prior to change, for the failures that more draws do not mend."""
    signal: Floats
    if diagnostics.divergences:
        signal, clue = sample_stats["diverging"].to_numpy() * 1.0, "The divergences gather most"
    elif diagnostics.min_bfmi < MIN_ENERGY_FRACTION:
        signal, clue = sample_stats["energy"].to_numpy(), "The sampler is slowest"
    elif diagnostics.max_r_hat > _SEPARATE_CHAINS:
        signal, clue = np.zeros(0), "The chains differ most"
    else:
        return diagnostics
    suspicion = {name: _suspicion(draws[name], signal) for name in priors if name in draws}
    if not suspicion:
        return diagnostics
    name = max(suspicion, key=suspicion.__getitem__)
    advice = (
        f"{clue} along {name}, whose prior is {priors[name]!r}. Tighten it with "
        f"priors={{\"{name}\": bm.Prior(...)}} (--prior '{name}=...'), or use a simpler model."
    )
    *others, last = diagnostics.problems
    return replace(diagnostics, problems=(*others, f"{last} {advice}"))


def _suspicion(draws: xr.DataArray, signal: Floats) -> float:
    """How strongly a variable goes with a statistic of the sampler, or else its highest R-hat."""
    values = draws.transpose("chain", "draw", ...).to_numpy().astype(float)
    values = values.reshape(*values.shape[:2], -1)
    if not signal.size:
        return float(np.nan_to_num(mixing(values)["r_hat"]).max(initial=0))
    scores = _normal_scores(np.ascontiguousarray(np.moveaxis(values, 2, 0)))
    centred = (signal - signal.mean()).ravel()
    z = scores.reshape(-1, signal.size) @ centred / max(float(np.linalg.norm(centred)), 1e-12)
    # The largest of many elements is large by chance.
    return float(np.abs(z).max(initial=0) - np.sqrt(2 * np.log(max(len(z), 1))))


def _more_draws(draws: xr.Dataset, factor: float) -> str:
    wanted = 1000 * int(np.ceil(draws.sizes["draw"] * min(factor, 10) / 1000))
    return f"Fit again with draws={wanted} (--draws {wanted})."
