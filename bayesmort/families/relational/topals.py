"""TOPALS: a standard schedule times a penalised spline."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesmort.core.classical import issued
from bayesmort.core.priors import Prior
from bayesmort.errors import SpecificationError
from bayesmort.families.laws.curves import checked_ages
from bayesmort.families.laws.fitted_curves import expected_deaths
from bayesmort.families.laws.old_ages import table_bands
from bayesmort.families.relational.classical import ClassicalRelationalFit, fit_spline
from bayesmort.families.relational.group_curves import SplineLink, symbolic_curve
from bayesmort.families.relational.related_groups import RelatedGroups
from bayesmort.families.relational.standards import Standard, as_specification
from bayesmort.types import Columns, TableLike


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
    >>> men = bm.datasets.load("sweden_insured").query("sex == 'male'")
    >>> table = bm.TOPALS("insured_for", "sweden_1982_male").fit_classical(men).summary()
    >>> table["quantity"].unique().tolist()
    ['life_expectancy', 'offsets', 'deviance']
    """

    knots: tuple[float, ...] = (0, 1, 10, 20, 40, 70, 100)
    likelihood: str = "poisson"

    def default_priors(self) -> dict[str, Prior]:
        return {
            "level": Prior("Normal", mu=0, sigma=2),
            "steps": Prior("Normal", mu=0, sigma=round(0.5**0.5, 4)),
        }

    def declare(self, cells: xr.Dataset) -> None:
        link, bands = SplineLink(self), table_bands(cells)
        values = link.standard.declare(self.declare_prior)
        values["level"] = self.declare_prior("level", dims=link.dims or None)
        values["steps"] = self.declare_prior("steps", dims=(*link.dims, "next_knot"))
        log_survival = symbolic_curve(link, values, cells, bands.nodes)
        self.declare_deaths(expected_deaths(bands, log_survival, cells, self.likelihood), cells)

    def fit_classical(
        self, data: TableLike, *, columns: Columns = None, penalty: float = 1.0
    ) -> ClassicalRelationalFit:
        """Maximise the penalised likelihood.

        Parameters
        ----------
        data, columns
            As in `fit`.
        penalty
            The weight of the squared differences between neighbouring offsets.

        Returns
        -------
        The estimates, with 95% limits from the curvature. It warns as `Relational`'s does.
        """
        return issued(self.estimate_classical(self.prepare(data, columns), penalty))

    def estimate_classical(self, cells: xr.Dataset, penalty: float = 1.0) -> ClassicalRelationalFit:
        return fit_spline(self, cells, penalty)

    def prepare(self, data: TableLike, columns: Columns) -> xr.Dataset:
        knots = np.array(self.knots, dtype=float)
        return super().prepare(data, columns).assign_coords(knot=knots, next_knot=knots[1:])

    def __post_init__(self) -> None:
        object.__setattr__(self, "standard", as_specification(self.standard))
        knots = checked_ages(self.knots, "knots")
        if knots.size < 2 or (np.diff(knots) <= 0).any():
            raise SpecificationError(f"knots must be two or more rising ages, not {self.knots!r}.")
        object.__setattr__(self, "knots", np.asarray(self.knots).tolist())
        if Standard(self.standard).is_joint:
            raise SpecificationError(
                "TOPALS cannot estimate its standard, as the spline could take the law's place. "
                "Fit a MortalityLaw to a larger population and pass that fit."
            )
        super().__post_init__()
