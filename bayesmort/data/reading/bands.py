"""Age bands as intervals: which contain others, and which two tables have in common."""

from itertools import pairwise

import numpy as np
import pandas as pd

Band = tuple[float, float]


def overlap(bands: list[Band]) -> bool:
    """Tell whether any two of some distinct bands share an age."""
    ordered = sorted(bands)
    return any(end > start + 1e-6 for (_, end), (start, _) in pairwise(ordered))


def bands_by_cell(bands: pd.Series, cell: np.ndarray) -> pd.Series:
    """Give the set of bands that each cell has."""
    return bands.groupby(cell).agg(frozenset)


def covering_bands(
    ages: pd.Series, bands: dict[str, Band], cell: np.ndarray, counts: pd.Series
) -> np.ndarray:
    """Mark the rows, such as 0-4 beside single ages, that the finest run of bands does not need.

    Each row has an age label, a cell and a count. A cell without an unbroken run keeps every band.
    """
    labels, bands = ages.reset_index(drop=True), dict(bands)
    spare = np.zeros(len(labels), dtype=bool)
    oldest = max(bands, key=bands.__getitem__)
    if oldest.isdecimal():  # A bare last age may be open, and so must not lose to "65+".
        bands[oldest] = (bands[oldest][0], np.inf)
    is_band = labels.isin(bands).to_numpy()
    usable = is_band & counts.notna().to_numpy()
    sets = bands_by_cell(labels[usable], cell[usable])
    for present, cells in sets.groupby(sets.to_numpy()).groups.items():
        if run := _finest_run({bands[label] for label in present}):
            # An empty band stays where it fills a gap at either end.
            low, high = run[0][0], run[-1][1]
            extra = [
                x
                for x, band in bands.items()
                if band not in run and band[0] < high and band[1] > low
            ]
            spare |= np.isin(cell, cells) & labels.isin(extra).to_numpy()
    return spare


def _finest_run(bands: set[Band]) -> list[Band]:
    """The longest chain of bands from the youngest age to the oldest, each ending at the next."""
    runs: dict[float, list[Band]] = {min(bands)[0]: []}
    for start, end in sorted(bands):
        if start in runs and len(runs[start]) + 1 > len(runs.get(end, [])):
            runs[end] = [*runs[start], (start, end)]
    return runs.get(max(end for _, end in bands), [])


def common_bands(deaths: frozenset[Band], people: frozenset[Band]) -> dict[Band, Band]:
    """Map each band of two tables to the narrowest band that both can be added up to.

    Parameters
    ----------
    deaths, people
        The bands of each table. A gap within the deaths means that nobody died there.

    Returns
    -------
    dict
        A band that the other table does not cover is left out.
    """
    runs: list[list[Band]] = []
    for band in sorted(deaths | people):
        if runs and band[0] < max(end for _, end in runs[-1]) - 1e-6:
            runs[-1].append(band)
        else:
            runs.append([band])
    youngest, oldest = min(deaths)[0], max(end for _, end in deaths)
    common: dict[Band, Band] = {}
    for run in runs:
        low, high = run[0][0], max(end for _, end in run)
        parts = [band for band in run if band in people]
        ends = [low, *(end for _, end in parts)]
        is_covered = [start for start, _ in parts] == ends[:-1] and ends[-1] == high
        if is_covered and youngest <= low and (oldest >= high or oldest > 100):
            common |= dict.fromkeys(run, (low, high))
    return common
