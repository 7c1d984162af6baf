"""Immutable specifications, and their form as JSON."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from importlib import import_module
from typing import Any, NoReturn, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.errors import StorageError

Arguments: TypeAlias = dict[str, Any]
"""The fields of a specification by name, as they go to and from JSON."""

_CLASSES: dict[str, type["Specification"]] = {}


class FrozenMap(dict[Any, Any]):
    """A dict that cannot be changed."""

    def _refuse(self, *args: object, **kwargs: object) -> NoReturn:
        raise TypeError("A specification cannot be changed; make a new one.")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self))

    def __reduce__(self) -> tuple[object, ...]:
        return FrozenMap, (dict(self),)


def freeze(value: Any) -> Any:
    """Turn lists and dicts, at any depth, into tuples and frozen maps."""
    if isinstance(value, Mapping):
        return FrozenMap({key: freeze(each) for key, each in value.items()})
    if isinstance(value, list | tuple | range):
        return tuple(freeze(each) for each in value)
    return value.item() if isinstance(value, np.generic) else value


@dataclass(frozen=True, repr=False)
class Specification:
    """A frozen dataclass that is saved as its class name and its fields."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        known = _CLASSES.get(cls.__name__)
        # A user's class of the same name must not capture the package's saved files.
        if known is None or not known.__module__.startswith("bayesmort."):
            _CLASSES[cls.__name__] = cls

    def __post_init__(self) -> None:
        for name, value in self._arguments().items():
            object.__setattr__(self, name, freeze(value))

    def _arguments(self) -> Arguments:
        return {each.name: getattr(self, each.name) for each in fields(self) if each.init}

    def _saved_arguments(self) -> Arguments:
        """What is saved. Override this and `_restore` for a field that JSON cannot hold."""
        return self._arguments()

    @classmethod
    def _restore(cls, arguments: Arguments) -> "Specification":
        return cls(**arguments)


def encode(value: object) -> object:
    """Give a value a form that `json.dumps` takes and `decode` reverses."""
    if value is None or isinstance(value, str | bool | int | float):
        return value
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Specification):
        return {"class": type(value).__name__, "fields": encode(value._saved_arguments())}
    if isinstance(value, np.ndarray):
        return {"array": encode(value.tolist())}
    if isinstance(value, pd.DataFrame):
        return {"frame": encode({name: column.tolist() for name, column in value.items()})}
    if isinstance(value, pd.Series):
        return {"series": encode(dict(zip(value.index.tolist(), value.tolist(), strict=True)))}
    if isinstance(value, xr.Dataset):
        return {"dataset": encode(value.to_dict())}
    if isinstance(value, Mapping):
        return {"map": [[encode(key), encode(each)] for key, each in value.items()]}
    if isinstance(value, list | tuple):
        return [encode(each) for each in value]
    raise StorageError(
        f"{value!r} cannot be saved: a fit's file holds numbers, text and tables, never code."
    )


def decode(value: Any) -> Any:
    """Rebuild what `encode` wrote. Only specifications already defined can be named."""
    if isinstance(value, list):
        return [decode(each) for each in value]
    if not isinstance(value, dict):
        return value
    if "class" in value:
        return _class_named(value["class"])._restore(decode(value["fields"]))
    if "map" in value:
        return {freeze(decode(key)): decode(each) for key, each in value["map"]}
    builders = {
        "array": np.array,
        "frame": pd.DataFrame,
        "series": pd.Series,
        "dataset": xr.Dataset.from_dict,
    }
    ((kind, content),) = value.items()
    return builders[kind](decode(content))


def _class_named(name: str) -> type[Specification]:
    package = import_module("bayesmort")
    # Models are imported lazily, and importing one registers it.
    for public in [name, *package.__all__]:
        if name in _CLASSES:
            break
        getattr(package, public, None)
    if name not in _CLASSES:
        raise StorageError(
            f"The file names the class {name!r}, which is not defined. If it is your own, load "
            "the fit in Python, after defining the class; otherwise upgrade bayesmort."
        )
    return _CLASSES[name]
