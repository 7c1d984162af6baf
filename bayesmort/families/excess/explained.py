"""The share of an excess fraction that a further adjustment explains.

Each draw of the groups' true numbers of cases gives the fraction before and after the adjustment.
But a model of the adjusted risks draws every small group towards its adjusted expectation, and so
credits the adjustment even if it is noise. A model of the unadjusted risks errs the other way.
The share therefore takes draws from both, in proportion to how well each accounts for the counts.
"""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from scipy import special

from bayesmort.families.excess.groups import Groups
from bayesmort.families.excess.risks import excess_fraction, group_log_risks, layout

if TYPE_CHECKING:
    from bayesmort.families.excess.model import ExcessFraction

# An adjustment may act in part, and no shape of risks is exact, so it is never ruled out.
LEAST_CREDIT = 0.25


def credit(groups: Groups) -> float:
    """The probability, from even odds, that the adjusted expected cases are the better guide."""
    after, before = groups.best_log_likelihood(), groups.before_adjustment().best_log_likelihood()
    return float(special.expit(after - before))


def explained(
    model: "ExcessFraction", draws: xr.Dataset, fitted: xr.Dataset, groups: Groups
) -> xr.Dataset:
    """The unadjusted fraction and the share explained, from a fit to either expected cases."""
    log_cases = group_log_risks(model, draws, fitted) + np.log(Groups.of(fitted).expected)
    after, before = (
        excess_fraction(log_cases.to_numpy() - np.log(size), size, layout(model, fitted)[1])
        for size in (groups.expected.to_numpy(), groups.before_adjustment().expected.to_numpy())
    )
    # Equal risks come back from the logarithms with a rounding error, and leave nothing to explain.
    share = np.divide(before - after, before, out=np.zeros_like(before), where=abs(before) > 1e-12)
    like = log_cases.isel(group=0, drop=True)
    return xr.Dataset(
        {"unadjusted_fraction": like.copy(data=before), "share_explained": like.copy(data=share)}
    )
