"""The quantities of a fitted small-area model."""

from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesmort.core.checks import Check
from bayesmort.core.fit import Fit
from bayesmort.core.plots import PlotKinds
from bayesmort.core.sensitivity import prior_sensitivity
from bayesmort.core.summary import SAMPLE_DIMS
from bayesmort.data.frames import held_warnings, warn_of
from bayesmort.data.lazy import MOST_EAGER_VALUES
from bayesmort.demography import life_table as tables
from bayesmort.demography.annuities import Annuity
from bayesmort.demography.conventions import Ax, ConventionArguments
from bayesmort.demography.guard import implausible_expectancy
from bayesmort.errors import ReliabilityWarning, SpecificationError, unknown_name
from bayesmort.families.areas import report
from bayesmort.families.areas.check import check_areas
from bayesmort.families.areas.inequality import (
    BEST,
    BEST_TENTH,
    Score,
    reference_weights,
    slope_along,
)
from bayesmort.families.areas.measures import (
    MEASURES,
    PER,
    age_weights,
    for_each_sex,
    measures_of,
    named_sexes,
    require_rates,
    title_of,
)
from bayesmort.families.areas.preparation import SIZE
from bayesmort.families.areas.results import results_table, write_geojson
from bayesmort.families.areas.surface import Surface, weighted_sum
from bayesmort.reporting.html import Section
from bayesmort.types import Floats, Label, PathName

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from bayesmort.families.areas.model import SmallArea

_AREAS_TESTED_FOR_SENSITIVITY = 5


class SmallAreaFit(Fit):
    """A fitted `SmallArea`.

    Quantities are draws by `group`, and by `sex` and `year` if the table has them. Where a method
    takes a `measure`, it is "life_expectancy" (at the first age), "standardised_rate" (ESP2013) or
    "relative_risks". The default is the first of these that the table allows.
    """

    model: "SmallArea"

    def rates(self) -> xr.DataArray:
        """Give each area's central death rates.

        Returns
        -------
        Draws, also by `age`. A nation's are computed only when used, so select before you sum.
        """
        require_rates(self.data, by_age=False)
        return self._surface.lazy(lambda rates: rates).rename("rate")

    def life_table(
        self,
        *,
        ax: Ax = "constant",
        infant: str | None = "andreev_kingkade",
        closing: str | None = None,
        close_at: float | None = None,
        radix: float = tables.RADIX,
    ) -> xr.Dataset:
        """Give each area's life table.

        Parameters
        ----------
        ax, infant, closing, close_at, radix
            As in `bm.life_table`.

        Returns
        -------
        Draws of `mx`, `qx`, `ax`, `lx`, `dx`, `Lx`, `Tx` and `ex`. A nation's are computed only
        when used, so select first, as in ``fit.life_table().sel(group="01001")``.
        """
        require_rates(self.data)
        rules = ConventionArguments(ax=ax, infant=infant, closing=closing, close_at=close_at)

        def table(rates: xr.DataArray) -> xr.Dataset:
            return for_each_sex(
                rates,
                lambda x, sex: tables.life_table(
                    x, radix=radix, **rules | ConventionArguments(sex=sex)
                ),
            )

        def column(name: str, rates: xr.DataArray) -> xr.DataArray:
            with held_warnings():  # The sample gives them once.
                return table(rates)[name]

        if self.posterior["intercept"].size * self.data["deaths"].size <= MOST_EAGER_VALUES:
            return table(self.rates())
        sample = table(self._surface.rates(self.posterior.isel(draw=[0]), slice(1)))
        columns = {name: self._surface.lazy(partial(column, str(name))) for name in sample}
        return xr.Dataset(columns, attrs=sample.attrs)

    def life_expectancy(
        self,
        age: ArrayLike | None = None,
        *,
        until: float | None = None,
        ax: Ax = "constant",
        infant: str | None = "andreev_kingkade",
        closing: str | None = None,
        close_at: float | None = None,
    ) -> xr.DataArray:
        """Give each area's life expectancy.

        Parameters
        ----------
        age
            The lower bound of a band, or a list of them; by default the first.
        until
            Count only the years before this age.
        ax, infant, closing, close_at
            As in `bm.life_table`.

        Returns
        -------
        Draws of the years left.

        Examples
        --------
        >>> deaths = bm.datasets.simulate_areas().query("year == 2020")
        >>> model = bm.SmallArea("area", boundaries=bm.datasets.simulated_map())
        >>> fit = model.fit(deaths, draws=100, random_seed=1, progressbar=False)
        >>> bm.summarize(fit.life_expectancy(65)).columns.tolist()[:7]
        ['group', 'sex', 'year', 'mean', 'median', 'lower', 'upper']
        """
        require_rates(self.data)
        rules = ConventionArguments(ax=ax, infant=infant, closing=closing, close_at=close_at)
        is_usual = isinstance(ax, str) and (ax, infant) == ("constant", "andreev_kingkade")
        is_usual &= (until, closing, close_at) == (None, None, None)
        if is_usual and (age is None or np.array_equal(age, self.data["age"][0])):
            years, said = self._expectancy_at_first_age
            years = years.copy()
        else:
            years, said = self._expectancy(age, until, rules)
        warn_of(said, ReliabilityWarning)
        return years

    def annuity(
        self,
        age: ArrayLike,
        interest: float,
        *,
        timing: str = "advance",
        term: int | None = None,
        closing: str | None = None,
        close_at: float | None = None,
    ) -> xr.DataArray:
        """Value 1 a year, paid while a person of this age lives, at each area's period rates.

        Parameters
        ----------
        age, closing, close_at
            As in `life_expectancy`. The hazard is constant within each band.
        interest, timing, term
            As in `MortalityLawFit.annuity`.

        Returns
        -------
        Draws of the present value, by `group`.
        """
        require_rates(self.data)
        annuity = Annuity(interest, timing, term)
        with held_warnings() as said:
            (values,) = self._surface.reduced(lambda x: annuity.of_rates(x, age, closing, close_at))
        warn_of(dict.fromkeys(said), ReliabilityWarning)
        return values.rename("annuity")

    def standardised_rate(
        self, standard: str | pd.DataFrame = "ESP2013", *, per: float = PER
    ) -> xr.DataArray:
        """Give each area's directly standardised death rate, over the table's ages.

        Parameters
        ----------
        standard, per
            As in `bm.standardised_rate`.

        Returns
        -------
        Draws of the rate.
        """
        require_rates(self.data)
        if not per > 0:
            raise SpecificationError(f"per must be positive, not {per!r}.")
        weights = per * age_weights(self.data, standard)
        (rate,) = self._surface.reduced(lambda rates: weighted_sum(rates, weights, "age"))
        return rate.rename("standardised_rate")

    def relative_risks(self) -> xr.DataArray:
        """Give each area's smoothed SMR.

        Returns
        -------
        Draws of the area's true deaths over those at the nation's rates, or over the table's
        expected cases.
        """
        sums, population = self._surface.sums, self._surface.population
        nation = xr.DataArray(1.0) if self.data.attrs["are_cases"] else sums.national_rates
        return (sums.deaths / weighted_sum(population, nation, "age")).rename("relative_risks")

    def national(self, measure: str | None = None) -> xr.DataArray:
        """Give a measure for all the areas together.

        Parameters
        ----------
        measure
            See the class.

        Returns
        -------
        Draws, without the dim `group`.
        """
        measure, rates = self._named(measure), self._surface.sums.national_rates
        if measure == "life_expectancy":
            years = for_each_sex(rates, lambda each, sex: tables.life_expectancy(each, sex=sex))
            return years.rename(measure)
        weights = self._surface.population.sum("group")
        if measure == "standardised_rate":
            return weighted_sum(rates, PER * age_weights(self.data, "ESP2013"), "age").rename(
                measure
            )
        ratio = weighted_sum(rates, weights, "age") / weighted_sum(
            weights, xr.DataArray(1.0), "age"
        )
        return (ratio if self.data.attrs["are_cases"] else xr.ones_like(ratio)).rename(measure)

    def ranks(self, measure: str | None = None) -> xr.DataArray:
        """Rank the areas in each draw, from 1 for the lowest mortality.

        Parameters
        ----------
        measure
            See the class. The longest life expectancy has rank 1.

        Returns
        -------
        Draws of the ranks, of which `bm.summarize` gives intervals.
        """
        draws = self._measure(measure)
        order = draws.to_numpy().argsort(axis=2)
        places = np.arange(1, order.shape[2] + 1, dtype=np.int32).reshape(
            -1, *[1] * (order.ndim - 3)
        )
        ranks = np.empty(order.shape, np.int32)
        np.put_along_axis(
            ranks, order, places[::-1] if draws.name == "life_expectancy" else places, 2
        )
        return draws.copy(data=ranks).rename("ranks").drop_attrs(deep=False)

    def probability_below_nation(self, measure: str | None = None) -> xr.DataArray:
        """Give the probability that each area's measure is below the nation's.

        Parameters
        ----------
        measure
            See the class. Below is worse for life expectancy, and better for the others.

        Returns
        -------
        Probabilities, not draws.
        """
        is_below = self._measure(measure) < self.national(measure)
        return is_below.mean(SAMPLE_DIMS).rename("probability_below_nation")

    def change(
        self, measure: str | None = None, *, start: int | None = None, end: int | None = None
    ) -> xr.DataArray:
        """Give each area's change over the years.

        Parameters
        ----------
        measure
            See the class.
        start, end
            Two of the table's years; by default the first and the last.

        Returns
        -------
        Draws of the measure in `end` less that in `start`.
        """
        years = self.data["year"].to_numpy().tolist() if "year" in self.data.dims else []
        if len(years) < 2:
            raise SpecificationError("A change needs a table with two or more years.")
        start, end = years[0] if start is None else start, years[-1] if end is None else end
        for year in (start, end):
            if year not in years:
                raise SpecificationError(unknown_name("year", year, years))
        draws = self._measure(measure)
        return (draws.sel(year=end, drop=True) - draws.sel(year=start, drop=True)).rename("change")

    def life_expectancy_gap(self, age: ArrayLike | None = None) -> xr.DataArray:
        """Give the years by which women outlive men in each area.

        Parameters
        ----------
        age
            As in `life_expectancy`.

        Returns
        -------
        Draws of the gap.
        """
        if not {"female", "male"} <= set(named_sexes(self.data)):
            raise SpecificationError("The gap needs a column 'sex' that has 'female' and 'male'.")
        return self._between_sexes(self.life_expectancy(age)).rename("life_expectancy_gap")

    def excess_fraction(self, reference: Label = BEST) -> xr.DataArray:
        """Give the share of deaths that would not occur if every area had a reference's rates.

        Parameters
        ----------
        reference
            "best" is the area at whose rates the nation would have the fewest deaths, and
            "best_tenth" the best areas that hold a tenth of the people. Both are chosen anew in
            each draw, so that luck does not count. Or give one area's code or name.

        Returns
        -------
        Draws of the fraction, without the dim `group`.
        """
        total = self._surface.sums.deaths.sum("group")
        return (self.excess_deaths(reference) / total).rename("excess_fraction")

    def excess_deaths(self, reference: Label = BEST, *, by_group: bool = False) -> xr.DataArray:
        """Give the deaths, or cases, beyond those at a reference's rates.

        Parameters
        ----------
        reference
            As in `excess_fraction`.
        by_group
            Whether to give each area's own, in place of their sum.

        Returns
        -------
        Draws of the number.
        """
        surface = self._surface
        weights = reference_weights(surface, reference)
        if not by_group:
            fewest = weighted_sum(surface.sums.at_own_rates, weights, "group")
            return (surface.sums.deaths.sum("group") - fewest).rename("excess_deaths")

        def excess(rates: xr.DataArray) -> xr.DataArray:
            # A slice of the draws meets its own weights by their labels.
            best = weighted_sum(rates, weights, "group")
            return weighted_sum(rates - best, surface.population, "age")

        return surface.reduced(excess)[0].rename("excess_deaths")

    def life_expectancy_sii(
        self, score: Score, age: ArrayLike | None = None, *, higher_is_deprived: bool = True
    ) -> xr.DataArray:
        """Give the gap in years between the two ends of a deprivation score.

        It is the population-weighted least-squares line of life expectancy on the score's rank.

        Parameters
        ----------
        score
            The name of a column, or a mapping or Series by area. It should be a covariate.
        age
            As in `life_expectancy`.
        higher_is_deprived
            False for a score such as income.

        Returns
        -------
        Draws, above 0 where the least deprived live longer.
        """
        slope = slope_along(self.life_expectancy(age), self._surface, score, higher_is_deprived)
        return (-slope).rename("life_expectancy_sii")

    def sii(
        self,
        score: Score,
        standard: str | pd.DataFrame = "ESP2013",
        *,
        higher_is_deprived: bool = True,
    ) -> xr.DataArray:
        """Give the slope index of inequality along a deprivation score.

        Parameters
        ----------
        score, higher_is_deprived
            As in `life_expectancy_sii`.
        standard
            As in `standardised_rate`.

        Returns
        -------
        Draws of the standardised rate per 100,000 at the most deprived end, less that at the
        least. For a table that has no such rate, it is the difference in relative risk.
        """
        has_rate = "standardised_rate" in measures_of(self.data)
        if has_rate and not (isinstance(standard, str) and standard == "ESP2013"):
            values = self.standardised_rate(standard)
        else:
            values = self._measure("standardised_rate" if has_rate else "relative_risks")
        slope = slope_along(values, self._surface, score, higher_is_deprived).rename("sii")
        unit = f"deaths per {PER:,} person-years, age-standardised"
        return slope.assign_attrs(units=unit if has_rate else "difference in relative risk")

    def covariate_effects(self) -> xr.DataArray:
        """Give the rate ratio for one standard deviation of each covariate among the areas.

        Returns
        -------
        Draws by `covariate`, and by `sex`, `year` and `age`. The coordinate `standard_deviation`
        is in the covariate's own units.
        """
        if "covariates" not in self.data:
            raise SpecificationError(
                "The model has no covariates. Name some in the argument covariates."
            )
        logs = self._surface.slopes(self.posterior) @ self._surface.design.basis.T
        grid = self.posterior["coefficient"].broadcast_like(
            self.data["deaths"].isel(group=0, drop=True)
        )
        grid = grid.transpose(*SAMPLE_DIMS, "covariate", ...)
        ratios = grid.copy(data=np.exp(logs).reshape(grid.shape)).rename("covariate_effects")
        return ratios.assign_coords(standard_deviation=self.data["covariates"].std("group"))

    def results(self) -> pd.DataFrame:
        """Tabulate every area, for publication.

        Returns
        -------
        A row for each area, sex and year. Each measure has its median, its 95% `_lower` and
        `_upper`, the probability `_below_nation`, and the `_classical` estimate. `rank` is by the
        first measure.
        """
        return self._results.copy()

    def write_geojson(self, path: PathName) -> Path:
        """Write the boundaries with the columns of `results` as properties, for a GIS.

        Parameters
        ----------
        path
            Where to write them. A property's name ends in its sex and year, if there are several.

        Returns
        -------
        The file's path.
        """
        return write_geojson(self._results, self.model, path)

    def plot_map(self, values: xr.DataArray, *, ax: "Axes | None" = None) -> "Figure":
        """Map any quantity.

        Parameters
        ----------
        values
            A value for each `group`, or draws, whose median is shown. Select one year. Each sex
            gets a panel.
        ax
            A Matplotlib panel to draw one map in.

        Returns
        -------
        The Matplotlib figure.
        """
        from bayesmort.families.areas.plots import quantity_map

        return quantity_map(self.model, self.data, values, ax=ax)

    def log_likelihood(self) -> xr.DataArray:
        """Compute the pointwise log-likelihood.

        Returns
        -------
        Its value for each observed `cell` in each draw. A nation's is computed only when used.
        """
        return self._surface.log_likelihood()

    def prior_sensitivity(self) -> pd.DataFrame:
        """Measure how far the results move when the priors or the data weigh a little more.

        Returns
        -------
        As for every fit, for the last year, and for five areas from the smallest to the largest.
        """
        exposure = self.data["exposure"]
        by_size = exposure.to_numpy().reshape(len(exposure), -1).sum(axis=1).argsort()
        spaced = np.linspace(0, by_size.size - 1, _AREAS_TESTED_FOR_SENSITIVITY).astype(int)
        chosen = {"group": by_size[np.unique(spaced)], "year": [-1]}
        few = {k: x.isel(chosen, missing_dims="ignore") for k, x in self.headline().items()}
        return prior_sensitivity(self, few)

    def expected_deaths(self, draws: xr.Dataset) -> xr.DataArray:
        return self._surface.rates(draws) * self.data["exposure"]

    def total_log_likelihood(self) -> Floats:
        return self._surface.total_log_likelihood()

    def run_check(self, rng: np.random.Generator) -> Check:
        return check_areas(self._surface, rng, self.method == "prior")

    def next_to_try(self) -> str:
        return (
            "Look at check().worst for faults in the data, such as a population that is wrong at "
            "some ages, and compare those areas with their classical estimates."
        )

    def headline(self) -> dict[str, xr.DataArray]:
        with held_warnings():  # `doubts` tells of them.
            main = self._measure(None)
        if main.name == "life_expectancy":
            main = main.expand_dims(age=self.data["age"].values[:1], axis=-1)
        return {str(main.name): main, "excess_fraction": self._excess_fraction}

    def report_title(self) -> str:
        return report.title(self)

    def answer(self) -> str:
        return report.answer(self)

    def plot_kinds(self) -> PlotKinds:
        from bayesmort.families.areas.plots import kinds_of

        return kinds_of(self)

    def report_sections(self) -> list[Section]:
        found = self._results, self._differences(), self._inequality()
        return report.sections(self, *found, self.plot_kinds())

    def comparison_notes(self) -> list[str]:
        return [report.WHY_THEY_DIFFER]

    def _differences(self) -> list[report.Difference]:
        """The change over the years and the gap between the sexes, where the table has them."""
        measure, sexes, found = self._named(None), named_sexes(self.data), []
        if self.data.sizes.get("year", 1) > 1:
            first, last = self.data["year"].to_numpy()[[0, -1]]
            nation = self.national()
            nation = nation.sel(year=last, drop=True) - nation.sel(year=first, drop=True)
            title = f"{title_of(measure, self.data)}: change from {first} to {last}"
            found.append(report.Difference(title, self.change(), nation))
        if measure == "life_expectancy" and {"female", "male"} <= set(sexes):
            gaps = self.life_expectancy_gap(), self._between_sexes(self.national())
            found.append(report.Difference("Years by which women outlive men", *gaps))
        return found

    def _inequality(self) -> dict[str, xr.DataArray]:
        found = {
            "excess fraction, against the best area": self._excess_fraction,
            "excess fraction, against the best tenth": self.excess_fraction(BEST_TENTH),
            "excess number, against the best tenth": self.excess_deaths(BEST_TENTH),
        }
        names = self.data["covariate"].to_numpy().tolist() if "covariates" in self.data else []
        title = title_of(self._named(None), self.data).lower()
        with held_warnings():  # The data notices name the areas that lack a covariate.
            for name in (each for each in names if each != SIZE):
                slope = slope_along(self._measure(None), self._surface, name, True)
                # Which end is deprived is not known here, so the gap is worded to be positive.
                rises = float(slope.median()) >= 0
                first, second = ("highest", "lowest") if rises else ("lowest", "highest")
                label = f"{title}, at the {first} {name} less at the {second}"
                found[label] = slope if rises else -slope
        return found

    def _between_sexes(self, years: xr.DataArray) -> xr.DataArray:
        sexes = named_sexes(self.data)
        women, men = (years.isel(sex=sexes.index(sex), drop=True) for sex in ("female", "male"))
        return women - men

    def _named(self, measure: str | None) -> str:
        if measure is not None and measure not in MEASURES:
            raise SpecificationError(unknown_name("measure", measure, MEASURES))
        measure = measure or measures_of(self.data)[0]
        if measure != "relative_risks":
            require_rates(self.data)
        return measure

    def _measure(self, measure: str | None) -> xr.DataArray:
        name = self._named(measure)
        if name == "life_expectancy":
            years, said = self._expectancy_at_first_age
            warn_of(said, ReliabilityWarning)
            return years
        if name not in self._kept:
            self._kept[name] = getattr(self, name)()
        return self._kept[name]

    def _expectancy(
        self, age: ArrayLike | None, until: float | None, rules: ConventionArguments
    ) -> tuple[xr.DataArray, list[str]]:
        """The draws, and what must be said of them."""

        def of_one_sex(rates: xr.DataArray, sex: str | None) -> xr.DataArray:
            return tables.life_expectancy(
                rates, age, until=until, **rules | ConventionArguments(sex=sex)
            )

        with held_warnings() as said:
            (years,) = self._surface.reduced(lambda rates: for_each_sex(rates, of_one_sex))
        if until is None and self.method != "prior":
            first = self.data["age"].values[0] if age is None else np.min(age)
            said += implausible_expectancy(years.isel(draw=slice(25)), float(first))
        return years.rename("life_expectancy"), list(dict.fromkeys(said))

    @cached_property
    def _expectancy_at_first_age(self) -> tuple[xr.DataArray, list[str]]:
        return self._expectancy(None, None, {})

    @cached_property
    def _excess_fraction(self) -> xr.DataArray:
        return self.excess_fraction()

    @cached_property
    def _kept(self) -> dict[str, xr.DataArray]:
        return {}

    @cached_property
    def _results(self) -> pd.DataFrame:
        return results_table(self, {name: self._measure(name) for name in measures_of(self.data)})

    @cached_property
    def _surface(self) -> Surface:
        return Surface(self.data, self.posterior)
