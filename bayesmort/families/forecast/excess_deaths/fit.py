"""Excess deaths, from draws of the deaths that the baseline would have brought."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesmort.core.fit import Fit
from bayesmort.core.likelihoods import Poisson
from bayesmort.core.plots import PlotKinds
from bayesmort.core.seeds import generator
from bayesmort.core.summary import SAMPLE_DIMS, intervals
from bayesmort.families.forecast.doubts import last_year_doubts
from bayesmort.families.forecast.excess_deaths import report
from bayesmort.families.forecast.excess_deaths.baseline import Baseline
from bayesmort.families.forecast.excess_deaths.classical import excess_over, linear_baseline
from bayesmort.families.forecast.excess_deaths.counts import (
    Adding,
    by_period,
    keeping,
    later_counts,
    with_totals,
)
from bayesmort.families.forecast.surface import Surface
from bayesmort.reporting.html import Section

By = str | Sequence[str] | None
# A mild year takes a few per cent off the deaths, and a missing month takes eight.
_LARGEST_DEFICIT = 0.07


class ExcessDeathsFit(Fit):
    """A fitted `ExcessDeaths`.

    Every quantity comes from one simulation of the judged years, so its parts add up to its totals
    in each draw. The draws hold the forecast's uncertainty and the Poisson noise of the counts.
    """

    def excess_deaths(self, by: By = None, *, ages: ArrayLike | None = None) -> xr.DataArray:
        """Give the observed deaths less those of the baseline.

        Parameters
        ----------
        by
            Any of "year", "age" and "group", to keep apart. The rest are added up.
        ages
            The ages at which bands start, such as [0, 65, 85]. The last runs to the table's end.

        Returns
        -------
        Draws of the number of deaths, which is negative where fewer died than expected.
        """
        return self._quantities(keeping(self.data, by, ages))["excess_deaths"]

    def p_score(self, by: By = None, *, ages: ArrayLike | None = None) -> xr.DataArray:
        """Give the excess in per cent of the baseline's deaths.

        Parameters
        ----------
        by, ages
            As in `excess_deaths`.

        Returns
        -------
        Draws of the percentage. A baseline without a death counts as half a death.
        """
        return self._quantities(keeping(self.data, by, ages))["p_score"]

    def baseline_deaths(self, by: By = None, *, ages: ArrayLike | None = None) -> xr.DataArray:
        """Give the deaths that there would have been, had the earlier years' course gone on.

        Parameters
        ----------
        by, ages
            As in `excess_deaths`.

        Returns
        -------
        Draws of the number of deaths.
        """
        return self._quantities(keeping(self.data, by, ages))["baseline_deaths"]

    def excess_table(self, ages: ArrayLike | None = None, ci_prob: float = 0.95) -> pd.DataFrame:
        """Tabulate the excess by group, year and age, with every total, beside the classical one.

        Parameters
        ----------
        ages
            The ages at which bands start. By default the first, and those of 15, 65, 75 and 85 at
            which a band of the table starts.
        ci_prob
            The probability that each interval holds.

        Returns
        -------
        A frame with the ``observed`` deaths and the medians ``expected``, ``excess`` and
        ``p_score``. ``lower`` and ``upper`` are the limits of the excess, and ``classical``,
        ``classical_lower`` and ``classical_upper`` give it by the five-year linear trend.
        """
        add = with_totals(self.data, ages)
        observed, found = add(later_counts(self.data)[0]), self._quantities(add)
        excess = intervals(found["excess_deaths"], ci_prob)
        line = excess_over(observed, linear_baseline(self.data, add, ci_prob))
        columns = {
            "observed": observed,
            "expected": observed - excess["median"],
            "excess": excess["median"],
            "lower": excess["lower"],
            "upper": excess["upper"],
            "p_score": found["p_score"].median(SAMPLE_DIMS),
            "classical": line["estimate"],
            "classical_lower": line["lower"],
            "classical_upper": line["upper"],
        }
        return xr.Dataset(columns).to_dataframe(list(observed.dims)).reset_index()

    def expected_deaths(self, draws: xr.Dataset) -> xr.DataArray:
        return Surface(Baseline(), self.data, draws).expected_deaths()

    def headline(self) -> dict[str, xr.DataArray]:
        return dict(self._by_period)

    def answer(self) -> str:
        return report.answer(self)

    def doubts(self) -> list[str]:
        return [*super().doubts(), *last_year_doubts(self.data), *self._deficit_doubts()]

    def plot_kinds(self) -> PlotKinds:
        from bayesmort.families.forecast.excess_deaths import plots

        return {"deaths": partial(plots.deaths, self), "ages": partial(plots.ages, self)}

    def report_sections(self) -> list[Section]:
        return [report.excess_section(self)]

    def report_title(self) -> str:
        return "Excess deaths"

    def comparison_notes(self) -> list[str]:
        return [report.BESIDE_THE_LINE]

    @cached_property
    def _by_period(self) -> dict[str, xr.DataArray]:
        return self._quantities(by_period)

    def _quantities(self, add: Adding) -> dict[str, xr.DataArray]:
        """Simulate the judged years, alike at every call, and keep only these sums of them."""
        (deaths, exposure), rng, parts = later_counts(self.data), generator(self), []
        years, fitted = deaths["year"].values, Surface(Baseline(), self.data, self.posterior)
        future = fitted.continued(int(years[-1]) - fitted.last_fitted, "fitted", rng)
        for piece in future.pieces(years.size):
            mean = piece.rates(years) * exposure
            parts.append(add(mean.copy(data=Poisson().draw(rng, mean.values, mean.values))))
        baseline = xr.concat(parts, "draw")
        excess = -baseline + add(deaths)
        p_score = 100 * excess / np.maximum(baseline, 0.5)
        named = {"excess_deaths": excess, "p_score": p_score, "baseline_deaths": baseline}
        return {name: each.rename(name) for name, each in named.items()}

    def _deficit_doubts(self) -> list[str]:
        last = intervals(self._by_period["p_score"].isel(period=-1), 0.999)
        if last["upper"] >= 0 or last["median"] > -100 * _LARGEST_DEFICIT:
            return []
        year, deficit = self.data["later_year"].values[-1], -float(last["median"])
        return [
            f"{year} has {deficit:.0f}% fewer deaths than expected, far beyond chance. If that "
            "year is incomplete, or its people are counted another way, correct it or leave it out."
        ]
