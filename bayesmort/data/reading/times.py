"""Labels of time: years and periods with their footnotes, and their months, weeks and days."""

import datetime
import re
from dataclasses import dataclass
from functools import lru_cache

from bayesmort.data.words import any_of, fold, month_numbers, phrases, plain, without_footnote

_YEAR = r"(?:1[6-9]\d\d|20\d\d|2100)"
PERIOD = re.compile(
    rf"(?<![\d.,]){_YEAR}(?: ?(?:[-–/]|to) ?{_YEAR}|[-–/]\d\d|[MQKWH]\d\d?)?(?!\d|[.,]\d)"
)
PARTS = {"month": 12, "week": 53, "quarter": 4, "half": 2}
_REMARK = re.compile(r" ?(?:\(.*\)|\[.*\]|(?<=\d)[a-z]|(?<=\d) [a-z])$", re.IGNORECASE)
_NUMERIC_DATE = re.compile(
    rf"({_YEAR})[-/.](\d\d?)[-/.](\d\d?)(?:[ t]00:00(?::00)?)?|(\d\d?)([-/.])(\d\d?)\5({_YEAR})"
)


@dataclass(frozen=True)
class Time:
    """A year or a period, perhaps one part of it, and any remark that its label had.

    ``part`` is ``month``, ``week``, ``quarter``, ``half`` or ``date``. A date whose day and
    month could change places has no ``date``, since only its column can settle it.
    """

    year: str
    part: str | None = None
    number: int | None = None
    date: datetime.date | None = None
    remark: str = ""


@lru_cache(maxsize=65536)
def read_time(label: str) -> Time | None:
    """Read a label such as ``2022 (provisional)``, ``2019M07`` or ``1 January 2021``.

    Parameters
    ----------
    label
        One cell's text.

    Returns
    -------
    Time or None
        None if the label has no year, or has words that are not about time.
    """
    if len(label) > 80 or not re.search(_YEAR, label):
        return None
    text = _REMARK.sub("", without_footnote(label))
    if remark := any_of("partial", "provisional").search(fold(text)):
        text = text[: remark.start()].rstrip(" ,-")
    time = _read_bare(text)
    remark_text = label[len(text) :].strip()
    return time and Time(time.year, time.part, time.number, time.date, remark_text)


def read_part(label: str) -> tuple[str, int] | None:
    """Read a part of a year that names no year, such as ``July``, ``Week 7`` or ``Q3``."""
    words = re.findall(r"\d+|[a-z]+", plain(without_footnote(label[:40])))
    if len(words) == 1 and words[0] in month_numbers():
        return "month", month_numbers()[words[0]]
    numbers = [int(word) for word in words if word.isdecimal()]
    name = " ".join(word for word in words if not word.isdecimal() and word not in ("e", "st"))
    for part, most in PARTS.items():
        # The deaths of an unknown week, numbered 99, still belong to their year.
        if name in phrases(part) and len(numbers) == 1 and numbers[0] in (*range(1, most + 1), 99):
            return part, numbers[0]
    return None


def _read_bare(text: str) -> Time | None:
    if match := _NUMERIC_DATE.fullmatch(text.lower()):
        if match[1]:
            return _date(*map(int, match.group(1, 2, 3)))
        day, month, year = map(int, match.group(4, 6, 7))
        if match[5] != "." and day != month and max(day, month) <= 12:
            return Time(str(year), "date")
        return _date(year, *((month, day) if month <= 12 else (day, month)))
    if match := re.fullmatch(rf"({_YEAR})(?:\.|\. ?|MM)(0[1-9]|1[0-2])", text):
        return Time(match[1], "month", int(match[2]))
    # R and Stata put a letter before a name that begins with a digit, and StatLine a code after.
    text = re.sub(rf"^(?:[xy]|yr|{any_of('year').pattern})[ _.]?(?=\d)|JJ00$", "", text, flags=re.I)
    if PERIOD.fullmatch(text) and not re.search("[MQKWH]", text):
        return Time(text)
    years = re.findall(rf"(?<!\d){_YEAR}(?!\d)", text)
    if len(years) != 1:
        return None
    rest = re.sub(r"\b(de|of)\b", " ", plain(text.replace(years[0], " "))).strip()
    if rest in phrases("year", "mean"):
        return Time(years[0])
    if part := read_part(rest):
        return Time(years[0], *part)
    named = re.fullmatch(r"(\d\d?)(?:st|er|o)? *([a-z]+)|([a-z]+) (\d\d?)", rest)
    if named and (number := month_numbers().get(named[2] or named[3])):
        return _date(int(years[0]), number, int(named[1] or named[4]))
    return None


def _date(year: int, month: int, day: int) -> Time | None:
    try:
        return Time(str(year), "date", date=datetime.date(year, month, day))
    except ValueError:
        return None
