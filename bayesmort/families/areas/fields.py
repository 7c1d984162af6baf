"""The model's two Gaussian fields, as PyMC variables."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from scipy import linalg

from bayesmort.engine.libraries import import_pymc
from bayesmort.engine.nested.graph import Graph
from bayesmort.families.areas.national import national_covariance
from bayesmort.types import Array, Floats


def spatial_field(name: str, graph: Graph, dims: tuple[str, ...]) -> Array:
    """The scaled intrinsic autoregression of each pattern, before `graph.centre`."""
    return _field(name, dims, graph.log_density, lambda rng, shape: graph.draw(rng, shape[1]))


def national_field(name: str, cells: xr.Dataset, dims: tuple[str, ...]) -> Array:
    """The Gaussian process of the nation's log rates."""
    root = np.linalg.cholesky(national_covariance(cells, cells["national_widths"].to_numpy()))
    inverse = linalg.solve_triangular(root, np.eye(len(root)), lower=True)
    return _field(
        name,
        dims,
        lambda field: -((inverse @ field.ravel()) ** 2).sum() / 2,
        lambda rng, shape: (root @ rng.standard_normal(len(root))).reshape(shape),
    )


def _field(
    name: str,
    dims: tuple[str, ...],
    log_density: Callable[[Array], Array],
    draw: Callable[[np.random.Generator, tuple[int, ...]], Floats],
) -> Array:
    """A variable whose density, known up to a constant, is of all its elements together."""
    import pytensor.tensor as pt

    pm = import_pymc()
    shape = tuple(len(pm.modelcontext(None).coords[dim]) for dim in dims)
    axes = ",".join("ijk"[: len(dims)])
    return pm.CustomDist(
        name,
        np.zeros(shape),
        logp=lambda field, _: log_density(pt.specify_shape(field, shape)),
        random=lambda _, rng, size: draw(rng, shape),
        support_point=lambda field, size, centre: centre,
        signature=f"({axes})->({axes})",
        dims=dims,
    )
