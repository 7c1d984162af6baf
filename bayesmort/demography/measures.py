"""The public life-table functions.

Each takes a long table of counts or rates and returns a frame, or takes draws of rates, such as
``fit.rates()``, and returns draws.
"""

from typing import Unpack, overload

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from bayesmort.data.frames import Remark, as_frame, list_some, notices_of, warn_of
from bayesmort.demography import life_table as core
from bayesmort.demography.bands import age_bands, edge_positions
from bayesmort.demography.closing import KANNISTO_AGE, OLDEST_OLD, close_rates
from bayesmort.demography.conventions import Ax, ConventionArguments, Conventions
from bayesmort.demography.decomposition import Tabulate, arriaga, gap_by_age, tabulator
from bayesmort.demography.guard import implausible_expectancy
from bayesmort.demography.intervals import chiang_standard_errors, tail_probability, weighted_deaths
from bayesmort.demography.observed import By, Population, Populations, read_cells, stated_sex
from bayesmort.demography.standardise import (
    compared_bands,
    standard_weights,
    standardise,
    truncation,
)
from bayesmort.errors import DataError, ReliabilityWarning, SpecificationError
from bayesmort.types import Columns, TableLike


@overload
def life_table(
    data: xr.DataArray, *, radix: float = ..., **conventions: Unpack[ConventionArguments]
) -> xr.Dataset: ...
@overload
def life_table(
    data: TableLike,
    *,
    columns: Columns = ...,
    by: By = ...,
    radix: float = ...,
    ci_prob: float = ...,
    **conventions: Unpack[ConventionArguments],
) -> pd.DataFrame: ...
def life_table(
    data: TableLike,
    *,
    columns: Columns = None,
    by: By = (),
    ax: Ax = "constant",
    infant: str | None = "andreev_kingkade",
    sex: str | None = None,
    closing: str | None = None,
    close_at: float | None = None,
    radix: float = core.RADIX,
    ci_prob: float = 0.95,
) -> pd.DataFrame | xr.Dataset:
    """Build the period life table of observed counts or rates, single-year or abridged.

    Parameters
    ----------
    data
        A long table with ``age`` and either ``deaths`` and ``exposure``, a rate ``mx``, or ``qx``
        or ``lx``. Draws of rates, such as ``fit.rates()``, give a Dataset of draws instead.
    columns
        The column that plays each role, where its name does not say.
    by
        Columns that tell populations apart. Each population gets its own table.
    ax
        Years lived in a band by those who die in it: "constant" (as a constant hazard implies),
        "half", the name of a column, or one value a band.
    infant
        The rule for ax at age 0: "andreev_kingkade", "coale_demeny" (also ages 1-4) or None.
    sex
        "female" or "male", for the infant rule. By default a column ``sex`` decides, and without
        one the two rules are averaged.
    closing
        The hazard past the last closed band: "constant", "gompertz" or "kannisto". By default an
        open band keeps its rate, data that end at 85 or later get a Kannisto line, and data that
        end earlier borrow the old-age shape of a standard. The intervals allow for that guess.
    close_at
        Close from this age instead of the data's last.
    radix
        Survivors at the first age.
    ci_prob
        The coverage of Chiang's intervals.

    Returns
    -------
    pandas.DataFrame
        ``age, width, mx, qx, ax, lx, dx, Lx, Tx, ex``, and from counts also Chiang's ``ex_se,
        ex_lower, ex_upper``. ``attrs["closing"]`` and ``attrs["within_bands"]`` state the
        assumptions.

    Examples
    --------
    >>> table = bm.life_table({"age": ["60-79", "80+"], "mx": [0.1, 0.1]})
    >>> table["ex"].round(6).tolist()
    [10.0, 10.0]
    """
    if not radix > 0:
        raise SpecificationError(f"radix must be positive, not {radix!r}.")
    asked = ConventionArguments(ax=ax, infant=infant, sex=sex, closing=closing, close_at=close_at)
    if are_draws(data, columns, by):
        table = core.life_table(data, radix=radix, **asked)
        guard_expectancy(table["ex"].isel(age=0))
        return table

    def one(population: Population) -> pd.DataFrame:
        cells = population.cells
        if cells.attrs["is_last_age_bare"] and closing == "constant" and close_at is None:
            cells.coords["width"] = ("age", np.append(cells["width"][:-1], np.inf))
        conventions = population.settle(asked)
        table = population.table(conventions, radix=radix)
        guard_expectancy(table["ex"].isel(age=0))
        frame = pd.DataFrame({name: table[name].values for name in ["age", "width", *table]})
        limits = _chiang(population, table, table["ex"].to_numpy(), conventions, ci_prob)
        return _stated(frame.assign(**{f"ex_{k}": each for k, each in limits.items()}), table)

    return Populations.of(data, columns, by, ax_column(asked)).stack(one)


@overload
def life_expectancy(
    data: xr.DataArray,
    age: ArrayLike | None = ...,
    *,
    until: float | None = ...,
    **conventions: Unpack[ConventionArguments],
) -> xr.DataArray: ...
@overload
def life_expectancy(
    data: TableLike,
    age: ArrayLike | None = ...,
    *,
    until: float | None = ...,
    columns: Columns = ...,
    by: By = ...,
    ci_prob: float = ...,
    **conventions: Unpack[ConventionArguments],
) -> pd.DataFrame: ...
def life_expectancy(
    data: TableLike,
    age: ArrayLike | None = None,
    *,
    until: float | None = None,
    columns: Columns = None,
    by: By = (),
    ci_prob: float = 0.95,
    ax: Ax = "constant",
    infant: str | None = "andreev_kingkade",
    sex: str | None = None,
    closing: str | None = None,
    close_at: float | None = None,
) -> pd.DataFrame | xr.DataArray:
    """Give life expectancy at one or more ages, with Chiang's interval where there are counts.

    Parameters
    ----------
    data, columns, by, ci_prob
        As for `life_table`.
    age
        Lower bounds of bands; by default the first.
    until
        Count only the years before this age: temporary life expectancy.
    ax, infant, sex, closing, close_at
        As for `life_table`.

    Returns
    -------
    pandas.DataFrame
        ``age, estimate``, and from counts ``se, lower, upper``. Draws of rates give draws.

    Examples
    --------
    >>> men = bm.datasets.load("denmark").query("sex == 'male' and year == 2010")
    >>> bm.life_expectancy(men, [0, 65])["estimate"].round().tolist()
    [77.0, 17.0]
    """
    asked = ConventionArguments(ax=ax, infant=infant, sex=sex, closing=closing, close_at=close_at)
    if are_draws(data, columns, by):
        draws = core.life_expectancy(data, age, until=until, **asked)
        if until is None:
            guard_expectancy(draws, data["age"].values[0] if age is None else np.min(age))
        return draws

    def one(population: Population) -> pd.DataFrame:
        chosen = population.settle(asked, until)
        table = population.table(chosen, until)
        left = core.years_left(table, until)
        limits = _chiang(population, table, left.to_numpy(), chosen, ci_prob)
        frame = pd.DataFrame({"age": left["age"].values, "estimate": left.values, **limits})
        frame = _at_ages(frame, age)
        if until is None:
            guard_expectancy(left.sel(age=frame["age"].min()))
            _warn_if_mostly_closing(population, chosen, frame["age"].max())
        return _stated(frame, table)

    result = Populations.of(data, columns, by, ax_column(asked)).stack(one)
    return _with_common_start(result, age)


@overload
def lifespan_disparity(
    data: xr.DataArray | xr.Dataset,
    age: ArrayLike | None = ...,
    **conventions: Unpack[ConventionArguments],
) -> xr.DataArray: ...
@overload
def lifespan_disparity(
    data: TableLike,
    age: ArrayLike | None = ...,
    *,
    columns: Columns = ...,
    by: By = ...,
    **conventions: Unpack[ConventionArguments],
) -> pd.DataFrame: ...
def lifespan_disparity(
    data: TableLike,
    age: ArrayLike | None = None,
    *,
    columns: Columns = None,
    by: By = (),
    ax: Ax = "constant",
    infant: str | None = "andreev_kingkade",
    sex: str | None = None,
    closing: str | None = None,
    close_at: float | None = None,
) -> pd.DataFrame | xr.DataArray:
    """Give e-dagger: the mean years of life still expected at death, among those alive at ``age``.

    Parameters
    ----------
    data, age, columns, by, ax, infant, sex, closing, close_at
        As for `life_expectancy`. ``data`` may also be ``fit.life_table()``.

    Returns
    -------
    pandas.DataFrame
        ``age, estimate``. Draws give draws.
    """
    asked = ConventionArguments(ax=ax, infant=infant, sex=sex, closing=closing, close_at=close_at)
    if isinstance(data, xr.Dataset) and any_chosen(asked):
        raise SpecificationError("A finished life table takes no conventions. Pass rates instead.")
    if isinstance(data, xr.Dataset) or are_draws(data, columns, by):
        table = data if isinstance(data, xr.Dataset) else core.life_table(data, **asked)
        rows = [0] if age is None else edge_positions(age, table["age"].to_numpy())
        lost = core.lifespan_disparity(table).assign_attrs(table.attrs)
        several = age is not None and np.ndim(age)
        return lost.isel(age=rows) if several else lost.isel(age=rows[0], drop=True)

    def one(population: Population) -> pd.DataFrame:
        table = population.table(population.settle(asked))
        guard_expectancy(table["ex"].isel(age=0))
        lost = core.lifespan_disparity(table)
        frame = pd.DataFrame({"age": lost["age"].values, "estimate": lost.values})
        return _stated(_at_ages(frame, age), table)

    result = Populations.of(data, columns, by, ax_column(asked)).stack(one)
    return _with_common_start(result, age)


@overload
def standardised_rate(
    data: xr.DataArray, standard: str | pd.DataFrame = ..., *, per: float = ...
) -> xr.DataArray: ...
@overload
def standardised_rate(
    data: TableLike,
    standard: str | pd.DataFrame = ...,
    *,
    per: float = ...,
    columns: Columns = ...,
    by: By = ...,
    ci_prob: float = ...,
    interval: str = ...,
) -> pd.DataFrame: ...
def standardised_rate(
    data: TableLike,
    standard: str | pd.DataFrame = "ESP2013",
    *,
    per: float = 100_000,
    columns: Columns = None,
    by: By = (),
    ci_prob: float = 0.95,
    interval: str = "gamma",
) -> pd.DataFrame | xr.DataArray:
    """Give the directly standardised death rate over the ages that all populations have.

    Parameters
    ----------
    data, columns, by, ci_prob
        As for `life_table`.
    standard
        The name of a standard population, or a frame with ``age`` and ``weight``.
    per
        The person-years that the rate refers to.
    interval : {"gamma", "dobson"}
        The limits of Fay and Feuer (1997), or those of Dobson et al. (1991), which England
        publishes, and which need 10 deaths.

    Returns
    -------
    pandas.DataFrame
        ``estimate``, and from counts ``lower, upper, se``. Draws of rates give draws.
    """
    if not per > 0:
        raise SpecificationError(f"per must be positive, not {per!r}.")
    if are_draws(data, columns, by):
        rate = per * standardise(data, standard_weights(standard, data))
        return rate.rename("standardised_rate")

    populations = Populations.of(data, columns, by)
    bands, notices = compared_bands(populations.cells)
    notices += truncation(populations.cells.sel(age=bands), standard)

    def one(population: Population) -> pd.DataFrame:
        population.notices += notices
        cells = population.cells.sel(age=bands)
        weights = per * weights_of(population, bands, standard)
        if "exposure" not in cells:
            return pd.DataFrame({"estimate": [standardise(cells["rate"], weights).item()]})
        per_death = weights.values / np.where(cells["observed"], cells["exposure"], np.inf)
        return weighted_deaths(cells["deaths"].to_numpy(), per_death, ci_prob, interval)

    return populations.stack(one)


def weights_of(
    population: Population, bands: np.ndarray, standard: str | pd.DataFrame
) -> xr.DataArray:
    """Give a standard's weights on some of a population's bands."""
    cells = population.cells.sel(age=bands)
    exposure = None
    if "exposure" in cells:
        scale = cells["sampling_scale"].values if "sampling_scale" in cells else 1
        years = np.where(cells["observed"].values, cells["exposure"].values * scale, 0)
        exposure = cells["exposure"].copy(data=years)
    return _without_empty_oldest(standard_weights(standard, cells, exposure), population)


def _without_empty_oldest(weights: xr.DataArray, population: Population) -> xr.DataArray:
    """Give the weight of an old band that has no rate to the nearest younger one that has."""
    cells = population.cells.sel(age=weights["age"].values)
    seen, values = cells["observed"].to_numpy(), weights.to_numpy()
    lacking = (values > 0) & ~seen
    nearest = np.maximum.accumulate(np.where(seen, np.arange(seen.size), -1))
    unusable = lacking & ((cells["age"].values < KANNISTO_AGE) | (nearest < 0))
    if unusable.any():
        raise DataError(
            f"Age {cells['age_label'].values[unusable][0]} has no death rate. Add its row, with 0 "
            "deaths if nobody died, merge bands, or fit a model."
        )
    if lacking.any():
        labels = list_some(cells["age_label"].values[lacking])
        notice = f"Ages {labels} have no death rate, and were given that of the band before."
        is_oldest = cells["age"].values[lacking][0] >= OLDEST_OLD
        population.notices.append(Remark(notice) if is_oldest else notice)
    return weights.copy(data=np.bincount(np.maximum(nearest, 0), values, seen.size))


@overload
def decompose_gap(
    baseline: xr.DataArray | xr.Dataset,
    other: TableLike,
    *,
    cause: str | None = ...,
    columns: Columns = ...,
    until: float | None = ...,
    **conventions: Unpack[ConventionArguments],
) -> xr.DataArray: ...
@overload
def decompose_gap(
    baseline: TableLike,
    other: TableLike,
    *,
    cause: str | None = ...,
    columns: Columns = ...,
    until: float | None = ...,
    **conventions: Unpack[ConventionArguments],
) -> pd.DataFrame: ...
def decompose_gap(
    baseline: TableLike,
    other: TableLike,
    *,
    cause: str | None = None,
    until: float | None = None,
    columns: Columns = None,
    ax: Ax = "constant",
    infant: str | None = "andreev_kingkade",
    sex: str | None = None,
    closing: str | None = None,
    close_at: float | None = None,
) -> pd.DataFrame | xr.DataArray:
    """Split the life expectancy of ``other`` minus that of ``baseline`` by Arriaga's method.

    Parameters
    ----------
    baseline, other
        Two tables as for `life_table`, two sets of draws of rates, or two results of
        ``fit.life_table()``, on the same age bands.
    cause
        The tables' column of causes of death, with the whole exposure on each cause's row.
        Draws are split by cause if they have a dim ``cause``.
    until
        Split the gap in temporary life expectancy, up to this age.
    columns, ax, infant, sex, closing, close_at
        As for `life_table`.

    Returns
    -------
    pandas.DataFrame
        ``age``, any ``cause``, and the ``years`` that they add to the gap at the first age. If
        either side is draws, so is the result.
    """
    asked = ConventionArguments(ax=ax, infant=infant, sex=sex, closing=closing, close_at=close_at)
    if isinstance(baseline, xr.Dataset) or isinstance(other, xr.Dataset):
        if type(baseline) is not type(other) or any_chosen(asked) or cause or columns:
            raise SpecificationError(
                "A finished life table is compared with another, by age alone and without "
                "conventions. Otherwise pass rates on both sides."
            )
        return gap_by_age(baseline, other, until)
    frames = [as_frame(side) for side in (baseline, other) if not isinstance(side, xr.DataArray)]
    sexes = {stated_sex(frame) for frame in frames}
    asked["sex"] = sex or (sexes.pop() if len(sexes) == 1 else None)
    sides = [_side(side, columns, cause, until, asked) for side in (baseline, other)]
    rates, tabulate = zip(*sides, strict=True)
    years = arriaga(*rates, until=until, tabulate=tabulate, **asked)
    if not np.isfinite(years).all():
        raise DataError(
            "The gap is undefined, as a band has no rate or an open band has no death. Close at a "
            "younger age (close_at), stop at one (until), or fit a model."
        )
    if isinstance(baseline, xr.DataArray) or isinstance(other, xr.DataArray):
        return years
    return _stated(years.to_series().reset_index(), years)


def _side(
    side: TableLike,
    columns: Columns,
    cause: str | None,
    until: float | None,
    conventions: ConventionArguments,
) -> tuple[xr.DataArray, Tabulate]:
    """One side's rates, and how their total becomes the table that `life_table` would give."""
    if isinstance(side, xr.DataArray):
        return side, tabulator(until, conventions)
    cells = read_cells(as_frame(side), columns, {"cause": cause} if cause else None)
    total = cells.max("cause", keep_attrs=True) if cause else cells

    def tabulate(rates: xr.DataArray) -> xr.Dataset:
        population = Population(total.assign(rate=rates))
        table = population.table(population.settle(conventions, until), until)
        warn_of(population.notices)
        if until is None:
            guard_expectancy(table["ex"].isel(age=0))
        return table

    return cells["rate"].drop_attrs(), tabulate


def guard_expectancy(years: xr.DataArray, age: float = 0) -> None:
    """Warn of a life expectancy that no population has."""
    warn_of(implausible_expectancy(years, age), ReliabilityWarning)


def _warn_if_mostly_closing(
    population: Population, chosen: ConventionArguments, age: float
) -> None:
    cells, closing = population.cells, (chosen.get("closing"), chosen.get("close_at"))
    size = cells["exposure"].values if "exposure" in cells else None
    whole = close_rates(cells["rate"].values, *age_bands(cells), *closing, size)
    warn_of(whole.doubts(age), ReliabilityWarning)


def _with_common_start(result: pd.DataFrame, age: ArrayLike | None) -> pd.DataFrame:
    """Warn if each population's own first age was used, and those differ."""
    if age is None and result["age"].nunique() > 1:
        notice = (
            f"The populations start at different ages, from {result['age'].min():g} to "
            f"{result['age'].max():g}, so their results cannot be compared. Ask for "
            f"age={result['age'].max():g}, or add the absent rows."
        )
        warn_of([notice])
        result.attrs["notices"] = [*notices_of(result), notice]
    return result


def are_draws(data: TableLike, columns: Columns, by: By) -> bool:
    """Tell draws of rates from a table, and refuse what is neither."""
    if hasattr(data, "rates") and hasattr(data, "life_table"):
        raise SpecificationError("Pass the fit's rates(), or call its own life_table().")
    if isinstance(data, xr.Dataset):
        raise SpecificationError("Pass draws of rates, such as a life table's ['mx'].")
    if isinstance(data, xr.DataArray) and (columns or by):
        raise SpecificationError("columns and by apply to tables. Draws keep all their dims.")
    return isinstance(data, xr.DataArray)


def ax_column(conventions: ConventionArguments) -> str | None:
    """Name the column that holds ax, if any, once the other conventions have been checked."""
    ax = conventions.get("ax")
    Conventions(**conventions | ConventionArguments(ax="constant"))
    return ax if isinstance(ax, str) and ax not in ("constant", "half") else None


def any_chosen(conventions: ConventionArguments) -> bool:
    """Whether any convention differs from its default."""
    return not isinstance(conventions["ax"], str) or Conventions(**conventions) != Conventions()


def _chiang(
    population: Population,
    table: xr.Dataset,
    expectancy: np.ndarray,
    conventions: ConventionArguments,
    ci_prob: float,
) -> dict[str, np.ndarray]:
    z = -special.ndtri(tail_probability(ci_prob))
    if "deaths" not in population.cells:
        return {}
    error = chiang_standard_errors(population.cells, table, expectancy, conventions)
    lower = np.maximum(expectancy - z * error, 0)
    return {"se": error, "lower": lower, "upper": expectancy + z * error}


def _at_ages(frame: pd.DataFrame, age: ArrayLike | None) -> pd.DataFrame:
    return frame.iloc[[0] if age is None else edge_positions(age, frame["age"].to_numpy())]


def _stated(frame: pd.DataFrame, source: xr.Dataset | xr.DataArray) -> pd.DataFrame:
    frame.attrs = dict(source.attrs)
    return frame
