"""The three models of the groups' true risks, for PyMC variables and NumPy draws alike."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayesmort.core.priors import Prior
from bayesmort.engine import ops
from bayesmort.engine.libraries import import_pymc
from bayesmort.types import Array, Floats

LOG_RISK_PRIOR = Prior("Normal", mu=0.0, sigma=1.0)
_SIGMA_PRIOR = Prior("HalfNormal", sigma=0.5)
DEFAULT_PRIORS = {
    "geometric": {"mu": LOG_RISK_PRIOR, "gradient": Prior("HalfNormal", sigma=1.0)},
    "lognormal": {"mu": LOG_RISK_PRIOR, "sigma": _SIGMA_PRIOR},
    "flexible": {
        "mu": LOG_RISK_PRIOR,
        "sigma": _SIGMA_PRIOR,
        "evenness": Prior("Uniform", lower=0.0, upper=1.0),
        "outlier_sigma": Prior("LogNormal", mu=0.0, sigma=0.5),
    },
}
# This keeps the standard deviation of `shape` within 2% of 1 for evenness from 0 to 1.
UNIT_VARIANCE = 1.6


def outlier_probability(groups: int) -> float:
    """Before the data are seen, up to two groups are expected to stand apart."""
    return 2 / (groups + 4)


def shape(z: Array, evenness: Array) -> Array:
    """Reshape a standard normal: unchanged near evenness 0, and nearly uniform at 0.85."""
    return (1 + UNIT_VARIANCE * evenness**2) ** 0.5 * ops.tanh(evenness * z) / evenness


def log_risks(risks: str, values: Mapping[Any, Array], groups: int) -> Array:
    """The log of observed over expected cases that each group would show without chance."""
    mu = values["mu"]
    if risks == "geometric":
        return mu + values["gradient"] * (values["rank"] / max(groups - 1, 1) - 0.5)
    if risks == "lognormal":
        return mu + values["sigma"] * values["z"]
    ordinary = values["unequal"] * values["sigma"] * shape(values["z"], values["evenness"])
    apart = values["outlier_sigma"] * values["z"]
    return mu + values["outlier"] * apart + (1 - values["outlier"]) * ordinary


def declare(risks: str, prior: Callable[[str], Array], dim: str, groups: int) -> Array:
    """Add the parameters to the current PyMC model, and return the log risks."""
    pm = import_pymc()
    values = {name: prior(name) for name in DEFAULT_PRIORS[risks]}
    if risks == "geometric":
        from bayesmort.families.excess.permutation import Permutation

        values["rank"] = Permutation("rank", np.arange(groups), dims=dim)
    else:
        values["z"] = pm.Normal("z", dims=dim)
    if risks == "flexible":
        values["unequal"] = pm.Bernoulli("unequal", 0.5)
        values["outlier"] = pm.Bernoulli("outlier", outlier_probability(groups), dims=dim)
    return log_risks(risks, values, groups)


def draw_unnamed(
    risks: str, draws: int, groups: int, rng: np.random.Generator
) -> dict[str, NDArray[Any]]:
    """Prior draws of the parameters that `declare` adds beside those with a named prior."""
    if risks == "geometric":
        ranks = np.tile(np.arange(groups, dtype=np.int32), (draws, 1))
        return {"rank": rng.permuted(ranks, axis=1)}
    values: dict[str, NDArray[Any]] = {"z": rng.normal(size=(draws, groups))}
    if risks == "flexible":
        values["unequal"] = rng.integers(2, size=draws, dtype=np.int8)
        apart = rng.random((draws, groups)) < outlier_probability(groups)
        values["outlier"] = apart.astype(np.int8)
    return values


def excess_fraction(log_risk: Floats, expected: Floats, reference: int | None = None) -> Floats:
    """1 - lowest (or reference) risk / mean risk, along the last axis; exactly 0 if all agree."""
    base = log_risk.min(axis=-1) if reference is None else log_risk[..., reference]
    excess = np.expm1(log_risk - base[..., None]) @ (expected / expected.sum())
    return excess / (1 + excess)
