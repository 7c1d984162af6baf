"""Bayesian mortality and health-inequality analysis on PyMC and ArviZ.

Names are imported on first use, so that ``import bayesmort`` stays quick.
"""

from importlib import import_module
from typing import Any

from bayesmort._version import __version__ as __version__

# Public name -> the module that defines it.
_HOMES = {
    # errors
    "BayesmortError": "errors",
    "BayesmortWarning": "errors",
    "ConvergenceWarning": "errors",
    "DataError": "errors",
    "DataWarning": "errors",
    "ReliabilityWarning": "errors",
    "SamplingError": "errors",
    "SpecificationError": "errors",
    "StorageError": "errors",
    # data
    # demography
    "decompose_gap": "demography.measures",
    "life_expectancy": "demography.measures",
    "life_table": "demography.measures",
    "lifespan_disparity": "demography.measures",
    "standardised_rate": "demography.measures",
    # inference
    # excess fractions
    # gradients
    "inequality_index": "inequality.indices",
    # laws
    "Law": "graduation.law",
    "MortalityLaw": "graduation.mortality_law",
    "list_laws": "graduation.catalogue",
    "schedule": "graduation.schedule",
    # relational models
    # forecasts
    # registers
    # competing risks
}

__all__ = ["datasets", *_HOMES]


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module("bayesmort.datasets")
    if name in _HOMES:
        return getattr(import_module(f"bayesmort.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'bayesmort' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
