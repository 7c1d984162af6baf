"""The overview report of a batch."""

from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from bayesmort.core.batch_store import BESIDE_EACH, Key, Outcome
from bayesmort.core.checks import MIN_P_VALUE
from bayesmort.core.display import DETAILS, results_and_parameters
from bayesmort.core.priors import prior_table
from bayesmort.core.report import CAVEATS, provenance_section
from bayesmort.core.summary import STATISTICS
from bayesmort.data.frames import list_some
from bayesmort.engine.diagnostics import key_for
from bayesmort.engine.libraries import versions
from bayesmort.reporting.html import Report, Section
from bayesmort.reporting.terms import quantity_in_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayesmort.core.batches import Batch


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
            table = pd.DataFrame(rows, columns=["population", "reason"])
            sections.append(Section(heading, [*key_for(reasons.values()), table]))
    if summary["converged"].any():
        ranking = _ranking(summary[summary["converged"]], batch.by)
        sections += _result_sections(summary, ranking, batch.model.fit_class())
    notices = _notices(outcomes)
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


def _result_sections(summary: pd.DataFrame, ranking: "Figure", fit_class: type) -> list[Section]:
    shown = summary.drop(columns=DETAILS, errors="ignore")
    results, parameters = results_and_parameters(shown, fit_class)
    methods = summary["classical_method"].dropna().unique()
    key = (
        "A fit has converged if its computation settled, and has passed the check if the data look "
        "like the model's own. The batch's summary(), or a command's summary.csv, also has the "
        "diagnostics and the classical limits."
    ) + f" The classical estimate is by this method: {list_some(methods)}." * bool(len(methods))
    direction = [summary.attrs["direction"]] if "direction" in summary.attrs else []
    sections = [Section("Results", [ranking, *direction, key, results])]
    if len(parameters):
        parameters = parameters.drop(columns=["converged", "passed_check"])
        sections.append(Section("The model's parameters", [parameters]))
    return sections


def _notices(outcomes: Mapping[Key, Outcome]) -> list[tuple[str, str]]:
    """Each population's notices, but those that all of them have only once."""
    rows = [
        (_name(key), text) for key, each in outcomes.items() for text in dict.fromkeys(each.notices)
    ]
    shared = [
        text for text, n in Counter(text for _, text in rows).items() if n == len(outcomes) > 1
    ]
    return [("all", text) for text in shared] + [row for row in rows if row[1] not in shared]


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
        label="Model",
        observed_label="Classical",
        xlabel=", ".join([quantity_in_words(first["quantity"]), *where]),
        title="Estimate and 95% interval of each fit that converged",
    )
