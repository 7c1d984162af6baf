"""The entry point, which turns bad input into one line and exit status 2."""

import sys
import warnings
from collections.abc import Sequence
from typing import Any

import typer

from bayesmort.cli.commands import app
from bayesmort.cli.terminal import say_line
from bayesmort.errors import BayesmortError, BayesmortWarning, DataError, DataWarning

BAD_INPUT = 2
INTERRUPTED = 130
_MOST_WARNINGS = 12
# The parent of the parser's errors is Click's in older releases of Typer, and its own in newer.
_USAGE_ERROR: Any = [x for x in typer.BadParameter.__mro__ if hasattr(x, "format_message")][-1]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    # An analysis file spells its keys as the library does.
    as_options = arguments[0] != "run"
    try:
        # Warnings wait until the end, so that an error stands alone.
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", BayesmortWarning)
            status = app(arguments, prog_name="bayesmort", standalone_mode=False)
    except BrokenPipeError:
        return 1
    except (BayesmortError, OSError) as error:
        # What the reader left out is often the cause, and its warning is not shown now.
        was_changed = any(issubclass(each.category, DataWarning) for each in caught)
        hint = " 'bayesmort inspect FILE' shows how a file is read."
        is_due = was_changed and isinstance(error, DataError) and arguments[0] != "inspect"
        say_line("error", f"{error}{hint * is_due}", as_options=as_options)
        return BAD_INPUT
    except MemoryError:
        say_line("error", "Out of memory. Use fewer draws or rows.", as_options=False)
        return BAD_INPUT
    except _USAGE_ERROR as error:
        say_line("error", f"{error.format_message()} See --help.", as_options=False)
        return BAD_INPUT
    except (KeyboardInterrupt, typer.Abort):
        status = INTERRUPTED
    if status == INTERRUPTED:  # Typer itself turns Ctrl-C into this status.
        say_line("stopped", "Interrupted. Earlier results are as they were.", as_options=False)
        return INTERRUPTED
    ours = [str(each.message) for each in caught if issubclass(each.category, BayesmortWarning)]
    messages = list(dict.fromkeys(ours))
    if len(messages) > _MOST_WARNINGS:
        messages[_MOST_WARNINGS - 1 :] = ["There are more. The report has every data notice."]
    for message in messages:
        say_line("warning", message, as_options=as_options)
    return status or 0
