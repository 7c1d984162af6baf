"""The result of a frequentist fit."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class ClassicalFit:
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

    def __repr__(self) -> str:
        return "\n".join([self.table.to_string(index=False, max_rows=40), *self.notes])

    def _repr_html_(self) -> str:
        from html import escape

        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        return str(self.table.to_html(index=False, max_rows=40, na_rep="")) + notes
