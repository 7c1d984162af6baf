"""What an analysis keeps of each fit or batch: its report and its tables."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from bayesmort.analysis.plan import Task
from bayesmort.errors import SpecificationError
from bayesmort.inference.batch_report import batch_report
from bayesmort.inference.batches import Batch
from bayesmort.inference.report import build_report
from bayesmort.inference.summary import summarize_many
from bayesmort.reporting.html import Report


@dataclass(frozen=True)
class Result:
    """A task's report, summary and further tables, and its fit unless it is a batch."""

    name: str
    report: Report
    summary: pd.DataFrame
    tables: dict[str, pd.DataFrame]
    is_sound: bool
    fit: Any = None


def fit_result(task: Task, fit: Any) -> Result:
    forecast = _forecast(task, fit)
    report = build_report(fit if forecast is None else fit._reporting(forecast))
    tables = _tables(task, fit, forecast)
    return Result(task.name, report, fit.summary(), tables, fit.diagnostics().ok, fit)


def batch_result(task: Task, batch: Batch) -> Result:
    def labels(key: Any) -> dict[str, Any]:
        return dict(zip(batch.by, key if isinstance(key, tuple) else [key], strict=True))

    parts: dict[str, list[pd.DataFrame]] = {}
    # Each fit is loaded from its file in turn, and only if something is asked of it.
    for key in batch if task.quantities or task.forecast else ():
        fit = batch[key]
        for name, table in _tables(task, fit, _forecast(task, fit)).items():
            labelled = table.assign(**labels(key))
            parts.setdefault(name, []).append(labelled[list(dict.fromkeys([*batch.by, *table]))])
    tables = {name: pd.concat(each, ignore_index=True) for name, each in parts.items()}
    if batch.failures:
        rows = [{**labels(key), "reason": reason} for key, reason in batch.failures.items()]
        tables["failures"] = pd.DataFrame(rows)
    return Result(task.name, batch_report(batch, None), batch.summary(), tables, not batch.failures)


def _forecast(task: Task, fit: Any) -> Any:
    return None if task.forecast is None else fit.forecast(**task.forecast)


def _tables(task: Task, fit: Any, forecast: Any) -> dict[str, pd.DataFrame]:
    tables = {} if forecast is None else {"forecast": forecast.summary()}
    for name, arguments in task.quantities.items():
        # With a forecast, a quantity that it offers is that of the future years.
        owner = forecast if hasattr(forecast, name) else fit
        try:
            draws = getattr(owner, name)(**arguments)
        except TypeError as error:
            raise SpecificationError(f"The keys of {name!r} do not suit it: {error}.") from error
        if isinstance(draws, pd.DataFrame):
            tables[name] = draws
        elif isinstance(draws, xr.DataArray | xr.Dataset):
            named = {name: draws} if isinstance(draws, xr.DataArray) else dict(draws.data_vars)
            tables[name] = summarize_many({str(key): each for key, each in named.items()}, 0.95)
        else:
            raise SpecificationError(f"{name!r} gives no draws. Remove it from the quantities.")
    return tables
