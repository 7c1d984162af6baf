"""What differs between the supported stacks: PyMC 5 with ArviZ 0, and PyMC 6 with ArviZ 1."""

import atexit
import os
import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from platform import python_version
from typing import Any

from bayesmort._version import __version__
from bayesmort.errors import SamplingError
from bayesmort.muting import muted

# PyTensor's advice on BLAS and g++ concerns a backend that is never used here, and ArviZ 0
# announces ArviZ 1.
_IMPORT_LOGGERS = ("pytensor.configdefaults", "pytensor.tensor.blas")
_IMPORT_WARNINGS = (r"\s*ArviZ is undergoing", "PyTensor could not link to a BLAS")
_LENDING = threading.RLock()


@cache
def import_pymc() -> Any:
    return _imported("pymc")


@cache
def import_nutpie() -> Any:
    return _imported("nutpie")


def _imported(name: str) -> Any:
    with muted(*_IMPORT_WARNINGS, loggers=_IMPORT_LOGGERS), _somewhere_to_write():
        return import_module(name)


@contextmanager
def _somewhere_to_write() -> Iterator[None]:
    """Lend a folder to PyTensor and ArviZ 0, whose imports fail if the home is read-only."""
    home = Path(os.path.expanduser("~"))  # noqa: PTH111  (Path.home raises where there is none)
    if home.is_dir() and os.access(home, os.W_OK):
        yield
        return
    with _LENDING:
        folder = tempfile.mkdtemp(prefix="bayesmort-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        before = {name: os.environ.get(name) for name in ("XDG_CACHE_HOME", "PYTENSOR_FLAGS")}
        os.environ.setdefault("XDG_CACHE_HOME", folder)
        # A later flag, which is the user's own, overrides this one.
        os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={folder},{before['PYTENSOR_FLAGS'] or ''}"
        try:
            yield
        finally:
            for name, value in before.items():
                if value is None:
                    del os.environ[name]
                else:
                    os.environ[name] = value


def sampler_stopped(error: Exception) -> SamplingError:
    """Our error for a failure inside a library's sampler."""
    cause = str(error).splitlines()[0]
    return SamplingError(f"The sampler stopped ({cause}). Check the priors.")


def nutpie_adaptation(low_rank: bool) -> dict[str, object]:
    """The arguments of `nutpie.sample` that choose its metric."""
    if "adaptation" in import_nutpie().sample.__code__.co_varnames:
        return {"adaptation": "low_rank" if low_rank else "diag"}
    return {"low_rank_modified_mass_matrix": low_rank}


@cache
def versions() -> dict[str, str]:
    """The versions that decide a fit's draws."""
    packages = ("pymc", "pytensor", "nutpie", "numba", "numpy", "arviz-stats")
    return {
        "bayesmort": __version__,
        "python": python_version(),
        **{name: version(name) for name in packages},
    }
