"""Columns of text read as numbers, under the decimal mark that the file itself shows."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmort.data.frames import counted, name_rows
from bayesmort.data.reading.draft import Draft, stacked, text_columns
from bayesmort.data.reading.measures import is_generic
from bayesmort.data.reading.totals import add_up_exactly
from bayesmort.data.reading.vocabulary import DASHES, UNNAMED
from bayesmort.data.values import MISSING_MARKS, refuse_values
from bayesmort.errors import DataError

_OTHER = {".": ",", ",": "."}
# Letters after a number that flag it, as provisional for example. K and m would be units.
_FLAG = r"(?: [b-fnprsuz@]{1,3}|[bepr]| ?\*+| ?[(\[][a-z][)\]])$"
_COUNTS = ("deaths", "exposure", UNNAMED)


def _pattern(decimal: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:[{_OTHER[decimal]} '’]\d{{3}})+"
    exponent = r"(?:[eE](?:-\d{1,3}|\+?\d\d?))?"
    return rf"[-+]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+){exponent}"


@dataclass(frozen=True)
class _Cells:
    """What each cell of some columns is. Each array has a row for each column."""

    blank: np.ndarray
    dash: np.ndarray
    valid: dict[str, np.ndarray]

    @property
    def is_number(self) -> np.ndarray:
        return self.valid["."] | self.valid[","]

    @property
    def is_word(self) -> np.ndarray:
        return ~(self.is_number | self.blank | self.dash)

    def __getitem__(self, at: int) -> "_Cells":
        return _Cells(self.blank[at], self.dash[at], {m: v[at] for m, v in self.valid.items()})

    @property
    def marks_shown(self) -> set[str]:
        """The decimal marks that some value cannot be read without."""
        return {mark for mark in _OTHER if (self.valid[mark] & ~self.valid[_OTHER[mark]]).any()}


def read_numbers(draft: Draft, amounts: Collection[str], labels: Collection[str]) -> None:
    """Convert each column of text that holds numbers.

    Parameters
    ----------
    draft
        The table, which is changed in place.
    amounts
        Columns of counts, in which a stray word is an error.
    labels
        Columns that stay text whatever they hold. So do codes with a leading zero.
    """
    labels, missing = set(labels), draft.options.missing
    names = [name for name in text_columns(draft.table) if name not in labels]
    _take_off_flags(draft, [name for name in names if name in amounts])
    if names:
        worded = _classify(draft.table[names].head(20), missing)[1].is_word.sum(axis=1)
        names = [n for n, words in zip(names, worded, strict=True) if n in amounts or not words]
    if not names:
        return
    table = draft.table
    text, cells = _classify(table[names], missing)
    # A leading zero, or more digits than a float holds, marks a code.
    is_code = text.str.match(r"0\d|\d{16,}$").to_numpy().reshape(len(names), -1).any(axis=1)
    has_mark = text.str.contains("[.,]").to_numpy().reshape(len(names), -1) & cells.is_number
    found = [
        at
        for at, name in enumerate(names)
        if _holds_numbers(draft, name, cells[at], name in amounts, is_code[at])
    ]
    shown = set().union(*(cells[at].marks_shown for at in found))
    marks = {at: _decimal_mark(draft, names[at], cells[at], has_mark[at], shown) for at in found}
    converted = {}
    for mark in set(marks.values()):
        digits = text.where(cells.valid[mark].ravel()).str.replace(
            f"[{_OTHER[mark]} '’+]", "", regex=True
        )
        numbers = (
            digits.str.replace(",", ".").astype("float64[pyarrow]").to_numpy(float, na_value=np.nan)
        )
        converted[mark] = np.where(cells.dash, 0.0, numbers.reshape(len(names), -1))
    columns = {name: column.array for name, column in table.items()}
    columns |= {names[at]: converted[mark][at] for at, mark in marks.items()}
    draft.table = pd.DataFrame(columns, index=table.index)
    for at in found:
        if cells.dash[at].any() and not _is_zero(
            draft, names[at], cells.dash[at], names[at] in amounts
        ):
            draft.table[names[at]] = draft.table[names[at]].mask(cells.dash[at])


def _take_off_flags(draft: Draft, amounts: list[str]) -> None:
    for name in amounts:
        text = draft.table[name]
        is_flagged = text.str.contains(rf"[\d:]{_FLAG}") & ~text.str.lower().isin(
            draft.options.missing
        )
        if is_flagged.any():
            flags = text[is_flagged].str.extract(f"({_FLAG[:-1]})$")[0].str.strip()
            draft.table = draft.table.assign(
                **{name: text.mask(is_flagged, text.str.replace(_FLAG, "", regex=True))}
            )
            draft.log.note_flags(flags)


def _classify(table: pd.DataFrame, missing: Collection[str]) -> tuple[pd.Series, _Cells]:
    text, shape = stacked(table), table.shape[::-1]
    blank = (
        text.str.lower().isin([*MISSING_MARKS, *missing, "suppressed"]).to_numpy().reshape(shape)
    )
    valid = {m: text.str.fullmatch(_pattern(m)).to_numpy().reshape(shape) & ~blank for m in _OTHER}
    return text, _Cells(blank, text.isin(DASHES).to_numpy().reshape(shape) & ~blank, valid)


def _as_written(draft: Draft, name: str) -> pd.Series:
    """Messages call a column what the file calls it."""
    return draft.table[name].rename(draft.header(name))


def _holds_numbers(draft: Draft, name: str, cells: _Cells, is_amount: bool, is_code: bool) -> bool:
    words, numbers = cells.is_word.sum(), cells.is_number.sum()
    if is_amount and words and (words <= numbers or (numbers and name in _COUNTS)):
        refuse_values(
            _as_written(draft, name),
            cells.is_word,
            "is not a number. Correct it, or list it in the option missing or, if it hides a "
            "small count, in the option suppressed",
        )
    return not words and (is_amount or (bool(numbers) and not is_code))


def _decimal_mark(
    draft: Draft, name: str, cells: _Cells, has_mark: np.ndarray, shown: set[str]
) -> str:
    mark = draft.options.decimal
    if mark is None and (own := cells.marks_shown):
        mark = max(sorted(own), key=lambda each: cells.valid[each].sum())
    elif mark is None and len(shown) == 1:
        (mark,) = shown
    elif mark is None:
        mark = _doubtful_mark(draft, name, cells, has_mark) if has_mark.any() else "."
    if (wrong := cells.is_number & ~cells.valid[mark]).any():
        refuse_values(
            _as_written(draft, name),
            wrong,
            f"is not a number with {mark!r} as the decimal mark. Write all numbers one way, "
            "or set the option decimal",
        )
    if mark == "," or "decimal mark" not in draft.log.facts:
        draft.log.facts["decimal mark"] = "comma" if mark == "," else "point"
    return mark


def _doubtful_mark(draft: Draft, name: str, cells: _Cells, has_mark: np.ndarray) -> str:
    """Settle numbers such as 1.234, where every mark has three digits after it."""
    text = _as_written(draft, name)
    marked, bare = text[has_mark], text[cells.is_number & ~has_mark]
    seen = "," if marked.str.contains(",").any() else "."
    # Beside 987, a decimal 1.230 would have been written 1.23, or 987 as 987.000.
    is_padded = len(marked) >= 5 and marked.str.endswith("0").any()
    if (
        (name in _COUNTS or is_generic(name))
        and len(bare)
        and bare.str.len().max() <= 3
        and (is_padded or len(marked) >= 20)
    ):
        draft.log.note(
            f"Numbers such as {marked.iloc[0]} in column {text.name!r} are whole numbers."
        )
        return _OTHER[seen]
    if draft.separator != ",":
        complaint = (
            "may have decimals or a thousands separator. Set the option decimal to '.' or ','"
        )
        refuse_values(text, has_mark, complaint)
    elif seen == ",":
        draft.log.note(
            f"Commas in column {text.name!r} were read as thousands separators. "
            "If they are decimal commas, set the option decimal.",
            warn=True,
        )
    elif name in ("deaths", "exposure") and name not in draft.scales:
        draft.log.note(
            f"Points in column {text.name!r}, as in {marked.iloc[0]}, were read as decimal points. "
            "If they mark thousands, set the option decimal to ','.",
            warn=True,
        )
    return "."


def _is_zero(draft: Draft, name: str, dash: np.ndarray, is_amount: bool) -> bool:
    """Decide what a dash means. It is zero if the table's own totals show it."""
    rows, meaning = name_rows(draft.table.index, dash), draft.options.dash
    if meaning is None and name in _COUNTS and add_up_exactly(draft, name, dash):
        meaning = "zero"
    if meaning is None and is_amount:
        raise DataError(
            f"A dash in column {draft.header(name)!r}, {rows}, may mean zero or a missing value. "
            "Set the option dash to 'zero' or 'missing'."
        )
    cells = counted(int(dash.sum()), "cell")
    draft.log.note(f"Read the dash in {cells} as {meaning or 'missing'} ({rows}).")
    return meaning == "zero"
