"""Nothing changes what the whole process shares, also when the caller uses threads."""

import logging
import os
import re
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import matplotlib
import numpy as np
import pytest
import xarray as xr
from threadpoolctl import threadpool_info, threadpool_limits

import bayesmort as bm
from bayesmort.engine.threads import single_threaded_blas
from bayesmort.muting import filters_kept, muted

SOURCE = Path(bm.__file__).parent
CHANGES_THE_PROCESS = re.compile(
    r"catch_warnings|simplefilter|filterwarnings|warnings\.warn\(|rc_context|rcParams|style\.use"
    r"|matplotlib\.use|import.*pyplot|setLevel|basicConfig|seterr\b|random\.seed|set_options?\("
    r"|option_context|change_flags|set_num_threads|threadpool_limits|os\.environ\[.*\] =|putenv"
    r"|environ\.(setdefault|update|pop)|chdir|setrecursionlimit|signal\.signal|redirect_std\w+\("
)
# The first two are the safe forms. The others own their process: a command, and a worker.
MAY = {"muting.py", "data/frames.py", "cli/entry.py", "core/tasks.py"}


def test_no_module_reaches_for_what_the_process_shares():
    found = {
        (name, match[0])
        for path in SOURCE.rglob("*.py")
        if (name := path.relative_to(SOURCE).as_posix()) not in MAY
        for match in CHANGES_THE_PROCESS.finditer(path.read_text("utf-8"))
        # Lent for one import, and only where the home is read-only.
        if not (name == "engine/libraries.py" and "environ" in match[0])
        # The engine lies below `warn_of`, through which every other warning can be held.
        if not (name.startswith("engine/") and match[0] == "warnings.warn(")
    }
    assert not found


def blas_threads():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


@pytest.fixture
def two_blas_threads():
    """Set on a thread that ends, since threadpoolctl lets no other override a living one."""

    def set_limit(count):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(threadpool_limits, count, "blas").result()

    usual = max(blas_threads())
    set_limit(2)
    yield
    set_limit(usual)


def shared_state():
    loggers = [logging.root, *logging.root.manager.loggerDict.values()]
    return {
        "warnings": (list(warnings.filters), warnings.showwarning),
        "matplotlib": dict(dict.items(matplotlib.rcParams)),
        "threads": blas_threads(),
        "loggers": [(x, x.level, list(x.filters)) for x in loggers if hasattr(x, "level")],
        "environment": dict(os.environ),
        "numpy": (np.geterr(), np.random.get_state()[1].tobytes()),  # noqa: NPY002
        "xarray": dict(xr.get_options()),
        "streams": (sys.stdout, sys.stderr),
    }


@pytest.mark.usefixtures("two_blas_threads")
def test_fits_and_reports_on_two_threads_leave_the_process_as_it_was(common_rate, counts, tmp_path):
    def work(name):
        fit = common_rate().fit(counts, random_seed=1)
        return fit.report(tmp_path / f"{name}.html").read_text()

    alone = work("alone")  # It also imports the libraries, whose own doings are not ours.
    with ThreadPoolExecutor(2) as pool:
        before = shared_state()
        pages = list(pool.map(work, "ab"))
        assert shared_state() == before
    assert pages == [alone, alone]


def out_of_turn(first_context, second_context, inside=lambda: None):
    """The thread that enters first also leaves first. Gives what `inside` sees after that."""
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def first():
        with first_context():
            first_in.set()
            second_in.wait()
        first_out.set()

    def second():
        first_in.wait()
        with second_context():
            second_in.set()
            first_out.wait()
            return inside()

    with ThreadPoolExecutor(2) as pool:
        pool.submit(first)
        return pool.submit(second).result()


def test_blas_keeps_one_thread_until_the_last_fit_ends(two_blas_threads):
    before = blas_threads()
    assert set(out_of_turn(single_threaded_blas, single_threaded_blas, blas_threads)) == {1}
    assert blas_threads() == before


def test_a_library_that_ignores_all_warnings_on_two_threads_mutes_nothing_for_good():
    @contextmanager
    def in_a_library():
        with filters_kept(), warnings.catch_warnings(action="ignore"):
            yield

    before = list(warnings.filters)
    out_of_turn(in_a_library, in_a_library)
    assert warnings.filters == before


def test_a_filter_that_the_caller_sets_during_a_fit_stays():
    with filters_kept():
        warnings.filterwarnings("error", "mine")
    with pytest.raises(UserWarning):
        warnings.warn("mine", stacklevel=1)


def test_muting_reaches_neither_other_threads_nor_other_messages(caplog):
    def chatter(text):
        warnings.warn(text, stacklevel=1)
        logging.getLogger("library.part").warning(text)

    logging.getLogger("library.part")
    with pytest.warns() as caught, muted("chat", loggers=["library"]):
        chatter("chat here")
        with ThreadPoolExecutor(1) as pool:
            pool.submit(chatter, "chat there").result()
        warnings.warn("news", stacklevel=1)
    assert [str(each.message) for each in caught] == ["chat there", "news"]
    assert caplog.messages == ["chat there"]
