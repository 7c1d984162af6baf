"""Convergence diagnostics from ArviZ, with advice in plain sentences."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import xarray as xr
from scipy import fft, special

from bayesmort.muting import filters_kept
from bayesmort.types import Floats

MAX_R_HAT = 1.01
MIN_ESS = 400
MIN_ENERGY_FRACTION = 0.3
MIXING_KEY = (
    f"R-hat tells whether independent runs agree, and should be at most {MAX_R_HAT}. ESS is how "
    f"many independent draws they are worth, and should be at least {MIN_ESS}."
)
# Above this R-hat, more draws seldom bring the chains together.
_SEPARATE_CHAINS = 1.1
# So many stay in the processor's cache.
_VALUES_AT_ONCE = 64_000


@filters_kept()
def mixing(values: Floats, tail: bool = False) -> dict[str, Floats]:
    """ArviZ's `r_hat`, `ess_bulk` and, if asked, `ess_tail` of each (chain, draw) column.

    They are NaN for a constant column. One chain's R-hat compares its halves.
    """
    from arviz_stats.base import array_stats

    chains, draws, size = values.shape
    found = {name: np.full(size, np.nan) for name in ("r_hat", "ess_bulk", "ess_tail")}
    half, step = draws // 2, max(1, _VALUES_AT_ONCE // (chains * draws))
    for first in range(0, size if draws >= 8 else 0, step):
        part = np.moveaxis(values[..., first : first + step], 2, 0)
        # ArviZ splits each chain in two and drops the middle draw of an odd one.
        halves = np.stack([part[..., :half], part[..., -half:]], axis=2, dtype=float)
        usable = np.isfinite(part).all(axis=(1, 2)) & (part != part[:, :1, :1]).any(axis=(1, 2))
        if not usable.any():
            continue
        columns, which = halves[usable].reshape(-1, 2 * chains, half), first + usable.nonzero()[0]
        scores, ordered = _normal_scores(columns)
        median = ordered[:, chains * half - 1 : chains * half + 1].mean(axis=1)
        folded, _ = _normal_scores(np.abs(columns - median[:, None, None]))
        with np.errstate(invalid="ignore", divide="ignore"):
            hats = [array_stats.rhat(z, method="identity") for z in (scores, folded)]
            found["r_hat"][which] = np.fmax(*hats)
            found["ess_bulk"][which] = _effective_size(scores)
            if tail:
                below = (np.array([0.05, 0.95]) * (ordered.shape[1] - 1)).astype(int)
                sizes = [_effective_size(columns <= ordered[:, at, None, None]) for at in below]
                found["ess_tail"][which] = np.fmin(*sizes)
    return found


def _effective_size(columns: np.ndarray) -> Floats:
    """ArviZ's ESS of the mean, for all (column, half chain, draw) at once."""
    _, chains, draws = columns.shape
    means = columns.mean(axis=2, keepdims=True)
    length = fft.next_fast_len(2 * draws, real=True)
    waves = fft.rfft(columns - means, length).view(float)
    power = np.einsum("ijk,ijk->ik", waves, waves)
    covariance = fft.irfft(power[:, ::2] + power[:, 1::2], length)[:, :draws] / (chains * draws)
    total = covariance[:, :1] + means.var(axis=1, ddof=1)
    correlation = 1 - (covariance[:, :1] * draws / (draws - 1) - covariance) / total
    correlation[:, 0] = 1
    # Geyer's rule: add pairs of lags while they are positive, and let none exceed an earlier one.
    lags = 2 * ((draws - 1) // 2)
    even, pairs = correlation[:, :lags:2], correlation[:, :lags:2] + correlation[:, 1:lags:2]
    counted = np.logical_and.accumulate(pairs[:, :-1] > 0, axis=1)
    end = np.arange(len(pairs)), counted.sum(axis=1)
    last = np.where((even[end] > 0) | (pairs[end] >= 0), even[end], 0)
    time = 2 * np.minimum.accumulate(pairs[:, :-1], axis=1).sum(axis=1, where=counted) + last - 1
    sizes = chains * draws / np.maximum(time, 1 / np.log10(chains * draws))
    return np.where(np.ptp(columns * 1.0, axis=(1, 2)) > 0, sizes, chains * draws)


def _normal_scores(columns: Floats) -> tuple[Floats, Floats]:
    """Rank-normalise all columns at once, and give each one's values in order too."""
    count = columns[0].size
    order = np.argsort(columns.reshape(-1, count), axis=1)
    order += count * np.arange(len(columns))[:, None]
    ordered, table = columns.ravel()[order], _scores_by_half_rank(count)
    ranked = np.tile(table[::2], len(columns))
    # Tied values share their mean rank.
    is_repeat = np.zeros(order.shape, dtype=bool)
    is_repeat[:, 1:] = ordered[:, 1:] == ordered[:, :-1]
    edges = np.flatnonzero(np.diff(is_repeat.ravel(), append=False))
    first, last = edges[::2], edges[1::2]
    ranked[first] = table[first % count + last % count]
    ranked[is_repeat.ravel()] = np.repeat(ranked[first], last - first)
    scores = np.empty(columns.size)
    scores[order.ravel()] = ranked
    return scores.reshape(columns.shape), ordered


@lru_cache(maxsize=2)
def _scores_by_half_rank(count: int) -> Floats:
    return np.asarray(special.ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4)))


def key_for(problems: Iterable[str]) -> list[str]:
    """The plain line on R-hat and ESS, if any of these sentences names one of them."""
    return [MIXING_KEY] * any("(R-hat " in each or "(ESS, " in each for each in problems)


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
        key = [MIXING_KEY] if np.isfinite(self.max_r_hat) else []
        return "\n".join([f"Diagnostics {verdict}: {figures}", *key, *self.problems])


def diagnose(draws: xr.Dataset, sample_stats: xr.Dataset) -> Diagnostics:
    """Judge the draws of the monitored variables, and the sampler's own statistics."""
    blocks = [
        each.transpose("chain", "draw", ...)
        .to_numpy()
        .reshape(draws.sizes["chain"], draws.sizes["draw"], -1)
        for each in draws.values()
    ]
    names = np.repeat([str(name) for name in draws], [block.shape[2] for block in blocks])
    found = [mixing(block, tail=True).values() for block in blocks]
    hats, bulk, tail = map(np.concatenate, zip(*found, strict=True))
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
    scores, _ = _normal_scores(np.ascontiguousarray(np.moveaxis(values, 2, 0)))
    centred = (signal - signal.mean()).ravel()
    z = scores.reshape(-1, signal.size) @ centred / max(float(np.linalg.norm(centred)), 1e-12)
    # The largest of many elements is large by chance.
    return float(np.abs(z).max(initial=0) - np.sqrt(2 * np.log(max(len(z), 1))))


def _more_draws(draws: xr.Dataset, factor: float) -> str:
    wanted = 1000 * int(np.ceil(draws.sizes["draw"] * min(factor, 10) / 1000))
    return f"Fit again with draws={wanted} (--draws {wanted})."
