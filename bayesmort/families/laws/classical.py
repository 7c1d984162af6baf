"""A mortality law fitted by maximum likelihood."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from bayesmort.constants import Z_95
from bayesmort.core.beside_classical import observed_expectancy
from bayesmort.core.classical import ClassicalFit, misfit_notes
from bayesmort.core.likelihoods import ObservedCounts
from bayesmort.families.laws import curves
from bayesmort.families.laws.fitted_curves import LawCurves, as_draws, headline_ages, most_probable
from bayesmort.families.laws.law import Law, Values, formula_parameters
from bayesmort.families.laws.old_ages import old_age_doubts
from bayesmort.families.laws.schedule import Schedule
from bayesmort.types import Booleans, Floats

if TYPE_CHECKING:
    from bayesmort.engine.mode import Maximum
    from bayesmort.families.laws.model import MortalityLaw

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
    _curves: LawCurves

    def life_expectancy(
        self, age: ArrayLike | None = None, *, until: float | None = None
    ) -> xr.DataArray:
        """Compute life expectancy under the fitted law.

        Parameters
        ----------
        age, until
            As in the posterior's `life_expectancy`.

        Returns
        -------
        The point estimate, by ``age`` if that is a list.
        """
        return self._curves.life_expectancy(age, until).isel(chain=0, draw=0, drop=True)

    def schedule(self) -> Schedule:
        """Fix the law at the estimates.

        Returns
        -------
        The schedule, which gives rates and life tables.
        """
        return Schedule(self.law, self.parameters)


def maximum_likelihood(model: "MortalityLaw", cells: xr.Dataset) -> ClassicalLawFit:
    """Maximise the model's likelihood, from its posterior mode."""
    from bayesmort.engine.mode import maximise

    start, built = model.starting_point(cells), model.build_prepared(cells)
    maximum, held = _hold_undetermined(maximise(built, most_probable(built, start)))
    best = {name: each[None] for name, each in maximum.values.items()}
    fitted = LawCurves(model, cells, as_draws(best))
    ages, data_ages = np.array(headline_ages(cells)), cells["age"].to_numpy()
    extra = ["dispersion"] if "dispersion" in best else []

    def parameters(values: Values) -> Floats:
        named = [*formula_parameters(fitted.law, values).values(), *(values[k] for k in extra)]
        return np.stack(np.broadcast_arrays(*named), axis=-1)

    def expectancy(values: Values) -> Floats:
        return replace(fitted, draws=as_draws(values)).life_expectancy(ages).values[0]

    def dying(values: Values) -> Floats:
        return curves.death_probability(replace(fitted, draws=as_draws(values)), data_ages, 1)[0]

    with np.errstate(all="ignore"):
        years = _limits(expectancy(best)[0], maximum.standard_error(expectancy))
        rows = _limits_in_range(maximum, parameters, held)
        risks = {"age": data_ages, "estimate": dying(best)[0], "se": maximum.standard_error(dying)}
    rows["quantity"] = [*fitted.law.parameter_names, *extra]
    table = pd.concat([years.assign(quantity="life_expectancy", age=ages), rows])
    tables = [table.assign(method="maximum likelihood"), *observed_expectancy(cells, ages)]
    doubts = (*_doubts(maximum, held), *old_age_doubts(cells, fitted))
    estimates = formula_parameters(fitted.law, maximum.values)
    counts = ObservedCounts(cells, model.likelihood)
    deviance = _deviance(maximum, counts)
    return ClassicalLawFit(
        pd.concat(tables, ignore_index=True),
        float(maximum.log_likelihood),
        notes=(*misfit_notes("law", deviance, counts.counts.size - maximum.point.size), *doubts),
        doubts=doubts,
        parameter_count=maximum.point.size,
        observation_count=counts.counts.size,
        law=model.law,
        parameters={name: float(each) for name, each in estimates.items()},
        deviance=deviance,
        death_probabilities=pd.DataFrame(risks),
        _curves=fitted,
    )


def _hold_undetermined(maximum: "Maximum") -> tuple["Maximum", Booleans]:
    """Treat the variables that the data do not fix as known, and say which they are.

    Their curvature is rounding error, which would spread to every other standard error.
    """
    from bayesmort.engine.curvature import precision_at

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


def _limits(estimate: Floats, error: Floats) -> pd.DataFrame:
    reach = np.where(error > 0, Z_95 * error, np.nan)
    return pd.DataFrame(
        {"estimate": estimate, "lower": estimate - reach, "upper": estimate + reach}
    )


def _limits_in_range(
    maximum: "Maximum", function: Callable[[Values], Floats], held: Booleans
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


def _doubts(maximum: "Maximum", held: Booleans) -> tuple[str, ...]:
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
    saturated = counts.log_likelihood(counts.counts, maximum.values.get("dispersion"))
    return float(2 * (saturated.sum() - maximum.log_likelihood))
