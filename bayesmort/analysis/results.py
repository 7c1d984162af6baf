"""What an analysis keeps of each fit or batch: its report and its tables."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import pandas as pd
import xarray as xr

from bayesmort.analysis import beside
from bayesmort.analysis.plan import Task
from bayesmort.core.batches import Batch, overview
from bayesmort.core.findings import findings_of
from bayesmort.core.fit import Fit
from bayesmort.core.report import build_report
from bayesmort.core.summary import STATISTICS, stack_tables, summarize
from bayesmort.errors import SpecificationError
from bayesmort.families.areas.fit import SmallAreaFit
from bayesmort.families.forecast.backtest_result import Backtest
from bayesmort.families.forecast.fit import ForecastFit, findings_with
from bayesmort.families.forecast.forecast import Forecast
from bayesmort.families.gradient.fit import SocialGradientFit
from bayesmort.families.gradient.gap import gap_ages, with_ages
from bayesmort.families.laws.report import graduation_section
from bayesmort.families.relational.fit import RelationalFit, measured_from
from bayesmort.reporting.html import Report
from bayesmort.types import Keywords, Label


@dataclass(frozen=True)
class Result:
    """A task's report, summary and further tables, and its fit unless it is a batch."""

    name: str
    report: Report
    summary: pd.DataFrame
    tables: dict[str, pd.DataFrame]
    is_sound: bool
    passed_check: bool
    fit: Fit | None = None


def fit_result(
    task: Task, fit: Fit, others: Mapping[str, Fit], backtest: Backtest | None = None
) -> Result:
    forecast = _forecast(task, fit)
    tables = _tables(task, fit, forecast)
    if backtest is not None:
        tables["backtest"] = backtest.summary()
    if isinstance(fit, ForecastFit):
        report = build_report(findings_with(fit, forecast, backtest))
    elif isinstance(fit, RelationalFit):
        gaps = task.quantities.get("life_expectancy_gap") or [{}]
        report = build_report(findings_of(measured_from(fit, gaps[0].get("reference"))))
    else:
        report = build_report(findings_of(fit))
    if "graduated_table" in tables:
        graduated = graduation_section(tables["graduated_table"])
        report = replace(report, sections=[graduated, *report.sections])
    if task.beside is not None:
        tables["methods"] = beside.side_by_side(fit, others, forecast, task.forecast)
        first = beside.section(tables["methods"], others, task.beside.why)
        report = replace(report, sections=[first, *report.sections])
    verdicts = fit.diagnostics().ok, not fit.misfit()
    return Result(task.name, report, fit.summary(), tables, *verdicts, fit)


def batch_result(task: Task, batch: Batch) -> Result:
    def labels(key: Label) -> dict[str, Label]:
        return dict(zip(batch.by, key if isinstance(key, tuple) else [key], strict=True))

    parts: dict[str, list[pd.DataFrame]] = {}
    # Each fit is loaded from its file in turn, and only if something is asked of it.
    has_tables = task.quantities or task.forecast or task.model.fit_class() is SocialGradientFit
    for key in batch if has_tables else ():
        fit = batch[key]
        for name, table in _tables(task, fit, _forecast(task, fit)).items():
            labelled = table.assign(**labels(key))
            parts.setdefault(name, []).append(labelled[list(dict.fromkeys([*batch.by, *table]))])
    tables = {name: pd.concat(each, ignore_index=True) for name, each in parts.items()}
    # Even when empty, so that it replaces the list of an earlier run.
    for name, reasons in (("failures", batch.failures), ("failed_checks", batch.failed_checks)):
        rows = [{**labels(key), "reason": reason} for key, reason in reasons.items()]
        tables[name] = pd.DataFrame(rows, columns=[*batch.by, "reason"])
    verdicts = not batch.failures, not batch.failed_checks
    return Result(task.name, overview(batch), batch.summary(), tables, *verdicts)


def _forecast(task: Task, fit: Fit) -> Forecast | None:
    if task.forecast is None or not isinstance(fit, ForecastFit):
        return None
    return fit.forecast(**task.forecast)


def _tables(task: Task, fit: Fit, forecast: Forecast | None) -> dict[str, pd.DataFrame]:
    tables = {} if forecast is None else {"forecast": forecast.summary()}
    if isinstance(fit, SocialGradientFit) and (ages := gap_ages(fit.data)):
        years = with_ages(fit.data, fit.life_expectancy(ages["age"], until=ages.get("until")))
        tables["life_expectancy"] = summarize(years.to_dataset(name="life_expectancy"))
    for name, calls in task.quantities.items():
        # With a forecast, a quantity that it offers is that of the future years.
        owner = forecast if hasattr(forecast, name) else fit
        try:
            parts = [_table(owner, name, arguments) for arguments in calls]
        except SpecificationError:
            if name in task.optional:
                continue
            raise
        if len(parts) > 1:
            said = [", ".join(f"{key}={value}" for key, value in call.items()) for call in calls]
            parts = [part.assign(arguments=text) for part, text in zip(parts, said, strict=True)]
            parts = [stack_tables(parts, ["arguments"], [c for c in STATISTICS if c in parts[0]])]
        tables[name] = _with_names(parts[0], fit)
    return tables


def _with_names(table: pd.DataFrame, fit: Fit) -> pd.DataFrame:
    """Set each area's name beside its code."""
    if isinstance(fit, SmallAreaFit) and "group" in table and "name" not in table:
        names = fit.data["name"].to_series()
        table.insert(table.columns.get_loc("group") + 1, "name", table["group"].map(names))
    return table


def _table(owner: object, name: str, arguments: Keywords) -> pd.DataFrame:
    try:
        found = getattr(owner, name)(**arguments)
    except TypeError as error:
        raise SpecificationError(f"The keys of {name!r} do not suit it: {error}.") from error
    if isinstance(found, pd.DataFrame):
        return found
    if not isinstance(found, xr.DataArray | xr.Dataset):
        raise SpecificationError(f"{name!r} gives no table. Remove it from the quantities.")
    named = found.to_dataset(name=name) if isinstance(found, xr.DataArray) else found
    return summarize(named) if "draw" in named.dims else named.to_dataframe().reset_index()
