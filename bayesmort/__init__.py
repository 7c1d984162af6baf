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
    "read_hmd": "data.readers",
    "read_table": "data.readers",
    "write_table": "data.export",
    # demography
    "decompose_gap": "demography.measures",
    "life_expectancy": "demography.measures",
    "life_table": "demography.measures",
    "lifespan_disparity": "demography.measures",
    "standardised_rate": "demography.measures",
    # inference
    "Fit": "core.fit",
    "Model": "core.model",
    "Prior": "core.priors",
    "calibrate": "core.calibration",
    "compare": "core.comparison",
    "fit_many": "core.batches",
    "load": "core.loading",
    "summarize": "core.summary",
    # excess fractions
    "ExcessFraction": "families.excess.model",
    "compare_estimators": "families.excess.estimators",
    "expected_counts": "families.excess.expected",
    "smr": "families.excess.expected",
    # gradients
    "SocialGradient": "families.gradient.model",
    "inequality_index": "demography.indices",
    "life_expectancy_sii": "demography.lifespan_gradient",
    # laws
    "Law": "families.laws.law",
    "MortalityLaw": "families.laws.model",
    "expand_life_table": "families.laws.expansion",
    "list_laws": "families.laws.catalogue",
    "schedule": "families.laws.schedule",
    # relational models
    "Relational": "families.relational.model",
    "TOPALS": "families.relational.topals",
    "likelihood_ratio_tests": "families.relational.likelihood_ratio",
    "standard_schedule": "families.relational.standards",
    # forecasts
    "AgePeriodCohort": "families.forecast.cohort_models",
    "Brass": "families.forecast.period_models",
    "CairnsBlakeDowd": "families.forecast.period_models",
    "Kermack": "families.forecast.cohort_models",
    "LeeCarter": "families.forecast.period_models",
    "LiLee": "families.forecast.period_models",
    "Plat": "families.forecast.cohort_models",
    "RenshawHaberman": "families.forecast.cohort_models",
    "backtest": "families.forecast.backtests",
    # registers
    "affluence_groups": "registers.affluence",
    "cause_contributions": "registers.changes",
    "cause_rates": "registers.cause_rates",
    "life_expectancy_gains": "registers.changes",
    "register_table": "registers.table",
    # competing risks
    "CompetingRisks": "families.competing_risks.model",
    "group_causes": "families.competing_risks.icd",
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
