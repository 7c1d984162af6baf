"""The result of a frequentist fit."""

from dataclasses import dataclass

import pandas as pd
import xarray as xr

from bayesmort.data.numbered_labels import NumberedLabels
from bayesmort.demography.guard import implausible_expectancy


@dataclass(frozen=True, repr=False, eq=False)
class ClassicalFit(NumberedLabels):
    """Estimates with 95% confidence limits, by the method of the model's paper.

    Attributes
    ----------
    table
        Columns `quantity`, any dims, optionally `method`, then `estimate`, `lower`, `upper`.
    log_likelihood
        The maximised log-likelihood, where the method has one.
    notes
        What a reader must know about the estimates.
    """

    table: pd.DataFrame
    log_likelihood: float | None = None
    notes: tuple[str, ...] = ()

    def summary(self) -> pd.DataFrame:
        """A frame with `quantity`, `estimate`, `lower` and `upper`."""
        return self.table.copy()

    def _implausible(self) -> list[str]:
        """Word a warning for a life expectancy that no population has."""
        rows = self.table[self.table["quantity"] == "life_expectancy"]
        if rows.empty or "age" not in rows:
            return []
        rows = rows[rows["age"] == rows["age"].min()]
        years = xr.DataArray(rows["estimate"].to_numpy(float), dims="row")
        return implausible_expectancy(years, float(rows["age"].iloc[0]))

    def __repr__(self) -> str:
        return "\n".join([self.table.to_string(index=False, max_rows=40), *self.notes])

    def _repr_html_(self) -> str:
        from html import escape

        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        return str(self.table.to_html(index=False, max_rows=40, na_rep="")) + notes
