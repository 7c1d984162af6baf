"""The model of excess deaths."""

from dataclasses import KW_ONLY, dataclass

import xarray as xr

from bayesmort.core.classical import ClassicalFit
from bayesmort.core.model import Model
from bayesmort.core.priors import Prior
from bayesmort.data.columns import candidates
from bayesmort.data.frames import as_frame, warn_of
from bayesmort.engine.settings import Start, whole_number
from bayesmort.errors import SpecificationError
from bayesmort.families.forecast.excess_deaths.baseline import Baseline
from bayesmort.families.forecast.excess_deaths.classical import classical_excess
from bayesmort.families.forecast.excess_deaths.counts import FEWEST_BASELINE_YEARS, split
from bayesmort.families.forecast.excess_deaths.fit import ExcessDeathsFit
from bayesmort.families.forecast.grid import as_years, yearly_counts
from bayesmort.types import Columns, TableLike


@dataclass(frozen=True, repr=False)
class ExcessDeaths(Model[ExcessDeathsFit]):
    """The deaths of some years, less those that a forecast from the years before expects::

        deaths(i, x, t) ~ Poisson(exposure(i, x, t) m(i, x, t))
        log m(i, x, t) = alpha(i, x) + slope(i, x) t + kappa(t) + kappa_group(i, t) + departure

    Each age x of each group i has its own level, and a slope that is smooth in age. kappa is common
    to all ages and groups: a random walk with a changing drift, and shocks that last a year.
    kappa_group and the smooth departure are those of `LiLee`. The judged years give the forecast
    their exposure, and never their deaths. The classical fit extends a straight line through each
    age's last five death rates.

    Parameters
    ----------
    years
        The calendar year or years whose excess is wanted.
    group
        A column of groups, which are fitted together so that their total has the right interval.
        By default it is the column of sexes, if the table holds more than one.
    baseline_years
        How many years to fit, the last before the first of ``years``. At least five are needed.
    exclude_years
        Years that never count towards the baseline: by default those of the COVID-19 pandemic.

    Examples
    --------
    >>> old = bm.datasets.load("denmark").query("age.str.fullmatch('9..?')")
    >>> fit = bm.ExcessDeaths(2012).fit(old, random_seed=1, progressbar=False)
    >>> fit.excess_deaths(by="group", ages=[90, 95]).dims
    ('chain', 'draw', 'group', 'age')
    """

    years: tuple[int, ...]
    group: str | None = None
    _: KW_ONLY
    baseline_years: int = 15
    exclude_years: tuple[int, ...] = (2020, 2021, 2022)

    def default_priors(self) -> dict[str, Prior]:
        return Baseline().default_priors()

    def prepare(self, data: TableLike, columns: Columns) -> xr.Dataset:
        frame, group = as_frame(data), self.group
        sexes = candidates(frame.columns, "sex")
        if group is None and len(sexes) == 1 and frame[sexes[0]].nunique() > 1:
            group = sexes[0]
        table = yearly_counts(frame, columns, group)
        if table.sizes.get("group") == 1:
            table = table.squeeze("group", drop=True)
        cells = split(table, self.years, self.baseline_years, self.exclude_years)
        warn_of(cells.attrs["notices"][len(table.attrs["notices"]) :])
        return cells

    def declare(self, cells: xr.Dataset) -> None:
        Baseline(priors=self.priors).declare(cells)

    def with_pilot(self, cells: xr.Dataset) -> xr.Dataset:
        return Baseline().with_pilot(cells)

    def starting_point(self, cells: xr.Dataset) -> Start:
        return Baseline().starting_point(cells)

    def estimate_classical(self, cells: xr.Dataset) -> ClassicalFit:
        return classical_excess(cells)

    def fit_class(self) -> type[ExcessDeathsFit]:
        return ExcessDeathsFit

    def __post_init__(self) -> None:
        Baseline(self.group)  # It checks the group.
        whole_number("baseline_years", self.baseline_years, FEWEST_BASELINE_YEARS)
        for name in ("years", "exclude_years"):
            object.__setattr__(self, name, as_years(name, getattr(self, name)))
        if not self.years:
            raise SpecificationError("years is empty. Give those to judge, such as [2020, 2021].")
        super().__post_init__()
