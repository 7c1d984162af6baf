"""Groups ICD-8 and ICD-10 codes into causes of death."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesmort.data.frames import name_rows
from bayesmort.data.records import label_of
from bayesmort.errors import DataError, SpecificationError
from bayesmort.types import Label

BROAD_CAUSES = {
    "cancer": ("140-209", "C00-C97"),
    "circulatory": ("390-458", "I00-I99"),
}
_OTHER = "other"
_FORMS = {
    # ICD-8 may put E before an external cause, 800-999.
    8: re.compile(r"(?:E(?=[89]))?(\d{3})\.?(\d{0,2})"),
    10: re.compile(r"([A-Z]\d{2})\.?([0-9A-Z]{0,4})"),
}

Ranges = list[tuple[int, str, str, str]]
"""Each is a revision, a first code, a last code and a cause."""


def group_causes(
    codes: Iterable[Label],
    groups: Mapping[str, str | Sequence[str]] | None = None,
    *,
    revision: ArrayLike | None = None,
    censored: Label = 0,
) -> pd.Series:
    """Turn ICD-8 and ICD-10 codes, which may be mixed, into a few causes of death.

    Parameters
    ----------
    codes
        One code a record, with or without the dot: "C34.1", "I219", "162.1", 410.
    groups
        Each cause's codes or ranges, ends included: ``{"lung": ["162", "C33-C34"]}``. Codes in no
        range are "other". The default is cancer (140-209, C00-C97) and circulatory disease
        (390-458, I00-I99). In a range, E800 to E999 are ICD-8; write ICD-10's E85.0 with its dot.
    revision
        8 or 10, or one of them for each record. It is needed only where a code such as E850
        belongs to both revisions and the two readings fall in different groups.
    censored
        The value that marks a survivor. Empty cells are taken for survivors, and get this value.

    Returns
    -------
    pandas.Series
        The causes as text, to be used as the ``event`` column.

    Examples
    --------
    >>> bm.group_causes(["C34.1", "410", "J18", None]).tolist()
    ['cancer', 'circulatory', 'other', '0']
    """
    ranges = _parse_ranges(BROAD_CAUSES if groups is None else groups)
    column = codes if isinstance(codes, pd.Series) else pd.Series(list(codes))
    revisions = np.asarray(0 if revision is None else revision)
    if revision is not None and not (
        np.isin(revisions, list(_FORMS)).all() and revisions.shape in ((), column.shape)
    ):
        raise SpecificationError("revision must be 8 or 10, or one of them for each code.")
    revisions = np.broadcast_to(revisions, column.shape)

    alive = "" if censored is None else label_of(censored)
    positions, distinct = pd.factorize(column)
    texts = _as_text(list(distinct), alive)
    causes = np.full(len(column), alive, dtype=object)
    for known in np.unique(revisions):
        readings = [_readings(text, known, ranges) if text else {alive} for text in texts]
        # The last entry serves missing codes, whose position is -1.
        readings.append({alive})
        rows = revisions == known
        counts = np.array([len(reading) for reading in readings])[positions]
        for faulty, fault in (
            (rows & (counts == 0), f"is not an ICD-{known or '8 or ICD-10'} code. Correct it"),
            (rows & (counts > 1), "has another cause in ICD-8 than in ICD-10. Pass revision"),
        ):
            if faulty.any():
                example = column[faulty].iloc[0]
                raise DataError(f"In {name_rows(column.index, faulty)}, {example!r} {fault}.")
        chosen = np.array([min(reading, default="") for reading in readings], dtype=object)
        causes[rows] = chosen[positions[rows]]
    return pd.Series(causes, index=column.index, name="event", dtype=str)


def _as_text(values: list[Label], alive: str) -> list[str]:
    """Write each code as text, restoring the zeros that a number has lost; "" for a survivor."""
    labels = ["" if label_of(value) == alive else label_of(value) for value in values]
    numbers = [
        label for value, label in zip(values, labels, strict=True) if not isinstance(value, str)
    ]
    digits = {len(label.partition(".")[0]) for label in numbers if label}
    if len(digits) > 1 and max(digits) > 3:
        raise DataError(
            "The codes are numbers of mixed length, so 410 could be 410 or 041.0. "
            "Read the column as text, which keeps leading zeros."
        )
    for index, value in enumerate(values):
        if labels[index] and not isinstance(value, str):
            whole, dot, rest = labels[index].partition(".")
            labels[index] = whole.zfill(3) + dot + rest
    return labels


def _normalised(text: str, revision: int) -> str | None:
    match = _FORMS[revision].fullmatch(text.strip().upper().rstrip("*+†-"))
    return match[1] + match[2] if match else None


def _readings(text: str, known: int, ranges: Ranges) -> set[str]:
    """Return the cause under each revision in which the code is well formed."""
    causes = set()
    for revision in (known,) if known else _FORMS:
        code = _normalised(text, revision)
        # ICD-10's chapter E ends at E90, so E950 can only be ICD-8's suicide.
        if code is not None and not "E91" <= code < "F":
            inside = (
                cause
                for of, first, last, cause in ranges
                if of == revision and first <= code.ljust(len(first), "0") and code <= last
            )
            causes.add(next(inside, _OTHER))
    return causes


def _parse_ranges(groups: Mapping[str, str | Sequence[str]]) -> Ranges:
    ranges: Ranges = []
    for cause, listed in groups.items():
        for text in listed.split(",") if isinstance(listed, str) else listed:
            ends = re.split("[-–]", str(text))
            for revision in _FORMS:
                first, last = _normalised(ends[0], revision), _normalised(ends[-1], revision)
                # "~" sorts after every digit and letter, so a range takes in its end's subcodes.
                if len(ends) <= 2 and first and last and first <= last + "~":
                    ranges.append((revision, first, last + "~", cause))
                    break
            else:
                raise SpecificationError(
                    f"Cannot read {text!r} of cause {cause!r}. Write a rising range within one "
                    "revision, such as '140-209' or 'C00-C97', or a single code."
                )
    ranges.sort()
    for index, (revision, _, last, cause) in enumerate(ranges):
        for later_revision, first, _, other in ranges[index + 1 :]:
            if later_revision == revision and first <= last and other != cause:
                raise SpecificationError(
                    f"Code {first} is in both {cause!r} and {other!r}. Causes must not overlap."
                )
    return ranges
