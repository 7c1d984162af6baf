"""The frequentist twin: maximum likelihood, checked against Aalen-Johansen estimates.

Both are computed while the records are at hand and kept as aggregates, so that a fit saved without
its records still has them.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesmort.constants import Z_95
from bayesmort.core.classical import ClassicalFit
from bayesmort.core.summary import stack_tables
from bayesmort.data.frames import list_some
from bayesmort.errors import DataError
from bayesmort.families.competing_risks.aalen_johansen import (
    FollowUp,
    aalen_johansen,
    confidence_limits,
)
from bayesmort.families.competing_risks.cohort import Cohort, Profile
from bayesmort.families.competing_risks.decrements import decrements
from bayesmort.families.competing_risks.hazards import Hazards, checked_ages, one_age
from bayesmort.families.competing_risks.likelihood import person_of_record
from bayesmort.families.competing_risks.maximum_likelihood import HazardEstimate, maximise_hazard
from bayesmort.families.competing_risks.sampled import (
    is_sampled,
    parameter_products,
    with_adjustment,
)
from bayesmort.families.competing_risks.tail import band_edges

RISK_GROUPS = ("everyone", "lower risk", "higher risk")
# With delayed entry, one early death among a handful at risk would swamp the whole curve.
FEWEST_AT_RISK = 20
# A standard error this large, per step of a term, marks an estimate that runs off to infinity.
_ENDLESS_ERROR = 300.0


@dataclass(frozen=True, repr=False, eq=False)
class ClassicalCompetingRisksFit(ClassicalFit):
    """Maximum-likelihood coefficients, hazard ratios and baseline hazards.

    Attributes
    ----------
    aalen_johansen
        The model-free cumulative incidence with 95% limits, and beside it the model's, `fitted`.
        It is given by `cause` and `age` for everyone, and for the halves of the cohort with the
        lower and the higher fitted risk, each from the first age listed.
    """

    aalen_johansen: pd.DataFrame = field(default_factory=pd.DataFrame)
    _hazards: Hazards = field(kw_only=True)

    def life_expectancy(
        self,
        age: ArrayLike | None = None,
        profile: Profile | None = None,
        *,
        until: float | None = None,
        average: bool = False,
        tail: str | None = None,
    ) -> xr.DataArray:
        """Give the years of life left under the maximum-likelihood hazards.

        Parameters
        ----------
        age, profile, until, average, tail
            As in `CompetingRisksFit.life_expectancy`.

        Returns
        -------
        The point estimate, by ``age`` if that is a list.
        """
        cells = self._hazards.cohort.cells
        first = 0 if age is None else checked_ages(age).min()
        unknown = ~cells["observed"] & (cells["age"] + cells["width"] > first)
        unknown &= cells["age"] < (np.inf if until is None else one_age(until))
        if unknown.any():
            raise DataError(
                f"Nobody was at risk at ages {list_some(cells['age_label'].values[unknown])}, so "
                "maximum likelihood gives no hazard there. Remove a break, or use the posterior."
            )
        if np.isnan(self._hazards.log_baselines).any():
            raise DataError(
                "The baseline, where every term is zero, is too far from the cohort to compute. "
                "Centre terms such as a calendar year, as in center(year)."
            )
        return self._hazards.years_left(age, profile, until, average, tail).isel(sample=0)


def with_estimates(cells: xr.Dataset, terms: np.ndarray) -> xr.Dataset:
    """Add the variables that `tabulate` reads. `terms` are the patterns', in steps."""
    exposure, steps = cells["pattern_exposure"].to_numpy(), cells["term_step"].to_numpy()
    included, deaths = cells["included"].to_numpy(), cells["deaths"].to_numpy()
    origin = -cells["term_mean"].to_numpy() / steps
    effects, errors = np.zeros((2, *included.shape))
    hazards, baseline, baseline_errors = np.zeros((3, *deaths.shape))
    fits = []
    for cause, own in enumerate(included):
        fit = maximise_hazard(
            terms[:, own], exposure, cells["pattern_deaths"].to_numpy()[..., cause]
        )
        effects[cause, own] = fit.coefficients
        errors[cause, own] = np.where(fit.errors < _ENDLESS_ERROR, fit.errors, np.inf)
        hazards[cause] = deaths[cause] / fit.weighted_exposure
        lever = fit.band_means - origin[own]
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            baseline[cause] = hazards[cause] * np.exp(origin[own] @ fit.coefficients)
            variance = 1 / deaths[cause] + ((lever @ fit.covariance) * lever).sum(axis=1)
        baseline_errors[cause] = np.sqrt(variance)
        fits.append(fit)
    if is_sampled(cells):
        products = parameter_products(cells, terms, hazards, effects)
        robust = _sandwich_errors(cells, fits, products.actual, origin)
        baseline_errors = np.where(np.isfinite(baseline_errors), robust[0], np.inf)
        errors = np.where(np.isfinite(errors), robust[1], np.inf)
        cells = with_adjustment(cells, fits, np.isfinite(errors), products)
    return cells.assign(
        ml_coefficient=(("cause", "term"), effects / steps),
        ml_coefficient_error=(("cause", "term"), errors / steps),
        ml_baseline=(("cause", "age"), baseline),
        ml_log_baseline_error=(("cause", "age"), baseline_errors),
        ml_log_likelihood=sum(fit.log_likelihood for fit in fits),
    ).assign(_incidence_curves(cells, np.exp(effects @ terms.T), hazards))


def _sandwich_errors(
    cells: xr.Dataset, fits: list[HazardEstimate], variance: np.ndarray, origin: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the errors of the log baselines and the effects, from the variance of their scores."""
    included, deaths = cells["included"].to_numpy(), cells["deaths"].to_numpy()
    bands, size = deaths.shape[1], deaths.shape[1] + included.shape[1]
    baseline_errors, errors = np.zeros(deaths.shape), np.zeros(included.shape)
    for cause, (fit, own) in enumerate(zip(fits, included, strict=True)):
        at = cause * size + np.flatnonzero(np.r_[np.ones(bands, bool), own])
        # How each estimate moves with each score.
        effects = fit.covariance @ np.hstack([-fit.band_means.T, np.eye(own.sum())])
        baselines = np.eye(bands, len(at)) / np.where(deaths[cause], deaths[cause], 1)[:, None]
        moves = np.vstack([baselines - (fit.band_means - origin[own]) @ effects, effects])
        spread = np.sqrt(np.abs((moves @ variance[np.ix_(at, at)] * moves).sum(axis=1)))
        baseline_errors[cause], errors[cause, own] = spread[:bands], spread[bands:]
    return baseline_errors, errors


def tabulate(cells: xr.Dataset, tail: str) -> ClassicalCompetingRisksFit:
    """Lay out the estimates with 95% Wald limits."""
    rows = _rows(cells, ("cause", "term"), "included", "ml_coefficient", "ml_coefficient_error")
    rows = rows[rows["included"]]
    error = rows["ml_coefficient_error"]
    coefficients = rows[["cause", "term"]].assign(
        quantity="coefficients",
        estimate=rows["ml_coefficient"].where(np.isfinite(error)),
        lower=rows["ml_coefficient"] - Z_95 * error,
        upper=rows["ml_coefficient"] + Z_95 * error,
    )
    limits = ["estimate", "lower", "upper"]
    bands = _rows(cells, ("cause", "age"), "ml_baseline", "ml_log_baseline_error")
    with np.errstate(over="ignore"):
        ratios = coefficients.assign(quantity="hazard_ratios", **np.exp(coefficients[limits]))
        factor = np.exp(Z_95 * bands["ml_log_baseline_error"])
    baseline = bands[["cause", "age"]].assign(
        quantity="baseline",
        estimate=bands["ml_baseline"],
        lower=bands["ml_baseline"] / factor,
        upper=bands["ml_baseline"] * factor,
    )
    tables = [coefficients.assign(standard_error=error), ratios, baseline]
    table = stack_tables(
        [each.assign(method="maximum likelihood") for each in tables],
        first=["quantity"],
        last=["method", *limits, "standard_error"],
    )
    doubts = notes = (*unestimated_effects(cells), *cells.attrs.get("coarse_bands", ()))
    if (cells["deaths"] == 0).any():
        notes += (
            "Where a band has no death from a cause, the maximum-likelihood baseline is zero and "
            "has no upper limit.",
        )
    maximum: float | None = float(cells["ml_log_likelihood"])
    if is_sampled(cells):
        maximum = None
        notes += (
            "Under sampling weights the standard errors are robust ones, by person. The weighted "
            "likelihood is no basis for a likelihood-ratio test, so its maximum is not given.",
        )
    return ClassicalCompetingRisksFit(
        table,
        maximum,
        notes,
        _curve_table(cells),
        doubts=doubts,
        parameter_count=len(coefficients) + len(baseline),
        observation_count=round(float(cells["deaths"].sum())),
        _hazards=_hazards(cells, tail),
    )


def _hazards(cells: xr.Dataset, tail: str) -> Hazards:
    """The estimates at the cohort's mean terms, with NaN for a baseline that overflowed."""
    coefficients, baseline = cells["ml_coefficient"].to_numpy(), cells["ml_baseline"].to_numpy()
    logs = np.log(np.where((baseline > 0) & np.isfinite(baseline), baseline, np.nan))
    logs += (coefficients @ cells["term_mean"].to_numpy())[:, None]
    logs[cells["deaths"].to_numpy() == 0] = -np.inf
    return Hazards(
        Cohort(cells), logs[None], (coefficients * cells["term_step"].values)[None], tail
    )


def _rows(cells: xr.Dataset, dims: tuple[str, ...], *names: str) -> pd.DataFrame:
    return cells[list(names)].reset_coords(drop=True).to_dataframe(list(dims)).reset_index()


def unestimated_effects(cells: xr.Dataset) -> list[str]:
    """Word a doubt about the effects of which the records give no finite estimate."""
    causes, terms = cells["cause"].to_numpy(), cells["term"].to_numpy()
    endless = np.argwhere(np.isinf(cells["ml_coefficient_error"].to_numpy()))
    if not len(endless):
        return []
    listed = list_some([f"{terms[term]} for {causes[cause]}" for cause, term in endless], 8)
    return [
        f"Maximum likelihood has no finite estimate of {listed}, because a level has no "
        "death from that cause. The posterior is finite, but rests on the prior there. Merge that "
        "level with another."
    ]


def _curve_table(cells: xr.Dataset) -> pd.DataFrame:
    dims = ("risk_group", "cause", "curve_age")
    rows = _rows(cells, dims, "incidence", "incidence_error", "ml_incidence").dropna()
    lower, upper = confidence_limits(
        rows["incidence"].to_numpy(), rows["incidence_error"].to_numpy()
    )
    table = rows[list(dims)].rename(columns={"risk_group": "group", "curve_age": "age"})
    return table.assign(
        estimate=rows["incidence"], lower=lower, upper=upper, fitted=rows["ml_incidence"]
    ).reset_index(drop=True)


def _incidence_curves(
    cells: xr.Dataset, risks: np.ndarray, hazards: np.ndarray
) -> dict[str, xr.DataArray]:
    """Estimate incidence without the model, and with its mean hazard among those at risk."""
    edges, exposure = band_edges(cells), cells["pattern_exposure"].to_numpy()
    ages = np.linspace(edges[0], edges[-1], 11)
    if edges[-1] - edges[0] >= 10:
        ages = np.arange(np.ceil(edges[0]), edges[-1] + 1e-9)
    overall = cells["deaths"].sum("age").to_numpy() @ (risks / risks.mean(axis=1, keepdims=True))
    median = np.quantile(overall, 0.5, weights=exposure.sum(axis=1), method="inverted_cdf")
    higher = overall > median if median < overall.max() else overall >= median
    groups = [higher] if higher.all() else [~higher, higher]
    if len(groups) == 2:
        groups = [np.ones_like(higher), *groups]

    curves = np.full((3, len(groups), len(hazards), len(ages)), np.nan)
    for position, members in enumerate(groups):
        group = _follow_up(cells, members)
        times_seen = None if is_sampled(cells) else group.weight
        entered = np.bincount(np.searchsorted(ages, group.entry), times_seen, len(ages)).cumsum()
        entered = entered[: len(ages)]
        first = int(np.argmax(entered >= min(FEWEST_AT_RISK, entered[-1])))
        shown = slice(first, np.searchsorted(ages, group.exit.max()) + 1)
        curves[:2, position, :, shown] = aalen_johansen(group, len(hazards), ages[shown])
        years = np.maximum(exposure[members].sum(axis=0), 1e-300)
        mean_hazards = hazards * (risks[:, members] @ exposure[members]) / years
        unit = np.ones((1, len(hazards), 1))
        fitted = decrements(edges, mean_hazards[None], unit, ages[first], ages[shown])
        curves[2, position, :, shown] = fitted.incidence[0]
    coords = {
        "risk_group": list(RISK_GROUPS[: len(groups)]),
        "cause": cells["cause"].to_numpy(),
        "curve_age": ages,
    }
    names = ("incidence", "incidence_error", "ml_incidence")
    return {name: xr.DataArray(each, coords) for name, each in zip(names, curves, strict=True)}


def _follow_up(cells: xr.Dataset, patterns: np.ndarray) -> FollowUp:
    rows = np.flatnonzero(patterns[cells["record_pattern"].to_numpy()])
    entry, exit_, event = (cells[f"record_{x}"].values[rows] for x in ("entry", "exit", "event"))
    weight = cells["record_weight"].to_numpy()[rows] if "record_weight" in cells else None
    person = person_of_record(cells)[rows] if is_sampled(cells) else None
    return FollowUp(entry, exit_, event, weight, person)
