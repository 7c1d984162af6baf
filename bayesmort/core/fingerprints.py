"""A digest of a model that changes whenever its results could, also through the user's own code.

What cannot be looked into gives a digest that never comes again, so doubt leads to a new fit.
"""

import hashlib
import secrets
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass
from functools import cache, cached_property
from importlib.metadata import packages_distributions, version
from types import CodeType, FunctionType, ModuleType

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._version import __version__
from bayesmort.core.specification import Specification

_LIBRARY_FOLDERS = (
    sysconfig.get_path("stdlib"),
    *site.getsitepackages(),
    site.getusersitepackages(),
)
# What Python itself keeps in a class. The rest is the user's.
_CLASS_RECORDS = {"__dict__", "__weakref__", "__doc__", "__firstlineno__", "__slotnames__"}
_CLASS_RECORDS |= {"__annotations__", "__orig_bases__", "__parameters__", "_abc_impl"}
_DATACLASS_RECORDS = {"__dataclass_fields__", "__dataclass_params__"}


def fingerprint(value: object) -> str:
    """The same in every process for the same content, and different for different content."""
    try:
        return _Digests().of(value)
    except Exception:
        return secrets.token_hex(32)


class _Digests:
    def __init__(self) -> None:
        # Each object is held, so that no other takes its id.
        self._known: dict[int, tuple[object, str]] = {}

    def of(self, value: object) -> str:
        if value is None or type(value) in (bool, int, float, complex, str):
            return repr(value)
        if id(value) not in self._known:
            self._known[id(value)] = value, "itself"
            if isinstance(value, bytes):
                content = value
            elif isinstance(value, set | frozenset):
                content = repr(sorted(map(self.of, value))).encode()
            else:
                content = repr([self.of(part) for part in _parts(value)]).encode()
            self._known[id(value)] = value, hashlib.sha256(content).hexdigest()
        return self._known[id(value)][1]


def _parts(value: object) -> list[object]:
    """All that decides what a value is or does."""
    if type(value) in (list, tuple):
        return list(value)  # type: ignore[call-overload]
    if isinstance(value, Specification):
        # What is saved comes first, since it calls a law, which may import what it uses.
        return [value._saved_arguments(), type(value), value._arguments()]
    if isinstance(value, Mapping):
        return ["mapping", *value.items()]
    if isinstance(value, np.ndarray):
        content = value.tolist() if value.dtype.hasobject else value.tobytes()
        return [str(value.dtype), value.shape, content, getattr(value, "mask", None)]
    if isinstance(value, pd.Series | pd.Index):
        kind = value.dtype
        order = [kind.categories, kind.ordered] if isinstance(kind, pd.CategoricalDtype) else None
        return [value.name, value.to_numpy(), order, getattr(value, "index", None)]
    if isinstance(value, pd.DataFrame):
        return [*value.items(), value.attrs]
    if isinstance(value, xr.DataArray | xr.Dataset):
        return [value.to_dict(data="array")]
    if isinstance(value, ModuleType):
        return [value.__name__, _release(value.__name__)]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
    if isinstance(value, FunctionType):
        return _function_parts(value)
    if isinstance(value, type):
        return _class_parts(value)
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, cached_property):
        return [value.func]
    # Decorated by a cache or a compiler, or made static.
    if callable(wrapped := getattr(value, "__wrapped__", None)):
        return [type(value), wrapped]
    if isinstance(value, np.ufunc):
        return [value.__name__ if "vectorized" not in value.__name__ else secrets.token_hex()]
    reduced = value.__reduce_ex__(4)
    return [reduced] if isinstance(reduced, str) else [_listed(part) for part in reduced]


def _listed(part: object) -> object:
    return list(part) if isinstance(part, Iterator) else part


def _function_parts(function: FunctionType) -> list[object]:
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    if release := _release(function.__globals__.get("__name__", "")):
        return [function.__module__, function.__qualname__, release, enclosed]
    names = sorted(_names(function.__code__))
    used = [(name, function.__globals__[name]) for name in names if name in function.__globals__]
    defaults = [function.__defaults__, function.__kwdefaults__, vars(function)]
    # Of the user's own modules, whatever the function names may be what it reads.
    reached = [*enclosed, *dict(used).values(), *map(sys.modules.get, names)]
    modules: list[ModuleType] = []
    for each in reached:
        if isinstance(each, ModuleType) and each not in modules and not _release(each.__name__):
            modules.append(each)
            found = [(name, vars(each)[name]) for name in names if name in vars(each)]
            used += found
            reached += dict(found).values()
    return [function.__code__, enclosed, defaults, used]


def _names(code: CodeType) -> set[str]:
    inner = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)


def _class_parts(kind: type) -> list[object]:
    if release := _release(kind.__module__):
        return [kind.__module__, kind.__qualname__, release]
    members = {k: v for k, v in vars(kind).items() if k not in _CLASS_RECORDS | _DATACLASS_RECORDS}
    if is_dataclass(kind):  # These are written from the fields, which each instance gives.
        members = {k: v for k, v in members.items() if k not in ("__init__", "__repr__")}
    return [kind.__qualname__, kind.__bases__, members]


def _release(module: str) -> str:
    """The version of the installed library that has this module. Empty for the user's own code."""
    package = module.partition(".")[0]
    if package == "bayesmort":
        return __version__
    loaded = sys.modules.get(package)
    if package == "__main__" or loaded is None:
        return ""
    file = getattr(loaded, "__file__", None)
    if package in sys.stdlib_module_names and (file is None or file.startswith(_LIBRARY_FOLDERS)):
        return sys.version
    if file and file.startswith(_LIBRARY_FOLDERS):
        return str(getattr(loaded, "__version__", None) or _installed_version(package))
    return ""


@cache
def _installed_version(package: str) -> str:
    return " ".join(map(version, packages_distributions().get(package, ())))
