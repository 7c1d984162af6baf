"""Laws for adult and old ages.

The formulas of De Moivre, Gompertz, Makeham and Perks are those of Hannerz (2023), Figure 2.2.
Priors are on the senescent rate at 80 and its yearly rise, which the data determine almost
independently, rather than on the rate extrapolated back to birth.
"""

import numpy as np

from bayesmort.core.priors import Prior
from bayesmort.engine import ops
from bayesmort.families.laws.law import Law, Parameters, around
from bayesmort.types import Array, Floats

ANCHOR_AGE = 80.0
SENESCENCE = {"rate_at_80": around(0.07, 1.5), "slope": Prior("Normal", mu=0.1, sigma=0.05)}
_BACKGROUND = around(4e-4, 1.5)
# The hazard, per year, with which the few left at a highest attainable age die.
_PAST_LIMIT = 10.0


def at_birth(rate_at_80: Array, slope: Array) -> Array:
    """The factor of exp(slope x) in the senescent rate."""
    return rate_at_80 * ops.exp(-slope * ANCHOR_AGE)


def log_years_left(limit: Array, x: Floats) -> Array:
    """log(limit - x), bent in the last half year into a line that goes on past the limit.

    A hard limit would give the likelihood a wall with no gradient.
    """
    scaled = _PAST_LIMIT * (limit - x)
    bounded = ops.maximum(scaled, -30.0)
    return ops.log(ops.softplus(bounded) / _PAST_LIMIT) + (scaled - bounded)


def _de_moivre(x: Floats, w: Array) -> Array:
    return log_years_left(w, x) - ops.log(w)


def _gompertz(x: Floats, b: Array, c: Array) -> Array:
    return b * ops.exp(x * ops.log(c))


def _makeham(x: Floats, a: Array, b: Array, c: Array) -> Array:
    return a + _gompertz(x, b, c)


def _perks(x: Floats, a: Array, b: Array, c: Array, d: Array, k: Array) -> Array:
    power = ops.exp(x * ops.log(c))
    return (a + b * power) / (k / power + 1 + d * power)


def _beard(x: Floats, a: Array, b: Array, k: Array) -> Array:
    senescent = a * ops.exp(b * x)
    return senescent / (1 + k * senescent)


def _gamma_gompertz(x: Floats, a: Array, b: Array, gamma: Array) -> Array:
    # Keeps (exp(b x) - 1) / b, and its gradient, accurate at a slope of zero.
    b = b + ops.where(abs(b) < 1e-9, 2e-9, 0.0)
    grown = ops.expm1(b * x)
    return a * (1 + grown) / (1 + gamma * (a / b) * grown)


def _weibull(x: Floats, a: Array, b: Array) -> Array:
    return -ops.exp(ops.log(a / (b + 1)) + (b + 1) * np.log(x))


def _as_power(rate_at_80: Array, slope: Array) -> Parameters:
    return {"b": at_birth(rate_at_80, slope), "c": ops.exp(slope)}


def _as_exponential(rate_at_80: Array, slope: Array, **others: Array) -> Parameters:
    return {"a": at_birth(rate_at_80, slope), "b": slope, **others}


def _perks_parameters(
    excess_at_55: Array, overlap_at_55: Array, rate_at_80: Array, slope: Array, levelling: Array
) -> Parameters:
    """The hazard is b c^x (1 + A)/(1 + K), with A = a/(b c^x) and K = k/c^x, before it levels off.

    A and K fade at the same pace, so data fix their net effect (1 + A)/(1 + K), the excess, and
    hardly their common size sqrt(A K), the overlap. ``levelling`` is d c^80; the rate and slope at
    80 are those after it.
    """
    steepness = slope * (1 + levelling)
    power = _as_power(rate_at_80 * (1 + levelling), steepness)
    gap, product = excess_at_55 - 1, overlap_at_55**2
    damping = (ops.sqrt(gap**2 + 4 * excess_at_55 * product) - gap) / (2 * excess_at_55)
    growth = ops.exp(55 * steepness)
    return {
        "a": product / damping * power["b"] * growth,
        **power,
        "d": levelling * ops.exp(-ANCHOR_AGE * steepness),
        "k": damping * growth,
    }


ADULT_LAWS = (
    Law(
        "de_moivre",
        {"w": around(120.0, 0.3)},
        log_survival=_de_moivre,
        ages=(12, 90),
        formula="survival(x) = 1 - x/w",
    ),
    Law(
        "gompertz",
        SENESCENCE,
        hazard=_gompertz,
        reparameterise=_as_power,
        ages=(30, 100),
        formula="hazard(x) = b*c**x",
    ),
    Law(
        "makeham",
        {"a": _BACKGROUND, **SENESCENCE},
        hazard=_makeham,
        reparameterise=lambda a, **senescence: {"a": a, **_as_power(**senescence)},
        ages=(20, 100),
        formula="hazard(x) = a + b*c**x",
    ),
    Law(
        "perks",
        {
            "excess_at_55": around(1.08, 0.3),
            "overlap_at_55": around(0.03, 0.7),
            **SENESCENCE,
            "levelling": around(0.05, 0.8),
        },
        hazard=_perks,
        reparameterise=_perks_parameters,
        ages=(20, np.inf),
        formula="hazard(x) = (a + b*c**x)/(k*c**(-x) + 1 + d*c**x)",
    ),
    Law(
        "kannisto",
        SENESCENCE,
        hazard=lambda x, a, b: _beard(x, a, b, 1.0),
        reparameterise=_as_exponential,
        ages=(40, np.inf),
        formula="hazard(x) = a*exp(b*x)/(1 + a*exp(b*x))",
    ),
    Law(
        "beard",
        {**SENESCENCE, "k": around(0.7, 0.8)},
        hazard=_beard,
        reparameterise=_as_exponential,
        ages=(40, np.inf),
        formula="hazard(x) = a*exp(b*x)/(1 + k*a*exp(b*x))",
    ),
    Law(
        "gamma_gompertz",
        {**SENESCENCE, "gamma": around(0.08, 0.8)},
        hazard=_gamma_gompertz,
        reparameterise=_as_exponential,
        ages=(40, np.inf),
        formula="hazard(x) = a*exp(b*x)/(1 + gamma*a/b*(exp(b*x) - 1))",
    ),
    Law(
        "weibull",
        {"rate_at_80": SENESCENCE["rate_at_80"], "b": around(7.0, 0.5)},
        log_survival=_weibull,
        reparameterise=lambda rate_at_80, b: {"a": rate_at_80 * ANCHOR_AGE**-b, "b": b},
        ages=(30, 100),
        formula="hazard(x) = a*x**b",
    ),
)
