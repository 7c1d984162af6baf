"""The quantities of a fitted social gradient, each computed from the draws of the rates."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from bayesmort.core.checks import Check
from bayesmort.core.draws import GUARD_DRAWS, thinned
from bayesmort.core.fit import Fit
from bayesmort.core.fitted_counts import FittedCounts
from bayesmort.core.plots import PlotKinds
from bayesmort.core.prior_deaths import deaths_from_prior
from bayesmort.core.summary import SAMPLE_DIMS
from bayesmort.data.frames import label_text
from bayesmort.demography.annuities import Annuity
from bayesmort.demography.conventions import Ax, Conventions
from bayesmort.demography.lifespan_gradient import DIRECTION as YEARS_DIRECTION
from bayesmort.demography.standardise import standardise
from bayesmort.errors import SpecificationError
from bayesmort.families.gradient import report
from bayesmort.families.gradient.blocks import Blocks, dot
from bayesmort.families.gradient.cells import outcome_names, totals, with_total
from bayesmort.families.gradient.gap import GAP, gap_ages, with_ages
from bayesmort.families.gradient.labels import (
    direction,
    period_positions,
    scale_name,
    sii_units,
    units,
    without_unused,
)
from bayesmort.families.gradient.projection import Projection
from bayesmort.families.gradient.pseudo_posterior import EXCESS, SIZE_ERROR, slopes_by_size
from bayesmort.families.gradient.rates import (
    common_weights,
    group_expectancy,
    group_index,
    group_rates,
    require_ages,
)
from bayesmort.families.gradient.regression import Link
from bayesmort.families.gradient.scores import direction_doubts
from bayesmort.reporting.html import Section
from bayesmort.types import Label

if TYPE_CHECKING:
    from bayesmort.families.gradient.model import SocialGradient

_CHANGE = "A ratio above 1 or a difference above 0 means a move against the disadvantaged."


class SocialGradientFit(Fit):
    """A fitted `SocialGradient`. RII > 1 and SII > 0 mean that the disadvantaged die more.

    Quantities are draws, with the dim ``cause`` if the model has causes and ``year`` if periods.
    """

    model: "SocialGradient"

    def rii(self, *, by_cause: bool = True) -> xr.DataArray:
        """Give the relative index of inequality.

        Parameters
        ----------
        by_cause
            False gives all causes together.

        Returns
        -------
        The ratio between the ends of the scale, on the log-linear model closest to the rates.
        """
        return self._shown(self._rii, "rii", by_cause)

    def sii(self, by_age: bool = False, *, by_cause: bool = True) -> xr.DataArray:
        """Give the slope index of inequality.

        Parameters
        ----------
        by_age
            Give the age bands' slopes in place of the standard's weighted sum of them.
        by_cause
            False gives all causes together.

        Returns
        -------
        The difference between the ends of the scale, on the linear model closest to the rates.
        """
        if by_age:
            require_ages(self.data, "The SII by age")
        values = self._shown(self._sii_by_age if by_age else self._sii, "sii", by_cause)
        unit = units(self.model) if by_age else sii_units(self.model, self.data)
        return values.assign_attrs(units=unit)

    def cause_shares(self) -> xr.DataArray:
        """Share the SII among the causes.

        Returns
        -------
        Each cause's SII over the sum of them all. A reversed gradient has a negative share.
        """
        if self.model.cause is None:
            raise SpecificationError("Shares need causes of death. Name their column with cause=.")
        sii = self.sii()
        return (sii / sii.sum("cause")).drop_attrs().rename("cause_shares")

    def rii_ratio(
        self, first: Label = None, last: Label = None, *, by_cause: bool = True
    ) -> xr.DataArray:
        """Compare the RII of two periods.

        Parameters
        ----------
        first, last
            The periods, by default the outermost.
        by_cause
            False gives all causes together.

        Returns
        -------
        The RII of `last` over that of `first`.
        """
        return self._shown(self._rii_ratio(first, last), "rii_ratio", by_cause, _CHANGE)

    def sii_difference(
        self, first: Label = None, last: Label = None, *, by_cause: bool = True
    ) -> xr.DataArray:
        """Compare the SII of two periods.

        Parameters
        ----------
        first, last, by_cause
            As in `rii_ratio`.

        Returns
        -------
        The SII of `last` less that of `first`.
        """
        change = self._change(self._sii, "sii", first, last)
        return self._shown(change, "sii_difference", by_cause, _CHANGE)

    def rates(self, *, by_cause: bool = True) -> xr.DataArray:
        """Give each group's rates by age, adjusted to the mix of covariates in each band.

        Parameters
        ----------
        by_cause
            False gives all causes together.

        Returns
        -------
        Rates per person-year, or prevalences. They are NaN where a group has no exposure.
        """

        def of(draws: xr.Dataset) -> xr.DataArray:
            rates = self._group_rates(draws)
            return rates if by_cause else rates.sum("cause", skipna=False)

        rates = FittedCounts(self).on_demand(of)
        rates = rates if self.data.sizes["age"] > 1 else rates.isel(age=0, drop=True)
        return without_unused(self.model, rates).rename("rates")

    def standardised_rates(self, *, by_cause: bool = True) -> xr.DataArray:
        """Give each group's age-standardised rate.

        Parameters
        ----------
        by_cause
            False gives all causes together.

        Returns
        -------
        The rates, in the units of `per`.
        """
        rates = self._group_standardised
        rates = without_unused(self.model, rates if by_cause else rates.sum("cause", skipna=False))
        return rates.rename("standardised_rates").assign_attrs(units=units(self.model))

    def index(
        self, name: str, *, reference: Hashable | None = None, by_cause: bool = True
    ) -> xr.DataArray:
        """Give another index of inequality.

        Parameters
        ----------
        name, reference
            As in `bayesmort.inequality_index`.
        by_cause
            False gives all causes together.

        Returns
        -------
        The index of the groups' standardised rates.
        """
        rates = self.standardised_rates(by_cause=by_cause)
        label = None if reference is None else label_text(reference)
        return group_index(self.data, name, rates, self._population, label)

    def life_expectancy(
        self,
        age: float | None = None,
        *,
        until: float | None = None,
        ax: Ax = "constant",
        infant: str | None = "andreev_kingkade",
        sex: str | None = None,
        closing: str | None = None,
        close_at: float | None = None,
    ) -> xr.DataArray:
        """Give each group's life expectancy, by default at the youngest age of the data.

        Parameters
        ----------
        age, until, ax, infant, sex, closing, close_at
            As in `bayesmort.life_expectancy`.

        Returns
        -------
        The years left, by `group`.
        """
        return self._expectancy(age, until, Conventions(ax, infant, sex, closing, close_at))

    def life_expectancy_sii(
        self,
        age: float | None = None,
        *,
        until: float | None = None,
        ax: Ax = "constant",
        infant: str | None = "andreev_kingkade",
        sex: str | None = None,
        closing: str | None = None,
        close_at: float | None = None,
    ) -> xr.DataArray:
        """Give the slope index of inequality in life expectancy.

        Parameters
        ----------
        age, until, ax, infant, sex, closing, close_at
            As in `bayesmort.life_expectancy`.

        Returns
        -------
        The years by which the advantaged end of the scale outlives the other.
        """
        years = self._expectancy(age, until, Conventions(ax, infant, sex, closing, close_at))
        return self._slope_of(years)

    def annuity(
        self,
        age: float,
        interest: float,
        *,
        timing: str = "advance",
        term: int | None = None,
        closing: str | None = None,
        close_at: float | None = None,
    ) -> xr.DataArray:
        """Value 1 a year, paid while a person of this age lives, at each group's period rates.

        Parameters
        ----------
        age, closing, close_at
            As in `life_expectancy`. The hazard is constant within each band.
        interest, timing, term
            As in `MortalityLawFit.annuity`.

        Returns
        -------
        Draws of the present value, by `group`.
        """
        require_ages(self.data, "An annuity")
        if "trials" in self.data:
            raise SpecificationError("An annuity needs death rates, not prevalences.")
        rates = self.rates(by_cause=False)
        return Annuity(interest, timing, term).of_rates(rates, age, closing, close_at)

    # The draws of the rates.

    def _expectancy(
        self, age: float | None, until: float | None, rules: Conventions
    ) -> xr.DataArray:
        rates = self.rates(by_cause=False)
        return group_expectancy(self.data, rates, age, until, rules, self.method == "prior")

    def _slope_of(self, years: xr.DataArray) -> xr.DataArray:
        slope = -group_index(self.data, "slope", years, self._population)
        return slope.rename(GAP).assign_attrs(years.attrs, direction=YEARS_DIRECTION)

    @cached_property
    def _gap(self) -> xr.DataArray:
        ages = gap_ages(self.data)
        return with_ages(self.data, self.life_expectancy_sii(ages["age"], until=ages.get("until")))

    @cached_property
    def _blocks(self) -> Blocks:
        return Blocks(self.data)

    def _inverse_link(self, linear: np.ndarray) -> np.ndarray:
        # The bounds keep the extreme draws of a wide prior away from exact zeros and ones.
        if self.model.likelihood == "binomial":
            return expit(np.clip(linear, -30, 15))
        return np.exp(np.clip(linear, -50, 30))

    def expected_deaths(self, draws: xr.Dataset) -> xr.DataArray:
        counts = self._inverse_link(self._blocks.predictor(draws)) * self.data["exposure"].values
        coords = {dim: draws[dim] for dim in SAMPLE_DIMS} | {"cause": self.data["cause"]}
        return xr.DataArray(counts, dims=(*SAMPLE_DIMS, "cause", "subgroup"), coords=coords)

    def _over_draws(self, function: Callable[[xr.Dataset], xr.DataArray]) -> xr.DataArray:
        return xr.concat(map(function, FittedCounts(self).chunks(self.posterior)), "draw")

    def _group_rates(self, draws: xr.Dataset) -> xr.DataArray:
        cells, expected = self.data, self.expected_deaths(draws)
        if "design" not in cells:
            return group_rates(cells, expected)
        year, age = cells["year_index"].to_numpy(), cells["age_index"].to_numpy()
        terms = dot(draws["coefficient"].to_numpy()[..., year, :], cells["design"].to_numpy())
        rate = self._inverse_link(draws["level"].to_numpy()[..., year, age] + terms)
        return group_rates(cells, expected, expected.copy(data=rate * cells["exposure"].to_numpy()))

    @cached_property
    def _population(self) -> xr.DataArray:
        if SIZE_ERROR not in self.posterior:
            return self.data["population"]
        return xr.ufuncs.exp(self.posterior[SIZE_ERROR]) * self.data["population"]

    @cached_property
    def _group_standardised(self) -> xr.DataArray:
        weights = self.model.per * common_weights(self.data)
        return self._over_draws(lambda part: standardise(self._group_rates(part), weights))

    # Their projections, by outcome: each cause, and then all causes if there are several.

    def _project(self, link: Link, by_age: bool = False) -> xr.DataArray:
        projection = Projection(self.data, link, by_age)

        def slopes(draws: xr.Dataset) -> xr.DataArray:
            values = projection.slopes(with_total(self.expected_deaths(draws).to_numpy()))
            coords = {dim: draws[dim] for dim in SAMPLE_DIMS} | {"year": self.data["year"]}
            return xr.DataArray(values, coords, (*SAMPLE_DIMS, "cause", "year", "age"))

        found = self._over_draws(slopes)
        if SIZE_ERROR in self.posterior:
            typical = self.expected_deaths(thinned(self.posterior, GUARD_DRAWS)).mean(SAMPLE_DIMS)
            by_size = slopes_by_size(self.data, typical.to_numpy(), link, by_age)
            found = found + xr.dot(self.posterior[SIZE_ERROR], by_size, dim="group")
        return found.assign_coords(cause=outcome_names(self.data))

    @cached_property
    def _rii(self) -> xr.DataArray:
        return xr.ufuncs.exp(self._project("log").isel(age=0))

    @cached_property
    def _sii_by_age(self) -> xr.DataArray:
        slopes = self._project("identity", by_age=True)
        return self.model.per * slopes.assign_coords(age=self.data["age"])

    @cached_property
    def _sii(self) -> xr.DataArray:
        if self.model.standard is None:
            return self.model.per * self._project("identity").isel(age=0)
        return standardise(self._sii_by_age, self.data["weight"])

    def _rii_ratio(self, first: Label, last: Label) -> xr.DataArray:
        return xr.ufuncs.exp(self._change(xr.ufuncs.log(self._rii), "log_rii", first, last))

    def _change(self, values: xr.DataArray, name: str, first: Label, last: Label) -> xr.DataArray:
        """Subtract one period from another, allowing for the people who are in both.

        The likelihood takes the periods to be independent, which they are not if they share
        follow-up. The spread of the difference is then scaled to the correlation between the
        periods' frequentist estimates, clustered by person.
        """
        start, end = period_positions(self.data["year"], first, last)
        before, after = (values.isel(year=position, drop=True) for position in (start, end))
        change = after - before
        # A survey's draws already have the correlation that its design gives.
        if self.data.attrs["source"] == "counts" or "survey" in self.data.attrs:
            return change
        robust = self.data[f"classical_{name}_covariance"].to_numpy()[0]
        with np.errstate(invalid="ignore"):
            shared = robust[:, start, end] / np.sqrt(robust[:, start, start] * robust[:, end, end])
        correlation = xr.DataArray(np.nan_to_num(shared), dims="cause")
        one, other = before.std(SAMPLE_DIMS), after.std(SAMPLE_DIMS)
        kept = (1 - 2 * correlation * one * other / (one**2 + other**2)).clip(min=0) ** 0.5
        centre = change.median(SAMPLE_DIMS)
        return (change - centre) * kept + centre

    def _shown(
        self, values: xr.DataArray, name: str, by_cause: bool, reading: str | None = None
    ) -> xr.DataArray:
        if by_cause:
            values = values.isel(cause=slice(self.data.sizes["cause"]))
        else:
            values = values.isel(cause=-1, drop=True)
        values = without_unused(self.model, values)
        return (
            values.rename(name)
            .drop_attrs()
            .assign_attrs(direction=reading or direction(self.model))
        )

    # What the shared summary, plots and report ask for.

    def headline(self) -> dict[str, xr.DataArray]:
        headline = {"rii": self._rii, "sii": self._sii}
        if self.data.sizes["cause"] > 1:
            headline["cause_shares"] = self.cause_shares()
        if self.data.sizes["year"] > 1:
            headline["rii_ratio"] = self._rii_ratio(None, None)
            headline["sii_difference"] = self._change(self._sii, "sii", None, None)
        if gap_ages(self.data):
            headline[GAP] = self._gap
        return {name: without_unused(self.model, each) for name, each in headline.items()}

    def summary(self, ci_prob: float = 0.95) -> pd.DataFrame:
        table = super().summary(ci_prob)
        table.attrs = {
            "direction": direction(self.model),
            "units": sii_units(self.model, self.data),
        }
        return table

    def doubts(self) -> list[str]:
        cells = self.data
        most = totals(cells, cells.get("deaths_upper", cells["deaths"]).sum("cause"), "age")
        expected = self.expected_deaths(thinned(self.posterior, GUARD_DRAWS)).mean(SAMPLE_DIMS)
        fitted = totals(cells, (expected * cells["observed"]).sum("cause"), "age")
        doubts = super().doubts() + deaths_from_prior(most, fitted, "Use wider age bands.")
        rii = self._rii.isel(cause=-1).median(SAMPLE_DIMS).to_numpy()
        return direction_doubts(self.model, rii) + doubts

    def run_check(self, rng: np.random.Generator) -> Check:
        if "survey" in self.data.attrs:
            raise SpecificationError(
                "The model check needs independent counts, and a survey's weighted totals are "
                "not. Compare the posterior with the design-based regressions instead."
            )
        return super().run_check(rng)

    def observations(self) -> xr.DataArray | None:
        return None if "survey" in self.data.attrs else super().observations()

    def replicated_data(self, rng: np.random.Generator) -> xr.Dataset:
        # Replicated counts are independent, whatever the design of the real ones.
        return super().replicated_data(rng).drop_vars(EXCESS, errors="ignore")

    def cell_labels(self) -> pd.DataFrame:
        # Within a block, a cell of records may be one person, whose death is not a Poisson count.
        cause, subgroup = np.divmod(FittedCounts(self).positions, self.data.sizes["subgroup"])
        cells = self.data.isel(subgroup=subgroup)
        year, group, age, block = (
            cells[f"{name}_index"].to_numpy() for name in ("year", "group", "age", "block")
        )
        labels = pd.DataFrame({"cause": cause, "period": year, "group": group, "block": block})
        # Blocks of one group and age differ in their covariates, and form lines of their own.
        line = labels.groupby([year, group, age])["block"].rank(method="dense")
        return labels.assign(block=line, age=self.data["age"].to_numpy()[age])

    def next_to_try(self) -> str:
        if self.model.score is not None and self.model.quantiles is None:
            return (
                "Areas that lie above or below the gradient at all ages do this. It leaves the "
                "slopes close to the classical ones, but draws each area's own rates too near the "
                "line. Use quantiles=10 (--quantiles 10), or SmallArea for the areas themselves."
            )
        return (
            "Look at check().worst for faults in the data. If the gradient changes abruptly with "
            'age, pass priors={"gradient_step": bm.Prior("Normal", mu=0, sigma=0.3)} (--prior '
            "'gradient_step=Normal(mu=0, sigma=0.3)'); if it differs with a covariate, fit each "
            "level by itself."
        )

    def status_lines(self) -> list[str]:
        gap = f"; {GAP} is in years" if gap_ages(self.data) else ""
        unit = f"The SII is {sii_units(self.model, self.data)}{gap}."
        lines = [*super().status_lines(), direction(self.model), unit]
        return [*lines, self.data.attrs["survey"]] if "survey" in self.data.attrs else lines

    def report_title(self) -> str:
        return f"Social gradient by {scale_name(self.model)}"

    def answer(self) -> str:
        return report.answer(self)

    def plot_kinds(self) -> PlotKinds:
        from bayesmort.families.gradient.plots import plots

        return plots(self)

    def report_sections(self) -> list[Section]:
        return report.sections(self)

    def comparison_notes(self) -> list[str]:
        return report.comparison_notes(self)
