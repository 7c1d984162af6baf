"""Health expectancy by Sullivan's (1971) method, with the errors of Jagger et al. (2007).

The years that a life table's cohort lives in each band of a survey are multiplied by the share of
people in that band who are healthy. The survey's bands need not be those of the table.
"""

from collections.abc import Mapping
from typing import Unpack, overload

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from bayesmort.data.frames import as_frame, as_labels, warn_of
from bayesmort.demography import life_table as core
from bayesmort.demography.bands import age_bands, edge_positions
from bayesmort.demography.conventions import Ax, ConventionArguments
from bayesmort.demography.intervals import chiang_standard_errors, tail_probability
from bayesmort.demography.matching import SAMPLES, by_parts, labels_of
from bayesmort.demography.measures import any_chosen, are_draws, ax_column, guard_expectancy
from bayesmort.demography.noise import generator_for
from bayesmort.demography.observed import By, Population, Populations
from bayesmort.demography.prevalence import ROLES, Prevalence, Survey
from bayesmort.errors import SpecificationError
from bayesmort.types import Columns, Floats, TableLike

_NO_DEATHS = "The table has rates and no counts, so the interval holds only the survey's error."


@overload
def health_expectancy(
    data: xr.DataArray | xr.Dataset,
    age: ArrayLike = ...,
    *,
    prevalence: TableLike,
    until: float | None = ...,
    columns: Columns = ...,
    random_seed: int | None = ...,
    **conventions: Unpack[ConventionArguments],
) -> xr.DataArray: ...
@overload
def health_expectancy(
    data: TableLike,
    age: ArrayLike = ...,
    *,
    prevalence: TableLike = ...,
    until: float | None = ...,
    columns: Columns = ...,
    by: By = ...,
    ci_prob: float = ...,
    **conventions: Unpack[ConventionArguments],
) -> pd.DataFrame: ...
def health_expectancy(
    data: TableLike,
    age: ArrayLike = 0,
    *,
    prevalence: TableLike = None,
    until: float | None = None,
    columns: Columns = None,
    by: By = (),
    ci_prob: float = 0.95,
    random_seed: int | None = 0,
    ax: Ax = "constant",
    infant: str | None = "andreev_kingkade",
    sex: str | None = None,
    closing: str | None = None,
    close_at: float | None = None,
) -> pd.DataFrame | xr.DataArray:
    """Give the years left in good health, by Sullivan's method.

    Parameters
    ----------
    data
        A table as for `life_table`, or draws: ``fit.life_table()`` or ``fit.rates()``. Rates by
        cause are added up.
    age, until
        As for `life_expectancy`.
    prevalence
        A table with ``age``, the ``prevalence`` of ill health from 0 to 1, and its standard error
        ``prevalence_se`` or the number of respondents ``survey_n``. A weighted or clustered survey
        needs the former. Its bands may differ from those of ``data``, and its columns of labels
        are matched to the populations. If it starts at an age up to 20, children get half the
        prevalence of its first band, with a warning. By default ``data`` has these columns.
    columns
        The column that plays each role, in either table, where its name does not say. A dim of
        the draws, such as ``group``, is a role too.
    by, ci_prob, ax, infant, sex, closing, close_at
        As for `life_table`.
    random_seed
        The seed of the survey's error in draws. That error is independent between the survey's
        bands and populations, also from one call to another.

    Returns
    -------
    pandas.DataFrame
        ``age, estimate, se, lower, upper``, which hold the errors of both the deaths and the
        survey; ``se_survey``, the survey's alone; and ``life_expectancy``. Draws give draws.

    Examples
    --------
    >>> men = bm.datasets.load("denmark").query("sex == 'male' and year == 2010")
    >>> made_up = {"age": ["0-44", "45-64", "65+"], "prevalence": [0.1, 0.25, 0.4], "n": 500}
    >>> bm.health_expectancy(men, [0, 65], prevalence=made_up)[["estimate", "se"]].round(1)
       estimate   se
    0      62.4  0.8
    1      10.1  0.4
    """
    asked = ConventionArguments(ax=ax, infant=infant, sex=sex, closing=closing, close_at=close_at)
    if isinstance(data, xr.Dataset) and any_chosen(asked):
        raise SpecificationError("A finished life table takes no conventions. Pass rates instead.")
    if not are_draws(data.get("mx", data) if isinstance(data, xr.Dataset) else data, None, by):
        return _of_counts(as_frame(data), age, until, prevalence, columns or {}, by, ci_prob, asked)
    if prevalence is None:
        raise SpecificationError(
            "Draws hold only mortality. Give a table of ill health by age as prevalence=."
        )
    is_table = isinstance(data, xr.Dataset)
    draws = data[["mx", "lx", "Lx"]] if is_table else data.to_dataset(name="mx")
    populations = {dim: each for dim, each in labels_of(draws).items() if dim != "cause"}
    survey = Survey(as_frame(prevalence), columns or {}, populations, has_deaths=False)
    notices = survey.notices()

    def of_part(part: xr.Dataset) -> xr.DataArray:
        table = part if is_table else _table_of(part["mx"], until, asked)
        return _of_draws(table, age, until, survey, random_seed, notices)

    years = by_parts(of_part, draws)
    warn_of(dict.fromkeys(notices))
    return years.assign_attrs(prevalence=" ".join(dict.fromkeys(notices))) if notices else years


def _of_counts(
    frame: pd.DataFrame,
    age: ArrayLike,
    until: float | None,
    prevalence: TableLike,
    columns: Mapping[str, str],
    by: By,
    ci_prob: float,
    asked: ConventionArguments,
) -> pd.DataFrame:
    z = -special.ndtri(tail_probability(ci_prob))
    own = {role: name for role, name in columns.items() if role not in ROLES}
    populations = Populations.of(frame, own, by, ax_column(asked))
    labels = {name: list(each.values()) for name, each in populations.labels.items()}
    fixed = {}
    if prevalence is not None:
        # One sex's deaths, say, take that sex's rows of a survey of both.
        prevalence = as_frame(prevalence)
        shared = [name for name in frame if name in prevalence and name not in labels]
        fixed = {
            name: frame[name].iloc[0] for name in shared if as_labels(frame[name]).nunique() == 1
        }
    table = frame if prevalence is None else prevalence
    chosen = {**columns, **{name: name for name in (*labels, *fixed) if name in table}}
    labels |= {name: [label] for name, label in fixed.items()}
    survey = Survey(table, chosen, labels, has_deaths=prevalence is None)

    def one(population: Population) -> pd.DataFrame:
        rules = population.settle(asked, until)
        table = population.table(rules, until)
        starts, stop = _span(table, age, until)
        ages = table["age"].to_numpy()[:stop]
        ill = survey.of(fixed | population.labels, ages[starts.min()], until or np.inf)
        population.notices += survey.notices() + ill.notices
        years = _years_by_band(table, np.arange(stop), until, ill)
        left, exposed = years.sum(axis=-1), ill.exposed_years(years)
        healthy = left - exposed @ ill.estimate
        error = of_survey = np.sqrt(exposed**2 @ ill.se**2)
        if "deaths" in population.cells:
            worth = _healthy_shares(table, ill)
            of_deaths = chiang_standard_errors(population.cells, table, healthy, rules, worth)
            error = np.hypot(of_survey, of_deaths)
        else:
            population.notices.append(_NO_DEATHS)
        if until is None:
            guard_expectancy(table["ex"].isel(age=starts.min()))
        limits = {"lower": np.maximum(healthy - z * error, 0), "upper": healthy + z * error}
        result = pd.DataFrame({"age": ages, "estimate": healthy, "se": error, **limits})
        result = result.assign(se_survey=of_survey, life_expectancy=left).iloc[starts]
        result.attrs = dict(table.attrs)
        return result

    return populations.stack(one)


def _table_of(rates: xr.DataArray, until: float | None, asked: ConventionArguments) -> xr.Dataset:
    rates = rates.sum("cause", skipna=False) if "cause" in rates.dims else rates
    if not core.needs_closing(*age_bands(rates), until, asked["close_at"]):
        return core.life_table(
            rates, **asked | ConventionArguments(closing="constant")
        ).drop_attrs()
    table = core.life_table(rates, **asked)
    if until is None:
        guard_expectancy(table["ex"].isel(age=0))
    return table


def _of_draws(
    table: xr.Dataset,
    age: ArrayLike,
    until: float | None,
    survey: Survey,
    random_seed: int | None,
    notices: list[str],
) -> xr.DataArray:
    starts, _ = _span(table, age, until)
    table = table[["mx", "lx", "Lx"]].transpose(*table["lx"].transpose(..., "age").dims)
    result = table["lx"].isel(age=starts).drop_vars(["width", "age_label"], errors="ignore").copy()
    dims = [kind for kind in survey.kinds if kind in table.dims]
    for place in np.ndindex(*(table.sizes[dim] for dim in dims)):
        at = dict(zip(dims, place, strict=True))
        own = table.isel(at)
        labels = {kind: own[kind].item() for kind in survey.kinds}
        ill = survey.of(labels, float(result["age"].min()), until or np.inf)
        notices += [notice for notice in ill.notices if notice not in notices]
        years = _years_by_band(own, starts, until, ill)
        share = ill.estimate
        if "draw" in own.dims:
            # Populations that share a survey share its error.
            shape = [size if dim in SAMPLES else 1 for dim, size in own["lx"].sizes.items()]
            rng = generator_for(random_seed, [ill.estimate, ill.se], ill.name)
            share = rng.normal(share, ill.se, (*shape, share.size))
        result[at] = years.sum(axis=-1) - (ill.exposed_years(years) * share).sum(axis=-1)
    result = result.rename("health_expectancy").assign_attrs(table.attrs)
    return result if np.ndim(age) else result.isel(age=0, drop=True)


def _span(table: xr.Dataset, age: ArrayLike, until: float | None) -> tuple[np.ndarray, int]:
    """Find the rows at which the years start, and the row before which they stop."""
    edges = table["age"].to_numpy()
    starts = edge_positions(age, edges)
    stop = edges.size if until is None else int(edge_positions(until, np.append(edges, np.inf))[0])
    if (starts >= stop).any():
        raise SpecificationError(f"The span ends at age {until:g}, which is not after its start.")
    return starts, stop


def _years_after(table: xr.Dataset, ages: Floats, until: float | None) -> Floats:
    """Give the years that the cohort lives from some ages on, with a constant hazard in a row."""
    age, width = age_bands(table)
    row = np.searchsorted(age, ages, side="right") - 1
    lived = np.where(age < (until or np.inf), table["Lx"].to_numpy(), 0.0)
    later = np.cumsum(lived[..., ::-1], axis=-1)[..., ::-1]
    rate, into = np.maximum(table["mx"].to_numpy()[..., row], 1e-12), ages - age[row]
    passed = np.expm1(-rate * into) / np.expm1(-rate * width[row])
    return np.where(lived[..., row] == 0, 0.0, later[..., row] - lived[..., row] * passed)


def _years_by_band(
    table: xr.Dataset, starts: np.ndarray, until: float | None, ill: Prevalence
) -> Floats:
    """Give the years that someone at each starting row will live in each band of the survey."""
    ages = np.maximum(ill.edges, table["age"].to_numpy()[starts, None])
    with np.errstate(divide="ignore", invalid="ignore"):
        years = -np.diff(_years_after(table, ages, until))
        return np.asarray(years / table["lx"].to_numpy()[..., starts, None])


def _healthy_shares(table: xr.Dataset, ill: Prevalence) -> Floats:
    """Give the share of each row's years that are healthy."""
    age, width = age_bands(table)
    edges = np.clip(ill.edges, age[:, None], (age + width)[:, None]) - age[:, None]
    rate = np.fmax(table["mx"].to_numpy(), 1e-12)[:, None]
    parts = np.diff(np.expm1(-rate * edges)) / np.expm1(-rate * width[:, None])
    return np.asarray(1 - ill.exposed_years(parts) @ ill.estimate)
