"""Years and periods: how long each is, where it stands in time, and in what order they come."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from bayesmort.data.columns import candidates
from bayesmort.data.frames import Remark, as_labels, label_text, sort_labels
from bayesmort.data.labels import advise_labels
from bayesmort.data.sharing import part_of_year
from bayesmort.data.values import refuse_values
from bayesmort.data.words import fold, month_numbers

_SPAN = re.compile(r"(\d{4})(?:\s*(-|–|—|/|_|to)\s*(\d{4}|\d{2}))?(?:\s*\(.*\))?")
_SEASONS = re.compile(r"(\d{4})/\d\d(?:\d\d)?\s*(?:-|–|—|to)\s*(\d{4})/\d\d(?:\d\d)?")
_PARTS_A_YEAR = {"h": 2, "s": 2, "q": 4, "k": 4, "m": 12, "w": 52}
_ISO_DATE = re.compile(r"(\d{4})-\d\d-\d\d(?:[ T].*)?")
_MONTHS = month_numbers()


@dataclass(frozen=True)
class Periods:
    """The first calendar year of each row's period, and its length in years."""

    start: np.ndarray
    length: np.ndarray
    notices: list[str]

    @property
    def middle(self) -> np.ndarray:
        """The middle year, rounded down where the length is even."""
        return np.asarray(self.start + (self.length - 1) // 2)


def read_periods(column: pd.Series) -> Periods:
    """Read a column of years, dates, or periods such as 2015-2019."""
    codes, labels = pd.factorize(as_labels(column))
    spans = _spans(list(labels))
    for position, label in enumerate(labels):
        if label not in spans:
            advice = advise_labels(column.name, {label: "YEAR"})
            complaint = f"is not a year. Read the file with {advice}, giving a year like 2019"
            refuse_values(column, codes == position, complaint)
    start, length = np.array([spans[label] for label in labels], dtype=np.int64).T
    notices: list[str] = []
    if (length > 1).any():
        notices.append(Remark(f"Each period in column {column.name!r} stands at its middle."))
    elif not all(label.lstrip("-").isdecimal() for label in labels):
        notices.append(Remark(f"The dates in column {column.name!r} are labelled by their year."))
    return Periods(start[codes], length[codes], notices + _overlap(spans, column.name))


def period_lengths(column: pd.Series) -> np.ndarray:
    """The years, or the part of a year, that each row's label covers; 1 where it does not say."""
    labels = as_labels(column)
    present = list(labels.unique())
    lengths: dict[str, float] = {label: span[1] for label, span in _spans(present).items()}
    if are_months(present):
        lengths = dict.fromkeys(present, 1 / 12)
    for label in set(_parts_of_years(present)) - set(lengths):
        words = re.findall(r"[^\W\d_]+", fold(label))
        if len(words) == 1 and (words[0] in _MONTHS or words[0] in _PARTS_A_YEAR):
            lengths[label] = 1 / _PARTS_A_YEAR.get(words[0], 12)
    return labels.map(lengths).fillna(1).to_numpy(float)


def period_column(frame: pd.DataFrame) -> str | None:
    """Find the column of years by its header or, failing that, by labels such as 2015-2019."""
    if named := candidates(frame.columns, "year"):
        return str(named[0])
    for name in frame.select_dtypes(exclude="number"):
        is_other = part_of_year(name) or re.search("birth|born|cohort", str(name).casefold())
        labels = as_labels(frame[name].drop_duplicates().head(50))
        has_years = labels.str.contains(r"(?<!\d)(?:1[6-9]|2[01])\d\d(?!\d)").all()
        if has_years and not is_other and (period_lengths(labels) != 1).all():
            return name
    return None


def ordered_periods(column: pd.Series) -> list[str]:
    """List a column's labels in a Categorical's order, or in time order, or as they first appear.

    Numbered labels of one pattern, such as ``wave 2`` and ``wave 10``, count as times.
    """
    present = list(as_labels(column).unique())
    if isinstance(column.dtype, pd.CategoricalDtype):
        listed = [label_text(label) for label in column.cat.categories]
        # pandas sorts the categories that it infers, which says nothing of their order in time.
        if column.cat.ordered or listed != sorted(listed):
            return [label for label in dict.fromkeys([*listed, *present]) if label in present]
    readers: tuple[Callable[[list[str]], dict], ...] = (_spans, _parts_of_years, _dates)
    for reader in readers:
        if len(times := reader(present)) == len(present):
            return sorted(present, key=times.__getitem__)
    is_numbered = len({re.sub(r"-?\d+(\.\d+)?", "#", label) for label in present}) == 1
    return sort_labels(present) if is_numbered else present


def _spans(labels: list[str]) -> dict[str, tuple[int, int]]:
    """The first year and the length of each label that is a year, a date or a span of years."""
    spans = {}
    is_monthly = are_months(labels)
    for label in labels:
        if date := _ISO_DATE.fullmatch(label):
            spans[label] = (int(date[1]), 1)
        elif re.fullmatch(r"-?\d{1,4}", label):
            spans[label] = (int(label), 1)
        elif match := _SEASONS.fullmatch(label):
            spans[label] = (int(match[1]), max(int(match[2]) - int(match[1]), 0) + 1)
        elif match := _SPAN.fullmatch(label):
            first, last = int(match[1]), int(match[3] or match[1])
            last = first + (last - first) % 100 if last < 100 else last
            is_season = match[2] == "/" and last == first + 1
            if last >= first:
                spans[label] = (first, 1 if is_season or is_monthly else last - first + 1)
    ordered = sorted(set(spans.values()))
    # As the United Nations write them: 2000-2005, 2005-2010.
    if len(ordered) > 1 and all(n > 1 and a + n - 1 == b for (a, n), (b, _) in pairwise(ordered)):
        return {label: (first, max(length - 1, 1)) for label, (first, length) in spans.items()}
    return spans


def are_months(labels: list[str]) -> bool:
    """Whether labels such as 2008-12 are months. One that cannot end a period settles it."""
    found = [re.fullmatch(r"\d\d(\d\d)-(0[1-9]|1[0-2])", label) for label in labels]
    lengths = [(int(each[2]) - int(each[1])) % 100 for each in found if each]
    years = {label[:4] for label in labels}
    return all(found) and (len(years) < len(labels) or any(not 0 < n <= 20 for n in lengths))


def _parts_of_years(labels: list[str]) -> dict[str, tuple[int, int]]:
    """The year and the place within it of labels such as ``Q3 2019``, ``2019M07`` or ``July``."""
    times = {}
    for label in labels:
        words = re.findall(r"\d+|[^\W\d_]+", fold(label))
        years = [int(word) for word in words if word.isdecimal() and len(word) == 4]
        parts = [int(word) for word in words if word.isdecimal() and len(word) < 3]
        months = [_MONTHS[word] for word in words if word in _MONTHS]
        if len(years) <= 1 and len(parts + months) == 1 and (years or months):
            times[label] = (sum(years), sum(parts + months))
    return times


def _dates(labels: list[str]) -> dict[str, pd.Timestamp]:
    """Read all labels as dates in one format. Where two formats fit, they must agree in order."""
    readings = []
    for pattern in ("%d/%m/%Y", "%m/%d/%Y", "%Y/%m/%d", "%d/%b/%Y", "%d/%B/%Y", "%b/%y"):
        texts = pd.Series([re.sub(r"[-./ ]+", "/", label) for label in labels], index=labels)
        dates = pd.to_datetime(texts, format=pattern, errors="coerce")
        if dates.notna().all():
            readings.append(dates.sort_values())
    agree = readings and all(each.index.equals(readings[0].index) for each in readings)
    return readings[0].to_dict() if agree else {}


def _overlap(spans: dict[str, tuple[int, int]], column: object) -> list[str]:
    ordered = sorted(spans, key=spans.__getitem__)
    for one, other in pairwise(ordered):
        if spans[one] != spans[other] and sum(spans[one]) > spans[other][0]:
            return [
                f"The periods {one} and {other} in column {column!r} overlap, so the same deaths "
                "count more than once and intervals are too narrow. Keep periods that do not "
                "overlap."
            ]
    return []
