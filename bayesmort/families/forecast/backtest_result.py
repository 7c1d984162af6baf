"""The result of a backtest: its scores, their summaries, and the stacked forecast."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.core.model import fit_prepared
from bayesmort.core.seeds import stream
from bayesmort.core.tasks import ExecutorLike, run_tasks
from bayesmort.data.frames import warn_of
from bayesmort.engine.settings import Settings, whole_number
from bayesmort.errors import ConvergenceWarning, SpecificationError, unknown_name
from bayesmort.families.forecast.forecast import Forecast, checked_horizon, issued
from bayesmort.families.forecast.grid import on_calendar
from bayesmort.families.forecast.held_out import mixed_scores, mixed_surfaces, stacking_weights
from bayesmort.families.forecast.quantities import surfaces_of
from bayesmort.families.forecast.report import backtest_answer, backtest_doubts, backtest_section
from bayesmort.reporting.html import Report, Section, write_report
from bayesmort.types import PathName

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from bayesmort.families.forecast.fit import ForecastFit
    from bayesmort.families.forecast.model import ForecastModel

STACKED = "stacked"
_LIMITS = (0.025, 0.975)
# A model that weighs less would get next to no draws, and is not worth refitting.
_LEAST_WEIGHT = 0.005


@dataclass(frozen=True, eq=False)
class Design:
    """What is backtested, on which table, and how the fits are run."""

    models: Mapping[str, "ForecastModel"]
    table: xr.Dataset
    settings: Settings
    jump_off: str = "fitted"
    age: float | None = None
    until: float | None = None
    executor: ExecutorLike = None
    jobs: int = 1


class Backtest:
    """Forecasts set against what happened. `bayesmort.backtest` makes one.

    Attributes
    ----------
    quantity, method
        The life expectancy that is scored, in words, and how the draws were made.
    notices
        What was left out of the data or of the scores, and why.
    problems
        The failed diagnostics of any fit.
    """

    def __init__(
        self,
        design: Design,
        scores: Mapping[str, Mapping[int, xr.Dataset]],
        observed: Mapping[int, xr.DataArray],
        notices: tuple[str, ...],
        problems: tuple[str, ...],
    ) -> None:
        self._design, self._scores, self._observed = design, scores, observed
        self.notices, self.problems = notices, problems
        table, self.method = design.table, design.settings.method
        age = float(table["age"][0]) if design.age is None else design.age
        stop = design.until or float(table["age"][-1] + table["width"][-1])
        lived = f"the years lived between ages {age:g} and {stop:g}"
        self.quantity = f"life expectancy at age {age:g}" if np.isinf(stop) else lived

    @cached_property
    def weights(self) -> pd.Series:
        """The stacking weight of each Bayesian model, from all the held-out counts."""
        names = pd.Index(self._design.models, name="model")
        return pd.Series(self._weights_known_in(np.inf), names, name="weight")

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each model, origin, group and year.

        ``observed`` and ``forecast`` are life expectancies, and ``lower`` and ``upper`` the 95%
        limits for the observed one. ``log_score`` and ``death_coverage`` are means over the
        ``cells`` of that life table.
        """
        scores = dict(self._scores)
        if len(self._design.models) > 1:
            scores[STACKED] = {origin: self._stacked_scores(origin) for origin in self._observed}
        rows = [
            _rows(score, self._observed[origin]).assign(model=name, origin=origin)
            for name, by_origin in scores.items()
            for origin, score in by_origin.items()
        ]
        table = pd.concat(rows, ignore_index=True).eval("horizon = year - origin")
        labels = [each for each in ("model", "origin", "group", "year", "horizon") if each in table]
        return table[[*labels, *table.columns.drop(labels)]]

    def summary(self, by: str | Sequence[str] | None = None) -> pd.DataFrame:
        """Average each model's scores.

        Parameters
        ----------
        by
            Any of "group", "origin", "horizon" and "year", to keep apart.

        Returns
        -------
        Life expectancy's ``mse`` and ``bias`` (forecast less observed), its 95% intervals'
        ``coverage`` and ``width``, and the cells' mean ``death_coverage`` and ``log_score``.
        """
        keys = [by] if isinstance(by, str) else list(by or ())
        known = [each for each in ("group", "origin", "horizon", "year") if each in self.table]
        for key in keys:
            if key not in known:
                raise SpecificationError(unknown_name("column to summarise by", key, known))
        table = summarise_scores(self.table, ["model", *keys])
        return table if keys else table.join(self.weights, on="model")

    def forecast(self, years: int, random_seed: int | None = None) -> Forecast:
        """Refit the models to all the years, and mix their forecasts by `weights`.

        Parameters
        ----------
        years, random_seed
            As in a fit's `forecast`.

        Returns
        -------
        The stacked forecast.
        """
        ahead, design = checked_horizon(years), self._design
        seed = design.settings.random_seed if random_seed is None else random_seed
        rng = np.random.default_rng([stream(whole_number("random_seed", seed, 0), design.table), 1])
        for name, fit in self._refits.items():
            if problems := " ".join(fit.diagnostics().problems):
                warn_of([f"{name}: {problems}"], ConvergenceWarning)
        weights = self.weights[list(self._refits)]
        fitted = [surfaces_of(fit).first for fit in self._refits.values()]
        futures = [each.continued(ahead, design.jump_off, rng) for each in fitted]
        shares = ", ".join(f"{name} {each / weights.sum():.0%}" for name, each in weights.items())
        approximate = "" if self.method == "mcmc" else ", approximate"
        surfaces = mixed_surfaces(futures, weights.to_numpy())
        doubts = dict.fromkeys(each for fit in self._refits.values() for each in fit.doubts())
        return issued(Forecast(surfaces, f"Stacked forecast ({shares}){approximate}", doubts))

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw each model's error and coverage.

        Parameters
        ----------
        ax
            A Matplotlib panel to draw in.

        Returns
        -------
        The Matplotlib figure.
        """
        from bayesmort.families.forecast.plots import backtest_scores

        return backtest_scores(self.summary(), ax)

    def report(self, path: PathName, title: str | None = None) -> Path:
        """Write one self-contained HTML file.

        Parameters
        ----------
        path, title
            As in a fit's `report`.

        Returns
        -------
        The file's path.
        """
        notices = [Section("Notices", self.notices)] if self.notices else []
        sections = [backtest_section(self), *notices]
        return write_report(Report(title or "Backtest", backtest_answer(self), (), sections), path)

    def __repr__(self) -> str:
        table = self.summary().to_string(index=False, na_rep="", float_format="%.3f")
        return "\n".join([backtest_answer(self), table, *backtest_doubts(self)])

    @cached_property
    def _refits(self) -> dict[str, "ForecastFit"]:
        design = self._design
        names = list(self.weights.index[self.weights >= _LEAST_WEIGHT])
        fits = run_tasks(
            partial(_refit, design.table, replace(design.settings, progressbar=False)),
            [design.models[name] for name in names],
            executor=design.executor,
            jobs=design.jobs,
            progressbar=design.settings.progressbar,
        )
        return dict(zip(names, fits, strict=True))

    def _weights_known_in(self, year: float) -> np.ndarray:
        def until_then(score: xr.Dataset) -> np.ndarray:
            return score["log_score"].sel(year=score["year"] <= year).values.ravel()

        log_scores = [
            np.concatenate([until_then(score) for score in self._scores[name].values()])
            for name in self._design.models
        ]
        return stacking_weights(np.stack(log_scores))

    def _stacked_scores(self, origin: int) -> xr.Dataset:
        # Weights fitted to the very years that they are scored on would flatter the stack.
        scores = [self._scores[name][origin] for name in self._design.models]
        return mixed_scores(scores, self._weights_known_in(origin))


def summarise_scores(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Average rows of `Backtest.table` within each combination of the keys."""
    error, scored = rows["forecast"] - rows["observed"], rows["observed"].notna()
    inside = rows["observed"].between(rows["lower"], rows["upper"]).astype(float)
    terms = rows[keys].assign(
        mse=error**2,
        bias=error,
        coverage=inside.where(scored),
        width=rows["upper"] - rows["lower"],
        death_coverage=(rows["death_coverage"] * rows["cells"]).fillna(0),
        log_score=(rows["log_score"] * rows["cells"]).fillna(0),
        cells=rows["cells"],
    )
    means = terms.groupby(keys, sort=False).mean()
    by_cell = ["death_coverage", "log_score"]
    means[by_cell] = means[by_cell].div(means.pop("cells"), axis=0)
    return means.reset_index()


def _rows(score: xr.Dataset, observed: xr.DataArray) -> pd.DataFrame:
    limits = score["replicated"].quantile(_LIMITS, "sample", skipna=False)
    rank = score["rank"]
    inside = ((rank >= _LIMITS[0]) & (rank <= _LIMITS[1])).where(rank.notnull())
    columns = {
        "observed": observed,
        "forecast": score["expectancy"].median("sample"),
        "lower": limits.isel(quantile=0, drop=True),
        "upper": limits.isel(quantile=1, drop=True),
        "log_score": score["log_score"].mean("age"),
        "death_coverage": inside.mean("age"),
        "cells": rank.count("age"),
    }
    return xr.Dataset(columns).to_dataframe(list(observed.dims)).reset_index()


def _refit(table: xr.Dataset, settings: Settings, model: "ForecastModel") -> "ForecastFit":
    return fit_prepared(model, on_calendar(table, model.exclude_years), settings)
