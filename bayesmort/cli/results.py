"""What the terminal shows of a result. Whatever it leaves out, it names the file for."""

import pandas as pd

from bayesmort.analysis.overview import further_results
from bayesmort.analysis.plan import Task
from bayesmort.analysis.results import Result
from bayesmort.cli.terminal import say, say_table
from bayesmort.core.display import DETAILS, first_rows
from bayesmort.data.frames import label_text
from bayesmort.engine.diagnostics import key_for
from bayesmort.families.areas.fit import SmallAreaFit
from bayesmort.families.forecast.report import BACKTEST_KEY
from bayesmort.families.gradient.cells import ALL_CAUSES
from bayesmort.reporting.tables import by_quantity, laid_out

MOST_ROWS = 30
# The further tables that are printed, with a title for those that have no column `quantity`.
_PRINTED = {
    "life_expectancy": "",
    "life_expectancy_gap": "",
    "life_expectancy_table": "Life expectancy",
    "excess_table": "Deaths by age",
    "backtest": "Backtest",
    "backtest_overall": "Backtest, of all populations together",
    "failures": "Failures",
}
_PRINTED_FOR_AREAS = dict.fromkeys(("excess_fraction", "life_expectancy_sii", "sii"), "")


def show(task: Task, result: Result, stem: str) -> None:
    """Print a result, whose files begin with `stem`."""
    say(f"\n{result.name}\n{result.report.answer}")
    files, printed = {name: f"{stem}.{name}.csv" for name in result.tables}, _PRINTED
    if isinstance(result.fit, SmallAreaFit):  # The areas themselves are too many for a terminal.
        say(result.fit.settings["sampler"])
        printed = _PRINTED_FOR_AREAS
    else:
        if "methods" in result.tables:
            _say_estimates(result.tables["methods"], files["methods"])
            say("  The posterior is the Bayesian estimate. Report it if its check has passed.")
        _say_estimates(further_results(task, result), "summary.csv")
    for name, title in printed.items():
        if len(table := result.tables.get(name, pd.DataFrame())):
            remarks = _remarks(task, name, table)
            _say_estimates(table.drop(columns="tail", errors="ignore"), files[name], title, remarks)
    closing = [result.summary.attrs.get("direction")]
    if task.beside is not None and task.beside.models and not task.by:
        closing.append(task.beside.why)
    unseen = [
        file
        for name, file in files.items()
        if name not in (*printed, "methods") and len(result.tables[name])
    ]
    closing.append(f"Not shown here: {', '.join(unseen)}." * bool(unseen))
    for text in filter(None, closing):
        say(f"\n{text}")


def _remarks(task: Task, name: str, table: pd.DataFrame) -> list[str]:
    """Say what a further table's own columns do not."""
    if "start" in table.attrs:
        person = table.attrs["profile"] and f" The first row has {table.attrs['profile']}."
        return [f"Years left at age {table.attrs['start']}.{person} {table.attrs['closing']}"]
    if name == "failures":
        return key_for(table["reason"])
    if "mse" in table:
        return [BACKTEST_KEY]
    calls = task.quantities.get(name, ())
    given = {k: v for k, v in calls[0].items() if v is not None} if len(calls) == 1 else {}
    if "score" in given:
        end = "more" if given.get("higher_is_deprived", True) else "less"
        return [f"The scale is {given['score']}, on which higher is {end} deprived."]
    said = ", ".join(f"{k} {label_text(v)}" for k, v in given.items() if k not in table)
    return [f"With {said}."] if said else []


def _say_estimates(
    table: pd.DataFrame, file: str, title: str = "", remarks: list[str] | None = None
) -> None:
    table = table.drop(columns=DETAILS, errors="ignore").dropna(axis=1, how="all")
    for words, rows in by_quantity(table) if len(table) else ():
        say(f"\n{words or title or 'Results'}")
        shown, notes = first_rows(*_leading(rows), f"The file {file}")
        say_table(laid_out(shown))
        for line in (*notes, *(remarks or ())):
            say(f"  {line}")


def _leading(rows: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """Order a long table by what matters most, and say how many of its rows to print.

    All causes together come before any one, and every group before a second age.
    """
    if len(rows) > MOST_ROWS and "cause" in rows:
        return rows.sort_values("cause", key=lambda x: x != ALL_CAUSES, kind="stable"), MOST_ROWS
    if len(rows) > MOST_ROWS and "age" in rows and rows["age"].dtype.kind in "fi":
        rows = rows.sort_values("age", kind="stable")
        return rows, int((rows["age"] < rows["age"].iloc[MOST_ROWS]).sum()) or MOST_ROWS
    return rows, MOST_ROWS
