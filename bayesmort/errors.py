"""The errors and warnings that the package raises."""

from collections.abc import Iterable
from difflib import get_close_matches


class BayesmortError(Exception):
    """A fault that the user can mend. The message names the cause and the remedy."""


class DataError(BayesmortError, ValueError):
    """A file or table cannot be used as it is."""


class SpecificationError(BayesmortError, ValueError):
    """A model, prior, argument or analysis file asks for something impossible."""


class StorageError(BayesmortError, OSError):
    """A saved fit cannot be read, or an output cannot be written."""


class SamplingError(BayesmortError, RuntimeError):
    """The sampler could not start, or stopped."""


class BayesmortWarning(UserWarning):
    """The parent of every warning from this package."""


class DataWarning(BayesmortWarning):
    """Rows were left out or changed, or the input looks implausible."""


class ConvergenceWarning(BayesmortWarning):
    """A fit's diagnostics failed, so its intervals should not be reported."""


class ReliabilityWarning(BayesmortWarning):
    """A result was computed but may mislead, such as a poor approximation."""


def unknown_name(kind: str, name: object, known: Iterable[object]) -> str:
    """Word the message for a name that is not among the known ones, with a suggestion."""
    names = [str(each) for each in known]
    close = get_close_matches(str(name), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    listed = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    return f"Unknown {kind} {name!r}.{hint} Choose from: {listed or 'none'}."
