"""Summary indices of inequality between groups, for plain rates and for posterior draws.

The formulas are those of Hannerz (2023), sections 3.1 and 3.2, and of the World Health
Organization's Health Equity Assessment Toolkit. Each takes groups along the last axis.
"""

import re
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import overload

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import xlogy

from bayesmort.data.frames import list_some, sort_labels, warn_of
from bayesmort.demography.ranks import DIRECTION, least_squares_slope, midranks, pooled_by_rank
from bayesmort.errors import DataError, ReliabilityWarning, SpecificationError, unknown_name
from bayesmort.types import Array, Label

_NO_DIRECTION = "Larger values mean more inequality; the order of the groups plays no part."


@dataclass
class _Groups:
    """Rates and population shares, with the terms that several indices share.

    A group that holds nobody has a share of zero, and any finite rate.
    """

    rates: np.ndarray
    shares: np.ndarray
    ordered: bool
    reference: int | None
    ranks: np.ndarray | None = None

    def average(self, values: np.ndarray) -> np.ndarray:
        return (self.shares * values).sum(axis=-1)

    def distance_from(self, rate: np.ndarray) -> np.ndarray:
        return self.average(np.abs(self.rates - rate[..., None]))

    @cached_property
    def mean(self) -> np.ndarray:
        return self.average(self.rates)

    @cached_property
    def relative(self) -> np.ndarray:
        return self.rates / self.mean[..., None]

    @cached_property
    def slope(self) -> np.ndarray:
        return least_squares_slope(self.rates, self.shares, self.ranks)

    @property
    def top(self) -> np.ndarray:
        """The rate that the simple indices compare with."""
        if self.reference is not None:
            return self._held[..., self.reference]
        return _first_known(self._by_rank) if self.ordered else self.lowest

    @property
    def bottom(self) -> np.ndarray:
        if self.ordered:
            return _first_known(self._by_rank[..., ::-1])
        return np.nanmax(self._held, axis=-1)

    @property
    def lowest(self) -> np.ndarray:
        return np.nanmin(self._held, axis=-1)

    @cached_property
    def _held(self) -> np.ndarray:
        return np.where(self.shares > 0, self.rates, np.nan)

    @cached_property
    def _by_rank(self) -> np.ndarray:
        """The rates from the most advantaged down, where groups that tie count as one."""
        if self.ranks is None:
            return self._held
        weighted = pooled_by_rank(self.shares * self.rates, self.ranks)
        return weighted / pooled_by_rank(self.shares, self.ranks)


def _first_known(values: np.ndarray) -> np.ndarray:
    return np.take_along_axis(values, np.isnan(values).argmin(axis=-1)[..., None], -1)[..., 0]


def _warn(problem: str, affected: np.ndarray, advice: str) -> None:
    if affected.any():
        where = f" in {affected.sum():,} of {affected.size:,} cases" if affected.size > 1 else ""
        warn_of([f"{problem}{where}. {advice}"], ReliabilityWarning)


def _kunst_mackenbach(groups: _Groups) -> np.ndarray:
    start, end = groups.mean - groups.slope / 2, groups.mean + groups.slope / 2
    _warn(
        "The straight line through the rates is negative at one end of the scale",
        (start < 0) | (end < 0),
        "The ratio of its ends has no meaning there, and is given as its limit (inf or 0). "
        "Use the log-linear RII of SocialGradient, or the index 'pamuk'.",
    )
    return np.maximum(end, 0) / np.maximum(start, 0)


def _regression_excess_fraction(groups: _Groups) -> np.ndarray:
    fraction = groups.slope / 2 / groups.mean
    _warn(
        "The straight line through the rates is negative at rank 0",
        fraction > 1,
        "The excess fraction then exceeds 1 and has no meaning. Use the index 'excess_fraction'.",
    )
    return fraction


def _absolute_concentration(groups: _Groups) -> np.ndarray:
    return groups.average((2 * midranks(groups.shares, groups.ranks) - 1) * groups.rates)


def _gini(groups: _Groups) -> np.ndarray:
    rates, shares = np.broadcast_arrays(groups.rates, groups.shares)
    rising = rates.argsort(axis=-1)
    by_rate = _Groups(
        np.take_along_axis(rates, rising, -1), np.take_along_axis(shares, rising, -1), True, None
    )
    return _absolute_concentration(by_rate) / groups.mean


_Formula = Callable[[_Groups], np.ndarray]

# These compare the ends of the order, or the lowest and highest rates where there is no order.
_SIMPLE: dict[str, _Formula] = {
    "rate_ratio": lambda g: g.bottom / g.top,
    "rate_difference": lambda g: g.bottom - g.top,
    "relative_difference": lambda g: g.bottom / g.top - 1,
    "excess_fraction": lambda g: 1 - g.top / g.mean,
}
_NEED_ORDER: dict[str, _Formula] = {
    "regression_excess_fraction": _regression_excess_fraction,
    "slope": lambda g: g.slope,
    "pamuk": lambda g: g.slope / g.mean,
    "kunst_mackenbach": _kunst_mackenbach,
    "concentration": lambda g: _absolute_concentration(g) / g.mean,
    "absolute_concentration": _absolute_concentration,
}
_IGNORE_ORDER: dict[str, _Formula] = {
    "dissimilarity": lambda g: g.distance_from(g.mean) / g.mean / 2,
    "gini": _gini,
    "between_group_variance": lambda g: g.average((g.rates - g.mean[..., None]) ** 2),
    "theil": lambda g: g.average(xlogy(g.relative, g.relative)),
    "mean_log_deviation": lambda g: -g.average(np.log(g.relative)),
    "mean_difference_from_mean": lambda g: g.distance_from(g.mean),
    "mean_difference_from_best": lambda g: g.distance_from(g.lowest),
    "mean_difference_from_reference": lambda g: g.distance_from(g.top),
}
_FORMULAS = _SIMPLE | _NEED_ORDER | _IGNORE_ORDER

INDEX_NAMES = tuple(_FORMULAS)


class _DirectedValue(float):
    """A number that says, when shown at a prompt, which way it reads."""

    direction: str

    def __repr__(self) -> str:
        return f"{float(self)!r}  # {self.direction}"

    def __str__(self) -> str:
        return str(float(self))


@overload
def inequality_index(
    name: str,
    rates: xr.DataArray,
    population: ArrayLike,
    ranks: ArrayLike | None = ...,
    se: ArrayLike | None = ...,
    *,
    ordered: bool = ...,
    reference: Label = ...,
    draws: int = ...,
    random_seed: int | None = ...,
) -> xr.DataArray: ...
@overload
def inequality_index(
    name: str,
    rates: ArrayLike,
    population: ArrayLike,
    ranks: ArrayLike | None = ...,
    se: ArrayLike | None = ...,
    *,
    ordered: bool = ...,
    reference: Label = ...,
    draws: int = ...,
    random_seed: int | None = ...,
) -> Array: ...
def inequality_index(
    name: str,
    rates: ArrayLike,
    population: ArrayLike,
    ranks: ArrayLike | None = None,
    se: ArrayLike | None = None,
    *,
    ordered: bool = True,
    reference: Hashable | None = None,
    draws: int = 10_000,
    random_seed: int | None = 0,
) -> Array:
    """Compute one index of inequality between groups.

    Parameters
    ----------
    name
        ``rate_ratio``, ``rate_difference``, ``relative_difference`` or ``excess_fraction``;
        for ordered groups only, ``regression_excess_fraction``, ``slope``, ``pamuk``,
        ``kunst_mackenbach``, ``concentration`` or ``absolute_concentration``; and, whatever the
        order, ``dissimilarity``, ``gini``, ``between_group_variance``, ``theil``,
        ``mean_log_deviation``, ``mean_difference_from_mean``, ``mean_difference_from_best`` or
        ``mean_difference_from_reference``.
    rates
        Rates of an adverse outcome, most advantaged group first. Groups lie along the last
        axis of an array, or along the dim ``group`` of a DataArray such as posterior draws.
    population
        Group sizes or shares. Where both arguments carry group labels, they are matched by label.
        A group that holds nobody needs no rate, and is left out with a `DataWarning`.
    ranks
        One number a group, lowest for the most advantaged, such as a deprivation score or decile.
        Only their order counts, and it replaces that of the rows. Groups that tie share one
        mid-rank, and at an end of the scale they are pooled.
    se
        The standard error of each rate. The result is then draws of the index.
    ordered
        False for groups with no natural order. The simple indices then compare the highest rate
        with the lowest, and an index that needs an order is refused.
    reference
        The group to compare with in the simple indices and ``mean_difference_from_reference``:
        a label, or a position for unlabelled rates. The default is the most advantaged group.
    draws, random_seed
        The number of draws that ``se`` gives, and their seed.

    Returns
    -------
    float, numpy.ndarray or xarray.DataArray
        The index, with the shape of ``rates`` less the groups. Ratios above 1 and differences
        above 0 mean higher rates among the disadvantaged; a single number says so in its
        ``direction`` attribute, and a DataArray in ``attrs["direction"]``.

    Examples
    --------
    >>> round(bm.inequality_index("slope", [100, 200, 300, 400, 500], [1, 1, 1, 1, 1]))
    500
    """
    _check_request(name, ordered, reference)
    if ranks is not None and not ordered:
        raise SpecificationError("ranks order the groups, so leave out ranks or ordered=False.")
    labels, is_directed = _labels(rates), ordered and name not in _IGNORE_ORDER
    if is_directed and ranks is None:
        warn_of(_sorted_as_text(labels))
    population = _match_labels(population, labels)
    position = _position(reference, labels, rates)
    order = None if ranks is None else _one_a_group("rank", ranks, labels, rates)
    if se is not None:
        rates = _drawn(rates, _one_a_group("standard error", se, labels, rates), draws, random_seed)

    def compute(rate_values: ArrayLike, sizes: ArrayLike) -> np.ndarray:
        rate_values, shares = _checked(rate_values, sizes)
        warn_of(_empty_groups(shares, labels, position))
        if is_directed and order is not None:
            _check_ranks_differ(shares, order)
        groups = _Groups(rate_values, shares, ordered, position, order)
        with np.errstate(divide="ignore", invalid="ignore"):
            values = np.asarray(_FORMULAS[name](groups))
        _warn(
            f"The index {name!r} is infinite or undefined because a rate is zero",
            ~np.isfinite(values) & (rate_values == 0).any(axis=-1),
            "Merge small groups, or use the rates of a fitted model.",
        )
        return values

    direction = DIRECTION if is_directed else _NO_DIRECTION
    if isinstance(rates, xr.DataArray):
        if not isinstance(population, xr.DataArray):
            population = xr.DataArray(_one_size_a_group(population, rates), dims="group")
        result = xr.apply_ufunc(
            compute, rates, population, input_core_dims=[["group"], ["group"]], keep_attrs=False
        )
        return result.rename(name).assign_attrs(direction=direction)
    values = compute(rates, population)
    if values.ndim:
        return values
    value = _DirectedValue(values)
    value.direction = direction
    return value


def _check_request(name: str, ordered: bool, reference: Hashable | None) -> None:
    if name not in _FORMULAS:
        raise SpecificationError(unknown_name("index", name, _FORMULAS))
    if name in _NEED_ORDER and not ordered:
        raise SpecificationError(
            f"The index {name!r} needs groups ordered from most to least advantaged, and these "
            "have no order. Use 'gini', 'dissimilarity' or 'theil', or give an order."
        )
    takes_reference = name in _SIMPLE or name == "mean_difference_from_reference"
    if reference is not None and not takes_reference:
        raise SpecificationError(f"The index {name!r} has no reference group; leave it out.")
    if name == "mean_difference_from_reference" and reference is None and not ordered:
        raise SpecificationError(f"The index {name!r} needs reference=, the group to compare with.")


def _labels(values: ArrayLike) -> pd.Index | None:
    if isinstance(values, xr.DataArray):
        if "group" not in values.dims:
            raise DataError(f"A DataArray needs a dim named 'group'; this one has {values.dims}.")
        return values.indexes.get("group")
    if isinstance(values, pd.DataFrame):
        return values.columns
    return values.index if isinstance(values, pd.Series) else None


def _match_labels(population: Array, labels: pd.Index | None) -> Array:
    own = _labels(population)
    if labels is None or own is None or own.equals(labels):
        return population
    sizes = (
        population.transpose(..., "group") if isinstance(population, xr.DataArray) else population
    )
    empty = own[(np.asarray(sizes) == 0).reshape(-1, len(own)).all(axis=0)].difference(labels)
    if unmatched := list(labels.symmetric_difference(own.difference(empty), sort=False)):
        raise DataError(f"The groups {unmatched} need both a rate and a population.")
    warn_of(empty_notice(list(empty)))
    if isinstance(population, xr.DataArray):
        return population.sel(group=list(labels))
    return population[labels]


def _sorted_as_text(labels: pd.Index | None) -> list[str]:
    """Word a notice if the groups stand as a groupby or a fit leaves them, and not by rank."""
    if labels is None or len(labels) < 3 or getattr(labels, "ordered", False):
        return []
    names = list(labels)
    if not all(isinstance(name, str) for name in names):
        return []
    natural = sort_labels(names)
    are_words = all(len(name) > 2 and not re.search(r"\d|^\w\W", name) for name in names)
    if not (names == natural and are_words) and not (names == sorted(names) != natural):
        return []
    return [
        f"The groups are in alphabetical order ({list_some(names)}), which is taken as most to "
        "least advantaged. If it is not, reorder them or pass ordered=False; if it is, label them "
        "with an ordered Categorical."
    ]


def empty_notice(names: list[Label]) -> list[str]:
    """Word the notice for groups that hold nobody, if there are any."""
    if not names:
        return []
    return [f"Groups are left out where they hold nobody: {list_some(names)}."]


def _empty_groups(shares: np.ndarray, labels: pd.Index | None, reference: int | None) -> list[str]:
    empty = (shares == 0).reshape(-1, shares.shape[-1])
    if reference is not None and empty[:, reference].all():
        raise DataError("The reference group holds nobody. Choose another.")
    names = [f"position {at}" for at in range(shares.shape[-1])] if labels is None else labels
    return empty_notice([names[at] for at in np.flatnonzero(empty.any(axis=0))])


def _position(reference: Hashable | None, labels: pd.Index | None, rates: ArrayLike) -> int | None:
    if reference is None:
        return None
    known = list(range(_count(rates)) if labels is None else labels)
    if reference not in known:
        raise SpecificationError(unknown_name("reference group", reference, known))
    return known.index(reference)


def _count(rates: ArrayLike) -> int:
    if isinstance(rates, xr.DataArray):
        return rates.sizes["group"]
    return np.atleast_1d(rates).shape[-1]


def _one_a_group(what: str, values: Array, labels: pd.Index | None, rates: ArrayLike) -> np.ndarray:
    """Give one number for each rate, matched by label where both have labels."""
    own = _labels(values)
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype) and values.dtype.ordered:
        codes = pd.Categorical(values).codes
        values = np.where(codes < 0, np.nan, codes)
    try:
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"Each {what} must be a number: {error}.") from None
    if labels is not None and own is not None and numbers.ndim == 1 and not own.equals(labels):
        if not own.is_unique or len(labels.difference(own)):
            lacking = labels.difference(own).union(own[own.duplicated()], sort=False)
            raise DataError(f"The groups {list_some(list(lacking))} need one {what} each.")
        numbers = numbers[own.get_indexer(labels)]
    if numbers.shape != (_count(rates),):
        raise DataError(
            f"Give one {what} for each of the {_count(rates)} groups; these have shape "
            f"{numbers.shape}."
        )
    if (lacking := np.flatnonzero(~np.isfinite(numbers))).size:
        group = f"at position {lacking[0]}" if labels is None else labels[lacking[0]]
        raise DataError(f"The group {group} has no {what}. Give it one or leave the group out.")
    return numbers


def _check_ranks_differ(shares: np.ndarray, ranks: np.ndarray) -> None:
    if ((pooled_by_rank(shares, ranks) > 0).sum(axis=-1) < 2).any():
        raise DataError("All the groups have the same rank, so there is no gradient to measure.")


def _drawn(rates: ArrayLike, se: np.ndarray, draws: int, random_seed: int | None) -> xr.DataArray:
    """Draw each rate from the gamma distribution with its mean and standard error."""
    means = np.asarray(rates, dtype=float)
    if means.ndim != 1:
        raise SpecificationError("se goes with one rate a group. Draws carry their own error.")
    if (se < 0).any() or ((se > 0) & ~(means > 0)).any():
        raise DataError("A standard error must be zero or more, and go with a rate above zero.")
    values, noisy = np.tile(means, (1, draws, 1)), se > 0
    shape, scale = (means[noisy] / se[noisy]) ** 2, se[noisy] ** 2 / means[noisy]
    values[0][:, noisy] = np.random.default_rng(random_seed).gamma(
        shape, scale, (draws, shape.size)
    )
    return xr.DataArray(values, dims=("chain", "draw", "group"))


def _one_size_a_group(population: ArrayLike, rates: xr.DataArray) -> np.ndarray:
    sizes = np.asarray(population)
    if sizes.shape != (rates.sizes["group"],):
        raise DataError(
            f"Give one population for each of the {rates.sizes['group']} groups, or a DataArray; "
            f"this one has shape {sizes.shape}."
        )
    return sizes


def _checked(rates: ArrayLike, population: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    try:
        rates, population = np.asarray(rates, dtype=float), np.asarray(population, dtype=float)
        np.broadcast_shapes(rates.shape, population.shape)
    except (TypeError, ValueError) as error:
        raise DataError(f"Give one numeric rate and population for each group: {error}") from None
    if rates.ndim == 0 or rates.shape[-1] < 2 or rates.shape[-1:] != population.shape[-1:]:
        raise DataError("An index needs two or more groups, each with a rate and a population.")
    rates = np.where(population == 0, 1.0, rates)
    for label, values in (("population", population), ("rate", rates)):
        if (bad := ~((values >= 0) & np.isfinite(values))).any():
            first = tuple(np.argwhere(bad)[0])
            raise DataError(
                f"The {label} of the group at position {first[-1]} is {values[first]}; "
                "it must be a number, zero or more. Mend it or leave the group out."
            )
    if ((population > 0).sum(axis=-1) < 2).any():
        raise DataError("An index needs two or more groups with a population above zero.")
    return rates, population / population.sum(axis=-1, keepdims=True)
