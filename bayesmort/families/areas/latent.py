"""The model of `SmallArea.declare`, in the form that the engine's sparse solver takes."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from scipy import sparse

from bayesmort.core.priors import Prior
from bayesmort.engine.libraries import import_pymc
from bayesmort.engine.nested.hierarchy import Hierarchy, Latent, Loadings
from bayesmort.engine.nested.sampling import Declared
from bayesmort.engine.sampling import sample_prior
from bayesmort.engine.settings import Samples, Settings, labelled
from bayesmort.errors import SpecificationError
from bayesmort.families.areas.design import DEGREES_OF_FREEDOM, Design, reference_rates
from bayesmort.families.areas.likelihood import ExpectedPoisson
from bayesmort.families.areas.national import national_covariance
from bayesmort.types import Floats, PymcModel

if TYPE_CHECKING:
    from bayesmort.families.areas.model import SmallArea


def declared(model: "SmallArea", cells: xr.Dataset) -> Declared:
    design = Design(cells)
    graph, areas, values = design.graph, design.areas, design.covariates[0]
    count, per_covariate = values.shape[1], design.covariate_loadings.shape[1]
    by_covariate = values[:, None, :, None] * design.covariate_loadings[:, None, :]
    level = np.tile(design.level[:, None], (areas, 1, 1))
    at = 1 + np.arange(count * per_covariate).reshape(count, per_covariate)
    mean, sd = np.zeros(1 + at.size), np.ones(1 + at.size)
    mean[0], sd[0] = _normal(model, "intercept", ())
    if count:
        mean[at[:, 0]], sd[at[:, 0]] = _normal(model, "coefficient", (count,))

    spatial, regions = areas * (graph is not None), cells.sizes.get("region", 0)
    links = [np.arange(areas)] * bool(spatial)
    links += [spatial + cells["region_of"].to_numpy()] if regions else []
    precisions = [graph.precision()] if graph else []
    centred = np.append(graph.centred if graph else np.zeros(0, bool), np.zeros(regions, bool))
    tails = np.full(len(design.patterns), np.inf)
    tails[: design.main] = DEGREES_OF_FREEDOM if model.tails == "heavy" else np.inf

    def loadings(scales: Mapping[str, Floats]) -> Loadings:
        own, by_neighbours, by_region = design.loadings(scales)
        linked = [by_neighbours] * bool(spatial) + [by_region] * bool(regions)
        return Loadings(np.concatenate([own[..., :0], *linked], axis=-1), own)

    pooled, block = cells["pooled"].to_numpy(), design.shared.size
    start = Latent(
        (pooled - pooled.mean())[: pooled.size * (pooled.size > 1)],
        np.append(pooled.mean(), np.zeros(at.size)),
        np.zeros((spatial + regions) * block),
        np.zeros((areas, tails.size)),
    )
    hierarchy = Hierarchy(
        likelihood=ExpectedPoisson(cells, reference_rates(cells)),
        basis=design.basis,
        profile_covariance=national_covariance(cells, cells["national_widths"].to_numpy()),
        design=np.dstack([level, by_covariate.reshape(*level.shape[:2], at.size)]),
        coefficient_mean=mean,
        coefficient_sd=sd,
        links=np.array(links, dtype=int).reshape(-1, areas).T,
        block=block,
        node_precision=sparse.block_diag([*precisions, sparse.eye_array(regions)], "coo"),
        centred=centred,
        own_scale=design.own_scale,
        degrees_of_freedom=tails,
        loadings=loadings,
        start=start,
    )
    place = start.unflatten(np.arange(start.flat().size))
    nodes, dims = place.nodes.reshape(-1, block), design.variables
    places = {
        "national": np.resize(place.profile, cells["deaths"].shape[1:]),
        "intercept": place.coefficients[0],
        "coefficient": place.coefficients[at[:, 0]],
        "coefficient_shape": place.coefficients[at[:, 1:]],
        "spatial": nodes[:spatial],
        "regional": nodes[spatial:],
        "own_main": place.own[:, : design.main],
        "own_other": place.own[:, design.main :],
    }
    used = {name: np.asarray(places[name], dtype=int) for name in dims}
    return Declared(hierarchy, _model_of(model, design, design.scale_names), used, dims)


def prior_draws(model: "SmallArea", cells: xr.Dataset, settings: Settings) -> Samples:
    """Independent draws from the priors."""
    design, rng = Design(cells), np.random.default_rng([settings.random_seed, 1])
    dims = design.variables
    named = [name for name in ("intercept", "coefficient") if name in dims]
    scales = _model_of(model, design, [*design.scale_names, *named])
    forward = sample_prior(scales, settings)
    draws = {str(name): each.to_numpy() for name, each in forward.posterior.items()}
    for name in (each for each in dims if each not in named):
        shape = (1, settings.draws, *(len(scales.coords[dim]) for dim in dims[name]))
        draws[name] = rng.standard_normal(shape)
        if name == "national":
            root = np.linalg.cholesky(
                national_covariance(cells, cells["national_widths"].to_numpy())
            )
            draws[name] = (draws[name].reshape(settings.draws, -1) @ root.T).reshape(shape)
        elif name == "spatial" and design.graph:
            fields = design.graph.draw(rng, shape[1] * shape[3])
            draws[name] = np.moveaxis(fields.reshape(-1, 1, shape[1], shape[3]), 0, 2)
        elif name == "own_main" and model.tails == "heavy":
            draws[name] *= np.sqrt(
                (DEGREES_OF_FREEDOM - 2) / rng.chisquare(DEGREES_OF_FREEDOM, shape)
            )
    return Samples(labelled(scales, draws, dims), description=forward.description)


def _model_of(model: "SmallArea", design: Design, names: list[str]) -> PymcModel:
    coords = {dim: index.to_numpy() for dim, index in design.cells.indexes.items()}
    with import_pymc().Model(coords=coords | design.coords, model=None) as few:
        for name in names:
            model.declare_prior(name, "covariate" if name == "coefficient" else None)
    return few


def _normal(model: "SmallArea", name: str, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    prior = model.all_priors()[name]
    if isinstance(prior, Prior) and prior.distribution == "Normal":
        given = {"mu": 0.0, "sigma": 1.0, **prior.parameters}
        if len(given) == 2 and all(np.shape(x) in ((), shape) for x in given.values()):
            mu, sigma = (np.broadcast_to(each, shape) for each in given.values())
            if (sigma > 0).all():
                return mu, sigma
    raise SpecificationError(
        f"The prior of {name!r} must be Normal, with mu and a positive sigma that are numbers, or "
        f'have one for each covariate. For {prior!r}, fit with sampler="nutpie", which is slow.'
    )
