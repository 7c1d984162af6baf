"""How the package's Numba functions are compiled, and where the result is kept."""

import hashlib
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from numba.extending import register_jitable

Function = Callable[..., Any]


def entry(function: Function) -> Function:
    """Compile a function that Python calls. It may not allocate, and so counts no references."""
    return _cached(
        partial(numba.njit, nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=False),
        function,
    )


def part(function: Function) -> Function:
    """Let compiled code call a function. From Python it runs as it is written."""
    return register_jitable(error_model="numpy", no_cfunc_wrapper=True, _nrt=False)(function)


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
