"""Hannerz's four laws: equations 2.1 to 2.4 of Hannerz (2023).

Each models G(x), the log-odds of dying before age x::

    G(x) = a0 - a1/x + a2 x^2/2 + (a3/c) exp(c x)                     females (2.1)
    G(x) = b0 - b1/x + b2 log(x) + b3 x^2/2 + (b4/c) exp(c x)         with the first year (2.3)

For males (2.2, 2.4) a share alpha of births follows G1 = G. The rest die in the accident hump and
follow G2, which has its own level and 1/x term and shares the last two terms with G1.

The published parameters are so correlated that no independent prior on them is plausible: a3
moves by a factor of 20 between the sexes while the old-age term at 90 hardly moves. The priors
are therefore on each term's size at an age where it matters.
"""

from dataclasses import dataclass

import numpy as np

from bayesmort.core.priors import Prior
from bayesmort.engine import ops
from bayesmort.engine.ridges import RidgeCoordinates
from bayesmort.families.laws.law import BIRTH, Law, Parameters, Values, around, share_around
from bayesmort.types import Array, Floats

CHILD_AGE, ADULT_AGE, OLD_AGE = 10.0, 60.0, 90.0
_MANY_DEATHS_AGE = 70.0
_PIVOT_AGE = 78.0
# For one curvature of G, c falls by about this power of the exponential term's share of the slope.
_TRADE_OFF = 0.7
# Hannerz's laws, fitted by binomial maximum likelihood to ages 0-99 of the Human Mortality
# Database's Swedish deaths and exposures for 1982.
SWEDEN_1982 = {
    "female": {"a0": -4.80913, "a1": 0.19141, "a2": 0.00127468, "a3": 9.63289e-06, "c": 0.103989},
    "male": {
        **{"a0": -4.63432, "a1": 0.208606, "a2": 0.00154406, "a3": 4.37222e-07, "c": 0.13876},
        **{"a4": 5.47469, "a5": 144.189, "alpha": 0.994153},
    },
}


@dataclass(frozen=True)
class Terms:
    """The coefficients of any of the four laws, under one set of names.

    G1 = level - inverse/x + logarithm log(x) + square x^2/2 + (old/c) exp(c x), and
    G2 = hump_level - hump_inverse/x + the last two terms of G1. None marks an absent term.
    """

    level: Array
    inverse: Array
    square: Array
    old: Array
    c: Array
    logarithm: Array = None
    hump_level: Array = None
    hump_inverse: Array = None
    alpha: Array = None

    @classmethod
    def of(cls, parameters: Values) -> "Terms":
        """Read the published parameters of one of the four laws."""
        return cls(**{_TERM_OF[name]: value for name, value in parameters.items()})

    def log_odds(self, x: Floats) -> tuple[Array, Array]:
        """G1 and G2 at ages x. G2 is None for a female law."""
        x = np.maximum(x, BIRTH)
        shared = _shared_terms(x, self.square, self.old, self.c)
        main = self.level - self.inverse * (1 / x) + shared
        if self.logarithm is not None:
            main = main + self.logarithm * np.log(x)
        if self.alpha is None:
            return main, None
        return main, self.hump_level - self.hump_inverse * (1 / x) + shared


_TERM_OF = {
    **{"a0": "level", "a1": "inverse", "a2": "square", "a3": "old", "c": "c"},
    **{"b0": "level", "b1": "inverse", "b2": "logarithm", "b3": "square", "b4": "old"},
    **{"a4": "hump_level", "a5": "hump_inverse", "b5": "hump_level", "b6": "hump_inverse"},
    "alpha": "alpha",
}


def mixture_log_survival(main: Array, hump: Array = None, alpha: Array = None) -> Array:
    """log(1 - F), where F = alpha expit(main) + (1 - alpha) expit(hump), or expit(main) alone."""
    hazard_sum = ops.softplus(main)
    if hump is None:
        return -hazard_sum
    # Far in the tail both sums are huge and their difference is rounding error, hence the cap.
    excess = ops.minimum(hazard_sum - ops.softplus(hump), 100.0)
    return ops.log1p((1 - alpha) * ops.expm1(excess)) - hazard_sum


def _shared_terms(x: Array, square: Array, old: Array, c: Array) -> Array:
    return square * (x**2 / 2) + (old / c) * ops.exp(c * x)


def _log_survival(x: Floats, **parameters: Array) -> Array:
    terms = Terms.of(parameters)
    return mixture_log_survival(*terms.log_odds(x), terms.alpha)


def swedish_women(ages: Floats) -> Floats:
    """Log survival in 1982, for wherever any ordinary schedule of all causes will do."""
    return np.asarray(_log_survival(ages, **SWEDEN_1982["female"]))


def _adult(adult_term: Array, old_age_term: Array, c: Array) -> tuple[Array, Array]:
    return 2 * adult_term / ADULT_AGE**2, old_age_term * c * ops.exp(-c * OLD_AGE)


def _female(a0: Array, a1: Array, adult_term: Array, old_age_term: Array, c: Array) -> Parameters:
    a2, a3 = _adult(adult_term, old_age_term, c)
    return {"a0": a0, "a1": a1, "a2": a2, "a3": a3, "c": c}


def _female_infant(
    level: Array,
    child_term: Array,
    inverse_share: Array,
    adult_term: Array,
    old_age_term: Array,
    c: Array,
) -> Parameters:
    # Data by year of age tell how much the two childhood terms add together, but hardly how
    # they split it.
    b1 = child_term * inverse_share / (1 - 1 / CHILD_AGE)
    b2 = child_term * (1 - inverse_share) / np.log(CHILD_AGE)
    # b0 and b3 offset the value and slope of those terms at an age of many deaths, which would
    # otherwise bend any doubt about childhood into a thin curved ridge. b3 stays positive.
    x = _MANY_DEATHS_AGE
    square, b4 = _adult(adult_term, old_age_term, c)
    b3 = square**2 / (square + b1 / x**3 + b2 / x**2)
    b0 = level + b1 / x - b2 * np.log(x) + (square - b3) * (x**2 / 2)
    return {"b0": b0, "b1": b1, "b2": b2, "b3": b3, "b4": b4, "c": c}


def _male(hump_size: Array, hump_age: Array, hump_steepness: Array, **others: Array) -> Parameters:
    """The hump's level and 1/x coefficient make G2 zero at its median age."""
    is_infant = "child_term" in others
    parameters = (_female_infant if is_infant else _female)(**others)
    terms, (level, inverse) = Terms.of(parameters), ("b5", "b6") if is_infant else ("a4", "a5")
    parameters[level] = hump_steepness - _shared_terms(hump_age, terms.square, terms.old, terms.c)
    return {**parameters, inverse: hump_steepness * hump_age, "alpha": 1 - hump_size}


def adult_shear(law: Law) -> RidgeCoordinates | None:
    """Coordinates in which the posterior of one of these laws is nearly normal.

    The data fix the value and slope of G near the modal age at death, but hardly how the two adult
    terms share that slope. In the quantities that have priors, that doubt is a thin curved ridge.
    """
    if law not in HANNERZ_LAWS:
        return None
    square_slope = np.log(2 * _PIVOT_AGE / ADULT_AGE**2)

    def old_slope(log_c: Array) -> Array:
        return log_c + ops.exp(log_c) * (_PIVOT_AGE - OLD_AGE)

    def rise(log_square: Array, log_old: Array, log_c: Array) -> Array:
        return ops.exp(log_square) * (_PIVOT_AGE / 2) + ops.exp(log_old - log_c)

    def straighten(level: Array, log_adult: Array, log_old_age: Array, log_c: Array) -> list[Array]:
        square, old = log_adult + square_slope, log_old_age + old_slope(log_c)
        slope = ops.logaddexp(square, old)
        growth = log_c + _TRADE_OFF * (old - slope)
        return [level + rise(square, old, log_c), slope, old - square, growth]

    def restore(value: Array, slope: Array, share: Array, growth: Array) -> list[Array]:
        square, old = slope - ops.softplus(share), slope - ops.softplus(-share)
        log_c = growth - _TRADE_OFF * (old - slope)
        level = value - rise(square, old, log_c)
        return [level, square - square_slope, old - old_slope(log_c), log_c]

    level = "a0" if "a0" in law.priors else "level"
    positive = dict.fromkeys(_ADULT, "log")
    return RidgeCoordinates({level: None, **positive}, straighten, restore)


LEVEL = Prior("Normal", mu=-4.5, sigma=1.5)
_CHILD = {"a0": LEVEL, "a1": around(0.22, 0.7)}
_INFANT = {
    "level": LEVEL,
    # A log-normal's long tail would let data from age 35 enlist log(x) for the adult ages.
    "child_term": Prior("Gamma", mu=0.28, sigma=0.15),
    "inverse_share": share_around(0.2, 2.0),
}
_ADULT = {"adult_term": around(2.4, 0.4), "old_age_term": around(1.0, 0.7), "c": around(0.11, 0.25)}
_HUMP = {
    "hump_size": share_around(0.004, 1.0),
    # Unbounded, the mixture can leave the passage into manhood for a separate mode near 60.
    "hump_age": Prior("TruncatedNormal", mu=24.5, sigma=3.7, lower=15.0, upper=40.0),
    "hump_steepness": around(6.5, 0.35),
}
_SHARP_HUMP = ({"hump_age": 20.0, "hump_steepness": 12.0},)
_G = "a0 - a1/x + a2*x**2/2 + a3/c*exp(c*x)"
_G_INFANT = "b0 - b1/x + b2*log(x) + b3*x**2/2 + b4/c*exp(c*x)"
_G2 = "a4 - a5/x + a2*x**2/2 + a3/c*exp(c*x)"
_G2_INFANT = "b5 - b6/x + b3*x**2/2 + b4/c*exp(c*x)"

HANNERZ_LAWS = (
    Law(
        "hannerz_female",
        {**_CHILD, **_ADULT},
        log_survival=_log_survival,
        reparameterise=_female,
        formula=f"log_odds(x) = {_G}",
    ),
    Law(
        "hannerz_male",
        {**_CHILD, **_ADULT, **_HUMP},
        log_survival=_log_survival,
        reparameterise=_male,
        starts=_SHARP_HUMP,
        formula=f"survival(x) = alpha/(1 + exp({_G})) + (1 - alpha)/(1 + exp({_G2}))",
    ),
    Law(
        "hannerz_female_infant",
        {**_INFANT, **_ADULT},
        log_survival=_log_survival,
        reparameterise=_female_infant,
        formula=f"log_odds(x) = {_G_INFANT}",
    ),
    Law(
        "hannerz_male_infant",
        {**_INFANT, **_ADULT, **_HUMP},
        log_survival=_log_survival,
        reparameterise=_male,
        starts=_SHARP_HUMP,
        formula=f"survival(x) = alpha/(1 + exp({_G_INFANT})) + (1 - alpha)/(1 + exp({_G2_INFANT}))",
    ),
)
