"""Likelihood-ratio tests of relational models against the largest, as in Hannerz (2001)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesmort.core.checks import MIN_P_VALUE
from bayesmort.core.fit import Fit
from bayesmort.data.frames import warn_of
from bayesmort.errors import ReliabilityWarning, SpecificationError
from bayesmort.families.laws.curve_report import exact_deaths
from bayesmort.families.relational.classical import MAXIMUM_LIKELIHOOD, ClassicalRelationalFit
from bayesmort.families.relational.model import Relational

_FREEDOM = {"shared": 1, "group": 2}
# Below this deviance per degree of freedom, a misfit changes no verdict much.
_MOST_SCATTER = 1.5


def likelihood_ratio_tests(fits: Mapping[str, Any]) -> pd.DataFrame:
    """Test each of several relational models against the one with the most parameters.

    Parameters
    ----------
    fits
        Results of `Relational.fit_classical` on the same data, by name. Results of
        `Relational.fit` are refitted by maximum likelihood, and their PSIS-LOO is shown too.

    Returns
    -------
    pandas.DataFrame
        Indexed by name: ``parameters, minus_2_log_likelihood, aic, statistic, df, p_value``, and
        for posterior fits ``elpd_loo`` and ``loo_rank`` (1 is best). The largest model has no
        test, nor has one that is not a special case of it.

    Warns
    -----
    ReliabilityWarning
        If the largest model does not fit the counts, since the tests assume that it does.
    """
    table, doubts = tests_and_doubts(fits)
    warn_of(doubts, ReliabilityWarning)
    return table


def tests_and_doubts(fits: Mapping[str, Any]) -> tuple[pd.DataFrame, list[str]]:
    """The table of `likelihood_ratio_tests`, and why its p-values may mislead."""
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
        tested = df > 0 and _is_nested(fit.model, largest.model)
        statistic = max(deviance - best, 0.0) if tested else np.nan
        rows[name] = {
            "parameters": fit.parameter_count,
            "minus_2_log_likelihood": deviance,
            "aic": deviance + 2 * fit.parameter_count,
            "statistic": statistic,
            "df": df if tested else pd.NA,
            "p_value": special.chdtrc(df, statistic),
        }
    table = pd.DataFrame.from_dict(rows, orient="index").astype({"df": "Int64"})
    if all(isinstance(fit, Fit) for fit in fits.values()):
        from bayesmort.core.comparison import compare

        table["elpd_loo"] = compare(fits)["elpd"]
        table["loo_rank"] = table["elpd_loo"].rank(ascending=False, method="min").astype(int)
    return table.rename_axis("model"), _misfit(largest_name, largest)


def _misfit(name: str, largest: ClassicalRelationalFit) -> list[str]:
    """Counts that scatter more than the likelihood allows inflate every statistic alike."""
    deviance = largest.table.query("quantity == 'deviance'")["estimate"].sum()
    freedom = int(exact_deaths(largest.data).count()) - largest.parameter_count
    if freedom < 1 or deviance < _MOST_SCATTER * freedom:
        return []
    if special.chdtrc(freedom, deviance) >= MIN_P_VALUE:
        return []
    return [
        f"Even the largest model, {name!r}, does not fit: its deviance is {deviance:.0f} on "
        f"{freedom} degrees of freedom. The tests assume that it does, so their p-values are too "
        "small. Add terms, or rank fits with likelihood='negative_binomial' by bm.compare."
    ]


def _maximum(name: str, fit: Any) -> ClassicalRelationalFit:
    if not isinstance(getattr(fit, "model", None), Relational):
        raise SpecificationError(f"{name!r} is not a fit of Relational. Rank it with bm.compare.")
    if isinstance(fit, ClassicalRelationalFit) and fit.method == MAXIMUM_LIKELIHOOD:
        return fit
    return fit.model.estimate_classical(fit.data, MAXIMUM_LIKELIHOOD)


def _same_counts(one: ClassicalRelationalFit, other: ClassicalRelationalFit) -> bool:
    same = all(one.data[name].equals(other.data[name]) for name in ("deaths", "exposure"))
    return same and one.model.likelihood == other.model.likelihood


def _is_nested(small: Relational, large: Relational) -> bool:
    if small._standard.source != large._standard.source:
        return False
    if small._sharing and _scale(small) != _scale(large):
        return False
    room = {name: _FREEDOM[sharing] for name, sharing in large._sharing.items()}
    terms_fit = all(_FREEDOM[term.sharing] <= room.get(term.name, 0) for term in small._terms)
    return terms_fit and (large.theta0 == "group" or set(small.covariates) <= set(large.covariates))


def _scale(model: Relational) -> tuple[str, float]:
    """What theta0 shifts: the hazard, the odds from some age, or one part of a male law's odds."""
    if model.relation == "proportional_hazards":
        return "hazard", 0.0
    one_part = model.relation == "hannerz" and model._relation.has_hump
    return "part" if one_part else "odds", model._first_age
