"""The quantities that a fit, a forecast and a classical fit all give."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesmort.aliases import ReleasedGap
from bayesmort.data.frames import label_text
from bayesmort.data.numbered_labels import NumberedLabels
from bayesmort.demography.annuities import Annuity
from bayesmort.demography.bands import edge_positions
from bayesmort.demography.conventions import Ax, Conventions
from bayesmort.demography.life_table import RADIX, life_expectancy, life_table
from bayesmort.errors import SpecificationError, unknown_name
from bayesmort.families.forecast.surface import Surfaces, Years
from bayesmort.types import Label


class RateQuantities(NumberedLabels, ReleasedGap):
    """Rates and what follows from them, by ``year`` and any ``group``."""

    def __init__(self, surfaces: Surfaces) -> None:
        self._held = surfaces

    @property
    def _surfaces(self) -> Surfaces:
        return self._held

    def rates(self, *, year: Years = None) -> xr.DataArray:
        """Give the central death rates.

        Parameters
        ----------
        year
            One year, which drops that dim, or several. By default all of them.

        Returns
        -------
        Deaths per person-year, by ``year`` and ``age``.
        """
        return self._surfaces.over_years(xr.DataArray.to_dataset, year)["rates"]

    def life_table(
        self,
        age: float | None = None,
        *,
        year: Years = None,
        kind: str = "period",
        ax: Ax = "constant",
        infant: str | None = "andreev_kingkade",
        sex: str | None = None,
        closing: str | None = None,
        close_at: float | None = None,
        radix: float = RADIX,
    ) -> xr.Dataset:
        """Build the life table.

        Parameters
        ----------
        age, year
            The age at which it starts, by default the first, and the years as in `rates`.
        kind : {"period", "cohort"}
            A cohort is named by the year in which it has that age.
        ax, infant, sex, closing, close_at, radix
            As in `bayesmort.life_table`.

        Returns
        -------
        ``mx, qx, ax, lx, dx, Lx, Tx`` and ``ex``, by ``year`` and ``age``.
        """
        start, rules = self._surfaces.age(age), Conventions(ax, infant, sex, closing, close_at)

        def table(rates: xr.DataArray) -> xr.Dataset:
            whole = life_table(rates, radix=radix, **vars(rules))
            kept = whole.isel(age=slice(edge_positions(start, whole["age"].values)[0], None))
            scale = whole["lx"].isel(age=0, drop=True) / kept["lx"].isel(age=0, drop=True)
            return kept.assign({name: kept[name] * scale for name in ("lx", "dx", "Lx", "Tx")})

        return self._surfaces.over_years(table, year, kind, start)

    def life_expectancy(
        self,
        age: ArrayLike | None = None,
        *,
        year: Years = None,
        kind: str = "period",
        until: float | None = None,
        ax: Ax = "constant",
        infant: str | None = "andreev_kingkade",
        sex: str | None = None,
        closing: str | None = None,
        close_at: float | None = None,
    ) -> xr.DataArray:
        """Give the years left at an age.

        Parameters
        ----------
        age, year, kind, ax, infant, sex, closing, close_at
            As in `life_table`. A list of ages keeps the dim ``age``.
        until
            Count only the years lived before this age.

        Returns
        -------
        Years, by ``year``. ``attrs["closing"]`` says how ages past the data were treated.

        Examples
        --------
        >>> men = bm.datasets.load("denmark").query("sex == 'male' and year >= 1990")
        >>> round(float(bm.LeeCarter().fit_classical(men).life_expectancy(65, year=2012)))
        17
        """
        if kind == "cohort" and np.asarray(age).ndim:
            raise SpecificationError("Ask for the cohort life expectancy at one age at a time.")
        rules = vars(Conventions(ax, infant, sex, closing, close_at))

        def years(rates: xr.DataArray) -> xr.Dataset:
            return life_expectancy(rates, age, until=until, **rules).to_dataset()

        start = self._surfaces.age(age if kind == "cohort" else None)
        return self._surfaces.over_years(years, year, kind, start, until)["life_expectancy"]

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
        """Value 1 a year, paid while a person of this age lives.

        Parameters
        ----------
        age, year, kind, closing, close_at
            As in `life_table`. For a cohort, mortality goes on changing during the payments.
        interest
            The yearly rate, such as 0.03.
        timing : {"advance", "arrears", "continuous"}
            Whether a payment falls at the start of each year, at its end, or all through it.
        term
            The most years of payment. By default they last for life.

        Returns
        -------
        The present value, by ``year``.
        """
        annuity, start = Annuity(interest, timing, term), self._surfaces.age(age)
        until = None if term is None else start + term

        def value(rates: xr.DataArray) -> xr.Dataset:
            return annuity.of_rates(rates, start, closing, close_at).to_dataset()

        return self._surfaces.over_years(value, year, kind, start, until)["annuity"]

    def life_expectancy_gap(
        self,
        first: Label,
        second: Label,
        age: float | None = None,
        *,
        year: Years = None,
        kind: str = "period",
        until: float | None = None,
        ax: Ax = "constant",
        infant: str | None = "andreev_kingkade",
        sex: str | None = None,
        closing: str | None = None,
        close_at: float | None = None,
    ) -> xr.DataArray:
        """Give one group's life expectancy less another's.

        Parameters
        ----------
        first, second
            The two groups.
        age, year, kind, until, ax, infant, sex, closing, close_at
            As in `life_expectancy`.

        Returns
        -------
        The first's years less the second's, by ``year``.
        """
        _check_groups(self._surfaces, first, second)
        rules = vars(Conventions(ax, infant, sex, closing, close_at))
        years = self.life_expectancy(age, year=year, kind=kind, until=until, **rules)
        ahead, behind = (years.sel(group=label_text(each), drop=True) for each in (first, second))
        return (ahead - behind).rename("life_expectancy_gap").assign_attrs(years.attrs)

    def spread(
        self,
        age: float | None = None,
        *,
        year: Years = None,
        kind: str = "period",
        until: float | None = None,
        ax: Ax = "constant",
        infant: str | None = "andreev_kingkade",
        sex: str | None = None,
        closing: str | None = None,
        close_at: float | None = None,
    ) -> xr.DataArray:
        """Give the highest life expectancy of any group less the lowest.

        Parameters
        ----------
        age, year, kind, until, ax, infant, sex, closing, close_at
            As in `life_expectancy`.

        Returns
        -------
        Years, by ``year``.
        """
        _check_groups(self._surfaces)
        rules = vars(Conventions(ax, infant, sex, closing, close_at))
        years = self.life_expectancy(age, year=year, kind=kind, until=until, **rules)
        return (years.max("group") - years.min("group")).rename("spread").assign_attrs(years.attrs)


def surfaces_of(result: RateQuantities) -> Surfaces:
    """Give the rest of the family the rates behind a result, which users do not see."""
    return result._surfaces


def _check_groups(surfaces: Surfaces, *labels: Label) -> None:
    if (groups := surfaces.grid.groups) is None:
        raise SpecificationError(
            "This is one population. To compare groups, name their column in the model, as in "
            "LiLee('decile')."
        )
    for label in labels:
        if label_text(label) not in list(groups):
            raise SpecificationError(unknown_name("group", label, list(groups)))
