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
    elif subtotals := _subtotals(np.nan_to_num(counts)):
        notices.append(
            f"In column {name!r}, {list_some([repr(present[at]) for at in subtotals], 3)} has the "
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


def _subtotals(counts: np.ndarray) -> list[int]:
    """The labels whose counts are, in every cell, the sum of some just after or before them."""
    found = []
    running = np.vstack([np.zeros(counts.shape[1]), counts.cumsum(axis=0)])
    totals = running.sum(axis=1)
    for at, own in enumerate(counts):
        # One cell's agreement among many labels may be chance.
        if own.sum() < _FEWEST_DEATHS or (np.count_nonzero(own) < 2 and len(counts) > 30):
            continue
        after = np.flatnonzero(np.isclose(totals - totals[at + 1], own.sum(), rtol=1e-9))
        before = np.flatnonzero(np.isclose(totals[at] - totals, own.sum(), rtol=1e-9))
        for start, stop in [(at + 1, end) for end in after[:1]] + [
            (begin, at) for begin in before[-1:]
        ]:
            # A total of all the others has a notice of its own.
            is_part = (
                np.count_nonzero(counts[start:stop].sum(axis=1)) > 1
                and stop - start < len(counts) - 1
            )
            if is_part and np.allclose(running[stop] - running[start], own):
                found.append(at)
    return list(dict.fromkeys(found))
