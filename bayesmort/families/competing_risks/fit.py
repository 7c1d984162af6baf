"""The quantities of a competing-risks fit."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesmort.core import storage
from bayesmort.core.checks import Check
from bayesmort.core.draws import CHUNK_VALUES, GUARD_DRAWS, draw_count, thinned
from bayesmort.core.fit import CHECK_DRAWS, Fit
from bayesmort.core.plots import PlotKinds
from bayesmort.core.prior_deaths import deaths_from_prior
from bayesmort.core.summary import SAMPLE_DIMS, intervals
from bayesmort.data.limits import check_draws_in_memory
from bayesmort.data.records import CENSORED, label_of
from bayesmort.demography.annuities import Annuity
from bayesmort.errors import SpecificationError, unknown_name
from bayesmort.families.competing_risks import report, tables
from bayesmort.families.competing_risks.check import check_margins
from bayesmort.families.competing_risks.classical import (
    ClassicalCompetingRisksFit,
    unestimated_effects,
)
from bayesmort.families.competing_risks.cohort import Cohort, Profile
from bayesmort.families.competing_risks.hazards import Hazards, checked_ages, one_age
from bayesmort.families.competing_risks.likelihood import (
    RecordLikelihood,
    log_likelihood_by_person,
    person_of_record,
)
from bayesmort.families.competing_risks.sampled import is_sampled
from bayesmort.reporting.html import Section
from bayesmort.types import Floats, Label, PathName

if TYPE_CHECKING:
    from bayesmort.families.competing_risks.model import CompetingRisks


class CompetingRisksFit(Fit):
    """A fitted `CompetingRisks` model, with the records that it came from."""

    model: "CompetingRisks"
    classical: ClassicalCompetingRisksFit

    def coefficients(self) -> xr.DataArray:
        """Give the log hazard ratios for one unit of each term.

        Returns
        -------
        Draws by ``cause`` and ``term``, which are 0 where a cause lacks the term.
        """
        values = self._hazards.effects / self.data["term_step"].to_numpy()
        draws = self._labelled(values, cause=self.data["cause"], term=self.data["term"])
        return draws.rename("coefficients")

    def hazard_ratios(self) -> xr.DataArray:
        """Give the hazard ratios for one unit of each term.

        Returns
        -------
        Draws by ``cause`` and ``term``.
        """
        draws = self.coefficients()
        return draws.copy(data=np.exp(draws.to_numpy())).rename("hazard_ratios")

    def baseline(self) -> xr.DataArray:
        """Give each cause's hazard, per person-year, where every term is zero.

        Returns
        -------
        Draws by ``cause`` and ``age`` band.
        """
        origin = -(self.data["term_mean"] / self.data["term_step"]).to_numpy()
        values = np.exp(self._hazards.log_baselines + (self._hazards.effects @ origin)[..., None])
        draws = self._labelled(values, cause=self.data["cause"], age=self.data["age"])
        return draws.assign_coords(width=self.data["width"].variable).rename("baseline")

    def compare_causes(
        self,
        first: Label = None,
        second: Label = None,
        *,
        margin: float = 0.1,
        ci_prob: float = 0.95,
    ) -> pd.DataFrame:
        """Ask of each term whether it does the same to two causes.

        Parameters
        ----------
        first, second
            The causes. By default every pair is compared.
        margin
            The least difference in coefficients that matters.
        ci_prob
            The probability that each interval holds.

        Returns
        -------
        A frame with the median `difference` of the coefficients, first minus second, and its
        interval. `p_greater` is the probability that the first is greater, `p_differs` that they
        are more than `margin` apart, and `p_opposite` that they have opposite signs.
        """
        causes = self.data["cause"].to_numpy().tolist()
        named = [label_of(cause) for cause in (first, second) if cause is not None]
        for cause in named:
            if cause not in causes:
                raise SpecificationError(unknown_name("cause", cause, causes))
        if len(causes) < 2 or len(set(named)) < len(named):
            raise SpecificationError("compare_causes needs two different causes.")
        if not self.data.sizes["term"]:
            raise SpecificationError("compare_causes needs a formula with a term.")
        pairs = [pair for pair in combinations(causes, 2) if set(named) <= set(pair)]
        coefficients, tables = self.coefficients(), {}
        for pair in pairs:
            one, other = pair[::-1] if named and pair[0] != named[0] else pair
            a, b = (coefficients.sel(cause=cause, drop=True) for cause in (one, other))
            table = intervals(a - b, ci_prob).rename(median="difference")
            table["p_greater"] = (a > b).mean(SAMPLE_DIMS)
            table["p_differs"] = (abs(a - b) > margin).mean(SAMPLE_DIMS)
            table["p_opposite"] = (a * b < 0).mean(SAMPLE_DIMS)
            in_either = self.data["included"].sel(cause=[one, other]).any("cause").to_numpy()
            tables[one, other] = table.to_dataframe()[in_either]
        return pd.concat(tables, names=["first", "second"]).reset_index()

    def cumulative_incidence(
        self,
        profile: Profile | None,
        ages: ArrayLike,
        *,
        start: float | None = None,
        average: bool = False,
        tail: str | None = None,
    ) -> xr.DataArray:
        """Give the probability of having died of each cause. With `survival`, it adds up to 1.

        Parameters
        ----------
        profile, average, tail
            As in `life_expectancy`.
        ages
            The age, or ages, by which to have died.
        start
            An age at which the person is alive; by default the lower edge of the first band.

        Returns
        -------
        Draws by ``cause``, and by ``age`` for a list of ages.
        """
        paths, about = self._hazards.follow(profile, start, ages, average, tail)
        draws = self._by_age(paths.incidence, ages, cause=self.data["cause"])
        return draws.rename("cumulative_incidence").assign_attrs(about)

    def survival(
        self,
        profile: Profile | None,
        ages: ArrayLike,
        *,
        start: float | None = None,
        average: bool = False,
        tail: str | None = None,
    ) -> xr.DataArray:
        """Give the probability of being alive at `ages`, for someone alive at `start`.

        Parameters
        ----------
        profile, ages, start, average, tail
            As in `cumulative_incidence`.

        Returns
        -------
        Draws, by ``age`` for a list of ages.
        """
        paths, about = self._hazards.follow(profile, start, ages, average, tail, by_cause=False)
        return self._by_age(paths.survival, ages).rename("survival").assign_attrs(about)

    def life_expectancy(
        self,
        age: ArrayLike | None = None,
        profile: Profile | None = None,
        *,
        until: float | None = None,
        average: bool = False,
        tail: str | None = None,
    ) -> xr.DataArray:
        """Give the years of life left: equation 5 of Munch and Svarer (2001), less `age`.

        Parameters
        ----------
        age
            The age, or ages, reached. By default it is the lower edge of the first band.
        profile
            A value for every covariate, held for life. None averages over the cohort's people,
            each with the covariates of their first spell.
        until
            Count only the years before this age.
        average
            True lets a profile name only some covariates: everyone in the cohort is given those
            values and keeps their own for the rest.
        tail
            "gompertz" or "constant", for ages past the data; by default the model's.

        Returns
        -------
        Draws, by ``age`` for a list of ages. ``attrs["tail"]`` and ``attrs["closing"]`` say how
        ages past the data were treated.

        Examples
        --------
        >>> women = bm.datasets.simulate_cohort("female", size=5000, random_seed=0)
        >>> model = bm.CompetingRisks("married", breaks=[55, 60, 65, 70], censored="alive")
        >>> fit = model.fit(women, random_seed=1, progressbar=False)
        >>> round(float(fit.life_expectancy(50, {"married": 1}, until=70).median()))
        19
        """
        left = self._hazards.years_left(age, profile, until, average, tail, self.method != "prior")
        draws = self._labelled(left.values, None, **{str(k): v for k, v in left.indexes.items()})
        return draws.rename(left.name).assign_attrs(left.attrs)

    def rates(
        self,
        profile: Profile | None = None,
        ages: ArrayLike | None = None,
        *,
        average: bool = False,
        tail: str | None = None,
    ) -> xr.DataArray:
        """Give each cause's central death rates.

        Parameters
        ----------
        profile, ages, average, tail
            As in `life_table`.

        Returns
        -------
        Draws by ``cause`` and ``age``.
        """
        rates = tables.cause_rates(self._hazards, profile, ages, average, tail)
        return self._in_chains(rates).rename("rates")

    def life_table(
        self,
        profile: Profile | None = None,
        ages: ArrayLike | None = None,
        *,
        average: bool = False,
        tail: str | None = None,
    ) -> xr.Dataset:
        """Build the life table of all causes together.

        Parameters
        ----------
        profile, average, tail
            As in `life_expectancy`. An average is over the cohort as it is at the first age.
        ages
            The lower bounds of the rows; the last is open. By default they are the model's bands.

        Returns
        -------
        Draws of ``mx, qx, ax, lx, dx, Lx, Tx, ex``, by ``age``.
        """
        table = tables.life_table(
            self._hazards, profile, ages, average, tail, self.method != "prior"
        )
        return xr.Dataset({name: self._in_chains(table[name]) for name in table}, attrs=table.attrs)

    def annuity(
        self,
        age: ArrayLike,
        interest: float,
        profile: Profile | None = None,
        *,
        timing: str = "advance",
        term: int | None = None,
        average: bool = False,
        tail: str | None = None,
    ) -> xr.DataArray:
        """Value 1 a year, paid while a person of this age lives, if the hazards never change.

        Parameters
        ----------
        age, profile, average, tail
            As in `life_expectancy`.
        interest, timing, term
            As in `MortalityLawFit.annuity`.

        Returns
        -------
        Draws of the present value, by ``age`` for a list of ages.
        """
        annuity, warn = Annuity(interest, timing, term), self.method != "prior"
        values, about = tables.annuity(self._hazards, annuity, age, profile, average, tail, warn)
        return self._by_age(values, age).rename("annuity").assign_attrs(about)

    def years_lost(
        self,
        age: float | None = None,
        profile: Profile | None = None,
        *,
        until: float = 85,
        average: bool = False,
        tail: str | None = None,
    ) -> xr.DataArray:
        """Give the years of life lost to each cause between `age` and `until`.

        It is the area under the cause's cumulative incidence. The causes' years and the life
        expectancy with the same `until` add up to ``until - age``.

        Parameters
        ----------
        age, profile, until, average, tail
            As in `life_expectancy`, with a single age.

        Returns
        -------
        Draws by ``cause``.
        """
        if np.isinf(checked_ages(until)).any():
            raise SpecificationError("Years are lost before some age, so until must be finite.")
        paths, about = self._hazards.follow(profile, age, until, average, tail)
        draws = self._by_age(paths.years_lost, until, cause=self.data["cause"])
        return draws.rename("years_lost").assign_attrs(about)

    def life_expectancy_table(
        self,
        age: float | None = None,
        profile: Profile | None = None,
        changes: Mapping[str, Profile] | None = None,
        *,
        average: bool = False,
        tail: str | None = None,
        ci_prob: float = 0.95,
    ) -> pd.DataFrame:
        """Remaining life of a standard person, and what changes to that person do to it.

        This is Table A.7 of Munch and Svarer (2001), with intervals.

        Parameters
        ----------
        age, average, tail
            As in `life_expectancy`, with a single age.
        profile
            The standard person. By default it is the model's `standard_person`, completed with
            the commonest level or the median of each covariate. With `average`, the default is
            the cohort as it is, and each change is made to everyone.
        changes
            Covariate values by a label for their row: ``{"Unmarried": {"married": 0}}``. By
            default they are the model's `changes`, or else each covariate's other levels or 90th
            percentile.
        ci_prob
            The probability that each interval holds.

        Returns
        -------
        A frame with the median `life_expectancy` and its `difference` from the first row, their
        intervals, and `p_longer`, the probability that the difference is positive.
        """
        cohort = self._cohort
        if profile is None and not average:
            profile = cohort.completed(self.model.standard_person)
        standard = cohort.checked(profile)
        if changes is None:
            changes = self.model.changes or cohort.typical_changes(standard)
        if not isinstance(changes, Mapping):
            raise SpecificationError("changes must be like {'Unmarried': {'married': 0}}.")
        first = "Cohort average" if average else "Standard person"
        rows = [standard, *({**standard, **cohort.checked(each)} for each in changes.values())]
        start = one_age(self.data["age"][0] if age is None else age)
        draws = [self.life_expectancy(start, row, average=average, tail=tail) for row in rows]
        years = xr.concat(draws, pd.Index([first, *changes], name="profile"))
        gains = years - draws[0]
        names = {"median": "difference", "lower": "difference_lower", "upper": "difference_upper"}
        table = intervals(years, ci_prob).rename(median="life_expectancy")
        table = table.assign(intervals(gains, ci_prob).rename(names))
        frame = table.assign(p_longer=(gains > 0).mean(SAMPLE_DIMS)).to_dataframe().reset_index()
        frame.loc[0, [*names.values(), "p_longer"]] = np.nan
        frame.attrs = draws[0].attrs | {"start": f"{start:g}"}
        return frame.assign(tail=draws[0].attrs["tail"])

    def log_likelihood(self) -> xr.DataArray:
        """Compute each person's log-likelihood.

        People are the unit, so `bayesmort.compare` can rank fits with different terms or breaks.

        Returns
        -------
        Its value in each draw, with the people along ``cell``.
        """
        self._cohort.require_records("the log-likelihood")
        if "record_weight" in self.data:
            raise SpecificationError(
                "A weighted record is not one person, so a weighted fit has no log-likelihood by "
                "person and cannot be ranked by `compare`. Judge its terms by their intervals."
            )
        check_draws_in_memory(draw_count(self.posterior), self.data.attrs["people"])
        hazards = self._hazards.log_baselines, self._hazards.effects
        values = log_likelihood_by_person(self.data, self._likelihood, *hazards)
        return self._labelled(values, cell=np.arange(values.shape[1])).rename("deaths")

    def save(self, path: PathName, *, records: bool = True) -> Path:
        """Write the fit to one netCDF file, which `bayesmort.load` reads.

        Parameters
        ----------
        path
            Where to write it.
        records
            False leaves out the records and their covariate patterns. The file then holds draws
            and aggregates, and gives everything but cohort averages and the log-likelihood.

        Returns
        -------
        The file's path.
        """
        if records or not self._cohort.has_records:
            return super().save(path)
        aggregates = self.data.drop_dims(["record", "pattern"])
        return storage.write(
            storage.SavedFit.of(self, aggregates.assign_attrs(check=asdict(self.check()))), path
        )

    def summary(self, ci_prob: float = 0.95) -> pd.DataFrame:
        table = super().summary(ci_prob)
        if "term" not in table:
            return table
        return table[np.tile(self.data["included"].to_numpy().ravel(), 2)].reset_index(drop=True)

    def headline(self) -> dict[str, xr.DataArray]:
        if not self.data.sizes["term"]:
            return {"baseline": self.baseline()}
        return {"coefficients": self.coefficients(), "hazard_ratios": self.hazard_ratios()}

    def doubts(self) -> list[str]:
        coarse = self.data.attrs.get("coarse_bands", ())
        # The pilot's weights stand in for each draw's, which would need the records.
        hazards = np.exp(self._hazards_of(thinned(self.posterior, GUARD_DRAWS)).log_baselines)
        fitted = (hazards.mean(axis=0) * self.data["weighted_exposure"]).sum("cause")
        remedy = "Use fewer breaks or causes, or baseline='smooth'."
        added = deaths_from_prior(self.data["deaths"].sum("cause"), fitted, remedy)
        return [*super().doubts(), *coarse, *added, *unestimated_effects(self.data)]

    def report_title(self) -> str:
        return "Competing risks of death" if self.data.sizes["cause"] > 1 else "Risk of death"

    def answer(self) -> str:
        return report.answer(self)

    def plot_kinds(self) -> PlotKinds:
        from bayesmort.families.competing_risks import plots

        return plots.kinds(self, self._hazards, self.classical.aalen_johansen)

    def report_sections(self) -> list[Section]:
        return report.sections(self, self._cohort, self.plot_kinds())

    # The shared machinery expects a table of counts, so records replace these parts of it.

    def run_check(self, rng: np.random.Generator) -> Check:
        if not self._cohort.has_records:  # The check that was made when the fit was saved.
            return Check(**self.data.attrs["check"])
        affordable = 5 * CHUNK_VALUES // self.data["pattern_deaths"].size
        hazards = self._hazards_of(thinned(self.posterior, min(CHECK_DRAWS, max(200, affordable))))
        return check_margins(hazards, self._likelihood, rng, self.method != "prior")

    def next_to_try(self) -> str:
        return (
            "check().worst shows the ages and covariates at fault. If an effect changes with age, "
            "fit the younger and the older ages apart; otherwise add an interaction (a * b) or a "
            "spline (bs(x, df=4)) to the formula."
        )

    def observations(self) -> xr.DataArray | None:
        if not self._cohort.has_records or "record_weight" in self.data:
            return None
        # Each person's cause from 1, or 0, and years at risk: what comparable fits must share.
        person = person_of_record(self.data)
        cause = np.bincount(person, self.data["record_event"].to_numpy() - CENSORED)
        years = np.bincount(person, (self.data["record_exit"] - self.data["record_entry"]).values)
        coords = {"cell": np.arange(len(cause)), "years_at_risk": ("cell", years)}
        return xr.DataArray(cause, coords, dims="cell")

    def expected_deaths(self, draws: xr.Dataset) -> xr.DataArray:
        self._cohort.require_records("the expected number of deaths")
        values = self._in_chunks(self._likelihood.expected_deaths, draws)
        return self._labelled(values, draws, cause=self.data["cause"], age=self.data["age"])

    def total_log_likelihood(self) -> Floats:
        self._cohort.require_records("the log-likelihood")
        return self._labelled(self._in_chunks(self._likelihood.total, self.posterior)).to_numpy()

    def replicated_data(self, rng: np.random.Generator) -> xr.Dataset:
        if is_sampled(self.data):
            raise SpecificationError(
                "Weights do not say how a sample was drawn, so new samples cannot be simulated. "
                "Calibrate the model without its sampling weights."
            )
        # Poisson deaths in fixed person-years have the same likelihood as the records.
        log_baseline, effects = self._hazards.log_baselines[0], self._hazards.effects[0]
        risks = np.exp(self._likelihood.log_risks(effects)).T[:, None]
        mean = self.data["pattern_exposure"].to_numpy()[..., None] * np.exp(log_baseline).T * risks
        deaths = self.data["pattern_deaths"].copy(data=rng.poisson(np.minimum(mean, 1e15)) * 1.0)
        return self.data.assign(pattern_deaths=deaths, deaths=deaths.sum("pattern").T)

    @cached_property
    def _cohort(self) -> Cohort:
        return Cohort(self.data)

    @cached_property
    def _likelihood(self) -> RecordLikelihood:
        return RecordLikelihood(self.data, self._cohort.terms)

    @cached_property
    def _hazards(self) -> Hazards:
        return self._hazards_of(self.posterior)

    def _hazards_of(self, draws: xr.Dataset) -> Hazards:
        return Hazards.of_draws(self._cohort, draws, self.model.tail)

    def _in_chunks(self, function: Callable[[Floats, Floats], Floats], draws: xr.Dataset) -> Floats:
        """Apply a function of the hazards to as many draws at once as the patterns allow."""
        hazards = self._hazards_of(draws)
        step = max(1, CHUNK_VALUES // self.data["pattern_deaths"].size)
        parts = [slice(first, first + step) for first in range(0, draw_count(draws), step)]
        return np.concatenate(
            [function(hazards.log_baselines[p], hazards.effects[p]) for p in parts]
        )

    def _labelled(
        self, values: np.ndarray, draws: xr.Dataset | None = None, **dims: object
    ) -> xr.DataArray:
        """Split a first axis of draws into chain and draw, and label the other axes in order."""
        draws = self.posterior if draws is None else draws
        labels = {"chain": draws["chain"], "draw": draws["draw"], **dims}
        coords = {dim: np.asarray(each) for dim, each in labels.items()}
        return xr.DataArray(values.reshape([len(each) for each in coords.values()]), coords)

    def _in_chains(self, values: xr.DataArray) -> xr.DataArray:
        draws = self._labelled(values.values, None, **{str(k): values[k] for k in values.dims[1:]})
        return draws.assign_coords(width=values["width"].variable).assign_attrs(values.attrs)

    def _by_age(self, values: Floats, ages: ArrayLike, **dims: object) -> xr.DataArray:
        draws = self._labelled(values, None, **dims, age=checked_ages(ages))
        return draws if np.ndim(ages) else draws.isel(age=0, drop=True)
