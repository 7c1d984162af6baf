"""The life table, for one schedule of central death rates or for thousands of draws.

Rates are a DataArray with a dim ``age`` (lower bounds) and a coord ``width`` (infinite for an open
band). Other dims are carried along. ``conventions`` are the fields of `Conventions`.
"""

from collections.abc import Callable
from typing import Unpack

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from bayesmort.data.frames import held_warnings, warn_of
from bayesmort.data.lazy import MOST_EAGER_VALUES, columns_on_demand
from bayesmort.demography.bands import age_bands, edge_positions, with_bands
from bayesmort.demography.closing import ClosedRates, close_rates
from bayesmort.demography.conventions import ConventionArguments, Conventions
from bayesmort.errors import ReliabilityWarning, SpecificationError
from bayesmort.types import Integers

RADIX = 100_000
_SCHEDULES_AT_ONCE, _VALUES_AT_ONCE = 4096, 500_000
# Steps that spread a sequence evenly over the unit square: powers of the plastic number.
_EVEN_STEPS = np.array([0.7548776662466927, 0.5698402909980532])


def life_table(
    rates: xr.DataArray,
    *,
    radix: float = RADIX,
    exposure: xr.DataArray | None = None,
    **conventions: Unpack[ConventionArguments],
) -> xr.Dataset:
    """Build the life table: ``mx, qx, ax, lx, dx, Lx, Tx, ex``.

    The table always ends in an open band, so closing may add rows. ``attrs["closing"]`` and
    ``attrs["within_bands"]`` state the assumptions. ``exposure`` weights the closing. A table
    of very many draws is computed when a part of it is selected.
    """
    if rates.size <= MOST_EAGER_VALUES or "draw" not in rates.dims or exposure is not None:
        return _whole_table(rates, radix, exposure, conventions)
    # A draw's closing depends on its number, which a part must therefore keep.
    unnumbered = [
        dim for dim in ("chain", "draw") if dim in rates.dims and not _is_counted(rates, dim)
    ]
    numbered = rates.assign_coords({dim: np.arange(rates.sizes[dim]) for dim in unnumbered})

    def part(chosen: dict[str, Integers]) -> xr.Dataset:
        with held_warnings():
            return _whole_table(numbered.isel(chosen).compute(), radix, None, conventions)

    sample = _whole_table(rates.isel(draw=slice(2)).compute(), radix, None, conventions)
    return columns_on_demand(part, rates.isel(age=0, drop=True), sample)


def _whole_table(
    rates: xr.DataArray,
    radix: float,
    exposure: xr.DataArray | None,
    conventions: ConventionArguments,
) -> xr.Dataset:
    rules = Conventions(**conventions)
    whole = closed(rates, exposure=exposure, **conventions)
    age, width = age_bands(whole)
    dying, lived = rules.band_survival(whole.values, age, width)
    columns = table_columns(whole.values, width, dying, lived, radix)
    return xr.Dataset(
        {name: (whole.dims, each) for name, each in columns.items()},
        coords=whole.coords,
        attrs={**whole.attrs, "within_bands": rules.describe(*age_bands(rates))},
    )


def closed(
    rates: xr.DataArray,
    *,
    exposure: xr.DataArray | None = None,
    **conventions: Unpack[ConventionArguments],
) -> xr.DataArray:
    """End the rates in an open band, and warn if that takes a guess.

    Draws carry the error of a default closing. ``attrs["closing"]`` says what was done.
    """
    rules = Conventions(**conventions)
    age, width = age_bands(rates)
    _check_ax_length(rules, age)
    rates = rates.transpose(..., "age")
    size = (
        None if exposure is None else exposure.broadcast_like(rates).transpose(*rates.dims).values
    )
    values = np.asarray(rates, dtype=float)
    whole = close_rates(values, age, width, rules.closing, rules.close_at, size)
    warn_of(whole.doubts(age[0]), ReliabilityWarning)
    values = whole.moved(_deviates(rates)).rates
    return with_bands(values, rates, whole.age, whole.width).assign_attrs(closing=whole.statement)


def _deviates(rates: xr.DataArray) -> np.ndarray:
    """Two normal deviates for each schedule, which depend only on its chain and draw.

    So a draw is closed alike in every year, group and call, and the parts of a gap add up. The
    last dim of ``rates`` is age.
    """
    shape = rates.shape[:-1]
    if "draw" not in rates.dims:
        return np.zeros((*shape, 2))
    number = np.zeros([1] * len(shape))
    for dim, stride in (("draw", 1), ("chain", 100_003)):
        if dim in rates.dims:
            labels = rates[dim].values if _is_counted(rates, dim) else np.arange(rates.sizes[dim])
            along = [-1 if each == dim else 1 for each in rates.dims[:-1]]
            number = number + stride * labels.reshape(along)
    return np.broadcast_to(special.ndtri((0.5 + number[..., None] * _EVEN_STEPS) % 1), (*shape, 2))


def _is_counted(draws: xr.DataArray, dim: str) -> bool:
    return dim in draws.coords and draws[dim].dtype.kind in "iu"


def table_columns(
    rates: np.ndarray, width: np.ndarray, dying: np.ndarray, lived: np.ndarray, radix: float = RADIX
) -> dict[str, np.ndarray]:
    """Complete a table from each band's probability of death and years lived per entrant."""
    alive = radix * _survivors(dying)
    expectancy = _expectancy(dying, lived)
    with np.errstate(divide="ignore", invalid="ignore"):
        # With next to no deaths the ratio is rounding noise; its limit is half the band.
        ax = np.where(dying > 1e-8, (lived - width * (1 - dying)) / dying, width / 2)
        return {
            "mx": rates,
            "qx": dying,
            "ax": np.where(np.isinf(width), lived, ax),
            "lx": alive,
            "dx": alive * dying,
            "Lx": alive * lived,
            "Tx": alive * expectancy,
            "ex": expectancy,
        }


def life_expectancy(
    rates: xr.DataArray,
    age: ArrayLike | None = None,
    *,
    until: float | None = None,
    **conventions: Unpack[ConventionArguments],
) -> xr.DataArray:
    """Give the years left at ``age`` (by default the first), without storing a whole table.

    With ``until`` only the years before that age count: temporary life expectancy. A list of ages
    keeps the dim ``age``. ``attrs["closing"]`` states how the table was closed.
    """
    ages = rates["age"].values[0] if age is None else age

    def expectancy(dying: np.ndarray, lived: np.ndarray, edges: np.ndarray) -> np.ndarray:
        starts, stop = _span(ages, until, edges)
        return _expectancy(dying[:, :stop], lived[:, :stop])[:, starts]

    return _by_age(expectancy, rates, ages, until, Conventions(**conventions), "life_expectancy")


def death_probability(
    rates: xr.DataArray, age: float, years: float, **conventions: Unpack[ConventionArguments]
) -> xr.DataArray:
    """Give the probability that a person of this age dies within so many years."""

    def probability(dying: np.ndarray, _: np.ndarray, edges: np.ndarray) -> np.ndarray:
        starts, stop = _span(age, age + years, edges)
        return 1 - np.prod(1 - dying[:, starts[0] : stop], axis=-1, keepdims=True)

    rules = Conventions(**conventions)
    return _by_age(probability, rates, age, age + years, rules, "death_probability")


def years_left(table: xr.Dataset, until: float | None = None) -> xr.DataArray:
    """Give the years lived from each row's age to the end of the table's rows, or to ``until``."""
    _, stop = _span(table["age"][0], until, np.append(table["age"], np.inf))
    rows = table.isel(age=slice(stop)).transpose(..., "age")
    lived = (rows["Lx"] / rows["lx"]).where(rows["lx"] != 0, 0.0)
    return lived.copy(data=_expectancy(rows["qx"].values, lived.values))


def lifespan_disparity(table: xr.Dataset) -> xr.DataArray:
    """Give e-dagger at each age: the mean years of life still expected at the moment of death."""
    expectancy = table["ex"]
    at_end = expectancy.shift(age=-1).fillna(expectancy)
    lost = expectancy + (table["ax"] / table["width"]) * (at_end - expectancy)
    dying = table["qx"].transpose(..., "age")
    losses = (dying * lost).transpose(*dying.dims)
    return dying.copy(data=_expectancy(dying.values, losses.values)).rename("lifespan_disparity")


def _survivors(dying: np.ndarray) -> np.ndarray:
    alive = np.ones_like(dying)
    np.cumprod(1 - dying[..., :-1], axis=-1, out=alive[..., 1:])
    return alive


def _expectancy(dying: np.ndarray, gained: np.ndarray) -> np.ndarray:
    """Sum what each entrant gains from a band onwards.

    Working back from the last band needs no division by survivors, who may underflow to zero.
    """
    total = np.array(gained, dtype=float)
    with np.errstate(invalid="ignore"):
        for band in range(total.shape[-1] - 2, -1, -1):
            total[..., band] += (1 - dying[..., band]) * total[..., band + 1]
    return total


def _span(ages: ArrayLike, until: float | None, edges: np.ndarray) -> tuple[np.ndarray, int]:
    starts = edge_positions(ages, edges[:-1])
    stop = edges.size - 1 if until is None else int(edge_positions(until, edges)[0])
    if (starts >= stop).any():
        raise SpecificationError(f"The span ends at age {until:g}, which is not after its start.")
    return starts, stop


def _by_age(
    statistic: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray],
    rates: xr.DataArray,
    ages: ArrayLike,
    until: float | None,
    rules: Conventions,
    name: str,
) -> xr.DataArray:
    """Apply a statistic to a few thousand schedules at a time, to bound the memory in use."""
    age, width = age_bands(rates)
    _check_ax_length(rules, age)
    rates = rates.transpose(..., "age")
    deviates, axis = _deviates(rates), rates.dims.index("draw") if "draw" in rates.dims else 0
    # Rates that are computed on selection are read a few draws at a time.
    step = max(1, _VALUES_AT_ONCE * rates.sizes.get("draw", 1) // max(rates.size, 1))
    by_draw = []
    for start in range(0, rates.sizes.get("draw", 1), step):
        some = (slice(None),) * axis + (slice(start, start + step),) if "draw" in rates.dims else ()
        schedules = np.asarray(rates.variable[some]).reshape(-1, age.size)
        own, parts = deviates[some].reshape(-1, 2), []
        for first in range(0, len(schedules), _SCHEDULES_AT_ONCE):
            rows = slice(first, first + _SCHEDULES_AT_ONCE)
            whole = _close_if_needed(schedules[rows].astype(float), age, width, until, rules)
            dying, lived = rules.band_survival(whole.moved(own[rows]).rates, *whole[1:3])
            parts.append(statistic(dying, lived, np.append(whole.age, np.inf)))
        by_draw.append(np.concatenate(parts).reshape(*deviates[some].shape[:-1], -1))
    values = np.concatenate(by_draw, axis)
    asked = np.atleast_1d(np.asarray(ages, dtype=float))
    warn_of(whole.doubts(asked.max()), ReliabilityWarning)
    result = with_bands(values, rates, asked, asked).drop_vars("width").rename(name)
    result.attrs = {"closing": whole.statement, "within_bands": rules.describe(age, width)}
    return result if np.ndim(ages) else result.isel(age=0, drop=True)


def needs_closing(
    age: np.ndarray, width: np.ndarray, until: float | None, close_at: float | None = None
) -> bool:
    """Whether the years before ``until`` reach past the closed bands that are kept."""
    last_edge = age[-1] if np.isinf(width[-1]) else age[-1] + width[-1]
    return until is None or until > (last_edge if close_at is None else close_at)


def _close_if_needed(
    rates: np.ndarray, age: np.ndarray, width: np.ndarray, until: float | None, rules: Conventions
) -> ClosedRates:
    if needs_closing(age, width, until, rules.close_at):
        return close_rates(rates, age, width, rules.closing, rules.close_at)
    statement = f"Only ages below {until:g} count, so no closing is needed."
    return close_rates(rates, age, width, "constant")._replace(statement=statement)


def _check_ax_length(rules: Conventions, age: np.ndarray) -> None:
    if not isinstance(rules.ax, str) and np.shape(rules.ax) != age.shape:
        raise SpecificationError(
            f"ax has {np.size(rules.ax)} values for {age.size} age bands. Give one value a band."
        )
