"""Labels that stand for a total or for nothing, and the rows that carry them."""

import re
from collections.abc import Iterable, Mapping
from unicodedata import normalize

import numpy as np
import pandas as pd

from bayesmort.data.frames import as_labels, counted, list_some, name_rows
from bayesmort.data.words import any_of, mentions, phrases, plain, without_footnote

_BOTH_SEXES = ("t", "b", "mf", "btsx", "persons", "people", "personen", "personer")


def is_total(label: str, role: str = "") -> bool:
    """Whether a label stands for the sum of the other labels in its column.

    Outside ages, years and sexes, "all men" and "all other causes" are groups in their own right.
    """
    words = plain(without_footnote(label))
    if words in phrases("total", "total_of") or label == "_T":
        return True
    if role == "sex":
        sexes = [sex for sex in ("female", "male") if mentions(words, sex)]
        is_all = words in _BOTH_SEXES or mentions(words, "total", "every")
        return len(sexes) == 2 or (is_all and not sexes)
    if not mentions(words, "total", "every"):
        return False
    rest = " ".join(any_of("total", "every").sub(" ", words).split())
    if role in ("age", "year"):
        return not re.search(r"\d", rest)
    return bool(rest) and (rest in phrases("age", "year", "sex", "cause") or rest == plain(role))


def is_unknown(label: str) -> bool:
    """Whether the label of an age or a year says that it is not known."""
    words = re.sub(r" \d\d?$", "", plain(label))
    return not label.strip("[]") or (mentions(words, "unknown") and not re.search(r"\d", words))


def advise_labels(column: object, meanings: Mapping[str, str | None]) -> str:
    """Write the reader's argument that gives some labels their meanings."""
    return f"labels={ ({str(column): dict(meanings)})!r}"


def unusable_rows(
    column: pd.Series, role: str, *, totals: bool = True, unknown: bool = True
) -> dict[str, np.ndarray]:
    """Find the rows that a key column rules out, as a mask for each reason.

    A total is ruled out only beside its parts, so a table of both sexes together is usable.
    """
    labels = as_labels(column)
    present = labels.unique()
    is_scale = role in ("age", "year")
    blank = [label for label in present if (is_unknown(label) if is_scale else not label)]
    sums = [label for label in present if is_total(label, role)]
    reasons = {}
    if totals and sums and len(sums) + len(blank) < len(present):
        named = list_some([repr(label) for label in sorted(sums)])
        reasons[f"{named} in column {column.name!r} is a total of other rows"] = sums
    if unknown and blank:
        reasons[f"column {column.name!r} is empty or unknown"] = blank
    return {reason: labels.isin(ruled_out).to_numpy() for reason, ruled_out in reasons.items()}


def lookalike_notices(labels: Iterable[str], column: str) -> list[str]:
    """Word a notice if two labels differ only in case, spacing or a final full stop."""
    seen: dict[str, str] = {}
    for label in sorted(labels):
        other = seen.setdefault(
            "".join(normalize("NFKC", label).casefold().split()).rstrip("."), label
        )
        if other != label:
            return [
                f"{other!r} and {label!r} in column {column!r} count as different labels. "
                "If they are the same, spell them alike."
            ]
    return []


def left_out_notice(index: pd.Index, rows: np.ndarray, reason: str) -> str:
    """Word the notice for rows that were left out."""
    return f"Left out {counted(int(rows.sum()), 'row')} ({name_rows(index, rows)}): {reason}."
