"""Survival, incidence and years lived under piecewise-constant competing hazards.

Within a band of total hazard h and width w, someone alive at its start lives (1 - exp(-hw)) / h
years, and dies of cause c with probability h_c times that. Summed over bands, the first is
equation 5 of Munch and Svarer (2001). All is exact, so no result depends on the ages asked for.
"""

from typing import NamedTuple

import numpy as np

_VALUES_AT_ONCE = 20_000


class Decrements(NamedTuple):
    """What has happened by each age. Axes are draw, cause where there is one, and age."""

    survival: np.ndarray
    years_lived: np.ndarray
    incidence: np.ndarray
    years_lost: np.ndarray


def decrements(
    edges: np.ndarray,
    baseline: np.ndarray,
    risks: np.ndarray,
    start: float,
    ages: np.ndarray,
    weights: np.ndarray | None = None,
    by_cause: bool = True,
) -> Decrements:
    """Follow people from age `start` to each of `ages`, and average over them.

    Parameters
    ----------
    edges
        The bands' edges. The last band runs on for ever.
    baseline
        Hazards by draw, cause and band.
    risks
        Relative risks by draw, cause and person.
    ages
        Ages from `start` up, in any order. At infinity, the years lost are infinite.
    weights
        Each person's share; equal by default.
    by_cause
        False leaves the incidence and the years lost at zero, and takes less than half the time.
    """
    people = risks.shape[-1]
    weights = np.full(people, 1 / people) if weights is None else weights
    inner = edges[1:-1]
    grid = np.unique(np.concatenate([[start], inner[(inner > start) & (inner < ages.max())], ages]))
    bands = np.searchsorted(inner, grid[:-1], side="right")
    wanted = np.searchsorted(grid, ages)
    step = max(1, _VALUES_AT_ONCE // people)
    parts = []
    for first in range(0, len(baseline), step):
        draws = slice(first, first + step)
        paths = _follow(baseline[draws][..., bands], risks[draws], np.diff(grid), weights, by_cause)
        parts.append([path[..., wanted] for path in paths])
    return Decrements(*(np.concatenate(pieces) for pieces in zip(*parts, strict=True)))


def _follow(
    baseline: np.ndarray, risks: np.ndarray, widths: np.ndarray, weights: np.ndarray, by_cause: bool
) -> Decrements:
    draws, causes, steps = baseline.shape
    survival, lived = np.ones((draws, steps + 1)), np.zeros((draws, steps + 1))
    incidence, lost = np.zeros((2, draws, causes, steps + 1))
    alive, everyone = np.tile(weights, (draws, 1)), np.ones(len(weights))
    dying, years = np.empty((2, *alive.shape))
    for k, width in enumerate(widths):
        # A cohort's average spends its time here, so these work in place.
        hazard = (baseline[:, None, :, k] @ risks)[:, 0]
        np.maximum(hazard, 1e-300, out=hazard)
        np.expm1(np.multiply(hazard, -width, out=dying), out=dying)
        np.negative(np.multiply(dying, alive, out=dying), out=dying)
        np.divide(dying, hazard, out=years)
        lived[:, k + 1] = lived[:, k] + years @ everyone
        if by_cause:
            died = baseline[..., k] * (risks @ years[..., None])[..., 0]
            incidence[..., k + 1] = incidence[..., k] + died
        if by_cause and np.isfinite(width):
            # Years lost inside the band are shared between causes as their hazards are.
            inside = (risks @ ((alive * width - years) / hazard)[..., None])[..., 0]
            lost[..., k + 1] = lost[..., k] + incidence[..., k] * width + baseline[..., k] * inside
        elif by_cause:
            lost[..., k + 1] = np.inf
        alive -= dying
        survival[:, k + 1] = alive @ everyone
    return Decrements(survival, lived, incidence, lost)
