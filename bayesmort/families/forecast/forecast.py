"""A forecast: simulated futures of a fitted model."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from bayesmort.core.draws import GUARD_DRAWS
from bayesmort.core.findings import Findings
from bayesmort.core.plots import draw
from bayesmort.core.report import build_report
from bayesmort.core.summary import SAMPLE_DIMS, summarize_many
from bayesmort.data.frames import held_warnings, warn_of
from bayesmort.demography.conventions import Ax, Conventions
from bayesmort.demography.guard import implausible_expectancy
from bayesmort.engine.settings import whole_number
from bayesmort.errors import ReliabilityWarning, SpecificationError
from bayesmort.families.forecast.doubts import jump_off_doubts, jump_off_notices
from bayesmort.families.forecast.quantities import RateQuantities, surfaces_of
from bayesmort.families.forecast.report import backtest_section, forecast_answer, forecast_section
from bayesmort.families.forecast.surface import Surface, Surfaces, Years
from bayesmort.reporting.html import Report, write_report
from bayesmort.types import Integers, Label, PathName

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from bayesmort.families.forecast.backtest_result import Backtest

_LONGEST_HORIZON = 300
_DRAWS_TO_PLOT = 1000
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
        doubts: Iterable[str] = (),
        findings: "Callable[[Forecast, Backtest | None], Findings] | None" = None,
    ) -> None:
        super().__init__(Surfaces(surfaces))
        self.description, self._inherited, self._findings = description, tuple(doubts), findings

    @property
    def years(self) -> Integers:
        """The calendar years of the forecast."""
        return surfaces_of(self).years.copy()

    @property
    def notices(self) -> tuple[str, ...]:
        """What was left out of the data or changed, and why."""
        first = surfaces_of(self).first
        return (*first.cells.attrs.get("notices", ()), *jump_off_notices(first))

    def crossing_probability(
        self,
        first: Label,
        second: Label,
        age: float | None = None,
        *,
        kind: str = "period",
        until: float | None = None,
        ax: Ax = "constant",
        infant: str | None = "andreev_kingkade",
        sex: str | None = None,
        closing: str | None = None,
        close_at: float | None = None,
    ) -> xr.DataArray:
        """Give the probability that two groups' life expectancies have crossed.

        Parameters
        ----------
        first, second, age, kind, until, ax, infant, sex, closing, close_at
            As in `life_expectancy_gap`.

        Returns
        -------
        By ``year``, the share of paths that have by then left the order of the last fitted year.
        """
        rules = vars(Conventions(ax, infant, sex, closing, close_at))
        at = surfaces_of(self).from_jump_off
        gap = self.life_expectancy_gap(first, second, age, year=at, kind=kind, until=until, **rules)
        swapped = ((gap > 0) != (gap.isel(year=0, drop=True) > 0)).isel(year=slice(1, None))
        crossed = swapped.copy(data=swapped.cumsum("year").values > 0)
        return crossed.mean(SAMPLE_DIMS).rename("crossing_probability")

    def summary(
        self,
        ci_prob: float = 0.95,
        *,
        age: float | None = None,
        year: Years = None,
        kind: str = "period",
        until: float | None = None,
        ax: Ax = "constant",
        infant: str | None = "andreev_kingkade",
        sex: str | None = None,
        closing: str | None = None,
        close_at: float | None = None,
    ) -> pd.DataFrame:
        """Summarise life expectancy in each forecast year.

        Parameters
        ----------
        ci_prob
            The probability that each equal-tailed interval holds.
        age, year, kind, until, ax, infant, sex, closing, close_at
            As in `life_expectancy`.

        Returns
        -------
        A frame like a fit's `summary`.
        """
        rules = vars(Conventions(ax, infant, sex, closing, close_at))
        ages = [surfaces_of(self).age(age)]
        years = self.life_expectancy(ages, year=year, kind=kind, until=until, **rules)
        table = summarize_many({"life_expectancy": years}, ci_prob)
        table.attrs = dict(years.attrs)
        return table

    def plot(
        self, kind: str | None = None, *, age: float | None = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw a fan chart.

        Parameters
        ----------
        kind : {"life_expectancy", "rates", "spread"}
            What to draw. "spread" needs groups, and "rates" has a panel for each.
        age, ax
            The age to show, and a Matplotlib panel to draw in.

        Returns
        -------
        The Matplotlib figure.
        """
        from bayesmort.families.forecast import plots

        kinds = {"life_expectancy": plots.expectancy_fan, "rates": plots.rates_fan}
        if surfaces_of(self).grid.groups is not None:
            kinds["spread"] = plots.spread_fan
        few = surfaces_of(self).thinned(_DRAWS_TO_PLOT)
        return draw({name: partial(each, few, age) for name, each in kinds.items()}, kind, ax)

    def report(
        self, path: PathName, title: str | None = None, backtest: "Backtest | None" = None
    ) -> Path:
        """Write one self-contained HTML file on the forecast and the fit behind it.

        Parameters
        ----------
        path, title
            As in a fit's `report`.
        backtest
            The one to show. Without it, a Bayesian fit runs its own, which takes one more fit.

        Returns
        -------
        The file's path.
        """
        title = title or "Mortality forecast"
        if self._findings is not None:
            return write_report(build_report(self._findings(self, backtest), title), path)
        sections = [forecast_section(self), *([backtest_section(backtest)] if backtest else [])]
        alerts = (*forecast_doubts(self), *self.notices)
        return write_report(Report(title, forecast_answer(self), alerts, sections), path)

    def __repr__(self) -> str:
        return f"{self.description}. {forecast_answer(self)}"


def forecast_doubts(forecast: Forecast) -> list[str]:
    """Say why a forecast may mislead. A Bayesian fit speaks for itself."""
    few = surfaces_of(forecast).thinned(GUARD_DRAWS)
    # The closing gives its own warning whenever the user asks for a life expectancy.
    with held_warnings():
        last = RateQuantities(few).life_expectancy(year=few.years[-1:])
    too_far = [f"{each} {_TOO_FAR}" for each in implausible_expectancy(last, few.age())]
    return [*forecast._inherited, *jump_off_doubts(few.first), *too_far]


def issued(forecast: Forecast) -> Forecast:
    """Hand a new forecast to the user, with its warnings."""
    warn_of(jump_off_notices(surfaces_of(forecast).first))
    for doubt in forecast_doubts(forecast):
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
