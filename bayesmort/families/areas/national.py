"""The prior of the nation's log rates, and the rough estimates that are made before a fit.

The prior is a Gaussian process over age, sex and year, around a typical schedule. It is so wide
that the areas' own total decides the rates, and serves only to smooth those of a small country.
"""

import numpy as np
import xarray as xr
from scipy import linalg

from bayesmort.engine.nested.hierarchy import pooled_fit
from bayesmort.families.areas.design import Design, band_middles, decades, reference_rates
from bayesmort.families.areas.likelihood import ExpectedPoisson
from bayesmort.types import Floats

# A part of the prior is made so much wider, as often as that gains so much log evidence.
_WIDER, _CLEAR_GAIN, _WIDEST = 4.0, 3.0, 64.0
_SHARE_OF_A_SEX = 0.1
_PILOT_LEVEL_SD = 3.0


def national_covariance(cells: xr.Dataset, widths: Floats) -> Floats:
    """(column, column). `widths` multiply the rough part over age, and all change over time."""
    ages, time, sexes = band_middles(cells), decades(cells), cells.sizes.get("sex", 1)
    if ages.size * time.size * sexes == 1:
        return np.zeros((0, 0))

    def smooth(length: float) -> Floats:
        distance = np.sqrt(3) * np.abs(ages[:, None] - ages) / length
        return np.asarray((1 + distance) * np.exp(-distance))

    # Infancy is a jump, and the rate of an open band depends on who is in it.
    own = np.full(ages.size, 0.03)
    if "age" in cells.dims:
        own += 0.5 * (cells["age"].to_numpy() == 0) + 0.2 * np.isinf(cells["width"].to_numpy())
    by_age = smooth(40) + widths[0] ** 2 * (0.15**2 * smooth(6) + np.diag(own**2))
    over_time = (
        np.kron(0.2**2 * np.outer(time, time), smooth(40))
        + np.kron(0.05**2 * np.exp(-np.abs(time[:, None] - time)), smooth(20))
        + np.kron(0.03**2 * np.eye(time.size), smooth(30))
    )
    one_sex = np.kron(np.ones((time.size, time.size)), by_age) + widths[1] ** 2 * over_time
    both = np.kron(1 + _SHARE_OF_A_SEX * np.eye(sexes), one_sex)
    return np.asarray(both + (0.02 * widths[1]) ** 2 * np.eye(len(both)))


def with_national_pilot(cells: xr.Dataset) -> xr.Dataset:
    """Add the `national_widths` that the totals call for, and the `pooled` fit of all areas.

    A cause of death, a war or an epidemic can need a far wider prior than all causes in peace.
    """
    likelihood, areas = ExpectedPoisson(cells, reference_rates(cells)), cells.sizes["group"]

    def tried(widths: Floats) -> tuple[Floats, float]:
        covariance = national_covariance(cells, widths)
        covariance = (covariance if covariance.size else np.zeros((1, 1))) + _PILOT_LEVEL_SD**2
        weights, evidence = pooled_fit(likelihood, areas, covariance)
        return covariance @ weights, evidence

    widths = np.ones(2)
    pooled, evidence = tried(widths)
    for part in (1, 0):
        while pooled.size > 1 and widths[part] < _WIDEST:
            wider = widths * np.where(np.arange(2) == part, _WIDER, 1)
            mode, better = tried(wider)
            if better < evidence + _CLEAR_GAIN:
                break
            widths, pooled, evidence = wider, mode, better
    cells = cells.assign(national_widths=("prior_part", widths), pooled=("column", pooled))
    values, errors = Design(cells).covariates
    if not errors.any():
        return cells
    # What a blank covariate may hide: its error, times the slope of the areas' log SMRs on it.
    _, slope, weight = likelihood(np.tile(pooled, (areas, 1)), 0.0)
    surplus, expected = slope.sum(axis=1), weight.sum(axis=1)
    ratios = np.log(np.maximum(expected + surplus + 0.5, 0.5) / (expected + 0.5))
    root = 1 / np.sqrt(0.1**2 + 1 / (expected + 0.5))
    clues = root[:, None] * np.column_stack([np.ones(areas), values])
    covariance = linalg.inv(clues.T @ clues + np.eye(clues.shape[1]) / 0.3**2)
    slopes = (covariance @ clues.T @ (root * ratios)) ** 2 + covariance.diagonal()
    return cells.assign(unknown_effect=("group", np.sqrt(errors**2 @ slopes[1:])))
