"""The cells that a curve is fitted to, from a table of counts or from individual records."""

import numpy as np
import xarray as xr

from bayesmort.constants import OLDEST_AGE
from bayesmort.data.ages import age_coords
from bayesmort.data.counts import count_table
from bayesmort.data.effective_counts import scale_of_records
from bayesmort.data.frames import warn_of
from bayesmort.data.record_bands import unseen_ages
from bayesmort.data.records import Records, holds_records, open_records, read_records
from bayesmort.data.splitting import split_records
from bayesmort.families.laws.catalogue import age_range
from bayesmort.families.laws.law import Law
from bayesmort.types import Columns, TableLike

# A day, a week, a month, a quarter and half a year: infant hazards fall too fast for one band.
_INFANT_BREAKS = (1 / 365.25, 7 / 365.25, 1 / 12, 0.25, 0.5)


def law_cells(law: Law, data: TableLike, columns: Columns, censored: object) -> xr.Dataset:
    """Deaths and exposure by age band, with a notice of ages that the law is not meant for."""
    source = open_records(data)
    if holds_records(source, columns):
        cells = _record_cells(read_records(source, columns, censored=censored, weighted=True))
    else:
        cells = count_table(data, columns, sampled=True)
    age = cells["age"].values[cells["observed"].values]
    youngest, oldest = law.ages
    if youngest <= age[0] and age[-1] <= oldest:
        return cells
    first, last = cells["age_label"].sel(age=age[[0, -1]]).values
    return with_notice(
        cells,
        f"The law {law.name!r} is meant for ages {age_range(law)}, but the data run from "
        f"{first} to {last}. All were used; filter the ages or choose another law.",
    )


def with_notice(cells: xr.Dataset, notice: str) -> xr.Dataset:
    """Warn of something, and keep it with the data."""
    warn_of([notice])
    return cells.assign_attrs(notices=[*cells.attrs["notices"], notice])


def exact_deaths(cells: xr.Dataset) -> xr.DataArray:
    """The deaths, with NaN where they are unobserved or suppressed."""
    exact = cells["observed"] & (cells.get("deaths_upper", cells["deaths"]) == cells["deaths"])
    return cells["deaths"].where(exact)


def _record_cells(records: Records) -> xr.Dataset:
    """Split records into years of age, so that a fit's cost does not grow with their number."""
    first, last = records.first_age, records.exit.max()
    inner = [
        age for age in sorted([*_INFANT_BREAKS, *range(1, OLDEST_AGE + 1)]) if first < age < last
    ]
    split = split_records(records, [first, *inner, last], by=())
    scale = scale_of_records(records, split)
    exposure, notices = split.exposure[0] / scale, unseen_ages(split)
    warn_of(notices)
    return xr.Dataset(
        {
            "deaths": ("age", np.round(split.deaths[0].sum(axis=-1) / scale, 9)),
            "exposure": ("age", exposure),
            "observed": ("age", exposure > 0),
        },
        coords=age_coords(split.edges[:-1], np.diff(split.edges)),
        attrs={"notices": [*records.notices, *notices], "records": len(records)},
    )
