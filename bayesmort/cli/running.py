"""Runs a command's analysis and prints its results."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from bayesmort.analysis.overview import REPORT, alerts_of
from bayesmort.analysis.plan import Analysis, Beside, Task
from bayesmort.analysis.presets import split_by_sex
from bayesmort.analysis.runner import Workers, run
from bayesmort.analysis.selection import Tables
from bayesmort.cli.options import Batches, Input, Run
from bayesmort.cli.parsing import parse_list
from bayesmort.cli.results import show
from bayesmort.cli.terminal import say, say_line
from bayesmort.core.model import Model
from bayesmort.engine.settings import Settings
from bayesmort.types import Keywords

FAILED_FIT, FAILED_CHECK = 1, 3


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
    title = "Graduated death rates" if "graduated_table" in quantities else title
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
        show(task, result, analysis.stem(result.name))
    say(f"\nThe files in {output} have every row, further columns and the model's parameters.")
    say(f"Intervals are 95%. The report is {output / REPORT}")
    for alert in alerts_of(results):
        say_line("warning", alert, as_options=True)
    if how.strict and not all(result.is_sound for result in results):
        return FAILED_FIT
    return FAILED_CHECK * (how.require_check and not all(each.passed_check for each in results))
