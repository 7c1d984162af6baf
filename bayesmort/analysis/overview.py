"""The page that sets the models of an analysis side by side."""

from collections.abc import Callable, Sequence

import pandas as pd
import xarray as xr

import bayesmort
from bayesmort.analysis.plan import Analysis
from bayesmort.analysis.results import Result
from bayesmort.core.fit import Fit
from bayesmort.data.frames import held_warnings
from bayesmort.errors import BayesmortError
from bayesmort.reporting.html import Link, Report, Section

REPORT = "report.html"
_LOO = "How well each predicts a cell that is left out (PSIS-LOO), best first."
_RATIOS = "Likelihood-ratio tests against the largest model, by maximum likelihood."


def overview(results: Sequence[Result], analysis: Analysis) -> Report:
    sections = []
    for result in results:
        blocks = [block for section in result.report.sections for block in section.blocks]
        figures = [block for block in blocks if not isinstance(block, str | Link | pd.DataFrame)]
        page = f"{analysis.stem(result.name)}.{REPORT}"
        more = Link("The full report, with checks, priors and notices", page)
        methods = result.report.sections[0].blocks[1:] if "methods" in result.tables else []
        shown = [result.report.answer, *methods, *figures[:1], result.summary, more]
        sections.append(Section(result.name, shown))
    # With many models, the sentences stay in their own sections.
    answers = [f"{r.name[:1].upper()}{r.name[1:]}: {r.report.answer}" for r in results]
    answer = "\n".join(answers) if len(answers) < 4 else f"{len(answers)} models were fitted."
    return Report(
        analysis.title or "Overview", answer, alerts_of(results), _comparisons(results) + sections
    )


def alerts_of(results: Sequence[Result]) -> list[str]:
    """Give each alert once, after the names of the models that it concerns."""
    names: dict[str, list[str]] = {}
    for result in results:
        for alert in result.report.alerts:
            names.setdefault(alert, []).append(result.name)
    return [f"{', '.join(concerned)}: {alert}" for alert, concerned in names.items()]


def _comparisons(results: Sequence[Result]) -> list[Section]:
    """Rank the models that were fitted to the same data."""
    waiting = {result.name: result.fit for result in results if result.fit is not None}
    sections = []
    while waiting:
        leader, *rest = waiting
        first = _counts(waiting[leader])
        rivals = {name: fit for name, fit in waiting.items() if _counts(fit).equals(first)}
        waiting = {name: waiting[name] for name in rest if name not in rivals}
        if len(rivals) < 2:
            continue
        blocks = _compared(_LOO, bayesmort.compare, rivals)
        if all(isinstance(fit.model, bayesmort.Relational) for fit in rivals.values()):
            blocks += _compared(_RATIOS, bayesmort.likelihood_ratio_tests, rivals)
        sections.append(Section(f"Comparison of {', '.join(rivals)}", blocks))
    return sections


def _counts(fit: Fit) -> xr.Dataset:
    """A fit's counts, without what its model has stored beside them."""
    has_counts = {"deaths", "exposure"} <= set(fit.data)
    return fit.data[["deaths", "exposure"]] if has_counts else fit.data


def _compared(
    lead: str, compare: Callable[..., pd.DataFrame], fits: dict[str, Fit]
) -> list[str | pd.DataFrame]:
    """A comparison's table and warnings, or the reason why there is none."""
    with held_warnings() as held:
        try:
            blocks = [lead, compare(fits).rename_axis("model").reset_index()]
        except BayesmortError as error:
            blocks = [str(error)]
    return [*blocks, *held]
