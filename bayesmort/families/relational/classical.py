"""Frequentist fits of the relational models and of TOPALS."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import optimize, special

from bayesmort.constants import Z_95
from bayesmort.core.classical import ClassicalFit, misfit_notes
from bayesmort.core.likelihoods import ObservedCounts, likelihood_of, trials
from bayesmort.core.specification import Arguments
from bayesmort.core.summary import as_rows, stack_tables
from bayesmort.data.frames import list_some
from bayesmort.engine.libraries import import_pymc
from bayesmort.errors import SpecificationError, unknown_name
from bayesmort.families.laws.cells import exact_deaths
from bayesmort.families.laws.fitted_curves import as_draws, headline_ages, most_probable
from bayesmort.families.laws.law import Values
from bayesmort.families.laws.old_ages import old_age_doubts, table_bands
from bayesmort.families.relational.group_curves import RATIOS, GroupCurves, TermLink, is_certain
from bayesmort.families.relational.standards import EarlierFit
from bayesmort.families.relational.terms import FIELDS
from bayesmort.types import Array, Floats

if TYPE_CHECKING:
    from bayesmort.engine.mode import Maximum
    from bayesmort.families.relational.model import Relational
    from bayesmort.families.relational.related_groups import RelatedGroups
    from bayesmort.families.relational.topals import TOPALS

GroupsT = TypeVar("GroupsT", bound="RelatedGroups")
MAXIMUM_LIKELIHOOD, ESTIMATING_EQUATION = "maximum_likelihood", "estimating_equation"
_WIDEST_MIDPOINT_BAND, _YOUNGEST_MIDPOINT_BAND = 10, 5
_LARGEST_THETA = 30.0
_LIMITS = ["estimate", "lower", "upper"]


@dataclass(frozen=True, repr=False, eq=False)
class ClassicalRelationalFit(ClassicalFit):
    """Life expectancies, parameters and each group's Poisson deviance.

    Attributes
    ----------
    method
        "maximum_likelihood", "estimating_equation" or "penalised_likelihood".
    model, data
        What was fitted, to which checked table.
    """

    _: KW_ONLY
    parameter_count: int = 0
    method: str
    model: "RelatedGroups"
    data: xr.Dataset
    _curves: GroupCurves
    _has_estimate: xr.DataArray

    def life_expectancy(
        self, age: ArrayLike | None = None, *, until: float | None = None
    ) -> xr.DataArray:
        """Compute life expectancy under the fitted relation.

        Parameters
        ----------
        age, until
            As in the posterior's `life_expectancy`.

        Returns
        -------
        The point estimate by ``group``, which is NaN where a group without deaths has none.
        """
        years = self._curves.life_expectancy(age, until).isel(chain=0, draw=0, drop=True)
        return years.where(self._has_estimate)


def fit_relation(
    given: "Relational", cells: xr.Dataset, method: str | None
) -> ClassicalRelationalFit:
    """Fit as Hannerz (2001) does: by section 2's equation where it applies, else by likelihood."""
    unpooled = {name: "group" for name in FIELDS if getattr(given, name) == "pooled"}
    unpooled |= {"theta0": "shared"} if given.covariates else {}
    model, notes = _frequentist(given, {**unpooled, "departure": None})
    if given.departure:
        notes.append("The relation is fitted without a departure.")
    if given.covariates and given.theta0 == "pooled":
        notes.append("The covariates alone set each group's theta0.")
    elif "group" in unpooled.values():
        notes.append("Each group's pooled terms are estimated from its own deaths alone.")
    link = TermLink(model)
    has_equation = (
        model.relation in RATIOS
        and model.likelihood == "poisson"
        and link.standard.is_fixed
        and "theta0" in link.sharing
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
        return _solve_equation(link, cells, notes)
    relative = [term.variable for term in link.terms if term.relative]

    def free_means(values: Values) -> Array:
        # The likelihood ignores the mean of a relative term; this pins it at zero, at no cost.
        return sum(values[name].sum() ** 2 for name in relative)

    fit, _ = _maximise(model, cells, free_means if relative else None, notes, MAXIMUM_LIKELIHOOD)
    count = fit.parameter_count - len(relative)
    return replace(fit, parameter_count=count, effective_parameters=count)


def fit_spline(given: "TOPALS", cells: xr.Dataset, penalty: float) -> ClassicalRelationalFit:
    """Maximise the log-likelihood minus a penalty; the limits come from that sum's curvature."""
    if not penalty > 0:
        raise SpecificationError(f"penalty must be positive, not {penalty!r}.")
    model, notes = _frequentist(given, {})
    fit, maximum = _maximise(
        model, cells, lambda v: penalty * (v["steps"] ** 2).sum(), notes, "penalised_likelihood"
    )
    assert maximum is not None
    # The trace of the hat matrix: each step counts less by the penalty's share of its precision.
    held = 2 * penalty * (maximum.standard_error(lambda values: values["steps"]) ** 2).sum()
    return replace(fit, effective_parameters=float(fit.parameter_count - held))


def _frequentist(model: GroupsT, changes: Arguments) -> tuple[GroupsT, list[str]]:
    """The model that a frequentist can fit, with notes on how it differs from the one given."""
    notes = []
    if isinstance(model.standard, EarlierFit):
        changes["standard"] = model.standard.central_schedule()
        notes.append("The earlier fit is taken as known, so its uncertainty is left out.")
    if likelihood_of(model) == "negative_binomial":
        changes["likelihood"] = "poisson"
        notes.append("The counts are taken as Poisson, so the intervals ignore overdispersion.")
    # A user's prior may bound a parameter, and must not bound its estimate.
    return replace(model, priors={}, **changes), notes


def _maximise(
    model: "RelatedGroups",
    cells: xr.Dataset,
    penalty: Callable[[Values], Array] | None,
    notes: list[str],
    method: str,
) -> tuple[ClassicalRelationalFit, "Maximum | None"]:
    from bayesmort.engine.mode import maximise

    maximum = None
    paper_cells = _at_middle_years(cells) if likelihood_of(model) == "binomial" else cells
    curves, errors, count, doubts = GroupCurves(model, cells, as_draws({})), np.zeros(1), 0, []
    if not is_certain(model):
        with model.build_prepared(paper_cells) as built:
            if penalty is not None:
                import_pymc().Potential("likelihood_penalty", -penalty(built.named_vars))
        # Data on adults alone can have a second maximum at which most die in infancy. Starting
        # from the posterior mode leads to the plausible one.
        maximum = maximise(built, most_probable(built, model.starting_point(cells)))
        curves = replace(curves, draws=as_draws({k: v[None] for k, v in maximum.values.items()}))
        errors = maximum.standard_error(lambda at: _rows(replace(curves, draws=as_draws(at)))[1])
        count = maximum.point.size
        if not maximum.converged:
            doubts.append("The search found no proper maximum: the data do not settle every term.")
    table, (estimate,) = _rows(curves)
    table[_LIMITS] = np.c_[estimate, estimate - Z_95 * errors, estimate + Z_95 * errors]
    # A ratio's limits are those of its logarithm.
    ratios = table["quantity"].isin(RATIOS.values())
    if ratios.any():
        with np.errstate(over="ignore"):
            theta0 = table.loc[table["quantity"] == "theta0", _LIMITS].to_numpy()
            table.loc[ratios, _LIMITS] = np.exp(theta0)
    expected = replace(curves, cells=paper_cells).expected_deaths().values[0, 0]
    return _finished(curves, table, expected, count, method, notes, doubts), maximum


def _at_middle_years(cells: xr.Dataset) -> xr.Dataset:
    """Hannerz's binomial puts everyone in a band at its middle year: 15-19 at exactly 17."""
    age, width = cells["age"].to_numpy(), cells["width"].to_numpy()
    # No middle year stands for a band of early childhood, whose deaths crowd into its start.
    middle = (width > 1) & (width <= _WIDEST_MIDPOINT_BAND) & (age >= _YOUNGEST_MIDPOINT_BAND)
    age, width = np.where(middle, age + (width - 1) / 2, age), np.where(middle, 1.0, width)
    return cells.assign_coords(age=age, width=("age", width))


def _solve_equation(link: TermLink, cells: xr.Dataset, notes: list[str]) -> ClassicalRelationalFit:
    """Find the theta0 at which expected deaths sum to the observed, and to their exact limits."""
    model, standard, bands = link.model, link.standard, table_bands(cells, fine=True)
    rates = bands.rates(standard.log_survival({}, bands.nodes))
    middle = bands.age + np.where(np.isinf(bands.width), 1 / rates, bands.width / 2)
    curve = standard.log_survival({}, np.r_[link.first_age, middle])
    dead = -np.expm1(curve[1:] - curve[0]) * (model.relation == "proportional_odds")
    at_standard = np.atleast_2d(cells["exposure"].where(cells["observed"], 0).to_numpy() * rates)
    deaths = np.atleast_2d(cells["deaths"].to_numpy())

    def hazard_ratios(theta: Array) -> Floats:
        return 1 / (dead + (1 - dead) * np.exp(-theta))

    def solve(expected: Floats, total: float) -> float:
        def excess(theta: float) -> float:
            return float((expected * hazard_ratios(theta)).sum() - total)

        if excess(-_LARGEST_THETA) >= 0 or excess(_LARGEST_THETA) <= 0:
            return np.copysign(_LARGEST_THETA, -excess(0.0))
        return float(optimize.brentq(excess, -_LARGEST_THETA, _LARGEST_THETA))

    by_group = link.sharing["theta0"] == "group"
    totals = deaths.sum(axis=1)
    pairs = zip(at_standard, totals, strict=True) if by_group else [(at_standard, totals.sum())]
    theta = np.array([[solve(each, d) for d in _poisson_limits(total)] for each, total in pairs]).T
    curves = GroupCurves(model, cells, as_draws({"theta0": theta if by_group else theta[:, 0]}))
    table, (estimate, *ends) = _rows(curves)
    table[_LIMITS] = np.c_[estimate, np.minimum(*ends), np.maximum(*ends)]
    if (theta >= _LARGEST_THETA).any():
        notes.append(
            f"A theta0 of {_LARGEST_THETA:g} stands for no bound: no odds give that many deaths."
        )
    expected = (at_standard * hazard_ratios(theta[0, :, None])).reshape(cells["deaths"].shape)
    curves = replace(curves, draws=curves.draws.isel(draw=[0]))
    return _finished(curves, table, expected, theta.shape[1], ESTIMATING_EQUATION, notes, [])


def _poisson_limits(count: float) -> tuple[float, float, float]:
    lower = special.gammaincinv(count, 0.025) if count > 0 else 0.0
    return count, lower, special.gammaincinv(count + 1, 0.975)


def _rows(curves: GroupCurves) -> tuple[pd.DataFrame, Floats]:
    """The labels of the life expectancies and parameters, and their values in each draw."""
    with np.errstate(all="ignore"):
        years = curves.life_expectancy(headline_ages(curves.cells))
    rows = {k: as_rows(v) for k, v in [("life_expectancy", years), *curves.parameters().items()]}
    tables = [labels.assign(quantity=name) for name, (labels, _) in rows.items()]
    values = np.concatenate([each[0] for _, each in rows.values()], axis=1)
    return stack_tables(tables, first=["quantity"], last=[]), values


def _finished(
    curves: GroupCurves,
    table: pd.DataFrame,
    expected: Floats,
    count: int,
    method: str,
    notes: list[str],
    doubts: list[str],
) -> ClassicalRelationalFit:
    model, cells = curves.model, curves.cells
    deviance = 2 * np.nansum(special.kl_div(exact_deaths(cells).values, expected), axis=-1)
    rows = pd.DataFrame({"group": cells["group"].values} if model.group else {"estimate": [np.nan]})
    rows = rows.assign(quantity="deviance", estimate=deviance)
    table = pd.concat([table, rows], ignore_index=True)
    deaths = cells.get("deaths_upper", cells["deaths"]).sum("age")
    has_estimate = (deaths > 0) | (count < deaths.size)
    if not has_estimate.all():
        names = cells["group"].values[~has_estimate.values] if model.group else ["the population"]
        notes.append(f"Without a death there is no finite estimate, as for {list_some(names)}.")
        table.loc[table["group"].isin(names) if model.group else slice(None), _LIMITS] = np.nan
    freedom = int(exact_deaths(cells).count()) - count
    notes += misfit_notes("relation", float(np.sum(deviance)), freedom)
    doubts = [*doubts, *old_age_doubts(cells, curves)]
    return ClassicalRelationalFit(
        table.assign(method=method.replace("_", " ")),
        _log_likelihood(cells, expected, likelihood_of(model)),
        (*notes, *doubts),
        doubts=tuple(doubts),
        parameter_count=count,
        observation_count=int(cells["observed"].sum()),
        method=method,
        model=model,
        data=cells,
        _curves=curves,
        _has_estimate=has_estimate,
    )


def _log_likelihood(cells: xr.Dataset, expected: Floats, likelihood: str) -> float:
    counts = ObservedCounts(cells, likelihood)
    total = counts.log_likelihood(expected.ravel()[counts.positions]).sum()
    if likelihood == "binomial":
        # Hannerz leaves out the binomial coefficients.
        exact = counts.positions[counts.exact]
        n, d = trials(cells).to_numpy().ravel()[exact], counts.counts[counts.exact]
        total += (np.log(n + 1) + special.betaln(d + 1, n - d + 1)).sum()
    return float(total)
