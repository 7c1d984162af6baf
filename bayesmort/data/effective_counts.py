"""Weighted deaths and person-years, scaled down to what a sample really shows.

A weighted count D with variance v carries as much information as a Poisson count of D / (v / D).
Dividing a cell's deaths and person-years alike by that *scale*, v / D, keeps its rate and gives
every interval the sample's width. The scale never follows one cell's own deaths, since a fit that
trusted a cell less for having had a heavy death would come out too low.
"""

import numpy as np

from bayesmort.data.records import Records
from bayesmort.data.splitting import Split
from bayesmort.data.weights import CaseWeights

_DEATHS_IN_A_BLOCK = 200
_MOST_BLOCKS = 4
_TOO_MANY_TO_BE_CHANCE = 15


def scale_of_records(records: Records, split: Split) -> np.ndarray:
    """Give the scale of each age band, for records that were split into a single pattern.

    A sampled survivor adds person-years to many bands at once, so the bands' errors go together.
    Each block of bands therefore takes its covariance with all ages, and not just its variance.
    """
    bands = len(split.edges) - 1
    if records.weights is None or not records.weights.is_sampling or not records.died.any():
        return np.ones(bands)
    weights, deaths = records.weights.values, split.deaths[0].sum(axis=-1)
    rates = np.divide(deaths, split.exposure[0], out=np.zeros(bands), where=deaths > 0)
    edges = np.minimum(split.edges, records.exit.max())
    cumulative = np.append(0, np.cumsum(rates * np.diff(edges)))
    band_of_exit = np.searchsorted(edges, records.exit) - 1
    block = _blocks(np.bincount(band_of_exit[records.died], minlength=bands))
    person = np.arange(len(records)) if records.person is None else records.person

    def surplus(first: int, last: int) -> np.ndarray:
        """Each record's death, less its expectation, in the bands from `first` to `last`."""
        ends = np.clip([records.entry, records.exit], edges[first], edges[last + 1])
        entered, left = np.interp(ends, edges, cumulative)
        return (records.died & (first <= band_of_exit) & (band_of_exit <= last)) - (left - entered)

    whole = surplus(0, bands - 1)
    # The ratio of the actual covariance to the one that the weighted counts claim is a mean of the
    # weights, and so far steadier than either.
    claimed, actual = (
        each * np.bincount(person, each * whole)[person] for each in (np.sqrt(weights), weights)
    )
    scales = np.empty(bands)
    for members in (np.flatnonzero(block == each) for each in np.unique(block)):
        own = surplus(members[0], members[-1])
        scales[members] = actual @ own / (claimed @ own) if claimed @ own > 0 else np.inf
    return np.asarray(np.clip(scales, weights.min(), weights.max()))


def _blocks(deaths_seen: np.ndarray) -> np.ndarray:
    """Number runs of bands that have about as many deaths each, and enough to judge by."""
    total = deaths_seen.sum()
    count = np.clip(total // _DEATHS_IN_A_BLOCK, 1, _MOST_BLOCKS)
    before = np.minimum(deaths_seen.cumsum() - deaths_seen, total - 1)
    return np.asarray(before * count // total)


def scale_of_counts(
    weights: np.ndarray, deaths: np.ndarray, exposure: np.ndarray, cell: np.ndarray
) -> np.ndarray:
    """Give the scale of each row's cell, for rows of counts that are added up with weights.

    It is the mean weight of the cell's weighted person-years (Kish's), times one factor for the
    whole table, by which the weights of the dead differ from those.
    """
    years = np.bincount(cell, weights * exposure)
    squares = np.bincount(cell, weights**2 * exposure)
    scale = np.divide(squares, years, out=np.ones(len(years)), where=years > 0)[cell]
    shares = weights / scale
    return scale * (shares**2 @ deaths / (shares @ deaths) if shares @ deaths else 1.0)


def sampled_by_outcome(
    weights: CaseWeights, deaths: np.ndarray, exposure: np.ndarray, cell: np.ndarray
) -> list[str]:
    """Word a notice if the rows of some weight hold survivors alone, whose error counts hide."""
    years = np.bincount(cell, weights.values * exposure)
    rates = np.bincount(cell, weights.values * deaths) / np.where(years > 0, years, 1)
    _, kind = np.unique(weights.values, return_inverse=True)
    expected = np.bincount(kind, rates[cell] * exposure * (weights.values > 0))
    if not (expected[np.bincount(kind, deaths) == 0] > _TOO_MANY_TO_BE_CHANCE).any():
        return []
    return [
        f"The rows of one weight in {weights.column!r} have no deaths at all, as when survivors "
        "were sampled apart from the dead. Counts do not show how many people those person-years "
        "come from, so the intervals are too narrow. Fit the individual records instead."
    ]
