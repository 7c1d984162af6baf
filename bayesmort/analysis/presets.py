"""The tasks of the demonstration, and the choices that commands make for the user."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NoReturn

import pandas as pd

import bayesmort
from bayesmort.analysis.plan import Beside, Task
from bayesmort.analysis.selection import Selection, Tables
from bayesmort.analysis.source import BundledSource, FileSource
from bayesmort.core.fit import Fit
from bayesmort.core.model import Model
from bayesmort.data.ages import parse_ages
from bayesmort.data.columns import candidates, find_column, resolve_columns, role_of
from bayesmort.data.frames import as_labels, list_some, name_rows, sort_labels
from bayesmort.data.reading.options import errors_naming
from bayesmort.data.reading.vocabulary import sex_of
from bayesmort.data.values import read_amounts
from bayesmort.demography.standardise import standard_ages
from bayesmort.errors import DataError, unknown_name
from bayesmort.types import Keywords

DEMO_TITLE = "Heart disease and life expectancy in Denmark"
# The men's law has an accident hump that may vanish, so it also serves both sexes together.
_AMOUNTS = ("deaths", "exposure", "rate", "width")


BESIDE_LAW = Beside(
    "Maximum likelihood takes the law as exactly true, so where there are many deaths it may be "
    "biased, and its interval is too narrow. The observed life table, with Chiang's interval, "
    "assumes no law, so it is noisy where there are few."
)
BESIDE_RELATION = Beside(
    "The paper's estimate takes the standard and the relation as exactly true, so where there are "
    "many deaths it may be biased, and its interval is too narrow. The observed life table, with "
    "Chiang's interval, assumes neither, so it is noisy where there are few."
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


def excess_models(
    risks: str | None,
    group: str,
    reference: str | None = None,
    strata: Sequence[str] = (),
    priors: Keywords | None = None,
) -> tuple[Model, Beside | None]:
    """The model that is named, or else the flexible one with the thesis's beside it.

    A prior that only the thesis's model has names that model.
    """
    priors = priors or {}
    model = partial(bayesmort.ExcessFraction, group, reference=reference, strata=tuple(strata))
    if risks is not None:
        return model(risks=risks, priors=priors), None
    leading, ladder = model(risks="flexible"), model(risks="geometric")
    own = {name: each for name, each in priors.items() if name in ladder.default_priors()}
    ladder = replace(ladder, priors=own)
    if set(own) - set(leading.default_priors()):
        return replace(ladder, priors=priors), None
    beside = replace(BESIDE_LADDER, models={"geometric posterior": ladder})
    return replace(leading, priors=priors), beside


def split_by_sex(
    data: Selection,
    tables: Tables,
    by: Sequence[str],
    group: str | None,
    model_for: Callable[[str | None], Model],
    serves_both: bool,
) -> list[tuple[str, Model, Selection, Sequence[str]]]:
    """Give each sex its label, its model, its rows and the columns of its batch.

    The rows stay together, without a label, if the sexes are the groups, are not told apart, or
    are a batch of one model that `serves_both`.
    """
    rows = tables.rows(data)
    columns = candidates(rows.columns, "sex")
    labels = sorted(as_labels(rows[columns[0]]).unique()) if len(columns) == 1 else []
    with errors_naming(data):
        others = [name for name in by if find_column(rows, name) not in columns]
    is_by_sex = len(others) < len(by)
    strays = [label for label in labels if not sex_of(label)]
    if 0 < len(strays) < len(labels) and not is_by_sex and group not in columns:
        rows_named = name_rows(rows.index, as_labels(rows[columns[0]]) == strays[0])
        raise DataError(
            f"{data}: {strays[0]!r} in column {columns[0]!r}, {rows_named}, is neither female "
            "nor male. Correct it, leave it out with the option where, or set the option by."
        )
    if not labels or strays or group in columns or (is_by_sex and serves_both):
        return [("", model_for(None), data, by)]
    return [
        (
            label,
            model_for(sex_of(label)),
            replace(data, filters=[*data.filters, {columns[0]: label}]),
            by if others else (),
        )
        for label in labels
    ]


def relational_standard(named: str | None, sex: str | None) -> str | Fit | pd.DataFrame:
    """The standard for a sex: by name, from a saved fit or a table, or else Sweden's in 1982."""
    if named is None:
        return f"sweden_1982_{'female' if sex == 'female' else 'male'}"
    path = Path(named).expanduser()
    if not path.suffix:
        return named
    if path.suffix.lower() == ".nc":
        return bayesmort.load(path)
    table = FileSource(path).load()
    for column in candidates(table.columns, "sex"):
        is_own = as_labels(table[column]).map(sex_of) == sex
        table = table[is_own] if is_own.any() else table
    return table


def youngest_age(data: Selection, rows: pd.DataFrame) -> float:
    """The age at which a table's first band starts."""
    with errors_naming(data):
        ages = rows[resolve_columns(rows, ["age"], None)["age"]]
        return float(parse_ages(ages.dropna())["age"].min())


def group_column(data: Selection, tables: Tables, taken: Sequence[str]) -> str:
    """Find the one column of labels that could hold the groups."""
    rows = tables.rows(data)
    names = _label_columns(data, rows, taken)
    if len(names) != 1:
        listed = list_some([repr(name) for name in names or rows.columns], 20)
        raise DataError(f"{data}: Which of {listed} holds the groups? Set the option group.")
    return names[0]


def relational_group(
    data: Selection, tables: Tables, named: str | None, taken: Sequence[str]
) -> str | None:
    """Find the column of groups. A table without one, or the name "none", is one population."""
    rows = tables.rows(data)
    if named is None and _label_columns(data, rows, taken):
        return group_column(data, tables, taken)
    with errors_naming(data):
        if named is not None:
            return None if named.lower() == "none" else find_column(rows, named)
        keys = [find_column(rows, name) for name in taken] + candidates(rows.columns, "sex")
        age = resolve_columns(rows, ["age"], None)["age"]
        keys = list(dict.fromkeys([*keys, age]))
        others = [name for name in rows if name not in keys and role_of(name) not in _AMOUNTS]
        if others and rows.dropna(subset=age).duplicated(keys).any():
            raise DataError(
                f"Some ages have several rows. If one of {list_some(list(map(repr, others)), 20)} "
                "holds the groups, set the option group. Otherwise set the option where, the "
                "option by or the option sum_over."
            )
    return None


def known_group(rows: pd.DataFrame, column: str | None, label: str) -> str:
    """Refuse a reference group that is not in the table, before anything is sampled."""
    labels = [] if column is None else sort_labels(as_labels(rows[column]).unique())
    if label not in labels:
        raise DataError(unknown_name("reference group", label, labels))
    return label


def _label_columns(data: Selection, rows: pd.DataFrame, taken: Sequence[str]) -> list[str]:
    with errors_naming(data):
        taken = [find_column(rows, name) for name in taken]
    if "group" in rows and "group" not in taken:
        return ["group"]
    labels = [
        name
        for name in rows.select_dtypes(["string", "object", "category"])
        if name not in taken and role_of(name) is None and rows[name].nunique() > 1
    ]
    # A code beside a name labels the same groups.
    return [name for name in labels if "code" not in name] or labels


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
