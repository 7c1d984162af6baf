"""Runs a command's analysis and prints its results."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from bayesmort.analysis.overview import REPORT, alerts_of
from bayesmort.analysis.plan import Analysis, Beside, Task
from bayesmort.analysis.presets import split_by_sex
from bayesmort.analysis.results import Result
from bayesmort.analysis.runner import Workers, run
from bayesmort.analysis.selection import Tables
from bayesmort.cli.options import Batches, Input, Run
from bayesmort.cli.parsing import parse_list
from bayesmort.cli.terminal import MOST_ROWS, say, say_line, say_table
from bayesmort.core.model import Model
from bayesmort.data.frames import label_text
from bayesmort.engine.settings import Settings
from bayesmort.families.areas.fit import SmallAreaFit
from bayesmort.types import Keywords

FAILED_FIT, FAILED_CHECK = 1, 3
_PRINTED_TABLES = (
    "life_expectancy",
    "life_expectancy_gap",
    "life_expectancy_table",
    "excess_table",
    "backtest",
    "backtest_overall",
    "failures",
)
_UNPRINTED_COLUMNS = [
    "mean",
    "r_hat",
    "ess_bulk",
    "classical_lower",
    "classical_upper",
    "classical_method",
    "tail",
]


def task_of(name: str, model: Model, data: Input, batches: Batches) -> Task:
    return Task(name, model, data.selection(), data.model_columns(), parse_list(batches.by))


def execute_one(task: Task, batches: Batches, how: Run, tables: Tables | None = None) -> int:
    """Run one model on a file."""
    return execute(Analysis(None, [task]), how, batches, task.name, tables)


def execute_by_sex(
    name: str,
    model_for: Callable[[str | None], Model],
    data: Input,
    batches: Batches,
    how: Run,
    tables: Tables,
    quantities: Mapping[str, Sequence[Keywords]],
    beside: Beside,
    *,
    group: str | None = None,
    serves_both: bool = False,
) -> int:
    """Estimate life expectancy for each sex in a file, with the model that suits that sex."""
    parts = split_by_sex(
        data.selection(), tables, parse_list(batches.by), group, model_for, serves_both
    )
    tasks = [
        Task(label or name, model, rows, data.model_columns(), by, quantities, beside=beside)
        for label, model, rows, by in parts
    ]
    title = "Life expectancy by group" if group else "Life expectancy"
    return execute(Analysis(title, tasks), how, batches, name, tables)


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
    # A model's own parameters are left to the files, unless there is nothing else to show.
    is_quantity = result.summary["quantity"].isin(dir(task.model.fit_class()))
    summary = result.summary[is_quantity] if is_quantity.any() else result.summary
    if (summary["quantity"] == "hazard_ratios").any():
        summary = summary[summary["quantity"] != "coefficients"]
    tables = [summary]
    if task.beside is not None and "methods" in result.tables:
        methods = result.tables["methods"]
        rest = summary[~summary["quantity"].isin(methods["quantity"]) | (task.forecast is not None)]
        if len(methods) > MOST_ROWS and "age" in methods:  # Every group matters more than an age.
            methods = methods[methods["age"] == methods["age"].min()]
        tables = [methods, rest]
    printed: Sequence[str] = _PRINTED_TABLES
    if isinstance(result.fit, SmallAreaFit):  # The areas themselves are too many for a terminal.
        say(f"  {result.fit.settings['sampler']}")
        tables, printed = [], ("excess_fraction", "life_expectancy_sii", "sii")
    for table in filter(len, tables):
        _say_estimates(table)
    for name in printed:
        if len(result.tables.get(name, ())):
            for line in _caption(task, name, result.tables[name]):
                say(line)
            _say_estimates(result.tables[name])
    if task.beside is not None and task.beside.models and not task.by:
        say(task.beside.why)
    for remark in ("direction", "units"):
        if remark in result.summary.attrs:
            say(f"  {remark.capitalize()}: {result.summary.attrs[remark]}")


def _caption(task: Task, name: str, table: pd.DataFrame) -> list[str]:
    """Say what a further table's own columns do not."""
    calls = task.quantities.get(name, ())
    given = {k: v for k, v in calls[0].items() if v is not None} if len(calls) == 1 else {}
    if "start" in table.attrs:
        person = table.attrs["profile"] and f" The first row has {table.attrs['profile']}."
        return [f"Years left at age {table.attrs['start']}.{person} {table.attrs['closing']}"]
    said = ", ".join(f"{k} {label_text(v)}" for k, v in given.items() if k not in table)
    return [f"With {said}:"] if said else []


def _say_estimates(table: pd.DataFrame) -> None:
    say_table(table.drop(columns=_UNPRINTED_COLUMNS, errors="ignore").dropna(axis=1, how="all"))
