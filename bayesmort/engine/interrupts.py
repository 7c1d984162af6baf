"""Ctrl-C during sampling gives KeyboardInterrupt, and never a fit with fewer draws."""

from contextlib import suppress
from threading import Event
from typing import Any

_SECONDS_BETWEEN_LOOKS = 0.1


def nutpie_trace(sampler: Any, stop: Event | None = None) -> Any:
    """Wait for a sampler that was started with `blocking=False`. Another thread may set `stop`.

    nutpie's own waiting returns the draws so far, and a density that fails makes it panic.
    """
    try:
        while stop is None or not stop.is_set():
            with suppress(TimeoutError):
                return sampler.wait(timeout=_SECONDS_BETWEEN_LOOKS)
        raise KeyboardInterrupt
    except KeyboardInterrupt:
        sampler.cancel()
        raise
