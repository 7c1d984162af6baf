"""How many threads the package uses."""

import os
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache

from scipy import linalg  # noqa: F401  (its BLAS must be loaded before the pools are listed)
from threadpoolctl import ThreadpoolController


def available_threads() -> int:
    """The cores that this process may use; `BAYESMORT_THREADS` sets another number."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limit = os.environ.get("BAYESMORT_THREADS", "")
    return max(1, int(limit) if limit.isdigit() else cores or 1)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _one_thread() -> AbstractContextManager[object]:
    return _thread_pools().limit(limits=1, user_api="blas")


class _BlasLimit:
    """BLAS rounds differently for each number of threads, and one bit changes every later draw.

    Some builds have a limit for each thread, and each caller sets its own. Others have one for the
    process, which only the thread that set it can lift. A thread of ours holds that one from the
    first caller's entry to the last one's exit.
    """

    def __init__(self) -> None:
        self._lock, self._callers, self._undo = threading.Lock(), 0, ExitStack()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        try:
            with self._lock:
                self._callers += 1
                if self._callers == 1:
                    holder, limit = self._undo.enter_context(ThreadPoolExecutor(1)), ExitStack()
                    self._undo.callback(holder.submit, limit.close)
                    holder.submit(lambda: limit.enter_context(_one_thread())).result()
            with _one_thread():
                yield
        finally:
            with self._lock:
                self._callers -= 1
                if not self._callers:
                    self._undo.close()


single_threaded_blas = _BlasLimit()
