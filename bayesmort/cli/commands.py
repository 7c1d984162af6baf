"""The commands. Each imports what it needs when it runs."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

import bayesmort
from bayesmort.cli import model_commands
from bayesmort.cli.areas import areas
from bayesmort.cli.excess_deaths import excess_deaths
from bayesmort.cli.graduate import graduate
from bayesmort.cli.options import (
    Batches,
    Input,
    Run,
    grouped,
    option,
)
from bayesmort.cli.parsing import (
    parse_list,
)
from bayesmort.cli.terminal import say

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 100},
)


def _show_version(asked: bool) -> None:
    if asked:
        say(f"bayesmort {bayesmort.__version__}")
        raise typer.Exit


@app.callback()
def _describe(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Bayesian mortality and health-inequality analysis."""


@app.command()
@grouped
def demo(how: Run) -> int:
    """Analyse the bundled Danish tables."""
    from bayesmort.analysis.plan import Analysis
    from bayesmort.analysis.presets import DEMO_TITLE, demo_tasks
    from bayesmort.cli.running import execute

    return execute(Analysis(DEMO_TITLE, demo_tasks(), {"random_seed": 1}), how, Batches(), "")


@app.command()
@grouped
def inspect(data: Input) -> None:
    """Show how a file is read, and what is left out."""
    from bayesmort.cli.inspection import show

    show(data)


for _command in (*model_commands.COMMANDS, excess_deaths, areas, graduate):
    app.command()(grouped(_command))


@app.command()
@grouped
def run(
    batches: Batches,
    how: Run,
    file: Annotated[Path, typer.Argument(help="The analysis file.", metavar="ANALYSIS.toml")],
) -> int:
    """Run an analysis file. Options outrank its settings."""
    from bayesmort.analysis.files import read_analysis
    from bayesmort.cli.running import execute

    analysis = read_analysis(file)
    if by := parse_list(batches.by):
        analysis = replace(analysis, tasks=[replace(task, by=by) for task in analysis.tasks])
    return execute(analysis, how, batches, file.stem)


@app.command()
def report(
    saved: Annotated[Path, typer.Argument(help="A saved fit.", metavar="SAVED.nc")],
    output: Annotated[
        Path | None, option("An .html file or a folder.  [default: SAVED.html]", "--output", "-o")
    ] = None,
    title: Annotated[str | None, option("The report's title.")] = None,
) -> None:
    """Write the report of a saved fit."""
    fit = bayesmort.load(saved)
    path = output or saved.parent
    if path.suffix.lower() not in (".html", ".htm"):
        path /= f"{saved.stem}.html"
    say(f"The report is {fit.report(path, title)}")


@app.command()
def laws() -> None:
    """List the mortality laws, with their ages and formulas."""
    for law in bayesmort.list_laws().itertuples():
        say(f"{law.law}  (ages {law.ages})\n    {law.formula}")
