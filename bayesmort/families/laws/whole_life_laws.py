"""Laws for the whole of life other than Hannerz's, as listed in Hannerz (2023), Figure 2.2.

Priors are on the size of each component at an age where it matters. The functions named
``_*_parameters`` turn those sizes into the published parameters.
"""

import numpy as np

from bayesmort.core.priors import Prior
from bayesmort.engine import ops
from bayesmort.families.laws.adult_laws import ANCHOR_AGE, SENESCENCE, at_birth, log_years_left
from bayesmort.families.laws.hannerz import ADULT_AGE, LEVEL, OLD_AGE
from bayesmort.families.laws.law import Law, Parameters, around, share_around
from bayesmort.types import Array, Floats


def _thiele(
    x: Floats, a1: Array, b1: Array, a2: Array, b2: Array, c: Array, a3: Array, b3: Array
) -> Array:
    return _siler(x, a1, b1, a2 * ops.exp((x - c) ** 2 * (-b2 / 2)), a3, b3)


def _thiele_parameters(
    hump_rate: Array, hump_age: Array, hump_sd: Array, **rest: Array
) -> Parameters:
    return {**_siler_parameters(a2=hump_rate, **rest), "b2": hump_sd**-2, "c": hump_age}


def _siler(x: Floats, a1: Array, b1: Array, a2: Array, a3: Array, b3: Array) -> Array:
    return a1 * ops.exp(-b1 * x) + a2 + a3 * ops.exp(b3 * x)


def _siler_parameters(
    child_risk: Array, b1: Array, a2: Array, rate_at_80: Array, slope: Array
) -> Parameters:
    a3 = at_birth(rate_at_80, slope)
    return {"a1": child_risk * b1, "b1": b1, "a2": a2, "a3": a3, "b3": slope}


def _wittstein(x: Floats, a: Array, m: Array, n: Array, M: Array) -> Array:
    young = ops.exp(-ops.log(a) * ops.exp(n * (ops.log(m) + np.log(x)))) / m
    return young + ops.exp(-ops.log(a) * ops.exp(n * log_years_left(M, x)))


def _wittstein_parameters(q_at_0: Array, q_at_70: Array, n: Array, M: Array) -> Parameters:
    return {"a": q_at_70 ** -((M - 70) ** -n), "m": 1 / q_at_0, "n": n, "M": M}


def _heligman_pollard(
    x: Floats, A: Array, B: Array, C: Array, D: Array, E: Array, F: Array, G: Array, H: Array
) -> Array:
    child = ops.exp(ops.log(A) * ops.exp(C * ops.log(x + B)))
    hump = D * ops.exp(-E * (np.log(x) - ops.log(F)) ** 2)
    odds = child + hump + G * ops.exp(x * ops.log(H))
    return odds / (1 + odds)


def _kostaki(x: Floats, E1: Array, E2: Array, F: Array, **others: Array) -> Array:
    return _heligman_pollard(x, E=ops.where(F - x >= 0, E1, E2), F=F, **others)


def _odds_parameters(
    widths: Parameters,
    odds_at_1: Array,
    infant_exponent: Array,
    C: Array,
    hump_odds: Array,
    hump_age: Array,
    odds_at_80: Array,
    slope: Array,
) -> Parameters:
    # The childhood odds at age 0 are those at age 1 to the power (B / (1 + B))^C.
    B = 1 / ops.expm1(-ops.log(infant_exponent) / C)
    return {
        "A": odds_at_1 ** ((1 + B) ** -C),
        "B": B,
        "C": C,
        "D": hump_odds,
        **{name: 0.5 / width**2 for name, width in widths.items()},
        "F": hump_age,
        "G": at_birth(odds_at_80, slope),
        "H": ops.exp(slope),
    }


def _heligman_pollard_parameters(hump_width: Array, **others: Array) -> Parameters:
    return _odds_parameters({"E": hump_width}, **others)


def _kostaki_parameters(hump_rise: Array, hump_fall: Array, **others: Array) -> Parameters:
    return _odds_parameters({"E1": hump_rise, "E2": hump_fall}, **others)


def _petrioli(x: Floats, k: Array, a: Array, b: Array, c: Array, d: Array, w: Array) -> Array:
    return ops.log(k) + a * np.log(x) + b * log_years_left(w, x) + c * x + d * x**2


def _petrioli_parameters(
    level: Array,
    a: Array,
    linear_rise: Array,
    adult_term: Array,
    old_age_term: Array,
    years_past_90: Array,
) -> Parameters:
    """Write the log-odds as level + a log(x/60) + linear x + square x^2 + the old-age term.

    The old-age term is b log(1 - x/w) without the first two powers of its series, so its slope is
    at least -b x^2/w^3. That gives a floor for ``linear`` above which survival never rises.
    Positive priors would ensure the same, but on their log scale the posterior is a curved ridge.
    """
    w = OLD_AGE + years_past_90
    share = OLD_AGE / w
    b = old_age_term / (ops.log1p(-share) + share + share**2 / 2)
    square = adult_term / ADULT_AGE**2
    rising = _softly_above(adult_term, 0.0, 0.1) / ADULT_AGE**2
    floor = -((rising - square) ** 2) * w**3 / b - 2 * ops.sqrt(2 * a * rising)
    linear = _softly_above(linear_rise, floor, 0.002)
    k = ops.exp(level - a * np.log(ADULT_AGE) - b * ops.log(w))
    return {"k": k, "a": a, "b": b, "c": linear + b / w, "d": square + b / (2 * w**2), "w": w}


def _softly_above(value: Array, floor: Array, softness: float) -> Array:
    return floor + softness * ops.softplus((value - floor) / softness)


def _boulougari(x: Floats, c1: Array, c2: Array, a1: Array, a2: Array, a3: Array) -> Array:
    # 1/x has no integral from birth, so the hazard is level below half a year.
    x = np.maximum(x, 0.5)
    return c1 * ops.exp(c2 * x) / x + ops.exp(ops.log(a1) + a3 * (np.log(x) - a2 * x))


def _boulougari_parameters(
    rate_at_80: Array, slope: Array, hump_rate: Array, hump_age: Array, hump_width: Array
) -> Parameters:
    a3 = hump_width**-2
    return {
        "c1": ANCHOR_AGE * at_birth(rate_at_80, slope),
        "c2": slope,
        "a1": hump_rate * (np.e / hump_age) ** a3,
        "a2": 1 / hump_age,
        "a3": a3,
    }


_HUMP_SIZE, _HUMP_AGE, _HUMP_WIDTH = around(4e-4, 1.0), around(22.0, 0.15), around(0.3, 0.4)
# Where the young have hardly any hump, a far higher mode can spend it on middle age.
_LATE_HUMP = ({"hump_age": 60.0},)
_EXPONENTIAL_CHILD = {"child_risk": around(0.008, 1.5), "b1": around(2.0, 0.6)}
_ODDS = {
    "odds_at_1": share_around(5e-4, 1.5),
    "infant_exponent": share_around(0.67, 0.4),
    "C": around(0.11, 0.4),
    "hump_odds": _HUMP_SIZE,
    "hump_age": _HUMP_AGE,
    "odds_at_80": SENESCENCE["rate_at_80"],
    "slope": SENESCENCE["slope"],
}

WHOLE_LIFE_LAWS = (
    Law(
        "thiele",
        {
            **_EXPONENTIAL_CHILD,
            "hump_rate": _HUMP_SIZE,
            "hump_age": _HUMP_AGE,
            "hump_sd": around(8.0, 0.5),
            **SENESCENCE,
        },
        hazard=_thiele,
        reparameterise=_thiele_parameters,
        starts=_LATE_HUMP,
        formula="hazard(x) = a1*exp(-b1*x) + a2*exp(-b2*(x - c)**2/2) + a3*exp(b3*x)",
    ),
    Law(
        "wittstein",
        {
            "q_at_0": share_around(0.008, 1.5),
            "q_at_70": share_around(0.025, 1.0),
            "n": around(1.0, 0.3),
            "M": around(108.0, 0.07),
        },
        death_probability=_wittstein,
        reparameterise=_wittstein_parameters,
        ages=(0, 100),
        formula="q(x) = a**(-(m*x)**n)/m + a**(-(M - x)**n)",
    ),
    Law(
        "heligman_pollard",
        {**_ODDS, "hump_width": _HUMP_WIDTH},
        death_probability=_heligman_pollard,
        reparameterise=_heligman_pollard_parameters,
        starts=_LATE_HUMP,
        formula="q(x)/(1 - q(x)) = A**((x + B)**C) + D*exp(-E*log(x/F)**2) + G*H**x",
    ),
    Law(
        "petrioli",
        {
            "level": LEVEL,
            "a": around(0.12, 0.7),
            "linear_rise": Prior("Normal", mu=0.01, sigma=0.02),
            "adult_term": Prior("Normal", mu=2.0, sigma=1.0),
            "old_age_term": around(1.5, 0.7),
            "years_past_90": around(30.0, 0.4),
        },
        log_odds=_petrioli,
        reparameterise=_petrioli_parameters,
        ages=(0, 100),
        formula="log_odds(x) = log(k) + a*log(x) + b*log(w - x) + c*x + d*x**2",
    ),
    Law(
        "siler",
        {**_EXPONENTIAL_CHILD, "a2": around(2e-4, 1.5), **SENESCENCE},
        hazard=_siler,
        reparameterise=_siler_parameters,
        formula="hazard(x) = a1*exp(-b1*x) + a2 + a3*exp(b3*x)",
    ),
    Law(
        "kostaki",
        {**_ODDS, "hump_rise": around(0.2, 0.4), "hump_fall": around(0.4, 0.4)},
        death_probability=_kostaki,
        reparameterise=_kostaki_parameters,
        starts=(*_LATE_HUMP, {"hump_age": 65.0, "hump_odds": 0.003, "hump_fall": 0.2}),
        formula=(
            "q(x)/(1 - q(x)) = A**((x + B)**C) + D*exp(-where(x <= F, E1, E2)*log(x/F)**2) + G*H**x"
        ),
    ),
    Law(
        "boulougari",
        {**SENESCENCE, "hump_rate": _HUMP_SIZE, "hump_age": _HUMP_AGE, "hump_width": _HUMP_WIDTH},
        hazard=_boulougari,
        reparameterise=_boulougari_parameters,
        # A very wide hump stands in for the background hazard that this law lacks.
        starts=(
            *_LATE_HUMP,
            {"hump_width": 3.0},
            {"hump_age": 55.0, "hump_rate": 0.001, "hump_width": 0.15},
        ),
        ages=(1, np.inf),
        formula="hazard(x) = c1/(x*exp(-c2*x)) + a1*(x*exp(-a2*x))**a3",
    ),
)
