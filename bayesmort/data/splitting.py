"""The one splitter of individual records into deaths and exposure by age band."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from bayesmort.data.frames import Remark
from bayesmort.data.records import CENSORED, Records
from bayesmort.errors import SpecificationError

CHUNK_ROWS = 500_000


@dataclass(frozen=True)
class Split:
    """Deaths and exposure by covariate pattern and age band.

    Attributes
    ----------
    patterns
        One row for each distinct combination of covariates, in sorted order.
    pattern_of_record
        Each record's row in `patterns`.
    edges
        One more than the bands. Band ``k`` is ``(edges[k], edges[k + 1]]``; the last edge is
        infinite if anyone was followed past the last break.
    exposure
        Person-years, by pattern and band.
    deaths
        Counts, by pattern, band and cause. Like the exposure, they are sums of the records'
        weights, if those have any, and so overstate what a sample shows: see `effective_counts`.
    """

    patterns: pd.DataFrame
    pattern_of_record: np.ndarray
    edges: np.ndarray
    exposure: np.ndarray
    deaths: np.ndarray

    @property
    def labels(self) -> list[str]:
        """The bands' names."""
        return band_labels(self.edges)


def band_labels(edges: np.ndarray) -> list[str]:
    """Name each band by its exact ages, such as "50-55" or "95+"."""
    return [
        f"{low:g}-{high:g}" if np.isfinite(high) else f"{low:g}+" for low, high in pairwise(edges)
    ]


def checked_breaks(breaks: Sequence[float]) -> tuple[float, ...]:
    """Return band edges as floats, or explain why they cannot be edges."""
    try:
        values = np.array(list(breaks), dtype=float)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if isinstance(breaks, str) or values.ndim != 1 or not (values >= 0).all():
        raise SpecificationError(
            f"breaks must be a list of ages in years, such as [55, 60, 65], not {breaks!r}."
        )
    if (values[1:] <= values[:-1]).any():
        raise SpecificationError(f"breaks must increase, with no repeats, but are {breaks!r}.")
    # A last edge at infinity says what happens anyway.
    return tuple(values[np.isfinite(values)].tolist())


def band_edges(records: Records, breaks: Sequence[float]) -> np.ndarray:
    """Extend the breaks with a first and a last band, where someone lived outside them."""
    edges = list(checked_breaks(breaks))
    if not edges or records.entry.min() < edges[0]:
        edges.insert(0, records.first_age)
    if records.exit.max() > edges[-1]:
        edges.append(np.inf)
    return np.array(edges)


def observed_edges(records: Records, breaks: Sequence[float]) -> tuple[np.ndarray, list[str]]:
    """Give the edges of a model's bands, cut to the ages of the records, and any notice.

    A band must not lend its rate to ages, before the first entry or after the last exit, at which
    nobody was seen.
    """
    edges = band_edges(records, breaks)
    first = np.searchsorted(edges, records.entry.min(), side="right") - 1
    kept = edges[first : np.searchsorted(edges, records.exit.max()) + 1].copy()
    kept[0] = max(kept[0], records.first_age)
    if np.isfinite(kept[-1]):
        kept[-1] = min(kept[-1], records.last_age)
    outside = [(edges[0], kept[0]), (kept[-1], edges[-1])]
    unseen = [band_labels(np.array(ends))[0] for ends in outside if ends[0] < ends[1]]
    if not unseen:
        return kept, []
    notice = (
        f"Nobody was at risk at ages {', '.join(unseen)}, so no hazard is fitted there and the "
        f"bands cover ages {band_labels(kept[[0, -1]])[0]}."
    )
    # A last break a little past the oldest person is the ordinary way to end the bands.
    return kept, [Remark(notice) if np.array_equal(kept[:-1], edges[:-1]) else notice]


def split_records(
    records: Records,
    breaks: Sequence[float],
    by: Sequence[str] | None = None,
    *,
    chunk_rows: int = CHUNK_ROWS,
) -> Split:
    """Collapse records to the sufficient statistics of a piecewise-constant hazard.

    No record is expanded into one row a band, so time is linear in the records whatever the
    number of bands, and working memory is set by `chunk_rows`.

    Parameters
    ----------
    records
        Checked records.
    breaks
        Band edges. Bands are closed on the right, so a death on an edge counts in the band below.
    by
        The covariates that define a pattern: all by default, ``()`` for a single pattern.
    chunk_rows
        How many records are handled at once.
    """
    edges = band_edges(records, breaks)
    covariates = records.covariates if by is None else records.covariates[list(by)]
    patterns, pattern_of_record = distinct_patterns(covariates)
    shape = (len(patterns), len(edges) - 1)
    exposure = np.zeros(shape)
    deaths = np.zeros((*shape, len(records.causes)))
    crossings = np.zeros(shape)

    for rows in _chunks(len(records), chunk_rows):
        entry, exit_, event = records.entry[rows], records.exit[rows], records.event[rows]
        first = np.searchsorted(edges, entry, side="right") - 1
        last = np.searchsorted(edges, exit_, side="left") - 1
        offset = pattern_of_record[rows].astype(np.int64) * shape[1]
        weight = np.ones(len(entry)) if records.weights is None else records.weights.values[rows]
        first_years = np.minimum(exit_, edges[first + 1]) - entry
        np.add.at(exposure.ravel(), offset + first, weight * first_years)
        moves = last > first
        final_cell = (offset + last)[moves]
        np.add.at(exposure.ravel(), final_cell, (weight * (exit_ - edges[last]))[moves])
        # Bands lived through in full are counted by a running sum of starts and stops.
        np.add.at(crossings.ravel(), (offset + first + 1)[moves], weight[moves])
        np.add.at(crossings.ravel(), final_cell, -weight[moves])
        died = event != CENSORED
        cell_of_death = (offset + last)[died] * deaths.shape[2] + event[died]
        np.add.at(deaths.ravel(), cell_of_death, weight[died])

    through = crossings.cumsum(axis=1)[:, :-1]
    if records.weights is not None:  # Rounding must not leave anyone in a band that all have left.
        through[through < records.weights.values.min() / 2] = 0
    exposure[:, :-1] += through * np.diff(edges)[:-1]
    return Split(patterns, pattern_of_record, edges, exposure, deaths)


def distinct_patterns(covariates: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the sorted distinct rows of a frame, and each row's position among them."""
    key, size = np.zeros(len(covariates), dtype=np.int64), 1
    for name in covariates:
        codes, levels = pd.factorize(covariates[name], sort=True)
        if size * len(levels) >= 2**62:
            key, seen = pd.factorize(key, sort=True)
            size = len(seen)
        key *= len(levels)
        key += codes
        size *= len(levels)
    key, seen = pd.factorize(key, sort=True)
    example = np.empty(len(seen), dtype=np.int64)
    example[key] = np.arange(len(key))
    return covariates.iloc[example].reset_index(drop=True), key


def _chunks(length: int, size: int) -> Iterator[slice]:
    return (slice(start, start + size) for start in range(0, length, size))
