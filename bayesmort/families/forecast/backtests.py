"""Backtests: fit up to a year, forecast the rest, and score the forecasts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

from bayesmort.core.model import Model, fit_prepared
from bayesmort.core.seeds import stream
from bayesmort.core.tasks import ExecutorLike, run_tasks
from bayesmort.data.frames import warn_of
from bayesmort.data.year_axis import any_data, period_middles, touches
from bayesmort.engine.settings import Settings, chosen_seed, whole_number
from bayesmort.errors import (
    BayesmortError,
    ConvergenceWarning,
    DataError,
    SpecificationError,
    unknown_name,
)
from bayesmort.families.forecast import grid
from bayesmort.families.forecast.backtest_result import STACKED, Backtest, Design
from bayesmort.families.forecast.classical import classical_future
from bayesmort.families.forecast.grid import FEWEST_YEARS, Grid, on_calendar
from bayesmort.families.forecast.held_out import score_forecast
from bayesmort.families.forecast.lifetimes import expectancy_within_data, mortal_rates
from bayesmort.families.forecast.quantities import surfaces_of
from bayesmort.families.forecast.surface import JUMP_OFFS
from bayesmort.types import Columns, TableLike

if TYPE_CHECKING:
    from bayesmort.families.forecast.model import ForecastModel

_LONGEST_DEFAULT_HORIZON = 10


def backtest(
    models: "ForecastModel | Sequence[ForecastModel] | Mapping[str, ForecastModel]",
    data: TableLike,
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
    sampler: str = "bayesmort",
    executor: ExecutorLike = None,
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
    data, columns, draws, chains, random_seed, method, sampler, progressbar
        As in a model's ``fit``.
    executor, jobs
        As in `fit_many`. The result does not depend on them.

    Returns
    -------
    The scores. A fit that fails its diagnostics gives a `ConvergenceWarning`, and is still scored.
    """
    named = _named(models)
    settings = Settings(draws, chains, chosen_seed(random_seed), progressbar, method, sampler)
    table = grid.yearly_counts(data, columns, next(iter(named.values())).group)
    design = Design(named, table, settings, jump_off, age, until, executor, jobs)
    return run_backtest(design, origins, horizon, classical)


def run_backtest(
    design: Design, origins: object = None, horizon: int | None = None, classical: bool = True
) -> Backtest:
    """Backtest on a table that has been checked."""
    if design.jump_off not in JUMP_OFFS:
        raise SpecificationError(unknown_name("jump_off", design.jump_off, JUMP_OFFS))
    held = _held_out(design, origins, horizon)
    rates = {origin: mortal_rates(cells) for origin, cells in held.items()}
    observed = {k: expectancy_within_data(m, design.age, design.until) for k, m in rates.items()}
    notices = _unscored_notices(list(observed.values()))
    entrants = [_Entrant(name, model) for name, model in design.models.items()]
    entrants += _classical_entrants(design) if classical else []
    trials = [(each, origin, held[origin]) for origin in held for each in entrants]
    outcomes = run_tasks(
        # An executor cannot be sent to its own workers.
        partial(_run, replace(design, executor=None)),
        trials,
        executor=design.executor,
        jobs=design.jobs,
        description="Backtesting",
        progressbar=design.settings.progressbar,
    )
    scores: dict[str, dict[int, xr.Dataset]] = {each.name: {} for each in entrants}
    problems = []
    for (entrant, origin, _), (score, remark) in zip(trials, outcomes, strict=True):
        name = entrant.name
        if score is None:
            notices.append(f"{name} is left out, as it cannot be fitted to {origin}. {remark}")
            continue
        scores[name][origin] = score
        if remark:
            problems.append(f"{name}, fitted to {origin}: {remark}")
    warn_of(notices)
    warn_of(problems, ConvergenceWarning)
    # Scores over different origins could not be compared.
    complete = {name: each for name, each in scores.items() if len(each) == len(held)}
    earlier = design.table.attrs.get("notices", ())
    return Backtest(design, complete, observed, (*earlier, *notices), tuple(problems))


class _Entrant(NamedTuple):
    name: str
    model: "ForecastModel"
    classical: bool = False
    pools_groups: bool = False


def _run(design: Design, trial: tuple[_Entrant, int, xr.Dataset]) -> tuple[xr.Dataset | None, str]:
    """Give the scores and any failed diagnostics, or the reason why a classical fit failed."""
    entrant, origin, held = trial
    table, model, remark = design.table.sel(year=design.table["year"] <= origin), entrant.model, ""
    cells = on_calendar(grid.pooled(table) if entrant.pools_groups else table, model.exclude_years)
    ahead = int(np.ceil(period_middles(held)[-1]) - cells["year"][-1])
    rng = np.random.default_rng([stream(design.settings.random_seed, table), origin])
    seed, size = int(rng.integers(2**62)), design.settings.draws * design.settings.chains
    if entrant.classical:
        try:
            point = surfaces_of(model.estimate_classical(cells)).first
            future = classical_future(point, ahead, design.jump_off, rng, size)
        except BayesmortError as error:
            return None, str(error)
    else:
        settings = replace(design.settings, random_seed=seed, progressbar=False)
        fit = fit_prepared(model, cells, settings)
        future = surfaces_of(fit).first.continued(ahead, design.jump_off, rng)
        remark = " ".join(fit.diagnostics().problems)
    return score_forecast(future, held, design.age, design.until, rng), remark


def _named(models: object) -> dict[str, "ForecastModel"]:
    if isinstance(models, Mapping):
        named = {str(name): model for name, model in models.items()}
    else:
        listed = list(models) if isinstance(models, list | tuple) else [models]
        named = {type(model).__name__: model for model in listed}
        if len(named) < len(listed):
            raise SpecificationError("Two models are of one kind. Name them: {'name': model, ...}.")
    if {isinstance(each, Model) and hasattr(each, "benchmark") for each in named.values()} != {
        True
    }:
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


def _classical_entrants(design: Design) -> list[_Entrant]:
    """List each distinct classical twin, and the benchmarks of the paper's Table 3."""

    def form(model: "ForecastModel") -> tuple[object, ...]:
        bayesian = ("priors", "likelihood", "trend", "beta_sd", "beta_group_sd", "departure")
        shared = (v for k, v in model._arguments().items() if k not in bayesian)
        return type(model), model.likelihood == "binomial", *shared

    lee_carter = next(iter(design.models.values())).benchmark()
    benchmark = _Entrant("classical LeeCarter", lee_carter, classical=True)
    entrants = {form(lee_carter): benchmark}
    for name, model in design.models.items():
        label = type(model).__name__ if name == "LeeCarter" else name
        label += ", binomial" * (label == "LeeCarter" and model.likelihood == "binomial")
        entrants.setdefault(form(model), _Entrant(f"classical {label}", model, classical=True))
    listed, axes = list(entrants.values()), Grid.of(on_calendar(design.table, ()))
    if any(model.formula(axes).main_trend.common for model in design.models.values()):
        listed.append(benchmark._replace(name=f"{benchmark.name}, pooled", pools_groups=True))
    return listed


def _held_out(design: Design, origins: object, horizon: int | None) -> dict[int, xr.Dataset]:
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
    for origin in grid.as_years("origins", origins):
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
