"""The parts of a report, and the plots, that all fits share."""

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmort.errors import BayesmortError, BayesmortWarning
from bayesmort.inference import sensitivity
from bayesmort.inference.checks import MIN_P_VALUE, Check
from bayesmort.inference.diagnostics import MAX_R_HAT, MIN_ESS
from bayesmort.inference.summary import as_rows
from bayesmort.reporting.html import Report, Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayesmort.inference.fit import Fit

_MOST_RANK_PLOTS = 6
CAVEATS = {
    "laplace": "These results are approximate: they come from a normal approximation meant for "
    "exploring. Fit again with method='mcmc' before reporting them.",
    "prior": "These figures show what the priors imply before the deaths are seen. They are not "
    "estimates.",
}
_STAMPS = {"laplace": "Approximate (Laplace)", "prior": "Prior only"}


def shared_plots(fit: "Fit") -> dict[str, Callable[[], "Figure"]]:
    return {"check": lambda: _check_plot(fit.check()), "chains": lambda: _chains_plot(fit)}


def label_method(fit: "Fit", figure: "Figure") -> "Figure":
    """Mark a figure that does not show the posterior proper."""
    if fit._method in _STAMPS:
        figure.supxlabel(_STAMPS[fit._method], x=0.99, ha="right", fontsize="small")
    return figure


def build_report(fit: "Fit", title: str | None = None) -> Report:
    alerts = [CAVEATS[fit._method]] if fit._method in CAVEATS else []
    alerts += [f"The sampling cannot be trusted yet. {each}" for each in fit.diagnostics().problems]
    estimated = fit._method != "prior"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BayesmortWarning)
        alerts += fit._doubts() if estimated else []
        answer = fit._answer()
        sections = list(fit._sections())
        sections += [_comparison(fit)] if estimated else []
        sections.append(_check(fit, alerts))
        sections += [_diagnostics(fit)] if estimated else []
        sections += [_priors(fit), _data(fit), _provenance(fit)]
    # A reader of the report never sees the warnings of the program that wrote it.
    alerts += dict.fromkeys(
        str(w.message) for w in caught if issubclass(w.category, BayesmortWarning)
    )
    return Report(title or fit._title(), answer, alerts, sections)


def _comparison(fit: "Fit") -> Section:
    title = "Beside the classical estimates"
    try:
        table = fit.compare_classical()
    except BayesmortError as error:
        return Section(title, [f"There is no classical estimate to compare with. {error}"])
    return Section(title, [table, *fit._comparison_notes(), *fit._classical.notes])


def _check(fit: "Fit", alerts: list[str]) -> Section:
    try:
        check = fit.check()
    except BayesmortError as error:
        return Section("Model check", [str(error)])
    verdict = check._verdict()
    if not check.ok:
        alerts += [verdict] if fit._method == "prior" else fit._misfit()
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
    blocks = [verdict, *([tested, tests] if check.tests else []), method]
    return Section("Model check", [*blocks, _check_plot(check), check.worst])


def _diagnostics(fit: "Fit") -> Section:
    diagnostics = fit.diagnostics()
    verdict = list(diagnostics.problems) or ["All diagnostics passed."]
    figures = pd.DataFrame(diagnostics._figures().items(), columns=["diagnostic", "value"])
    if fit._method != "mcmc":
        return Section("Diagnostics", [*verdict, figures, fit._summary])
    limits = (
        f"The limits are an R-hat of {MAX_R_HAT}, an effective sample size (ESS) of {MIN_ESS} for "
        "every parameter, and no divergence. In the rank plots, each chain should look flat."
    )
    return Section("Diagnostics", [*verdict, limits, figures, _chains_plot(fit), fit._summary])


def _priors(fit: "Fit") -> Section:
    priors = fit.model._prior_table()
    # The recorded priors, since a later release may have other defaults.
    priors["prior"] = priors["parameter"].map(fit.settings["priors"])
    try:
        table = fit.prior_sensitivity()
    except BayesmortError as error:
        return Section("Priors", [priors, str(error)])
    moved = table.loc[table["diagnosis"] != sensitivity.DATA_DRIVEN, "quantity"].unique()
    verdict = (
        f"The priors shape the estimate of: {', '.join(moved)}. Try others before relying on it."
        if len(moved)
        else "None of the results is sensitive to the weight of the priors."
    )
    method = (
        "The table shows how far each result moves when the priors, or the data, are given "
        f"slightly more weight (power scaling). Above {sensitivity.THRESHOLD} counts as sensitive."
    )
    return Section("Priors", [priors, verdict, method, table])


def _data(fit: "Fit") -> Section:
    return Section("Data notices", list(fit.notices) or ["No row was left out or changed."])


def _provenance(fit: "Fit") -> Section:
    settings = fit.settings
    facts = {
        "model": fit.model._signature(),
        "sampler": settings["sampler"],
        "draws": f"{settings['chains']} x {settings['draws']:,}",
        "random seed": str(settings["random_seed"]),
        **settings["versions"],
    }
    return Section("How this was made", [pd.DataFrame(facts.items(), columns=["item", "value"])])


def _check_plot(check: Check) -> "Figure":
    from bayesmort.reporting.plots import check_plot

    return check_plot(check.observed, check.replicated, statistic=check.statistic)


def _chains_plot(fit: "Fit") -> "Figure":
    """Rank plots of the headline quantities, each by its element that mixes worst."""
    from bayesmort.reporting.plots import rank_plot

    panels = {}
    for name, draws in list(fit._headline().items())[:_MOST_RANK_PLOTS]:
        labels, values = as_rows(draws)
        sizes = fit._summary.loc[fit._summary["quantity"] == name, "ess_bulk"].to_numpy()
        worst = int(np.argmin(np.nan_to_num(sizes, nan=np.inf))) if len(sizes) == len(labels) else 0
        where = [f"{x:g}" if isinstance(x, float) else str(x) for x in labels.iloc[worst]]
        panels["\n".join([name, ", ".join(where)[:30]]).strip()] = values[..., worst]
    return rank_plot(panels)
