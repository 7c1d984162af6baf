"""What a fit to records does in place of the shared machinery, which expects a table of counts."""

from collections.abc import Callable
from dataclasses import asdict
from functools import cached_property
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr

from bayesmort.core import storage
from bayesmort.core.checks import Check
from bayesmort.core.draws import CHUNK_VALUES, draw_count, thinned
from bayesmort.core.fit import CHECK_DRAWS, Fit
from bayesmort.data.limits import check_draws_in_memory
from bayesmort.data.records import CENSORED
from bayesmort.families.competing_risks import parameters
from bayesmort.families.competing_risks.cohort import Cohort
from bayesmort.families.competing_risks.likelihood import RecordLikelihood
from bayesmort.families.competing_risks.record_checks import (
    check_margins,
    log_likelihood_by_person,
    person_of_record,
)


class RecordFit(Fit):
    """Draws of piecewise-constant proportional hazards, with the records that they came from."""

    def log_likelihood(self) -> xr.DataArray:
        """The log-likelihood of each person in each draw, along ``cell``.

        People are the unit, so `bayesmort.compare` can rank fits with different terms or breaks.
        """
        self._cohort.require_records("the log-likelihood")
        check_draws_in_memory(draw_count(self.posterior), self.data.attrs["people"])
        values = log_likelihood_by_person(self.data, self._likelihood, *self._all_hazards)
        return self._labelled(values, cell=np.arange(values.shape[1])).rename("deaths")

    def save(self, path: str | PathLike[str], *, records: bool = True) -> Path:
        """Write the fit to one netCDF file, which `bayesmort.load` reads, and return its path.

        Parameters
        ----------
        records
            False leaves out the records and their covariate patterns. The file then holds draws
            and aggregates, and gives everything but cohort averages and the log-likelihood.
        """
        if records or not self._cohort.has_records:
            return storage.write(storage.SavedFit.of(self), path)
        aggregates = self.data.drop_dims(["record", "pattern"])
        return storage.write(
            storage.SavedFit.of(self, aggregates.assign_attrs(check=asdict(self.check()))), path
        )

    def run_check(self, rng: np.random.Generator) -> Check:
        """Compare deaths by cause, age and the level of each covariate with replicated deaths.

        A fit saved without its records gives the check that was made when it was saved.
        """
        if not self._cohort.has_records:
            return Check(**self.data.attrs["check"])
        affordable = 5 * CHUNK_VALUES // self.data["pattern_deaths"].size
        hazards = self._hazards(thinned(self.posterior, min(CHECK_DRAWS, max(200, affordable))))
        return check_margins(self._cohort, self._likelihood, *hazards, rng, self.method != "prior")

    def next_to_try(self) -> str:
        return (
            "check().worst shows the ages and covariates at fault. If an effect changes with age, "
            "fit the younger and the older ages apart; otherwise add an interaction (a * b) or a "
            "spline (bs(x, df=4)) to the formula."
        )

    def observations(self) -> xr.DataArray | None:
        if not self._cohort.has_records:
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

    def total_log_likelihood(self) -> np.ndarray:
        self._cohort.require_records("the log-likelihood")
        return self._labelled(self._in_chunks(self._likelihood.total, self.posterior)).to_numpy()

    def replicated_data(self, rng: np.random.Generator) -> xr.Dataset:
        # Poisson deaths in fixed person-years have the same likelihood as the records.
        log_baseline, effects = (values[0] for values in self._all_hazards)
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
    def _all_hazards(self) -> tuple[np.ndarray, np.ndarray]:
        return self._hazards(self.posterior)

    def _hazards(self, draws: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
        """Log baselines by draw, cause and band, and effects by draw, cause and term."""
        values = {
            str(name): each.transpose("chain", "draw", ...).to_numpy()
            for name, each in draws.items()
        }
        count = draws.sizes["chain"] * draws.sizes["draw"]
        effects = np.zeros((count, *self.data["included"].shape))
        if effects.size:
            effects = parameters.effects(self.data, values).reshape(effects.shape)
        log_baselines = parameters.log_baselines(self.data, values)
        return log_baselines.reshape(count, *self.data["deaths"].shape), effects

    def _in_chunks(self, function: Callable[..., np.ndarray], draws: xr.Dataset) -> np.ndarray:
        """Apply a function of the hazards to as many draws at once as the patterns allow."""
        log_baselines, effects = self._hazards(draws)
        step = max(1, CHUNK_VALUES // self.data["pattern_deaths"].size)
        parts = [slice(first, first + step) for first in range(0, len(effects), step)]
        return np.concatenate([function(log_baselines[part], effects[part]) for part in parts])

    def _labelled(
        self, values: np.ndarray, draws: xr.Dataset | None = None, **dims: object
    ) -> xr.DataArray:
        """Split a first axis of draws into chain and draw, and label the other axes in order."""
        draws = self.posterior if draws is None else draws
        labels = {"chain": draws["chain"], "draw": draws["draw"], **dims}
        coords = {dim: np.asarray(each) for dim, each in labels.items()}
        return xr.DataArray(values.reshape([len(each) for each in coords.values()]), coords)
