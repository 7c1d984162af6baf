"""The result of a frequentist fit."""

from dataclasses import dataclass, field
from html import escape
from typing import TypeVar

import pandas as pd
import xarray as xr

from bayesmort.core.summary import stack_tables
from bayesmort.data.frames import warn_of
from bayesmort.data.numbered_labels import NumberedLabels
from bayesmort.demography.guard import implausible_expectancy
from bayesmort.errors import ReliabilityWarning

ClassicalT = TypeVar("ClassicalT", bound="ClassicalFit")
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
    notes
        What a reader must know about the estimates.
    doubts
        Why they may mislead. `fit_classical` warns of each.
    """

    table: pd.DataFrame
    log_likelihood: float | None = None
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        table = self.table if "method" in self.table else self.table.assign(method="classical")
        last = _LAST_COLUMNS + ["standard_error"] * ("standard_error" in table)
        object.__setattr__(self, "table", stack_tables([table], ["quantity"], last))

    def summary(self) -> pd.DataFrame:
        """List the estimates.

        Returns
        -------
        A frame with `quantity`, any labels, `method`, `estimate`, `lower` and `upper`.
        """
        return self.table.copy()

    def __repr__(self) -> str:
        return "\n".join([self.table.to_string(index=False, max_rows=40), *self.notes])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        return str(self.table.to_html(index=False, max_rows=40, na_rep="")) + notes


def issued(classical: ClassicalT) -> ClassicalT:
    """Warn of a result's doubts, and of a life expectancy that no population has."""
    warn_of(_implausible(classical.table), ReliabilityWarning)
    warn_of(classical.doubts, ReliabilityWarning)
    return classical


def _implausible(table: pd.DataFrame) -> list[str]:
    rows = table[table["quantity"] == "life_expectancy"]
    if rows.empty or "age" not in rows:
        return []
    rows = rows[rows["age"] == rows["age"].min()]
    years = xr.DataArray(rows["estimate"].to_numpy(float), dims="row")
    return implausible_expectancy(years, float(rows["age"].iloc[0]))
