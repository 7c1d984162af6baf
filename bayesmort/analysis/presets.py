"""The tasks of the demonstration, and the choices that commands make for the user."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn

import pandas as pd

import bayesmort
from bayesmort.analysis.plan import Beside, Task
from bayesmort.analysis.selection import Selection, Tables
from bayesmort.analysis.source import BundledSource, FileSource
from bayesmort.core.model import Model
from bayesmort.data.columns import candidates, find_column
from bayesmort.data.frames import as_labels, list_some, name_rows, sort_labels
from bayesmort.data.reading.pipeline import errors_naming
from bayesmort.data.reading.vocabulary import role_of, sex_of
from bayesmort.data.values import read_amounts
from bayesmort.demography.standardise import standard_ages
from bayesmort.errors import DataError

DEMO_TITLE = "Heart disease and life expectancy in Denmark"
# The men's law has an accident hump that may vanish, so it also serves both sexes together.
GENERAL_LAW = "hannerz_male"


BESIDE_LAW = Beside(
    "Maximum likelihood takes the law as exactly true, so its interval is too narrow where there "
    "are many deaths. The observed life table, with Chiang's interval, assumes no law, so it is "
    "noisy where there are few."
)
BESIDE_LADDER = Beside(
    "The estimates differ because the excess fraction depends on the lowest true risk. The "
    "geometric posterior and the Monte Carlo estimate of Hannerz (2023) take it to be the bottom "
    "rung of an even ladder, while the flexible model lets the lowest group lie as far below the "
    "rest as its count shows."
)
BESIDE_FORECAST = Beside(
    "The classical forecast takes its fitted parameters and a constant drift as known, so its "
    "interval tends to be too narrow."
)


def demo_tasks() -> list[Task]:
    """The excess fraction of heart disease by industry, and life expectancy by sex in 2012."""
    model, beside = excess_models(None, group="industry")
    heart = Task(
        "heart-disease",
        model,
        Selection(BundledSource("denmark_ihd")),
        columns={"expected": "expected_age_sex"},
        quantities={"relative_risks": [{}]},
        beside=beside,
    )
    lives = [
        Task(
            name,
            bayesmort.MortalityLaw(f"hannerz_{sex}", departure="smooth"),
            Selection(BundledSource("denmark"), [{"sex": sex, "year": 2012}]),
            beside=BESIDE_LAW,
        )
        for name, sex in (("women", "female"), ("men", "male"))
    ]
    return [heart, *lives]


def excess_models(risks: str | None, **arguments: Any) -> tuple[Model, Beside | None]:
    """The model that is named, or else the flexible one with the thesis's beside it.

    A prior that only the thesis's model has names that model.
    """
    if risks is not None:
        return bayesmort.ExcessFraction(risks=risks, **arguments), None
    priors = arguments.pop("priors", {})
    leading, ladder = (
        bayesmort.ExcessFraction(risks=each, **arguments) for each in ("flexible", "geometric")
    )
    own = {name: each for name, each in priors.items() if name in ladder.default_priors()}
    ladder = replace(ladder, priors=own)
    if set(own) - set(leading.default_priors()):
        return replace(ladder, priors=priors), None
    beside = replace(BESIDE_LADDER, models={"geometric posterior": ladder})
    return replace(leading, priors=priors), beside


def tasks_by_sex(
    task: Task, rows: pd.DataFrame, law: str | None, arguments: Mapping[str, Any]
) -> list[Task]:
    """Split a task into one for each sex in its rows. Without a law, each gets Hannerz's own.

    ``arguments`` are the other arguments of ``MortalityLaw``.
    """

    def with_law(default: str, **changes: Any) -> Task:
        return replace(task, model=bayesmort.MortalityLaw(law or default, **arguments), **changes)

    columns = candidates(rows.columns, "sex")
    labels = sorted(as_labels(rows[columns[0]]).unique()) if len(columns) == 1 else []
    with errors_naming(task.data):
        others = [name for name in task.by if find_column(rows, name) not in columns]
    is_by_sex = len(others) < len(task.by)
    strays = [label for label in labels if not sex_of(label)]
    if 0 < len(strays) < len(labels) and not is_by_sex:
        rows_named = name_rows(rows.index, as_labels(rows[columns[0]]) == strays[0])
        raise DataError(
            f"{task.data}: {strays[0]!r} in column {columns[0]!r}, {rows_named}, is neither female "
            "nor male. Correct it, leave it out with the option where, or set the option by."
        )
    if not labels or strays or (is_by_sex and law is not None):
        return [with_law(GENERAL_LAW)]
    return [
        with_law(
            "hannerz_female" if sex_of(label) == "female" else GENERAL_LAW,
            name=label,
            data=replace(task.data, filters=[*task.data.filters, {columns[0]: label}]),
            by=task.by if others else (),
        )
        for label in labels
    ]


def group_column(data: Selection, tables: Tables, taken: Sequence[str]) -> str:
    """Find the one column of labels that could hold the groups."""
    rows = tables.rows(data)
    with errors_naming(data):
        taken = [find_column(rows, name) for name in taken]
        labels = [
            name
            for name in rows.select_dtypes(["str", "category"])
            if name not in taken and role_of(name) is None and rows[name].nunique() > 1
        ]
        # A code beside a name labels the same groups.
        names = [name for name in labels if "code" not in name] or labels
        if "group" in rows:
            return "group"
        if len(names) != 1:
            listed = list_some([repr(name) for name in names or rows.columns], 20)
            raise DataError(f"Which of {listed} holds the groups? Set the option group.")
    return names[0]


def require_expected(data: Selection, tables: Tables) -> None:
    """Tell someone with deaths and population how to get expected counts."""
    names = tables.rows(data).columns
    if candidates(names, "exposure") and not candidates(names, "expected"):
        raise DataError(
            f"{data}: There is no column of expected counts. To compute them from deaths and "
            "population, set the option strata to the columns to adjust for, such as age,sex."
        )


def refuse_unordered(data: Selection, group: str) -> NoReturn:
    """Ask for the order of the groups, and show which they are."""
    rows = Tables().rows(data)
    with errors_naming(data):
        labels = sort_labels(as_labels(rows[find_column(rows, group)]).unique())
        raise DataError(
            f"The groups in {group!r} are {list_some([repr(label) for label in labels], 20)}. "
            "List them from most to least advantaged with the option order."
        )


def read_standard(path: Path) -> pd.DataFrame:
    """Read a standard population: ages, and weights or numbers of people."""
    table = FileSource(path.expanduser()).load()
    with errors_naming(path):
        weight = "exposure" if "exposure" in table else find_column(table, "weight")
        bands = standard_ages(table[find_column(table, "age")], table.get("width"))
        if bands.duplicated().any():
            raise DataError("An age is there twice. Keep one standard, with one weight a band.")
        return bands.assign(weight=read_amounts(table[weight])).reset_index(drop=True)
