"""Backtests: fit up to a year, forecast the rest, and score the forecasts."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.core.model import fit_prepared
from bayesmort.core.seeds import stream
from bayesmort.core.tasks import run_tasks
from bayesmort.data.frames import warn_of
from bayesmort.engine.settings import Settings, chosen_seed, whole_number
from bayesmort.errors import (
    BayesmortError,
    ConvergenceWarning,
    DataError,
    SpecificationError,
    unknown_name,
)
from bayesmort.families.forecast.backtest_result import STACKED, Backtest, Design
from bayesmort.families.forecast.grid import FEWEST_YEARS, any_data, period_middles, pooled, touches
from bayesmort.families.forecast.held_out import observed_expectancy, score_forecast
from bayesmort.families.forecast.model import ForecastModel, as_years
from bayesmort.families.forecast.period_models import LeeCarter, LiLee
from bayesmort.families.forecast.surface import JUMP_OFFS
from bayesmort.types import Columns

Models = ForecastModel | Sequence[ForecastModel] | Mapping[str, ForecastModel]
_LONGEST_DEFAULT_HORIZON = 10


def backtest(
    models: Models,
    data: Any,
    origins: int | Sequence[int] | None = None,
    *,
    horizon: int | None = None,
    age: float | None = None,
    until: float | None = None,
    jump_off: str = "fitted",
    classical: bool = True,
    columns: Columns = None,
    draws: int = 1000,
    chains: int = 4,
    random_seed: int | None = None,
    method: str = "mcmc",
    executor: Any = None,
    jobs: int = 1,
    progressbar: bool = True,
) -> Backtest:
    """Fit each model up to each origin, and score its forecast of the later years.

    Parameters
    ----------
    models
        A forecast model, a list, or a dict by name. They must share ``group`` and
        ``exclude_years``. Excluded years are neither fitted nor scored.
    origins
        The last fitted year, or several for a rolling backtest. By default the last quarter of the
        years is held out, and ten at most.
    horizon
        How many years to forecast from each origin. By default, to the end of the data.
    age, until
        The life expectancy that is scored: by default from the first age to the end of the last.
    jump_off : {"fitted", "observed"}
        As in a fit's ``forecast``.
    classical
        Whether to score each model's classical fit too, and classical Lee-Carter in any case.
    columns, draws, chains, random_seed, method, progressbar
        As in a model's ``fit``.
    executor, jobs
        As in `fit_many`. The result does not depend on them.

    Warns
    -----
    ConvergenceWarning
        If a fit fails its diagnostics. It is scored all the same.
    """
    named = _named(models)
    settings = Settings(draws, chains, chosen_seed(random_seed), progressbar, method)
    table = next(iter(named.values()))._table(data, columns)
    design = Design(named, table, settings, jump_off, age, until, executor, jobs)
    return run_backtest(design, origins, horizon, classical)


def run_backtest(
    design: Design, origins: Any = None, horizon: int | None = None, classical: bool = True
) -> Backtest:
    """Backtest on a table that has been checked."""
    if design.jump_off not in JUMP_OFFS:
        raise SpecificationError(unknown_name("jump_off", design.jump_off, JUMP_OFFS))
    held = _held_out(design, origins, horizon)
    observed = {
        origin: observed_expectancy(cells, design.age, design.until)
        for origin, cells in held.items()
    }
    notices = _unscored_notices(list(observed.values()))
    entrants = [_Entrant(name, model) for name, model in design.models.items()]
    entrants += _classical_entrants(design.models) if classical else []
    # An executor cannot be sent to its own workers.
    portable = replace(design, executor=None)
    trials = [_Trial(each, portable, origin, held[origin]) for origin in held for each in entrants]
    outcomes = run_tasks(
        _run,
        trials,
        executor=design.executor,
        jobs=design.jobs,
        description="Backtesting",
        progressbar=design.settings.progressbar,
    )
    scores: dict[str, dict[int, xr.Dataset]] = {each.name: {} for each in entrants}
    problems = []
    for trial, (score, remark) in zip(trials, outcomes, strict=True):
        name = trial.entrant.name
        if score is None:
            notices.append(
                f"{name} is left out, as it cannot be fitted to {trial.origin}. {remark}"
            )
            continue
        scores[name][trial.origin] = score
        if remark:
            problems.append(f"{name}, fitted to {trial.origin}: {remark}")
    warn_of(notices)
    if problems:
        warnings.warn(" ".join(problems), ConvergenceWarning, stacklevel=3)
    # Scores over different origins could not be compared.
    complete = {name: each for name, each in scores.items() if len(each) == len(held)}
    earlier = design.table.attrs.get("notices", ())
    return Backtest(design, complete, observed, (*earlier, *notices), tuple(problems))


@dataclass(frozen=True)
class _Entrant:
    name: str
    model: ForecastModel
    classical: bool = False
    pools_groups: bool = False


@dataclass(frozen=True)
class _Trial:
    entrant: _Entrant
    design: Design
    origin: int
    held: xr.Dataset


def _run(trial: _Trial) -> tuple[xr.Dataset | None, str]:
    """Give the scores and any failed diagnostics, or the reason why a classical fit failed."""
    entrant, design, remark = trial.entrant, trial.design, ""
    table = design.table.sel(year=design.table["year"] <= trial.origin)
    cells = entrant.model._cells(pooled(table) if entrant.pools_groups else table)
    ahead = int(np.ceil(period_middles(trial.held)[-1]) - cells["year"][-1])
    rng = np.random.default_rng([stream(design.settings.random_seed, table), trial.origin])
    seed, size = int(rng.integers(2**62)), design.settings.draws * design.settings.chains
    if entrant.classical:
        try:
            surface = entrant.model.estimate_classical(cells)._future(
                ahead, design.jump_off, rng, size
            )
        except BayesmortError as error:
            return None, str(error)
    else:
        settings = replace(design.settings, random_seed=seed, progressbar=False)
        fit = fit_prepared(entrant.model, cells, settings)
        surface, remark = (
            fit._future(ahead, design.jump_off, rng),
            " ".join(fit.diagnostics().problems),
        )
    return score_forecast(surface, trial.held, design.age, design.until, rng), remark


def _named(models: Models) -> dict[str, ForecastModel]:
    if isinstance(models, Mapping):
        named = {str(name): model for name, model in models.items()}
    else:
        listed: list[Any] = list(models) if isinstance(models, list | tuple) else [models]
        named = {type(model).__name__: model for model in listed}
        if len(named) < len(listed):
            raise SpecificationError("Two models are of one kind. Name them: {'name': model, ...}.")
    if not named or not all(isinstance(model, ForecastModel) for model in named.values()):
        raise SpecificationError(
            "backtest takes forecast models that are not yet fitted, such as [LeeCarter(), Plat()]."
        )
    for option in ("group", "exclude_years"):
        if len({getattr(model, option) for model in named.values()}) > 1:
            raise SpecificationError(
                f"The models differ in {option}, so their scores could not be compared. "
                "Give them all the same."
            )
    if taken := [name for name in named if name == STACKED or name.startswith("classical ")]:
        raise SpecificationError(f"The backtest uses names like {taken[0]!r}. Choose another.")
    return named


def _classical_entrants(models: Mapping[str, ForecastModel]) -> list[_Entrant]:
    """List each distinct classical twin, and the benchmarks of the paper's Table 3."""
    first = next(iter(models.values()))
    lee_carter = LeeCarter(first.group, exclude_years=first.exclude_years)
    benchmark = _Entrant("classical LeeCarter", lee_carter, classical=True)
    entrants = {lee_carter._classical_form(): benchmark}
    for name, model in models.items():
        label = type(model).__name__ if name == "LeeCarter" else name
        twin = _Entrant(f"classical {label}", model, classical=True)
        entrants.setdefault(model._classical_form(), twin)
    listed = list(entrants.values())
    if any(isinstance(model, LiLee) for model in models.values()):
        listed.append(replace(benchmark, name=f"{benchmark.name}, pooled", pools_groups=True))
    return listed


def _held_out(design: Design, origins: Any, horizon: int | None) -> dict[int, xr.Dataset]:
    """Give the cells that are scored from each origin."""
    table, excluded = design.table, next(iter(design.models.values())).exclude_years
    years = table["year"].values[any_data(table, "year") & ~touches(table, excluded)]
    if years.size <= FEWEST_YEARS:
        raise DataError(
            f"A backtest needs {FEWEST_YEARS} years to fit and one to score, but the data have "
            f"{years.size}."
        )
    if horizon is not None:
        whole_number("horizon", horizon, 1)
    if origins is None:
        # The horizon is in years, and the table may have a row only for every fifth or tenth.
        count = max(1, (horizon or _LONGEST_DEFAULT_HORIZON) // int(np.median(np.diff(years))))
        count = count if horizon else min(count, years.size // 4)
        origins = years[max(years.size - 1 - count, FEWEST_YEARS - 1)]
    held = {}
    for origin in as_years("origins", origins):
        later = years[(years > origin) & (years <= origin + (horizon or np.inf))]
        if origin < years[FEWEST_YEARS - 1] or not later.size:
            raise SpecificationError(
                f"The origin {origin} must leave {FEWEST_YEARS} years to fit, and one to score "
                f"within the horizon. Choose from {years[FEWEST_YEARS - 1]} to {years[-2]}."
            )
        held[origin] = table.sel(year=later)
    if not held:
        raise SpecificationError("origins is empty. Give at least one year, or None.")
    return held


def _unscored_notices(observed: list[xr.DataArray]) -> list[str]:
    missing = sum(int(each.isnull().sum()) for each in observed)
    total = sum(each.size for each in observed)
    advice = "If those cells are at the oldest ages, stop short of them with until."
    if missing == total:
        raise DataError(f"Every held-out life table has a cell without data. {advice}")
    if not missing:
        return []
    return [
        f"{missing} of the {total} held-out life expectancies are not scored, because a cell has "
        f"no data. {advice}"
    ]
