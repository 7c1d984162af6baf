"""A normal approximation of the posterior, corrected by importance resampling."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize

from bayesmort.engine.curvature import LARGEST_DENSE, precision_at
from bayesmort.engine.density import Density
from bayesmort.engine.diagnostics import MIN_ESS, Diagnostics
from bayesmort.engine.settings import Samples, Settings, labelled
from bayesmort.engine.whitening import Precision, whiten
from bayesmort.errors import SpecificationError
from bayesmort.types import Floats

MAX_PARETO_K = 0.7
_LEAST_PROPOSALS = 4000


def approximate(
    density: Density,
    centre: Floats,
    precision: Precision,
    hold: Sequence[str],
    settings: Settings,
    rng: np.random.Generator,
) -> Samples:
    """Resample draws from the normal at the mode, by Pareto-smoothed importance weights."""
    from arviz_stats.base import array_stats

    if density.size > LARGEST_DENSE:
        raise SpecificationError(
            f"method='laplace' takes up to {LARGEST_DENSE:,} parameters, and this model has "
            f"{density.size:,}. Use method='mcmc'."
        )
    held = np.zeros(density.size, dtype=bool)
    for name in hold:
        held[density.slices.get(name, slice(0))] = True
    if held.any() and not held.all():
        centre, precision = _marginal_mode(density, centre, held)
    total = settings.chains * settings.draws
    z = rng.standard_normal((max(_LEAST_PROPOSALS, 2 * total), density.size))
    points = whiten(centre, precision).position(z)
    log_ratio = np.array([density(each)[0] for each in points]) + (z**2).sum(axis=1) / 2
    possible = np.isfinite(log_ratio)
    # ArviZ smooths the weights of leaving an observation out, which are minus its input.
    log_weights, pareto_k = array_stats.psislw(-log_ratio[possible])
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    # Systematic resampling repeats a draw only as often as its weight demands.
    marks = (rng.random() + np.arange(total)) / total
    chosen = np.minimum(np.searchsorted(np.cumsum(weights), marks), weights.size - 1)
    draws = points[possible][rng.permutation(chosen)].reshape(settings.chains, settings.draws, -1)
    return Samples(
        labelled(density.model, density.natural(draws)),
        description="Approximate: a normal distribution at the mode, with importance resampling.",
        diagnostics=_judge(float(pareto_k), min(total, 1 / float(weights @ weights))),
    )


def _judge(pareto_k: float, effective_size: float) -> Diagnostics:
    advice = "Fit again with method='mcmc' before reporting."
    problems = []
    if not pareto_k <= MAX_PARETO_K:
        problems.append(
            f"The normal approximation is poor (Pareto k {pareto_k:.2f}, above "
            f"{MAX_PARETO_K}). {advice}"
        )
    elif effective_size < MIN_ESS:
        problems.append(
            f"The approximation rests on about {effective_size:.0f} distinct draws (ESS, below "
            f"{MIN_ESS}). {advice}"
        )
    return Diagnostics(tuple(problems), min_ess_bulk=effective_size, pareto_k=pareto_k)


def _marginal_mode(density: Density, x: Floats, held: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    """Move the hierarchical scales to their mode with all else integrated out.

    Each round is a step of expectation-maximisation: the scales climb the log density averaged
    over the normal approximation of the rest. The precision that is returned lets the rest follow
    the scales linearly.
    """
    x, free = x.copy(), ~held
    z = np.random.default_rng(0).standard_normal((24, int(free.sum())))
    z = np.concatenate([z, -z])
    for _ in range(12):
        inner = whiten(x[free], precision_at(density, x)[np.ix_(free, free)])
        cloud = np.tile(x, (len(z), 1))
        cloud[:, free] = inner.position(z)

        def loss(scales: Floats, cloud: Floats = cloud) -> tuple[float, Floats]:
            cloud[:, held] = scales
            values, slopes = zip(*map(density, cloud), strict=True)
            return -float(np.mean(values)), -np.mean(slopes, axis=0)[held]

        bounds = [(each - 1, each + 1) for each in x[held]]
        scales = optimize.minimize(loss, x[held], jac=True, method="L-BFGS-B", bounds=bounds).x
        moved, x[held] = np.abs(scales - x[held]).max(), scales
        trial = x.copy()
        trial[free] = inner.position(inner.slope(density(x)[1][free]))
        x = trial if density(trial)[0] > density(x)[0] else x
        if moved < 0.02:
            break
    precision = precision_at(density, x)
    coupling = precision[np.ix_(free, held)]
    explained = coupling.T @ linalg.lstsq(precision[np.ix_(free, free)], coupling)[0]
    marginal = np.abs(np.diag(precision[np.ix_(held, held)] - explained))
    precision[np.ix_(held, held)] = explained + np.diag(np.maximum(marginal, 1.0))
    return x, precision
