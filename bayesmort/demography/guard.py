"""A last look at a life expectancy, for a figure that no human population would give."""

import numpy as np
import xarray as xr

from bayesmort.data.frames import label_text

FEWEST_DEATHS = 5
# The years left at these ages. The limits are well outside the records of nations: about 88 at
# birth and 25 at 65, and under 20 at birth only in years of famine or plague.
_AGES = (0, 1, 30, 65, 85, 100)
_MOST = (95, 94.5, 66, 33, 18, np.inf)
_LEAST = (15, 15, 10, 3, 0, 0)
_TOO_LONG = (
    "The deaths may be those of only some causes, months or people, the population may be counted "
    "more than once, or there may be too few deaths at the oldest ages."
)
_TOO_SHORT = (
    "The deaths may cover more years or people than the population does, or the population may "
    "be in thousands."
)


def implausible_expectancy(values: xr.DataArray, age: float = 0) -> list[str]:
    """Word a warning if a life expectancy, or the median of its draws, is out of human range.

    A coordinate ``age`` outranks the argument. Temporary life expectancies do not belong here.
    """
    samples = [dim for dim in ("chain", "draw") if dim in values.dims]
    years = values.median(samples, skipna=False) if samples else values
    ages = (years["age"] if "age" in years.coords else xr.DataArray(age)).broadcast_like(years)
    ages = ages.transpose(*years.dims)
    doubts = []
    for beyond, side, cause in (
        (years > np.interp(ages, _AGES, _MOST), "longer", _TOO_LONG),
        (years < np.interp(ages, _AGES, _LEAST), "shorter", _TOO_SHORT),
    ):
        if beyond.any():
            first = np.unravel_index(np.argmax(beyond.to_numpy()), beyond.shape)
            doubts.append(
                f"Life expectancy at age {float(ages[first]):g}{_whose(years[first], beyond)} "
                f"comes out at {float(years[first]):.1f} years, {side} than any population lives. "
                f"{cause} Check the table before you use this result."
            )
    return doubts


def _whose(cell: xr.DataArray, beyond: xr.DataArray) -> str:
    dims = [dim for dim in beyond.dims if dim != "age" and dim in cell.coords]
    if not dims:
        return ""
    others = int((beyond.any("age") if "age" in beyond.dims else beyond).sum()) - 1
    labels = ", ".join(f"{dim} {label_text(cell[dim].item())}" for dim in dims)
    return f" for {labels}" + (f" (and {others:,} more)" if others else "")
