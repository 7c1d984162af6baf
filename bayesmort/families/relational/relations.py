"""The relations between a group's survival and the standard's, for NumPy and PyTensor alike.

With G the log-odds of dying between the start age and x, and G* the standard's::

    proportional hazards   hazard = exp(theta0) hazard*
    proportional odds      G = G* + theta0                                            (2.10)
    Brass                  G = beta G* + theta0                                       (2.9)
    Hannerz                G = G* + theta0 - theta1/x + theta2 x^2/2 + theta3 e^(cx)/c   (2.11)

The numbers are those of Hannerz (2023). His theta1, theta2 and theta3 add to the law's positive
coefficients a1, a2 and a3. Each is sampled as a fraction of its coefficient, with a soft floor at
-1, so the sum stays positive and survival falls in every draw.

Under a male law theta0 and theta1 shift G1 alone, theta2 and theta3 shift G2 too, and alpha moves
on the log-odds scale (Hannerz 2001, section 3.4).
"""

import numpy as np

from bayesmort.constants import OLDEST_AGE
from bayesmort.engine import ops
from bayesmort.families.laws.hannerz import HANNERZ_LAWS, SWEDEN_1982, Terms, mixture_log_survival
from bayesmort.families.laws.law import Parameters, Values
from bayesmort.families.relational.standards import Standard, stepped_log_survival
from bayesmort.types import Array, Floats

RELATIONS = {
    "hannerz": "Hannerz's relation",
    "proportional_odds": "proportional odds",
    "proportional_hazards": "proportional hazards",
    "brass": "Brass's relation",
}
_COEFFICIENTS = {"theta1": "inverse", "theta2": "square", "theta3": "old"}
# Above a fraction of -0.5 the floor changes it by under 0.001, so the posterior stays near normal.
_FLOOR_SHARPNESS = 10.0
_MOMENT, _TINY = 1e-6, 1e-30
# Where shape terms would turn a standard's log-odds downwards, this much of its rise is kept.
_LEAST_RISE = 0.1


class Relation:
    """One relation to one standard, with the odds counted from ``start``.

    ``values`` are the model's free variables. ``effects`` hold each active term on its unbounded
    scale, with the groups and an axis of length 1 last.
    """

    def __init__(self, name: str, standard: Standard, start: float) -> None:
        self.name, self.standard, self.start = name, standard, start
        own = [law for law in HANNERZ_LAWS if law is standard.law]
        # Only Hannerz's male laws have an accident hump, and so an alpha.
        self._has_terms, self.has_hump = bool(own), any("hump_size" in law.priors for law in own)

    def log_survival(self, values: Values, effects: Values, ages: Floats) -> Array:
        """Each group's log survival from the start age."""
        if self.name == "proportional_hazards":
            return -self._hazard_sum(values, ages) * ops.exp(effects.get("theta0", 0.0))
        # The log-odds are infinite at the start itself, where survival is 1 whatever they are.
        later = np.maximum(ages, self.start + _MOMENT)
        if self.name == "hannerz" and self._has_terms:
            curve = self._hannerz_law(values, effects, later)
        elif effects.keys() & _COEFFICIENTS.keys():
            return self._reshaped(values, effects, ages)
        else:
            odds = _log_odds(self._hazard_sum(values, later))
            if "beta" in effects:
                odds = odds * ops.exp(effects["beta"])
            curve = -ops.softplus(odds + effects.get("theta0", 0.0))
        return curve * (ages > self.start) if ages.min() <= self.start else curve

    def published(self, values: Values, effects: Values) -> Parameters:
        """The active terms on the scale of the papers."""
        terms, found = self._terms(values), dict(effects)
        for name in found.keys() & _COEFFICIENTS.keys():
            fraction = ops.softplus(_FLOOR_SHARPNESS * (1 + effects[name])) / _FLOOR_SHARPNESS - 1
            found[name] = getattr(terms, _COEFFICIENTS[name]) * fraction
        if "beta" in found:
            found["beta"] = ops.exp(effects["beta"])
        if "alpha" in found:
            found["alpha"] = _shifted_share(terms.alpha, effects["alpha"])
        return found

    def _terms(self, values: Values) -> Terms:
        """The standard's coefficients. One that has none borrows Sweden's c and their sizes."""
        own = self._has_terms
        return Terms.of(self.standard.parameters(values) if own else SWEDEN_1982["female"])

    def _hazard_sum(self, values: Values, ages: Floats) -> Array:
        curve = self.standard.log_survival(values, np.r_[self.start, ages])
        return curve[..., :1] - curve[..., 1:]

    def _shifts(self, values: Values, effects: Values, x: Floats) -> tuple[Array, Array]:
        """What the thetas add to G1, and what they add to G2."""
        theta, c = self.published(values, effects), self._terms(values).c
        both: Array = 0.0
        if "theta2" in theta:
            both = both + theta["theta2"] * (x**2 / 2)
        if "theta3" in theta:
            both = both + theta["theta3"] * (ops.exp(c * x) / c)
        main = both + theta.get("theta0", 0.0)
        return (main - theta["theta1"] * (1 / x) if "theta1" in theta else main), both

    def _hannerz_law(self, values: Values, effects: Values, ages: Floats) -> Array:
        terms = self._terms(values)
        (main, hump), alpha = terms.log_odds(ages), terms.alpha
        if self.start > 0:
            # Each part counts its odds from the start age, and is weighted by its survivors.
            main_before, hump_before = terms.log_odds(np.array([self.start]))
            main = _log_odds(ops.softplus(main) - ops.softplus(main_before))
            if hump is not None:
                hump = _log_odds(ops.softplus(hump) - ops.softplus(hump_before))
                alpha = _shifted_share(alpha, ops.softplus(hump_before) - ops.softplus(main_before))
        main_shift, hump_shift = self._shifts(values, effects, ages)
        if "alpha" in effects:
            alpha = _shifted_share(alpha, effects["alpha"])
        hump = None if hump is None else hump + hump_shift
        return mixture_log_survival(main + main_shift, hump, alpha)

    def _reshaped(self, values: Values, effects: Values, ages: Floats) -> Array:
        """Apply (2.11) at whole years to a standard that has no coefficients to keep positive."""
        knots = np.arange(self.start, OLDEST_AGE + 1.0)
        standard = _log_odds(self._hazard_sum(values, knots[1:]))
        odds = standard + self._shifts(values, effects, knots[1:])[0]
        rises = ops.maximum(_differences(odds), _LEAST_RISE * _differences(standard))
        odds = ops.cumsum(ops.concatenate([odds[..., :1], rises], axis=-1), axis=-1)
        sums = ops.softplus(odds)
        hazards = ops.concatenate([sums[..., :1], _differences(sums)], axis=-1)
        return stepped_log_survival(knots[:-1], hazards, ages)


def _log_odds(hazard_sum: Array) -> Array:
    positive = ops.maximum(hazard_sum, _TINY)
    return positive + ops.log(-ops.expm1(-positive))


def _shifted_share(share: Array, log_odds_shift: Array) -> Array:
    return share / (share + (1 - share) * ops.exp(-log_odds_shift))


def _differences(values: Array) -> Array:
    return values[..., 1:] - values[..., :-1]
