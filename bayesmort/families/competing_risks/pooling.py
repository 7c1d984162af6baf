"""Normal priors on a baseline's bends and on the differences between causes.

Both penalise some directions of a vector and leave the rest free. The penalised directions are
chosen to be uncorrelated in the prior and, nearly, in the likelihood. Each is then sampled as a
departure from its approximate posterior given the prior's scale. That changes variables only, and
removes the funnel whether the data are weak or strong.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.linalg import block_diag, eigh

from bayesmort.engine import ops
from bayesmort.engine.libraries import import_pymc
from bayesmort.types import Array


def curvature_penalty(ages: np.ndarray) -> np.ndarray:
    """The precision of a random walk in the slope, on uneven ages counted in decades."""
    decades = ages / 10
    slopes = np.diff(np.eye(len(ages)), axis=0) / np.diff(decades)[:, None]
    bends = np.diff(slopes, axis=0) / np.sqrt((decades[2:] - decades[:-2]) / 2)[:, None]
    return bends.T @ bends


def exchangeable_penalty(included: np.ndarray) -> np.ndarray:
    """The precision of unit normal values around an unknown mean, for the included entries."""
    return np.diag(included * 1.0) - np.outer(included, included) / included.sum()


def penalised_directions(
    name: str,
    penalties: Sequence[np.ndarray],
    ranks: Sequence[int],
    estimates: np.ndarray,
    precisions: np.ndarray,
    dims: tuple[str, str],
) -> dict[str, xr.DataArray]:
    """Describe the directions, along a new dim `name`, for each row of a table of estimates.

    The result holds each direction's ``basis`` on the table's `dims`, the ``row`` that it moves,
    its prior ``spread`` at unit scale, and its ``estimate``, whose standard error is 1.
    """
    bases, spreads = [], []
    for penalty, rank, precision in zip(penalties, ranks, precisions, strict=True):
        eigenvalues, vectors = eigh(penalty, np.diag(precision))
        bases.append(vectors[:, len(precision) - rank :])
        spreads.append(eigenvalues[len(precision) - rank :] ** -0.5)
    basis = block_diag(*bases).reshape(*estimates.shape, -1)
    projected = np.einsum("rv,rvk->k", estimates * precisions, basis)
    return {
        f"{name}_basis": xr.DataArray(basis, dims=(*dims, name)),
        f"{name}_row": xr.DataArray(np.repeat(np.arange(len(ranks)), ranks), dims=name),
        f"{name}_spread": xr.DataArray(np.concatenate(spreads), dims=name),
        f"{name}_estimate": xr.DataArray(projected, dims=name),
    }


def declare_departures(cells: xr.Dataset, name: str, scale: Array) -> Array:
    """Declare the standardised variable that gives each direction the prior Normal(0, scale)."""
    pm = import_pymc()
    prior_sd, mean, sd = _conditional(cells, name, scale)
    pm.modelcontext(None).add_coord(name, range(cells.sizes[name]))
    return pm.Normal(f"{name}_z", -mean / sd, prior_sd / sd, dims=name)


def departures(cells: xr.Dataset, name: str, scale: Array, standardised: Array) -> Array:
    """Return the table's departures, flattened along the last axis."""
    _, mean, sd = _conditional(cells, name, scale)
    basis = cells[f"{name}_basis"].to_numpy()
    return (mean + sd * standardised) @ basis.reshape(-1, basis.shape[-1]).T


def _conditional(cells: xr.Dataset, name: str, scale: Array) -> tuple[Array, Array, Array]:
    prior_sd = scale[..., cells[f"{name}_row"].to_numpy()] * cells[f"{name}_spread"].to_numpy()
    sd = prior_sd / ops.sqrt(1 + prior_sd * prior_sd)
    return prior_sd, sd * sd * cells[f"{name}_estimate"].to_numpy(), sd
