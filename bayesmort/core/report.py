"""The parts of a report that all fits share. It lays out findings, and computes none."""

from collections.abc import Sequence

import pandas as pd

from bayesmort.core.checks import MIN_P_VALUE, Check
from bayesmort.core.display import DETAILS, first_rows, results_and_parameters
from bayesmort.core.findings import Findings
from bayesmort.core.plots import chains_figure, check_figure
from bayesmort.core.sensitivity import DATA_DRIVEN, THRESHOLD
from bayesmort.engine.diagnostics import MIXING_KEY, key_for
from bayesmort.muting import filters_kept
from bayesmort.reporting.html import Report, Section
from bayesmort.reporting.terms import quantity_in_words

MOST_ROWS = 1000
_POSTERIOR_KEY = (
    "“Posterior” marks the Bayesian estimate: what is plausible once the data are seen."
)
_PARAMETERS = (
    "The next table has the parameters that both methods estimate. They are steps on the way to "
    "the results, and seldom worth reporting."
)
_FIGURES = {
    "highest R-hat": "How far the runs disagree, about the worst parameter",
    "lowest bulk ESS": "Independent draws behind the least precise estimate",
    "lowest tail ESS": "The same for the ends of an interval",
    "divergences": "Steps at which the computation lost its way; there should be none",
    "lowest energy BFMI": "How freely a run reaches unusual values; it should be at least 0.3",
    "Pareto k": "How far the approximation is from the exact answer; lower is better",
    "effective values of the scales": "How many settings of the areas' spread are averaged over",
}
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
    alerts += untrusted(found.diagnostics.problems)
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


def untrusted(problems: Sequence[str]) -> list[str]:
    """An alert for each failed diagnostic. The first also says what its figures mean."""
    alerts = [f"The sampling cannot be trusted yet. {each}" for each in problems]
    return [" ".join([*alerts[:1], *key_for(problems)]), *alerts[1:]] if alerts else []


def provenance_section(facts: dict[str, str]) -> Section:
    return Section("How this was made", [pd.DataFrame(facts.items(), columns=["item", "value"])])


def _comparison(found: Findings) -> Section:
    title, comparison = "Beside the classical estimates", found.comparison
    if isinstance(comparison, str):
        lead, source = f"There is no classical estimate to compare with. {comparison}", "summary()"
        table, notes = found.summary.drop(columns=DETAILS, errors="ignore"), list[str]()
    else:
        lead, source, (table, notes) = _POSTERIOR_KEY, "compare_classical()", comparison
    shown, cut = first_rows(table, MOST_ROWS, f"The fit's {source}")
    results, parameters = results_and_parameters(shown, found.fit_class)
    results.attrs = found.summary.attrs
    blocks = [lead, results, *cut, *notes]
    if "method" in parameters:
        parameters = parameters[parameters.groupby("parameter")["method"].transform("nunique") > 1]
        blocks += [_PARAMETERS, parameters] if len(parameters) else []
    return Section(title, blocks)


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
    scope = "These figures describe the computation, and not the population."
    rows = [(name, text, _FIGURES[name]) for name, text in found.diagnostics.figures.items()]
    figures = pd.DataFrame(rows, columns=["diagnostic", "value", "meaning"])
    if found.method != "mcmc":
        return Section("Diagnostics", [*verdict, scope, figures])
    runs = f"{scope} It makes its draws in independent runs, called chains. {MIXING_KEY}"
    worst = found.summary.groupby("quantity", sort=False).agg({"r_hat": "max", "ess_bulk": "min"})
    worst = worst.rename(index=quantity_in_words).rename_axis("at its worst, for")
    ranks = chains_figure(found.headline, found.summary, found.fit_class)
    return Section("Diagnostics", [*verdict, runs, figures, ranks, worst])


def _priors(found: Findings) -> Section:
    table = found.sensitivity
    lead = "A prior is what the model assumes about a parameter before it sees the data."
    if isinstance(table, str):
        return Section("Priors", [lead, found.priors, table])
    results, parameters = results_and_parameters(table, found.fit_class)
    moved = results.loc[results["diagnosis"] != DATA_DRIVEN, "quantity"].unique()
    verdict = (
        f"The priors shape some of these results: {'; '.join(map(quantity_in_words, moved))}. "
        "Try other priors before relying on them."
        if len(moved)
        else "None of the results is sensitive to the weight of the priors."
    )
    method = (
        "Below is how far each result moves when the priors, or the data, are given slightly more "
        "weight (power scaling). The figures have no units, and a result that the priors move by "
        f"more than {THRESHOLD} counts as sensitive."
    )
    blocks = [lead, found.priors, verdict, method, results]
    if len(parameters):
        blocks += ["A parameter may follow its prior without moving any result.", parameters]
    return Section("Priors", blocks)
