"""The results that the plots and the report of related groups share."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.core.draws import thinned
from bayesmort.core.summary import intervals
from bayesmort.demography.bands import band_coords
from bayesmort.demography.life_table import life_expectancy
from bayesmort.families.laws import curves
from bayesmort.families.laws.bands import Curve

if TYPE_CHECKING:
    from bayesmort.families.relational.fit import RelationalFit

LIMITS = ["median", "lower", "upper"]
_MOST_SHOWN = 12
_DRAWS = 1000


class Results:
    """Summaries of a fit at its youngest headline age, each computed once and when needed."""

    def __init__(self, fit: "RelationalFit") -> None:
        self.fit = fit
        rows = fit.summary().query("quantity == 'life_expectancy'")
        self.age = float(rows["age"].min())
        self.at_age = "at birth" if self.age == 0 else f"at age {self.age:g}"
        self.expectancies = rows[rows["age"] == self.age]
        self.group_count = len(self.expectancies)
        self.draws = thinned(fit.posterior, _DRAWS)

    def spread_of_groups(self, most: int = _MOST_SHOWN) -> list:
        """All groups if they are few, and otherwise an even spread from shortest life to longest.

        A single population is the group None.
        """
        if not self.fit.model.group:
            return [None]
        ranked = self.expectancies.sort_values("median")["group"].tolist()
        places = np.unique(np.linspace(0, len(ranked) - 1, most).round().astype(int))
        return [ranked[place] for place in places]

    def share_shown(self, shown: list) -> str:
        """Words to add to a title where some groups are left out."""
        hidden = len(shown) < self.group_count
        return f", in {len(shown)} of the {self.group_count:,} groups" if hidden else ""

    @cached_property
    def years(self) -> xr.DataArray:
        """Draws of life expectancy."""
        return self.fit.headline()["life_expectancy"].sel(age=self.age, drop=True)

    @cached_property
    def observed_expectancies(self) -> np.ndarray | None:
        """Each group's life expectancy from its raw rates, if these end in an open band."""
        cells = self.fit.data.sel(age=slice(self.age, None))
        if "deaths_upper" in cells or np.isfinite(cells["width"][-1]):
            return None
        rates = cells["deaths"] / cells["exposure"].where(cells["observed"])
        years = life_expectancy(rates).to_numpy()
        return years if np.isfinite(years).any() else None

    @cached_property
    def largest_group(self) -> str:
        """The reference for gaps, which is a choice that the deaths have no part in."""
        return str(self.fit.data["exposure"].sum("age").to_series().idxmax())

    @cached_property
    def gaps(self) -> pd.DataFrame:
        """Each other group's life expectancy minus the largest group's."""
        reference = self.years.sel(group=self.largest_group, drop=True)
        draws = (self.years - reference).drop_sel(group=self.largest_group)
        limits = intervals(draws).assign(probability_longer=(draws > 0).mean(("chain", "draw")))
        return limits.to_dataframe().reset_index()

    def life_tables(self, groups: list, ages: np.ndarray) -> dict[str | None, xr.Dataset]:
        """Draws of a few groups' life tables. Those of hundreds would fill the memory."""
        age, width = curves.bands_from(ages)
        # For a single population, indexing by None adds the axis of groups.
        places = self.fit.data.indexes["group"].get_indexer(groups) if groups != [None] else None

        def table(curve: Curve) -> dict[str, np.ndarray]:
            return curves.table(lambda x: curve(x)[:, :, places], age, width, self.fit._fine)

        parts = [table(curve) for _, curve in self.fit._slices(self.draws)]
        dims = ("chain", "draw", "group", "age")
        tables = xr.Dataset(
            {name: (dims, np.concatenate([p[name] for p in parts], axis=1)) for name in parts[0]},
            coords=band_coords(age, width),
        )
        return {group: tables.isel(group=place) for place, group in enumerate(groups)}

    @cached_property
    def abridged_tables(self) -> dict[str | None, xr.Dataset]:
        """The shown groups' life tables in five-year bands, up to the end of the data."""
        age, width = (each[-1] for each in self.fit._observed_bands())
        end = min(age + (width if np.isfinite(width) else 0), 100)
        edges = np.r_[1, 5:101:5]
        ages = np.r_[self.age, edges[(edges > self.age) & (edges <= end)]]
        return self.life_tables(self.spread_of_groups(), ages)
