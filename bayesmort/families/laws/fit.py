"""A fitted mortality law, and the quantities of any fit whose draws are survival curves."""

from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesmort.core.draws import GUARD_DRAWS
from bayesmort.core.fit import Fit
from bayesmort.core.plots import PlotKinds
from bayesmort.data.frames import warn_of
from bayesmort.demography.annuities import Annuity
from bayesmort.errors import ReliabilityWarning, SpecificationError
from bayesmort.families.laws import report
from bayesmort.families.laws.curves import death_probability
from bayesmort.families.laws.departure import GROUP_PRIORS, PRIORS
from bayesmort.families.laws.fitted_curves import FittedCurves, LawCurves, headline_ages
from bayesmort.families.laws.law import Law, with_functions
from bayesmort.families.laws.old_ages import old_age_doubts
from bayesmort.families.laws.schedule import Schedule
from bayesmort.families.laws.wide_table import wide_table
from bayesmort.reporting.html import Section

if TYPE_CHECKING:
    from bayesmort.families.laws.classical import ClassicalLawFit
    from bayesmort.families.laws.model import MortalityLaw
_NO_DEPARTURE = (
    "A schedule holds the law alone, so its rates differ from this fit's, which has a departure. "
    "For the fitted rates use life_table() or rates()."
)


class CurveFit(Fit):
    """A fit with rates, life tables, life expectancies and death probabilities at any age."""

    # All that a subclass supplies. It is private, since a public name would stay for ever.
    @cached_property
    def _curves(self) -> FittedCurves[Any]:
        raise NotImplementedError

    def parameters(self) -> xr.Dataset:
        """Give the parameters as the papers write them, on real age.

        Returns
        -------
        Draws of each, which the fit's class describes. `posterior` has those that have priors.
        """
        return self._curves.parameters()

    def rates(self, ages: ArrayLike | None = None) -> xr.DataArray:
        """Compute the central death rates.

        Parameters
        ----------
        ages
            The lower bounds of other bands than the data's. The last is open.

        Returns
        -------
        Draws by ``age``, and by any ``group``.
        """
        return self._curves.rates(ages)

    def life_table(self, ages: ArrayLike | None = None) -> xr.Dataset:
        """Build the life table.

        Parameters
        ----------
        ages
            The lower bounds of the rows; the last is open. ``range(111)`` expands a fit to bands
            into single ages. By default the rows are the data's bands, from the youngest observed,
            and an open row is added if they end in a closed one.

        Returns
        -------
        Draws of ``mx, qx, ax, lx, dx, Lx, Tx, ex``, by ``age`` and any ``group``.

        Examples
        --------
        >>> men = bm.datasets.load("sweden_subgroups").query("group == 'all men'")
        >>> fit = bm.MortalityLaw("makeham").fit(men, random_seed=1, progressbar=False)
        >>> round(float(fit.life_table([35, 65])["qx"].sel(age=35).median()), 1)
        0.2
        """
        if ages is None:
            edges = np.r_[self.data["age"], self.data["age"][-1] + self.data["width"][-1]]
            ages = edges[(edges >= self._curves.youngest_age) & np.isfinite(edges)]
        return self._curves.life_table(ages)

    def graduated_table(self, oldest: int | None = None, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """Give the smoothed table as actuaries print it, with one row for each year of age.

        Parameters
        ----------
        oldest
            The last age, by default that of the data. Past the data the curve is extended.
        ci_prob
            The probability that each interval holds.

        Returns
        -------
        Any ``group``, then ``age``, the data's own ``raw_qx`` where they have single ages, and the
        posterior medians ``qx``, ``mx`` and ``ex``, with the limits of ``qx`` and ``ex``. ``lx``
        follows from ``qx``. The last row is one year too. `write_table` saves it.
        """
        return wide_table(self._curves, oldest, ci_prob)

    def life_expectancy(
        self, age: ArrayLike | None = None, *, until: float | None = None
    ) -> xr.DataArray:
        """Compute the years of life left at an exact age.

        Parameters
        ----------
        age
            Any age from the youngest observed, which is the default. A list keeps the dim ``age``.
        until
            Count only the years before this age: temporary life expectancy.

        Returns
        -------
        Draws, by any ``group``.

        Examples
        --------
        >>> men = bm.datasets.load("sweden_subgroups").query("group == 'all men'")
        >>> fit = bm.MortalityLaw("makeham").fit(men, random_seed=1, progressbar=False)
        >>> fit.life_expectancy([35, 65], until=85).median(("chain", "draw")).values.round()
        array([39., 13.])
        """
        return self._curves.life_expectancy(age, until)

    def death_probability(self, age: ArrayLike, years: float = 1) -> xr.DataArray:
        """Compute the probability that someone of an exact age dies within so many years.

        Parameters
        ----------
        age
            Any age from the youngest observed. A list keeps the dim ``age``.
        years
            The length of the period, which need not be whole.

        Returns
        -------
        Draws, by any ``group``.
        """
        statistic = partial(death_probability, years=years)
        return self._curves.at_ages(statistic, age, "death_probability")

    def annuity(
        self, age: ArrayLike, interest: float, *, timing: str = "advance", term: int | None = None
    ) -> xr.DataArray:
        """Value 1 a year, paid while a person of this age lives, if today's rates never change.

        That is a period annuity. Where mortality is falling it is too low a price: the `annuity`
        of a forecast follows the cohort instead.

        Parameters
        ----------
        age
            Any age from the youngest observed. A list keeps the dim ``age``.
        interest
            The yearly rate, such as 0.03.
        timing : {"advance", "arrears", "continuous"}
            Whether a payment falls at the start of each year, at its end, or all through it.
        term
            The most years of payment. By default they last for life.

        Returns
        -------
        Draws of the present value, by any ``group``.

        Examples
        --------
        >>> men = bm.datasets.load("sweden_subgroups").query("group == 'all men'")
        >>> fit = bm.MortalityLaw("makeham").fit(men, random_seed=1, progressbar=False)
        >>> round(float(fit.annuity(65, 0.03).median()))
        12
        """
        return self._curves.at_ages(Annuity(interest, timing, term).of_survival, age, "annuity")

    def with_law(self, law: Law) -> Self:
        """Give a loaded fit the function of your own `Law` again, since files hold no code.

        Parameters
        ----------
        law
            The law that was fitted. One that differs in name, parameters or values is refused.

        Returns
        -------
        A fit whose quantities can be computed.
        """
        if not isinstance(law, Law):
            raise SpecificationError(f"with_law takes a bm.Law, not {law!r}.")
        model = with_functions(self.model, law)
        if model is self.model:
            raise SpecificationError(f"This fit uses no law of your own named {law.name!r}.")
        return type(self)(model, self.data, self.posterior, self.sample_stats, self.settings)

    def headline(self) -> dict[str, xr.DataArray]:
        quantities = {"life_expectancy": self.life_expectancy(headline_ages(self.data))}
        quantities |= {str(name): draws for name, draws in self.parameters().items()}
        scales = (*PRIORS, *GROUP_PRIORS) if self._curves.has_departure else ()
        names = [name for name in (*scales, "dispersion") if name in self.posterior]
        return quantities | {name: self.posterior[name] for name in names}

    def doubts(self) -> list[str]:
        return [*super().doubts(), *old_age_doubts(self.data, self._curves.thinned(GUARD_DRAWS))]

    def expected_deaths(self, draws: xr.Dataset) -> xr.DataArray:
        return replace(self._curves, draws=draws).expected_deaths()


class MortalityLawFit(CurveFit):
    """The posterior of a `MortalityLaw`.

    `parameters` gives those of the law's formula, which is in its ``attrs["formula"]``. The plots
    are ``"rates"``, ``"residuals"``, ``"survival"``, ``"life_expectancy"`` and, if the model has
    one, ``"departure"``.
    """

    model: "MortalityLaw"
    classical: "ClassicalLawFit"

    def schedule(self) -> Schedule:
        """Fix the law at the posterior medians of the quantities that have priors.

        Returns
        -------
        The schedule. None can hold a departure, so a fit with one warns, and gives the law that
        comes nearest to the data by itself.
        """
        if not self.model.departure:
            return self._curves.schedule()
        warn_of([_NO_DEPARTURE], ReliabilityWarning)
        return self._curves.alone.schedule()

    def report_title(self) -> str:
        return "Life expectancy from a mortality law"

    def answer(self) -> str:
        return report.answer(self.summary())

    def plot_kinds(self) -> PlotKinds:
        from bayesmort.families.laws import plots

        curves = self._curves
        kinds: PlotKinds = {
            "rates": partial(plots.rates, curves),
            "residuals": partial(plots.residuals, self, curves),
            "survival": partial(plots.column_by_age, curves, "lx"),
            "life_expectancy": partial(plots.column_by_age, curves, "ex"),
            "departure": lambda ax=None: plots.departure(curves, curves.alone, "law", {}, ax),
        }
        return {k: plot for k, plot in kinds.items() if k != "departure" or curves.has_departure}

    def report_sections(self) -> list[Section]:
        return report.sections(self._curves, self.summary(), self.life_table(), self.plot_kinds())

    def comparison_notes(self) -> list[str]:
        return report.comparison_notes(self.classical, self._curves.has_departure)

    @cached_property
    def _curves(self) -> LawCurves:
        return LawCurves(self.model, self.data, self.posterior)
