"""Analysis files: TOML that names the data, the models and the sampler settings."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

from bayesmort.analysis.plan import Analysis, Task, model_class
from bayesmort.analysis.selection import Selection
from bayesmort.analysis.source import (
    BundledSource,
    FileSource,
    RegisterSource,
    SimulatedSource,
    Source,
    check_arguments,
    split_roles,
)
from bayesmort.core.area_table import names_a_file
from bayesmort.core.model import Model
from bayesmort.data.frames import warn_of
from bayesmort.data.reading.decoding import decode
from bayesmort.data.reading.files import load_bytes
from bayesmort.data.reading.options import Log, Options
from bayesmort.errors import BayesmortError, SpecificationError, unknown_name
from bayesmort.types import Keywords

T = TypeVar("T")
# Each table's keys, with the TOML types that they take.
Keys = Mapping[str, type | tuple[type, ...]]
_TOP: Keys = {"title": str, "data": dict, "sampler": dict, "models": dict}
_SAMPLER: Keys = {"draws": int, "chains": int, "random_seed": int, "method": str, "sampler": str}
_ROWS: Keys = {"filter": dict, "sum_over": (str, list), "columns": dict, "by": (str, list)}
_OUTPUTS: Keys = {"quantities": (dict, list), "forecast": dict, "backtest": dict}
_TASK: Keys = {"type": str, "data": dict, "save_records": bool, **_ROWS, **_OUTPUTS}
# In the order in which they are applied.
_REGISTER_STEPS: Keys = {"affluence_groups": dict, "register_table": dict}
_READER: Keys = {
    "sheet": (str, int),
    "encoding": str,
    "separator": str,
    "decimal": str,
    "header_row": int,
    "day_first": bool,
    "missing": list,
    "suppressed": dict,
    "dash": str,
    "value": str,
    "keep_totals": bool,
    "labels": dict,
}
_SOURCES: Mapping[str, Keys] = {
    "file": {"exposures": str, "exposure_sheet": (str, int), **_READER},
    "dataset": {},
    "simulate": {"options": dict},
}
_FILE_KEYS = ("neighbours", "boundaries", "area_table")
_DEEPEST = 20
_TYPE_NAMES = {str: "text", int: "a whole number", bool: "true or false", list: "a list"}


def read_analysis(path: Path) -> Analysis:
    """Read and check an analysis file. Paths in it are relative to its folder."""
    path = path.expanduser()
    with _within(str(path)):
        log = Log()
        document = _parsed(re.sub(r"\r\n?", "\n", decode(load_bytes(path), None, log)))
        if log.warnings:
            warn_of(
                [f"{path} is not UTF-8, and was read as {log.facts['encoding']}. Save it as UTF-8."]
            )
        _check_keys(document, _TOP)
        if not document.get("models"):
            raise SpecificationError("There is no model. Add a table such as [models.main].")
        tasks = []
        for name, table in document["models"].items():
            if not isinstance(table, dict):
                raise SpecificationError("Give each model its own table, such as [models.main].")
            tasks.append(_task(name, table, document.get("data", {}), path.parent))
        with _within("[sampler]"):
            _check_keys(document.get("sampler", {}), _SAMPLER)
            return Analysis(document.get("title"), tasks, document.get("sampler", {}))


def _parsed(text: str) -> dict[str, Any]:
    too_deep = SpecificationError(
        f"Its tables or lists lie within each other more deeply than the limit of {_DEEPEST}."
    )
    # The parser's time grows with the square of a dotted key's length.
    if re.search(rf"""(?:\.[ \t]*[\w"'-]+[ \t]*){{{10 * _DEEPEST}}}""", text):
        raise too_deep
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    level: list[Any] = [document]
    for _ in range(_DEEPEST + 1):
        holders = [each for each in level if isinstance(each, dict | list)]
        level = [x for each in holders for x in (each.values() if isinstance(each, dict) else each)]
    if level:
        raise too_deep
    return document


@contextmanager
def _within(place: str) -> Iterator[None]:
    """Say where in the file a fault lies. A value of the wrong type fails in many ways."""
    try:
        yield
    except (BayesmortError, tomllib.TOMLDecodeError) as error:
        raise SpecificationError(f"{place}: {error}") from error
    except (TypeError, ValueError, AttributeError) as error:
        raise SpecificationError(f"{place}: A value has the wrong type ({error}).") from error


def _check_keys(table: Keywords, keys: Keys) -> None:
    for key, value in table.items():
        if key not in keys:
            raise SpecificationError(unknown_name("key", key, keys))
        expected = keys[key]
        types = expected if isinstance(expected, tuple) else (expected,)
        if expected is not object and type(value) not in types:
            wanted = " or ".join(_TYPE_NAMES.get(each, "a table") for each in types)
            raise SpecificationError(f"{key} must be {wanted}, not {value!r}.")


def _source(table: Keywords, folder: Path) -> Source:
    kinds = [kind for kind in _SOURCES if kind in table]
    own = {key: type_ for kind in kinds or _SOURCES for key, type_ in _SOURCES[kind].items()}
    _check_keys(table, {**dict.fromkeys(_SOURCES, str), **_ROWS, **_REGISTER_STEPS, **own})
    if len(kinds) != 1:
        raise SpecificationError("Name the data with exactly one of file, dataset and simulate.")
    steps = {name: table[name] for name in _REGISTER_STEPS if name in table}
    origin = _origin(table, folder)
    return RegisterSource(origin, steps) if steps else origin


def _origin(table: Keywords, folder: Path) -> Source:
    if "dataset" in table:
        return BundledSource(table["dataset"])
    if "simulate" in table:
        return SimulatedSource(table["simulate"], table.get("options", {}))
    roles, _ = split_roles(table.get("columns", {}))
    options = Options(roles, **{key: table[key] for key in _READER if key in table})
    exposures = folder / Path(table["exposures"]).expanduser() if "exposures" in table else None
    path = folder / Path(table["file"]).expanduser()
    return FileSource(path, options, exposures, table.get("exposure_sheet"))


def _task(name: str, table: Keywords, shared: Keywords, folder: Path) -> Task:
    with _within(f"[models.{name}]"):
        model = _model(table, folder)
    data = table.get("data", shared)
    with _within(f"[models.{name}.data]" if "data" in table else "[data]"):
        source = _source(data, folder)
    with _within(f"[models.{name}]"):
        columns = data.get("columns", {})
        if "file" in data:  # The reader gives a file's columns the names of their roles.
            _, columns = split_roles(columns)
        return Task(
            name,
            model,
            Selection(
                source,
                filters=[data.get("filter", {}), table.get("filter", {})],
                sum_over=_listed(table.get("sum_over", data.get("sum_over", []))),
            ),
            columns={**columns, **table.get("columns", {})},
            by=_listed(table.get("by", data.get("by", []))),
            quantities=_quantities(table.get("quantities", {})),
            forecast=table.get("forecast"),
            backtest=table.get("backtest"),
            save_records=table.get("save_records", True),
        )


def _listed(value: T | list[T]) -> list[T]:
    return value if isinstance(value, list) else [value]


def _quantities(wanted: list[str] | Keywords) -> dict[str, list[Keywords]]:
    """Read a list of names, or a table that gives each name one or several sets of arguments."""
    named = {name: {} for name in wanted} if isinstance(wanted, list) else wanted
    for name, calls in named.items():
        if calls != {} and not (calls and all(isinstance(c, dict) for c in _listed(calls))):
            raise SpecificationError(
                f"Give {name} its arguments in a table, or none: {name} = {{}}."
            )
    return {name: _listed(calls) for name, calls in named.items()}


def _model(table: Keywords, folder: Path) -> Model:
    if not isinstance(table.get("type"), str):
        raise SpecificationError('Name the model\'s class, as in type = "MortalityLaw".')
    kind = model_class(table["type"])
    types = {each.name: each.type for each in fields(kind) if each.init}
    _check_keys(table, {**dict.fromkeys(types, object), **_TASK})
    # TOML has no null, so false stands for None where the argument is not a switch.
    given = {
        key: None if value is False and types[key] not in (bool, bool | None) else value
        for key, value in table.items()
        if key in types
    }
    for key, value in given.items():
        is_table = key == "covariates" and isinstance(value, str) and names_a_file(value)
        if isinstance(value, str) and (is_table or key in _FILE_KEYS):
            given[key] = folder / Path(value).expanduser()
    arguments: Keywords = given
    check_arguments(kind, arguments, "key")
    return kind(**arguments)
