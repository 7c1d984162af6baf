"""What the oldest bands of a table say, and what they leave to assumption."""

import numpy as np
import xarray as xr
from scipy import special

from bayesmort.data.ages import band_label
from bayesmort.demography.closing import EARLY_OPEN_AGE, KANNISTO_AGE
from bayesmort.families.laws.bands import Bands, Curve
from bayesmort.families.laws.hannerz import swedish_women
from bayesmort.types import Floats

_OLD = 75
# At old ages the longest-lived nations have over half the mortality of Swedish women in 1982.
_LEAST_OF_ALL_CAUSES = 1 / 3
_FEW_SURVIVORS = 0.1
_OTHER_CAUSES = "other_causes"


def observed_bands(cells: xr.Dataset) -> tuple[Floats, Floats]:
    """The lower bounds and widths of the bands that are observed in any group."""
    observed = cells["observed"]
    anywhere = observed.any([dim for dim in observed.dims if dim != "age"]).values
    return cells["age"].values[anywhere], cells["width"].values[anywhere]


def with_other_causes(cells: xr.Dataset) -> xr.Dataset:
    """Mark a table whose open band has too few deaths to hold all causes.

    Under one cause alone people would live far past 100, and the band would be taken to hold them.
    """
    if np.isfinite(observed_bands(cells)[1][-1]):
        return cells
    old = cells.isel(age=(cells["age"] + cells["width"]).to_numpy() > _OLD)
    bands = Bands(old["age"], old["width"])
    exposure = old["exposure"].where(old["observed"], 0).to_numpy()
    expected = (exposure * bands.rates(swedish_women(bands.nodes))).sum()
    deaths = float(old.get("deaths_upper", old["deaths"]).where(old["observed"]).sum())
    if special.gammaincinv(deaths + 1, 0.999) >= _LEAST_OF_ALL_CAUSES * expected:
        return cells
    return cells.assign_attrs({_OTHER_CAUSES: float(1 - deaths / expected)})


def table_bands(
    cells: xr.Dataset, bounds: tuple[Floats, Floats] | None = None, *, fine: bool = False
) -> Bands:
    """The table's bands, or those of the given ages and widths, as its population fills them."""
    age, width = bounds or (cells["age"].to_numpy(), cells["width"].to_numpy())
    share = cells.attrs.get(_OTHER_CAUSES)
    others = None if share is None else lambda ages: share * swedish_women(ages)
    return Bands(age, width, fine=fine, other_causes=others)


def old_age_doubts(cells: xr.Dataset, curve: Curve) -> list[str]:
    """Why life expectancy under a curve that was fitted to the cells may be far out."""
    ages, widths = observed_bands(cells)
    label, is_open = band_label(ages[-1], widths[-1]), np.isinf(widths[-1])
    if _OTHER_CAUSES in cells.attrs:
        return [
            "The death rates at old ages are too low to hold all causes. They were taken as those "
            f"of some causes, with a standard's age structure within {label}. Life expectancy is "
            "then that of people who die of nothing else. If all causes were meant, check the "
            "deaths and the exposure."
        ]
    end = ages[-1] if is_open else ages[-1] + widths[-1]
    if end >= (EARLY_OPEN_AGE if is_open else KANNISTO_AGE):
        return []
    alive = np.median(np.exp(np.diff(curve(np.array([ages[0], end])), axis=-1)))
    if alive < _FEW_SURVIVORS:
        return []
    cause = (
        f"the open band {label}, whose rate depends on the ages of the people in it"
        if is_open
        else f"extending the curve past age {end:g}, where the data end"
    )
    return [
        f"Life expectancy rests largely on {cause}: {alive:.0%} live to that age. It may be out "
        "by more than its interval shows. Give older age bands, or count only the years before "
        f"{end:g}, as with life_expectancy(until={end:g})."
    ]
