"""What the groups' observed rates give without a regression, with errors by the delta method.

These are the gap in life expectancy and the indices of `bayesmort.inequality_index`.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from bayesmort.data.frames import held_warnings
from bayesmort.demography.indices import inequality_index
from bayesmort.demography.life_table import life_expectancy
from bayesmort.demography.ranks import midranks
from bayesmort.demography.standardise import standardise
from bayesmort.errors import SpecificationError
from bayesmort.families.gradient.cells import complete_bands, standing_in, totals, with_total
from bayesmort.families.gradient.design import Survey
from bayesmort.families.gradient.gap import gap_ages
from bayesmort.families.gradient.projection import Projection, filled_deaths
from bayesmort.families.gradient.rates import common_weights, group_rates
from bayesmort.families.gradient.regression import membership
from bayesmort.types import Floats

MOST_GROUPS = 500
_STEP = 1e-6


class ObservedRates(NamedTuple):
    """Rates by period, group and band, and how they follow the counts.

    A further event in a subgroup adds `per_event` to the rate of its cell. `expected` is the
    subgroup's own rate, if it follows its cell's.
    """

    rates: xr.DataArray
    per_event: Floats
    expected: Floats


def observed_rates(cells: xr.Dataset, outcome: int = -1) -> ObservedRates:
    """Give the rates of a cause, or of all; the multiplicative model says what covariates do."""
    known = with_total(~cells["observed"].to_numpy() * 1)[outcome] == 0
    seen = cells.assign(exposure=cells["exposure"] * known)
    deaths = seen["exposure"].copy(data=with_total(filled_deaths(cells).values)[outcome] * known)
    baseline = None
    if "design" in cells:
        baseline = xr.zeros_like(cells["exposure"], dtype=float)
        for _, rows, regression in Projection(cells, "log").regressions(known):
            found = regression.estimate(deaths.to_numpy()[rows])
            baseline[rows] = found.fitted / np.exp(found.slope * cells["rank"].to_numpy()[rows])
    dims = ("year", "group", "age")
    cell = tuple(cells[f"{dim}_index"].to_numpy() for dim in dims)
    base = seen["exposure"] if baseline is None else baseline
    ratio = totals(cells, deaths, *dims) / totals(cells, base, *dims)
    one_each = group_rates(seen, xr.ones_like(deaths), baseline) / totals(
        cells, xr.ones_like(deaths), *dims
    )
    return ObservedRates(
        group_rates(seen, deaths, baseline),
        np.nan_to_num(one_each.to_numpy()[cell], posinf=0.0) * known,
        np.nan_to_num(ratio.to_numpy()[cell] * (base / cells["exposure"]).to_numpy()),
    )


def observed_gap(cells: xr.Dataset) -> xr.Dataset:
    """Give the `gap` in life expectancy and its `gap_variance` by period, if there is a gap."""
    ages = gap_ages(cells)
    if not ages:
        return xr.Dataset()
    observed, bands = observed_rates(cells), cells.sizes["age"]
    steps = xr.DataArray(_STEP * np.eye(bands + 1, bands), dims=("moved", "age"))
    rates = observed.rates.where(cells["population"] > 0, 1.0)
    with held_warnings(), np.errstate(invalid="ignore", divide="ignore"):
        moved = life_expectancy(rates * (1 + steps), ages["age"], until=ages.get("until"))
        years = moved.transpose("year", "group", "moved").to_numpy()
        slopes = (years[..., :-1] - years[..., -1:]) / (_STEP * np.maximum(rates.values, 1e-300))
        population = cells["population"].to_numpy()
        weights = -np.stack(
            [_slope_weights(each, standing_in(cells, at)) for at, each in enumerate(population)]
        )
        gap = (weights * years[..., -1]).sum(axis=1)
    if not np.isfinite(gap).all():  # Some group has no death in the open band.
        return xr.Dataset()
    cell = tuple(cells[f"{dim}_index"].to_numpy() for dim in ("year", "group", "age"))
    loading = (
        membership(cell[0]) * ((weights[..., None] * slopes)[cell] * observed.per_event)[:, None]
    )
    if "part" in cells.dims:
        survey = Survey(cells)
        variance = np.diag(survey.covariance(survey.residuals(-1, observed.expected) @ loading))
    else:
        variance = _count_variance(cells, observed) @ (loading * loading)
    return xr.Dataset({"gap": ("year", gap), "gap_variance": ("year", variance)})


def group_moments(cells: xr.Dataset) -> xr.Dataset:
    """Give the groups' standardised `group_rates`, and the `group_covariance` of those rates
    followed by the groups' sizes. Only in a survey are the sizes uncertain.
    """
    groups, years = cells.sizes["group"], cells.sizes["year"]
    if groups > MOST_GROUPS or not cells["weight"].where(complete_bands(cells), 0.0).any():
        return xr.Dataset()
    weights, outcomes = common_weights(cells), len(with_total(cells["deaths"].to_numpy()))
    rates, covariance = (
        np.empty((outcomes, years, groups)),
        np.zeros((outcomes, years, 2 * groups, 2 * groups)),
    )
    survey = Survey(cells) if "part" in cells.dims else None
    for outcome in range(outcomes):
        observed = observed_rates(cells, outcome)
        rates[outcome] = standardise(observed.rates, weights).transpose("year", "group")
        per_event = observed.per_event * weights.to_numpy()[cells["age_index"].to_numpy()]
        for year in range(years):
            members = (
                membership(cells["group_index"].to_numpy())
                * (cells["year_index"].values == year)[:, None]
            )
            loading = members * per_event[:, None]
            if survey is None:
                variance = _count_variance(cells, observed) @ (loading * loading)
                covariance[outcome, year, :groups, :groups] = np.diag(variance)
            else:
                parts = [
                    survey.residuals(outcome, observed.expected) @ loading,
                    survey.sizes() @ members,
                ]
                covariance[outcome, year] = survey.covariance(sparse.hstack(parts, format="csr"))
    return xr.Dataset(
        {
            "group_rates": (("outcome", "year", "group"), rates),
            "group_covariance": (("outcome", "year", "moment", "other_moment"), covariance),
        }
    )


def observed_index(
    cells: xr.Dataset, moments: xr.Dataset, name: str, per: float, reference: Hashable | None
) -> tuple[Floats, Floats]:
    """Give an index by outcome and period, and two variances along a first axis.

    The first counts the error of the groups' sizes in full. The second, which only the slope and
    the absolute concentration index have, is that of a survey regression on ranks taken as known.
    """
    if "group_rates" not in moments:
        raise SpecificationError(
            f"An index with limits needs at most {MOST_GROUPS} groups, and an age band that has "
            "them all. Use quantiles, or wider bands."
        )
    groups, shape = cells.sizes["group"], moments["group_rates"].shape[:2]
    estimate, variance = np.empty(shape), np.full((2, *shape), np.nan)
    for at in np.ndindex(shape):
        sizes, ranks = cells["population"].to_numpy()[at[1]], standing_in(cells, at[1])
        rates = per * np.where(sizes > 0, moments["group_rates"].to_numpy()[at], 0.0)
        point = np.concatenate([rates, sizes])
        step = _STEP * np.concatenate([np.full(groups, rates.max() or 1.0), sizes])
        moved_rates, moved_sizes = (
            xr.DataArray(half, {"group": cells["group"]}, ("moved", "group"))
            for half in np.hsplit(point + np.eye(2 * groups + 1, 2 * groups) * step, 2)
        )
        with held_warnings():  # The order is the user's own, and any empty group has been named.
            found = inequality_index(name, moved_rates, moved_sizes, ranks, reference=reference)
        values = found.to_numpy()
        with np.errstate(invalid="ignore"):
            gradient = (values[:-1] - values[-1]) / np.where(step > 0, step, np.inf)
        gradient[:groups] *= per
        covariance = moments["group_covariance"].to_numpy()[at]
        estimate[at], variance[0, *at] = values[-1], gradient @ covariance @ gradient
        if name in ("slope", "absolute_concentration"):
            line, centred = _slope_weights(sizes, ranks), midranks(sizes, ranks) - 0.5
            residual = rates - np.average(rates, weights=sizes) - (line @ rates) * centred
            gradient[groups:] = gradient[:groups] / per * residual / np.where(sizes > 0, sizes, 1)
            variance[1, *at] = gradient @ covariance @ gradient
    return estimate, variance


def _slope_weights(sizes: Floats, ranks: Floats | None) -> Floats:
    """Give each group's part in the population-weighted least-squares slope on rank."""
    centred = midranks(sizes, ranks) - 0.5
    return np.asarray(sizes * centred / (sizes @ centred**2))


def _count_variance(cells: xr.Dataset, observed: ObservedRates) -> Floats:
    mean = observed.expected * cells["exposure"].to_numpy()
    return np.asarray(mean * np.maximum(1 - observed.expected, 0) if "trials" in cells else mean)
