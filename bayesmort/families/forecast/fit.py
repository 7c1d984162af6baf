"""The posterior of a forecast model."""

import warnings
from collections.abc import Callable, Sequence
from copy import copy
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesmort.core.draws import GUARD_DRAWS, METHOD_LABELS, thinned
from bayesmort.core.fit import Fit
from bayesmort.core.seeds import generator
from bayesmort.core.summary import summarize_many
from bayesmort.engine.settings import Settings, whole_number
from bayesmort.errors import BayesmortError, BayesmortWarning
from bayesmort.families.forecast.doubts import last_year_doubts, unseen_age_doubts
from bayesmort.families.forecast.effects import Trend
from bayesmort.families.forecast.forecast import (
    Forecast,
    checked_horizon,
    issued,
    simulate_futures,
)
from bayesmort.families.forecast.quantities import RateQuantities
from bayesmort.families.forecast.surface import Surface
from bayesmort.reporting.html import Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayesmort.families.forecast.backtest_result import Backtest

_REPORTED_HORIZON = 30


class ForecastFit(RateQuantities, Fit):
    """A fitted forecast model. Its quantities cover the fitted years; `forecast` goes on."""

    _reported: Forecast | None = None
    _reported_backtest: "Backtest | None" = None

    def parameters(self) -> xr.Dataset:
        """The model's parameters under its constraints, with the main index's ``drift``."""
        main = next(each for each in self.model._effects(self._grid) if isinstance(each, Trend))
        return self.posterior.assign(drift=self.posterior[f"{main.name}_trend"] * main.unit)

    def forecast(
        self, years: int, jump_off: str = "fitted", random_seed: int | None = None
    ) -> Forecast:
        """Simulate one future for each draw.

        Parameters
        ----------
        years
            How many years to go past the last fitted year.
        jump_off : {"fitted", "observed"}
            Whether the forecast starts from the fitted or the observed rates of that year.
        random_seed
            Without one, the same fit gives the same forecast.
        """
        ahead = checked_horizon(years)
        if random_seed is not None:
            whole_number("random_seed", random_seed, 0)
        future = self._future(ahead, jump_off, generator(self, random_seed))
        forecast = Forecast(
            [future], f"{self.report_title()}, {METHOD_LABELS[self.method]} forecast", self
        )
        return forecast if self.method == "prior" else issued(forecast)

    def _future(self, ahead: int, jump_off: str, rng: np.random.Generator) -> Surface:
        (surface,) = self._surfaces
        return surface.extended(simulate_futures(surface, ahead, rng), ahead, jump_off)

    @property
    def _surfaces(self) -> Sequence[Surface]:
        return [Surface(self.model, self.data, self.posterior)]

    @property
    def _years(self) -> np.ndarray:
        return self.data["year"].values

    def expected_deaths(self, draws: xr.Dataset) -> xr.DataArray:
        return Surface(self.model, self.data, draws).rates(self._years) * self.data["exposure"]

    def headline(self) -> dict[str, xr.DataArray]:
        parameters = self.parameters()
        scalars = {
            str(k): v for k, v in parameters.items() if not {"age", "year", "cohort"} & {*v.dims}
        }
        latest = self.life_expectancy([self._age(None)], year=self._years[-1:])
        return {"life_expectancy": latest, "drift": scalars.pop("drift"), **scalars}

    def doubts(self) -> list[str]:
        return [
            *super().doubts(),
            *self.model._misuse(self._grid),
            *last_year_doubts(self.data),
            *unseen_age_doubts(
                Surface(self.model, self.data, thinned(self.posterior, GUARD_DRAWS))
            ),
            *(self._reported._doubts() if self._reported else ()),
        ]

    def next_to_try(self) -> str:
        if hasattr(self.model, "departure"):
            return super().next_to_try()
        return (
            'Fit LeeCarter(departure="smooth") (--model lee-carter --departure smooth), which lets '
            "the rates leave the formula where the data demand it."
        )

    def _reporting(self, forecast: Forecast, backtest: "Backtest | None" = None) -> "ForecastFit":
        """Give a copy of the fit whose report shows this forecast and backtest."""
        twin = copy(self)
        twin._reported, twin._reported_backtest = forecast, backtest
        return twin

    def _shown(self) -> Forecast:
        return self._reported or self.forecast(_REPORTED_HORIZON)

    def answer(self) -> str:
        return self._shown()._answer()

    def plot_kinds(self) -> dict[str, Callable[[], "Figure"]]:
        from bayesmort.families.forecast import plots

        kinds: dict[str, Callable[[], Figure]] = {
            "parameters": partial(plots.parameters, self),
            "residuals": partial(plots.residuals, self),
            "forecast": lambda: self._shown().plot(),
        }
        if self.model._departures(self._grid):
            kinds["departure"] = partial(plots.departure, self)
        return kinds

    def report_sections(self) -> list[Section]:
        hyperparameters = {k: v for k, v in self.headline().items() if k != "life_expectancy"}
        parameters = [
            "Bands are 95% intervals. The drift is the main index's mean yearly change; the other "
            "rows are in units of log death rates.",
            self.plot("parameters"),
            summarize_many(hyperparameters).drop(columns="mean"),
        ]
        if "departure" in self.plot_kinds():
            parameters += [
                "The departure is what the model adds to its formula. Red and blue patches show "
                "the ages and years in which the formula alone would be wrong.",
                self.plot("departure"),
            ]
        residuals = [
            "Observed less fitted deaths, in standard deviations. Diagonal streaks are cohort "
            "effects that the model lacks; blocks of one colour mean that the age pattern of "
            "improvement has changed.",
            self.plot("residuals"),
        ]
        return [
            self._shown()._section(),
            Section("Parameters", parameters),
            Section("Residuals", residuals),
            *([] if self.method == "prior" else [self._backtest_section()]),
        ]

    def _backtest_section(self) -> Section:
        """Show the backtest that was given, or else refit without the last years."""
        from bayesmort.families.forecast.backtest_result import Design
        from bayesmort.families.forecast.backtests import run_backtest

        if self._reported_backtest is not None:
            return self._reported_backtest._section()
        run, jump_off = self.settings, self._shown()._surfaces[0].jump_off
        settings = Settings(run["draws"], run["chains"], run["random_seed"], False, self.method)
        design = Design({self.report_title(): self.model}, self.data, settings, jump_off)
        try:
            # The section shows these itself; they are no fault of the fit that is reported.
            with warnings.catch_warnings(action="ignore", category=BayesmortWarning):
                result = run_backtest(design)
        except BayesmortError as error:
            return Section("Backtest", [f"The backtest could not be run. {error}"])
        own = result.notices[len(self.notices) :]
        return Section("Backtest", [*result._section().blocks, *own])

    def comparison_notes(self) -> list[str]:
        return [
            "The classical drift is the mean step of an index that is taken as known. The "
            "posterior allows for the noise of the counts and, by default, for a drift that "
            "changes, so its interval is usually wider."
        ]
