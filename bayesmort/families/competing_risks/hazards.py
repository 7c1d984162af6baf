"""Estimated hazards, and what becomes of people who live under them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesmort.core.draws import draw_count
from bayesmort.data.frames import warn_of
from bayesmort.errors import ReliabilityWarning, SpecificationError
from bayesmort.families.competing_risks import parameters
from bayesmort.families.competing_risks.cohort import Cohort, Profile, describe_profile
from bayesmort.families.competing_risks.decrements import Decrements, decrements
from bayesmort.families.competing_risks.tail import (
    band_edges,
    check_tail,
    describe_tail,
    tail_doubts,
    with_tail,
)
from bayesmort.types import Floats

# Draws from a wide prior must not overflow.
_LARGEST_LOG = 150.0


@dataclass(frozen=True, eq=False)
class Hazards:
    """Log baselines by draw, cause and band, and effects by draw, cause and term.

    Baselines are at the cohort's mean terms, and effects are for a step. A point estimate is a
    single draw. `tail` applies unless a call names another.
    """

    cohort: Cohort
    log_baselines: Floats
    effects: Floats
    tail: str

    @classmethod
    def of_draws(cls, cohort: Cohort, draws: xr.Dataset, tail: str) -> Self:
        cells, count = cohort.cells, draw_count(draws)
        values = {str(k): each.transpose("chain", "draw", ...).values for k, each in draws.items()}
        effects = np.zeros((count, *cells["included"].shape))
        if effects.size:
            effects = parameters.effects(cells, values).reshape(effects.shape)
        log_baselines = parameters.log_baselines(cells, values)
        return cls(cohort, log_baselines.reshape(count, *cells["deaths"].shape), effects, tail)

    def follow(
        self,
        profile: Profile | None,
        start: float | None,
        ages: ArrayLike,
        average: bool,
        tail: str | None,
        by_cause: bool = True,
    ) -> tuple[Decrements, dict[str, str]]:
        """Follow a profile from `start` to `ages`. Also return what a reader must be told."""
        cells, tail = self.cohort.cells, check_tail(self.tail if tail is None else tail)
        edges, ends = band_edges(cells), checked_ages(ages)
        start = one_age(edges[0] if start is None else start)
        if start < edges[0] or np.isinf(start):
            raise SpecificationError(
                f"The records start at age {edges[0]:g}, so they say nothing of age {start:g}."
            )
        if ends.min() < start:
            raise SpecificationError(f"Age {ends.min():g} lies before the start, age {start:g}.")
        terms, weights = self.cohort.people(profile, average)
        warn_of(self.cohort.unseen_values(profile), ReliabilityWarning)
        hazards, risks = self.log_baselines.copy(), self.effects @ terms.T
        for logs in (hazards, risks):  # In place, since a cohort's risks take 200 MB.
            np.exp(np.clip(logs, -_LARGEST_LOG, _LARGEST_LOG, out=logs), out=logs)
        closing = "Only ages within the data count, so no tail is needed."
        if ends.max() > edges[-1]:
            edges, hazards = with_tail(cells, hazards, tail)
            closing = describe_tail(cells, tail)
        given = self.cohort.checked(profile)
        whose = [describe_profile(given)] if given else []
        whose += ["averaged over the cohort"] if len(given) < len(self.cohort.categories) else []
        about = {"profile": ", ".join(whose), "start": f"{start:g}", "tail": tail}
        paths = decrements(edges, hazards, risks, start, ends, weights, by_cause)
        return paths, about | {"closing": closing}

    def years_left(
        self,
        age: ArrayLike | None,
        profile: Profile | None,
        until: float | None,
        average: bool,
        tail: str | None,
        warn: bool = True,
    ) -> xr.DataArray:
        """Give life expectancy by ``sample``, and by ``age`` if that is a list."""
        cells = self.cohort.cells
        age = float(cells["age"][0]) if age is None else age
        starts, results = checked_ages(age), []
        for start in starts:
            # The years up to the end of the data show how much rests on the tail.
            seen = max(start, cells.attrs["oldest_age"])
            ends = [seen, np.inf] if until is None else one_age(until)
            results.append(self.follow(profile, start, ends, average, tail, by_cause=False))
        lived = np.stack([paths.years_lived for paths, _ in results], axis=-1)
        years = lived[:, -1]
        about = {key: text for key, text in results[0][1].items() if key != "start"}
        if until is None and warn:
            doubts = tail_doubts(cells, starts, years, years - lived[:, 0], about["tail"])
            warn_of(doubts, ReliabilityWarning)
        left = xr.DataArray(years, {"age": starts}, ("sample", "age"), "life_expectancy", about)
        return left if np.ndim(age) else left.isel(age=0, drop=True)


def checked_ages(ages: ArrayLike) -> Floats:
    """Read an age, or a list of them, as an array."""
    try:
        values = np.atleast_1d(np.asarray(ages, dtype=float))
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim > 1 or not values.size or np.isnan(values).any():
        raise SpecificationError(f"Expected an age or a list of ages in years, not {ages!r}.")
    return values


def one_age(age: ArrayLike) -> float:
    """Read a single age."""
    if (values := checked_ages(age)).size > 1:
        raise SpecificationError(f"Expected one age in years, not {age!r}.")
    return float(values[0])
