"""The groups' raw odds of dying, by which Hannerz (2001, Figures 3 to 5) chooses a relation.

The hazard m is taken as constant in each band, and F is the chance of dying between the first age
and the band's middle. Proportional odds make the log-odds of F parallel, from whatever age they are
counted, and so make their slope m / F the same in every group.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesmort.families.laws.old_ages import table_bands
from bayesmort.families.relational.standards import Standard
from bayesmort.types import Floats

MOST_GROUPS = 8


@dataclass(frozen=True)
class ObservedOdds:
    """Hazards by group and closed band, whose last row is the reference's.

    Attributes
    ----------
    names
        The groups shown, which are those with most deaths, and then the reference.
    start
        The first age at which all of them have a rate.
    """

    names: list[str]
    start: float
    width: Floats
    hazards: Floats

    @classmethod
    def of(cls, cells: xr.Dataset, standard: Standard) -> "ObservedOdds | None":
        """Set groups beside a fixed standard, or else beside all groups together.

        A suppressed count stands at the middle of its range. None means that there is nothing to
        compare: under two closed bands in common, or a single group and no fixed standard.
        """
        deaths = np.atleast_2d((cells["deaths"] + cells.get("deaths_upper", cells["deaths"])) / 2)
        exposure = np.atleast_2d(cells["exposure"].where(cells["observed"], 0))
        shown = np.sort(np.argsort(-deaths.sum(axis=1), kind="stable")[:MOST_GROUPS])
        names = cells["group"].values[shown].tolist() if "group" in cells.dims else ["Observed"]
        with np.errstate(invalid="ignore"):
            hazards = deaths[shown] / exposure[shown]
            if standard.is_fixed:
                bands = table_bands(cells)
                reference, name = bands.rates(standard.log_survival({}, bands.nodes)), "Standard"
            else:
                scale = cells["sampling_scale"].values if "sampling_scale" in cells else 1
                reference = (scale * deaths).sum(axis=0) / (scale * exposure).sum(axis=0)
                name = "All groups"
        width = cells["width"].to_numpy()
        first = int((exposure[shown] > 0).argmax(axis=1).max())
        kept = np.flatnonzero(np.isfinite(width))[first:]
        if len(kept) < 2 or (len(deaths) == 1 and not standard.is_fixed):
            return None
        start = float(cells["age"][first])
        return cls([*names, name], start, width[kept], np.vstack([hazards, reference])[:, kept])

    @property
    def ages(self) -> Floats:
        """The middle of each band."""
        return self.start + self.width.cumsum() - self.width / 2

    @property
    def log_odds(self) -> Floats:
        """log F / (1 - F), which is NaN before a group's first death and after a gap."""
        return np.log(np.expm1(self._hazard_sums))

    @property
    def slope_ratios(self) -> Floats:
        """f / (F (1 - F)), which is m / F, over the reference's."""
        return _over_reference(self.hazards / -np.expm1(-self._hazard_sums))

    @property
    def hazard_ratios(self) -> Floats:
        """m over the reference's."""
        return _over_reference(self.hazards)

    @property
    def _hazard_sums(self) -> Floats:
        steps = self.hazards * self.width
        sums = steps.cumsum(axis=1) - steps / 2
        return np.where(sums > 0, sums, np.nan)


def _over_reference(values: Floats) -> Floats:
    """A band without a death has no ratio that a logarithmic axis could show."""
    positive = np.where(values > 0, values, np.nan)
    return np.asarray(positive / positive[-1])
