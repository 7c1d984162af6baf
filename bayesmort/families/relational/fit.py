"""A fit of groups related to a standard."""

from copy import copy
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesmort.core.beside_classical import observed_expectancy
from bayesmort.core.fit import Fit
from bayesmort.core.plots import PlotKinds
from bayesmort.data.frames import label_text
from bayesmort.errors import SpecificationError, unknown_name
from bayesmort.families.laws.fit import CurveFit
from bayesmort.families.laws.fitted_curves import headline_ages
from bayesmort.families.relational import report
from bayesmort.families.relational.classical import ClassicalRelationalFit
from bayesmort.families.relational.group_curves import GroupCurves, has_terms
from bayesmort.families.relational.likelihood_ratio import tests_of_terms
from bayesmort.families.relational.results import Results
from bayesmort.reporting.html import Section
from bayesmort.types import Label, PathName

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from bayesmort.families.relational.model import Relational
    from bayesmort.families.relational.topals import TOPALS

# Beyond this, observed life tables and likelihood-ratio tests would slow a report.
_FEW_GROUPS = 30


class RelationalFit(CurveFit):
    """The posterior of `Relational` or `TOPALS`. Quantities have a dim ``group``.

    In `parameters`, a term has that dim if it varies by group. ``alpha`` is the group's own share
    outside the accident hump, and ``coefficients`` are per unit of each covariate. A standard that
    is not fixed adds its law's parameters. TOPALS has ``offsets`` by ``knot``.

    The plots are ``"life_expectancy"``, ``"rates"``, ``"rate_ratios"``, ``"survival"``,
    ``"residuals"``, ``"gaps"``, ``"decomposition"`` and, if the model has one, ``"departure"``.
    ``"log_odds"`` and ``"odds_slopes"`` are those of the model's `plot_observed`.
    """

    model: "Relational | TOPALS"

    def life_expectancy_gap(
        self, age: ArrayLike | None = None, reference: Label = None, *, until: float | None = None
    ) -> xr.DataArray:
        """Compute each group's life expectancy minus that of a reference.

        Parameters
        ----------
        age, until
            As in `life_expectancy`.
        reference
            A group. By default the standard is the reference.

        Returns
        -------
        Draws of the gap in years, by ``group``.

        Examples
        --------
        >>> women = bm.datasets.load("sweden_insured").query("sex == 'female'")
        >>> model = bm.Relational("insured_for", "sweden_1982_female")
        >>> fit = model.fit(women, random_seed=1, progressbar=False)
        >>> gap = fit.life_expectancy_gap(15, reference="11+ years")
        >>> round(float(gap.sel(group="1-5 years").median()))
        3
        """
        age = self._curves.youngest_age if age is None else age
        years = self.life_expectancy(age, until=until)
        if reference is None:
            base = self._curves.standard_expectancy(age, until)
        else:
            base = years.sel(group=_known_group(self, reference), drop=True)
        return (years - base).rename("life_expectancy_gap").assign_attrs(years.attrs)

    def plot(
        self, kind: str | None = None, *, ax: "Axes | None" = None, reference: Label = None
    ) -> "Figure":
        """Draw a plot.

        Parameters
        ----------
        kind, ax
            As for every fit.
        reference
            The group from which "gaps" are measured. By default it is the largest.

        Returns
        -------
        The Matplotlib figure.
        """
        return Fit.plot(measured_from(self, reference), kind, ax=ax)

    def report(self, path: PathName, title: str | None = None, *, reference: Label = None) -> Path:
        """Write one self-contained HTML file.

        Parameters
        ----------
        path, title
            As for every fit.
        reference
            The group from which gaps are measured. By default it is the largest.

        Returns
        -------
        The file's path.
        """
        return Fit.report(measured_from(self, reference), path, title)

    @cached_property
    def classical(self) -> ClassicalRelationalFit:
        """The relation's frequentist fit and, for a few groups, Chiang's life expectancies."""
        classical = self.model.estimate_classical(self.data)
        groups = self.data["group"].values if self.model.group else [None]
        ages, tables = np.array(headline_ages(self.data)), [classical.table]
        for group in groups if len(groups) <= _FEW_GROUPS else []:
            own = {} if group is None else {"group": group}
            tables += [rows.assign(**own) for rows in observed_expectancy(self.data.sel(own), ages)]
        return replace(classical, table=pd.concat(tables, ignore_index=True))

    def headline(self) -> dict[str, xr.DataArray]:
        return dict(self._headline_draws)

    def report_title(self) -> str:
        return "Life expectancy by group" if self.model.group else "Life expectancy"

    def answer(self) -> str:
        return report.answer(self._results)

    def plot_kinds(self) -> PlotKinds:
        from bayesmort.families.relational import plots

        return plots.kinds(self._results, lambda: self._curves.alone)

    def report_sections(self) -> list[Section]:
        is_small = self.data.sizes.get("group", 1) <= _FEW_GROUPS
        testable = has_terms(self.model) and self.method != "prior" and is_small
        tests = tests_of_terms(self.classical) if testable else None
        return report.sections(self._results, self.plot_kinds(), tests)

    def comparison_notes(self) -> list[str]:
        return report.comparison_notes(self.classical)

    @cached_property
    def _curves(self) -> GroupCurves:
        return GroupCurves(self.model, self.data, self.posterior)

    @cached_property
    def _headline_draws(self) -> dict[str, xr.DataArray]:
        # A report asks for them several times, and with hundreds of groups each takes seconds.
        return super().headline()

    @cached_property
    def _results(self) -> Results:
        return Results(self, self._curves)


def measured_from(fit: RelationalFit, reference: Label) -> RelationalFit:
    """The same fit, whose plots and report take their gaps from the given group."""
    if reference is None:
        return fit
    shown = copy(fit)
    shown._results = Results(fit, fit._curves, _known_group(fit, reference))
    return shown


def _known_group(fit: RelationalFit, label: Label) -> str:
    groups = fit.data["group"].values.tolist() if fit.model.group else []
    if label_text(label) not in groups:
        raise SpecificationError(unknown_name("reference group", label, groups))
    return label_text(label)
