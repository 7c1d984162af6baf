"""Populations turned into person-years, where a row covers more or less than a year."""

import re

import numpy as np
import pandas as pd

from bayesmort.data.columns import normalise
from bayesmort.data.frames import Remark, as_labels
from bayesmort.data.labels import advise_labels
from bayesmort.data.periods import period_lengths
from bayesmort.data.sharing import PARTS_A_YEAR, part_of_year
from bayesmort.data.words import mentions

# A frame's attribute: what the file called the column that the reader named "exposure".
EXPOSURE_HEADER = "exposure_header"
_AS_GIVEN = re.compile(
    r"person_?(years?|time)|years_at_risk|expos|risk_?time|(^|_)(py|pyrs?|pyears|ex|nx|sum|summed)($|_)"
)
_YEARLY = re.compile(r"(^|_)annual(_|$)|midperiod")


def names_person_years(header: str) -> bool:
    """Whether a header says that its numbers are time at risk, and not people."""
    return bool(_AS_GIVEN.search(normalise(header)))


def header_of(frame: pd.DataFrame, size: str) -> str:
    """What a column of sizes was called before the reader gave it the standard name."""
    return str(frame.attrs.get(EXPOSURE_HEADER, size)) if size == "exposure" else size


def years_at_risk(
    periods: pd.Series, header: str, deaths: np.ndarray, size: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """Give the number that turns each row's ``size`` into person-years, with notices.

    Parameters
    ----------
    periods
        Each row's year or period.
    header
        What the table calls its sizes.
    deaths, size
        Each row's deaths, and its population or person-years.

    Returns
    -------
    tuple
        The factor for each row, and the notices.
    """
    lengths = period_lengths(periods)
    long = (lengths > 1) & np.isfinite(size)
    if (lengths == 1).all() or names_person_years(header):
        return np.ones(len(size)), []
    if not long.any():
        example = as_labels(periods).iloc[np.argmin(lengths)]
        notice = f"{header!r} was counted only for the part of a year that {example} covers."
        return lengths, [Remark(notice)]
    example = as_labels(periods).iloc[np.argmax(long)]
    if _YEARLY.search(normalise(header)) or mentions(header, "mean"):
        notice = f"{header!r} was counted once for each year of a period such as {example}."
        return lengths, [Remark(notice)]
    total = np.nansum(deaths[long])
    with np.errstate(divide="ignore", invalid="ignore"):
        given, yearly = (1000 * total / each[long].sum() for each in (size, size * lengths))
    return np.ones(len(size)), [
        f"The deaths cover periods such as {example}, and {header!r} was taken as the person-years "
        f"of the whole period, which gives {given:.3g} deaths per 1,000 a year. If it is one "
        f"year's population, the rate is {yearly:.3g}. To choose, name the column 'person-years' "
        "or 'mid-year population', or read its file with "
        f"{advise_labels('header', {header: 'mid-year population'})}."
    ]


def part_at_risk(frame: pd.DataFrame, header: str) -> tuple[float, list[str]]:
    """Give the part of a year that a row covers in a table by month, quarter or week."""
    parts = {name: part for name in frame if (part := part_of_year(name))}
    if not parts or names_person_years(header):
        return 1.0, []
    name = max(parts, key=lambda each: PARTS_A_YEAR[parts[each]])
    whole = PARTS_A_YEAR[parts[name]]
    return 1 / whole, [
        f"Each row has the deaths of one {parts[name]}, to judge by column {name!r}, so {header!r} "
        f"counts for 1/{whole} of a year. If it is time at risk already, name it 'person-years'."
    ]
