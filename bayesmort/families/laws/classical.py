"""Point estimates of a mortality law: maximum likelihood, and the posterior mode."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesmort.constants import Z_95
from bayesmort.core.beside_classical import observed_expectancy
from bayesmort.core.classical import ClassicalFit
from bayesmort.core.likelihoods import ObservedCounts
from bayesmort.core.model import Model
from bayesmort.families.laws import curves
from bayesmort.families.laws.bands import Curve
from bayesmort.families.laws.curve_fit import headline_ages
from bayesmort.families.laws.law import Law
from bayesmort.families.laws.old_ages import old_age_doubts
from bayesmort.families.laws.schedule import Schedule

if TYPE_CHECKING:
    from bayesmort.engine.mode import Maximum
    from bayesmort.families.laws.model import MortalityLaw

Values = Mapping[str, np.ndarray]
# A positive quantity whose logarithm is less certain than this is as good as unknown.
_UNDETERMINED = 3.0


@dataclass(frozen=True, repr=False, eq=False)
class ClassicalLawFit(ClassicalFit):
    """A law fitted by maximum likelihood, with delta-method limits.

    Attributes
    ----------
    law, parameters
        The law and its estimates, on real age.
    deviance
        Twice the log-likelihood lost against one free rate a band; None if counts are suppressed.
    death_probabilities
        The fitted one-year probability of death at each ``age``: ``estimate`` and its ``se``.
    """

    _: KW_ONLY
    law: str | Law
    parameters: Mapping[str, float]
    deviance: float | None
    death_probabilities: pd.DataFrame

    def schedule(self) -> Schedule:
        """The law at the estimates."""
        return Schedule(self.law, self.parameters)


def posterior_mode(model: "MortalityLaw", cells: xr.Dataset) -> Schedule:
    """The law at the most probable values of its unconstrained variables."""
    return Schedule(model.law, model._law._parameters(most_probable(model, cells)))


def maximum_likelihood(model: "MortalityLaw", cells: xr.Dataset) -> ClassicalLawFit:
    """Maximise the model's likelihood, from its posterior mode."""
    from bayesmort.engine.mode import maximise

    law = model._law
    maximum, held = _hold_undetermined(
        maximise(model.build_prepared(cells), most_probable(model, cells))
    )
    ages, data_ages = np.array(headline_ages(cells)), cells["age"].to_numpy()

    def parameters(values: Values) -> np.ndarray:
        named = law._parameters(values)
        extra = [values["dispersion"]] if "dispersion" in values else []
        return np.stack(np.broadcast_arrays(*named.values(), *extra), axis=-1)

    def curve(values: Values) -> Curve:
        named = law._parameters({name: each[..., None] for name, each in values.items()})
        return lambda ages: law._curve(ages, named, from_birth=False)

    def expectancy(values: Values) -> np.ndarray:
        return curves.life_expectancy(curve(values), ages)

    def dying(values: Values) -> np.ndarray:
        return curves.death_probability(curve(values), data_ages, 1)

    values = {name: np.asarray(each) for name, each in maximum.values.items()}
    names = [*law.parameter_names, *(["dispersion"] if "dispersion" in values else [])]
    with np.errstate(all="ignore"):
        rows = [
            _limits(expectancy(values), maximum.standard_error(expectancy)).assign(
                quantity="life_expectancy", age=ages
            ),
            _limits_in_range(maximum, parameters, held).assign(quantity=names),
        ]
        errors = maximum.standard_error(dying)
    table = pd.concat(rows).assign(method="maximum likelihood")
    table = pd.concat([table, *observed_expectancy(cells, ages)], ignore_index=True)
    return ClassicalLawFit(
        table[["quantity", "age", "method", "estimate", "lower", "upper"]],
        float(maximum.log_likelihood),
        (*_doubts(maximum, held), *old_age_doubts(cells, curve(values))),
        law=model.law,
        parameters={name: float(each) for name, each in law._parameters(values).items()},
        deviance=_deviance(maximum, ObservedCounts(cells, model.likelihood)),
        death_probabilities=pd.DataFrame(
            {"age": data_ages, "estimate": dying(values), "se": errors}
        ),
    )


def most_probable(model: Model, cells: xr.Dataset) -> dict[str, np.ndarray]:
    """The free variables at the posterior mode."""
    from bayesmort.engine.density import Density
    from bayesmort.engine.mode import find_mode

    start = model.starting_point(cells)
    density = Density(model.build_prepared(cells), start.values)
    mode, _ = find_mode(density, start)
    return {name: each[()] for name, each in density.natural(mode).items()}


def _hold_undetermined(maximum: "Maximum") -> tuple["Maximum", np.ndarray]:
    """Treat the variables that the data do not fix as known, and say which they are.

    Their curvature is rounding error, which would spread to every other standard error.
    """
    from bayesmort.engine.mode import precision_at

    precision = precision_at(maximum.density, maximum.point) + 1e-8 * np.eye(maximum.point.size)
    held = np.diag(precision) < _UNDETERMINED**-2
    while True:
        covariance, free = np.zeros_like(precision), np.ix_(~held, ~held)
        covariance[free] = np.linalg.inv(precision[free])
        # A negative variance is a direction in which this is no maximum.
        doubt = np.where(np.diag(covariance) < 0, np.inf, np.diag(covariance))
        if doubt.max() <= _UNDETERMINED**2:
            return replace(maximum, covariance=covariance), held
        held[doubt.argmax()] = True


def _limits(estimate: np.ndarray, error: np.ndarray) -> pd.DataFrame:
    reach = np.where(error > 0, Z_95 * error, np.nan)
    return pd.DataFrame(
        {"estimate": estimate, "lower": estimate - reach, "upper": estimate + reach}
    )


def _limits_in_range(
    maximum: "Maximum", function: Callable[[Values], np.ndarray], held: np.ndarray
) -> pd.DataFrame:
    """Limits on the log scale for what cannot be negative, and the logit scale for a share.

    What depends on a held variable has none.
    """
    estimate = function(maximum.density.natural(maximum.point[None]))[0]
    error = maximum.standard_error(function)
    # A parameter's range shows in its values far out along each unconstrained variable.
    far = 20 * np.eye(maximum.point.size)
    extremes = function(maximum.density.natural(maximum.point + np.concatenate([far, -far])))
    positive = ~(extremes < 0).any(axis=0)
    share = positive & ~(extremes > 1).any(axis=0)
    unknown = ~np.isclose(extremes[np.tile(held, 2)], estimate, rtol=1e-12, atol=0).all(axis=0)
    table = _limits(estimate, error)
    for side, reach in (("lower", -Z_95 * error), ("upper", Z_95 * error)):
        as_share = special.expit(special.logit(estimate) + reach / (estimate * (1 - estimate)))
        as_positive = estimate * np.exp(reach / estimate)
        table[side] = np.select(
            [unknown, share, positive], [np.nan, as_share, as_positive], table[side]
        )
    return table


def _doubts(maximum: "Maximum", held: np.ndarray) -> tuple[str, ...]:
    names = [name for name, at in maximum.density.slices.items() if held[at].any()]
    if names:
        return (
            f"The data alone do not determine {', '.join(names)}. The maximum-likelihood limits "
            "treat these as known, and may be too narrow. Use the posterior, or a simpler law.",
        )
    if not maximum.converged:
        return (
            "The search for the maximum of the likelihood did not converge, so its estimates and "
            "limits are unreliable. Use the posterior, or a simpler law.",
        )
    return ()


def _deviance(maximum: "Maximum", counts: ObservedCounts) -> float | None:
    if not counts.exact.all():
        return None
    dispersion = maximum.values.get("dispersion")
    saturated = counts.log_likelihood(
        counts.counts, None if dispersion is None else np.asarray(dispersion)
    )
    return float(2 * (saturated.sum() - maximum.log_likelihood))
