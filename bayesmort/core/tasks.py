"""Runs independent tasks here, on local processes, or on any executor."""

import gc
import multiprocessing
import os
import signal
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from contextlib import ExitStack, closing
from itertools import islice
from typing import Any, TypeAlias, TypeVar

from bayesmort.engine.progress import progress
from bayesmort.engine.settings import whole_number
from bayesmort.engine.threads import available_threads, single_threaded_blas
from bayesmort.errors import SpecificationError
from bayesmort.muting import filters_kept

Item = TypeVar("Item")
Result = TypeVar("Result")
ExecutorLike: TypeAlias = Any
"""A `concurrent.futures` executor or a Dask client."""


def run_tasks(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    *,
    executor: ExecutorLike = None,
    jobs: int = 1,
    description: str = "Fitting",
    progressbar: bool = False,
) -> list[Result]:
    """`function` of each item, in order. The first exception is raised.

    With an executor or several jobs, the function and the items must be picklable.
    """
    items = list(items)
    results: dict[int, Result] = {}
    with (
        progress(description, len(items), progressbar) as advance,
        closing(as_finished(function, items, executor, jobs)) as finished,
    ):
        for done, (position, result) in enumerate(finished, 1):
            if isinstance(result, Exception):
                raise result
            results[position] = result
            advance(done)
    return [results[position] for position in range(len(items))]


def as_finished(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    executor: ExecutorLike = None,
    jobs: int = 1,
) -> Generator[tuple[int, Result | Exception], None, None]:
    """Each item's position and its result, or its exception, as they finish.

    Only a few tasks for each worker are submitted at a time, so memory stays flat. Close the
    generator if you leave early, which ends the processes that it started.
    """
    jobs = whole_number("jobs", jobs, 1)
    if executor is not None and jobs > 1:
        raise SpecificationError("Give either jobs or an executor, not both.")
    with ExitStack() as stack:
        stack.enter_context(single_threaded_blas())
        if jobs > 1:
            executor = stack.enter_context(_LocalProcesses(jobs))
        if executor is None:
            yield from ((i, _outcome(function, item)) for i, item in enumerate(items))
        else:
            stack.enter_context(filters_kept(several_threads=True))
            yield from _submitted(function, enumerate(items), executor)


def _outcome(function: Callable[..., Result], *arguments: object) -> Result | Exception:
    try:
        return function(*arguments)
    except Exception as error:
        return error


def _submitted(
    function: Callable[[Item], Result], waiting: Iterator[tuple[int, Item]], executor: ExecutorLike
) -> Iterator[tuple[int, Result | Exception]]:
    is_dask = hasattr(executor, "get_executor")
    if not hasattr(executor, "submit"):
        raise SpecificationError(
            f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}."
        )
    pool = executor.get_executor(pure=False) if is_dask else executor
    running: dict[Future[Result], int] = {}
    try:
        while True:
            # Asked anew each time, because a cluster can grow.
            workers = (
                sum(executor.nthreads().values()) if is_dask else getattr(pool, "_max_workers", 64)
            )
            for position, item in islice(waiting, max(1, 2 * workers - len(running))):
                submitted = _outcome(pool.submit, function, item)
                if isinstance(submitted, Exception):
                    # A pool that has lost a process takes no more tasks.
                    error, submitted = submitted, Future()
                    submitted.set_exception(error)
                running[submitted] = position
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), _outcome(future.result)
    finally:
        # Our own processes are ended instead, and their pool then fails on a cancelled task.
        for future in () if isinstance(pool, _LocalProcesses) else running:
            future.cancel()


class _LocalProcesses(ProcessPoolExecutor):
    """Workers that leave Ctrl-C to their parent, which ends them at once."""

    def __init__(self, jobs: int) -> None:
        # Forking a process that has run threads can deadlock.
        context = multiprocessing.get_context("spawn")
        threads = max(1, available_threads() // jobs)
        super().__init__(jobs, context, initializer=_start_worker, initargs=(threads,))

    def submit(self, *task: Any) -> Future[Any]:  # type: ignore[override]
        if not hasattr(signal, "pthread_sigmask"):
            return super().submit(*task)
        # A worker starts here, and inherits this thread's mask for the seconds that it imports.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            return super().submit(*task)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:  # type: ignore[override]
        if kind is not None:
            for worker in list(self._processes.values()):
                worker.terminate()
            # The pool would wait for ever for the rest of a result that was half sent.
            self._result_queue._writer.close()  # type: ignore[attr-defined]
        self.shutdown()


def _start_worker(threads: int) -> None:
    from threading import Thread

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.environ["BAYESMORT_THREADS"] = str(threads)
    # At the usual pace, the collector walks all the imported libraries again every few fits.
    gc.set_threshold(100_000)
    Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    """A worker would otherwise wait for ever after its batch was killed."""
    parent = multiprocessing.parent_process()
    if parent is not None:
        parent.join()
        os._exit(1)
