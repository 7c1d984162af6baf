"""Draws from a hierarchy: by the nested approximation, or by NUTS whitened with it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesmort.engine.density import Density
from bayesmort.engine.diagnostics import Diagnostics
from bayesmort.engine.nested.hierarchy import Hierarchy
from bayesmort.engine.nested.integration import Marginal, Peak, Points, find_peak, weigh_points
from bayesmort.engine.nested.transport import TUNE, Chain
from bayesmort.engine.progress import progress
from bayesmort.engine.sampling import sample_until_sound
from bayesmort.engine.settings import Samples, Settings, labelled
from bayesmort.engine.whitening import Whitening, whiten
from bayesmort.types import Integers, PymcModel

# The more units there are, the less the scales' uncertainty matters and the more a point costs.
_POINTS_TIMES_UNITS = 40_000
_FEWEST_POINTS, _DRAWS_A_POINT = 32, 8
FEWEST_EFFECTIVE_POINTS = 8
# Above this posterior variance of a typical predictor, its posterior is too skewed for a Gaussian.
MOST_VARIANCE = 0.4
_VALUES_AT_ONCE = 4_000_000
# Up to this size plain NUTS with a dense whitening is quicker, since it runs without Python.
_LARGEST_DENSE = 600


@dataclass(frozen=True, eq=False)
class Declared:
    """A hierarchy, and how it is declared in PyMC.

    Attributes
    ----------
    scales
        A model of the scales alone, which are scalars. It has the whole model's coords.
    places, dims
        For each other free variable, where its values lie in the flat latent vector, and its dims.
    """

    hierarchy: Hierarchy
    scales: PymcModel
    places: Mapping[str, Integers]
    dims: Mapping[str, tuple[str, ...]]


def approximate(declared: Declared, settings: Settings) -> Samples:
    """Draw the scales from weighted points, and the rest from the Gaussian at each."""
    rng = np.random.default_rng(settings.random_seed)
    marginal, peak = _peak(declared, settings)
    total, model = settings.chains * settings.draws, declared.hierarchy
    count = max(
        _FEWEST_POINTS, min(_POINTS_TIMES_UNITS // len(model.design), total // _DRAWS_A_POINT)
    )
    with progress("Integrating over the scales", 1, settings.progressbar) as advance:
        points = weigh_points(marginal, peak, count, rng, advance)
    marks = (rng.random() + np.arange(total)) / total
    chosen = rng.permutation(np.searchsorted(np.cumsum(points.weights)[:-1], marks))
    draws = marginal.prior.natural(points.scales[chosen]) | _empty_draws(declared, (total,))
    size = model.start.flat().size
    with progress("Drawing", len(points.weights), settings.progressbar) as advance:
        for point in np.unique(chosen):
            expansion, rows = points.expansions[point], np.flatnonzero(chosen == point)
            assert expansion is not None
            gaussian = marginal.gaussian(points.scales[point], expansion)
            for part in np.array_split(rows, -(-rows.size * size // _VALUES_AT_ONCE)):
                noise = model.start.unflatten(rng.standard_normal((size, part.size)))
                latent = gaussian.colour(noise).flat().T + gaussian.mean.flat()
                for name, at in declared.places.items():
                    draws[name][part] = latent[:, at]
            advance(point + 1)
    shaped = {k: x.reshape(settings.chains, settings.draws, *x.shape[1:]) for k, x in draws.items()}
    description = (
        f"Approximate: nested Laplace, integrated over {len(points.weights)} weighted values of "
        "the scales. The draws are independent, given those values."
    )
    posterior = labelled(declared.scales, shaped, declared.dims)
    return Samples(posterior, description=description, diagnostics=_judge(points, peak))


def sample_exactly(declared: Declared, model: PymcModel, settings: Settings) -> Samples:
    """Sample the PyMC model itself. The approximation only whitens it."""
    rng = np.random.default_rng(settings.random_seed)
    (marginal, peak), density = _peak(declared, settings), Density(model)
    count, order = peak.centre.size, np.empty(density.size, dtype=int)
    for number, variable in enumerate(declared.scales.free_RVs):
        order[density.slices[variable.name]] = number
    for name, at in declared.places.items():
        order[density.slices[name]] = count + at.ravel()
    if density.size <= _LARGEST_DENSE:
        return sample_until_sound(density, _dense_whitening(peak, order), settings, rng)

    shape, rows = (settings.chains, settings.draws), []
    scales, draws = np.empty((*shape, count)), _empty_draws(declared, shape)
    with progress(
        "Sampling", settings.chains * (TUNE + settings.draws), settings.progressbar
    ) as advance:
        for chain in range(settings.chains):
            run = Chain(marginal, peak, density, order, rng).run(settings.draws)
            for turn, (flat, statistics) in enumerate(run, -TUNE):
                advance(chain * (TUNE + settings.draws) + TUNE + turn + 1)
                if turn >= 0:
                    scales[chain, turn] = flat[:count]
                    for name, at in declared.places.items():
                        draws[name][chain, turn] = flat[count + at]
                    rows.append(statistics)
    posterior = labelled(model, marginal.prior.natural(scales) | draws)
    dims = ("chain", "draw")
    columns = {name: (dims, np.reshape([row[name] for row in rows], shape)) for name in rows[0]}
    description = (
        "NUTS for the latent variables, whitened by their sparse factor, in turn with Metropolis "
        f"steps for the scales; {TUNE} tuning steps."
    )
    return Samples(
        posterior, xr.Dataset(columns, {dim: posterior[dim] for dim in dims}), description
    )


def _dense_whitening(peak: Peak, order: Integers) -> Whitening:
    """One whitening for all the scales, which the latent variables follow linearly."""
    gaussian, (size, count) = peak.found.gaussian, peak.shifts.shape
    latent = gaussian.colour(gaussian.mean.unflatten(np.eye(size))).flat()
    root = np.block([[peak.axes, np.zeros((count, size))], [peak.shifts, latent]])
    inverse = np.linalg.inv(root[order])
    return whiten(np.append(peak.centre, gaussian.mean.flat())[order], inverse.T @ inverse)


def _empty_draws(declared: Declared, shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    # Single precision halves the memory, and its rounding is far below any posterior's width.
    return {name: np.empty(shape + at.shape, np.float32) for name, at in declared.places.items()}


def _peak(declared: Declared, settings: Settings) -> tuple[Marginal, Peak]:
    with progress("Finding the mode", 1, settings.progressbar):
        marginal = Marginal(declared.hierarchy, Density(declared.scales))
        return marginal, find_peak(marginal)


def _judge(points: Points, peak: Peak) -> Diagnostics:
    faults = {
        "The approximation did not settle.": points.unsettled > 0.05,
        f"The approximation rests on about {points.effective_count:.0f} values of the scales "
        f"(below {FEWEST_EFFECTIVE_POINTS}).": points.effective_count < FEWEST_EFFECTIVE_POINTS,
        "The counts are too few, and the units too unlike, for a normal approximation.": (
            peak.found.variance > MOST_VARIANCE
        ),
    }
    advice = "Fit again with method='mcmc' (--method mcmc) before reporting."
    problems = tuple(f"{fault} {advice}" for fault, holds in faults.items() if holds)
    return Diagnostics(problems, effective_points=points.effective_count)
