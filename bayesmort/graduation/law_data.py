"""The cells that a law is fitted to, from a table of counts or from individual records."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data.ages import age_coords
from bayesmort.data.columns import candidates
from bayesmort.data.counts import count_table
from bayesmort.data.frames import as_frame, warn_of
from bayesmort.data.record_files import RecordFile
from bayesmort.data.records import read_records
from bayesmort.data.splitting import split_records
from bayesmort.graduation.catalogue import age_range
from bayesmort.graduation.law import Law

# A day, a week, a month, a quarter and half a year: infant hazards fall too fast for one band.
_INFANT_BREAKS = (1 / 365.25, 7 / 365.25, 1 / 12, 0.25, 0.5)


def law_cells(law: Law, data: Any, columns: Mapping[str, str] | None, censored: Any) -> xr.Dataset:
    """Deaths and exposure by age band, with a notice of ages that the law is not meant for."""
    if _holds_records(data, columns or {}):
        cells = _record_cells(data, columns, censored)
    else:
        cells = count_table(data, columns)
    age = cells["age"].values[cells["observed"].values]
    youngest, oldest = law.ages
    if age[0] < youngest or age[-1] > oldest:
        labels = cells["age_label"].sel(age=age[[0, -1]]).values
        notice = (
            f"The law {law.name!r} is meant for ages {age_range(law)}, but the data run from "
            f"{labels[0]} to {labels[1]}. All were used; filter the ages or choose another law."
        )
        warn_of([notice])
        cells.attrs["notices"] = [*cells.attrs["notices"], notice]
    return cells


def _holds_records(data: Any, columns: Mapping[str, str]) -> bool:
    if {"entry", "exit", "event"} & set(columns):
        return True
    is_path = isinstance(data, str | PathLike)
    names = (RecordFile(data).header() if is_path else as_frame(data)).columns

    def has(role: str) -> bool:
        return role in columns or bool(candidates(names, role))

    return has("entry") and has("exit") and not has("exposure")


def _record_cells(data: Any, columns: Mapping[str, str] | None, censored: Any) -> xr.Dataset:
    """Split records into years of age, so that the cost of a fit does not grow with their number.

    The first band starts at a whole age, so that life expectancy can be asked for there.
    """
    records = read_records(data, columns, censored=censored)
    first, last = np.floor(records.entry.min()), records.exit.max()
    inner = [age for age in sorted([*_INFANT_BREAKS, *range(1, 131)]) if first < age < last]
    split = split_records(records, [first, *inner, last], by=())
    exposure = split.exposure[0]
    return xr.Dataset(
        {
            "deaths": ("age", split.deaths[0].sum(axis=-1)),
            "exposure": ("age", exposure),
            "observed": ("age", exposure > 0),
        },
        coords=age_coords(split.edges[:-1], np.diff(split.edges)),
        attrs={"notices": list(records.notices), "records": len(records)},
    )
