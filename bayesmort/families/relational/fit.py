"""A fit of groups related to a standard."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.core.beside_classical import observed_expectancy
from bayesmort.core.classical import ClassicalFit
from bayesmort.data.frames import label_text
from bayesmort.errors import SpecificationError, unknown_name
from bayesmort.families.laws import curves
from bayesmort.families.laws.bands import Curve
from bayesmort.families.laws.classical import most_probable
from bayesmort.families.laws.curve_fit import CurveFit, arrays, headline_ages
from bayesmort.families.laws.departure import WEIGHTS, departed, log_ratios, without_departure
from bayesmort.families.relational import report
from bayesmort.families.relational.results import Results
from bayesmort.families.relational.standards import StandardTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayesmort.reporting.html import Section

_MOST_OBSERVED_TABLES = 30


class RelationalFit(CurveFit):
    """The posterior of `Relational` or `TOPALS`. Quantities have a dim ``group``.

    Plots: ``"life_expectancy"``, ``"rates"``, ``"rate_ratios"``, ``"survival"``,
    ``"residuals"``, ``"gaps"`` and ``"decomposition"``, and with a departure ``"departure"``.
    """

    # Many groups make fine nodes slow, and they move life expectancy by thousandths of a year.
    _fine: ClassVar[bool] = False

    def parameters(self) -> xr.Dataset:
        """Draws of the parameters, as the papers write them.

        A term has the dim ``group`` if it varies by group. ``alpha`` is the group's own share
        outside the accident hump, and ``coefficients`` are per unit of each covariate. A standard
        that is not fixed adds its law's parameters. TOPALS has ``offsets`` by ``knot``.
        """
        found = self.model._parameters(arrays(self.posterior), self.data)
        draws = xr.Dataset(
            {name: (("chain", "draw", *d), each) for name, (d, each) in found.items()}
        )
        known = {**self.data.indexes, **self.posterior.indexes}
        return draws.assign_coords({dim: known[dim].to_numpy() for dim in draws.dims})

    def life_expectancy_gap(
        self, age: float | None = None, reference: object = None, *, until: float | None = None
    ) -> xr.DataArray:
        """Draws of each group's life expectancy minus that of a reference.

        Parameters
        ----------
        age, until
            As for `life_expectancy`.
        reference
            A group. By default the standard is the reference.
        """
        age = self._youngest_age() if age is None else age
        years = self.life_expectancy(age, until=until)
        if reference is None:
            base = self._standard_expectancy(age, until)
        else:
            groups = self.data["group"].values.tolist() if self.model.group else []
            if label_text(reference) not in groups:
                raise SpecificationError(unknown_name("reference group", reference, groups))
            base = years.sel(group=label_text(reference), drop=True)
        return (years - base).rename("life_expectancy_gap").assign_attrs(years.attrs)

    def _log_survival(self, draws: xr.Dataset, ages: np.ndarray) -> np.ndarray:
        leading = (draws.sizes["chain"], draws.sizes["draw"])
        values = arrays(draws)
        relation = partial(self.model._curves, values, self.data, leading=leading)
        if not self._has_departure:
            return np.asarray(relation(ages))
        return departed(relation, log_ratios(values, bool(self.model.group)), self.data, ages)

    @cached_property
    def _mode_alone(self) -> dict[str, np.ndarray]:
        alone = without_departure(self.model)
        return {} if alone._is_certain else most_probable(alone, self.data)

    def _curve_alone(self, ages: np.ndarray) -> np.ndarray:
        values = {name: np.asarray(each)[None] for name, each in self._mode_alone.items()}
        return np.asarray(self.model._curves(values, self.data, ages, (1,))[0])

    def _standard_curve(self, draws: xr.Dataset) -> Curve:
        """The standard's log survival, as (chain, draw, age)."""

        def curve(ages: np.ndarray) -> np.ndarray:
            shape = (draws.sizes["chain"], draws.sizes["draw"], 1, len(ages))
            values = self.model._standard.log_survival(arrays(draws), ages)
            return np.broadcast_to(values, shape)[:, :, 0]

        if not (self._has_departure and self.model._standard.is_joint):
            return curve
        # An estimated standard is what the groups share, and so includes their shared departure.
        return partial(departed, curve, log_ratios(arrays(draws[[WEIGHTS]])), self.data)

    def _standard_expectancy(self, age: float, until: float | None) -> xr.DataArray:
        curve = self._standard_curve(self.posterior)
        years = curves.life_expectancy(curve, curves.checked_ages(age), until, self._fine)
        labelled = xr.DataArray(years, dims=("chain", "draw", "age"))
        return labelled if np.ndim(age) else labelled.isel(age=0)

    def _youngest_age(self) -> float:
        # A standard that knows younger ages than the data lends them to the groups.
        known = min(self.model._standard.known_from, super()._youngest_age())
        return max(known, self.model._first_age)

    def _refuse_unobserved(self, age: float) -> None:
        if age < self.model._first_age:
            raise SpecificationError(
                f"The model starts at age {self.model._first_age:g}, so it says nothing of age "
                f"{age:g}. Ask for a later age, or lower start_age with a standard that covers it."
            )
        super()._refuse_unobserved(age)

    def _assumptions(self) -> dict[str, str]:
        stated, standard = super()._assumptions(), self.model.standard
        if isinstance(standard, StandardTable):
            stated["closing"] += (
                f" The standard's hazard is constant from age {standard.age[-1]:g}."
            )
        return stated

    def headline(self) -> dict[str, xr.DataArray]:
        return dict(self._headline_draws)

    @cached_property
    def _headline_draws(self) -> dict[str, xr.DataArray]:
        # A report asks for them several times, and with hundreds of groups each takes seconds.
        return super().headline()

    @cached_property
    def classical(self) -> ClassicalFit:
        """The relation's frequentist fit and, for a few groups, Chiang's life expectancies."""
        classical = self.model.estimate_classical(self.data)
        groups = self.data["group"].values if self.model.group else [None]
        ages, tables = np.array(headline_ages(self.data)), [classical.table]
        for group in groups if len(groups) <= _MOST_OBSERVED_TABLES else []:
            own = {} if group is None else {"group": group}
            tables += [rows.assign(**own) for rows in observed_expectancy(self.data.sel(own), ages)]
        table = pd.concat(tables, ignore_index=True)[classical.table.columns]
        return replace(classical, table=table)

    @cached_property
    def _results(self) -> Results:
        return Results(self)

    def report_title(self) -> str:
        return "Life expectancy by group" if self.model.group else "Life expectancy"

    def answer(self) -> str:
        return report.answer(self._results)

    def plot_kinds(self) -> dict[str, Callable[[], "Figure"]]:
        from bayesmort.families.relational.plots import plots

        return plots(self._results)

    def report_sections(self) -> list["Section"]:
        return report.sections(self._results)

    def comparison_notes(self) -> list[str]:
        return report.comparison_notes(self)
