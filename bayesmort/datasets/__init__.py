"""Published tables and simulators."""

from importlib import import_module
from typing import Any

# Public name -> the module of this package that defines it, imported on first use.
_HOMES = {
    "load": "published",
    "standard_population": "published",
    "simulate_cohort": "simulated_cohort",
    "simulate_gradient": "simulated_gradient",
    "simulate_panel": "simulated_panel",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
