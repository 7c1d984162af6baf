"""Labels that contain others, such as a chapter of causes beside its own causes."""

import re

import numpy as np
import pandas as pd

from bayesmort.data.frames import as_labels, list_some
from bayesmort.data.words import mentions

# A code of the International Classification of Diseases, or a range of them.
_CODE = r"([A-Z]\d\d)(?:\.?(\d))?"
_RANGE = re.compile(rf"(?<![A-Za-z\d]){_CODE}(?: ?[-–] ?\*?{_CODE})?(?![A-Za-z\d])")
_MOST_LABELS = 2000
_FEWEST_DEATHS = 50
_MOST_PARTS = 500


def nested_rows(
    frame: pd.DataFrame, name: str, deaths: np.ndarray, cell: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """Find the rows that a sum over a column would count twice.

    Parameters
    ----------
    frame, name
        The table, and the column to be summed over.
    deaths, cell
        Each row's count, and the number of the sum that it is part of.

    Returns
    -------
    tuple
        A mask of the rows whose codes lie within another row's, and notices of these and of
        labels that only their numbers show to be subtotals.
    """
    labels = as_labels(frame[name])
    codes, present = pd.factorize(labels)
    rows = np.zeros(len(frame), dtype=bool)
    if not 1 < len(present) <= _MOST_LABELS or len(present) * (cell.max() + 1) > 20_000_000:
        return rows, []
    counts = np.full((len(present), cell.max() + 1), np.nan)
    counts[codes, cell] = deaths
    beside = [
        each
        for each in frame
        if str(each).lower() in (f"{name} code".lower(), f"{name}_code".lower())
    ]
    texts = labels + " " + as_labels(frame[beside[0]]) if beside else labels
    first_rows = np.unique(codes, return_index=True)[1]
    inner, notices = _within_by_codes(list(texts.iloc[first_rows]), counts, name)
    for part, whole in inner:
        rows |= (codes == part) & np.isin(cell, cell[codes == whole])
    if inner:
        parts = list_some([repr(present[part]) for part in dict(inner)], 3)
        notices.append(
            f"The causes in column {name!r} contain one another, so {parts} were not added again."
        )
    elif sums := subtotals(np.nan_to_num(counts)):
        notices.append(
            f"In column {name!r}, {list_some([repr(present[at]) for at in sums], 3)} has the "
            "same deaths as the rows next to it together. If the labels contain one another, these "
            "deaths are counted twice: keep only labels of one level."
        )
    return rows, notices


def _code_set(text: str) -> frozenset[int]:
    """The four-character codes that a label names, as numbers."""

    def number(code: str, digit: str) -> int:
        return (ord(code[0]) - 65) * 1000 + int(code[1:]) * 10 + int(digit)

    found: set[int] = set()
    for first, digit, last, last_digit in _RANGE.findall(text):
        end = number(last, last_digit or "9") if last else number(first, digit or "9")
        found.update(range(number(first, digit or "0"), end + 1))
    return frozenset(found)


def _within_by_codes(
    texts: list[str], counts: np.ndarray, name: str
) -> tuple[list[tuple[int, int]], list[str]]:
    sets = {at: codes for at, text in enumerate(texts) if (codes := _code_set(text))}
    # "Other cancers (the rest of C00-C97)" names codes that are not its own.
    wholes = [at for at in sets if not mentions(texts[at], "except")]
    inner, notices = [], []
    for whole in wholes:
        for part, codes in sets.items():
            if part == whole or sets[whole].isdisjoint(codes):
                continue
            is_smaller = not (counts[part] > counts[whole]).any()
            is_within = codes < sets[whole] or (
                codes == sets[whole] and (part not in wholes or part > whole)
            )
            if is_within and is_smaller:
                inner.append((part, whole))
            elif part in wholes and not codes >= sets[whole]:
                notices = [
                    f"{texts[whole]!r} and {texts[part]!r} in column {name!r} share some codes, so "
                    "their sum may count deaths twice. Keep only causes that do not overlap."
                ]
    return inner, notices


def subtotals(counts: np.ndarray) -> list[int]:
    """Find the labels whose counts are, in every cell, the sum of some just after or before them.

    ``counts`` has a row for each label. A subtotal stands for its parts in a sum of a higher level.
    """
    sizes, found = counts.sum(axis=1), set()
    for order in (range(len(counts)), range(len(counts))[::-1]):
        tops: list[int] = []
        for at in order:
            running = np.cumsum(sizes[tops[:-_MOST_PARTS:-1]])
            parts = tops[-1 - int(np.searchsorted(running, sizes[at] * (1 - 1e-9))) :]
            # One cell's agreement among many labels may be chance.
            is_telling = np.count_nonzero(counts[at]) > 1 or len(counts) <= 30
            if (
                is_telling
                and sizes[at] >= _FEWEST_DEATHS
                and np.count_nonzero(sizes[parts]) > 1
                and abs(sizes[parts].sum() - sizes[at]) < 1e-6 * sizes[at]
                and np.allclose(counts[parts].sum(axis=0), counts[at])
            ):
                del tops[-len(parts) :]
                # A total of all the others has a notice of its own.
                found |= {at} if len(parts) < len(counts) - 1 else set()
            tops.append(at)
    return sorted(found)
