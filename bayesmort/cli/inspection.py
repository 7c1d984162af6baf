"""The account of how a file was read that ``bayesmort inspect`` prints."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesmort.cli.options import Input
from bayesmort.cli.terminal import say, with_options
from bayesmort.data.ages import lower_bounds, parse_ages
from bayesmort.data.columns import (
    AMOUNT_ROLES,
    SYNONYMS,
    WEIGHT_ROLES,
    candidates,
    names_amount,
    resolve_columns,
    role_of,
)
from bayesmort.data.count_rows import check_counts
from bayesmort.data.counts import refuse_rates_alone
from bayesmort.data.frames import (
    as_labels,
    counted,
    held_warnings,
    list_some,
    name_rows,
    notices_of,
    sort_labels,
)
from bayesmort.data.plausibility import hidden_total
from bayesmort.data.populations import settled_for_each
from bayesmort.data.reading.options import Log
from bayesmort.data.reading.vocabulary import UNNAMED
from bayesmort.data.weights import CaseWeights, find_weights, without_weights
from bayesmort.errors import BayesmortError, DataError

_MOST_LABELS = 25


def show(data: Input) -> None:
    reading = data.source().read()
    table, log = data.selection().apply(reading.table), reading.log
    roles = _roles(table)
    notices = [each for each in notices_of(table) if not re.search(r"Left out \d", each)]
    problems = [
        f"{role!r} is not a role of the reader. Only a model that has it accepts it."
        for role in without_weights(data.model_columns())
    ]
    weights = _weights(table, data.model_columns(), notices, problems)
    bands = _check(table, roles, notices, problems, is_weighted=weights is not None)
    sections = {
        "File": [f"{name}: {fact}" for name, fact in log.facts.items()],
        "Roles": list(_role_lines(table, roles, log)),
        "Age bands": bands,
        "Groups": list(_group_lines(table, roles)),
        "Left out": [f"{_spans(lines)}: {reason}" for reason, lines in log.left_out],
        "Notices": list(dict.fromkeys(notices)),
        "Problems that would stop a fit": problems,
    }
    for title, lines in sections.items():
        if lines:
            say("\n  ".join([title, *map(with_options, lines)]))
    say(f"The first of {counted(len(table), 'row')}")
    for line in table.head(5).to_string(index=False, na_rep="", float_format="%.10g").split("\n"):
        say(f"  {line}".rstrip())


def _roles(table: pd.DataFrame) -> dict[str, list[str]]:
    roles = {role: found for role in SYNONYMS if (found := candidates(table.columns, role))}
    unused = ["observed"] if "expected" not in roles else ["deaths"] * ("exposure" not in roles)
    if not {"entry", "exit"} <= roles.keys():
        unused += ["entry", "exit", "event", "id", "birth"]
    return {role: found for role, found in roles.items() if role not in unused}


def _weights(
    table: pd.DataFrame, columns: dict[str, str], notices: list[str], problems: list[str]
) -> CaseWeights | None:
    """Read any case weights as a model that can use them would."""
    try:
        column, said = find_weights(table, columns, (), can_use=tuple(WEIGHT_ROLES))
        ages = table["age"].to_numpy() if "age" in table and "exposure" in table else None
        weights, said = (None, said) if column is None else column.read(table, ages)
    except BayesmortError as error:
        problems.append(str(error))
        return None
    notices += said
    return weights


def _role_lines(table: pd.DataFrame, roles: dict[str, list[str]], log: Log) -> Iterator[str]:
    for role, found in roles.items():
        names = " or ".join(repr(log.original_names.get(name, name)) for name in found)
        names = "the table's values" if names == repr(UNNAMED) else f"column {names}"
        column = table[found[0]]
        if len(found) > 1:
            yield f"{role}: {names}; choose with --column {role}=NAME"
        elif role in AMOUNT_ROLES and role != "rate" and pd.api.types.is_numeric_dtype(column):
            yield f"{role}: {names}, which sums to {column.sum():,.2f}".removesuffix(".00")
        else:
            yield f"{role}: {names}"
    if not roles:
        yield "none recognised; name them with --column ROLE=NAME"


def _group_lines(table: pd.DataFrame, roles: dict[str, list[str]]) -> Iterator[str]:
    for name in table.columns:
        if name in ("age", "width") or _holds_amounts(table[name]):
            continue
        labels = sort_labels(as_labels(table[name]).unique())
        if name in roles.get("year", []) and len(labels) > 3:
            yield f"{name} ({len(labels)}): {labels[0]} to {labels[-1]}"
        elif table[name].dtype in ("str", "category") or len(labels) <= _MOST_LABELS:
            shown = list_some([repr(label) for label in labels], _MOST_LABELS)
            yield f"{name} ({len(labels):,}): {shown}"


def _holds_amounts(column: pd.Series) -> bool:
    is_number = pd.api.types.is_numeric_dtype(column)
    is_amount = names_amount(column.name) or column.name == UNNAMED
    return is_number and (is_amount or pd.api.types.is_float_dtype(column))


def _check(
    table: pd.DataFrame,
    roles: dict[str, list[str]],
    notices: list[str],
    problems: list[str],
    *,
    is_weighted: bool,
) -> list[str]:
    """Make the checks that every fit makes, and describe the age bands."""
    if "entry" in roles:
        return []
    if "expected" not in roles:
        try:
            refuse_rates_alone(table, {})
            resolve_columns(table, ["deaths", "exposure"])
        except DataError as error:
            problems.append(str(error))
    lines, ages = [], None
    if "age" in table:
        ages = lower_bounds(table["age"])
        try:
            with held_warnings():
                settled = settled_for_each(table, [], None)
            bands = parse_ages(table["age"], settled.get("width"))
        except DataError as error:
            problems.append(str(error))
        else:
            notices += [*bands.attrs["notices"], *notices_of(settled)[len(notices_of(table)) :]]
            labels = bands.drop_duplicates().sort_values("age")["age_label"].tolist()
            shown = labels if len(labels) <= _MOST_LABELS else [*labels[:6], "...", *labels[-3:]]
            lines.append(f"{counted(len(labels), 'band')}: {', '.join(shown)}")
    keys = [name for name in table if not _holds_amounts(table[name]) or name == "age"]
    for count, size in (("deaths", "exposure"), ("observed", "expected")):
        if len(roles.get(count, [])) == len(roles.get(size, [])) == 1:
            names = roles[count][0], roles[size][0]
            try:
                rows = check_counts(table, *names, ages, is_exposure=size == "exposure")
            except DataError as error:
                problems.append(str(error))
                continue
            notices += rows.notices
            for key in keys:
                if role_of(key) not in ("age", "width", "year"):
                    notices += hidden_total(table[key], rows.lower, rows.exposure)
    # Weighted rows that share a cell are added up.
    if (
        keys
        and not is_weighted
        and (repeated := table.duplicated(keys, keep=False).to_numpy()).any()
    ):
        problems.append(f"The same {', '.join(keys)} is on {name_rows(table.index, repeated)}.")
    return lines


def _spans(lines: pd.Index) -> str:
    """Write line numbers as ``lines 1-3, 8``."""
    numbers = np.unique(lines)
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    spans = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    noun = "line" if lines.name else "row"
    return f"{noun}{'s' * (len(numbers) > 1)} {list_some(spans, 200)}"
