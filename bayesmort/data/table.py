"""The checked tables: what every model and life-table function starts from.

By the time that one exists it is settled whether the last age band is open, what an absent row and
a suppressed count mean, how long each period is, and whether causes share a population. The arrays
of one table lie on the same dense grid, whose last dim is ``age`` if it has ages.
"""

from dataclasses import dataclass

import xarray as xr

from bayesmort.data.last_band import LastBand


@dataclass(frozen=True, eq=False)
class CountTable:
    """Deaths and person-years.

    Attributes
    ----------
    deaths, upper
        The bounds of each count, which differ only where it is suppressed. Both are 0 in a cell
        that is not ``observed``.
    last_band
        The verdict on a last age that was a bare number, so that the data had to say if it is open.
    scale
        Under sampling weights, what each death and person-year of a cell stands for. The counts
        are then effective ones, which have the population's rates and the sample's precision;
        times the scale, they are the population's totals.
    """

    deaths: xr.DataArray
    upper: xr.DataArray
    exposure: xr.DataArray
    observed: xr.DataArray
    notices: tuple[str, ...] = ()
    last_band: LastBand | None = None
    scale: xr.DataArray | None = None

    @property
    def has_suppressed(self) -> bool:
        """Whether any count is known only as a range."""
        return bool((self.upper > self.deaths).any())

    def cells(self) -> xr.Dataset:
        """The table as a model holds and saves it; ``deaths_upper`` is there only if needed."""
        arrays = {"deaths": self.deaths, "exposure": self.exposure, "observed": self.observed}
        arrays |= {"deaths_upper": self.upper} if self.has_suppressed else {}
        arrays |= {} if self.scale is None else {"sampling_scale": self.scale}
        return xr.Dataset(arrays, attrs={"notices": list(self.notices)})


@dataclass(frozen=True, eq=False)
class CaseTable:
    """Observed cases, bounded like deaths, and the cases expected at standard rates."""

    cases: xr.DataArray
    upper: xr.DataArray
    expected: xr.DataArray
    observed: xr.DataArray
    notices: tuple[str, ...] = ()

    def cells(self) -> xr.Dataset:
        """The table in the layout of a saved fit, where all Poisson counts have one name."""
        return CountTable(
            self.cases, self.upper, self.expected, self.observed, self.notices
        ).cells()


@dataclass(frozen=True, eq=False)
class RateTable:
    """Central death rates, which are NaN where they are not known.

    Attributes
    ----------
    from_probabilities
        Whether the rates come from ``qx`` or ``lx``, under a constant hazard in each band. Such a
        table gives an open band's rate only if it also has ``ex``.
    is_last_age_bare
        Whether the last age came with no width.
    """

    rate: xr.DataArray
    notices: tuple[str, ...] = ()
    is_last_age_bare: bool = False
    from_probabilities: bool = False

    def cells(self) -> xr.Dataset:
        """The rates with the mask ``observed``."""
        arrays = {"rate": self.rate, "observed": self.rate.notnull()}
        return xr.Dataset(arrays, attrs={"notices": list(self.notices)})
