"""The overview report of a batch."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesmort.inference.report import CAVEATS
from bayesmort.inference.stack import versions
from bayesmort.inference.summary import STATISTICS
from bayesmort.reporting.html import Report, Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayesmort.inference.batches import Batch


def batch_report(batch: "Batch", title: str | None) -> Report:
    failures, summary, settings = batch.failures, batch.summary(), batch.settings
    total = len(batch._outcomes) + len(batch._errors)
    alerts = [CAVEATS[settings.method]] if settings.method in CAVEATS else []
    sections = []
    if failures:
        alerts.append(f"{len(failures):,} of {total:,} populations failed. Do not report those.")
        reasons = [(_name(key), reason) for key, reason in failures.items()]
        sections.append(
            Section("Failures", [pd.DataFrame(reasons, columns=["population", "reason"])])
        )
    if summary["converged"].any():
        sections.append(
            Section("Results", [_ranking(summary[summary["converged"]], batch.by), summary])
        )
    notices = [(_name(k), notice) for k, each in batch._outcomes.items() for notice in each.notices]
    listed = pd.DataFrame(notices, columns=["population", "notice"])
    facts = {
        "model": batch.model._signature(),
        "draws": f"{settings.chains} x {settings.draws:,}",
        "random seed": str(settings.random_seed),
        **versions(),
    }
    sections += [
        Section("Data notices", [listed if notices else "No row was left out or changed."]),
        Section("Priors", [batch.model._prior_table()]),
        Section("How this was made", [pd.DataFrame(facts.items(), columns=["item", "value"])]),
    ]
    by = " and ".join(batch.by)
    answer = (
        f"{total - len(failures):,} of {total:,} populations, by {by}, have a fit that converged."
    )
    return Report(title or f"{type(batch.model).__name__} by {by}", answer, alerts, sections)


def _name(key: Any) -> str:
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def _ranking(summary: pd.DataFrame, by: tuple[str, ...]) -> "Figure":
    """The first headline figure, for each population that has it."""
    from bayesmort.reporting.plots import caterpillar

    labels = summary.drop(columns=[*by, *STATISTICS, "converged", "method"], errors="ignore")
    first = labels.iloc[0].dropna()
    rows = summary[(labels[first.index] == first).fillna(False).all(axis=1)]
    where = [
        f"{dim} {x:g}" if isinstance(x, float) else f"{dim} {x}" for dim, x in first[1:].items()
    ]
    return caterpillar(
        [_name(key) for key in rows[list(by)].itertuples(index=False, name=None)],
        rows["median"],
        rows["lower"],
        rows["upper"],
        xlabel=", ".join([first["quantity"].replace("_", " ").capitalize(), *where]),
        title="Median and 95% interval by population",
    )
