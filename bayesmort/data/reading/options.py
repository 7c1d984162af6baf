"""What the user may settle about a file, and the log of what the reader did with it."""

import codecs
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayesmort.data.columns import SYNONYMS
from bayesmort.data.frames import counted, label_text, list_some
from bayesmort.data.labels import left_out_notice
from bayesmort.errors import DataError, SpecificationError, unknown_name

# In the option labels, the name that stands for the header and not for a column.
HEADER = "header"
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass
class Options:
    """The options of :func:`bayesmort.read_table`, which describes them."""

    columns: Mapping[str, str] | None = None
    sheet: str | int | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    day_first: bool | None = None
    missing: Sequence[str] = ()
    suppressed: Mapping[str, Sequence[float]] | None = None
    dash: str | None = None
    value: str | None = None
    keep_totals: bool = False
    labels: Mapping[str, Mapping[str, str | None]] | None = None

    def __post_init__(self) -> None:
        for role in self.columns or {}:
            if role not in SYNONYMS:
                hint = " Write columns as {role: column name}."
                raise SpecificationError(unknown_name("column role", role, SYNONYMS) + hint)
        self.labels = _as_meanings(self.labels)
        marks = [self.missing] if isinstance(self.missing, str | int) else self.missing
        self.missing = [str(mark).casefold() for mark in marks]
        if self.suppressed is not None and not _are_ranges(self.suppressed):
            raise SpecificationError("Give each suppressed mark two bounds, as in {'*': [1, 4]}.")
        if self.separator is not None:
            self.separator = _SEPARATOR_NAMES.get(self.separator, self.separator)
            if len(self.separator) != 1 or self.separator in '"\r\n':
                raise SpecificationError("The separator must be one character, 'tab' or 'space'.")
        if self.decimal not in (None, ".", ","):
            raise SpecificationError(unknown_name("decimal mark", self.decimal, ["'.'", "','"]))
        if self.dash not in (None, "zero", "missing"):
            raise SpecificationError(unknown_name("dash", self.dash, ["zero", "missing"]))
        if self.header_row is not None and self.header_row < 1:
            raise SpecificationError("The header row is counted from 1, as in a spreadsheet.")
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
                "".encode(self.encoding)  # Codecs such as "hex" are not text encodings.
            except LookupError:
                known = ["utf-8", "utf-16", "cp1250", "cp1251", "cp1252"]
                raise SpecificationError(unknown_name("encoding", self.encoding, known)) from None


def _as_meanings(labels: object) -> dict[str, dict[str, str | None]] | None:
    """Write all labels as text. Empty text stands for None, which TOML lacks."""
    if labels is None:
        return None
    if not isinstance(labels, Mapping) or not all(isinstance(x, Mapping) for x in labels.values()):
        raise SpecificationError(
            "Give labels by column, as in {'sex': {'1': 'male', '2': 'female'}}."
        )
    return {
        str(column): {
            label_text(old): None if new is None else label_text(new) or None
            for old, new in each.items()
        }
        for column, each in labels.items()
    }


def _are_ranges(marks: Mapping[str, Sequence[float]]) -> bool:
    try:
        return all(isinstance(mark, str) and 0 <= a <= b for mark, (a, b) in marks.items())
    except (AttributeError, TypeError, ValueError):
        return False


@dataclass
class Log:
    """How one file or sheet was read.

    Every notice travels with the table. Those that may change a result are also warnings.
    ``attrs`` travel with it too: what the file says that the checked table needs to know.
    ``used`` lists the columns and labels of the options that were found.
    """

    facts: dict[str, str] = field(default_factory=dict)
    original_names: dict[str, str] = field(default_factory=dict)
    left_out: list[tuple[str, pd.Index]] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    attrs: dict[str, str | bool] = field(default_factory=dict)
    used: set[tuple[str, str]] = field(default_factory=set)

    def note(self, notice: str, *, warn: bool = False) -> None:
        if notice not in self.notices:
            self.notices.append(notice)
            self.warnings += [notice] * warn

    def note_flags(self, flags: Iterable[str]) -> None:
        """Warn that values were kept in spite of their flags. Empty text is no flag."""
        source = self.facts.get("source", "the file")
        if marks := Counter(filter(None, flags)):
            self.note(
                f"Kept {counted(marks.total(), 'value')} that {source} flags "
                f"({list_some(sorted(marks), 10)}); as a rule b is a break in the series, "
                "e an estimate and p provisional.",
                warn=True,
            )

    def leave_out(
        self, frame: pd.DataFrame, rows: np.ndarray, reason: str, *, warn: bool = True
    ) -> pd.DataFrame:
        """Return the frame without the rows under a mask, and record why."""
        if not rows.any():
            return frame
        self.left_out.append((reason, frame.index[rows].unique()))
        self.note(left_out_notice(frame.index, rows, reason), warn=warn)
        return frame[~rows]

    def absorb(self, other: "Log", source: str = "") -> None:
        """Take over another log, naming its file or sheet if there are several."""
        prefix = f"{source}: " if source else ""
        self.facts |= {prefix + name: fact for name, fact in other.facts.items()}
        self.original_names = other.original_names | self.original_names
        self.attrs |= other.attrs
        self.left_out += [(prefix + reason, lines) for reason, lines in other.left_out]
        for notice in other.notices:
            self.note(prefix + notice, warn=notice in other.warnings)


@contextmanager
def errors_naming(source: object) -> Iterator[None]:
    """Begin the message of any ``DataError`` with the name of its file or sheet, if any."""
    try:
        yield
    except DataError as error:
        if source is None or str(error).startswith(f"{source}: "):
            raise
        raise DataError(f"{source}: {error}") from error.__cause__
