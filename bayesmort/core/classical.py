"""The result of a frequentist fit."""

from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesmort.core.checks import MIN_P_VALUE
from bayesmort.core.display import MOST_PRINTED_ROWS, as_html, first_rows
from bayesmort.core.summary import stack_tables
from bayesmort.data.frames import warn_of
from bayesmort.data.numbered_labels import NumberedLabels
from bayesmort.demography.guard import implausible_expectancy
from bayesmort.errors import ReliabilityWarning

ClassicalT = TypeVar("ClassicalT", bound="ClassicalFit")
# Below this deviance per degree of freedom, a misfit changes no verdict much.
_MOST_SCATTER = 1.5
_LAST_COLUMNS = ["method", "estimate", "lower", "upper"]


@dataclass(frozen=True, repr=False, eq=False)
class ClassicalFit(NumberedLabels):
    """Estimates with 95% confidence limits, by the method of the model's paper.

    Attributes
    ----------
    table
        Columns `quantity`, any labels, `method`, `estimate`, `lower` and `upper`.
    log_likelihood
        The maximised log-likelihood, where the method has one.
    parameter_count, observation_count
        How many free parameters that likelihood has, and how many observations. These are the
        cells with data, or the deaths where the data are individual records.
    effective_parameters
        The number that `aic` and `bic` charge for. It is `parameter_count`, less what any penalty
        holds fixed.
    notes
        What a reader must know about the estimates.
    doubts
        Why they may mislead. `fit_classical` warns of each.
    """

    table: pd.DataFrame
    log_likelihood: float | None = None
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = field(default=(), kw_only=True)
    parameter_count: int | None = field(default=None, kw_only=True)
    observation_count: int | None = field(default=None, kw_only=True)
    effective_parameters: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.effective_parameters is None:
            object.__setattr__(self, "effective_parameters", self.parameter_count)
        table = self.table if "method" in self.table else self.table.assign(method="classical")
        last = _LAST_COLUMNS + ["standard_error"] * ("standard_error" in table)
        object.__setattr__(self, "table", stack_tables([table], ["quantity"], last))

    @property
    def aic(self) -> float | None:
        """-2 log-likelihood + 2 x parameters, or None without a likelihood. Lower is better.

        It compares only fits of the same data under the same likelihood.
        """
        return self._criterion(2.0)

    @property
    def bic(self) -> float | None:
        """As `aic`, but each parameter costs log(observations) in place of 2."""
        return self._criterion(np.log(self.observation_count)) if self.observation_count else None

    def summary(self) -> pd.DataFrame:
        """List the estimates.

        Returns
        -------
        A frame with `quantity`, any labels, `method`, `estimate`, `lower` and `upper`.
        """
        return self.table.copy()

    def __repr__(self) -> str:
        shown, notes = first_rows(self.table, MOST_PRINTED_ROWS, "summary()")
        return "\n".join([shown.to_string(index=False), *notes, *self._remarks()])

    def _repr_html_(self) -> str:
        shown, notes = first_rows(self.table, MOST_PRINTED_ROWS, "summary()")
        return as_html([shown, *notes, *self._remarks()])

    def _criterion(self, cost: float) -> float | None:
        if self.log_likelihood is None or self.effective_parameters is None:
            return None
        return float(cost * self.effective_parameters - 2 * self.log_likelihood)

    def _remarks(self) -> list[str]:
        if self.bic is None:
            return list(self.notes)
        criteria = (
            f"Log-likelihood {self.log_likelihood:.1f}, parameters {self.effective_parameters:.5g}"
            f", observations {self.observation_count}, AIC {self.aic:.1f}, BIC {self.bic:.1f}."
        )
        return [criteria, *self.notes]


def issued(classical: ClassicalT) -> ClassicalT:
    """Warn of a result's doubts, and of a life expectancy that no population has."""
    warn_of(_implausible(classical.table), ReliabilityWarning)
    warn_of(classical.doubts, ReliabilityWarning)
    return classical


def misfits(deviance: float, freedom: int) -> bool:
    """Whether counts scatter so far beyond the likelihood that estimates and tests mislead."""
    is_large = freedom >= 1 and deviance >= _MOST_SCATTER * freedom
    return bool(is_large and special.chdtrc(freedom, deviance) < MIN_P_VALUE)


def misfit_notes(subject: str, deviance: float | None, freedom: int) -> list[str]:
    """Say so if a law or a relation does not describe the counts."""
    if deviance is None or not misfits(deviance, freedom):
        return []
    return [
        f"The {subject} alone does not fit: its deviance is {deviance:.0f} on {freedom} degrees of "
        "freedom. Its frequentist estimates may be biased, and their limits are too narrow."
    ]


def _implausible(table: pd.DataFrame) -> list[str]:
    rows = table[table["quantity"] == "life_expectancy"]
    if rows.empty or "age" not in rows:
        return []
    rows = rows[rows["age"] == rows["age"].min()]
    years = xr.DataArray(rows["estimate"].to_numpy(float), dims="row")
    return implausible_expectancy(years, float(rows["age"].iloc[0]))
