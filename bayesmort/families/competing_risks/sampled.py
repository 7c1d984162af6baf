"""What sampling weights do to the uncertainty of a fit.

The weighted likelihood peaks at the population's hazards, but its width is not the sample's. Each
person's score u, the slope of their own log-likelihood, says by how much. With weights w, the sum
K of w u u' is the variance that the likelihood claims for its slope, and the sum J of w^2 u u' is
the variance that the slope has. So an estimate's error is that of the likelihood, multiplied by the
matrix (K^-1 J)^(1/2). That is the curvature adjustment of composite likelihoods (Chandler and Bate
2007; Ribatet, Cooley and Davison 2012), with K for the information, so that equal weights change
nothing.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import linalg

from bayesmort.core.draws import CHUNK_VALUES
from bayesmort.data.records import CENSORED
from bayesmort.families.competing_risks.maximum_likelihood import HazardEstimate
from bayesmort.types import Array

_DEATHS_IN_A_RUN = 20
# As much as this many equally weighted deaths say of a log rate.
_LEAST_INFORMATION = 3


class ScoreProducts(NamedTuple):
    """The sums K and J over people."""

    claimed: np.ndarray
    actual: np.ndarray

    def narrowing(self, claimed_floor: Array, actual_floor: Array) -> np.ndarray:
        """Give (K^-1 J)^(-1/2). The floors stand in where the records say next to nothing."""
        identity = np.eye(len(self.claimed))
        if not identity.size:
            return identity
        claimed = self.claimed + claimed_floor * identity
        ratios, vectors = linalg.eigh(self.actual + actual_floor * identity, claimed)
        return np.asarray(vectors / np.sqrt(ratios) @ vectors.T @ claimed)


def is_sampled(cells: xr.Dataset) -> bool:
    """Whether the records carry sampling weights."""
    return "sampling_unit" in cells.attrs


def score_products(
    cells: xr.Dataset,
    hazards: np.ndarray,
    risks: np.ndarray,
    scores_of: Callable[[np.ndarray, np.ndarray], np.ndarray],
    size: int,
) -> ScoreProducts:
    """Add up the products of people's scores, a chunk of records at a time.

    Parameters
    ----------
    hazards, risks
        The baseline by cause and band, and the relative risks by cause and pattern.
    scores_of
        From some records' patterns, and their deaths less expected deaths by cause and band, to
        the scores of each.
    size
        How many values `scores_of` holds for a record, which sets the size of a chunk.
    """
    entry, exit_, event, pattern, weight = (
        cells[f"record_{name}"].to_numpy()
        for name in ("entry", "exit", "event", "pattern", "weight")
    )
    starts = cells["age"].to_numpy()
    band = starts, starts + cells["width"].to_numpy()
    sums: list[Array] = [0.0, 0.0]
    for rows, firsts in _whole_people(cells, CHUNK_VALUES // max(size, hazards.size)):
        years = np.clip(exit_[rows, None], *band) - np.clip(entry[rows, None], *band)
        surplus = -years[:, None] * hazards * risks.T[pattern[rows], :, None]
        died = np.flatnonzero(event[rows] != CENSORED)
        surplus[died, event[rows][died], np.searchsorted(starts, exit_[rows][died]) - 1] += 1
        scores = scores_of(pattern[rows], surplus)
        for position, power in enumerate((0.5, 1)):
            by_person = np.add.reduceat(scores * weight[rows, None] ** power, firsts)
            sums[position] += by_person.T @ by_person
    return ScoreProducts(*sums)


def _whole_people(cells: xr.Dataset, size: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the records of `size` people at a time, and where each person's begin among them."""
    order = firsts = np.arange(cells.sizes["record"])
    if "record_person" in cells:
        order = np.argsort(cells["record_person"].to_numpy(), kind="stable")
        firsts = np.unique(cells["record_person"].to_numpy()[order], return_index=True)[1]
    bounds = np.append(firsts, len(order))
    for first in range(0, len(firsts), max(size, 1)):
        own = bounds[first : first + max(size, 1) + 1]
        yield order[own[0] : own[-1]], own[:-1] - own[0]


def parameter_products(
    cells: xr.Dataset, terms: np.ndarray, hazards: np.ndarray, effects: np.ndarray
) -> ScoreProducts:
    """Give K and J for each cause's log baselines and effects, laid out cause after cause."""
    included = cells["included"].to_numpy()

    def scores_of(patterns: np.ndarray, surplus: np.ndarray) -> np.ndarray:
        of_effects = surplus.sum(axis=2, keepdims=True) * terms[patterns, None] * included
        return np.concatenate([surplus, of_effects], axis=2).reshape(len(patterns), -1)

    risks = np.exp(effects @ terms.T)
    return score_products(cells, hazards, risks, scores_of, hazards.size + effects.size)


def with_adjustment(
    cells: xr.Dataset, fits: list[HazardEstimate], is_finite: np.ndarray, products: ScoreProducts
) -> xr.Dataset:
    """Add the maximum about which a sample's likelihood is widened, and the matrix that does so.

    A few deaths cannot show their own variance. So the matrix acts only on the effects, and on the
    levels of runs of bands, that rest on enough of them. Other directions keep the width that the
    effective number of all deaths gives. `is_finite` marks the effects that have an estimate.
    """
    deaths, included = cells["deaths"].to_numpy(), cells["included"].to_numpy()
    centres, informations, directions = [], [], []
    for cause, (fit, own) in enumerate(zip(fits, included, strict=True)):
        dead, spread = deaths[cause], np.eye(len(own))[own]
        rates = np.where(dead > 0, dead / fit.weighted_exposure, 1)
        centres += [np.log(rates), fit.coefficients @ spread]
        levers = np.hstack([np.eye(len(dead)), fit.band_means @ spread])
        of_effects = spread.T @ np.linalg.inv(fit.covariance) @ spread
        informations.append(
            (levers.T * dead) @ levers + linalg.block_diag(np.zeros((len(dead),) * 2), of_effects)
        )
        effects = np.eye(len(own))[:, own & is_finite[cause]]
        directions.append(linalg.block_diag(_runs_of_bands(cells, cause), effects))
    basis = linalg.block_diag(*directions)
    claimed, actual = (((each @ basis) * basis).sum(axis=0) for each in products)
    enough = claimed**2 > _LEAST_INFORMATION * actual
    basis, unit = basis[:, enough], actual[enough] / claimed[enough]
    # Each floor is one more death of that direction's own typical weight.
    within = ScoreProducts(*(basis.T @ each @ basis for each in products)).narrowing(unit, unit**2)
    weighted = basis.T @ linalg.block_diag(*informations)
    change = basis @ (within - np.eye(len(unit))) @ np.linalg.solve(weighted @ basis, weighted)
    return cells.assign(
        sampling_centre=("parameter", np.concatenate(centres)),
        sampling_narrowing=(("parameter", "from_parameter"), np.eye(len(change)) + change),
    )


def _runs_of_bands(cells: xr.Dataset, cause: int) -> np.ndarray:
    """Join neighbouring bands until each run has seen enough deaths: 0 or 1 by band and run."""
    ages = cells["record_exit"].to_numpy()[cells["record_event"].to_numpy() == cause]
    seen = np.bincount(np.searchsorted(cells["age"], ages) - 1, minlength=cells.sizes["age"])
    run, held = np.zeros(len(seen), dtype=int), 0
    for band, count in enumerate(seen[:-1]):
        held += count
        if min(held, seen[band + 1 :].sum()) >= _DEATHS_IN_A_RUN:
            run[band + 1 :] += 1
            held = 0
    return np.eye(run[-1] + 1)[run]
