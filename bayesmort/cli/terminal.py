"""Plain text for the terminal. Nothing from a user's file is read as markup or a control code."""

import ast
import re
import shlex
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bayesmort.reporting.tables import Table

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
# The library's messages name its arguments; here the same things are options.
_AS_OPTIONS = {
    r"columns=\{'(\w+)': (?:NAME|\.\.\.)\}": r"--column \1=NAME",
    r"columns=\{'(weight|frequency)': '([^']*)'\}": r"--column \1=\2",
    r"\{role: column name\}": "--column ROLE=NAME",
    r"day_first to true or false": "--day-first or --month-first",
    r"\border=\[[^\]]*\]": "--order FIRST,...,LAST",
    r"higher_is_deprived=True": "--higher-is-deprived",
    r"higher_is_deprived=False": "--higher-is-advantaged",
    r"\bcensored=(?=')": "--censored ",
    r"\bcensored=None": "--censored empty",
    r"\(until=(\d+)\)": r"(until=\1 in Python or an analysis file)",
    r"\b(method|baseline|tail|departure)='(\w+)'": r"--\1 \2",
    r"`(censored|until)`": r"--\1",
    r"\bstart_age(?:=| )(?=\w)": "--start-age ",
    r"save_records = false takes one CompetingRisks fit, without by": "--no-records takes a single "
    "fit, without --by",
    r", take each by itself \(.*?\), or add them up": " with --where, fit each by itself with "
    "--by, or add them up with --sum-over",
    r"bm\.(life_table|group_causes)": r"\g<0> in Python",
    r"\. check\(\)\.worst": ". The report's model check",
    r"check\(\)\.worst": "the report's model check",
    r"see \.failures": "see the report",
}
_TEXT = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_LABELS = re.compile(rf"labels=(\{{{_TEXT}: \{{(?:{_TEXT}: (?:{_TEXT}|None)(?:, )?)+\}}\}})")


def say(text: object = "", *, error: bool = False) -> None:
    stream = sys.stderr if error else sys.stdout
    shown = _CONTROL.sub(lambda found: repr(found[0])[1:-1], str(text))
    encoding = stream.encoding or "utf-8"
    print(shown.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def say_line(label: str, message: object, *, as_options: bool) -> None:
    """Write an error or a warning as one line of standard error."""
    text = " ".join(str(message).split())
    say(f"{label}: {with_options(text) if as_options else text}", error=True)


def with_options(message: str) -> str:
    """Put a message on one line, with options where it names the library's arguments."""
    text = " ".join(message.split())
    text = _LABELS.sub(_label_options, text).replace("the option labels", "the option label")
    for pattern, option in _AS_OPTIONS.items():
        text = re.sub(pattern, option, text)
    return re.sub(r"(?<=the option )[a-z_]+", lambda name: f"--{name[0].replace('_', '-')}", text)


def _label_options(found: re.Match[str]) -> str:
    try:
        ((column, meanings),) = ast.literal_eval(found[1]).items()
    except (SyntaxError, ValueError):
        return found[0]
    options = (f"{column}:{old}={new or ''}" for old, new in meanings.items())
    return " ".join(f"--label {shlex.quote(option)}" for option in options)


def say_table(table: "Table") -> None:
    """Print a table, with its text to the left and its numbers to the right."""
    lines = [table.headings, *table.rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = zip(line, widths, table.numeric, strict=True)
        padded = (text.rjust(n) if is_number else text.ljust(n) for text, n, is_number in cells)
        say(f"  {'  '.join(padded)}".rstrip())
