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
    "Fit": "inference.fit",
    "Model": "inference.model",
    "Prior": "inference.priors",
    "calibrate": "inference.calibration",
    "compare": "inference.comparison",
    "fit_many": "inference.batches",
    "load": "inference.storage",
    "summarize": "inference.summary",
    # excess fractions
    "ExcessFraction": "inequality.excess.model",
    "compare_estimators": "inequality.excess.estimators",
    "expected_counts": "inequality.excess.expected",
    "smr": "inequality.excess.expected",
    # gradients
    "SocialGradient": "inequality.gradient.model",
    "inequality_index": "inequality.indices",
    "life_expectancy_sii": "inequality.lifespan_gradient",
    # laws
    "Law": "graduation.law",
    "MortalityLaw": "graduation.mortality_law",
    "expand_life_table": "graduation.expansion",
    "list_laws": "graduation.catalogue",
    "schedule": "graduation.schedule",
    # relational models
    "Relational": "graduation.relational.model",
    "TOPALS": "graduation.relational.topals",
    "likelihood_ratio_tests": "graduation.relational.likelihood_ratio",
    "standard_schedule": "graduation.relational.standards",
    # forecasts
    "AgePeriodCohort": "forecasting.cohort_models",
    "Brass": "forecasting.period_models",
    "CairnsBlakeDowd": "forecasting.period_models",
    "Kermack": "forecasting.cohort_models",
    "LeeCarter": "forecasting.period_models",
    "LiLee": "forecasting.period_models",
    "Plat": "forecasting.cohort_models",
    "RenshawHaberman": "forecasting.cohort_models",
    "backtest": "forecasting.backtests",
    # registers
    "affluence_groups": "forecasting.registers.affluence",
    "cause_contributions": "forecasting.registers.changes",
    "cause_rates": "forecasting.registers.cause_rates",
    "life_expectancy_gains": "forecasting.registers.changes",
    "register_table": "forecasting.registers.table",
    # competing risks
    "CompetingRisks": "survival.competing_risks",
    "group_causes": "survival.icd",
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
