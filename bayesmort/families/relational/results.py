"""The results that the plots and the report of related groups share."""

from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.core.fit import Fit
from bayesmort.core.summary import intervals
from bayesmort.demography.life_table import life_expectancy
from bayesmort.families.laws.old_ages import observed_bands
from bayesmort.families.relational.group_curves import GroupCurves
from bayesmort.types import Floats

_MOST_SHOWN = 12
_DRAWS = 1000


class Results:
    """Summaries of a fit at its youngest headline age, each computed once and when needed."""

    def __init__(self, fit: Fit, curves: GroupCurves, reference: str | None = None) -> None:
        self._reference = reference
        self.fit, self.curves, self.fewer_curves = fit, curves, curves.thinned(_DRAWS)
        rows = fit.summary().query("quantity == 'life_expectancy'")
        self.age = float(rows["age"].min())
        self.at_age = "at birth" if self.age == 0 else f"at age {self.age:g}"
        self.expectancies = rows[rows["age"] == self.age]
        self.group_count = len(self.expectancies)

    def spread_of_groups(self, most: int = _MOST_SHOWN) -> list[str]:
        """All groups if they are few, and otherwise an even spread from shortest life to longest.

        A single population has none.
        """
        if not self.curves.model.group:
            return []
        ranked = self.expectancies.sort_values("median")["group"].tolist()
        places = np.unique(np.linspace(0, len(ranked) - 1, most).round().astype(int))
        return [ranked[place] for place in places]

    def share_shown(self, most: int = _MOST_SHOWN) -> str:
        """Words to add to a title where some groups are left out."""
        return f", in {most} of the {self.group_count:,} groups" if most < self.group_count else ""

    @cached_property
    def years(self) -> xr.DataArray:
        """Draws of life expectancy."""
        return self.fit.headline()["life_expectancy"].sel(age=self.age, drop=True)

    @cached_property
    def observed_expectancies(self) -> Floats | None:
        """Each group's life expectancy from its raw rates, if these end in an open band."""
        cells = self.fit.data.sel(age=slice(self.age, None))
        if "deaths_upper" in cells or np.isfinite(cells["width"][-1]):
            return None
        rates = cells["deaths"] / cells["exposure"].where(cells["observed"])
        years = life_expectancy(rates).to_numpy()
        return years if np.isfinite(years).any() else None

    @cached_property
    def largest_group(self) -> str:
        """The default reference for gaps, which is a choice that the deaths have no part in."""
        return str(self.fit.data["exposure"].sum("age").to_series().idxmax())

    @property
    def reference(self) -> str:
        """The group from which gaps are measured."""
        return self._reference or self.largest_group

    @cached_property
    def gaps(self) -> pd.DataFrame:
        """Each other group's life expectancy minus the reference's."""
        reference = self.years.sel(group=self.reference, drop=True)
        draws = (self.years - reference).drop_sel(group=self.reference)
        limits = intervals(draws).assign(probability_longer=(draws > 0).mean(("chain", "draw")))
        return limits.to_dataframe().reset_index()

    def life_tables(self, ages: Floats, most: int = _MOST_SHOWN) -> dict[str | None, xr.Dataset]:
        """Draws of the life tables of a spread of groups. A single population is the group None."""
        groups = self.spread_of_groups(most)
        tables = self.fewer_curves.life_table(ages, groups)
        return {group: tables.sel(group=group, drop=True) for group in groups} or {None: tables}

    @cached_property
    def abridged_tables(self) -> dict[str | None, xr.Dataset]:
        """The shown groups' life tables in five-year bands, up to the end of the data."""
        age, width = (each[-1] for each in observed_bands(self.fit.data))
        end = min(age + (width if np.isfinite(width) else 0), 100)
        edges = np.r_[1, 5:101:5]
        ages = np.r_[self.age, edges[(edges > self.age) & (edges <= end)]]
        return self.life_tables(ages)
