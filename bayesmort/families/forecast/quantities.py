"""The quantities that a fit and a forecast both give, from their surfaces of rates."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesmort.data.frames import label_text
from bayesmort.demography.bands import edge_positions
from bayesmort.demography.life_table import life_expectancy, life_table
from bayesmort.errors import SpecificationError, unknown_name
from bayesmort.families.forecast import lifetimes
from bayesmort.families.forecast.grid import Grid
from bayesmort.families.forecast.model import as_years
from bayesmort.families.forecast.surface import Surface, collect

Years = int | Sequence[int] | np.ndarray | None
_KINDS = ("period", "cohort")


class RateQuantities:
    """Rates and what follows from them, as draws by ``year`` and any ``group``.

    In every method ``year`` picks one year, which drops that dim, or several. A cohort is named by
    the year in which it has the given age. ``conventions`` are those of `bayesmort.life_table`.
    """

    @property
    def _surfaces(self) -> Sequence[Surface]:
        raise NotImplementedError

    @property
    def _years(self) -> np.ndarray:
        """The years that are given unless others are asked for."""
        raise NotImplementedError

    def rates(self, *, year: Years = None) -> xr.DataArray:
        """The central death rates."""
        return self._over_years(lambda rates: rates.to_dataset(), year)["rates"]

    def life_table(
        self,
        age: float | None = None,
        *,
        year: Years = None,
        kind: str = "period",
        **conventions: Any,
    ) -> xr.Dataset:
        """The "period" or "cohort" life table from ``age`` on, by default the first age."""
        start = self._age(age)

        def table(rates: xr.DataArray) -> xr.Dataset:
            whole = life_table(rates, **conventions)
            kept = whole.isel(age=slice(edge_positions(start, whole["age"].values)[0], None))
            radix = whole["lx"].isel(age=0, drop=True) / kept["lx"].isel(age=0, drop=True)
            return kept.assign({name: kept[name] * radix for name in ("lx", "dx", "Lx", "Tx")})

        return self._over_years(table, year, kind, start)

    def life_expectancy(
        self,
        age: ArrayLike | None = None,
        *,
        year: Years = None,
        kind: str = "period",
        until: float | None = None,
        **conventions: Any,
    ) -> xr.DataArray:
        """The "period" or "cohort" years left at ``age``, or only those before the age ``until``.

        ``attrs["closing"]`` says how ages past the data were treated.
        """
        if kind == "cohort" and np.asarray(age).ndim:
            raise SpecificationError("Ask for the cohort life expectancy at one age at a time.")

        def expectancy(rates: xr.DataArray) -> xr.Dataset:
            return life_expectancy(rates, age, until=until, **conventions).to_dataset()

        start = self._age(age if kind == "cohort" else None)
        return self._over_years(expectancy, year, kind, start, until)["life_expectancy"]

    def annuity(
        self,
        age: float,
        interest: float,
        *,
        year: Years = None,
        kind: str = "cohort",
        timing: str = "advance",
        term: int | None = None,
        closing: str | None = None,
        close_at: float | None = None,
    ) -> xr.DataArray:
        """The present value of 1 a year, paid while a person of this age lives.

        Parameters
        ----------
        interest
            The yearly rate, such as 0.03.
        kind : {"cohort", "period"}
            Whether mortality goes on changing during the payments, or stays as in ``year``.
        timing : {"advance", "arrears", "continuous"}
            Whether a payment falls at the start of each year, at its end, or all through it.
        term
            The most years of payment. By default they last for life.
        """
        lifetimes.check_annuity(interest, timing, term)
        start = self._age(age)
        until = None if term is None else start + term
        rules = {"closing": closing, "close_at": close_at}

        def value(rates: xr.DataArray) -> xr.Dataset:
            closed = lifetimes.closed_from(rates, start, until, rules)
            return lifetimes.annuity_value(closed, interest, timing, term).to_dataset(
                name="annuity"
            )

        return self._over_years(value, year, kind, start, until)["annuity"]

    def gap(
        self, first: Any, second: Any, age: float | None = None, **options: Any
    ) -> xr.DataArray:
        """The first group's life expectancy less the second's. Options go to `life_expectancy`."""
        ahead, behind = self._group(first), self._group(second)
        years = self.life_expectancy(age, **options)
        gap = years.sel(group=ahead, drop=True) - years.sel(group=behind, drop=True)
        return gap.rename("gap").assign_attrs(years.attrs)

    def spread(self, age: float | None = None, **options: Any) -> xr.DataArray:
        """The highest life expectancy of any group less the lowest."""
        self._groups()
        years = self.life_expectancy(age, **options)
        return (years.max("group") - years.min("group")).rename("spread").assign_attrs(years.attrs)

    @property
    def _cells(self) -> xr.Dataset:
        return self._surfaces[0].cells

    @property
    def _grid(self) -> Grid:
        return Grid.of(self._cells)

    def _age(self, age: Any) -> float:
        return float(self._grid.ages[0] if age is None else age)

    def _groups(self) -> list[str]:
        if self._grid.groups is None:
            raise SpecificationError(
                "This is one population. To compare groups, name their column in the model, as in "
                "LiLee('decile')."
            )
        return list(self._grid.groups)

    def _group(self, label: Any) -> str:
        if label_text(label) not in self._groups():
            raise SpecificationError(unknown_name("group", label, self._groups()))
        return label_text(label)

    def _over_years(
        self,
        function: Callable[[xr.DataArray], xr.Dataset],
        year: Years,
        kind: str = "period",
        age: float = 0.0,
        until: float | None = None,
    ) -> xr.Dataset:
        """Apply a function to the period rates, or to those of the cohorts aged ``age``."""
        if kind not in _KINDS:
            raise SpecificationError(unknown_name("kind", kind, _KINDS))
        years = self._years if year is None else np.array(as_years("year", year))
        first = max(int(each.cells["year"][0]) for each in self._surfaces)
        if not years.size or years[0] < first:
            raise SpecificationError(f"The rates start in {first}; ask for that year or later.")
        if kind == "period":
            self._check_horizon(years[-1], f"The year {years[-1]}")
            result = collect(self._surfaces, years, function)
        else:
            result = self._over_cohorts(function, years, year is None, age, until, first)
        single = year is not None and not np.ndim(year)
        return result.isel(year=0, drop=True) if single else result

    def _over_cohorts(
        self,
        function: Callable[[xr.DataArray], xr.Dataset],
        years: np.ndarray,
        as_far_as_possible: bool,
        age: float,
        until: float | None,
        first: int,
    ) -> xr.Dataset:
        edge_positions(age, self._grid.ages)
        steps = lifetimes.years_in_bands(self._grid, age)
        # Ages past `until` do not count, so their years need not be reached.
        reach = int(min(steps[-1][-1], np.inf if until is None else np.ceil(until - age) - 1))
        steps = [np.minimum(step, reach) for step in steps]
        if as_far_as_possible:
            years = years[: max(1, np.count_nonzero(years + reach <= self._years[-1]))]
        self._check_horizon(years[-1] + reach, f"The cohort aged {age:g} in {years[-1]}")
        calendar = np.arange(max(first, years[0] + steps[0][0]), years[-1] + reach + 1)
        return collect(
            self._surfaces,
            calendar,
            lambda rates: function(lifetimes.along_cohorts(rates, steps, years)),
        )

    def _check_horizon(self, needed: int, what: str) -> None:
        if needed > self._years[-1]:
            horizon = needed - self._surfaces[0].last_fitted
            raise SpecificationError(
                f"{what} needs rates up to {needed}, but these end in {self._years[-1]}. "
                f"It takes a horizon of {horizon} years: use forecast({horizon})."
            )
