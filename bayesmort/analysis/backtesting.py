"""The backtest of a task: of its one population, or of each population of a batch."""

from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import pandas as pd

from bayesmort.analysis.plan import Task
from bayesmort.analysis.results import Result
from bayesmort.core.tasks import ExecutorLike, run_tasks
from bayesmort.data.columns import find_column
from bayesmort.data.frames import held_warnings, list_some
from bayesmort.data.populations import settled_for_each
from bayesmort.errors import BayesmortError, SpecificationError
from bayesmort.families.forecast.backtest_result import Backtest, summarise_scores
from bayesmort.families.forecast.backtests import backtest
from bayesmort.families.forecast.model import ForecastModel
from bayesmort.families.forecast.report import BACKTEST_KEY
from bayesmort.reporting.html import Section
from bayesmort.types import Keywords


@dataclass(frozen=True)
class BatchBacktest:
    """The rows of every population's `Backtest.table`, and what went wrong in any of them."""

    by: list[str]
    quantities: list[str]
    scores: pd.DataFrame
    problems: pd.DataFrame

    def added_to(self, result: Result) -> Result:
        """Give a batch's result the scores by population, those over all, and the problems."""
        tables, page = self._tables(), result.report
        sections = [self._section(*tables.values()), *page.sections]
        page = replace(page, alerts=[*page.alerts, *self._alerts()], sections=sections)
        return replace(result, report=page, tables=result.tables | tables)

    def _tables(self) -> dict[str, pd.DataFrame]:
        # A model that some population lacks would be scored on easier or harder ones.
        counts = self.scores.drop_duplicates([*self.by, "model"])["model"].value_counts()
        everywhere = self.scores[self.scores["model"].map(counts) == counts.max()]
        return {
            "backtest": summarise_scores(self.scores, [*self.by, "model"]),
            "backtest_overall": summarise_scores(everywhere, ["model"]),
            "backtest_problems": self.problems,
        }

    def _alerts(self) -> list[str]:
        failed = self.problems[self.problems["reason"] != ""]
        names = [", ".join(map(str, key)) for key in failed[self.by].itertuples(index=False)]
        if not names:
            return []
        return [
            f"The backtest is missing or in doubt for {list_some(names, separator='; ')}. "
            f"For {names[0]}: {failed['reason'].iloc[0]}"
        ]

    def _section(
        self, each: pd.DataFrame, overall: pd.DataFrame, problems: pd.DataFrame
    ) -> Section:
        lead = f"The scores are of {' or '.join(self.quantities)}. Over all the populations:"
        blocks = [lead, overall, BACKTEST_KEY, "In each population:", each]
        return Section("Backtest", [*blocks, *([problems] if len(problems) else [])])


def backtest_one(task: Task, sampler: Keywords, rows: pd.DataFrame) -> Backtest:
    """Backtest a task's model on these rows."""
    start = {key: value for key, value in (task.forecast or {}).items() if key == "jump_off"}
    options = {**(task.backtest or {}), **start, **sampler}
    return backtest(cast(ForecastModel, task.model), rows, columns=task.columns, **options)


def backtest_each(
    task: Task, sampler: Keywords, rows: pd.DataFrame, executor: ExecutorLike, jobs: int
) -> BatchBacktest:
    """Backtest each population by itself. A fault is raised only if all of them have one."""
    by = [find_column(rows, name) for name in task.by]
    populations = dict(iter(settled_for_each(rows, by, task.columns).groupby(by, observed=True)))
    outcomes = run_tasks(
        partial(_attempt, task, {**sampler, "progressbar": False}),
        populations.values(),
        executor=executor,
        jobs=jobs,
        description="Backtesting",
        progressbar=sampler.get("progressbar", True),
    )
    scores, problems, quantities = [], [], set()
    for key, outcome in zip(populations, outcomes, strict=True):
        if isinstance(outcome, str):
            reason, notices = outcome, ""
        else:
            table, quantity, reason, notices = outcome
            scores.append(table.assign(**dict(zip(by, key, strict=True))))
            quantities.add(quantity)
        if reason or notices:
            problems.append([*key, reason, notices])
    if not scores:
        raise SpecificationError(f"No population could be backtested. {outcomes[0]}")
    listed = pd.DataFrame(problems, columns=[*by, "reason", "notices"])
    return BatchBacktest(by, sorted(quantities), pd.concat(scores, ignore_index=True), listed)


def _attempt(
    task: Task, sampler: Keywords, rows: pd.DataFrame
) -> tuple[pd.DataFrame, str, str, str] | str:
    """Give the scores, what they are of, the problems and the notices; or why there are none."""
    with held_warnings():
        try:
            found = backtest_one(task, sampler, rows)
        except BayesmortError as error:
            return str(error)
    return found.table, found.quantity, " ".join(found.problems), " ".join(found.notices)
