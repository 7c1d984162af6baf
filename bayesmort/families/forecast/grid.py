"""The grid of groups, years, age bands and birth cohorts that every forecast model uses."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from bayesmort.data.counts import count_table
from bayesmort.data.frames import list_some
from bayesmort.data.year_axis import any_data, period_bounds, period_label, touches
from bayesmort.engine.settings import whole_number
from bayesmort.errors import DataError
from bayesmort.types import Columns, TableLike

FEWEST_YEARS = 3
_FEWEST_AGES = 2


@dataclass(frozen=True, eq=False)
class Grid:
    """The axes of a surface of death rates. ``groups`` is None for one population."""

    groups: np.ndarray | None
    years: np.ndarray
    ages: np.ndarray
    widths: np.ndarray
    first_year: int

    @classmethod
    def of(cls, cells: xr.Dataset) -> "Grid":
        """Read the axes of prepared data."""
        groups = cells["group"].values if "group" in cells.dims else None
        years = cells["year"].values
        return cls(groups, years, cells["age"].values, cells["width"].values, int(years[0]))

    def at(self, years: np.ndarray) -> "Grid":
        """Give the same grid in other years."""
        return replace(self, years=np.asarray(years))

    @property
    def dims(self) -> tuple[str, ...]:
        return ("year", "age") if self.groups is None else ("group", "year", "age")

    @property
    def spans(self) -> np.ndarray:
        """The widths, with an open band taken to be as wide as the band before it."""
        return np.where(np.isinf(self.widths), self.widths[-2], self.widths)

    @property
    def middles(self) -> np.ndarray:
        return self.ages + self.spans / 2

    @property
    def cohorts(self) -> np.ndarray:
        """Every birth year from the oldest band in the first year to the youngest in the last."""
        lags = self._lags
        return np.arange(self.first_year - lags[-1], self.years.max() - lags[0] + 1)

    @property
    def cohort_positions(self) -> np.ndarray:
        """The position in `cohorts` of each (year, age) cell."""
        return self.years[:, None] - self._lags - self.cohorts[0]

    @property
    def _lags(self) -> np.ndarray:
        # A band belongs to the cohort of its middle single age: 52 for 50-54, 2 for 1-4.
        return np.floor(self.ages + np.maximum(self.spans - 1, 0) / 2).astype(int)

    def labels(self, dim: str) -> np.ndarray:
        """Give the labels along ``group``, ``year``, ``age`` or ``cohort``."""
        return getattr(self, f"{dim}s")

    def coords(self, dims: tuple[str, ...]) -> dict[str, object]:
        """Give xarray coordinates for these dims."""
        coords: dict[str, object] = {dim: self.labels(dim) for dim in dims}
        return coords | ({"width": ("age", self.widths)} if "age" in dims else {})


def on_calendar(cells: xr.Dataset, excluded: tuple[int, ...]) -> xr.Dataset:
    """Lay the cells on an unbroken calendar, from the first to the last year that is fitted.

    Absent and excluded years keep their place as cells without data. A period stands in its middle
    year, and is left out if any of its years is.
    """
    has_data = any_data(cells, "year")
    dropped = has_data & touches(cells, excluded)
    kept = cells["year"].values[has_data & ~dropped]
    if kept.size < FEWEST_YEARS:
        raise DataError(
            f"A forecast needs data for at least {FEWEST_YEARS} years, but {kept.size} remain. "
            "Supply more years, or graduate a single year with MortalityLaw."
        )
    if cells.sizes["age"] < _FEWEST_AGES:
        raise DataError("A forecast needs at least two age bands, but the data have one.")
    calendar = np.arange(kept[0], kept[-1] + 1)
    blank = {name: False if name == "observed" else 0.0 for name in cells.data_vars}
    laid = cells.sel(year=kept).reindex(year=calendar, fill_value=blank | {"period_years": 1})
    deaths = death_counts(laid).sum("year")
    if (none := np.atleast_1d(deaths.sum("age").values == 0)).any():
        whose = f" in group {list_some(laid['group'].values[none], 8)}" if "group" in laid else ""
        raise DataError(f"There are no deaths{whose} in the fitted years, so nothing to forecast.")

    notices = []
    if dropped.any():
        labels = np.array([period_label(*each) for each in zip(*period_bounds(cells), strict=True)])
        notices.append(f"Left out as asked by exclude_years: {list_some(labels[dropped], 8)}.")
    if (lifeless := deaths == 0).any():
        ages = laid["age_label"].values[lifeless.values.reshape(-1, laid.sizes["age"]).any(axis=0)]
        where = " in at least one group" if "group" in laid.dims else ""
        notices.append(
            f"No death in any year at age {list_some(ages, 8)}{where}. Rates there rest on the "
            "prior and have wide intervals; wider age bands would avoid that."
        )
    return laid.assign_attrs(notices=[*cells.attrs.get("notices", []), *notices])


def yearly_counts(data: TableLike, columns: Columns, group: str | None) -> xr.Dataset:
    """Check a table. Its oldest ages go if no year has data for them; the closing stands there."""
    cells = count_table(data, columns, keys={} if group is None else {"group": group}, by_year=True)
    seen = np.flatnonzero(any_data(cells, "age"))
    return cells.isel(age=slice(seen[-1] + 1)) if seen.size else cells


def as_years(name: str, years: object) -> list[int]:
    """Read one calendar year or several, and sort them."""
    listed = np.ravel(np.asarray(list(years) if isinstance(years, set) else years, dtype=object))
    whole = [int(x) if isinstance(x, float) and x.is_integer() else x for x in listed]
    return sorted({whole_number(f"Each year of {name}", each, 0) for each in whole})


def death_counts(cells: xr.Dataset) -> xr.DataArray:
    """Give the deaths, with a suppressed count at the middle of its range."""
    return (cells["deaths"] + cells.get("deaths_upper", cells["deaths"])) / 2


def pooled(cells: xr.Dataset) -> xr.Dataset:
    """Give every group the counts of all the groups together.

    Where a group has no data, the others' deaths are scaled as in the years with all of them. A
    total would otherwise leap whenever a group with high or low rates enters or leaves.
    """
    counts = xr.Dataset({"deaths": death_counts(cells), "exposure": cells["exposure"]})
    usual = counts.where(cells["observed"].all("group")).mean("year")
    everyone, present = usual.sum("group"), usual.where(cells["observed"]).sum("group")
    level = (everyone["deaths"] / everyone["exposure"]) / (present["deaths"] / present["exposure"])
    total = counts.where(cells["observed"], 0).sum("group")
    total["deaths"] = total["deaths"] * level.where(np.isfinite(level), 1)
    total = total.broadcast_like(cells["deaths"])
    return total.assign(observed=total["exposure"] > 0)


def observed_rates(cells: xr.Dataset) -> xr.DataArray:
    """Give deaths over exposure, and NaN in cells without data."""
    return death_counts(cells) / cells["exposure"].where(cells["observed"])
