"""What `Relational` and `TOPALS` share: groups, a standard, and counts by age band."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import xarray as xr

from bayesmort.core.model import Model
from bayesmort.core.plots import draw
from bayesmort.data.counts import count_table
from bayesmort.data.frames import list_some
from bayesmort.engine.diagnostics import Diagnostics
from bayesmort.engine.settings import Samples, Settings
from bayesmort.errors import DataError, SpecificationError
from bayesmort.families.laws.cells import with_notice
from bayesmort.families.laws.fit import MortalityLawFit
from bayesmort.families.laws.law import Law
from bayesmort.families.laws.old_ages import observed_bands, with_other_causes
from bayesmort.families.laws.schedule import Schedule
from bayesmort.families.relational.fit import RelationalFit
from bayesmort.families.relational.group_curves import is_certain, link_of
from bayesmort.families.relational.observed_odds import ObservedOdds
from bayesmort.families.relational.standards import EarlierFit, StandardTable
from bayesmort.types import Columns, TableLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class RelatedGroups(Model[RelationalFit]):
    """Groups whose survival curves are linked to one standard."""

    group: str | None
    standard: str | Law | Schedule | MortalityLawFit | TableLike

    def __post_init__(self) -> None:
        if self.group is not None and not isinstance(self.group, str):
            raise SpecificationError(
                f"group must name one column, or be None for one population, not {self.group!r}."
            )
        super().__post_init__()

    def plot_observed(
        self,
        data: TableLike,
        kind: str = "log_odds",
        *,
        columns: Columns = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw the raw data so as to choose a relation, before any fit (Hannerz 2001, section 2).

        The groups are set beside the standard if it is fixed, and else beside all groups together.
        Of many groups, the eight with most deaths are shown.

        Parameters
        ----------
        data, columns
            As in `fit`.
        kind
            "log_odds" is the log-odds of dying by each age (the paper's Figure 3). Its lines are
            parallel under proportional odds, and fan out with age under proportional hazards.
            "odds_slopes" is their slope over the standard's (Figure 5), which is 1 under
            proportional odds and beta under Brass's relation. "hazard_ratios" (Figure 4) is level
            under proportional hazards, and nears 1 with age under proportional odds.
        ax
            The Matplotlib panel to draw in.

        Returns
        -------
        The Matplotlib figure.

        Examples
        --------
        >>> men = bm.datasets.load("sweden_subgroups")
        >>> figure = bm.Relational("group", "sweden_1982_male").plot_observed(men, "odds_slopes")
        """
        from bayesmort.families.relational.plots import observed_kinds

        odds = ObservedOdds.of(self.prepare(data, columns), link_of(self).standard)
        if odds is None:
            raise DataError(
                "The plot needs two closed age bands that all groups have, and either several "
                "groups or a fixed standard to compare with."
            )
        return draw(observed_kinds(odds), kind, ax)

    def prepare(self, data: TableLike, columns: Columns) -> xr.Dataset:
        keys = {"group": self.group} if self.group else None
        cells = count_table(data, columns, keys=keys, sampled=True)
        first_age = link_of(self).first_age
        too_young = cells["age"].to_numpy() < first_age
        if not cells["observed"].isel(age=~too_young).any():
            raise DataError(
                f"The model starts at age {first_age:g}, and the data have no band from "
                "there on. Lower start_age, or choose a standard that covers the data's ages."
            )
        if too_young.any():
            labels = list_some(cells["age_label"].to_numpy()[too_young])
            notice = f"Left out the ages {labels}: the model starts at age {first_age:g}."
            cells = with_notice(cells.isel(age=~too_young), notice)
        if isinstance(self.standard, EarlierFit):
            cells.coords["standard_quantity"] = list(self.standard.names)
        if isinstance(self.standard, StandardTable):
            for notice in self.standard.notices(observed_bands(cells)[0]):
                cells = with_notice(cells, notice)
        return with_other_causes(cells)

    def sample_posterior(self, cells: xr.Dataset, settings: Settings) -> Samples:
        return _certain(settings) if is_certain(self) else super().sample_posterior(cells, settings)

    def sample_prior(self, cells: xr.Dataset, settings: Settings) -> Samples:
        return _certain(settings) if is_certain(self) else super().sample_prior(cells, settings)

    def fit_class(self) -> type[RelationalFit]:
        return RelationalFit


def _certain(settings: Settings) -> Samples:
    draws = xr.Dataset(coords={"chain": range(settings.chains), "draw": range(settings.draws)})
    description = "The model has no parameter to sample."
    return Samples(draws, description=description, diagnostics=Diagnostics())
