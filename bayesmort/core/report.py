"""The parts of a report that all fits share. It lays out findings, and computes none."""

import pandas as pd

from bayesmort.core.checks import MIN_P_VALUE, Check
from bayesmort.core.findings import Findings
from bayesmort.core.plots import chains_figure, check_figure
from bayesmort.core.sensitivity import DATA_DRIVEN, THRESHOLD
from bayesmort.engine.diagnostics import MAX_R_HAT, MIN_ESS
from bayesmort.muting import filters_kept
from bayesmort.reporting.html import Report, Section

MOST_ROWS = 1000
CAVEATS = {
    "laplace": "These results are approximate: they come from a normal approximation meant for "
    "exploring. Fit again with method='mcmc' before reporting them.",
    "prior": "These figures show what the priors imply before the deaths are seen. They are not "
    "estimates.",
}


@filters_kept()
def build_report(found: Findings, title: str | None = None) -> Report:
    estimated, check = found.method != "prior", found.check
    is_rough = found.method in CAVEATS and not found.is_usual_method
    alerts = [CAVEATS[found.method]] if is_rough else []
    alerts += [f"The sampling cannot be trusted yet. {each}" for each in found.diagnostics.problems]
    if not estimated and isinstance(check, Check) and not check.ok:
        alerts.append(check.verdict)
    sections = [
        *found.sections,
        *([_comparison(found)] if estimated else []),
        _check(check),
        *([_diagnostics(found)] if estimated else []),
        _priors(found),
        Section("Data notices", list(found.notices) or ["No row was left out or changed."]),
        provenance_section(dict(found.provenance)),
    ]
    return Report(title or found.title, found.answer, [*alerts, *found.cautions], sections)


def provenance_section(facts: dict[str, str]) -> Section:
    return Section("How this was made", [pd.DataFrame(facts.items(), columns=["item", "value"])])


def _first_rows(table: pd.DataFrame) -> list[pd.DataFrame | str]:
    if len(table) <= MOST_ROWS:
        return [table]
    return [table.head(MOST_ROWS), f"These are the first {MOST_ROWS:,} of {len(table):,} rows."]


def _comparison(found: Findings) -> Section:
    title, comparison = "Beside the classical estimates", found.comparison
    if isinstance(comparison, str):
        return Section(title, [f"There is no classical estimate to compare with. {comparison}"])
    table, notes = comparison
    return Section(title, [*_first_rows(table), *notes])


def _check(check: Check | str) -> Section:
    if isinstance(check, str):
        return Section("Model check", [check])
    tests = pd.DataFrame(check.tests.items(), columns=["test", "p-value"])
    tested = (
        "The gaps between the data and the model were tested for their size (scatter), and for "
        "runs on one side of the model where the data have ages or years. Each p-value allows for "
        f"the other tests, and the check fails if one is below {MIN_P_VALUE}."
    )
    method = (
        "New data were simulated from the model, many times over. The plot sets their distance "
        f"from it ({check.statistic}) beside that of the real data, which shows only gross misfit. "
        "The table lists the cells that fit least well."
    )
    blocks = [check.verdict, *([tested, tests] if check.tests else []), method]
    return Section("Model check", [*blocks, check_figure(check), check.worst])


def _diagnostics(found: Findings) -> Section:
    verdict = list(found.diagnostics.problems) or ["All diagnostics passed."]
    figures = pd.DataFrame(found.diagnostics.figures.items(), columns=["diagnostic", "value"])
    if found.method != "mcmc":
        return Section("Diagnostics", [*verdict, figures, *_first_rows(found.summary)])
    limits = (
        f"The limits are an R-hat of {MAX_R_HAT}, an effective sample size (ESS) of {MIN_ESS} for "
        "every parameter, and no divergence. In the rank plots, each chain should look flat."
    )
    ranks = chains_figure(found.headline, found.summary)
    return Section("Diagnostics", [*verdict, limits, figures, ranks, *_first_rows(found.summary)])


def _priors(found: Findings) -> Section:
    table = found.sensitivity
    if isinstance(table, str):
        return Section("Priors", [found.priors, table])
    moved = table.loc[table["diagnosis"] != DATA_DRIVEN, "quantity"].unique()
    verdict = (
        f"The priors shape the estimate of: {', '.join(moved)}. Try others before relying on it."
        if len(moved)
        else "None of the results is sensitive to the weight of the priors."
    )
    method = (
        "The table shows how far each result moves when the priors, or the data, are given "
        f"slightly more weight (power scaling). Above {THRESHOLD} counts as sensitive."
    )
    return Section("Priors", [found.priors, verdict, method, table])
