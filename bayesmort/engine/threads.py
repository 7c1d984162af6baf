"""How many threads the package uses."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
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


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """BLAS rounds differently for each number of threads, and one bit changes every later draw."""
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield
