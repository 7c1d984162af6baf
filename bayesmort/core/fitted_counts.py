"""The observed cells of a fit, with what its draws expect of them."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesmort.core.draws import CHUNK_VALUES
from bayesmort.core.likelihoods import ObservedCounts, likelihood_of
from bayesmort.data.lazy import on_demand
from bayesmort.types import Floats, Integers

if TYPE_CHECKING:
    from bayesmort.core.fit import Fit


class FittedCounts(ObservedCounts):
    """Expands the draws to the cells a slice at a time, which keeps memory flat."""

    def __init__(self, fit: "Fit") -> None:
        self.likelihood, self._fit = likelihood_of(fit.model), fit
        super().__init__(fit.data, self.likelihood)

    def chunks(self, draws: xr.Dataset) -> Iterator[xr.Dataset]:
        """Slices along `draw` that are small enough to expand to the whole table."""
        # A model's equation holds several arrays of the table's size at once.
        step = max(1, CHUNK_VALUES // (4 * self.grid.size * draws.sizes["chain"]))
        for first in range(0, draws.sizes["draw"], step):
            yield draws.isel(draw=slice(first, first + step))

    def on_demand(self, function: Callable[[xr.Dataset], xr.DataArray]) -> xr.DataArray:
        """A function of the draws, as (chain, draw, ...). A large one is computed on selection."""
        posterior = self._fit.posterior
        sample = function(posterior.isel(chain=[0], draw=[0]))

        def compute(chains: Integers, draws: Integers, *rest: Integers) -> Floats:
            values, done = np.empty([len(each) for each in (chains, draws, *rest)]), 0
            for chunk in self.chunks(xr.Dataset(coords={"chain": chains, "draw": draws})):
                found = function(posterior.isel({dim: chunk[dim].values for dim in chunk.dims}))
                chosen = found.isel(dict(zip(found.dims[2:], rest, strict=True)))
                values[:, done : done + found.shape[1]] = chosen
                done += found.shape[1]
            return values

        whole = {dim: posterior[dim].variable for dim in ("chain", "draw")}
        sizes = {str(dim): len(whole.get(str(dim), sample[dim])) for dim in sample.dims}
        coords = {str(name): each.variable for name, each in sample.coords.items()}
        return on_demand(compute, sizes, coords | whole)

    def means(self, draws: xr.Dataset) -> Floats:
        """The expected deaths, as (chain, draw, cell)."""
        return self.select(self._fit.expected_deaths(draws))

    def dispersion(self, draws: xr.Dataset) -> Floats | None:
        """The negative binomial's dispersion, as (chain, draw), or None if there is none."""
        if self.likelihood != "negative_binomial":
            return None
        return draws["dispersion"].transpose("chain", "draw").to_numpy()

    def in_chunks(self, function: Callable[[Floats, Floats | None], Floats]) -> Floats:
        """A function of the means and the dispersion, over the whole posterior."""
        chunks = self.chunks(self._fit.posterior)
        return np.concatenate([function(self.means(c), self.dispersion(c)) for c in chunks], axis=1)

    def by_cell(self, function: Callable[[Floats, Floats | None], Floats]) -> xr.DataArray:
        """`in_chunks`, labelled, for a function that gives a value for each cell."""
        coords = {dim: self._fit.posterior[dim] for dim in ("chain", "draw")} | self.coords()
        dims = ("chain", "draw", "cell")
        return xr.DataArray(self.in_chunks(function), dims=dims, coords=coords, name="deaths")

    def replicate(
        self, rng: np.random.Generator, mean: Floats, dispersion: Floats | None
    ) -> Floats:
        """Simulate one count for each mean."""
        return self.family.draw(rng, mean, self.extra(dispersion))
