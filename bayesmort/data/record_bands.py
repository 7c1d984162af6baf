"""Whether age bands describe the ages at which records were followed."""

import numpy as np

from bayesmort.data.frames import list_some
from bayesmort.data.records import Records
from bayesmort.data.splitting import Split, band_labels, split_records

# In old age the last few people come and go, and a year with nobody in it changes nothing.
_SPARSE_FROM = 90
_SHORTEST_GAP = 2
_NEGLIGIBLE_YEARS = 0.25


def by_single_year(records: Records, edges: np.ndarray) -> Split:
    """Split everyone together at the whole ages as well as at the bands' edges."""
    end = min(edges[-1], np.ceil(records.exit.max()))
    years = np.arange(np.ceil(edges[0]), end)
    return split_records(records, np.union1d([*edges[:-1], end], years).tolist(), by=())


def unseen_ages(fine: Split) -> list[str]:
    """Word a notice if nobody was followed for some years between the first age and the last."""
    unseen = (fine.exposure[0] == 0) & (fine.edges[:-1] < _SPARSE_FROM)
    runs = fine.edges[np.flatnonzero(np.diff(np.r_[False, unseen, False]))].reshape(-1, 2)
    gaps = [band_labels(run)[0] for run in runs if run[1] - run[0] >= _SHORTEST_GAP]
    if not gaps:
        return []
    return [
        f"Nobody was at risk at ages {list_some(gaps)}, so results that span those ages borrow "
        "the hazard of other ages. Ask for results that start after the gap or end before it."
    ]


def coarse_bands(fine: Split, edges: np.ndarray) -> list[str]:
    """Word a doubt if a flat hazard in each band misstates the years lived in the records' ages.

    A band's rate is that of the ages where its person-years happen to lie. The comparison is with
    single years of age, and a gap counts only if it is beyond chance and exceeds the result's
    own standard error.
    """
    deaths, years, widths = fine.deaths[0].sum(axis=-1), fine.exposure[0], np.diff(fine.edges)
    band = np.searchsorted(edges, fine.edges[:-1], side="right") - 1

    def per_year_in_band(values: np.ndarray) -> np.ndarray:
        return (np.bincount(band, values) / np.maximum(np.bincount(band, years), 1e-300))[band]

    flat, seen = per_year_in_band(deaths), years > 0
    lived = _years_lived(flat, widths)
    own = np.divide(deaths, years, out=flat.copy(), where=seen)
    gap = lived.sum() - _years_lived(own, widths).sum()
    # The delta method: a rise in one step's hazard costs a share of all the later years.
    leverage = widths * (lived[::-1].cumsum()[::-1] - lived / 2)
    in_band = per_year_in_band(leverage)[seen]
    in_step = leverage[seen] / years[seen]
    # One death among a handful at risk is no evidence, so it counts in full towards the variance.
    gap_error = np.sqrt((in_step - in_band) ** 2 @ np.maximum(deaths, flat * years)[seen])
    if abs(gap) <= max(3 * gap_error, np.sqrt(in_band**2 @ deaths[seen]), _NEGLIGIBLE_YEARS):
        return []
    return [
        f"The age bands are too wide for survival and life expectancy: a constant hazard in each "
        f"gives {abs(gap):.1f} {'more' if gap > 0 else 'fewer'} years of life between ages "
        f"{fine.edges[0]:g} and {fine.edges[-1]:g} than single years of age do. Add `breaks`, "
        "at least every five years."
    ]


def _years_lived(rates: np.ndarray, widths: np.ndarray) -> np.ndarray:
    hazard = np.maximum(rates, 1e-12)
    alive = np.exp(hazard * widths - np.cumsum(hazard * widths))
    return np.asarray(alive * -np.expm1(-hazard * widths) / hazard)
