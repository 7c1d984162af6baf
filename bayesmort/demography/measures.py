"""The public life-table functions.

Each takes a long table of counts or rates and returns a frame, or takes draws of rates, such as
``fit.rates()``, and returns draws.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from bayesmort.data.frames import as_frame
from bayesmort.demography import life_table as core
from bayesmort.demography.bands import edge_positions
from bayesmort.demography.conventions import Conventions
from bayesmort.demography.decomposition import arriaga, gap_by_age
from bayesmort.demography.intervals import chiang_standard_errors, gamma_interval, tail_probability
from bayesmort.demography.observed import (
    By,
    Columns,
    Population,
    for_each_population,
    read_cells,
    stated_sex,
)
from bayesmort.demography.standardise import standard_weights, standardise
from bayesmort.errors import DataError, SpecificationError


def life_table(
    data: Any,
    *,
    columns: Columns = None,
    by: By = (),
    ax: Any = "constant",
    infant: str | None = "andreev_kingkade",
    sex: str | None = None,
    closing: str = "constant",
    close_at: float | None = None,
    radix: float = core.RADIX,
    ci_prob: float = 0.95,
) -> Any:
    """Build the period life table of observed counts or rates, single-year or abridged.

    Parameters
    ----------
    data
        A long table with ``age`` and either ``deaths`` and ``exposure`` or a rate ``mx``. Draws
        of rates, such as ``fit.rates()``, give a Dataset of draws instead of a frame.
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
        The hazard past the last closed band: "constant", "gompertz" or "kannisto".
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
    >>> import bayesmort as bm
    >>> table = bm.life_table({"age": ["60-79", "80+"], "mx": [0.1, 0.1]})
    >>> table["ex"].round(6).tolist()
    [10.0, 10.0]
    """
    if not radix > 0:
        raise SpecificationError(f"radix must be positive, not {radix!r}.")
    asked = {"ax": ax, "infant": infant, "sex": sex, "closing": closing, "close_at": close_at}
    if _are_draws(data, columns, by):
        return core.life_table(data, radix=radix, **asked)

    def one(population: Population) -> pd.DataFrame:
        if population.last_width_unstated and closing == "constant" and close_at is None:
            width = population.cells["width"].to_numpy()
            population.cells.coords["width"] = ("age", np.append(width[:-1], np.inf))
        conventions = population.conventions(asked)
        table = population.table(conventions, radix=radix)
        frame = pd.DataFrame({name: table[name].values for name in ["age", "width", *table]})
        limits = _chiang(population, table, table["ex"].to_numpy(), conventions, ci_prob)
        return _stated(frame.assign(**{f"ex_{k}": each for k, each in limits.items()}), table)

    return for_each_population(one, data, columns, by, _ax_column(asked))


def life_expectancy(
    data: Any,
    age: ArrayLike | None = None,
    *,
    until: float | None = None,
    columns: Columns = None,
    by: By = (),
    ci_prob: float = 0.95,
    **conventions: Any,
) -> Any:
    """Give life expectancy at one or more ages, with Chiang's interval where there are counts.

    Parameters
    ----------
    data, columns, by, ci_prob
        As for `life_table`.
    age
        Lower bounds of bands; by default the first.
    until
        Count only the years before this age: temporary life expectancy.
    **conventions
        ``ax``, ``infant``, ``sex``, ``closing`` and ``close_at`` of `life_table`.

    Returns
    -------
    pandas.DataFrame
        ``age, estimate``, and from counts ``se, lower, upper``. Draws of rates give draws.
    """
    if _are_draws(data, columns, by):
        return core.life_expectancy(data, age, until=until, **conventions)

    def one(population: Population) -> pd.DataFrame:
        chosen = population.conventions(conventions, until)
        told = len(population.notices)
        table = population.table(chosen)
        if until is not None:
            # What the table had to say of its open band does not touch a count that ends before.
            del population.notices[told:]
        left = core.years_left(table, until)
        limits = _chiang(population, table, left.to_numpy(), chosen, ci_prob)
        frame = pd.DataFrame({"age": left["age"].values, "estimate": left.values, **limits})
        return _stated(_at_ages(frame, age), table)

    return for_each_population(one, data, columns, by, _ax_column(conventions))


def lifespan_disparity(
    data: Any,
    age: ArrayLike | None = None,
    *,
    columns: Columns = None,
    by: By = (),
    **conventions: Any,
) -> Any:
    """Give e-dagger: the mean years of life still expected at death, among those alive at ``age``.

    The arguments are those of `life_expectancy`. ``data`` may also be ``fit.life_table()``. A
    table gives a frame with ``age, estimate``, and draws give draws.
    """
    if isinstance(data, xr.Dataset) and conventions:
        raise SpecificationError("A finished life table takes no conventions. Pass rates instead.")
    if isinstance(data, xr.Dataset) or _are_draws(data, columns, by):
        table = data if isinstance(data, xr.Dataset) else core.life_table(data, **conventions)
        rows = [0] if age is None else edge_positions(age, table["age"].to_numpy())
        lost = core.lifespan_disparity(table).assign_attrs(table.attrs)
        several = age is not None and np.ndim(age)
        return lost.isel(age=rows) if several else lost.isel(age=rows[0], drop=True)

    def one(population: Population) -> pd.DataFrame:
        table = population.table(population.conventions(conventions))
        lost = core.lifespan_disparity(table)
        frame = pd.DataFrame({"age": lost["age"].values, "estimate": lost.values})
        return _stated(_at_ages(frame, age), table)

    return for_each_population(one, data, columns, by, _ax_column(conventions))


def standardised_rate(
    data: Any,
    standard: str | pd.DataFrame = "ESP2013",
    *,
    per: float = 100_000,
    columns: Columns = None,
    by: By = (),
    ci_prob: float = 0.95,
) -> Any:
    """Give the directly standardised death rate over the ages of the data.

    Parameters
    ----------
    data, columns, by, ci_prob
        As for `life_table`.
    standard
        The name of a standard population, or a frame with ``age`` and ``weight``.
    per
        The person-years that the rate refers to.

    Returns
    -------
    pandas.DataFrame
        ``estimate``, and from counts the gamma interval ``lower, upper`` of Fay and Feuer (1997).
        Draws of rates give draws.
    """
    if not per > 0:
        raise SpecificationError(f"per must be positive, not {per!r}.")
    if _are_draws(data, columns, by):
        rate = per * standardise(data, standard_weights(standard, data))
        return rate.rename("standardised_rate")

    def one(population: Population) -> pd.DataFrame:
        cells = population.cells
        exposure = cells["exposure"].where(cells["observed"], 0) if "exposure" in cells else None
        weights = standard_weights(standard, cells, exposure)
        lacking = cells["age_label"].values[(weights > 0) & ~cells["observed"]]
        if lacking.size:
            raise DataError(f"Age {lacking[0]} has no death rate. Merge bands, or fit a model.")
        if exposure is None:
            return pd.DataFrame({"estimate": [per * standardise(cells["rate"], weights).item()]})
        per_death = (per * weights / exposure).fillna(0).to_numpy()
        limits = gamma_interval(cells["deaths"].to_numpy(), per_death, ci_prob)
        return pd.DataFrame([limits], columns=["estimate", "lower", "upper"])

    return for_each_population(one, data, columns, by)


def decompose_gap(
    baseline: Any,
    other: Any,
    *,
    cause: str | None = None,
    until: float | None = None,
    columns: Columns = None,
    **conventions: Any,
) -> Any:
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
    **conventions
        ``ax``, ``infant``, ``sex``, ``closing`` and ``close_at`` of `life_table`.

    Returns
    -------
    pandas.DataFrame
        ``age``, any ``cause``, and the ``years`` that they add to the gap at the first age. If
        either side is draws, so is the result.
    """
    if isinstance(baseline, xr.Dataset) or isinstance(other, xr.Dataset):
        if type(baseline) is not type(other) or conventions or cause or columns:
            raise SpecificationError(
                "A finished life table is compared with another, by age alone and without "
                "conventions. Otherwise pass rates on both sides."
            )
        return gap_by_age(baseline, other, until)
    sides, sexes = [], set()
    for side in (baseline, other):
        if not isinstance(side, xr.DataArray):
            frame = as_frame(side)
            sexes.add(stated_sex(frame))
            side = _rates_by_cause(frame, columns, cause)
        sides.append(side)
    conventions = {"sex": sexes.pop() if len(sexes) == 1 else None, **conventions}
    years = arriaga(*sides, until=until, **conventions)
    if not np.isfinite(years).all():
        raise DataError(
            "The gap is undefined, as a band has no rate or an open band has no death. Close at a "
            "younger age (close_at), stop at one (until), or fit a model."
        )
    if isinstance(baseline, xr.DataArray) or isinstance(other, xr.DataArray):
        return years
    return _stated(years.to_series().reset_index(), years)


def _rates_by_cause(frame: pd.DataFrame, columns: Columns, cause: str | None) -> xr.DataArray:
    rates = read_cells(frame, columns, {"cause": cause} if cause else None)["rate"]
    return rates.drop_attrs()


def _are_draws(data: Any, columns: Columns, by: By) -> bool:
    if hasattr(data, "rates") and hasattr(data, "life_table"):
        raise SpecificationError("Pass the fit's rates(), or call its own life_table().")
    if isinstance(data, xr.Dataset):
        raise SpecificationError("Pass draws of rates, such as a life table's ['mx'].")
    if isinstance(data, xr.DataArray) and (columns or by):
        raise SpecificationError("columns and by apply to tables. Draws keep all their dims.")
    return isinstance(data, xr.DataArray)


def _ax_column(conventions: dict[str, Any]) -> str | None:
    """Name the column that holds ax, if any, once the other conventions have been checked."""
    ax = conventions.get("ax")
    is_column = isinstance(ax, str) and ax not in ("constant", "half")
    Conventions.of({**conventions, "ax": "constant"})
    return ax if is_column else None


def _chiang(
    population: Population,
    table: xr.Dataset,
    expectancy: np.ndarray,
    conventions: dict[str, Any],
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
