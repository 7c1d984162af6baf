"""The page that sets the models of an analysis side by side."""

from collections.abc import Callable, Sequence

import pandas as pd
import xarray as xr

import bayesmort
from bayesmort.analysis.plan import Analysis, Task
from bayesmort.analysis.results import Result
from bayesmort.core.display import DETAILS, first_rows, results_and_parameters
from bayesmort.core.fit import Fit
from bayesmort.core.report import MOST_ROWS
from bayesmort.data.frames import held_warnings
from bayesmort.errors import BayesmortError
from bayesmort.reporting.html import Link, Report, Section

REPORT = "report.html"
_LOO = (
    "The score elpd tells how well a model predicts a cell that it has not seen (PSIS-LOO). Higher "
    "is better, and a shortfall from the best counts if it is over twice its standard error."
)
_RATIOS = "Likelihood-ratio tests against the largest model, by maximum likelihood."


def overview(results: Sequence[Result], analysis: Analysis) -> Report:
    sections = []
    for task, result in zip(analysis.tasks, results, strict=True):
        blocks = [block for section in result.report.sections for block in section.blocks]
        figures = [block for block in blocks if not isinstance(block, str | Link | pd.DataFrame)]
        page = f"{analysis.stem(result.name)}.{REPORT}"
        more = Link("The full report, with checks, priors and notices", page)
        methods = result.report.sections[0].blocks if "methods" in result.tables else []
        shown = [result.report.answer, *methods, *figures[:1], *_results(task, result), more]
        sections.append(Section(_capitalised(result.name), shown))
    # With many models, the sentences stay in their own sections.
    answers = [f"{_capitalised(r.name)}: {r.report.answer}" for r in results]
    answer = "\n".join(answers) if len(answers) < 4 else f"{len(answers)} models were fitted."
    return Report(
        analysis.title or "Overview", answer, alerts_of(results), _comparisons(results) + sections
    )


def _capitalised(name: str) -> str:
    return name[:1].upper() + name[1:]


def further_results(task: Task, result: Result) -> pd.DataFrame:
    """The results in the summary, less those that are set beside other methods'."""
    table = results_and_parameters(result.summary, task.model.fit_class())[0]
    if "methods" in result.tables and task.forecast is None:
        table = table[~table["quantity"].isin(result.tables["methods"]["quantity"])]
    return table.drop(columns=DETAILS, errors="ignore")


def _results(task: Task, result: Result) -> list[pd.DataFrame | str]:
    shown, notes = first_rows(further_results(task, result), MOST_ROWS, "The file summary.csv")
    return [shown, *notes] if len(shown) else []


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
            table = compare(fits).drop(columns="rank", errors="ignore")  # It counts from 0.
            blocks = [lead, table.rename_axis("model").reset_index()]
        except BayesmortError as error:
            blocks = [str(error)]
    return [*blocks, *held]
