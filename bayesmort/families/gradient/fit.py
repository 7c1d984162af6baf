"""The quantities of a fitted social gradient, each computed from the draws of the rates."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from bayesmort.core.draws import GUARD_DRAWS, thinned
from bayesmort.core.fit import Fit
from bayesmort.core.fitted_counts import FittedCounts
from bayesmort.core.prior_deaths import deaths_from_prior
from bayesmort.data.frames import held_warnings, label_text, warn_of
from bayesmort.demography.guard import implausible_expectancy
from bayesmort.demography.indices import inequality_index
from bayesmort.demography.life_table import life_expectancy
from bayesmort.demography.lifespan_gradient import life_expectancy_sii
from bayesmort.demography.ranks import DIRECTION
from bayesmort.demography.standardise import standardise
from bayesmort.errors import DataError, ReliabilityWarning, SpecificationError
from bayesmort.families.gradient import report
from bayesmort.families.gradient.cells import complete_bands, outcome_names, totals, with_total
from bayesmort.families.gradient.classical import period_positions
from bayesmort.families.gradient.predictor import Predictor
from bayesmort.families.gradient.projection import Projection

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayesmort.reporting.html import Section

_SAMPLES = ("chain", "draw")
_CHANGE = "A ratio above 1 or a difference above 0 means a move against the disadvantaged."


class SocialGradientFit(Fit):
    """A fitted `SocialGradient`. RII > 1 and SII > 0 mean that the disadvantaged die more.

    Quantities have the dim ``cause`` if the model has causes, unless ``by_cause=False`` asks for
    all causes together, and the dim ``year`` if it has periods.
    """

    def rii(self, *, by_cause: bool = True) -> xr.DataArray:
        """The ratio between the ends of the scale, on the log-linear model closest to the rates."""
        return self._shown(self._rii, "rii", by_cause)

    def sii(self, by_age: bool = False, *, by_cause: bool = True) -> xr.DataArray:
        """The difference between the ends of the scale, on the linear model closest to the rates.

        It is the standard's weighted sum of the age bands' slopes, or with `by_age` those slopes.
        """
        if by_age:
            self._require_ages("The SII by age")
        values = self._shown(self._sii_by_age if by_age else self._sii, "sii", by_cause)
        units = self.model._units if by_age else self.model._sii_units(self.data)
        return values.assign_attrs(units=units)

    def cause_shares(self) -> xr.DataArray:
        """Each cause's SII over the sum of them all. A reversed gradient has a negative share."""
        if self.model.cause is None:
            raise SpecificationError("Shares need causes of death. Name their column with cause=.")
        sii = self.sii()
        return (sii / sii.sum("cause")).drop_attrs().rename("cause_shares")

    def rii_ratio(
        self, first: Any = None, last: Any = None, *, by_cause: bool = True
    ) -> xr.DataArray:
        """The RII of the period `last` over that of `first`; by default the outermost periods."""
        return self._shown(self._rii_ratio(first, last), "rii_ratio", by_cause, _CHANGE)

    def sii_difference(
        self, first: Any = None, last: Any = None, *, by_cause: bool = True
    ) -> xr.DataArray:
        """The SII of the period `last` less that of `first`; by default the outermost periods."""
        change = self._change(self._sii, "sii", first, last)
        return self._shown(change, "sii_difference", by_cause, _CHANGE)

    def rates(self, *, by_cause: bool = True) -> xr.DataArray:
        """The rates per person-year, or the prevalences, by group and age.

        They are adjusted to the mix of covariates in each age band, and are NaN where a group has
        no exposure.
        """
        rates = self._over_draws(self._group_rates)
        rates = rates if by_cause else rates.sum("cause", skipna=False)
        rates = rates if self.data.sizes["age"] > 1 else rates.isel(age=0, drop=True)
        return self.model._without_unused(rates).rename("rates")

    def standardised_rates(self, *, by_cause: bool = True) -> xr.DataArray:
        """Each group's age-standardised rate, in the units of `per`."""
        rates = self._group_standardised
        rates = self.model._without_unused(rates if by_cause else rates.sum("cause", skipna=False))
        return rates.rename("standardised_rates").assign_attrs(units=self.model._units)

    def index(
        self, name: str, *, reference: Hashable | None = None, by_cause: bool = True
    ) -> xr.DataArray:
        """Any index of `bayesmort.inequality_index`, on the groups' standardised rates."""
        rates = self.standardised_rates(by_cause=by_cause)
        label = None if reference is None else label_text(reference)
        # The order is the user's own, and the fit has already named any empty group.
        with held_warnings():
            return inequality_index(name, rates, self._population, reference=label)

    def life_expectancy(self, age: float | None = None, **conventions: Any) -> xr.DataArray:
        """Each group's life expectancy at `age`, by default the youngest of the data.

        `conventions` are those of `bayesmort.life_table`; ``until=75`` counts years before 75.
        """
        self._require_ages("Life expectancy")
        if self.model.likelihood == "binomial":
            raise SpecificationError("Life expectancy needs death rates, not prevalences.")
        warn_of(self.data.attrs.get("coarse_bands", ()), ReliabilityWarning)
        years = life_expectancy(self.rates(by_cause=False), age, **conventions)
        if conventions.get("until") is None and self.method != "prior":
            start = float(self.data["age"][0]) if age is None else age
            warn_of(implausible_expectancy(years, start), ReliabilityWarning)
        return years

    def life_expectancy_sii(self, age: float | None = None, **conventions: Any) -> xr.DataArray:
        """The years by which the advantaged end of the scale outlives the other."""
        years = self.life_expectancy(age, **conventions)
        with held_warnings():
            return life_expectancy_sii(years, self._population, list(self.data["group"].values))

    # The draws of the rates.

    @cached_property
    def _predictor(self) -> Predictor:
        return Predictor(self.data)

    def _inverse_link(self, linear: np.ndarray) -> np.ndarray:
        # The bounds keep the extreme draws of a wide prior away from exact zeros and ones.
        if self.model.likelihood == "binomial":
            return expit(np.clip(linear, -30, 15))
        return np.exp(np.clip(linear, -50, 30))

    def expected_deaths(self, draws: xr.Dataset) -> xr.DataArray:
        linear = self._predictor({str(name): each.to_numpy() for name, each in draws.items()})
        counts = self._inverse_link(linear) * self.data["exposure"].to_numpy()
        coords = {dim: draws[dim] for dim in _SAMPLES} | {"cause": self.data["cause"]}
        return xr.DataArray(counts, dims=(*_SAMPLES, "cause", "subgroup"), coords=coords)

    def _over_draws(self, function: Callable[[xr.Dataset], xr.DataArray]) -> xr.DataArray:
        return xr.concat(
            [function(part) for part in FittedCounts(self).chunks(self.posterior)], "draw"
        )

    def _group_rates(self, draws: xr.Dataset) -> xr.DataArray:
        """Standardise each group indirectly, against the covariates of its whole age band."""
        cells, expected = self.data, self.expected_deaths(draws)
        size = cells["exposure"].drop_vars("subgroup")
        at_risk, scale = size, xr.DataArray(1.0)
        if "design" in cells:
            year, age = cells["year_index"].to_numpy(), cells["age_index"].to_numpy()
            terms = draws["coefficient"].to_numpy()[..., year, :] * cells["design"].to_numpy()
            linear = draws["level"].to_numpy()[..., year, age] + terms.sum(axis=-1)
            at_risk = expected.copy(data=self._inverse_link(linear)) * size
            scale = totals(cells, at_risk, "year", "age") / totals(cells, size, "year", "age")
        dims = ("year", "group", "age")
        return totals(cells, expected, *dims) / totals(cells, at_risk, *dims) * scale

    @cached_property
    def _population(self) -> xr.DataArray:
        return self.model._without_unused(self.data["population"])

    @cached_property
    def _common_weights(self) -> xr.DataArray:
        """The standard's weights on the bands in which every group is seen."""
        weights = self.data["weight"].where(complete_bands(self.data), 0.0)
        if not weights.any():
            raise DataError("No age band has every group in it. Use wider bands or fewer groups.")
        return weights / weights.sum()

    @cached_property
    def _group_standardised(self) -> xr.DataArray:
        weights = self.model.per * self._common_weights
        return self._over_draws(lambda part: standardise(self._group_rates(part), weights))

    # Their projections, by outcome: each cause, and then all causes if there are several.

    def _project(self, projection: Projection) -> xr.DataArray:
        slopes = [
            projection.slopes(with_total(self.expected_deaths(part).to_numpy()))
            for part in FittedCounts(self).chunks(self.posterior)
        ]
        coords = {dim: self.posterior[dim] for dim in _SAMPLES}
        coords |= {"cause": outcome_names(self.data), "year": self.data["year"]}  # type: ignore[dict-item]
        return xr.DataArray(np.concatenate(slopes, axis=1), dims=(*coords, "age"), coords=coords)

    @cached_property
    def _rii(self) -> xr.DataArray:
        return xr.ufuncs.exp(self._project(Projection(self.data, "log")).isel(age=0))

    @cached_property
    def _sii_by_age(self) -> xr.DataArray:
        slopes = self._project(Projection(self.data, "identity", by_age=True))
        return self.model.per * slopes.assign_coords(age=self.data["age"])

    @cached_property
    def _sii(self) -> xr.DataArray:
        if self.model.standard is None:
            return self.model.per * self._project(Projection(self.data, "identity")).isel(age=0)
        return standardise(self._sii_by_age, self.data["weight"])

    def _rii_ratio(self, first: Any, last: Any) -> xr.DataArray:
        return xr.ufuncs.exp(self._change(xr.ufuncs.log(self._rii), "log_rii", first, last))

    def _change(self, values: xr.DataArray, name: str, first: Any, last: Any) -> xr.DataArray:
        """Subtract one period from another, allowing for the people who are in both.

        The likelihood takes the periods to be independent, which they are not if they share
        follow-up. The spread of the difference is then scaled to the correlation between the
        periods' frequentist estimates, clustered by person.
        """
        start, end = period_positions(self.model, self.data["year"], first, last)
        before, after = (values.isel(year=position, drop=True) for position in (start, end))
        change = after - before
        if self.data.attrs["source"] == "counts":
            return change
        robust = self.data[f"classical_{name}_covariance"].to_numpy()[0]
        with np.errstate(invalid="ignore"):
            shared = robust[:, start, end] / np.sqrt(robust[:, start, start] * robust[:, end, end])
        correlation = xr.DataArray(np.nan_to_num(shared), dims="cause")
        one, other = before.std(_SAMPLES), after.std(_SAMPLES)
        kept = (1 - 2 * correlation * one * other / (one**2 + other**2)).clip(min=0) ** 0.5
        centre = change.median(_SAMPLES)
        return (change - centre) * kept + centre

    def _shown(
        self, values: xr.DataArray, name: str, by_cause: bool, direction: str = DIRECTION
    ) -> xr.DataArray:
        if by_cause:
            values = values.isel(cause=slice(self.data.sizes["cause"]))
        else:
            values = values.isel(cause=-1, drop=True)
        values = self.model._without_unused(values)
        return values.rename(name).drop_attrs().assign_attrs(direction=direction)

    def _require_ages(self, what: str) -> None:
        if self.data.sizes["age"] == 1:
            raise SpecificationError(f"{what} needs data with two or more age bands.")

    # What the shared summary, plots and report ask for.

    def headline(self) -> dict[str, xr.DataArray]:
        headline = {"rii": self._rii, "sii": self._sii}
        if self.data.sizes["cause"] > 1:
            headline["cause_shares"] = self.cause_shares()
        if self.data.sizes["year"] > 1:
            headline["rii_ratio"] = self._rii_ratio(None, None)
            headline["sii_difference"] = self._change(self._sii, "sii", None, None)
        return {name: self.model._without_unused(each) for name, each in headline.items()}

    def summary(self, ci_prob: float = 0.95) -> Any:
        """The RII and SII, with any shares and the change from the first period to the last."""
        table = super().summary(ci_prob)
        table.attrs = {"direction": DIRECTION, "units": self.model._sii_units(self.data)}
        return table

    def doubts(self) -> list[str]:
        cells = self.data
        most = totals(cells, cells.get("deaths_upper", cells["deaths"]).sum("cause"), "age")
        expected = self.expected_deaths(thinned(self.posterior, GUARD_DRAWS)).mean(_SAMPLES)
        fitted = totals(cells, (expected * cells["observed"]).sum("cause"), "age")
        return super().doubts() + deaths_from_prior(most, fitted, "Use wider age bands.")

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
        return (
            "Look at check().worst for faults in the data. If the gradient changes abruptly with "
            'age, pass priors={"gradient_step": bm.Prior("Normal", mu=0, sigma=0.3)} (--prior '
            "'gradient_step=Normal(mu=0, sigma=0.3)'); if it differs with a covariate, fit each "
            "level by itself."
        )

    def status_lines(self) -> list[str]:
        return [
            *super().status_lines(),
            DIRECTION,
            f"The SII is {self.model._sii_units(self.data)}.",
        ]

    def report_title(self) -> str:
        return f"Social gradient by {self.model.group}"

    def answer(self) -> str:
        return report.answer(self)

    def plot_kinds(self) -> dict[str, Callable[[], "Figure"]]:
        from bayesmort.families.gradient.plots import plots

        return plots(self)

    def report_sections(self) -> list["Section"]:
        return report.sections(self)

    def comparison_notes(self) -> list[str]:
        return report.comparison_notes(self)
