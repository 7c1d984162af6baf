"""Point estimates of a mortality law: maximum likelihood, and the posterior mode."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesmort.demography.measures import life_expectancy as observed_life_expectancy
from bayesmort.errors import BayesmortError, DataWarning, ReliabilityWarning
from bayesmort.graduation import curves
from bayesmort.graduation.curve_fit import headline_ages
from bayesmort.graduation.law import Law
from bayesmort.graduation.schedule import Schedule
from bayesmort.inference.classical import ClassicalFit
from bayesmort.inference.likelihoods import ObservedCounts

if TYPE_CHECKING:
    from bayesmort.graduation.mortality_law import MortalityLaw
    from bayesmort.inference.optimise import Maximum

Values = Mapping[str, np.ndarray]
_Z = float(special.ndtri(0.975))
# A positive quantity whose logarithm is less certain than this is as good as unknown.
_UNDETERMINED = 3.0
# An observed life table that ends sooner rests on its closing more than on its data.
_COMPLETE_AT = 100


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

    @property
    def schedule(self) -> Schedule:
        """The law at the estimates."""
        return Schedule(self.law, self.parameters)


def posterior_mode(model: "MortalityLaw", cells: xr.Dataset) -> Schedule:
    """The law at the most probable values of its unconstrained variables."""
    return Schedule(model.law, model._law._parameters(_mode(model, cells)))


def maximum_likelihood(model: "MortalityLaw", cells: xr.Dataset) -> ClassicalLawFit:
    """Maximise the model's likelihood, from the posterior mode under the default priors."""
    from bayesmort.inference.optimise import maximise

    # A user's prior could narrow a parameter's range, and no prior may touch this estimate.
    model, law = replace(model, priors={}), model._law
    maximum = maximise(model._build(cells), _mode(model, cells))
    ages, data_ages = np.array(headline_ages(cells)), cells["age"].to_numpy()

    def parameters(values: Values) -> np.ndarray:
        named = law._parameters(values)
        extra = [values["dispersion"]] if "dispersion" in values else []
        return np.stack(np.broadcast_arrays(*named.values(), *extra), axis=-1)

    def curve(values: Values) -> curves.Curve:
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
            _limits_in_range(maximum, parameters).assign(quantity=names),
        ]
        errors = maximum.standard_error(dying)
    table = pd.concat(rows).assign(method="maximum likelihood")
    table = pd.concat([table, *observed_rows(cells, ages)], ignore_index=True)
    notes = _doubts(maximum)
    for note in notes:
        warnings.warn(note, ReliabilityWarning, stacklevel=4)
    return ClassicalLawFit(
        table[["quantity", "age", "method", "estimate", "lower", "upper"]],
        float(maximum.log_likelihood),
        notes,
        law=model.law,
        parameters={name: float(each) for name, each in law._parameters(values).items()},
        deviance=_deviance(maximum, ObservedCounts(cells, model.likelihood)),
        death_probabilities=pd.DataFrame(
            {"age": data_ages, "estimate": dying(values), "se": errors}
        ),
    )


def _mode(model: "MortalityLaw", cells: xr.Dataset) -> dict[str, np.ndarray]:
    from bayesmort.inference.density import Density
    from bayesmort.inference.optimise import find_mode

    start = model._start(cells)
    density = Density(model._build(cells), start.values)
    others = [density.unconstrained({**start.values, **each}) for each in start.alternatives]
    mode, _ = find_mode(density, (), others)
    return {name: each[()] for name, each in density.natural(mode).items()}


def _limits(estimate: np.ndarray, error: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(
        {"estimate": estimate, "lower": estimate - _Z * error, "upper": estimate + _Z * error}
    )


def _limits_in_range(maximum: "Maximum", function: Callable[[Values], np.ndarray]) -> pd.DataFrame:
    """Limits on the log scale for what cannot be negative, and the logit scale for a share."""
    estimate = function(maximum.density.natural(maximum.point[None]))[0]
    error = maximum.standard_error(function)
    # A parameter's range shows in its values far out along each unconstrained variable.
    far = 20 * np.eye(maximum.point.size)
    extremes = function(maximum.density.natural(maximum.point + np.concatenate([far, -far])))
    positive = ~(extremes < 0).any(axis=0)
    share = positive & ~(extremes > 1).any(axis=0)
    table = _limits(estimate, error)
    for side, reach in (("lower", -_Z * error), ("upper", _Z * error)):
        as_share = special.expit(special.logit(estimate) + reach / (estimate * (1 - estimate)))
        as_positive = estimate * np.exp(reach / estimate)
        table[side] = np.select([share, positive], [as_share, as_positive], table[side])
    return table


def _doubts(maximum: "Maximum") -> tuple[str, ...]:
    spread = np.sqrt(np.abs(np.diag(maximum.covariance)))
    # A direction with no information at all has no variance in a pseudo-inverse.
    unknown = (spread > _UNDETERMINED) | (spread == 0)
    names = [name for name, at in maximum.density.slices.items() if unknown[at].any()]
    if names:
        return (
            f"The data alone do not determine {', '.join(names)}, so the maximum-likelihood "
            "parameters and their limits are unreliable. Use the posterior, or a simpler law.",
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


def observed_rows(cells: xr.Dataset, ages: np.ndarray) -> list[pd.DataFrame]:
    """Life expectancy from the raw rates, with Chiang's limits, if the data give one."""
    frame = cells[["deaths", "exposure"]].to_dataframe().reset_index()[cells["observed"].values]
    if "deaths_upper" in cells or (frame["age"] + frame["width"]).max() < _COMPLETE_AT:
        return []
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            table = observed_life_expectancy(
                frame[["age", "width", "deaths", "exposure"]], ages[np.isin(ages, frame["age"])]
            )
    except BayesmortError:
        return []
    table = table.dropna(subset="estimate")
    return [table.assign(quantity="life_expectancy", method="observed life table")]
