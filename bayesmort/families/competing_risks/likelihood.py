"""The likelihood (equation 4 of Munch and Svarer 2001), from sufficient statistics."""

from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.records import CENSORED
from bayesmort.data.splitting import distinct_patterns
from bayesmort.engine import ops
from bayesmort.families.competing_risks.cohort import FEW_VALUES
from bayesmort.families.competing_risks.quadrature import condensed
from bayesmort.types import Array


class Patterns:
    """Person-years by covariate pattern and band, with the patterns' terms.

    A continuous covariate makes every person a pattern, so the terms with few values are multiplied
    out once for each `combination` of them.
    """

    def __init__(self, terms: np.ndarray, exposure: np.ndarray) -> None:
        self.exposure = np.ascontiguousarray(exposure.T)
        is_coarse = np.array([len(pd.unique(each)) <= FEW_VALUES for each in terms.T], dtype=bool)
        self._coarse, self._fine = np.flatnonzero(is_coarse), np.flatnonzero(~is_coarse)
        combinations, self.combination = distinct_patterns(pd.DataFrame(terms[:, is_coarse]))
        self._coarse_terms = np.ascontiguousarray(combinations.to_numpy(dtype=float).T)
        self._fine_terms = np.ascontiguousarray(terms[:, ~is_coarse].T)

    def log_risks(self, effects: Array) -> Array:
        """Return the log relative risks, by cause and pattern."""
        parts = []
        if len(self._coarse):
            parts.append((effects[..., self._coarse] @ self._coarse_terms)[..., self.combination])
        if len(self._fine):
            parts.append(effects[..., self._fine] @ self._fine_terms)
        return sum(parts[1:], parts[0]) if parts else np.zeros((*effects.shape[:-1], 1))


class RecordLikelihood:
    """Evaluates the log-likelihood for PyTensor variables, or for NumPy draws on leading axes.

    Deaths enter through their totals by band and by term, and exposure through the covariate
    patterns, or through far fewer stand-ins for them. Under sampling weights the likelihood is
    widened about its maximum, as `sampled` explains.

    Log baselines are by cause and band, and effects by cause and term.
    """

    def __init__(self, cells: xr.Dataset, terms: np.ndarray) -> None:
        self._cells, self._terms = cells, terms
        self._band_deaths = cells["deaths"].to_numpy()
        self._term_deaths = cells["pattern_deaths"].to_numpy().sum(axis=1).T @ terms
        self._patterns = Patterns(terms, cells["pattern_exposure"].to_numpy())

    def log_risks(self, effects: Array) -> Array:
        """Return the log relative risks, by cause and pattern."""
        return self._patterns.log_risks(effects)

    def total(self, log_baseline: Array, effects: Array) -> Array:
        """Return the log-likelihood of all the records."""
        log_baseline, effects = self.narrowed(log_baseline, effects)
        at_deaths = (log_baseline * self._band_deaths).sum(axis=(-2, -1))
        at_deaths = at_deaths + (effects * self._term_deaths).sum(axis=(-2, -1))
        few = self._stand_ins
        cumulative = (ops.exp(log_baseline) @ few.exposure) * ops.exp(few.log_risks(effects))
        return at_deaths - cumulative.sum(axis=(-2, -1))

    def narrowed(self, log_baseline: Array, effects: Array) -> tuple[Array, Array]:
        """Give the values at which a sample's weighted likelihood is read. Others' are the same."""
        if "sampling_narrowing" not in self._cells:
            return log_baseline, effects
        centre, matrix = (self._cells[f"sampling_{x}"].to_numpy() for x in ("centre", "narrowing"))
        causes, bands = self._band_deaths.shape
        position = np.arange(len(centre)).reshape(causes, -1)
        places = position[:, :bands], position[:, bands:]
        moved = centre
        for values, place in zip((log_baseline, effects), places, strict=True):
            if place.size:
                flat = (values - centre[place])[(..., *np.indices(place.shape).reshape(2, -1))]
                moved = moved + flat @ matrix[:, place.ravel()].T
        return moved[..., places[0]], moved[..., places[1]] if places[1].size else effects

    def expected_deaths(self, log_baseline: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """Return the deaths expected in the observed person-years, by cause and band."""
        return np.exp(log_baseline) * (np.exp(self.log_risks(effects)) @ self._patterns.exposure.T)

    @cached_property
    def _stand_ins(self) -> Patterns:
        if "pilot_effect" not in self._cells:
            return self._patterns
        effects = self._cells["pilot_effect"].to_numpy()
        errors = (self._cells["included"] * self._cells["pilot_precision"] ** -0.5).to_numpy()
        patterns = self._patterns
        few = condensed(self._terms, patterns.exposure.T, patterns.combination, effects, errors)
        return patterns if few is None else Patterns(*few)


def person_of_record(cells: xr.Dataset) -> np.ndarray:
    """Number each record's person from 0."""
    if "record_person" in cells:
        return cells["record_person"].to_numpy()
    return np.arange(cells.sizes["record"])


def log_likelihood_by_person(
    cells: xr.Dataset, likelihood: RecordLikelihood, log_baselines: np.ndarray, effects: np.ndarray
) -> np.ndarray:
    """Return each person's log-likelihood over all their spells, by draw and person."""
    entry, exit_, event, pattern = (
        cells[f"record_{name}"].to_numpy() for name in ("entry", "exit", "event", "pattern")
    )
    starts = cells["age"].to_numpy()
    ends = starts + cells["width"].to_numpy()
    band = starts[:, None], ends[:, None]
    years = np.clip(exit_, *band) - np.clip(entry, *band)
    died = np.flatnonzero(event != CENSORED)
    band_of_death = np.searchsorted(starts, exit_[died]) - 1
    person = person_of_record(cells)
    values = np.empty((len(effects), person.max() + 1))
    for draw, (log_baseline, effect) in enumerate(zip(log_baselines, effects, strict=True)):
        log_risks = likelihood.log_risks(effect)
        spells = -((np.exp(log_baseline) @ years) * np.exp(log_risks)[:, pattern]).sum(axis=0)
        spells[died] += log_baseline[event[died], band_of_death]
        spells[died] += log_risks[event[died], pattern[died]]
        values[draw] = np.bincount(person, spells)
    return values
