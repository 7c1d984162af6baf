"""A fitted mortality law."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesmort.data.frames import warn_of
from bayesmort.errors import ReliabilityWarning
from bayesmort.families.laws import report as law_report
from bayesmort.families.laws.classical import posterior_mode
from bayesmort.families.laws.curve_fit import CurveFit, arrays
from bayesmort.families.laws.departure import departed, log_ratios, without_departure
from bayesmort.families.laws.schedule import Schedule

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayesmort.reporting.html import Section

_NO_DEPARTURE = (
    "A schedule holds the law alone, so its rates differ from this fit's, which has a departure. "
    "For the fitted rates use life_table() or rates()."
)


class MortalityLawFit(CurveFit):
    """The posterior of a `MortalityLaw`.

    Plots: ``"rates"``, ``"residuals"``, ``"survival"`` and ``"life_expectancy"``, and with a
    departure ``"departure"``.
    """

    def parameters(self) -> xr.Dataset:
        """Draws of the parameters of the law's formula, on real age.

        ``attrs["formula"]`` is the formula. The quantities that have priors are in `posterior`.
        """
        law = self.model._law
        draws = {name: self.posterior[name].transpose("chain", "draw") for name in law.priors}
        like = next(iter(draws.values()))
        values = law._parameters({name: each.to_numpy() for name, each in draws.items()})
        return xr.Dataset(
            {name: like.copy(data=np.full(like.shape, each)) for name, each in values.items()},
            attrs={"formula": law.formula},
        )

    def schedule(self) -> Schedule:
        """The law with fixed parameters, at the posterior medians of the quantities with priors.

        Warns
        -----
        ReliabilityWarning
            If the fit has a departure, which no schedule can hold. The result is then the law that
            comes nearest to the data by itself.
        """
        if self.model.departure:
            warn_of([_NO_DEPARTURE], ReliabilityWarning)
            return self._law_alone
        law = self.model._law
        medians = {name: np.median(self.posterior[name]) for name in law.priors}
        return Schedule(self.model.law, law._parameters(medians))

    @cached_property
    def _law_alone(self) -> Schedule:
        return posterior_mode(without_departure(self.model), self.data)

    def _curve_alone(self, ages: np.ndarray) -> np.ndarray:
        return self._law_alone._log_survival(ages)

    def _log_survival(self, draws: xr.Dataset, ages: np.ndarray) -> np.ndarray:
        law = partial(self._law_curve, draws)
        if not self.model.departure:
            return law(ages)
        return departed(law, log_ratios(arrays(draws)), self.data, ages)

    def _law_curve(self, draws: xr.Dataset, ages: np.ndarray) -> np.ndarray:
        law = self.model._law
        quantities = {
            name: draws[name].transpose("chain", "draw").to_numpy()[..., None]
            for name in law.priors
        }
        return np.asarray(law._curve(ages, law._parameters(quantities), from_birth=False))

    def report_title(self) -> str:
        return "Life expectancy from a mortality law"

    def answer(self) -> str:
        return law_report.answer(self)

    def plot_kinds(self) -> dict[str, Callable[[], "Figure"]]:
        return law_report.plots(self)

    def report_sections(self) -> list["Section"]:
        return law_report.sections(self)

    def comparison_notes(self) -> list[str]:
        return law_report.comparison_notes(self)
