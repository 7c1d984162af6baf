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
from bayesmort.families.competing_risks.maximum_likelihood import maximise_hazard
from bayesmort.types import Array


class ScoreProducts(NamedTuple):
    """The sums K and J over people."""

    claimed: np.ndarray
    actual: np.ndarray

    def narrowing(self, claimed_floor: float, actual_floor: float) -> np.ndarray:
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


def with_adjustment(cells: xr.Dataset, terms: np.ndarray, products: ScoreProducts) -> xr.Dataset:
    """Add the centre about which a sample's likelihood is widened, and the matrix that does so.

    The centre is the maximum, kept finite by penalties that weigh no more than the lightest record.
    """
    lightest = float(cells["record_weight"].min())
    included, deaths = cells["included"].to_numpy(), cells["pattern_deaths"].to_numpy()
    baselines, effects = np.zeros(cells["deaths"].shape), np.zeros(included.shape)
    exposure = cells["pattern_exposure"].to_numpy()
    for cause, own in enumerate(included):
        fit = maximise_hazard(terms[:, own], exposure, deaths[..., cause], ridge=lightest / 4)
        counts = np.maximum(deaths[..., cause].sum(axis=0), lightest / 2)
        baselines[cause] = np.log(counts / np.where(cells["observed"], fit.weighted_exposure, 1))
        effects[cause, own] = fit.coefficients
    narrowing = products.narrowing(lightest / 2, lightest**2 / 2)
    return cells.assign(
        sampling_centre=("parameter", np.hstack([baselines, effects]).ravel()),
        sampling_narrowing=(("parameter", "from_parameter"), narrowing),
    )
