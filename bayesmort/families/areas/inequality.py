"""Inequality between the areas: against the best of them, and along a score."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.core.area_table import code_positions, mismatch
from bayesmort.data.columns import normalise
from bayesmort.data.frames import as_labels, label_text, list_some, warn_of
from bayesmort.errors import DataError, ReliabilityWarning, SpecificationError, unknown_name
from bayesmort.families.areas.surface import Surface, weighted_sum
from bayesmort.types import Floats, Label

Score: TypeAlias = str | Mapping[Label, float] | pd.Series
BEST, BEST_TENTH = "best", "best_tenth"
# A score counts as part of the model if the covariates explain this share of its ranks' variance.
_EXPLAINED = 0.7


def reference_weights(surface: Surface, reference: Label) -> xr.DataArray:
    """Each area's share in the reference, in each draw."""
    if reference not in (BEST, BEST_TENTH):
        areas = surface.cells["group"].to_numpy().tolist()
        (at,) = code_positions([label_text(reference)], areas)
        named = np.flatnonzero(surface.cells["name"].to_numpy() == str(reference))
        if at < 0 and named.size != 1:
            known = [BEST, BEST_TENTH, *areas]
            raise SpecificationError(unknown_name("reference", reference, known))
        is_chosen = np.arange(len(areas)) == (named[0] if at < 0 else at)
        return xr.DataArray(1.0 * is_chosen, dims="group")
    deaths, people = surface.sums.at_own_rates, sizes_of(surface.population).to_numpy()
    weights = np.zeros(deaths.shape)
    for values, own in zip(deaths.to_numpy(), weights, strict=True):  # A chain at a time.
        if reference == BEST:
            np.put_along_axis(own, values.argmin(axis=1, keepdims=True), 1.0, axis=1)
            continue
        order = values.argsort(axis=1)
        shares = np.take_along_axis((people / people.sum(axis=0))[None], order, axis=1)
        # The area that completes the tenth counts in part.
        within = np.diff(np.minimum(10 * shares.cumsum(axis=1), 1), axis=1, prepend=0)
        np.put_along_axis(own, order, within, axis=1)
    return deaths.copy(data=weights)


def sizes_of(population: xr.DataArray) -> xr.DataArray:
    return population.sum("age") if "age" in population.dims else population


def slope_along(
    values: xr.DataArray, surface: Surface, score: Score, higher_is_deprived: bool
) -> xr.DataArray:
    """The population-weighted least-squares slope of values on the score's mid-ranks."""
    scores = _scores(surface, score) * (1 if higher_is_deprived else -1)
    known, people = np.isfinite(scores), sizes_of(surface.population)
    levels, level = np.unique(scores[known], return_inverse=True)
    if levels.size < 2:
        raise DataError("The score does not vary between the areas, so it has no slope.")
    if not known.all():
        blank = list_some(people["group"].to_numpy()[~known])
        warn_of([f"The slope leaves out the areas that have no score: {blank}."])
    shares = people.to_numpy()[known] / people.to_numpy()[known].sum(axis=0)
    by_level = np.zeros((levels.size, *shares.shape[1:]))
    np.add.at(by_level, level, shares)
    centred = (by_level.cumsum(axis=0) - by_level / 2)[level] - 0.5
    weights = np.zeros(people.shape)
    weights[known] = shares * centred / (shares * centred**2).sum(axis=0)
    _warn_if_shrunken(surface, known, pd.Series(level).rank().to_numpy(), scores[known])
    return weighted_sum(values, people.copy(data=weights), "group")


def _scores(surface: Surface, score: Score) -> Floats:
    cells = surface.cells
    if isinstance(score, str):
        known = {
            str(name): cells[f"{dim}s"].sel({dim: name}).to_numpy()
            for dim in ("score", "covariate")
            if dim in cells.dims
            for name in cells[dim].to_numpy()
        }
        for name, values in known.items():
            if normalise(name) == normalise(score):
                return values
        raise SpecificationError(unknown_name("score", score, known))
    if isinstance(score, xr.DataArray):
        score = score.to_series()
    if not isinstance(score, Mapping | pd.Series):
        raise SpecificationError("score must name a column, or map each area's code to a number.")
    given = pd.to_numeric(pd.Series(score), errors="coerce")
    codes, areas = as_labels(given.index.to_series()).tolist(), cells["group"].to_numpy().tolist()
    at, scores = code_positions(codes, areas), np.full(len(areas), np.nan)
    if (at < 0).all():
        raise mismatch(codes, areas, "score")
    scores[at[at >= 0]] = given.to_numpy(float)[at >= 0]
    return scores


def _warn_if_shrunken(surface: Surface, known: np.ndarray, *forms: Floats) -> None:
    clues = np.column_stack([np.ones(known.sum()), surface.design.covariates[0][known]])
    left = (np.var(x - clues @ np.linalg.lstsq(clues, x)[0]) / np.var(x) for x in forms)
    if min(left) > 1 - _EXPLAINED:
        caution = (
            "The score is not among the covariates, so the areas were shrunk towards each other "
            "regardless of it, and the slope is too flat. Fit again with the score as a covariate."
        )
        warn_of([caution], ReliabilityWarning)
