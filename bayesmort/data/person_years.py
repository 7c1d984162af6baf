"""Populations turned into person-years, where a row covers a period of several years."""

import re

import numpy as np
import pandas as pd

from bayesmort.data.columns import normalise
from bayesmort.data.frames import Remark, as_labels
from bayesmort.data.periods import period_lengths

# A frame's attribute: what the file called the column that the reader named "exposure".
EXPOSURE_HEADER = "exposure_header"
_AS_GIVEN = re.compile(
    r"person_?(years?|time)|years_at_risk|expos|risk_?time|(^|_)(py|pyrs?|pyears|ex|nx|sum|summed)($|_)"
)
_YEARLY = re.compile(
    r"mid(_?(year|period))|(^|_)(mid|mean|average|avg|annual)(_|$)|medel|middel|keski"
)


def names_person_years(header: str) -> bool:
    """Whether a header says that its numbers are time at risk, and not people."""
    return bool(_AS_GIVEN.search(normalise(header)))


def years_at_risk(
    periods: pd.Series, header: str, deaths: np.ndarray, size: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """Give the number that turns each row's ``size`` into person-years, with notices.

    ``header`` is what the table calls its sizes.
    """
    lengths = period_lengths(periods)
    long = (lengths > 1) & np.isfinite(size)
    if not long.any() or names_person_years(header):
        return np.ones(len(size)), []
    example = as_labels(periods).iloc[np.argmax(long)]
    if _YEARLY.search(normalise(header)):
        notice = f"{header!r} was counted once for each year of a period such as {example}."
        return lengths, [Remark(notice)]
    total = np.nansum(deaths[long])
    with np.errstate(divide="ignore", invalid="ignore"):
        given, yearly = (1000 * total / each[long].sum() for each in (size, size * lengths))
    return np.ones(len(size)), [
        f"The deaths cover periods such as {example}, and {header!r} was taken as the person-years "
        f"of the whole period, which gives {given:.3g} deaths per 1,000 a year. If it is one "
        f"year's population, the rate is {yearly:.3g}. To choose, name the column 'person-years' "
        "or 'mid-year population'."
    ]
