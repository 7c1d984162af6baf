"""The posterior of a forecast model."""

from copy import copy
from functools import partial
from typing import TYPE_CHECKING

import xarray as xr

from bayesmort.core.draws import GUARD_DRAWS, METHOD_LABELS
from bayesmort.core.findings import Findings, findings_of
from bayesmort.core.fit import Fit
from bayesmort.core.plots import PlotKinds
from bayesmort.core.seeds import generator
from bayesmort.data.frames import held_warnings
from bayesmort.engine.settings import Settings, whole_number
from bayesmort.errors import BayesmortError
from bayesmort.families.forecast import report
from bayesmort.families.forecast.backtest_result import Backtest, Design
from bayesmort.families.forecast.backtests import run_backtest
from bayesmort.families.forecast.doubts import fit_doubts
from bayesmort.families.forecast.forecast import Forecast, checked_horizon, forecast_doubts, issued
from bayesmort.families.forecast.maximum_likelihood import without_pilot
from bayesmort.families.forecast.quantities import RateQuantities, surfaces_of
from bayesmort.families.forecast.surface import Surface, Surfaces
from bayesmort.reporting.html import Section

if TYPE_CHECKING:
    from bayesmort.families.forecast.model import ForecastModel

_REPORTED_HORIZON = 30


class ForecastFit(Fit, RateQuantities):
    """A fitted forecast model. Its quantities cover the fitted years; `forecast` goes on."""

    model: "ForecastModel"
    _given_forecast: Forecast | None = None
    _given_backtest: Backtest | None = None

    def parameters(self) -> xr.Dataset:
        """Give the model's parameters, under its constraints.

        Returns
        -------
        Their draws, and those of the main index's ``drift``.
        """
        main = self._surfaces.first.formula.main_trend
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

        Returns
        -------
        The future rates, with the same quantities as the fit. `LeeCarter` has an example.
        """
        ahead = checked_horizon(years)
        if random_seed is not None:
            whole_number("random_seed", random_seed, 0)
        future = self._surfaces.first.continued(ahead, jump_off, generator(self, random_seed))
        description = f"{type(self.model).__name__}, {METHOD_LABELS[self.method]} forecast"
        forecast = Forecast([future], description, findings=partial(findings_with, self))
        return forecast if self.method == "prior" else issued(forecast)

    def expected_deaths(self, draws: xr.Dataset) -> xr.DataArray:
        return Surface(self.model, self.data, draws).expected_deaths()

    def headline(self) -> dict[str, xr.DataArray]:
        parameters = self.parameters()
        scalars = {
            str(k): v for k, v in parameters.items() if not {"age", "year", "cohort"} & {*v.dims}
        }
        latest = self.life_expectancy([self._surfaces.age()], year=self._surfaces.years[-1:])
        return {"life_expectancy": latest, "drift": scalars.pop("drift"), **scalars}

    def doubts(self) -> list[str]:
        given = forecast_doubts(self._given_forecast) if self._given_forecast else []
        return [*super().doubts(), *fit_doubts(self._surfaces.thinned(GUARD_DRAWS).first), *given]

    def next_to_try(self) -> str:
        if hasattr(self.model, "departure"):
            return super().next_to_try()
        return (
            'Fit LeeCarter(departure="smooth") (--model lee-carter --departure smooth), which lets '
            "the rates leave the formula where the data demand it."
        )

    def answer(self) -> str:
        return report.forecast_answer(self._shown())

    def plot_kinds(self) -> PlotKinds:
        from bayesmort.families.forecast import plots

        departure = {"departure": partial(plots.departure, self._surfaces.first)}
        return {
            "parameters": partial(plots.parameters, self._surfaces.first),
            "residuals": partial(plots.residuals, self),
            "forecast": lambda ax=None: self._shown().plot(ax=ax),
            **(departure if self._surfaces.first.formula.departures else {}),
        }

    def report_sections(self) -> list[Section]:
        forecast = self._shown()
        first, last = report.forecast_section(forecast), report.fit_sections(self)
        if self.method == "prior":
            return [first, *last]
        if self._given_backtest is not None:
            return [first, report.backtest_section(self._given_backtest), *last]
        own = self._backtest(surfaces_of(forecast).first.jump_off)
        notices = () if isinstance(own, str) else own.notices[len(self.notices) :]
        return [first, report.backtest_section(own, notices), *last]

    def report_title(self) -> str:
        return f"Forecast of mortality by the model {type(self.model).__name__}"

    def comparison_notes(self) -> list[str]:
        return [
            "The classical drift is the mean step of an index that is taken as known. The "
            "posterior allows for the noise of the counts and, by default, for a drift that "
            "changes, so its interval is usually wider."
        ]

    @property
    def _surfaces(self) -> Surfaces:
        return Surfaces([Surface(self.model, self.data, self.posterior)])

    def _shown(self) -> Forecast:
        return self._given_forecast or self.forecast(_REPORTED_HORIZON)

    def _backtest(self, jump_off: str) -> Backtest | str:
        """Refit without the last years, or say why that cannot be done."""
        run, models = self.settings, {type(self.model).__name__: self.model}
        settings = Settings(run["draws"], run["chains"], run["random_seed"], False, self.method)
        try:
            # The section shows these itself; they are no fault of the fit that is reported.
            with held_warnings():
                return run_backtest(Design(models, without_pilot(self.data), settings, jump_off))
        except BayesmortError as error:
            return str(error)


def findings_with(
    fit: ForecastFit, forecast: Forecast | None, backtest: Backtest | None
) -> Findings:
    """Gather a fit's report, with this forecast and this backtest in place of its own."""
    twin = copy(fit)
    twin._given_forecast, twin._given_backtest = forecast, backtest
    return findings_of(twin)
