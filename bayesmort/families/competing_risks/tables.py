"""The rates, life table and annuity of a profile, with the draws along a dim ``sample``."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesmort.demography.annuities import Annuity
from bayesmort.demography.bands import band_coords
from bayesmort.demography.life_table import table_columns
from bayesmort.errors import SpecificationError
from bayesmort.families.competing_risks.cohort import Profile
from bayesmort.families.competing_risks.hazards import Hazards, checked_ages
from bayesmort.types import Floats

_LEAST = 1e-300


def cause_rates(
    hazards: Hazards,
    profile: Profile | None,
    ages: ArrayLike | None,
    average: bool,
    tail: str | None,
) -> xr.DataArray:
    """Give each cause's deaths over the years lived in each band."""
    edges = _edges(hazards, ages)
    paths, about = hazards.follow(profile, edges[0], edges, average, tail)
    rates = np.diff(paths.incidence) / np.maximum(np.diff(paths.years_lived), _LEAST)[:, None]
    coords = {"cause": hazards.cohort.cells["cause"], **band_coords(edges[:-1], np.diff(edges))}
    return xr.DataArray(rates, coords, ("sample", "cause", "age"), attrs=about)


def life_table(
    hazards: Hazards,
    profile: Profile | None,
    ages: ArrayLike | None,
    average: bool,
    tail: str | None,
    warn: bool,
) -> xr.Dataset:
    """Give the columns of the life table of all causes."""
    edges = _edges(hazards, ages)
    paths, about = hazards.follow(profile, edges[0], edges, average, tail, by_cause=False)
    if warn:
        hazards.years_left(edges[0], profile, None, average, tail)  # For its doubts of the tail.
    alive = np.maximum(paths.survival[:, :-1], _LEAST)
    dying = 1 - paths.survival[:, 1:] / alive
    lived = np.maximum(np.diff(paths.years_lived), _LEAST) / alive
    columns = table_columns(dying / lived, np.diff(edges), dying, lived)
    return xr.Dataset(
        {name: (("sample", "age"), each) for name, each in columns.items()},
        band_coords(edges[:-1], np.diff(edges)),
        about,
    )


def annuity(
    hazards: Hazards,
    terms: Annuity,
    age: ArrayLike,
    profile: Profile | None,
    average: bool,
    tail: str | None,
    warn: bool,
) -> tuple[Floats, dict[str, str]]:
    """Give the present value by sample and age, and what a reader must be told."""
    about: dict[str, str] = {}

    def log_survival(ages: Floats) -> Floats:
        paths, told = hazards.follow(profile, ages[0], ages, average, tail, by_cause=False)
        about.update({key: text for key, text in told.items() if key != "start"})
        return np.asarray(np.log(np.maximum(paths.survival, _LEAST)))

    starts = checked_ages(age)
    if np.isinf(starts).any():
        raise SpecificationError("An annuity starts at a finite age.")
    values = terms.of_survival(log_survival, starts)
    if warn and terms.term is None:
        hazards.years_left(starts, profile, None, average, tail)  # For its doubts of the tail.
    return values, about


def _edges(hazards: Hazards, ages: ArrayLike | None) -> Floats:
    edges = np.append(checked_ages(hazards.cohort.cells["age"] if ages is None else ages), np.inf)
    if not (edges[1:] > edges[:-1]).all():
        raise SpecificationError(f"ages must increase, with no repeats, but are {ages!r}.")
    return edges
