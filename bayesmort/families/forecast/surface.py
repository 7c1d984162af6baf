"""Draws of a model's effects, expanded to death rates only when and where they are asked for."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesmort.core.draws import CHUNK_VALUES, draw_count
from bayesmort.core.summary import SAMPLE_DIMS
from bayesmort.data.limits import check_draws_in_memory
from bayesmort.data.year_axis import period_middles
from bayesmort.demography.bands import edge_positions
from bayesmort.errors import SpecificationError, unknown_name
from bayesmort.families.forecast import lifetimes
from bayesmort.families.forecast.effects import Series
from bayesmort.families.forecast.formula import Formula
from bayesmort.families.forecast.grid import Grid, as_years, observed_rates
from bayesmort.types import Array

if TYPE_CHECKING:
    from bayesmort.families.forecast.model import ForecastModel

Years = int | Sequence[int] | np.ndarray | None
Quantity = Callable[[xr.DataArray], xr.Dataset]
_KINDS = ("period", "cohort")
JUMP_OFFS = ("fitted", "observed")
_LARGEST_LOG_RATE = 300


@dataclass(frozen=True, eq=False)
class Surface:
    """Draws of the effects of a model fitted to ``cells``, continued so many years ``ahead``.

    With ``jump_off="observed"``, rates from the last fitted year on are scaled to the data's.
    """

    model: "ForecastModel"
    cells: xr.Dataset
    draws: xr.Dataset
    jump_off: str = "fitted"
    ahead: int = 0

    def __post_init__(self) -> None:
        if self.jump_off not in JUMP_OFFS:
            raise SpecificationError(unknown_name("jump_off", self.jump_off, JUMP_OFFS))

    @property
    def formula(self) -> Formula:
        return self.model.formula(Grid.of(self.cells))

    @property
    def last_fitted(self) -> int:
        return int(self.cells["year"][-1])

    @property
    def size(self) -> int:
        return draw_count(self.draws)

    def continued(self, ahead: int, jump_off: str, rng: np.random.Generator) -> "Surface":
        """Continue each series of each draw under its own time-series law."""
        known = {str(name): each.values for name, each in self.draws.items()}
        for series in self.formula.all_effects:
            if isinstance(series, Series):
                future = series.future(rng, known, ahead)
                known[series.name] = np.concatenate([known[series.name], future], axis=-1)
        return self.extended(known, ahead, jump_off)

    def extended(self, values: Mapping[str, np.ndarray], ahead: int, jump_off: str) -> "Surface":
        """Take values in which each series goes on for so many years."""
        grid = Grid.of(self.cells)
        longer = grid.at(np.arange(grid.first_year, self.last_fitted + ahead + 1))
        whole = {name: (each.dims, values[str(name)]) for name, each in self.draws.items()}
        axes = tuple(str(dim) for dim in self.draws.dims if dim in (*grid.dims, "cohort"))
        coords = {dim: self.draws[dim].values for dim in self.draws.dims} | longer.coords(axes)
        return replace(self, draws=xr.Dataset(whole, coords), jump_off=jump_off, ahead=ahead)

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

    def expected_deaths(self) -> xr.DataArray:
        """Give the mean of each fitted cell's count, under the model's likelihood."""
        rates, formula = self.rates(self.cells["year"].values), self.formula
        return (rates / (1 + rates / 2) if formula.binomial else rates) * formula.at_risk(
            self.cells
        )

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
        return self.model.formula(grid).log_rates(effects)


class Surfaces:
    """All the rates behind a result: one surface, or a share of each model's in a stack.

    Quantities of point estimates, which are held as one draw, lose ``chain`` and ``draw``.
    """

    def __init__(self, parts: Sequence[Surface], is_point: bool = False) -> None:
        self.parts, self.is_point, self.first = tuple(parts), is_point, parts[0]
        self.cells, self.grid = self.first.cells, Grid.of(self.first.cells)
        self.from_jump_off = self.first.last_fitted + np.arange(self.first.ahead + 1)
        self.years = self.from_jump_off[1:] if self.first.ahead else self.grid.years

    def age(self, age: Array = None) -> float:
        return float(self.grid.ages[0] if age is None else age)

    def thinned(self, most: int) -> "Surfaces":
        step = max(1, sum(each.size for each in self.parts) // most)
        return Surfaces([each.thinned(step) for each in self.parts])

    def over_years(
        self,
        function: Quantity,
        year: Years,
        kind: str = "period",
        age: float = 0.0,
        until: float | None = None,
    ) -> xr.Dataset:
        """Apply a function to the period rates, or to those of the cohorts aged ``age``."""
        if kind not in _KINDS:
            raise SpecificationError(unknown_name("kind", kind, _KINDS))
        years = self.years if year is None else np.array(as_years("year", year))
        first = max(int(each.cells["year"][0]) for each in self.parts)
        if not years.size or years[0] < first:
            raise SpecificationError(f"The rates start in {first}; ask for that year or later.")
        if kind == "period":
            self._check_horizon(years[-1], f"The year {years[-1]}")
            result = _collect(self.parts, years, function)
        else:
            edge_positions(age, self.grid.ages)
            steps = lifetimes.years_in_bands(self.grid, age)
            # Ages past `until` do not count, so their years need not be reached.
            reach = int(min(steps[-1][-1], np.inf if until is None else np.ceil(until - age) - 1))
            steps = [np.minimum(step, reach) for step in steps]
            if year is None:
                years = years[: max(1, np.count_nonzero(years + reach <= self.years[-1]))]
            self._check_horizon(years[-1] + reach, f"The cohort aged {age:g} in {years[-1]}")
            calendar = np.arange(max(first, years[0] + steps[0][0]), years[-1] + reach + 1)
            result = _collect(
                self.parts, calendar, lambda m: function(lifetimes.along_cohorts(m, steps, years))
            )
        if self.is_point:
            result = result.squeeze(SAMPLE_DIMS, drop=True)
        return result if year is None or np.ndim(year) else result.isel(year=0, drop=True)

    def _check_horizon(self, needed: int, what: str) -> None:
        if needed > self.years[-1]:
            horizon = needed - self.first.last_fitted
            raise SpecificationError(
                f"{what} needs rates up to {needed}, but these end in {self.years[-1]}. "
                f"It takes a horizon of {horizon} years: use forecast({horizon})."
            )


def _collect(surfaces: Sequence[Surface], years: np.ndarray, function: Quantity) -> xr.Dataset:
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
