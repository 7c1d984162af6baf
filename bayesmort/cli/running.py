"""Runs a command's analysis and prints its results."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from bayesmort.analysis.overview import REPORT, alerts_of
from bayesmort.analysis.plan import Analysis, Task
from bayesmort.analysis.results import Result
from bayesmort.analysis.runner import Workers, run
from bayesmort.analysis.selection import Tables
from bayesmort.cli.options import Batches, Input, Run
from bayesmort.cli.parsing import parse_list
from bayesmort.cli.terminal import say, say_line, say_table
from bayesmort.core.model import Model
from bayesmort.engine.settings import Settings

FAILED_FIT, FAILED_CHECK = 1, 3
_PRINTED_TABLES = ("life_expectancy", "backtest", "failures")
_UNPRINTED_COLUMNS = [
    "mean",
    "r_hat",
    "ess_bulk",
    "classical_lower",
    "classical_upper",
    "classical_method",
]


def task_of(name: str, model: Model, data: Input, batches: Batches, **more: Any) -> Task:
    return Task(name, model, data.selection(), data.model_columns(), parse_list(batches.by), **more)


def execute_one(
    name: str,
    model: Model,
    data: Input,
    batches: Batches,
    how: Run,
    tables: Tables | None = None,
    **more: Any,
) -> int:
    """Run one model on a file. ``more`` holds further fields of its ``Task``."""
    analysis = Analysis(None, [task_of(name, model, data, batches, **more)])
    return execute(analysis, how, batches, name, tables)


def execute(
    analysis: Analysis, how: Run, batches: Batches, folder: str, tables: Tables | None = None
) -> int:
    """Run an analysis under the command line's settings, and return the exit status.

    ``folder`` is where the results go inside ``output``, unless the user names a place.
    """
    given = {name: getattr(how, name, None) for name in Settings.__dataclass_fields__}
    sampler = {**analysis.sampler, **{k: value for k, value in given.items() if value is not None}}
    output = (how.output or Path("output", folder)).expanduser()
    results = run(
        replace(analysis, sampler={**sampler, "progressbar": not how.quiet}),
        output,
        Workers(batches.jobs, batches.scheduler),
        announce=lambda step: None if how.quiet else say(step, error=True),
        tables=tables,
    )
    for task, result in zip(analysis.tasks, results, strict=True):
        _show(task, result)
    say(f"\nIntervals are 95%. The report is {output / REPORT}")
    for alert in alerts_of(results):
        say_line("warning", alert, as_options=True)
    if how.strict and not all(result.is_sound for result in results):
        return FAILED_FIT
    return FAILED_CHECK * (how.require_check and not all(each.passed_check for each in results))


def _show(task: Task, result: Result) -> None:
    say(f"\n{result.name}\n{result.report.answer}")
    further = [result.tables[name] for name in _PRINTED_TABLES if name in result.tables]
    # A model's own parameters are left to the files, unless there is nothing else to show.
    is_quantity = result.summary["quantity"].isin(dir(task.model.fit_class()))
    summary = result.summary[is_quantity] if is_quantity.any() else result.summary
    tables = [summary, *filter(len, further)]
    if task.beside is not None and "methods" in result.tables:
        methods = result.tables["methods"]
        rest = summary[~summary["quantity"].isin(methods["quantity"]) | (task.forecast is not None)]
        tables[:1] = filter(len, [methods, rest])
    for table in tables:
        say_table(table.drop(columns=_UNPRINTED_COLUMNS, errors="ignore").dropna(axis=1, how="all"))
    if task.beside is not None and task.beside.models and not task.by:
        say(task.beside.why)
    for remark in ("direction", "units"):
        if remark in result.summary.attrs:
            say(f"  {remark.capitalize()}: {result.summary.attrs[remark]}")
