"""Columns of text read as dates."""

import re

import pandas as pd

from bayesmort.data.values import MISSING_MARKS, refuse_values
from bayesmort.errors import DataError

_TIME = r"(?:[ T]\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AaPp][Mm])?(?:Z|[-+]\d\d:?\d\d)?)?"
_YEAR_FIRST = r"\d{4}[-/.]\d\d?[-/.]\d\d?"
_YEAR_LAST = r"\d\d?[-/.]\d\d?[-/.]\d{4}"
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-zA-Z]*\.?"
_MONTH_NAMED = rf"\d\d?[-. ]*{_MONTH}[-, ]*\d{{4}}|{_MONTH} \d\d?,? \d{{4}}"
DATE = rf"(?:{_YEAR_FIRST}|{_YEAR_LAST}|{_MONTH_NAMED}){_TIME}"


def read_dates(text: pd.Series, day_first: bool | None) -> pd.Series:
    """Convert a column in which every value is a date with a four-digit year; leave any other."""
    present = text.drop_duplicates()
    present = present[~present.str.lower().isin(MISSING_MARKS)]
    if present.empty or not present.str.fullmatch(DATE).all():
        return text
    spellings = present.array
    numeric = [found for each in spellings if (found := re.match(r"(\d\d?)([-/.])(\d+)", each))]
    if day_first is None:
        day_first = _is_day_first(numeric, str(text.name))
    # Putting the year first leaves the parser no room to swap day and month by itself.
    ordered = pd.Series(spellings).str.replace(
        r"^(\d\d?)[-/.](\d\d?)[-/.](\d{4})", r"\3-\2-\1" if day_first else r"\3-\1-\2", regex=True
    )
    parsed = pd.to_datetime(ordered, format="mixed", errors="coerce", utc=True).dt.tz_localize(None)
    dates = text.map(pd.Series(parsed.to_numpy(), index=spellings))
    refuse_values(
        text,
        (dates.isna() & text.isin(present)).to_numpy(),
        "is not a real date. Correct it, or set the option day_first",
    )
    return dates.astype("datetime64[us]")


def _is_day_first(dates: list[re.Match[str]], column: str) -> bool:
    if any(int(date[1]) > 12 or date[2] == "." for date in dates):
        return True
    if any(int(date[3]) > 12 for date in dates):
        return False
    for date in dates:
        if int(date[1]) != int(date[3]):
            raise DataError(
                f"The date {date.string!r} in column {column!r} may have the day or the month "
                "first. Set the option day_first to true or false."
            )
    return True
