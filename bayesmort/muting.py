"""Mutes other libraries' chatter for the calling thread alone.

`warnings.catch_warnings` and a logger's level belong to the whole process: two threads that
save and restore them out of turn leave the caller's warnings muted for good.
"""

import logging
import re
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import cast


class _InThisThread:
    """Stands where a warning filter has its pattern, and serves as a logger's filter."""

    def __init__(self, messages: Sequence[str]) -> None:
        self.thread: int | None = threading.get_ident()
        self.patterns = [re.compile(each, re.IGNORECASE) for each in messages]

    def match(self, text: str) -> bool:
        return threading.get_ident() == self.thread and any(p.match(text) for p in self.patterns)

    def filter(self, record: logging.LogRecord) -> bool:
        return threading.get_ident() != self.thread or record.levelno >= logging.ERROR


@contextmanager
def muted(*messages: str, loggers: Sequence[str] = ()) -> Iterator[None]:
    """Ignore warnings that begin like these patterns, and all but errors from these loggers."""
    scope = _InThisThread(messages)
    entry, filters = ("ignore", scope, Warning, None, 0), cast(list[object], warnings.filters)
    below = tuple(f"{name}." for name in loggers)
    names = {*loggers, *(x for x in list(logging.root.manager.loggerDict) if x.startswith(below))}
    filters.insert(0, entry)
    for name in names:
        logging.getLogger(name).addFilter(scope)
    try:
        yield
    finally:
        # Any copy of the filters that was taken meanwhile keeps the entry, so it must go dead.
        scope.thread = None
        with suppress(ValueError):
            filters.remove(entry)
        for name in names:
            logging.getLogger(name).removeFilter(scope)


class _FilterKeeper:
    """Undoes what other libraries' `catch_warnings` leave behind when threads run them at once.

    ArviZ and pandas ignore all warnings for a moment. While only one thread is at work nothing is
    undone, so a filter that the caller sets meanwhile stays.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._threads: list[int] = []
        self._were_several = False

    @contextmanager
    def __call__(self, several_threads: bool = False) -> Iterator[None]:
        with self._lock:
            if not self._threads:
                self._were_several = False
                self._save()
            self._threads.append(thread := threading.get_ident())
            self._were_several |= several_threads or len(set(self._threads)) > 1
        try:
            yield
        finally:
            with self._lock:
                self._threads.remove(thread)
                # At once, since this thread's own warnings are about to be issued.
                if self._were_several:
                    self._saved.__exit__(None, None, None)
                    if self._threads:
                        self._save()

    def _save(self) -> None:
        self._saved = warnings.catch_warnings()
        self._saved.__enter__()


filters_kept = _FilterKeeper()
