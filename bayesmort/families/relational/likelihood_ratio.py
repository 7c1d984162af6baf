"""Likelihood-ratio tests of relational models against the largest, as in Hannerz (2001)."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd
from scipy import special

from bayesmort.core.classical import ClassicalFit, misfits
from bayesmort.core.comparison import compare
from bayesmort.core.fit import Fit
from bayesmort.core.specification import Arguments
from bayesmort.data.frames import held_warnings, warn_of
from bayesmort.errors import ReliabilityWarning, SpecificationError
from bayesmort.families.laws.cells import exact_deaths
from bayesmort.families.relational.classical import MAXIMUM_LIKELIHOOD, ClassicalRelationalFit
from bayesmort.families.relational.group_curves import TermLink, has_terms

if TYPE_CHECKING:
    from bayesmort.families.relational.model import Relational

_FREEDOM = {"shared": 1, "group": 2}


def likelihood_ratio_tests(fits: Mapping[str, Fit | ClassicalFit]) -> pd.DataFrame:
    """Test each of several relational models against the one with the most parameters.

    Parameters
    ----------
    fits
        Results of `Relational.fit_classical` on the same data, by name. Results of
        `Relational.fit` are refitted by maximum likelihood, and their PSIS-LOO is shown too.

    Returns
    -------
    By name, ``parameters, minus_2_log_likelihood, aic, statistic, df, p_value``, and for posterior
    fits ``elpd_loo`` and ``loo_rank`` (1 is best). The largest model has no test, nor has one that
    is not a special case of it.

    Warns
    -----
    ReliabilityWarning
        If the largest model does not fit the counts, since the tests assume that it does.
    """
    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise SpecificationError("Give two or more fits, as {name: fit}.")
    maxima = {name: _maximum(name, fit) for name, fit in fits.items()}
    largest_name = max(maxima, key=lambda name: maxima[name].parameter_count)
    largest, rows = maxima[largest_name], {}
    for name, fit in maxima.items():
        if not _same_counts(fit, largest):
            raise SpecificationError(
                f"{name!r} and {largest_name!r} differ in data or likelihood, so their "
                "log-likelihoods cannot be compared. Fit both to the same table."
            )
        deviance, best = (-2 * float(each.log_likelihood or 0.0) for each in (fit, largest))
        df = largest.parameter_count - fit.parameter_count
        tested = df > 0 and _is_nested(_link(fit), _link(largest))
        statistic = max(deviance - best, 0.0) if tested else np.nan
        rows[name] = {
            "parameters": fit.parameter_count,
            "minus_2_log_likelihood": deviance,
            "aic": fit.aic,
            "statistic": statistic,
            "df": df if tested else pd.NA,
            "p_value": special.chdtrc(df, statistic),
        }
    table = pd.DataFrame.from_dict(rows, orient="index").astype({"df": "Int64"})
    posteriors = {name: fit for name, fit in fits.items() if isinstance(fit, Fit)}
    if len(posteriors) == len(fits):
        table["elpd_loo"] = compare(posteriors)["elpd"]
        table["loo_rank"] = table["elpd_loo"].rank(ascending=False, method="min").astype(int)
    warn_of(_misfit(largest_name, largest), ReliabilityWarning)
    return table.rename_axis("model")


def tests_of_terms(fit: ClassicalRelationalFit) -> tuple[pd.DataFrame, list[str]] | None:
    """Test each term by making it one step simpler, if any can be, and say what is in doubt."""
    link, fits = _link(fit), {"the relation": fit}
    for term in link.terms:
        simpler = "shared" if term.sharing == "group" else "none"
        # Brass's slope cannot be left out, nor can the level that covariates shift.
        is_needed = term.name == "theta0" and link.model.covariates
        if not is_needed and (term.name, simpler) != ("beta", "none"):
            change: Arguments = {"theta1" if term.name == "beta" else term.name: simpler}
            model = replace(link.model, **change)
            fits[f"{term.name} {simpler}"] = model.estimate_classical(fit.data, MAXIMUM_LIKELIHOOD)
    with held_warnings() as doubts:
        return (likelihood_ratio_tests(fits), doubts) if len(fits) > 1 else None


def _misfit(name: str, largest: ClassicalRelationalFit) -> list[str]:
    """Counts that scatter more than the likelihood allows inflate every statistic alike."""
    deviance = largest.table.query("quantity == 'deviance'")["estimate"].sum()
    freedom = int(exact_deaths(largest.data).count()) - largest.parameter_count
    if not misfits(deviance, freedom):
        return []
    return [
        f"Even the largest model, {name!r}, does not fit: its deviance is {deviance:.0f} on "
        f"{freedom} degrees of freedom. The tests assume that it does, so their p-values are too "
        "small. Rank fits with a departure, or with likelihood='negative_binomial', by bm.compare."
    ]


def _maximum(name: str, fit: object) -> ClassicalRelationalFit:
    if not isinstance(fit, Fit | ClassicalRelationalFit) or not has_terms(model := fit.model):
        raise SpecificationError(f"{name!r} is not a fit of Relational. Rank it with bm.compare.")
    if isinstance(fit, ClassicalRelationalFit) and fit.method == MAXIMUM_LIKELIHOOD:
        return fit
    return model.estimate_classical(fit.data, MAXIMUM_LIKELIHOOD)


def _link(fit: ClassicalRelationalFit) -> TermLink:
    return TermLink(cast("Relational", fit.model))


def _same_counts(one: ClassicalRelationalFit, other: ClassicalRelationalFit) -> bool:
    same = all(one.data[name].equals(other.data[name]) for name in ("deaths", "exposure"))
    return same and _link(one).model.likelihood == _link(other).model.likelihood


def _is_nested(small: TermLink, large: TermLink) -> bool:
    if small.standard.source != large.standard.source:
        return False
    if small.sharing and _scale(small) != _scale(large):
        return False
    room = {name: _FREEDOM[sharing] for name, sharing in large.sharing.items()}
    terms_fit = all(_FREEDOM[term.sharing] <= room.get(term.name, 0) for term in small.terms)
    covered = set(small.model.covariates) <= set(large.model.covariates)
    return terms_fit and (large.model.theta0 == "group" or covered)


def _scale(link: TermLink) -> tuple[str, float]:
    """What theta0 shifts: the hazard, the odds from some age, or one part of a male law's odds."""
    if link.relation.name == "proportional_hazards":
        return "hazard", 0.0
    one_part = link.relation.name == "hannerz" and link.relation.has_hump
    return "part" if one_part else "odds", link.first_age
