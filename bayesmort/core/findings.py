"""Everything that a fit's report shows, computed before any of it is drawn."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

import pandas as pd
import xarray as xr

from bayesmort.core.checks import Check
from bayesmort.core.priors import prior_table
from bayesmort.core.summary import headline_of
from bayesmort.data.frames import held_warnings
from bayesmort.engine.diagnostics import Diagnostics
from bayesmort.errors import BayesmortError
from bayesmort.muting import filters_kept
from bayesmort.reporting.html import Section

if TYPE_CHECKING:
    from bayesmort.core.fit import Fit

T = TypeVar("T")


@dataclass(frozen=True)
class Findings:
    """Where a finding may be text, the text says why it could not be made.

    Attributes
    ----------
    cautions
        Why the result may mislead.
    sections
        The family's own part of the report.
    comparison
        The posterior beside the classical estimates, and the notes on it.
    provenance
        The model, sampler, seed and versions.
    """

    fit_class: type
    method: str
    is_usual_method: bool
    title: str
    answer: str
    cautions: list[str]
    sections: list[Section]
    headline: Mapping[str, xr.DataArray]
    summary: pd.DataFrame
    comparison: tuple[pd.DataFrame, list[str]] | str
    check: Check | str
    diagnostics: Diagnostics
    priors: pd.DataFrame
    sensitivity: pd.DataFrame | str
    notices: tuple[str, ...]
    provenance: Mapping[str, str]


@filters_kept()
def findings_of(fit: "Fit") -> Findings:
    """Run the classical fit, the check and the prior sensitivity of a fit."""
    estimated, settings = fit.method != "prior", fit.settings

    def comparison() -> tuple[pd.DataFrame, list[str]]:
        return fit.compare_classical(), [*fit.comparison_notes(), *fit.classical.notes]

    priors = prior_table(fit.model.all_priors(), fit.model.priors)
    # The recorded priors, since a later release may have other defaults.
    priors["prior"] = priors["parameter"].map(settings["priors"])
    with held_warnings() as raised:
        headline = headline_of(fit)
        findings = Findings(
            fit_class=type(fit),
            method=fit.method,
            is_usual_method=fit.method == fit.model.default_method,
            title=fit.report_title(),
            answer=fit.answer(),
            cautions=[*fit.doubts(), *fit.misfit()] if estimated else [],
            sections=list(fit.report_sections()),
            headline=headline,
            summary=fit.summary(),
            comparison=_or_reason(comparison) if estimated else "",
            check=_or_reason(fit.check),
            diagnostics=fit.diagnostics(),
            priors=priors,
            sensitivity=_or_reason(fit.prior_sensitivity),
            notices=fit.notices,
            provenance={
                "model": fit.model.describe(),
                "sampler": settings["sampler"],
                "draws": f"{settings['chains']} x {settings['draws']:,}",
                "random seed": str(settings["random_seed"]),
                **settings["versions"],
            },
        )
    # A reader of the report never sees the warnings of the program that wrote it.
    findings.cautions.extend(dict.fromkeys(raised))
    return findings


def _or_reason(compute: Callable[[], T]) -> T | str:
    try:
        return compute()
    except BayesmortError as error:
        return str(error)
