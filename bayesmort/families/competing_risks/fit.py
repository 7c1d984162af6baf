"""The quantities of a competing-risks fit."""

from collections.abc import Callable, Mapping
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesmort.core.draws import GUARD_DRAWS, thinned
from bayesmort.core.prior_deaths import deaths_from_prior
from bayesmort.core.summary import SAMPLE_DIMS, intervals
from bayesmort.data.frames import warn_of
from bayesmort.data.records import label_of
from bayesmort.errors import ReliabilityWarning, SpecificationError, unknown_name
from bayesmort.families.competing_risks import report as presentation
from bayesmort.families.competing_risks.classical import unestimated_effects
from bayesmort.families.competing_risks.cohort import Profile, describe_profile
from bayesmort.families.competing_risks.decrements import Decrements, decrements
from bayesmort.families.competing_risks.record_fit import RecordFit
from bayesmort.families.competing_risks.tail import (
    band_edges,
    check_tail,
    describe_tail,
    tail_doubts,
    with_tail,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayesmort.reporting.html import Section

# Draws from a wide prior must not overflow.
_LARGEST_LOG = 150.0


class CompetingRisksFit(RecordFit):
    """A fitted `CompetingRisks` model.

    The methods that follow people through life share these arguments.

    profile
        A value for every covariate, held for life. None averages over the cohort's people, each
        with the covariates of their first spell.
    average
        True lets a profile name only some covariates: everyone in the cohort is given those
        values and keeps their own for the rest.
    tail
        "gompertz" or "constant", for ages past the data; by default the model's. The result's
        ``attrs["tail"]`` and ``attrs["closing"]`` say which was used.
    """

    def coefficients(self) -> xr.DataArray:
        """Log hazard ratios for one unit of each term, by cause; 0 where a cause lacks the term."""
        values = self._all_hazards[1] / self.data["term_step"].to_numpy()
        draws = self._labelled(values, cause=self.data["cause"], term=self.data["term"])
        return draws.rename("coefficients")

    def hazard_ratios(self) -> xr.DataArray:
        """Hazard ratios for one unit of each term, by cause."""
        draws = self.coefficients()
        return draws.copy(data=np.exp(draws.to_numpy())).rename("hazard_ratios")

    def baseline(self) -> xr.DataArray:
        """Each cause's hazard by age band, per person-year, where every term is zero."""
        origin = -(self.data["term_mean"] / self.data["term_step"]).to_numpy()
        log_baselines, effects = self._all_hazards
        values = np.exp(log_baselines + (effects @ origin)[..., None])
        draws = self._labelled(values, cause=self.data["cause"], age=self.data["age"])
        return draws.assign_coords(width=self.data["width"].variable).rename("baseline")

    def compare_causes(
        self, first: Any = None, second: Any = None, *, margin: float = 0.1, ci_prob: float = 0.95
    ) -> pd.DataFrame:
        """Ask of each term whether it does the same to two causes; by default, to every pair.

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
        """The probability of having died of each cause by `ages`, for someone alive at `start`.

        `start` is by default the lower edge of the first band. With `survival`, it adds up to 1.
        """
        paths, about = self._follow(profile, start, ages, average, tail)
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
        """The probability of being alive at `ages`, for someone alive at `start`."""
        paths, about = self._follow(profile, start, ages, average, tail, by_cause=False)
        return self._by_age(paths.survival, ages).rename("survival").assign_attrs(about)

    def life_expectancy(
        self,
        age: ArrayLike,
        profile: Profile | None = None,
        *,
        until: float | None = None,
        average: bool = False,
        tail: str | None = None,
    ) -> xr.DataArray:
        """The years of life left at `age`; with `until`, only those before that age.

        This is equation 5 of Munch and Svarer (2001), less the age already reached.
        """
        starts, results = _ages(age), []
        for start in starts:
            # The years up to the end of the data show how much rests on the tail.
            seen = max(start, self.data.attrs["oldest_age"])
            ends = [seen, np.inf] if until is None else _ages(until, single=True)
            results.append(self._follow(profile, start, ends, average, tail, by_cause=False))
        lived = np.stack([paths.years_lived for paths, _ in results], axis=-1)
        years = lived[:, -1]
        about = {key: text for key, text in results[0][1].items() if key != "start"}
        if until is None and self.method != "prior":
            doubts = tail_doubts(self.data, starts, years, years - lived[:, 0], about["tail"])
            warn_of(doubts, ReliabilityWarning)
        return self._by_age(years, age).rename("life_expectancy").assign_attrs(about)

    def years_lost(
        self,
        age: float,
        profile: Profile | None = None,
        *,
        until: float = 85,
        average: bool = False,
        tail: str | None = None,
    ) -> xr.DataArray:
        """The years of life lost to each cause between `age` and `until`.

        It is the area under the cause's cumulative incidence. The causes' years and the life
        expectancy with the same `until` add up to ``until - age``.
        """
        if np.isinf(_ages(until)).any():
            raise SpecificationError("Years are lost before some age, so until must be finite.")
        paths, about = self._follow(profile, age, until, average, tail)
        draws = self._by_age(paths.years_lost, until, cause=self.data["cause"])
        return draws.rename("years_lost").assign_attrs(about)

    def life_expectancy_table(
        self,
        age: float,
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
        profile
            The standard person. By default it is the model's `standard_person`, completed with
            the commonest level or the median of each covariate. With `average`, the default is
            the cohort as it is, and each change is made to everyone.
        changes
            Covariate values by a label for their row: ``{"Unmarried": {"married": 0}}``. By
            default they are the model's `changes`, or else each covariate's other levels or 90th
            percentile.

        Returns
        -------
        A frame with the median `life_expectancy` and its `difference` from the first row, their
        intervals, and `p_longer`, the probability that the difference is positive.
        """
        cohort = self._cohort
        if profile is None and not average:
            profile = self._standard_person
        standard = cohort.checked(profile)
        if changes is None:
            changes = self.model.changes or cohort.typical_changes(standard)
        if not isinstance(changes, Mapping):
            raise SpecificationError("changes must be like {'Unmarried': {'married': 0}}.")
        first = "Cohort average" if average else "Standard person"
        rows = [standard, *({**standard, **cohort.checked(each)} for each in changes.values())]
        (start,) = _ages(age, single=True)
        draws = [self.life_expectancy(start, row, average=average, tail=tail) for row in rows]
        years = xr.concat(draws, pd.Index([first, *changes], name="profile"))
        gains = years - draws[0]
        names = {"median": "difference", "lower": "difference_lower", "upper": "difference_upper"}
        table = intervals(years, ci_prob).rename(median="life_expectancy")
        table = table.assign(intervals(gains, ci_prob).rename(names))
        frame = table.assign(p_longer=(gains > 0).mean(SAMPLE_DIMS)).to_dataframe().reset_index()
        frame.loc[0, [*names.values(), "p_longer"]] = np.nan
        frame.attrs = draws[0].attrs
        return frame.assign(tail=draws[0].attrs["tail"])

    def summary(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """Coefficients and hazard ratios of the terms that each cause has, with intervals."""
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
        hazards = np.exp(self._hazards(thinned(self.posterior, GUARD_DRAWS))[0]).mean(axis=0)
        fitted = (hazards * self.data["weighted_exposure"]).sum("cause")
        remedy = "Use fewer breaks or causes, or baseline='smooth'."
        added = deaths_from_prior(self.data["deaths"].sum("cause"), fitted, remedy)
        return [*super().doubts(), *coarse, *added, *unestimated_effects(self.data)]

    def report_title(self) -> str:
        return "Competing risks of death" if self.data.sizes["cause"] > 1 else "Risk of death"

    def answer(self) -> str:
        return presentation.answer(self)

    def plot_kinds(self) -> dict[str, Callable[[], "Figure"]]:
        return presentation.plots(self)

    def report_sections(self) -> list["Section"]:
        return presentation.sections(self)

    @property
    def _standard_person(self) -> dict[str, Any]:
        return {**self._cohort.typical_person, **self._cohort.checked(self.model.standard_person)}

    def _follow(
        self,
        profile: Profile | None,
        start: Any,
        ages: ArrayLike,
        average: bool,
        tail: str | None,
        by_cause: bool = True,
    ) -> tuple[Decrements, dict[str, str]]:
        """Follow a profile from `start` to `ages`. Also return what a reader must be told."""
        tail = check_tail(self.model.tail if tail is None else tail)
        edges, ends = band_edges(self.data), _ages(ages)
        (start,) = _ages(edges[0] if start is None else start, single=True)
        if start < edges[0] or np.isinf(start):
            raise SpecificationError(
                f"The records start at age {edges[0]:g}, so they say nothing of age {start:g}."
            )
        if ends.min() < start:
            raise SpecificationError(f"Age {ends.min():g} lies before the start, age {start:g}.")
        terms, weights = self._cohort.people(profile, average)
        warn_of(self._cohort.unseen_values(profile), ReliabilityWarning)
        log_baselines, effects = self._all_hazards
        hazards, risks = log_baselines.copy(), effects @ terms.T
        for logs in (hazards, risks):  # In place, since a cohort's risks take 200 MB.
            np.exp(np.clip(logs, -_LARGEST_LOG, _LARGEST_LOG, out=logs), out=logs)
        closing = "Only ages within the data count, so no tail is needed."
        if ends.max() > edges[-1]:
            edges, hazards = with_tail(self.data, hazards, tail)
            closing = describe_tail(self.data, tail)
        given = self._cohort.checked(profile)
        whose = [describe_profile(given)] if given else []
        whose += ["averaged over the cohort"] if len(given) < len(self._cohort.categories) else []
        about = {"profile": ", ".join(whose), "start": f"{start:g}", "tail": tail}
        paths = decrements(edges, hazards, risks, start, ends, weights, by_cause)
        return paths, about | {"closing": closing}

    def _by_age(self, values: np.ndarray, ages: ArrayLike, **dims: object) -> xr.DataArray:
        draws = self._labelled(values, None, **dims, age=_ages(ages))
        return draws if np.ndim(ages) else draws.isel(age=0, drop=True)


def _ages(ages: Any, single: bool = False) -> np.ndarray:
    try:
        values = np.atleast_1d(np.asarray(ages, dtype=float))
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim > 1 or not values.size or np.isnan(values).any() or (single and values.size > 1):
        wanted = "one age" if single else "an age or a list of ages"
        raise SpecificationError(f"Expected {wanted} in years, not {ages!r}.")
    return values
