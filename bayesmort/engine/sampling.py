"""The default sampler: find the mode, whiten by the curvature there, and run NUTS.

A density that is costly, and near to normal once whitened, is sampled by `rotation` instead.

Where the posterior is far from Gaussian and the diagnostics fail, the chains are run again with a
metric fitted to their draws and with smaller steps. Only the last run's draws are kept, and the
fit says how many runs it took.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np
import xarray as xr
from scipy import linalg, sparse

from bayesmort.engine.curvature import LARGEST_DENSE, curvature_at
from bayesmort.engine.density import Density
from bayesmort.engine.diagnostics import MAX_R_HAT, MIN_ESS, Diagnostics, diagnose
from bayesmort.engine.laplace import approximate
from bayesmort.engine.library_samplers import sample_with_library
from bayesmort.engine.mode import find_mode, likelihood_terms
from bayesmort.engine.nuts import Plan, run_chains
from bayesmort.engine.progress import progress
from bayesmort.engine.rotation import Batch, RotatingChains
from bayesmort.engine.settings import Samples, Settings, Start, labelled
from bayesmort.engine.whitening import Whitening, whiten
from bayesmort.types import Array, Floats, PymcModel

MOST_RUNS = 3
START_SPREAD = 2.0
# A further run may spend about this many gradients on each draw that it keeps.
_GRADIENTS_PER_DRAW = 600
_DEFAULT_TOTAL = 4000
# From this much work in a gradient, it outweighs the Python between the steps of `rotation`.
# Each parameter adds to what a step of NUTS costs, and to the steps that it needs.
_COSTLY, _WORK_OF_A_PARAMETER = 40_000, 30
# A larger variable is kept in single precision, whose rounding is far below any posterior's width.
_MOST_DOUBLES = 1000
_FEWEST_DRAWS_A_PARAMETER = 25


def sample(
    model: PymcModel, start: Start, settings: Settings, terms: list[Array] | None = None
) -> Samples:
    """Draw from the posterior of any PyMC model with continuous parameters."""
    if settings.sampler != "bayesmort":
        return sample_with_library(model, start, settings)
    rng = np.random.default_rng(settings.random_seed)
    with progress("Finding the mode", 1, settings.progressbar):
        density = Density(model, start.values, terms, ridge=start.ridge)
        centre, precision = find_mode(density, start)
        ridge = start.ridge_at_mode and start.ridge_at_mode(density.natural(centre))
        if better := ridge and density.along(ridge, centre):
            density, start = better, Start()
            centre, precision = find_mode(density, start)
    if settings.method == "laplace":
        return approximate(density, centre, precision, start.hold, settings, rng)
    return sample_until_sound(density, whiten(centre, precision), settings, rng)


def sample_prior(model: PymcModel, settings: Settings) -> Samples:
    """Draw from the prior: forward if it is made of distributions alone, otherwise by NUTS."""
    import pymc as pm
    from pytensor.compile.mode import Mode

    potentials = [each for each in model.potentials if each not in likelihood_terms(model)]
    if potentials:
        return sample(model, Start(), settings, terms=[*model.free_RVs, *potentials])
    # Older releases of PyMC can draw from a composed distribution only once it is inlined.
    uncompiled = Mode(linker="py", optimizer=None).including("inline_ofg_expansion")
    values = pm.draw(model.free_RVs, settings.draws, settings.random_seed, mode=uncompiled)
    draws = {
        variable.name: np.asarray(each)[(None,) * (1 + (settings.draws == 1))]
        for variable, each in zip(model.free_RVs, values, strict=True)
    }
    return Samples(labelled(model, draws), description="Independent draws from the priors.")


def sample_until_sound(
    density: Density, whitening: Whitening, settings: Settings, rng: np.random.Generator
) -> Samples:
    """Run the chains, and again with more care if the diagnostics fail."""
    plan, label, total = Plan(), "Sampling", settings.chains * settings.draws
    rotating = _tuned_rotation(density, whitening, settings, rng)
    for run in range(1, MOST_RUNS + 1):
        with progress(label, 1, settings.progressbar) as advance:
            if rotating:
                batches = rotating.draw(settings.draws, advance)
            else:
                starts = _dispersed_starts(density, whitening, settings.chains, rng)
                seeds = rng.integers(2**62, size=settings.chains)
                batches = _in_batches(
                    *run_chains(density, whitening, starts, settings.draws, plan, seeds, advance)
                )
            posterior, sample_stats, points = _collect(density, batches, settings)
        diagnostics = diagnose(posterior, sample_stats)
        if run == MOST_RUNS or not _worth_another_run(diagnostics, total, run):
            break
        label = f"Sampling again (run {run + 1}), since {_fault(diagnostics)}"
        if run == 1 and rotating and not diagnostics.divergences and rotating.slow_down():
            continue
        whitening, rotating = _refitted(density, points, rng) or whitening, None
        is_diagonal = density.size > LARGEST_DENSE and not whitening.entries.size
        steps = float(sample_stats["n_steps"].mean())
        plan = _more_careful(plan, diagnostics, total, steps, low_rank=is_diagonal)
    description = rotating.describe() if rotating else _describe(plan)
    if run > 1:
        description += f" This is run {run}: the earlier ones failed the diagnostics."
    return Samples(posterior, sample_stats, description, diagnostics)


def _tuned_rotation(
    density: Density, whitening: Whitening, settings: Settings, rng: np.random.Generator
) -> RotatingChains | None:
    """Chains that are ready to draw, or None where NUTS is the quicker."""
    if density.tape is None or density.work + _WORK_OF_A_PARAMETER * density.size < _COSTLY:
        return None
    starts = _dispersed_starts(density, whitening, settings.chains, rng)
    chains = RotatingChains(density, whitening, starts, rng.integers(2**62, size=settings.chains))
    with progress("Tuning", 1, settings.progressbar) as advance:
        return chains if chains.tune(advance) else None


def _in_batches(points: Floats, statistics: dict[str, np.ndarray]) -> Iterator[Batch]:
    step = max(1, 1_000_000 // points[:, 0].size)
    for first in range(0, points.shape[1], step):
        part = slice(first, first + step)
        yield points[:, part], {name: each[:, part] for name, each in statistics.items()}


def _collect(
    density: Density, batches: Iterable[Batch], settings: Settings
) -> tuple[xr.Dataset, xr.Dataset, Floats]:
    """The posterior, the statistics, and as many of the points as `_refitted` has use for."""
    shape, first = (settings.chains, settings.draws), 0
    keep_all = np.prod(shape) >= _FEWEST_DRAWS_A_PARAMETER * density.size
    draws = {
        name: np.empty(shape + each.shape, np.float32 if each.size > _MOST_DOUBLES else float)
        for name, each in density.natural(density.initial).items()
    }
    kept, recorded = [], []
    for points, statistics in batches:
        for name, values in density.natural(points).items():
            draws[name][:, first : first + points.shape[1]] = values
        first += points.shape[1]
        kept.append(points if keep_all else points[:, ::20].copy())
        recorded.append(statistics)
    posterior = labelled(density.model, draws)
    sample_stats = xr.Dataset(
        {k: (("chain", "draw"), np.hstack([each[k] for each in recorded])) for k in recorded[0]},
        coords={dim: posterior[dim] for dim in ("chain", "draw")},
    )
    return posterior, sample_stats, np.hstack(kept).reshape(-1, density.size)


def _fault(diagnostics: Diagnostics) -> str:
    """Why a run is repeated, in a few words."""
    if diagnostics.divergences:
        return f"{diagnostics.divergences} of the transitions diverged"
    if diagnostics.max_r_hat > MAX_R_HAT:
        return f"the chains disagreed (R-hat {diagnostics.max_r_hat:.3f})"
    if diagnostics.min_ess < MIN_ESS:
        return f"the draws were too alike (ESS {diagnostics.min_ess:.0f})"
    return "the tails were explored too slowly"


def _dispersed_starts(
    density: Density, whitening: Whitening, chains: int, rng: np.random.Generator
) -> Floats:
    """Starts wider than the posterior, so that R-hat means something, but off any cliff."""
    floor = density(whitening.centre)[0] - 10 * (density.size + 5)
    starts = START_SPREAD * rng.standard_normal((chains, density.size))
    for start in starts:
        for _ in range(30):
            value, gradient = density(whitening.position(start))
            if value > floor and np.isfinite(gradient).all():
                break
            start *= 0.7
    return starts


def _worth_another_run(diagnostics: Diagnostics, total: int, run: int) -> bool:
    """Whether the sampler is at fault. A request for few draws is not held to the full limits."""
    if run > 1 and diagnostics.max_r_hat > 1.5:
        return False  # The chains sit in separate modes, and no step size joins them.
    if total >= _DEFAULT_TOTAL:
        return not diagnostics.ok
    share = total / _DEFAULT_TOTAL
    too_slow = diagnostics.min_ess < MIN_ESS * share
    return bool(
        diagnostics.divergences or too_slow or diagnostics.max_r_hat > 1 + (MAX_R_HAT - 1) / share
    )


def _more_careful(
    plan: Plan, diagnostics: Diagnostics, total: int, steps: float, low_rank: bool
) -> Plan:
    rejection = 1 - plan.target_accept
    rejection *= 0.2 if diagnostics.divergences else 0.75
    # Aim well above the limit, where R-hat also passes for the worst of many parameters.
    wanted = 3 * MIN_ESS * min(1, total / _DEFAULT_TOTAL)
    thin = plan.thin * wanted / np.fmax(diagnostics.min_ess, 1)
    if diagnostics.max_r_hat > MAX_R_HAT:
        thin = max(thin, 2)  # A run of the same length could fail again by chance.
    if diagnostics.divergences and plan == Plan():
        thin = min(thin, 2)  # Smaller steps and the new metric may be cure enough.
    thin = np.clip(np.ceil(thin), 1, np.clip(_GRADIENTS_PER_DRAW // steps, 1, 4 * plan.thin))
    return replace(
        plan,
        tune=plan.tune + 250,
        target_accept=round(1 - rejection, 3),
        thin=int(thin),
        low_rank=low_rank,
    )


def _refitted(density: Density, points: Floats, rng: np.random.Generator) -> Whitening | None:
    """A whitening for where the chains went, rather than for the mode."""
    centre = points.mean(axis=0)
    if not np.isfinite(density(centre)[0]):
        centre = points[-1]
    if len(points) < _FEWEST_DRAWS_A_PARAMETER * density.size:
        # Too few draws for a covariance; the mean curvature over the posterior is the next best.
        chosen = points[rng.choice(len(points), min(8, len(points)), replace=False)]
        found = (curvature_at(density, x, density.sizes) for x in chosen)
        matrices = (sparse.diags_array(each) if each.ndim == 1 else each for each in found)
        return whiten(centre, reduce(add, matrices) / len(chosen))
    # The geometric mean of the draws' precision and the gradients' covariance brings the
    # posterior nearest to a standard normal in Fisher divergence.
    gradients = np.array([density(each)[1] for each in points])
    try:
        root = linalg.cholesky(np.atleast_2d(np.cov(points.T)), lower=True)
        values, vectors = linalg.eigh(np.atleast_2d(np.cov((gradients @ root).T)))
    except (linalg.LinAlgError, ValueError):
        return None
    half = linalg.solve_triangular(root.T, vectors * np.abs(values) ** 0.25)
    return whiten(centre, half @ half.T)


def _describe(plan: Plan) -> str:
    source = "the curvature at the mode" if plan == Plan() else "an earlier run"
    thinning = f", one transition in {plan.thin} kept" if plan.thin > 1 else ""
    return (
        f"NUTS (nutpie), whitened by {source}; {plan.tune} tuning steps, target acceptance "
        f"{plan.target_accept}{thinning}."
    )
