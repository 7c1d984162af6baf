"""A command's leading result, set beside those of the paper's model and the classical method."""

from collections.abc import Mapping

import pandas as pd

from bayesmort.core.draws import METHOD_LABELS
from bayesmort.core.fit import Fit
from bayesmort.core.summary import stack_tables
from bayesmort.errors import BayesmortError
from bayesmort.families.forecast.classical import ClassicalForecastFit
from bayesmort.families.forecast.forecast import Forecast
from bayesmort.reporting.html import Section
from bayesmort.types import Keywords

_ESTIMATE = ["estimate", "lower", "upper"]
_LAST = ["method", *_ESTIMATE, "check"]


def side_by_side(
    fit: Fit, others: Mapping[str, Fit], forecast: Forecast | None, ahead: Keywords | None
) -> pd.DataFrame:
    """The headline quantity by each method, and how each Bayesian fit fared in its checks."""
    leading = _rows(fit.summary() if forecast is None else _last_year(forecast))
    tables = [leading.assign(method=METHOD_LABELS[fit.method], check=_verdict(fit))]
    for name, other in others.items():
        tables.append(_rows(other.summary()).assign(method=name, check=_verdict(other)))
    try:
        classical = fit.classical.summary()
        if ahead is not None and isinstance(fit.classical, ClassicalForecastFit):
            classical = _last_year(fit.classical.forecast(**{"random_seed": 1, **ahead}))
    except BayesmortError:
        pass  # The report says why there is none.
    else:
        classical = classical if "method" in classical else classical.assign(method="classical")
        tables.append(_rows(classical, leading["quantity"].iloc[0]).assign(check=""))
    labels = [name for name in leading if name not in _LAST]
    table = stack_tables([each.reindex(columns=[*labels, *_LAST]) for each in tables], [], _LAST)
    together = table.groupby(labels, sort=False, dropna=False).ngroup()
    return table.iloc[together.argsort(kind="stable")].reset_index(drop=True)


def section(table: pd.DataFrame, others: Mapping[str, Fit], why: str) -> Section:
    """The table for a report, with the reason to prefer its first row."""
    lead = (
        "The posterior is the Bayesian estimate, and the result to report if its check has passed. "
        "The other rows give the same quantity by the methods of the papers, for comparison."
    )
    failed = [name for name, other in others.items() if other.misfit()]
    verdicts = [
        f"The {name} fails its model check on these data, so its interval cannot be relied on."
        for name in failed
    ]
    return Section("By each method", [lead, table, why, *verdicts])


def _rows(summary: pd.DataFrame, quantity: str | None = None) -> pd.DataFrame:
    """The rows of one quantity, by default the first, without their diagnostics."""
    rows = summary[summary["quantity"] == (quantity or summary["quantity"].iloc[0])]
    rows = rows.rename(columns={"median": "estimate"})
    rows = rows.drop(columns=["mean", "r_hat", "ess_bulk"], errors="ignore")
    return rows[[name for name in rows if name in _ESTIMATE or rows[name].notna().any()]]


def _last_year(forecast: Forecast) -> pd.DataFrame:
    table = forecast.summary().drop(columns="method", errors="ignore")
    return table[table["year"] == table["year"].max()]


def _verdict(fit: Fit) -> str:
    if not fit.diagnostics().ok:
        return "did not converge"
    return "failed" if fit.misfit() else "passed"
