"""A fitted curve as actuaries print it: one row for each year of age."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.constants import OLDEST_AGE
from bayesmort.core.summary import SAMPLE_DIMS, intervals
from bayesmort.demography.life_table import RADIX
from bayesmort.errors import SpecificationError
from bayesmort.families.laws.fitted_curves import FittedCurves
from bayesmort.families.laws.old_ages import observed_bands

_GROUPS_AT_ONCE = 5
_ENDS = {"": "median", "_lower": "lower", "_upper": "upper"}


def wide_table(curves: FittedCurves[Any], oldest: int | None, ci_prob: float) -> pd.DataFrame:
    """Give the medians and limits of the life table of single ages, by any group."""
    age, width = observed_bands(curves.cells)
    youngest = int(np.ceil(curves.youngest_age))
    if oldest is None:
        last = age[-1] if np.isinf(width[-1]) else age[-1] + width[-1] - 1
        oldest = max(min(int(last), OLDEST_AGE - 1), youngest)
    if not isinstance(oldest, Integral) or not youngest <= oldest < OLDEST_AGE:
        raise SpecificationError(
            f"oldest must be a whole age from {youngest} to {OLDEST_AGE - 1}, not {oldest!r}."
        )
    groups = list(curves.cells.indexes.get("group", ()))
    parts = [
        _columns(
            curves, np.arange(youngest, oldest + 2), groups[at : at + _GROUPS_AT_ONCE], ci_prob
        )
        for at in range(0, len(groups) or 1, _GROUPS_AT_ONCE)
    ]
    table = pd.concat(parts, ignore_index=True).astype({"age": int})
    table.attrs = dict(curves.assumptions())
    return table


def _columns(
    curves: FittedCurves[Any], edges: np.ndarray, groups: list[str], ci_prob: float
) -> pd.DataFrame:
    draws = curves.life_table(edges, groups).isel(age=slice(-1)).reset_coords(drop=True)
    dying, left = (intervals(draws[name], ci_prob) for name in ("qx", "ex"))
    # From the printed probabilities, so that a reader who multiplies them gets the same.
    alive = RADIX * (1 - dying["median"]).cumprod("age").shift(age=1, fill_value=1.0)
    cells = curves.cells.sel(group=groups) if groups else curves.cells
    is_exact = cells.get("deaths_upper", cells["deaths"]) == cells["deaths"]
    seen = cells["exposure"].where(cells["observed"] & is_exact & (cells["width"] == 1))
    rates = (cells["deaths"] / seen).reset_coords(drop=True).reindex(age=draws["age"])
    columns = {
        "raw_qx": -np.expm1(-rates),
        **{f"qx{end}": dying[name] for end, name in _ENDS.items()},
        "mx": draws["mx"].median(SAMPLE_DIMS),
        "lx": alive,
        **{f"ex{end}": left[name] for end, name in _ENDS.items()},
    }
    return xr.Dataset(columns).to_dataframe(dim_order=alive.dims).reset_index()
