"""A forecast: simulated futures of a fitted model."""

from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.core.draws import GUARD_DRAWS
from bayesmort.core.findings import findings_of
from bayesmort.core.report import build_report
from bayesmort.core.summary import SAMPLE_DIMS, intervals, summarize_many
from bayesmort.data.frames import held_warnings, warn_of
from bayesmort.demography.guard import implausible_expectancy
from bayesmort.engine.settings import whole_number
from bayesmort.errors import ReliabilityWarning, SpecificationError, unknown_name
from bayesmort.families.forecast.doubts import jump_off_doubts
from bayesmort.families.forecast.effects import Series
from bayesmort.families.forecast.grid import Grid, observed_rates
from bayesmort.families.forecast.quantities import RateQuantities
from bayesmort.families.forecast.surface import Surface
from bayesmort.reporting.html import Report, Section, write_report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayesmort.families.forecast.backtest_result import Backtest
    from bayesmort.families.forecast.fit import ForecastFit

_LONGEST_HORIZON = 300
_DRAWS_TO_PLOT = 1000
_SAFE_OPEN_AGE = 95
_TOO_FAR = "If the table is sound, the trend has been carried too far: forecast fewer years."


class Forecast(RateQuantities):
    """Future death rates, with the uncertainty of the parameters and of what is yet to happen.

    Only the paths of the indices are held; rates are computed when asked for. Quantities cover
    the forecast years, unless ``year`` names others, which may be fitted years.

    Attributes
    ----------
    description
        Which model made the forecast.
    """

    def __init__(
        self,
        surfaces: Sequence[Surface],
        description: str,
        fit: "ForecastFit | None" = None,
        doubts: Iterable[str] = (),
    ) -> None:
        self._parts, self.description, self._fit = tuple(surfaces), description, fit
        self._inherited_doubts = tuple(doubts)

    @property
    def _surfaces(self) -> Sequence[Surface]:
        return self._parts

    @property
    def _years(self) -> np.ndarray:
        return self.years

    @property
    def years(self) -> np.ndarray:
        """The calendar years of the forecast."""
        first = self._parts[0]
        axis = "year" if "year" in first.draws.dims else "cohort"
        ahead = first.draws.sizes[axis] - len(self._grid.labels(axis))
        return first.last_fitted + np.arange(1, ahead + 1)

    @property
    def notices(self) -> tuple[str, ...]:
        """What was left out of the data or changed, and why."""
        return (*self._cells.attrs.get("notices", ()), *jump_off_notices(self._parts[0]))

    def crossing_probability(
        self, first: Any, second: Any, age: float | None = None, **conventions: Any
    ) -> xr.DataArray:
        """The probability that two groups' life expectancies have crossed, by each year.

        A path has crossed once their order differs from that of the last fitted year.
        """
        years = np.append(self.years[0] - 1, self.years)
        ahead = self.gap(first, second, age, year=years, **conventions) > 0
        swapped = (ahead != ahead.isel(year=0, drop=True)).isel(year=slice(1, None))
        crossed = swapped.copy(data=swapped.cumsum("year").values > 0)
        return crossed.mean(SAMPLE_DIMS).rename("crossing_probability")

    def summary(
        self, ci_prob: float = 0.95, *, age: float | None = None, **conventions: Any
    ) -> pd.DataFrame:
        """Period life expectancy in each forecast year, by default at the first age."""
        years = self.life_expectancy([self._age(age)], **conventions)
        table = summarize_many({"life_expectancy": years}, ci_prob)
        table.attrs = dict(years.attrs)
        return table

    def plot(self, kind: str | None = None, *, age: float | None = None) -> "Figure":
        """Draw a fan chart of "life_expectancy" or "rates", or of the "spread" between groups."""
        from bayesmort.families.forecast import plots

        kinds = {"life_expectancy": plots.expectancy_fan, "rates": plots.rates_fan}
        if self._grid.groups is not None:
            kinds["spread"] = plots.spread_fan
        if kind is not None and kind not in kinds:
            raise SpecificationError(unknown_name("plot", kind, kinds))
        return kinds[kind or "life_expectancy"](self._thinned(), age)

    def report(
        self,
        path: str | PathLike[str],
        title: str | None = None,
        backtest: "Backtest | None" = None,
    ) -> Path:
        """Write one self-contained HTML file on the forecast and the fit behind it.

        Unless a ``backtest`` is given, the fit runs one of its own, which takes one more fit.
        """
        title = title or "Mortality forecast"
        if self._fit is None:
            sections = [self._section(), *([] if backtest is None else [backtest._section()])]
            page = Report(title, self._answer(), (*self._doubts(), *self.notices), sections)
        else:
            page = build_report(findings_of(self._fit._reporting(self, backtest)), title)
        return write_report(page, path)

    def __repr__(self) -> str:
        return f"{self.description}. {self._answer()}"

    def _doubts(self) -> list[str]:
        """Say why the forecast may mislead. A Bayesian fit speaks for itself."""
        # The closing gives its own warning whenever the user asks for a life expectancy.
        with held_warnings():
            last = self._thinned(GUARD_DRAWS).life_expectancy(year=self.years[-1:])
        implausible = implausible_expectancy(last, self._age(None))
        return [
            *self._inherited_doubts,
            *jump_off_doubts(self._parts[0]),
            *(f"{each} {_TOO_FAR}" for each in implausible),
        ]

    def _thinned(self, most: int = _DRAWS_TO_PLOT) -> "Forecast":
        step = max(1, sum(each.size for each in self._parts) // most)
        return Forecast([each.thinned(step) for each in self._parts], self.description)

    def _answer(self) -> str:
        ends = self.years[0] - 1, self.years[-1]
        age = self._age(None)
        if self._grid.groups is None:
            subject, years = f"Life expectancy at age {age:g}", self.life_expectancy(year=ends)
        else:
            subject = f"The gap between the highest and lowest life expectancy at age {age:g}"
            years = self.spread(year=ends)
        now, then = (intervals(years.sel(year=year)) for year in ends)
        return (
            f"{subject} is forecast to go from {float(now['median']):.1f} years in {ends[0]} to "
            f"{float(then['median']):.1f} in {ends[1]} (95% interval {float(then['lower']):.1f} to "
            f"{float(then['upper']):.1f}). {years.attrs['closing']}"
        )

    def _open_band_caveat(self) -> list[str]:
        start = self._grid.ages[-1]
        if np.isfinite(self._grid.widths[-1]) or start >= _SAFE_OPEN_AGE:
            return []
        return [
            f"The open band starts at only {start:g} and has a constant hazard. As that falls, "
            "life expectancy and the gaps between groups are overstated. For distant years, "
            "compute them with closing='kannisto'."
        ]

    def _section(self) -> Section:
        shown = self.years[::-1][:: max(1, self.years.size // 6)]
        table = summarize_many({"life_expectancy": self.life_expectancy(year=shown)})
        jump_off = self._parts[0].jump_off
        kinds = ["life_expectancy", "rates" if self._grid.groups is None else "spread"]
        return Section(
            "Forecast",
            [
                f"{self.description}, from the {jump_off} rates of {self.years[0] - 1}. The table "
                f"gives period life expectancy at age {self._age(None):g}, with 95% intervals.",
                *jump_off_notices(self._parts[0]),
                *self._open_band_caveat(),
                *(self.plot(kind) for kind in kinds),
                table.drop(columns=["quantity", "mean", "r_hat", "ess_bulk"]),
            ],
        )


def issued(forecast: Forecast) -> Forecast:
    """Hand a new forecast to the user, with its warnings."""
    warn_of(jump_off_notices(forecast._surfaces[0]))
    for doubt in forecast._doubts():
        warn_of([doubt], ReliabilityWarning)
    return forecast


def checked_horizon(years: int) -> int:
    """Refuse a horizon that is not a sensible count of years."""
    if whole_number("years", years, 1) > _LONGEST_HORIZON:
        raise SpecificationError(
            f"years is how many years to forecast, at most {_LONGEST_HORIZON}, not {years}. "
            "To reach a calendar year, subtract the last year of the data."
        )
    return int(years)


def simulate_futures(
    surface: Surface, ahead: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Continue each series of each draw under its own time-series law."""
    known = {str(name): each.values for name, each in surface.draws.items()}
    futures = {}
    for effect in surface.model._all_effects(Grid.of(surface.cells)):
        if isinstance(effect, Series):
            futures[effect.name] = effect.future(rng, known, ahead)
            known[effect.name] = np.concatenate([known[effect.name], futures[effect.name]], axis=-1)
    return futures


def jump_off_notices(surface: Surface) -> list[str]:
    """Say how many cells cannot start from their observed rate."""
    unusable = int((~(observed_rates(surface.cells.isel(year=-1)) > 0)).sum())
    if surface.jump_off == "fitted" or not unusable:
        return []
    return [
        f"In {surface.last_fitted}, {unusable} of the cells have no deaths or no data, and start "
        "from their fitted rate instead."
    ]
