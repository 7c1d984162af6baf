"""Labels that stand for a total or for nothing, and the rows that carry them."""

import re
from collections.abc import Iterable
from unicodedata import normalize

import numpy as np
import pandas as pd

from bayesmort.data.frames import as_labels, counted, list_some, name_rows

# Whole labels only: "all men" and "all other causes" are groups in their own right.
_TOTAL = re.compile(
    r"(grand |sub-?)?totals?|sum|all|overall|tot|totalt|i alt|yhteensä|alls|samtliga"
    r"|(all|total,?( all)?) (ages?|sexes|persons|people|causes( of death)?|groups|years|deciles"
    r"|quintiles|industries|regions|races)|ages?,? total|both (sexes|genders)"
    r"|(båda könen|begge køn|begge kjønn|alder i alt|totalt,? ålder|totalt,? samtliga åldrar)"
)
_BOTH_SEXES = ("t", "b", "both", "btsx", "persons")
_UNKNOWN = re.compile(
    r"|unk|unknown( age)?|age unknown|ns|n/?a|not (stated|known|specified|available|applicable)"
    r"|unspecified|missing|okänd|uoplyst|uoppgitt"
)


def is_total(label: str, role: str = "") -> bool:
    """Whether a label stands for the sum of the other labels in its column."""
    plain = " ".join(label.casefold().split()).strip(":[]")
    return bool(_TOTAL.fullmatch(plain)) or (role == "sex" and plain in _BOTH_SEXES)


def is_unknown(label: str) -> bool:
    """Whether the label of an age or a year says that it is not known."""
    return bool(_UNKNOWN.fullmatch(label.casefold().strip("[]")))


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
