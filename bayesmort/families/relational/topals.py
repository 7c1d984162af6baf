"""TOPALS: a standard schedule times a penalised spline."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesmort.constants import OLDEST_AGE
from bayesmort.core.priors import Prior
from bayesmort.engine import ops
from bayesmort.errors import SpecificationError
from bayesmort.families.laws.curves import checked_ages
from bayesmort.families.relational.base import Labelled, RelatedGroups, Values
from bayesmort.families.relational.classical import ClassicalRelationalFit, fit_penalised
from bayesmort.families.relational.standards import stepped_log_survival
from bayesmort.types import Array, Columns

# The level is the offset at the knot nearest this age, where deaths are many.
_ANCHOR_AGE = 70
# Steps inside the first year keep the standard's early infant deaths early.
_STEPS = np.array([0, 0.02, 0.2, *range(1, OLDEST_AGE + 1)])


@dataclass(frozen=True, repr=False)
class TOPALS(RelatedGroups):
    """Life tables for small populations, as a standard times a smooth curve for each group.

    At each whole age x (de Beer 2012; Gonzaga and Schmertmann 2016)::

        log hazard(x) = log standard hazard(x) + the line through (knot, offset) at x

    Neighbouring offsets differ by Normal(0, 1/2) in variance, which is the usual penalty of one
    on their squared differences. Each group has its own offsets, with no pooling.

    Parameters
    ----------
    group
        The column of groups, or None for a single population.
    standard
        As for `Relational`, but not a law to estimate.
    knots
        The ages at which the line may bend. It is flat beyond the first and the last.
    likelihood
        ``"poisson"``, ``"binomial"`` or ``"negative_binomial"``.
    priors
        For ``level``, the offset at the knot nearest age 70, and ``steps``, the differences.

    Examples
    --------
    >>> import bayesmort as bm
    >>> men = bm.datasets.load("sweden_insured").query("sex == 'male'")
    >>> table = bm.TOPALS("insured_for", "sweden_1982_male").fit_classical(men).summary()
    >>> table["quantity"].unique().tolist()
    ['life_expectancy', 'offsets', 'deviance']
    """

    knots: tuple[float, ...] = (0, 1, 10, 20, 40, 70, 100)
    likelihood: str = "poisson"

    def _own_priors(self) -> dict[str, Prior]:
        return {
            "level": Prior("Normal", mu=0, sigma=2),
            "steps": Prior("Normal", mu=0, sigma=round(0.5**0.5, 4)),
        }

    def _own_variables(self, cells: xr.Dataset) -> dict[str, Array]:
        return {
            "level": self.declare_prior("level", dims=self._dims or None),
            "steps": self.declare_prior("steps", dims=(*self._dims, "next_knot")),
        }

    def _offsets(self, values: Values) -> Array:
        steps = values["steps"]
        path = ops.cumsum(ops.concatenate([0 * steps[..., :1], steps], axis=-1), axis=-1)
        anchor = int(np.argmin(np.abs(np.array(self.knots) - _ANCHOR_AGE)))
        return path + (values["level"] - path[..., anchor])[..., None]

    def _log_survival(self, values: Values, cells: xr.Dataset, ages: np.ndarray) -> Array:
        edges = np.r_[self._first_age, _STEPS[self._first_age < _STEPS]]
        standard = self._standard.log_survival(values, edges)
        hazards = (standard[..., :-1] - standard[..., 1:]) / np.diff(edges)
        place = np.interp(np.floor(edges[:-1]), self.knots, np.arange(len(self.knots)))
        left = np.minimum(place.astype(int), len(self.knots) - 2)
        offsets = self._offsets(values) if self.group else self._offsets(values)[..., None, :]
        line = offsets[..., left] * (left + 1 - place) + offsets[..., left + 1] * (place - left)
        return stepped_log_survival(edges[:-1], hazards * ops.exp(line), ages)

    def _own_parameters(self, values: Values, cells: xr.Dataset) -> Labelled:
        return {"offsets": ((*self._dims, "knot"), self._offsets(values))}

    def prepare(self, data: object, columns: Columns) -> xr.Dataset:
        knots = np.array(self.knots, dtype=float)
        return super().prepare(data, columns).assign_coords(knot=knots, next_knot=knots[1:])

    def estimate_classical(self, cells: xr.Dataset, penalty: float = 1.0) -> ClassicalRelationalFit:
        if not penalty > 0:
            raise SpecificationError(f"penalty must be positive, not {penalty!r}.")
        model, notes = self._for_classical()
        return fit_penalised(model, cells, lambda v: penalty * (v["steps"] ** 2).sum(), notes)

    def _method(self) -> str:
        return "TOPALS"

    @property
    def _dims(self) -> tuple[str, ...]:
        return ("group",) if self.group else ()

    def _check_options(self) -> None:
        knots = checked_ages(self.knots, "knots")
        if knots.size < 2 or (np.diff(knots) <= 0).any():
            raise SpecificationError(f"knots must be two or more rising ages, not {self.knots!r}.")
        object.__setattr__(self, "knots", np.asarray(self.knots).tolist())
        if self._standard.is_joint:
            raise SpecificationError(
                "TOPALS cannot estimate its standard, as the spline could take the law's place. "
                "Fit a MortalityLaw to a larger population and pass that fit."
            )
