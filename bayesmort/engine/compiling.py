"""How the package's Numba functions are compiled, and where the result is kept."""

import hashlib
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba

Function = Callable[..., Any]
Freedom = set[str] | bool

ANY_ORDER = {"reassoc", "contract"}
"""Sums may be reordered, to add many terms at once. Infinities and NaN keep their meaning."""

# Wrappers and reference counts are most of the code that Numba would write for a small function.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def entry(function: Function, fastmath: Freedom = False) -> Function:
    """Compile a function that Python calls. It cannot make arrays, so it counts no references."""
    return _cached(partial(numba.njit, nogil=True, fastmath=fastmath, **_OPTIONS), function)


def inner(function: Any, fastmath: Freedom = False) -> Function:
    """Compile a function for the compiled code that calls it. From Python it runs as written."""
    # Numba's `register_jitable` would compile it again for each kind of caller.
    function.compiled = numba.njit(no_cpython_wrapper=True, fastmath=fastmath, **_OPTIONS)(function)
    function._numba_type_ = numba.typeof(function.compiled)
    return function


def callback(signature: object) -> Callable[[Function], Any]:
    """Compile a function that another library calls by its address."""
    return partial(_cached, partial(numba.cfunc, signature, error_model="numpy"))


def _cached(compiler: Function, function: Function) -> Any:
    # Numba watches only the function's own file, so its neighbours go into the cache's name.
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename).parent)
    try:
        return compiler(cache=True)(function)
    except (RuntimeError, OSError):
        # Neither the installation nor the home can be written to, so each process compiles.
        return compiler(cache=False)(function)


@cache
def _digest(folder: Path) -> str:
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(b"".join(sources)).hexdigest()[:8]
