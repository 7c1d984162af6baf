"""One index of inequality between groups, for plain rates and for posterior draws."""

import re
from collections.abc import Hashable
from typing import overload

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesmort.data.frames import held_warnings, label_text, list_some, sort_labels, warn_of
from bayesmort.demography.index_draws import centred, drawn_rates
from bayesmort.demography.index_formulas import (
    FORMULAS,
    IGNORE_ORDER,
    MEAN_DIFFERENCES,
    NEED_ORDER,
    OF_A_LINE,
    SIMPLE,
    Groups,
    warn_of_cases,
)
from bayesmort.demography.lines import check_line
from bayesmort.demography.ranks import DIRECTION, pooled_by_rank
from bayesmort.errors import DataError, SpecificationError, unknown_name
from bayesmort.types import Array, Label

_NO_DIRECTION = "Larger values mean more inequality; the order of the groups plays no part."


INDEX_NAMES = tuple(FORMULAS)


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
    line: str = ...,
    scale: float | None = ...,
    weighted: bool = ...,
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
    line: str = ...,
    scale: float | None = ...,
    weighted: bool = ...,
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
    line: str = "linear",
    scale: float | None = None,
    weighted: bool = True,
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
        The standard error of each rate. The result is then draws of the index, for
        `summarize`. Noise raises an index of spread, such as ``gini``, so its draws are centred
        on its estimate, with a warning if that is itself notably too high.
    ordered
        False for groups with no natural order. The simple indices then compare the highest rate
        with the lowest, and an index that needs an order is refused.
    reference
        The group to compare with in the simple indices and ``mean_difference_from_reference``:
        a label, or a position for unlabelled rates. The default is the most advantaged group.
    line : {"linear", "log", "logit", "logistic"}
        The line behind ``slope``, ``pamuk``, ``kunst_mackenbach`` and
        ``regression_excess_fraction``: least squares through the rates, their logs or their
        logits, as England offers; or a logistic regression, as the World Health Organization has.
        Its ends are compared as rates.
    scale
        For proportions, their whole: 1, or 100 for percentages. Draws then stay below it.
    weighted
        False lets the groups count equally in a mean difference. The mean that they are compared
        with is still that of the population.
    draws, random_seed
        The number of draws that ``se`` gives, and their seed. Different rates get independent
        draws, so two results may be subtracted.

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
    >>> drawn = bm.inequality_index("slope", [300, 100, 200], [1, 1, 1], [3, 1, 2], se=[9, 5, 7])
    >>> bm.summarize(drawn)[["median", "lower", "upper"]].round(-1).values
    array([[300., 270., 330.]])
    """
    _check_request(name, ordered, reference)
    _check_conventions(name, line, scale, weighted)
    if ranks is not None and not ordered:
        raise SpecificationError("ranks order the groups, so leave out ranks or ordered=False.")
    labels, is_directed = _labels(rates), ordered and name not in IGNORE_ORDER
    if is_directed and ranks is None:
        warn_of(_sorted_as_text(labels) + _numbered_backwards(labels, rates))
    population = _match_labels(population, labels)
    position = _position(reference, labels, rates)
    order = None if ranks is None else _one_a_group("rank", ranks, labels, rates)

    def compute(rate_values: ArrayLike, sizes: ArrayLike) -> np.ndarray:
        rate_values, shares = _checked(rate_values, sizes)
        warn_of(_empty_groups(shares, labels, position))
        if is_directed and order is not None:
            _check_ranks_differ(shares, order)
        if scale is not None and (rate_values * (shares > 0) > scale).any():
            raise DataError(f"A proportion is above its whole, scale={scale:g}. Check the units.")
        groups = Groups(rate_values, shares, ordered, position, order, line, scale, weighted)
        with np.errstate(divide="ignore", invalid="ignore"):
            values = np.asarray(FORMULAS[name](groups))
        warn_of_cases(
            f"The index {name!r} is infinite or undefined because a rate is zero",
            ~np.isfinite(values) & (rate_values == 0).any(axis=-1),
            "Merge small groups, or use the rates of a fitted model.",
        )
        return values

    direction = DIRECTION if is_directed else _NO_DIRECTION

    def labelled(values: xr.DataArray) -> xr.DataArray:
        sizes = population
        if not isinstance(sizes, xr.DataArray):
            sizes = xr.DataArray(_one_size_a_group(sizes, values), dims="group")
        result = xr.apply_ufunc(
            compute, values, sizes, input_core_dims=[["group"], ["group"]], keep_attrs=False
        )
        return result.rename(name).assign_attrs(direction=direction)

    if se is not None:
        errors = _one_a_group("standard error", se, labels, rates)
        if (means := _numbers("rate", rates)).ndim != 1:
            raise SpecificationError("se goes with one rate a group. Draws carry their own error.")
        with held_warnings():  # The draws give them too.
            estimate = labelled(xr.DataArray(means, dims="group"))
        drawn = labelled(drawn_rates(means, errors, scale, draws, random_seed))
        return drawn if is_directed else centred(drawn, estimate, float(name == "rate_ratio"))
    if isinstance(rates, xr.DataArray):
        return labelled(rates)
    values = compute(rates, population)
    if values.ndim:
        return values
    value = _DirectedValue(values)
    value.direction = direction
    return value


def _check_request(name: str, ordered: bool, reference: Hashable | None) -> None:
    if name not in FORMULAS:
        raise SpecificationError(unknown_name("index", name, FORMULAS))
    if name in NEED_ORDER and not ordered:
        raise SpecificationError(
            f"The index {name!r} needs groups ordered from most to least advantaged, and these "
            "have no order. Use 'gini', 'dissimilarity' or 'theil', or give an order."
        )
    takes_reference = name in SIMPLE or name == "mean_difference_from_reference"
    if reference is not None and not takes_reference:
        raise SpecificationError(f"The index {name!r} has no reference group; leave it out.")
    if name == "mean_difference_from_reference" and reference is None and not ordered:
        raise SpecificationError(f"The index {name!r} needs reference=, the group to compare with.")


def _check_conventions(name: str, line: str, scale: float | None, weighted: bool) -> None:
    check_line(line, scale)
    if line != "linear" and name not in OF_A_LINE:
        raise SpecificationError(f"The index {name!r} rests on no line; leave line out.")
    if not weighted and name not in MEAN_DIFFERENCES:
        raise SpecificationError(
            f"Only the mean differences take weighted=False. For {name!r}, give equal populations."
        )


def _labels(values: ArrayLike) -> pd.Index | None:
    if isinstance(values, xr.DataArray):
        if "group" not in values.dims:
            raise DataError(f"A DataArray needs a dim named 'group'; this one has {values.dims}.")
        return values.indexes.get("group")
    if isinstance(values, pd.DataFrame):
        return values.columns
    return values.index if isinstance(values, pd.Series) else None


def _spelt_as(own: pd.Index, labels: pd.Index) -> pd.Index:
    """Respell labels as the rates have them: a fit calls "1" the group that pandas calls 1."""
    spelling = {label_text(label): label for label in labels}
    return pd.Index([spelling.get(label_text(label), label) for label in own])


def _match_labels(population: Array, labels: pd.Index | None) -> Array:
    own = _labels(population)
    if labels is None or own is None or own.equals(labels):
        return population
    own = _spelt_as(own, labels)
    if isinstance(population, xr.DataArray):
        population = population.assign_coords(group=own.to_numpy())
    else:
        population = population.set_axis(own, axis=population.ndim - 1)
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


def _numbered_backwards(labels: pd.Index | None, rates: ArrayLike) -> list[str]:
    """Word a notice if the rates fall from group 1 on, as they do in England's deciles."""
    if labels is None or labels.name is None or getattr(labels, "ordered", False):
        return []
    count = len(labels)
    if count < 3 or list(map(label_text, labels)) != [str(at + 1) for at in range(count)]:
        return []
    rates = rates.transpose(..., "group") if isinstance(rates, xr.DataArray) else rates
    values, half = _numbers("rate", rates), count // 2
    if not np.nansum(values[..., :half] - values[..., -half:]) > 0:
        return []
    return [
        f"The groups 1 to {count} are taken as most to least advantaged, and on that reading the "
        "disadvantaged have the lower rates. If 1 is the most deprived, as in England's deciles, "
        f"the index is reversed. Say which it is, with ranks=range({count}, 0, -1) if 1 is the "
        f"most deprived and ranks=range({count}) if it is the least."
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
    reference = {label_text(label): label for label in known}.get(label_text(reference), reference)
    if reference not in known:
        raise SpecificationError(unknown_name("reference group", reference, known))
    return known.index(reference)


def _count(rates: ArrayLike) -> int:
    if isinstance(rates, xr.DataArray):
        return rates.sizes["group"]
    return np.atleast_1d(rates).shape[-1]


def _numbers(what: str, values: ArrayLike) -> np.ndarray:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"Each {what} must be a number: {error}.") from None


def _one_a_group(what: str, values: Array, labels: pd.Index | None, rates: ArrayLike) -> np.ndarray:
    """Give one number for each rate, matched by label where both have labels."""
    own = _labels(values)
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype) and values.dtype.ordered:
        codes = pd.Categorical(values).codes
        values = np.where(codes < 0, np.nan, codes)
    numbers = _numbers(what, values)
    if labels is not None and own is not None and numbers.ndim == 1 and not own.equals(labels):
        own = _spelt_as(own, labels)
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
