"""The constants that several packages share."""

from statistics import NormalDist

Z_95 = NormalDist().inv_cdf(0.975)
"""The number of standard errors on each side of a 95% interval."""

OLDEST_AGE = 130
"""Nobody lives longer, so curves end here, and a record of a higher age is a fault."""
