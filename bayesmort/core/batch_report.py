"""The overview report of a batch."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from bayesmort.core.batch_store import BESIDE_EACH, Key, Outcome
from bayesmort.core.checks import MIN_P_VALUE
from bayesmort.core.priors import prior_table
from bayesmort.core.report import CAVEATS, provenance_section
from bayesmort.core.summary import STATISTICS
from bayesmort.data.frames import list_some
from bayesmort.engine.libraries import versions
from bayesmort.reporting.html import Report, Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayesmort.core.batches import Batch

_REMARKS = ("direction", "units")


def cautions(batch: "Batch", outcomes: Mapping[Key, Outcome]) -> list[str]:
    """One sentence on the failed model checks, and one on the other doubts, if there are any."""
    said = []
    if failed := batch.failed_checks:
        names, first = list_some([_name(key) for key in failed], separator="; "), next(iter(failed))
        said.append(
            f"{len(failed):,} of {len(batch):,} populations failed the model check ({names}), "
            f"where chance alone would fail {MIN_P_VALUE:.0%} of them. For {_name(first)}: "
            f"{failed[first]}"
        )
    if doubts := _doubts(outcomes):
        names = list_some(list(doubts), separator="; ")
        name, first = next(iter(doubts.items()))
        said.append(
            f"{len(doubts):,} of {len(batch):,} results may mislead ({names}). For {name}: {first}"
        )
    return said


def _doubts(outcomes: Mapping[Key, Outcome]) -> dict[str, str]:
    return {_name(k): " ".join(each.doubts) for k, each in outcomes.items() if each.doubts}


def batch_report(
    batch: "Batch", outcomes: Mapping[Key, Outcome], unfitted: int, title: str | None
) -> Report:
    failures, summary, settings = batch.failures, batch.summary(), batch.settings
    total = len(outcomes) + unfitted
    alerts = [CAVEATS[settings.method]] if settings.method in CAVEATS else []
    sections = []
    if failures:
        alerts.append(f"{len(failures):,} of {total:,} populations failed. Do not report those.")
    alerts += cautions(batch, outcomes)
    for heading, reasons in (
        ("Failures", failures),
        ("Failed model checks", batch.failed_checks),
        ("Results that may mislead", _doubts(outcomes)),
    ):
        rows = [(_name(key), reason) for key, reason in reasons.items()]
        if rows:
            sections.append(
                Section(heading, [pd.DataFrame(rows, columns=["population", "reason"])])
            )
    if summary["converged"].any():
        ranking = _ranking(summary[summary["converged"]], batch.by)
        remarks = [
            f"{k.capitalize()}: {text}" for k, text in summary.attrs.items() if k in _REMARKS
        ]
        sections.append(Section("Results", [ranking, summary, *remarks]))
    notices = [(_name(k), notice) for k, each in outcomes.items() for notice in each.notices]
    listed = pd.DataFrame(notices, columns=["population", "notice"])
    facts = {
        "model": batch.model.describe(),
        "draws": f"{settings.chains} x {settings.draws:,}",
        "random seed": str(settings.random_seed),
        **versions(),
    }
    sections += [
        Section("Data notices", [listed if notices else "No row was left out or changed."]),
        Section("Priors", [prior_table(batch.model.all_priors(), batch.model.priors)]),
        provenance_section(facts),
    ]
    by = " and ".join(batch.by)
    answer = (
        f"{total - len(failures):,} of {total:,} populations, by {by}, have a fit that converged. "
        f"{len(batch.failed_checks):,} failed the model check."
    )
    return Report(title or f"{type(batch.model).__name__} by {by}", answer, alerts, sections)


def _name(key: object) -> str:
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def _ranking(summary: pd.DataFrame, by: tuple[str, ...]) -> "Figure":
    """The first headline figure, for each population that has it."""
    from bayesmort.reporting.plots import caterpillar

    results = [*STATISTICS, "converged", "method", *BESIDE_EACH]
    labels = summary.drop(columns=[*by, *results], errors="ignore")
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
        observed=rows["classical"].to_numpy(float) if rows["classical"].notna().any() else None,
        label="Posterior",
        observed_label="Classical",
        xlabel=", ".join([first["quantity"].replace("_", " ").capitalize(), *where]),
        title="Median and 95% interval by population",
    )
