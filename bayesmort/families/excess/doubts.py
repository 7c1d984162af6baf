"""Reasons why an excess fraction may mislead although its draws are sound."""

from typing import TYPE_CHECKING

import numpy as np

from bayesmort.core.draws import draw_count
from bayesmort.core.fit import FEWEST_DEATHS
from bayesmort.core.summary import SAMPLE_DIMS
from bayesmort.data.frames import list_some
from bayesmort.families.excess.groups import Groups

if TYPE_CHECKING:
    from bayesmort.families.excess.fit import ExcessFractionFit

TRY_FLEXIBLE = 'risks="flexible" (--risks flexible)'
_HIGHEST_PLAUSIBLE = 0.9
_WIDEST_INTERVAL = 0.5
_NEGLIGIBLE = 0.05
_FALSE_ALARMS = 0.01
# The 5% point of the gain in log-likelihood from a spread, which cannot be negative.
_CHANCE_GAIN = 1.35


def doubts_of(fit: "ExcessFractionFit") -> list[str]:
    """The most pressing doubt, if there is one."""
    if fit.model.reference is not None:
        return _few_in_reference(fit)
    low, middle, high = np.quantile(fit.excess_fraction(), [0.025, 0.5, 0.975])
    if high - low > _WIDEST_INTERVAL:
        return [
            "Some groups have too few cases to show how low the lowest risk is, so the estimate of "
            f"the excess fraction rests mostly on the priors. Report its interval, {low:.0%} to "
            f"{high:.0%}, or merge the small groups and any without a count, or add years."
        ]
    return _far_below(fit, middle) or _out_of_reach(fit, high) or _assumed_inequality(fit, middle)


def _few_in_reference(fit: "ExcessFractionFit") -> list[str]:
    if Groups.of(fit.data).upper.sel(group=fit.model.reference) >= FEWEST_DEATHS:
        return []
    return [
        f"The reference group {fit.model.reference!r} has fewer than {FEWEST_DEATHS} cases, so the "
        "excess fraction rests much on the prior of its risk. Choose a larger reference group."
    ]


def _far_below(fit: "ExcessFractionFit", fraction: float) -> list[str]:
    """A count that is incomplete looks like a very low risk, and then sets the whole fraction."""
    risks = fit.relative_risks().isel(draw=slice(None, None, 1 + draw_count(fit.posterior) // 500))
    usual = risks.median(SAMPLE_DIMS)
    apart = (risks < usual.quantile(0.1, method="higher").item() / 2).mean(SAMPLE_DIMS) > 0.95
    if fraction > _HIGHEST_PLAUSIBLE:
        apart |= usual == usual.min()
    elif risks.sizes["group"] < 10:
        return []
    if not apart.any():
        return []
    return [
        f"The excess fraction of {fraction:.0%} rests on a risk far below the other groups', in "
        f"{list_some(risks['group'][apart].to_numpy())}. Check that the count there is complete "
        "and the expected number right; a count that is unknown must be blank, not 0."
    ]


def _out_of_reach(fit: "ExcessFractionFit", upper_limit: float) -> list[str]:
    """Among many groups, one that the model cannot reach may be lost in the check of them all."""
    if fit.model.risks == "flexible":
        return []
    table = fit.smr(1 - _FALSE_ALARMS / fit.data.sizes["group"]).dropna()
    if not table["observed"].any():
        return []
    lowest = table.loc[table["upper"].idxmin()]
    implied = 1 - lowest["upper"] * table["expected"].sum() / table["observed"].sum()
    if implied <= upper_limit:
        return []
    return [
        f"The count of {lowest['group']} alone implies an excess fraction of at least "
        f"{implied:.1%}, which is above this model's interval. Use {TRY_FLEXIBLE}, which lets a "
        "group stand apart."
    ]


def _assumed_inequality(fit: "ExcessFractionFit", fraction: float) -> list[str]:
    if fit.model.risks == "flexible" or fraction < _NEGLIGIBLE:
        return []
    groups = Groups.of(fit.data)
    if groups.best_log_likelihood() - groups.best_log_likelihood(unequal=False) > _CHANCE_GAIN:
        return []
    return [
        "The counts differ no more than chance explains. This model takes some inequality for "
        f"granted, so its excess fraction of {fraction:.0%} rests mostly on the priors, and its "
        f"interval cannot reach 0. Use {TRY_FLEXIBLE}, which allows for equal risks."
    ]
