"""The output folder of an analysis."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from bayesmort.analysis.overview import REPORT, overview
from bayesmort.analysis.plan import Analysis, Task
from bayesmort.analysis.results import Result
from bayesmort.core.batch_store import BESIDE_EACH
from bayesmort.core.summary import STATISTICS, stack_tables
from bayesmort.data.export import write_table
from bayesmort.data.scratch import clear_abandoned, scratch_folder
from bayesmort.errors import StorageError
from bayesmort.families.areas.fit import SmallAreaFit
from bayesmort.families.competing_risks.fit import CompetingRisksFit
from bayesmort.reporting.html import write_report


@contextmanager
def staged(folder: Path, inputs: Sequence[Path] = ()) -> Iterator[Path]:
    """Give a scratch folder whose files move into ``folder`` only if the whole block succeeds."""
    made = [each for each in (folder, *folder.parents) if not each.exists()]
    scratch = ExitStack()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        clear_abandoned(folder)
        stage = scratch.enter_context(scratch_folder(folder))
    except OSError as error:
        raise StorageError(
            f"Cannot write in the folder {folder}: {error.strerror}. Choose another."
        ) from error
    try:
        yield stage
        moves = {file: folder / file.name for file in sorted(stage.iterdir())}
        for target in moves.values():
            if target.is_dir():
                raise StorageError(f"Cannot write {target}: it is a folder. Move it away.")
            if target.exists() and any(map(target.samefile, inputs)):
                raise StorageError(f"The results would replace the data in {target}. Rename it.")
        for file, target in moves.items():
            file.replace(target)
    finally:
        scratch.close()
        for each in made:
            with suppress(OSError):  # It holds results.
                each.rmdir()


def write_result(task: Task, result: Result, analysis: Analysis, folder: Path) -> None:
    """Write a task's saved fit, tables and report."""
    stem = analysis.stem(result.name)
    if isinstance(result.fit, CompetingRisksFit):
        result.fit.save(folder / f"{stem}.nc", records=task.save_records)
    elif result.fit is not None:
        result.fit.save(folder / f"{stem}.nc")
    if isinstance(result.fit, SmallAreaFit) and result.fit.model.boundaries:
        result.fit.write_geojson(folder / f"{stem}.results.geojson")
    for name, table in result.tables.items():
        write_table(table, folder / f"{stem}.{name}.csv")
    title = analysis.title or result.report.title
    if len(analysis.tasks) == 1:
        write_report(replace(result.report, title=title), folder / REPORT)
    else:
        page = replace(result.report, title=f"{title}: {result.name}")
        write_report(page, folder / f"{stem}.{REPORT}")


def write_overview(results: Sequence[Result], analysis: Analysis, folder: Path) -> None:
    """Write the summaries of all tasks together and, if there are several, a page on them."""
    summaries = [result.summary.assign(model=result.name) for result in results]
    # After the statistics, so that programs which read the columns by position find them.
    added = [name for name in BESIDE_EACH if any(name in each for each in summaries)]
    summary = stack_tables(summaries, first=["model", "quantity"], last=[*STATISTICS, *added])
    write_table(summary, folder / "summary.csv")
    sheets = {f"{each.name} {name}": t for each in results for name, t in each.tables.items()}
    write_table({"summary": summary, **sheets}, folder / "summary.xlsx")
    if len(results) > 1:
        write_report(overview(results, analysis), folder / REPORT)
