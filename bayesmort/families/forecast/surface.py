"""Draws of a model's effects, expanded to death rates only when and where they are asked for."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from bayesmort.core.draws import CHUNK_VALUES
from bayesmort.core.summary import SAMPLE_DIMS
from bayesmort.data.limits import check_draws_in_memory
from bayesmort.errors import SpecificationError, unknown_name
from bayesmort.families.forecast.grid import Grid, observed_rates, period_middles
from bayesmort.families.forecast.model import ForecastModel

JUMP_OFFS = ("fitted", "observed")
_LARGEST_LOG_RATE = 300


@dataclass(frozen=True, eq=False)
class Surface:
    """The effects of a model fitted to ``cells``, as (chain, draw, ...) along any calendar.

    With ``jump_off="observed"``, rates from the last fitted year on are scaled to the data's.
    """

    model: ForecastModel
    cells: xr.Dataset
    draws: xr.Dataset
    jump_off: str = "fitted"

    def __post_init__(self) -> None:
        if self.jump_off not in JUMP_OFFS:
            raise SpecificationError(unknown_name("jump_off", self.jump_off, JUMP_OFFS))

    @property
    def last_fitted(self) -> int:
        return int(self.cells["year"][-1])

    @property
    def size(self) -> int:
        return self.draws.sizes["chain"] * self.draws.sizes["draw"]

    def extended(self, futures: Mapping[str, np.ndarray], ahead: int, jump_off: str) -> "Surface":
        """Append the next values of each series."""
        grid = Grid.of(self.cells)
        longer = grid.at(np.arange(grid.first_year, self.last_fitted + ahead + 1))
        whole = {
            name: (each.dims, np.concatenate([each.values, futures[name]], axis=-1))
            if name in futures
            else each.variable
            for name, each in ((str(key), value) for key, value in self.draws.items())
        }
        axes = tuple(str(dim) for dim in self.draws.dims if dim in (*grid.dims, "cohort"))
        coords = {dim: self.draws[dim].values for dim in self.draws.dims} | longer.coords(axes)
        return replace(self, draws=xr.Dataset(whole, coords), jump_off=jump_off)

    def rates(self, years: np.ndarray, middles: np.ndarray | None = None) -> xr.DataArray:
        """Give the central death rates of these years, or of the periods with these ``middles``."""
        # Paths step by whole years from the last period's middle, which may lie between two years.
        late = period_middles(self.cells)[-1] - self.last_fitted
        times = (years if middles is None else middles) - late
        times = np.where(years > self.last_fitted, times, years)
        before, after = np.floor(times).astype(int), np.ceil(times).astype(int)
        log_rates = self._log_rates(before)
        if (after > before).any():
            log_rates = (log_rates + self._log_rates(after)) / 2
        if self.jump_off == "observed":
            last = observed_rates(self.cells.isel(year=[-1])).values
            with np.errstate(divide="ignore"):
                shift = np.log(last) - self._log_rates(np.array([self.last_fitted]))
            # A rate of zero, or none, could never move; such a cell starts from its fitted rate.
            shift = np.where(np.isfinite(shift), shift, 0.0)
            log_rates = log_rates + shift * (years >= self.last_fitted)[:, None]
        grid = Grid.of(self.cells).at(years)
        coords = {dim: self.draws[dim].values for dim in SAMPLE_DIMS} | grid.coords(grid.dims)
        # A classical fit of too few deaths can explode, and has a warning of its own.
        rates = np.exp(np.minimum(log_rates, _LARGEST_LOG_RATE))
        return xr.DataArray(rates, coords, (*SAMPLE_DIMS, *grid.dims), name="rates")

    def thinned(self, step: int) -> "Surface":
        """Keep one draw in every ``step``."""
        return replace(self, draws=self.draws.isel(draw=slice(None, None, step)))

    def pieces(self, years: int) -> Iterator["Surface"]:
        """Split the draws so that each piece's rates over so many years are small."""
        cells = years * self.cells["deaths"].size // self.cells.sizes["year"]
        step = max(1, CHUNK_VALUES // (cells * self.draws.sizes["chain"]))
        for first in range(0, self.draws.sizes["draw"], step):
            yield replace(self, draws=self.draws.isel(draw=slice(first, first + step)))

    def _log_rates(self, years: np.ndarray) -> np.ndarray:
        grid = Grid.of(self.cells).at(years)
        at = years - grid.first_year
        effects = {
            str(name): each.values[..., at] if "year" in each.dims else each.values
            for name, each in self.draws.items()
        }
        return self.model._all_log_rates(effects, grid)


def collect(
    surfaces: Sequence[Surface], years: np.ndarray, function: Callable[[xr.DataArray], xr.Dataset]
) -> xr.Dataset:
    """Apply a function to the rates of these years, a few draws at a time, and join the results."""
    sizes, done = [each.draws.sizes["draw"] for each in surfaces], 0
    total = sum(sizes)
    # A stack's models take turns along each chain, or its halves would look unmixed.
    turns = np.concatenate([(np.arange(size) + 0.5) / size for size in sizes])
    places = np.argsort(np.argsort(turns, kind="stable"))
    arrays: dict[str, np.ndarray] = {}
    for piece in (piece for surface in surfaces for piece in surface.pieces(years.size)):
        part = function(piece.rates(years)).transpose(*SAMPLE_DIMS, ...)
        chains, count = (part.sizes[dim] for dim in SAMPLE_DIMS)
        if not arrays:
            check_draws_in_memory(total, sum(each.size for each in part.values()) // count)
            arrays = {str(k): np.empty((chains, total, *v.shape[2:])) for k, v in part.items()}
        for name, array in arrays.items():
            array[:, places[done : done + count]] = part[name].values
        done += count
    variables = {name: (part[name].dims, each, part[name].attrs) for name, each in arrays.items()}
    coords = {**part.drop_vars("draw").coords, "draw": np.arange(total)}
    return xr.Dataset(variables, coords, part.attrs)
