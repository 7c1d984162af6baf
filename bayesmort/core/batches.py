"""One model fitted to each of many populations."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd

from bayesmort.core.batch_report import batch_report, cautions
from bayesmort.core.batch_store import BESIDE_EACH, FolderStore, Key, MemoryStore, Outcome
from bayesmort.core.beside_classical import with_classical
from bayesmort.core.fit import Fit
from bayesmort.core.model import FitT, Model, chosen_method, fit_prepared
from bayesmort.core.tasks import ExecutorLike, as_finished
from bayesmort.data.columns import find_column
from bayesmort.data.frames import as_frame, held_warnings, list_some, name_rows, warn_of
from bayesmort.data.populations import settled_for_each
from bayesmort.engine.progress import progress
from bayesmort.engine.settings import Settings
from bayesmort.errors import (
    BayesmortError,
    ConvergenceWarning,
    DataError,
    ReliabilityWarning,
    SpecificationError,
)
from bayesmort.reporting.html import Report, write_report
from bayesmort.types import Columns, Label, PathName, TableLike


@dataclass(frozen=True, repr=False, eq=False)
class Batch(Mapping[Label, FitT]):
    """Fits by key: the value of the one `by` column, or a tuple of the values of several.

    A fit that failed its diagnostics is kept, and is also listed in `failures`. One that failed
    its model check is listed in `failed_checks`.
    """

    model: Model[FitT]
    by: tuple[str, ...]
    settings: Settings
    _outcomes: dict[Key, Outcome]
    _errors: dict[Key, str]
    _store: MemoryStore | FolderStore

    @property
    def failures(self) -> dict[Label, str]:
        """Why each population that has no fit, or one that did not converge, failed."""
        unsound = {
            k: " ".join(each.problems) for k, each in self._outcomes.items() if each.problems
        }
        return {self._public(key): reason for key, reason in (self._errors | unsound).items()}

    @property
    def failed_checks(self) -> dict[Label, str]:
        """What the model check found in each population that failed it."""
        outcomes = self._outcomes.items()
        return {self._public(key): " ".join(each.misfit) for key, each in outcomes if each.misfit}

    def summary(self) -> pd.DataFrame:
        """Stack every fit's summary, with its verdicts and classical estimates.

        Returns
        -------
        A frame that starts with the `by` columns. The verdicts are `converged` and `passed_check`.
        `classical`, `classical_lower` and `classical_upper` hold the estimate by
        `classical_method`.
        """
        tables = [
            each.summary.assign(
                **dict(zip(self.by, key, strict=True)),
                converged=not each.problems,
                passed_check=not each.misfit,
            )
            for key, each in self._outcomes.items()
        ]
        last = ["converged", *BESIDE_EACH]
        if not tables:
            return pd.DataFrame(columns=[*self.by, "quantity", *last])
        table = pd.concat(tables, ignore_index=True)
        return table[[*self.by, *table.columns.drop([*self.by, *last]), *last]]

    def report(self, path: PathName, title: str | None = None) -> Path:
        """Write one HTML overview of the batch.

        Parameters
        ----------
        path, title
            As in `Fit.report`.

        Returns
        -------
        The file's path.
        """
        return write_report(overview(self, title), path)

    def __getitem__(self, key: Label) -> FitT:
        parts = key if isinstance(key, tuple) else (key,)
        if parts not in self._outcomes:
            raise KeyError(f"{key!r}: {self._errors[parts]}" if parts in self._errors else key)
        return cast(FitT, self._store.fit(parts))

    def __contains__(self, key: object) -> bool:
        return (key if isinstance(key, tuple) else (key,)) in self._outcomes

    def __iter__(self) -> Iterator[Label]:
        return map(self._public, self._outcomes)

    def __len__(self) -> int:
        return len(self._outcomes)

    def __repr__(self) -> str:
        kind = "approximate fits" if self.settings.method == "laplace" else "fits"
        by, failed = ", ".join(self.by), len(self.failures)
        fits = f"{len(self)} {kind} of {self.model.describe()} by {by}"
        return f"{fits}; {failed} in .failures, {len(self.failed_checks)} in .failed_checks"

    def _public(self, key: Key) -> Label:
        return key if len(self.by) > 1 else key[0]


def overview(batch: Batch[Fit], title: str | None = None) -> Report:
    """The page that `Batch.report` writes."""
    return batch_report(batch, batch._outcomes, len(batch._errors), title)


def fit_many(
    model: Model[FitT],
    data: TableLike,
    by: str | Sequence[str],
    executor: ExecutorLike = None,
    *,
    jobs: int = 1,
    output: PathName | None = None,
    columns: Columns = None,
    draws: int = 1000,
    chains: int = 4,
    random_seed: int | None = None,
    progressbar: bool = True,
    method: str | None = None,
    sampler: str = "bayesmort",
) -> Batch[FitT]:
    """Fit a model to each population of a table. One that fails does not stop the rest.

    Each population's seed comes from `random_seed` and its key, so the draws do not depend on the
    workers or on the other populations.

    Parameters
    ----------
    model
        The model to fit.
    data, columns, draws, chains, random_seed, progressbar, method, sampler
        As in `Model.fit`.
    by
        The columns that tell the populations apart.
    executor
        A `concurrent.futures` executor or a Dask client.
    jobs
        The number of local processes. A script that asks for more than one must guard its work
        with ``if __name__ == "__main__":``.
    output
        A folder. Each fit is saved there as it finishes and is not held in memory. A later run
        refits only the populations that are missing, or whose data, model or settings changed.
        That includes your own law's code and what it uses, and the versions of the libraries.

    Returns
    -------
    A mapping from each population's key to its fit, with a `summary` and a `report` of them all.
    """
    frame = as_frame(data)
    names = [find_column(frame, name) for name in ([by] if isinstance(by, str) else by)]
    frame = settled_for_each(frame, names, columns)
    populations = _populations(frame, names)
    store = MemoryStore() if output is None else FolderStore(output, model)
    method = chosen_method(model, method, sampler)
    settings = Settings(draws, chains, store.seed(random_seed), False, method, sampler)
    outcomes = {
        key: store.recall(key, frame.iloc[rows], [columns, vars(settings)])
        for key, rows in populations.items()
    }
    waiting = [key for key, outcome in outcomes.items() if outcome is None]
    tasks = (
        (model, frame.iloc[populations[key]], columns, _seeded_for(key, settings))
        for key in waiting
    )
    errors, warned = {}, {}
    with (
        progress(
            f"Fitting {len(populations):,} populations", len(populations), progressbar
        ) as advance,
        closing(as_finished(_fit_one, tasks, executor, jobs)) as finished,
    ):
        for done, (position, result) in enumerate(finished, len(populations) - len(waiting) + 1):
            key = waiting[position]
            if isinstance(result, Exception):
                errors[key] = str(result) if isinstance(result, BayesmortError) else repr(result)
            else:
                fit, outcomes[key], warned[key] = result
                store.keep(key, fit, result[1])
            advance(done)
    kept = {key: outcome for key, outcome in outcomes.items() if outcome is not None}
    errors = {key: errors[key] for key in waiting if key in errors}
    batch = Batch(model, tuple(names), settings, kept, errors, store)
    if noticed := [key for key in waiting if warned.get(key)]:
        named = list_some([" ".join(map(str, key)) for key in noticed])
        where = f"There are data notices for {named}: see the report, or a fit's .notices."
        warn_of([where, f"The first is: {warned[noticed[0]]}"])
    if batch.failures:
        message = f"{len(batch.failures)} of {len(populations)} populations failed: see .failures."
        first, reason = next(iter(batch.failures.items()))
        name = " ".join(map(str, first)) if isinstance(first, tuple) else first
        warn_of([f"{message} For {name}: {reason}"], ConvergenceWarning)
    for caution in cautions(batch, kept):
        warn_of([caution], ReliabilityWarning)
    return batch


def _populations(frame: pd.DataFrame, names: list[str]) -> dict[Key, np.ndarray]:
    """The row positions of each population, in the order of the keys."""
    if not names:
        raise SpecificationError("by must name at least one column, such as by=['sex'].")
    for name in names:
        if frame[name].isna().any():
            raise DataError(
                f"Column {name!r} is empty in {name_rows(frame.index, frame[name].isna())}, so "
                "their population is unknown. Fill it in or remove those rows."
            )
    groups = frame.groupby(names, observed=True).indices
    if not groups:
        raise DataError("The table has no rows. Check the file and any row filter.")
    parts = ((key if len(names) > 1 else (key,), rows) for key, rows in groups.items())
    return {
        tuple(x.item() if isinstance(x, np.generic) else x for x in k): rows for k, rows in parts
    }


def _seeded_for(key: Key, settings: Settings) -> Settings:
    digest = hashlib.sha256(repr([settings.random_seed, *map(str, key)]).encode()).digest()
    return replace(settings, random_seed=int.from_bytes(digest[:6], "big"))


def _fit_one(task: tuple[Model, pd.DataFrame, Columns, Settings]) -> tuple[Fit, Outcome, str]:
    """Data warnings are returned, since a worker's own would never reach the caller."""
    model, rows, columns, settings = task
    with held_warnings() as held:
        fit = fit_prepared(model, model.prepare(rows, columns), settings)
    with held_warnings() as doubts:
        doubts += fit.doubts()
        summary, misfit = with_classical(fit, fit.summary()), tuple(fit.misfit())
    problems, distinct = fit.diagnostics().problems, tuple(dict.fromkeys(doubts))
    return fit, Outcome(summary, problems, fit.notices, misfit, distinct), " ".join(held)
