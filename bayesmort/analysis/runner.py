"""Runs an analysis: checks all of its data first, then fits each task and writes the output."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import xarray as xr

import bayesmort
from bayesmort.analysis.backtesting import backtest_each, backtest_one
from bayesmort.analysis.plan import Analysis, Task
from bayesmort.analysis.results import Result, batch_result, fit_result
from bayesmort.analysis.selection import Tables
from bayesmort.analysis.source import FileSource
from bayesmort.analysis.writing import staged, write_overview, write_result
from bayesmort.core.batches import fit_many
from bayesmort.core.fit import Fit
from bayesmort.core.model import Model, fit_prepared, settings_for
from bayesmort.core.tasks import ExecutorLike
from bayesmort.data.columns import find_column
from bayesmort.data.frames import held_warnings
from bayesmort.data.reading.options import Options, errors_naming
from bayesmort.data.record_text import is_large_text
from bayesmort.errors import DataError, ReliabilityWarning, SamplingError, SpecificationError


@dataclass(frozen=True)
class Workers:
    """Where the populations of a batch are fitted: local processes, or a Dask scheduler."""

    jobs: int = 1
    scheduler: str | None = None

    @contextmanager
    def executor(self) -> Iterator[ExecutorLike]:
        if self.scheduler is None:
            yield None
            return
        try:
            from distributed import Client
        except ImportError:
            raise SpecificationError("A scheduler needs Dask. Install bayesmort[dask].") from None
        try:
            client = Client(self.scheduler)
        except (OSError, ValueError) as error:
            raise SpecificationError(
                f"Cannot reach the Dask scheduler {self.scheduler}: {error}. Check its address."
            ) from error
        with client:
            yield client


def run(
    analysis: Analysis,
    folder: Path,
    workers: Workers | None = None,
    announce: Callable[[str], None] = lambda step: None,
    tables: Tables | None = None,
) -> list[Result]:
    """Run an analysis into a folder. After a failure, its earlier reports are as they were."""
    workers = workers or Workers()
    if workers != Workers() and not any(task.by for task in analysis.tasks):
        raise SpecificationError("Jobs and schedulers share out populations. Set the option by.")
    if workers.scheduler and workers.jobs > 1:
        raise SpecificationError("Give either jobs or a scheduler, not both.")
    tables = tables or Tables()
    inputs = [prepare(task, tables) for task in analysis.tasks]
    results = []
    with staged(folder, _input_files(analysis)) as stage, workers.executor() as executor:
        for task, data in zip(analysis.tasks, inputs, strict=True):
            # First, so that an origin outside the data is refused before the main fit.
            backtest, backtests = None, None
            if task.backtest is not None:
                rows, sampler = tables.rows(task.data), analysis.sampler
                with errors_naming(task.data):
                    if task.by:
                        backtests = backtest_each(task, sampler, rows, executor, workers.jobs)
                    else:
                        backtest = backtest_one(task, sampler, rows)
            announce(f"Fitting {task.name}: {task.model.describe()}")
            if task.by:
                store = folder / f"{analysis.stem(task.name)}-fits"
                result = _fit_batch(task, data, analysis, executor, workers.jobs, store)
                result = result if backtests is None else backtests.added_to(result)
            else:
                with errors_naming(task.data):
                    fit = _fit(task.model, data, analysis)
                    others = {
                        name: _fit(model, data, analysis)
                        for name, model in (task.beside.models if task.beside else {}).items()
                    }
                    announce(f"Checking {task.name} and drawing its report")
                    result = fit_result(task, fit, others, backtest)
            write_result(task, result, analysis, stage)
            results.append(result)
        write_overview(results, analysis, stage)
    return results


def prepare(task: Task, tables: Tables) -> xr.Dataset | pd.DataFrame:
    """Check a task's data. The result is a model's cells, or the rows of a batch."""
    if (file := _streamed_file(task)) is not None:
        with errors_naming(file):
            return task.model.prepare(file.path, {**(file.options.columns or {}), **task.columns})
    rows = tables.rows(task.data)
    with errors_naming(task.data):
        if not task.by:
            return task.model.prepare(rows, task.columns)
        _require_a_usable_population(task, rows)
    return rows


def _fit(model: Model[Fit], cells: xr.Dataset, analysis: Analysis) -> Fit:
    return fit_prepared(model, cells, settings_for(model, cells, **analysis.sampler))


def _input_files(analysis: Analysis) -> list[Path]:
    sources = [getattr(task.data.source, "panel", task.data.source) for task in analysis.tasks]
    files = [source for source in sources if isinstance(source, FileSource)]
    return [path for file in files for path in (file.path, file.exposures) if path]


def _streamed_file(task: Task) -> FileSource | None:
    """A large file of records goes unread to a model that streams it, if it needs no reader."""
    source = task.data.source
    if not isinstance(source, FileSource) or not isinstance(task.model, bayesmort.CompetingRisks):
        return None
    is_plain = source == FileSource(source.path, Options(source.options.columns))
    is_whole = not (task.by or any(task.data.filters) or task.data.sum_over)
    # The reader gives the line of a fault in a file that would be read whole anyway.
    can_stream = source.path.suffix.lower() in (".parquet", ".pq") or (
        source.path.is_file() and is_large_text(source.path)
    )
    return source if is_plain and is_whole and can_stream else None


def _require_a_usable_population(task: Task, rows: pd.DataFrame) -> None:
    """A fault that every population has is bad input, and not a batch of failures."""
    faults = []
    with held_warnings():
        names = [find_column(rows, name) for name in task.by]
        for _, population in rows.groupby(names, observed=True):
            try:
                task.model.prepare(population, task.columns)
            except DataError as fault:
                faults.append(fault)
            else:
                return
    if faults:
        raise faults[0]


def _fit_batch(
    task: Task,
    rows: pd.DataFrame,
    analysis: Analysis,
    executor: ExecutorLike,
    jobs: int,
    store: Path,
) -> Result:
    with held_warnings(ReliabilityWarning):  # The batch's alerts say the same.
        batch = fit_many(
            task.model,
            rows,
            task.by,
            executor,
            jobs=jobs,
            output=store,
            columns=task.columns,
            **analysis.sampler,  # Without a seed, a batch takes that of the run that it resumes.
        )
    if not batch:
        raise SamplingError(f"No population could be fitted. {next(iter(batch.failures.values()))}")
    return batch_result(task, batch)
