"""The frequentist result of a social gradient, as a table."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesmort.core.classical import ClassicalFit
from bayesmort.core.summary import stack_tables
from bayesmort.data.frames import label_text
from bayesmort.demography.conventions import Ax, Conventions
from bayesmort.families.gradient.cells import totals, with_total
from bayesmort.families.gradient.design import DESIGN_BASED
from bayesmort.families.gradient.estimates import MODEL_BASED
from bayesmort.families.gradient.gap import GAP, with_ages
from bayesmort.families.gradient.labels import (
    direction,
    period_positions,
    sii_units,
    without_unused,
)
from bayesmort.families.gradient.observed import group_moments, observed_index, observed_rates
from bayesmort.families.gradient.projection import filled_deaths
from bayesmort.families.gradient.rates import group_expectancy
from bayesmort.families.gradient.records import RECORD_DIMS
from bayesmort.families.gradient.scores import direction_doubts
from bayesmort.types import Array, Label

if TYPE_CHECKING:
    from bayesmort.families.gradient.model import SocialGradient

HEURISTIC = "heuristic formula (biased)"
_RESULTS = ["method", "estimate", "lower", "upper", "standard_error"]
_RATIOS = ("rate_ratio", "kunst_mackenbach")


@dataclass(frozen=True, repr=False, eq=False)
class ClassicalGradientFit(ClassicalFit):
    """The regression estimates of the RII and the SII.

    The table has a row for each way of estimating the error, the preferred one first. For `rii`
    and `rii_ratio`, `standard_error` is that of the logarithm.

    Attributes
    ----------
    dispersion
        Pearson's dispersion of the multiplicative model of counts, by any cause and period.
    """

    dispersion: xr.DataArray | None = field(default=None, kw_only=True)
    _model: "SocialGradient" = field(kw_only=True)
    _cells: xr.Dataset = field(kw_only=True)
    _estimates: xr.Dataset = field(kw_only=True)
    _tests: pd.DataFrame = field(kw_only=True)

    def tests(self) -> pd.DataFrame:
        """Test for no gradient, and for no change between the outermost periods.

        Returns
        -------
        The rows of `summary` that have a standard error, apart from the causes' shares, with the
        two-sided `p_value` of Wald's test.
        """
        return self._tests.copy()

    def index(self, name: str, *, reference: Hashable | None = None) -> pd.DataFrame:
        """Give another index of the groups' observed standardised rates, by the delta method.

        Parameters
        ----------
        name, reference
            As in `bayesmort.inequality_index`.

        Returns
        -------
        The columns of `summary`. For a survey, ``slope`` and ``absolute_concentration`` have a
        second row, with the error of a regression on known ranks, as in WHO's healthequal. For
        ``rate_ratio`` and ``kunst_mackenbach``, `standard_error` is that of the logarithm.
        """
        cells, estimates = self._cells, self._estimates
        is_survey = "survey" in cells.attrs
        label = None if reference is None else label_text(reference)
        moments = estimates if is_survey else group_moments(cells)
        value, spread = observed_index(cells, moments, name, self._model.per, label)
        kinds = [DESIGN_BASED, f"{DESIGN_BASED}, ranks as known"] if is_survey else [MODEL_BASED]
        estimate = estimates["sii"].copy(data=value)
        methods = [f"observed rates, {kind}" for kind in kinds]
        variance = estimate.expand_dims(method=methods).copy(data=spread[: len(kinds)])
        if name in _RATIOS:
            estimate, variance = xr.ufuncs.log(estimate), variance / estimate**2
        limits = _limits(estimate, variance, _survey_freedom(cells, estimates), name in _RATIOS)
        return _stack(self._model, {name: limits})

    def change(self, first: Label = None, last: Label = None) -> pd.DataFrame:
        """Compare two periods.

        Parameters
        ----------
        first, last
            The periods, by default the outermost.

        Returns
        -------
        The RII ratio and the SII difference, in the columns of `summary`.
        """
        return _stack(self._model, _changes(self._model, self._estimates, first, last))

    def life_expectancy(
        self,
        age: float | None = None,
        *,
        until: float | None = None,
        ax: Ax = "constant",
        infant: str | None = "andreev_kingkade",
        sex: str | None = None,
        closing: str | None = None,
        close_at: float | None = None,
    ) -> xr.DataArray:
        """Give each group's life expectancy from its observed rates, adjusted for any covariates.

        Parameters
        ----------
        age, until, ax, infant, sex, closing, close_at
            As in `bayesmort.life_expectancy`.

        Returns
        -------
        Point estimates by `group` and any `year`.
        """
        rates = without_unused(self._model, observed_rates(self._cells).rates)
        conventions = Conventions(ax, infant, sex, closing, close_at)
        return group_expectancy(self._cells, rates, age, until, conventions)


def heuristic_sii(rii: Array, mean_rate: Array) -> Array:
    """Derive an SII from a log-linear RII. The two rest on different shapes, so it is biased."""
    return 2 * mean_rate * (1 - 2 / (rii + 1))


def classical_gradient(
    model: "SocialGradient", cells: xr.Dataset, estimates: xr.Dataset
) -> ClassicalGradientFit:
    """Turn slopes and their covariances into estimates with 95% limits."""
    per, freedom = model.per, _freedom(estimates, "sii")
    rii_variance, sii_variance = (
        _own_variance(estimates[f"{name}_covariance"]) for name in ("log_rii", "sii")
    )
    rii = _limits(estimates["log_rii"], rii_variance, _freedom(estimates, "rii"), log=True)
    tables = {
        "rii": rii,
        "sii": _limits(per * estimates["sii"], per**2 * sii_variance, freedom),
        "sii_by_age": _limits(
            per * estimates["sii_by_age"], per**2 * estimates["sii_by_age_variance"], freedom
        ),
    }
    # The heuristic has the RII's preferred limits; it ignores the error of the mean rate.
    limits = rii[["estimate", "lower", "upper"]].isel(method=0, drop=True)
    heuristic = heuristic_sii(limits, per * _mean_rate(cells, estimates))
    heuristic = heuristic.assign(standard_error=np.nan, p_value=np.nan)
    tables["sii"] = xr.concat(
        [tables["sii"], heuristic.expand_dims(method=[HEURISTIC])], "method", data_vars="all"
    )
    if cells.sizes["age"] == 1:
        del tables["sii_by_age"]
    if cells.sizes["cause"] > 1:
        tables["cause_shares"] = _shares(estimates, sii_variance)
    if cells.sizes["year"] > 1:
        tables |= _changes(model, estimates, None, None)
    if "gap" in estimates:
        kind = DESIGN_BASED if "survey" in cells.attrs else MODEL_BASED
        gap, variance = (with_ages(cells, estimates[name]) for name in ("gap", "gap_variance"))
        variance = variance.expand_dims(method=[f"observed life tables, {kind}"])
        tables[GAP] = _limits(gap, variance, _survey_freedom(cells, estimates))
    table = _stack(model, tables, [*_RESULTS, "p_value"])
    from_counts, by_cause = "dispersion" in estimates, estimates.rename(outcome="cause")
    return ClassicalGradientFit(
        table.drop(columns="p_value"),
        float(estimates["log_likelihood"]) if from_counts else None,
        _notes(model, cells, estimates, tables["sii"]["estimate"]),
        parameter_count=int(estimates["parameter_count"]) if from_counts else None,
        observation_count=int(estimates["observation_count"]) if from_counts else None,
        doubts=tuple(direction_doubts(model, rii["estimate"].to_numpy()[-1])),
        dispersion=without_unused(model, by_cause["dispersion"]) if from_counts else None,
        _model=model,
        _cells=cells.drop_dims(RECORD_DIMS, errors="ignore"),
        _estimates=estimates,
        _tests=table.dropna(subset="p_value").reset_index(drop=True),
    )


def _freedom(estimates: xr.Dataset, index: str) -> xr.DataArray | float:
    """Give each kind of error's degrees of freedom, which are infinite for normal limits."""
    return estimates.get(f"{index}_freedom", np.inf)


def _survey_freedom(cells: xr.Dataset, estimates: xr.Dataset) -> float:
    return float(estimates["sii_freedom"][0]) if "survey" in cells.attrs else np.inf


def _own_variance(covariance: xr.DataArray) -> xr.DataArray:
    template = covariance.isel(other_year=0, drop=True)
    return template.copy(data=np.diagonal(covariance.to_numpy(), axis1=-2, axis2=-1))


def _limits(
    estimate: xr.DataArray, variance: xr.DataArray, freedom: xr.DataArray | float, log: bool = False
) -> xr.Dataset:
    """Give 95% limits and the p-value of zero. The kinds of error are the variance's first dim."""
    kinds = xr.Dataset({"error": variance.clip(min=0) ** 0.5, "freedom": freedom})
    kinds = kinds.rename({variance.dims[0]: "method"}) if "method" not in kinds.dims else kinds
    # Leave out a kind of error that the data cannot give, unless they give none.
    given = kinds["error"].notnull().any(variance.dims[1:]).to_numpy()
    kinds = kinds.isel(method=given if given.any() else slice(-1, None))
    error, reach = kinds["error"], kinds["error"] * special.stdtrit(kinds["freedom"], 0.975)
    limits = xr.Dataset(
        {"estimate": estimate, "lower": estimate - reach, "upper": estimate + reach}
    )
    p_value = 2 * special.stdtr(kinds["freedom"], -abs(estimate) / error)
    with np.errstate(over="ignore"):
        return (limits.map(np.exp) if log else limits).assign(standard_error=error, p_value=p_value)


def _mean_rate(cells: xr.Dataset, estimates: xr.Dataset) -> xr.DataArray:
    """Give the age-standardised rate of the whole population, by outcome and period."""
    deaths = totals(cells, filled_deaths(cells), "year", "age")
    exposure = totals(cells, cells["exposure"] * cells["observed"], "year", "age")
    rate = (deaths / exposure).weighted(cells["weight"]).mean("age").transpose("cause", "year")
    return estimates["sii"].copy(data=with_total(rate.to_numpy()))


def _shares(estimates: xr.Dataset, sii_variance: xr.DataArray) -> xr.Dataset:
    """Apply the delta method to each cause's share. Without clusters, causes are independent."""
    sii, variance = estimates["sii"][:-1], sii_variance[:, :-1]
    total = sii.sum("outcome")
    share, others = sii / total, variance.sum("outcome") - variance
    spread = (variance * (1 - share) ** 2 + others * share**2) / total**2
    if "share_variance" in estimates:
        spread = estimates["share_variance"][:, :-1].fillna(spread)
    return _limits(share, spread, _freedom(estimates, "sii")).assign(p_value=np.nan)


def _changes(
    model: "SocialGradient", estimates: xr.Dataset, first: Label, last: Label
) -> dict[str, xr.Dataset]:
    start, end = period_positions(estimates["year"], first, last)
    plain = estimates.drop_vars("year")

    def contrast(name: str, scale: float) -> xr.Dataset:
        covariance = plain[f"{name}_covariance"]
        kinds = covariance[covariance.dims[0]].to_numpy()
        if "dispersion" not in estimates and kinds[-1].endswith(MODEL_BASED):
            # Model-based errors would ignore the people who are in both periods.
            covariance = covariance[:-1]
        variance = covariance[..., start, start] + covariance[..., end, end]
        variance = (variance - 2 * covariance[..., start, end]).clip(min=0)
        change = plain[name][:, end] - plain[name][:, start]
        freedom = _freedom(plain.sel({variance.dims[0]: variance[variance.dims[0]]}), name[-3:])
        return _limits(scale * change, scale**2 * variance, freedom, log=name == "log_rii")

    return {"rii_ratio": contrast("log_rii", 1), "sii_difference": contrast("sii", model.per)}


def _stack(
    model: "SocialGradient", tables: dict[str, xr.Dataset], results: list[str] = _RESULTS
) -> pd.DataFrame:
    frames = []
    for name, table in tables.items():
        table = table.rename(outcome="cause") if "outcome" in table.dims else table
        table = without_unused(model, table).reset_coords(drop=True)[results[1:]]
        dims = [dim for dim in ("cause", "year", "age", "until", "method") if dim in table.dims]
        frames.append(table.to_dataframe(dims).reset_index().assign(quantity=name))
    return stack_tables(frames, first=["quantity"], last=results)


def _heuristic_note(model: "SocialGradient", sii: xr.DataArray) -> str:
    """Set the heuristic beside the regression, for all causes in the last period."""
    last = sii.isel(outcome=-1, year=-1)
    regression, heuristic = last.to_numpy()[[0, -1]]
    note = (
        "The heuristic formula derives the SII from the RII and the mean rate. It can err either "
        "way, and is shown only for comparison with older studies."
    )
    if not np.isfinite(heuristic + regression):
        return note
    where = " for all causes" * (sii.sizes["outcome"] > 1)
    where += f" in {last['year'].item()}" * (model.period is not None)
    if np.isclose(heuristic, regression, rtol=0.005, atol=0):
        verdict = "so the two agree"
    elif heuristic * regression <= 0:
        verdict = "so it does not even have the same sign"
    else:
        excess = heuristic / regression - 1
        verdict = f"which is {abs(excess):.0%} {'further from' if excess > 0 else 'nearer to'} zero"
    style = ",.0f" if abs(regression) >= 100 else ".3g"
    return (
        f"{note} Against the regression's {regression:{style}}{where} it gives "
        f"{heuristic:{style}}, {verdict}."
    )


def _notes(
    model: "SocialGradient", cells: xr.Dataset, estimates: xr.Dataset, sii: xr.DataArray
) -> tuple[str, ...]:
    notes = [
        direction(model),
        f"The SII is {sii_units(model, cells)}.",
        _heuristic_note(model, sii),
    ]
    if "survey" in cells.attrs:
        freedom = _survey_freedom(cells, estimates)
        notes.append(
            f"{cells.attrs['survey']} They come from Taylor linearisation and Student's t, with "
            f"{freedom:,.0f} degrees of freedom."
        )
    if estimates.get("on_boundary", False):
        notes.append(
            "A fitted rate lies on its boundary. Half an event stands in for it in the standard "
            "error, and the limits there are rough; prefer the posterior."
        )
    if estimates["log_rii"].isnull().any():
        notes.append(
            "An RII has no finite estimate, as there are no events or all lie at one end of the "
            "scale."
        )
    if "deaths_upper" in cells:
        notes.append(
            "Each suppressed count enters these regressions as its expected value within its "
            "limits, so their errors are somewhat too small; the posterior uses the limits."
        )
    return tuple(notes)
