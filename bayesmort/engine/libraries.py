"""What differs between the supported stacks: PyMC 5 with ArviZ 0, and PyMC 6 with ArviZ 1."""

from functools import cache
from importlib import import_module
from importlib.metadata import version
from platform import python_version
from typing import Any

from bayesmort._version import __version__
from bayesmort.errors import SamplingError
from bayesmort.muting import muted

# PyTensor's advice on BLAS and g++ concerns a backend that is never used here, and ArviZ 0
# announces ArviZ 1.
_IMPORT_LOGGERS = ("pytensor.configdefaults", "pytensor.tensor.blas")
_IMPORT_WARNINGS = (r"\s*ArviZ is undergoing", "PyTensor could not link to a BLAS")


@cache
def import_pymc() -> Any:
    with muted(*_IMPORT_WARNINGS, loggers=_IMPORT_LOGGERS):
        return import_module("pymc")


@cache
def import_nutpie() -> Any:
    with muted(*_IMPORT_WARNINGS, loggers=_IMPORT_LOGGERS):
        return import_module("nutpie")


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
