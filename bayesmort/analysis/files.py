"""Analysis files: TOML that names the data, the models and the sampler settings."""

import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

from bayesmort.analysis.plan import Analysis, Task, model_class
from bayesmort.analysis.source import (
    BundledSource,
    FileSource,
    SimulatedSource,
    Source,
    check_arguments,
)
from bayesmort.data.reading.decoding import decode
from bayesmort.data.reading.files import load_bytes
from bayesmort.data.reading.options import Log, Options
from bayesmort.errors import BayesmortError, SpecificationError, unknown_name
from bayesmort.inference.model import Model

# Each table's keys, with the TOML types that they take.
Keys = Mapping[str, type | tuple[type, ...]]
_TOP: Keys = {"title": str, "data": dict, "sampler": dict, "models": dict}
_SAMPLER: Keys = {"draws": int, "chains": int, "random_seed": int, "method": str}
_ROWS: Keys = {"filter": dict, "columns": dict, "by": (str, list)}
_TASK: Keys = {"type": str, **_ROWS, "data": dict, "quantities": (dict, list), "forecast": dict}
_READER: Keys = {
    "sheet": (str, int),
    "encoding": str,
    "separator": str,
    "decimal": str,
    "header_row": int,
    "day_first": bool,
    "missing": list,
    "dash": str,
    "value": str,
    "keep_totals": bool,
}
_SOURCES: Mapping[str, Keys] = {
    "file": {"exposures": str, "exposure_sheet": (str, int), **_READER},
    "dataset": {},
    "simulate": {"options": dict},
}
_TYPE_NAMES = {str: "text", int: "a whole number", bool: "true or false", list: "a list"}


def read_analysis(path: Path) -> Analysis:
    """Read and check an analysis file. Paths in it are relative to its folder."""
    with _within(str(path)):
        document = tomllib.loads(decode(load_bytes(path), None, Log()).replace("\r\n", "\n"))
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


@contextmanager
def _within(place: str) -> Iterator[None]:
    """Say where in the file a fault lies. A value of the wrong type fails in many ways."""
    try:
        yield
    except (BayesmortError, tomllib.TOMLDecodeError) as error:
        raise SpecificationError(f"{place}: {error}") from error
    except (TypeError, ValueError, AttributeError) as error:
        raise SpecificationError(f"{place}: A value has the wrong type ({error}).") from error


def _check_keys(table: Mapping[str, Any], keys: Keys) -> None:
    for key, value in table.items():
        if key not in keys:
            raise SpecificationError(unknown_name("key", key, keys))
        expected = keys[key]
        types = expected if isinstance(expected, tuple) else (expected,)
        if expected is not object and type(value) not in types:
            wanted = " or ".join(_TYPE_NAMES.get(each, "a table") for each in types)
            raise SpecificationError(f"{key} must be {wanted}, not {value!r}.")


def _source(table: Mapping[str, Any], folder: Path) -> Source:
    kinds = [kind for kind in _SOURCES if kind in table]
    if len(kinds) != 1:
        _check_keys(table, {**dict.fromkeys(_SOURCES, str), **_ROWS, **_SOURCES["file"]})
        raise SpecificationError("Name the data with exactly one of file, dataset and simulate.")
    _check_keys(table, {kinds[0]: str, **_ROWS, **_SOURCES[kinds[0]]})
    if "dataset" in table:
        return BundledSource(table["dataset"])
    if "simulate" in table:
        return SimulatedSource(table["simulate"], table.get("options", {}))
    options = Options(table.get("columns"), **{key: table[key] for key in _READER if key in table})
    exposures = folder / Path(table["exposures"]).expanduser() if "exposures" in table else None
    path = folder / Path(table["file"]).expanduser()
    return FileSource(path, options, exposures, table.get("exposure_sheet"))


def _task(name: str, table: Mapping[str, Any], shared: Mapping[str, Any], folder: Path) -> Task:
    with _within(f"[models.{name}]"):
        model = _model(table)
    data = table.get("data", shared)
    with _within(f"[models.{name}.data]" if "data" in table else "[data]"):
        source = _source(data, folder)
    with _within(f"[models.{name}]"):
        # The reader has already given a file's columns the names of their roles.
        columns = {} if isinstance(source, FileSource) else data.get("columns", {})
        by = table.get("by", data.get("by", []))
        quantities = table.get("quantities", {})
        if isinstance(quantities, list):
            quantities = {quantity: {} for quantity in quantities}
        _check_keys(quantities, dict.fromkeys(quantities, dict))
        return Task(
            name,
            model,
            source,
            filters=[data.get("filter", {}), table.get("filter", {})],
            columns={**columns, **table.get("columns", {})},
            by=[by] if isinstance(by, str) else by,
            quantities=quantities,
            forecast=table.get("forecast"),
        )


def _model(table: Mapping[str, Any]) -> Model:
    if not isinstance(table.get("type"), str):
        raise SpecificationError('Name the model\'s class, as in type = "MortalityLaw".')
    kind = model_class(table["type"])
    defaults = {each.name: each.default for each in fields(kind) if each.init}
    _check_keys(table, {**dict.fromkeys(defaults, object), **_TASK})
    # TOML has no null, so false stands for None where the argument is not a switch.
    arguments = {
        key: None if value is False and not isinstance(defaults[key], bool) else value
        for key, value in table.items()
        if key in defaults
    }
    check_arguments(kind, arguments, "key")
    return kind(**arguments)
