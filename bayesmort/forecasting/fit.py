"""The posterior of a forecast model."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesmort.data.frames import warn_of
from bayesmort.errors import BayesmortError
from bayesmort.forecasting.effects import Trend
from bayesmort.forecasting.forecast import (
    Forecast,
    checked_horizon,
    jump_off_notices,
    simulate_futures,
)
from bayesmort.forecasting.quantities import RateQuantities
from bayesmort.forecasting.surface import Surface
from bayesmort.inference.fit import Fit
from bayesmort.inference.settings import Settings, whole_number
from bayesmort.inference.summary import summarize_many
from bayesmort.reporting.html import Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REPORTED_HORIZON = 30
_FEWEST_YEARS_TO_BACKTEST = 8


class ForecastFit(RateQuantities, Fit):
    """A fitted forecast model. Its quantities cover the fitted years; `forecast` goes on."""

    _reported: Forecast | None = None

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
        ahead, (surface,) = checked_horizon(years), self._surfaces
        if random_seed is not None:
            whole_number("random_seed", random_seed, 0)
        futures = simulate_futures(surface, ahead, self._rng(random_seed))
        extended = surface.extended(futures, ahead, jump_off)
        warn_of(jump_off_notices(extended))
        return Forecast([extended], f"{self._title()}, {self._method_label} forecast", self)

    @property
    def _surfaces(self) -> Sequence[Surface]:
        return [Surface(self.model, self.data, self.posterior)]

    @property
    def _years(self) -> np.ndarray:
        return self.data["year"].values

    def _expected(self, draws: xr.Dataset) -> xr.DataArray:
        return Surface(self.model, self.data, draws).rates(self._years) * self.data["exposure"]

    def _headline(self) -> dict[str, xr.DataArray]:
        parameters = self.parameters()
        scalars = {
            str(k): v for k, v in parameters.items() if not {"age", "year", "cohort"} & {*v.dims}
        }
        latest = self.life_expectancy([self._age(None)], year=self._years[-1:])
        return {"life_expectancy": latest, "drift": scalars.pop("drift"), **scalars}

    def _reporting(self, forecast: Forecast) -> "ForecastFit":
        """Give a copy of the fit whose report shows this forecast."""
        twin = copy(self)
        twin._reported = forecast
        return twin

    def _shown(self) -> Forecast:
        return self._reported or self.forecast(_REPORTED_HORIZON)

    def _answer(self) -> str:
        return self._shown()._answer()

    def _plots(self) -> dict[str, Callable[[], "Figure"]]:
        from bayesmort.forecasting import plots

        return {
            "parameters": partial(plots.parameters, self),
            "residuals": partial(plots.residuals, self),
            "forecast": lambda: self._shown().plot(),
        }

    def _sections(self) -> list[Section]:
        hyperparameters = {k: v for k, v in self._headline().items() if k != "life_expectancy"}
        parameters = [
            "Bands are 95% intervals. The drift is the main index's mean yearly change; the other "
            "rows are in units of log death rates.",
            self.plot("parameters"),
            summarize_many(hyperparameters).drop(columns="mean"),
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
            *([] if self._method == "prior" else [self._backtest_section()]),
        ]

    def _backtest_section(self) -> Section:
        from bayesmort.forecasting.backtest import run_backtest

        if self._years.size < _FEWEST_YEARS_TO_BACKTEST:
            return Section("Backtest", [f"It takes {_FEWEST_YEARS_TO_BACKTEST} years of data."])
        run = self.settings
        settings = Settings(run["draws"], run["chains"], run["random_seed"], False, self._method)
        origin = int(self._years[-1]) - min(10, self._years.size // 4)
        jump_off = self._shown()._surfaces[0].jump_off
        try:
            result = run_backtest(
                {self._title(): self.model}, self.data, [origin], settings, jump_off
            )
        except BayesmortError as error:
            return Section("Backtest", [f"The backtest could not be run. {error}"])
        return result._section()

    def _comparison_notes(self) -> list[str]:
        return [
            "The classical drift is the mean step of an index that is taken as known. The "
            "posterior allows for the noise of the counts and, by default, for a drift that "
            "changes, so its interval is usually wider."
        ]
