"""Columns of text read as numbers, under the decimal mark that the file itself shows."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmort.data.frames import counted, name_rows
from bayesmort.data.reading.options import Log, Options
from bayesmort.data.reading.vocabulary import role_of
from bayesmort.data.values import MISSING_MARKS, refuse_values
from bayesmort.errors import DataError

_DASHES = ["-", "–", "—"]
_OTHER = {".": ",", ",": "."}


def _pattern(decimal: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:[{_OTHER[decimal]} '’]\d{{3}})+"
    return rf"[-+]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?"


@dataclass(frozen=True)
class _Column:
    """A column of text, and which of its cells are numbers under each decimal mark."""

    text: pd.Series
    blank: np.ndarray
    dash: np.ndarray
    valid: dict[str, np.ndarray]

    @property
    def is_number(self) -> np.ndarray:
        return self.valid["."] | self.valid[","]

    @property
    def is_word(self) -> np.ndarray:
        return ~(self.is_number | self.blank | self.dash)

    @property
    def marks_shown(self) -> set[str]:
        """The decimal marks that some value cannot be read without."""
        return {mark for mark in _OTHER if (self.valid[mark] & ~self.valid[_OTHER[mark]]).any()}


def read_numbers(
    table: pd.DataFrame,
    amounts: Collection[str],
    labels: Collection[str],
    separator: str | None,
    options: Options,
    log: Log,
) -> pd.DataFrame:
    """Convert each column of text that holds numbers.

    Parameters
    ----------
    amounts
        Columns of counts, in which a stray word is an error.
    labels
        Columns that stay text whatever they hold. So do codes with a leading zero.
    """
    columns = {}
    for name in table.columns:
        if table[name].dtype == "str" and name not in labels:
            # Messages call a column what the file calls it.
            text = table[name].rename(log.original_names.get(name, name))
            if name not in amounts and _classify(text.head(20), options, False).is_word.any():
                continue
            column = _classify(text, options, name in amounts)
            if _holds_numbers(column, name in amounts):
                columns[name] = column
    shown = set().union(*(column.marks_shown for column in columns.values()))
    table = table.copy(deep=False)
    for name, column in columns.items():
        mark = options.decimal or _decimal_mark(column, shown, separator, log)
        refuse_values(
            column.text,
            column.is_number & ~column.valid[mark],
            f"is not a number with {mark!r} as the decimal mark. Write all numbers one way, "
            "or set the option decimal",
        )
        if mark == "," or "decimal mark" not in log.facts:
            log.facts["decimal mark"] = "comma" if mark == "," else "point"
        digits = column.text.where(column.is_number).str.replace(
            f"[{_OTHER[mark]} '’+]", "", regex=True
        )
        numbers = digits.str.replace(",", ".").astype("float64[pyarrow]").astype(float)
        table[name] = numbers.mask(column.dash, _dash_value(column, name in amounts, options, log))
    return table


def _classify(text: pd.Series, options: Options, is_amount: bool) -> _Column:
    marks = [*MISSING_MARKS, *options.missing] + ["suppressed"] * (not is_amount)
    blank = text.str.lower().isin(marks).to_numpy()
    valid = {mark: text.str.fullmatch(_pattern(mark)).to_numpy() & ~blank for mark in _OTHER}
    return _Column(text, blank, text.isin(_DASHES).to_numpy() & ~blank, valid)


def _holds_numbers(column: _Column, is_amount: bool) -> bool:
    if is_amount and column.is_word.sum() <= column.is_number.sum():
        refuse_values(
            column.text,
            column.is_word,
            "is not a number. Correct it, or list it in the option missing or, if it hides a "
            "small count, in the option suppressed",
        )
        return True
    if column.is_word.any() or not column.is_number.any():
        return False
    # A leading zero, or more digits than a float holds, marks a code.
    return not column.text.str.match(r"0\d|\d{16,}$").any()


def _decimal_mark(column: _Column, shown: set[str], separator: str | None, log: Log) -> str:
    if own := column.marks_shown:
        return max(sorted(own), key=lambda mark: column.valid[mark].sum())
    if len(shown) == 1:
        return next(iter(shown))
    ambiguous = column.is_number & column.text.str.contains("[.,]").to_numpy()
    if separator != ",":
        refuse_values(
            column.text,
            ambiguous,
            "may have decimals or a thousands separator. Set the option decimal to '.' or ','",
        )
    elif column.text[ambiguous].str.contains(",").any():
        log.note(
            f"Commas in column {column.text.name!r} were read as thousands separators. "
            "If they are decimal commas, set the option decimal.",
            warn=True,
        )
    elif ambiguous.any() and role_of(str(column.text.name)) in ("deaths", "exposure"):
        log.note(
            f"Points in column {column.text.name!r}, as in {column.text[ambiguous].iloc[0]}, were "
            "read as decimal points. If they mark thousands, set the option decimal to ','.",
            warn=True,
        )
    return "."


def _dash_value(column: _Column, is_amount: bool, options: Options, log: Log) -> float:
    if not column.dash.any():
        return np.nan
    rows = name_rows(column.text.index, column.dash)
    if options.dash is None and is_amount:
        raise DataError(
            f"A dash in column {column.text.name!r}, {rows}, may mean zero or a missing value. "
            "Set the option dash to 'zero' or 'missing'."
        )
    meaning = options.dash or "missing"
    log.note(f"Read the dash in {counted(int(column.dash.sum()), 'cell')} as {meaning} ({rows}).")
    return 0.0 if meaning == "zero" else np.nan
