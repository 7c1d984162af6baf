"""What the relational models and TOPALS share: groups, a standard, and counts by age band."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr

from bayesmort.core.classical import issued
from bayesmort.core.likelihoods import likelihood_of
from bayesmort.core.model import Model
from bayesmort.core.priors import Prior
from bayesmort.data.counts import count_table
from bayesmort.data.frames import list_some, warn_of
from bayesmort.engine.diagnostics import Diagnostics
from bayesmort.engine.libraries import import_pymc
from bayesmort.engine.settings import Samples, Settings, Start
from bayesmort.errors import DataError, SpecificationError
from bayesmort.families.laws.bands import Bands, Curve
from bayesmort.families.laws.curve_fit import expected_deaths
from bayesmort.families.laws.law import prior_medians
from bayesmort.families.laws.old_ages import observed_bands, table_bands, with_other_causes
from bayesmort.families.relational.standards import (
    EarlierFit,
    Standard,
    StandardTable,
    as_specification,
)
from bayesmort.types import Array, Columns

if TYPE_CHECKING:
    from bayesmort.families.relational.fit import RelationalFit

Values = Mapping[str, Array]
"""The free variables by name: PyTensor variables, or NumPy arrays with any leading dims."""
Labelled = dict[str, tuple[tuple[str, ...], np.ndarray]]
"""Quantities by name, each with the dims that follow the leading ones."""


@dataclass(frozen=True, repr=False)
class RelatedGroups(Model):
    """Groups whose survival curves depart from one standard.

    A subclass supplies the methods of the first block, and `_classical`.
    """

    group: str | None
    standard: Any

    def __post_init__(self) -> None:
        if self.group is not None and not isinstance(self.group, str):
            raise SpecificationError(
                f"group must name one column, or be None for one population, not {self.group!r}."
            )
        object.__setattr__(self, "standard", as_specification(self.standard))
        self._check_options()
        if self._standard.is_joint and (both := self._law_priors().keys() & self._own_priors()):
            raise SpecificationError(
                f"The law's parameter {min(both)!r} is also the model's. Rename it."
            )
        super().__post_init__()

    def fit_classical(self, data: Any, *, columns: Columns = None, **options: Any) -> Any:
        """The frequentist result of the model's paper. `options` are the model's own.

        Warns
        -----
        ReliabilityWarning
            If the search finds no maximum, or life expectancy rests on ages that the data do not
            describe.
        """
        classical = issued(self.estimate_classical(self.prepare(data, columns), **options))
        return classical

    # What a subclass supplies.

    def _check_options(self) -> None:
        raise NotImplementedError

    def _own_priors(self) -> dict[str, Prior]:
        raise NotImplementedError

    def _own_variables(self, cells: xr.Dataset) -> dict[str, Array]:
        """Add the variables of the groups' departures to the current PyMC model."""
        raise NotImplementedError

    def _log_survival(self, values: Values, cells: xr.Dataset, ages: np.ndarray) -> Array:
        """Log survival, which broadcasts to (..., group, ages)."""
        raise NotImplementedError

    def _own_parameters(self, values: Values, cells: xr.Dataset) -> Labelled:
        """The departures on the scale that is reported."""
        raise NotImplementedError

    def _method(self) -> str:
        """Name the relation, for a sentence."""
        raise NotImplementedError

    # The shared machinery.

    def default_priors(self) -> dict[str, Prior]:
        """The priors of the groups' departures, and of the standard if it is estimated."""
        return {**self._law_priors(), **self._own_priors()}

    @property
    def _standard(self) -> Standard:
        return Standard(self.standard)

    @property
    def _first_age(self) -> float:
        return self._standard.first_age

    def _law_priors(self) -> dict[str, Prior]:
        standard = self._standard
        return dict(standard.law.priors) if standard.is_joint and standard.law else {}

    def prepare(self, data: Any, columns: Columns) -> xr.Dataset:
        cells = count_table(data, columns, keys={"group": self.group} if self.group else None)
        too_young = cells["age"].to_numpy() < self._first_age
        if not cells["observed"].isel(age=~too_young).any():
            raise DataError(
                f"The model starts at age {self._first_age:g}, and the data have no band from "
                "there on. Lower start_age, or choose a standard that covers the data's ages."
            )
        if too_young.any():
            labels = list_some(cells["age_label"].to_numpy()[too_young])
            notice = f"Left out the ages {labels}: the model starts at age {self._first_age:g}."
            cells = with_notice(cells.isel(age=~too_young), notice)
        if isinstance(self.standard, EarlierFit):
            cells.coords["standard_quantity"] = list(self.standard.names)
        if isinstance(self.standard, StandardTable):
            for notice in self.standard._notices(observed_bands(cells)[0]):
                cells = with_notice(cells, notice)
        return with_other_causes(cells)

    def declare(self, cells: xr.Dataset) -> None:
        self._declare_on(table_bands(cells), cells)

    def _declare_on(self, bands: Bands, cells: xr.Dataset) -> Values:
        values = {name: self.declare_prior(name) for name in self._law_priors()}
        if isinstance(self.standard, EarlierFit):
            normal = import_pymc().Normal
            values["standard_deviates"] = normal("standard_deviates", dims="standard_quantity")
        values |= self._own_variables(cells)

        def curve(ages: np.ndarray) -> Array:
            found = self._log_survival(values, cells, ages)
            return found[0] if self.group is None and found.ndim == 2 else found

        log_survival = self._declare_curve(curve, bands, cells)
        self.declare_deaths(expected_deaths(bands, log_survival, cells, likelihood_of(self)), cells)
        return values

    def _declare_curve(self, curve: Curve, bands: Bands, cells: xr.Dataset) -> Array:
        """Log survival at the bands' nodes. A subclass may add variables that bend the curve."""
        return curve(bands.nodes)

    def starting_point(self, cells: xr.Dataset) -> Start:
        priors = self.all_priors()
        return Start(prior_medians({name: priors[name] for name in self._law_priors()}))

    def sample_posterior(self, cells: xr.Dataset, settings: Settings) -> Samples:
        if self._is_certain:
            return _certain_draws(settings)
        return super().sample_posterior(cells, settings)

    def sample_prior(self, cells: xr.Dataset, settings: Settings) -> Samples:
        if self._is_certain:
            return _certain_draws(settings)
        return super().sample_prior(cells, settings)

    @property
    def _is_certain(self) -> bool:
        """Whether every group simply follows a fixed standard, the null model of a comparison."""
        return self._standard.is_fixed and not self.all_priors()

    def fit_class(self) -> type["RelationalFit"]:
        from bayesmort.families.relational.fit import RelationalFit

        return RelationalFit

    def _curves(
        self, values: Values, cells: xr.Dataset, ages: np.ndarray, leading: tuple[int, ...]
    ) -> np.ndarray:
        """Log survival in NumPy, as (*leading, [group], ages)."""
        shape = (*leading, cells.sizes.get("group", 1), len(ages))
        curves = np.broadcast_to(self._log_survival(values, cells, ages), shape)
        return curves if self.group else curves[..., 0, :]

    def _parameters(self, values: Values, cells: xr.Dataset) -> Labelled:
        """The departures, then the parameters of a standard that is not fixed."""
        found = self._own_parameters(values, cells)
        if not self._standard.is_fixed:
            for name, each in self._standard.parameters(values).items():
                found[f"standard_{name}" if name in found else name] = ((), each[..., 0, 0])
        return found

    def _for_classical(self, **changes: Any) -> tuple[Self, list[str]]:
        """The model that a frequentist can fit, with notes on how it differs from this one."""
        notes = []
        if isinstance(self.standard, EarlierFit):
            changes["standard"] = self.standard._central_schedule()
            notes.append("The earlier fit is taken as known, so its uncertainty is left out.")
        if likelihood_of(self) == "negative_binomial":
            changes["likelihood"] = "poisson"
            notes.append("The counts are taken as Poisson, so the intervals ignore overdispersion.")
        # A user's prior may bound a parameter, and must not bound its estimate.
        return replace(self, priors={}, **changes), notes


def with_notice(cells: xr.Dataset, notice: str) -> xr.Dataset:
    """Warn of something, and keep it with the data."""
    warn_of([notice])
    return cells.assign_attrs(notices=[*cells.attrs["notices"], notice])


def _certain_draws(settings: Settings) -> Samples:
    draws = xr.Dataset(coords={"chain": range(settings.chains), "draw": range(settings.draws)})
    return Samples(
        draws, description="The model has no parameter to sample.", diagnostics=Diagnostics()
    )
