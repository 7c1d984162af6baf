"""Frequentist fits of the relational models and of TOPALS."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize, special

from bayesmort.constants import Z_95
from bayesmort.core.classical import ClassicalFit
from bayesmort.core.likelihoods import ObservedCounts, likelihood_of, trials
from bayesmort.core.summary import stack_tables
from bayesmort.data.frames import list_some
from bayesmort.engine.libraries import import_pymc
from bayesmort.errors import SpecificationError, unknown_name
from bayesmort.families.laws import curves
from bayesmort.families.laws.bands import Bands
from bayesmort.families.laws.curve_fit import expected_deaths, headline_ages
from bayesmort.families.laws.curve_report import exact_deaths
from bayesmort.families.laws.old_ages import old_age_doubts, table_bands
from bayesmort.families.relational.base import Labelled, RelatedGroups, Values
from bayesmort.types import Array

if TYPE_CHECKING:
    from bayesmort.families.relational.model import Relational

MAXIMUM_LIKELIHOOD, ESTIMATING_EQUATION = "maximum_likelihood", "estimating_equation"
_CURVES_AT_ONCE = 4000
_WIDEST_MIDPOINT_BAND, _YOUNGEST_MIDPOINT_BAND = 10, 5
_LARGEST_THETA = 30.0
_LIMITS = ["estimate", "lower", "upper"]


@dataclass(frozen=True, repr=False, eq=False)
class ClassicalRelationalFit(ClassicalFit):
    """Life expectancies, parameters and each group's Poisson deviance.

    Attributes
    ----------
    parameter_count
        How many free parameters were estimated.
    method
        "maximum_likelihood", "estimating_equation" or "penalised_likelihood".
    model, data
        What was fitted, to which checked table.
    """

    parameter_count: int = 0
    method: str = MAXIMUM_LIKELIHOOD
    model: Any = None
    data: Any = None


def fit_relation(
    model: "Relational", cells: xr.Dataset, method: str | None, notes: list[str]
) -> ClassicalRelationalFit:
    """Fit as Hannerz (2001) does: by section 2's equation where it applies, else by likelihood."""
    has_equation = (
        model.relation.startswith("proportional")
        and model.likelihood == "poisson"
        and model._standard.is_fixed
        and "theta0" in model._sharing
        and not model.covariates
        and "deaths_upper" not in cells
    )
    methods = (MAXIMUM_LIKELIHOOD, ESTIMATING_EQUATION)
    if method is not None and method not in methods:
        raise SpecificationError(unknown_name("method", method, methods))
    if method == ESTIMATING_EQUATION and not has_equation:
        raise SpecificationError(
            "The estimating equation needs proportional hazards or odds, a fixed standard, exact "
            "Poisson counts and no covariates. Use method='maximum_likelihood'."
        )
    if has_equation and method != MAXIMUM_LIKELIHOOD:
        return _solve_equation(model, cells, notes)
    relative = [term.variable for term in model._terms if term.relative]

    def free_means(values: Values) -> Array:
        # The likelihood ignores the mean of a relative term; this pins it at zero, at no cost.
        return sum(values[name].sum() ** 2 for name in relative)

    fit = _maximise(model, cells, free_means if relative else None, notes, MAXIMUM_LIKELIHOOD)
    return replace(fit, parameter_count=fit.parameter_count - len(relative))


def fit_penalised(
    model: RelatedGroups, cells: xr.Dataset, penalty: Callable[[Values], Array], notes: list[str]
) -> ClassicalRelationalFit:
    """Maximise the log-likelihood minus a penalty; the limits come from that sum's curvature."""
    return _maximise(model, cells, penalty, notes, "penalised_likelihood")


def _maximise(
    model: RelatedGroups,
    cells: xr.Dataset,
    penalty: Callable[[Values], Array] | None,
    notes: list[str],
    method: str,
) -> ClassicalRelationalFit:
    from bayesmort.engine.density import Density
    from bayesmort.engine.mode import find_mode, maximise

    bands = _likelihood_bands(cells, likelihood_of(model))
    values, count, maximum = dict[str, np.ndarray](), 0, None
    doubts = []
    if not model._is_certain:
        pm = import_pymc()
        with pm.Model(
            coords={k: v.to_numpy() for k, v in cells.indexes.items()}, model=None
        ) as built:
            variables = model._declare_on(bands, cells)
            if penalty is not None:
                pm.Potential("likelihood_penalty", -penalty(variables))
        # Data on adults alone can have a second maximum at which most die in infancy. Starting
        # from the posterior mode leads to the plausible one.
        start = replace(model.starting_point(cells), hold=())
        posterior = Density(built, start.values)
        maximum = maximise(built, posterior.natural(find_mode(posterior, start)[0]))
        values, count = {k: each[None] for k, each in maximum.values.items()}, maximum.point.size
        if not maximum.converged:
            doubts.append("The search found no proper maximum: the data do not settle every term.")
    estimates = _quantities(model, values, cells)
    errors = np.zeros(1)
    if maximum is not None:
        errors = maximum.standard_error(lambda near: _flat(_quantities(model, near, cells)))
    table = _table(estimates, cells).assign(estimate=_flat(estimates)[0])
    table["lower"], table["upper"] = (table["estimate"] + z * errors for z in (-Z_95, Z_95))
    # A ratio's limits are those of its logarithm.
    ratios = table["quantity"].isin(["hazard_ratio", "odds_ratio"])
    if ratios.any():
        with np.errstate(over="ignore"):
            theta0 = table.loc[table["quantity"] == "theta0", _LIMITS].to_numpy()
            table.loc[ratios, _LIMITS] = np.exp(theta0)
    log_survival = model._curves(values, cells, bands.nodes, (1,))[0]
    expected = expected_deaths(bands, log_survival, cells, likelihood_of(model))
    fit = _finished(model, cells, table, expected, count, method, notes)
    return _with_doubts(fit, values, doubts)


def _likelihood_bands(cells: xr.Dataset, likelihood: str) -> Bands:
    """Hannerz's binomial puts everyone in a band at its middle year: 15-19 at exactly 17."""
    age, width = cells["age"].to_numpy(), cells["width"].to_numpy()
    middle = (width > 1) & (width <= _WIDEST_MIDPOINT_BAND) & (likelihood == "binomial")
    # No middle year stands for a band of early childhood, whose deaths crowd into its start.
    middle &= age >= _YOUNGEST_MIDPOINT_BAND
    bounds = np.where(middle, age + (width - 1) / 2, age), np.where(middle, 1.0, width)
    return table_bands(cells, bounds)


def _solve_equation(
    model: "Relational", cells: xr.Dataset, notes: list[str]
) -> ClassicalRelationalFit:
    """Find the theta0 at which expected deaths sum to the observed, and to their exact limits."""
    bands = table_bands(cells, fine=True)
    standard = model._standard
    rates = bands.rates(standard.log_survival({}, bands.nodes))
    middle = bands.age + np.where(np.isinf(bands.width), 1 / rates, bands.width / 2)
    curve = standard.log_survival({}, np.r_[model._first_age, middle])
    dead = -np.expm1(curve[1:] - curve[0]) * (model.relation == "proportional_odds")
    at_standard = np.atleast_2d(cells["exposure"].where(cells["observed"], 0).to_numpy() * rates)
    deaths = np.atleast_2d(cells["deaths"].to_numpy())

    def hazard_ratios(theta: Array) -> np.ndarray:
        return 1 / (dead + (1 - dead) * np.exp(-theta))

    def solve(expected: np.ndarray, total: float) -> float:
        def excess(theta: float) -> float:
            return float((expected * hazard_ratios(theta)).sum() - total)

        if excess(-_LARGEST_THETA) >= 0 or excess(_LARGEST_THETA) <= 0:
            return np.copysign(_LARGEST_THETA, -excess(0.0))
        return float(optimize.brentq(excess, -_LARGEST_THETA, _LARGEST_THETA))

    by_group = model._sharing["theta0"] == "group"
    pairs = (
        zip(at_standard, deaths.sum(axis=1), strict=True)
        if by_group
        else [(at_standard, deaths.sum())]
    )
    theta = np.array([[solve(each, d) for d in _poisson_limits(total)] for each, total in pairs]).T
    theta0 = theta if by_group else theta[:, 0]
    found = _quantities(model, {"theta0": theta0}, cells)
    estimate, *ends = _flat(found)
    table = _table(found, cells).assign(
        estimate=estimate, lower=np.minimum(*ends), upper=np.maximum(*ends)
    )
    if (theta >= _LARGEST_THETA).any():
        notes = [
            *notes,
            f"A theta0 of {_LARGEST_THETA:g} stands for no bound: no odds give that many deaths.",
        ]
    expected = (at_standard * hazard_ratios(theta[0, :, None])).reshape(cells["deaths"].shape)
    fit = _finished(model, cells, table, expected, theta.shape[1], ESTIMATING_EQUATION, notes)
    return _with_doubts(fit, {"theta0": theta0[:1]}, [])


def _with_doubts(
    fit: ClassicalRelationalFit, estimates: Values, doubts: list[str]
) -> ClassicalRelationalFit:
    def curve(ages: np.ndarray) -> np.ndarray:
        return np.asarray(fit.model._curves(estimates, fit.data, ages, (1,)))

    found = (*doubts, *old_age_doubts(fit.data, curve))
    return replace(fit, notes=(*fit.notes, *found), doubts=found)


def _poisson_limits(count: float) -> tuple[float, float, float]:
    lower = special.gammaincinv(count, 0.025) if count > 0 else 0.0
    return count, lower, special.gammaincinv(count + 1, 0.975)


def _quantities(model: RelatedGroups, values: Values, cells: xr.Dataset) -> Labelled:
    """Life expectancies and parameters, for variables that have one leading axis."""
    size = len(next(iter(values.values()))) if values else 1
    step = max(1, _CURVES_AT_ONCE // cells.sizes.get("group", 1))
    ages, years = np.array(headline_ages(cells)), []
    for first in range(0, size, step):
        part = {name: each[first : first + step] for name, each in values.items()}

        def curve(
            x: np.ndarray, part: Values = part, rows: int = min(step, size - first)
        ) -> np.ndarray:
            return model._curves(part, cells, x, (rows,))

        with np.errstate(all="ignore"):
            years.append(curves.life_expectancy(curve, ages, fine=False))
    dims = tuple(str(dim) for dim in cells["deaths"].dims)
    return {"life_expectancy": (dims, np.concatenate(years)), **model._parameters(values, cells)}


def _flat(quantities: Labelled) -> np.ndarray:
    return np.concatenate([each.reshape(len(each), -1) for _, each in quantities.values()], axis=1)


def _table(quantities: Labelled, cells: xr.Dataset) -> pd.DataFrame:
    """Label the columns of `_flat`."""
    labels: Mapping[Any, Any] = {**cells.indexes, "age": headline_ages(cells)}
    tables = [
        pd.MultiIndex.from_product(
            [[name], *(labels[dim] for dim in dims)], names=["quantity", *dims]
        ).to_frame(index=False)
        for name, (dims, _) in quantities.items()
    ]
    return stack_tables(tables, first=["quantity"], last=[])


def _finished(
    model: RelatedGroups,
    cells: xr.Dataset,
    table: pd.DataFrame,
    expected: np.ndarray,
    count: int,
    method: str,
    notes: list[str],
) -> ClassicalRelationalFit:
    deaths = exact_deaths(cells).to_numpy()
    deviance = 2 * np.nansum(special.kl_div(deaths, expected), axis=-1)
    rows = _table({"deviance": (("group",) if model.group else (), deviance)}, cells)
    table = pd.concat([table, rows.assign(estimate=deviance)], ignore_index=True)
    empty = np.atleast_1d(cells.get("deaths_upper", cells["deaths"]).sum("age") == 0)
    if count >= empty.size and empty.any():
        names = cells["group"].to_numpy()[empty] if model.group else ["the population"]
        notes = [*notes, f"Without a death there is no finite estimate, as for {list_some(names)}."]
        undefined = table["group"].isin(names) if model.group else slice(None)
        table.loc[undefined, _LIMITS] = np.nan
    table.insert(table.columns.get_loc("estimate"), "method", method.replace("_", " "))
    log_likelihood = _log_likelihood(cells, expected, likelihood_of(model))
    return ClassicalRelationalFit(table, log_likelihood, tuple(notes), count, method, model, cells)


def _log_likelihood(cells: xr.Dataset, expected: np.ndarray, likelihood: str) -> float:
    counts = ObservedCounts(cells, likelihood)
    total = counts.log_likelihood(expected.ravel()[counts.positions]).sum()
    if likelihood == "binomial":
        # Hannerz leaves out the binomial coefficients.
        exact = counts.positions[counts.exact]
        n, d = trials(cells).to_numpy().ravel()[exact], counts.counts[counts.exact]
        total += (np.log(n + 1) + special.betaln(d + 1, n - d + 1)).sum()
    return float(total)
