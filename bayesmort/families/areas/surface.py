"""From draws of the free variables to every area's rates, a few draws at a time."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayesmort.core.draws import CHUNK_VALUES
from bayesmort.core.likelihoods import ObservedCounts
from bayesmort.core.summary import SAMPLE_DIMS
from bayesmort.data.lazy import on_demand
from bayesmort.families.areas.design import Design, reference_rates
from bayesmort.types import Floats, Integers

ALL = slice(None)


class Sums(NamedTuple):
    """The nation's rates, each area's deaths, and the nation's deaths at each area's rates."""

    national_rates: xr.DataArray
    deaths: xr.DataArray
    at_own_rates: xr.DataArray


class Surface:
    """The NumPy twin of the model's declaration."""

    def __init__(self, cells: xr.Dataset, posterior: xr.Dataset) -> None:
        self.cells, self.posterior, self.design = cells, posterior, Design(cells)
        self.grid = cells["deaths"]

    def rates(self, draws: xr.Dataset, areas: slice | Integers = ALL) -> xr.DataArray:
        """The rates of some areas, for a slice of the posterior."""
        design, grid = self.design, self.grid[areas]
        shape = draws.sizes["chain"], draws.sizes["draw"]
        values = {
            str(name): each.to_numpy().reshape(-1, *each.shape[2:]) for name, each in draws.items()
        }
        scales = {name: values[name][:, None, None] for name in design.scale_names}
        by_own, by_neighbours, by_region = design.loadings(scales)
        own = [values[name][:, areas] for name in ("own_main", "own_other") if name in values]
        effects = (np.concatenate(own, axis=2) * design.own_scale[areas]) @ by_own.mT
        if design.graph:
            effects += design.graph.centre(values["spatial"])[:, areas] @ by_neighbours.mT
        if "regional" in values:
            regions = self.cells["region_of"].to_numpy()[areas]
            effects += (values["regional"] @ by_region.mT)[:, regions]
        if "coefficient" in values:
            effects += design.covariates[0][areas] @ self.slopes(draws).reshape(
                len(effects), -1, effects.shape[2]
            )
        nation = reference_rates(self.cells) + values["intercept"][:, None]
        if "national" in values:
            nation += values["national"].reshape(nation.shape)
        logs = effects @ design.basis.T
        logs += nation[:, None]
        coords = _coords(grid) | {dim: draws[dim].variable for dim in SAMPLE_DIMS}
        rates = np.exp(logs, out=logs).reshape(*shape, *grid.shape)
        return xr.DataArray(rates, coords, (*SAMPLE_DIMS, *grid.dims))

    def slopes(self, draws: xr.Dataset) -> Floats:
        """(chain, draw, covariate, effect): what one standard deviation of a covariate adds."""
        parts = [draws["coefficient"].to_numpy()[..., None]]
        parts += [draws["coefficient_shape"].to_numpy()] if "coefficient_shape" in draws else []
        return np.asarray(np.concatenate(parts, axis=-1) @ self.design.covariate_loadings.T)

    def chunks(self, draws: xr.Dataset, areas: slice | Integers = ALL) -> Iterator[xr.DataArray]:
        """The rates, in slices along `draw`."""
        size = max(self.grid[areas].size, self.design.areas * len(self.design.patterns))
        step = max(1, CHUNK_VALUES // (size * draws.sizes["chain"]))
        for first in range(0, draws.sizes["draw"], step):
            yield self.rates(draws.isel(draw=slice(first, first + step)), areas)

    def reduced(self, *functions: Callable[[xr.DataArray], xr.DataArray]) -> list[xr.DataArray]:
        """Functions of the rates that are far smaller than they are, over the whole posterior."""
        wholes, done, draw = list[xr.DataArray](), 0, self.posterior["draw"].variable
        for rates in self.chunks(self.posterior):
            parts = [function(rates) for function in functions]
            wholes = wholes or [
                xr.DataArray(
                    np.empty((len(x), draw.size, *x.shape[2:])),
                    _coords(x) | {"draw": draw},
                    x.dims,
                    attrs=x.attrs,
                )
                for x in parts
            ]
            for whole, part in zip(wholes, parts, strict=True):
                whole.data[:, done : done + rates.shape[1]] = part
            done += rates.shape[1]
        return wholes

    def lazy(self, function: Callable[[xr.DataArray], xr.DataArray]) -> xr.DataArray:
        """A function of each area's rates that is as large as they are, computed on selection."""
        sample = function(self.rates(self.posterior.isel(chain=[0], draw=[0]), slice(1)))

        def compute(chains: Integers, draws: Integers, areas: Integers, *rest: Integers) -> Floats:
            values, done = np.empty([len(x) for x in (chains, draws, areas, *rest)]), 0
            for rates in self.chunks(self._chosen(chains, draws), areas):
                part = function(rates).isel(dict(zip(sample.dims[3:], rest, strict=True)))
                values[:, done : done + part.shape[1]] = part
                done += part.shape[1]
            return values

        whole = {dim: self.posterior[dim].variable for dim in (*SAMPLE_DIMS, "group")}
        sizes = {str(dim): len(whole.get(str(dim), sample[dim])) for dim in sample.dims}
        return on_demand(compute, sizes, _coords(sample) | whole).assign_attrs(sample.attrs)

    def log_likelihood(self) -> xr.DataArray:
        """The log-likelihood of each observed cell, computed on selection."""
        every, columns = ObservedCounts(self.cells), self.grid[0].size

        def compute(chains: Integers, draws: Integers, cells: Integers) -> Floats:
            area, column = np.divmod(every.positions[cells], columns)
            areas, area = np.unique(area, return_inverse=True)
            own = self.cells.isel(group=areas)
            counts = ObservedCounts(own)
            at = np.searchsorted(counts.positions, area * columns + column)
            means = (
                counts.select(x * own["exposure"])
                for x in self.chunks(self._chosen(chains, draws), areas)
            )
            return np.concatenate([counts.log_likelihood(each)[..., at] for each in means], axis=1)

        coords = {dim: self.posterior[dim].variable for dim in SAMPLE_DIMS}
        sizes = {dim: each.size for dim, each in coords.items()} | {"cell": every.positions.size}
        return on_demand(compute, sizes, {**coords, **every.coords()}).rename("deaths")

    def total_log_likelihood(self) -> Floats:
        counts, exposure = ObservedCounts(self.cells), self.cells["exposure"]
        means = (counts.select(rates * exposure) for rates in self.chunks(self.posterior))
        return np.hstack([counts.log_likelihood(each).sum(axis=2) for each in means])

    @cached_property
    def population(self) -> xr.DataArray:
        """The exposure, with a trace where there is none, so that every mean has weights."""
        exposure = self.cells["exposure"]
        by_area = exposure.sum([dim for dim in exposure.dims if dim != "group"]) + 1
        usual = exposure.sum([dim for dim in exposure.dims if dim != "age"]) + 1
        return exposure + 1e-12 * by_area * usual / usual.sum()

    @cached_property
    def sums(self) -> Sums:
        people, everyone = self.population, self.population.sum("group")
        return Sums(
            *self.reduced(
                partial(weighted_sum, weights=people / everyone, dim="group"),
                partial(weighted_sum, weights=people, dim="age"),
                partial(weighted_sum, weights=everyone, dim="age"),
            )
        )

    def _chosen(self, chains: Integers, draws: Integers) -> xr.Dataset:
        sizes = self.posterior.sizes
        wanted = {"chain": chains, "draw": draws}
        # Selecting all would copy the whole posterior.
        return self.posterior.isel(
            {k: x for k, x in wanted.items() if not np.array_equal(x, np.arange(sizes[k]))}
        )


def _coords(array: xr.DataArray) -> dict[str, xr.Variable]:
    return {str(name): each.variable for name, each in array.coords.items()}


def weighted_sum(values: xr.DataArray, weights: xr.DataArray, dim: str) -> xr.DataArray:
    """Sum a product over a dim, if the table has it, and keep the order of the others."""
    if dim not in values.dims:
        return values * weights
    return xr.dot(values, weights, dim=dim).transpose(*(d for d in values.dims if d != dim), ...)
