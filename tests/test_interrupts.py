"""Ctrl-C stops the work, which would otherwise take minutes, and prints at most one line."""

import multiprocessing
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

import bayesmort as bm
from bayesmort.core.tasks import run_tasks
from bayesmort.engine import sampling


def interrupt(*arguments):
    raise KeyboardInterrupt


def test_nuts_stops_without_a_word(common_rate, counts, monkeypatch, capfd):
    shares = []

    def interrupt_once_under_way(share):
        shares.append(share)
        if share > 0:
            interrupt()

    @contextmanager
    def progress(*arguments):
        yield interrupt_once_under_way

    monkeypatch.setattr(sampling, "progress", progress)
    with pytest.raises(KeyboardInterrupt):
        common_rate().fit(counts, draws=1_000_000)
    assert 0 < shares[-1] < 1
    assert capfd.readouterr().err == ""


def test_workers_that_are_still_at_work_are_ended(monkeypatch):
    monkeypatch.setattr("bayesmort.core.tasks.wait", lambda *a, **k: interrupt())
    before = multiprocessing.active_children()
    with pytest.raises(KeyboardInterrupt):
        run_tasks(time.sleep, [3600] * 4, jobs=2)
    assert set(multiprocessing.active_children()) <= set(before)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends a signal to a process group")
def test_a_command_with_two_jobs_stops_with_one_line(tmp_path):
    bm.datasets.load("denmark").query("sex == 'male'").to_csv(tmp_path / "men.csv", index=False)
    words = "life-expectancy men.csv --by year --jobs 2 --quiet -o out"
    command = [sys.executable, "-m", "bayesmort", *words.split()]
    with subprocess.Popen(
        command,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as run:
        while run.poll() is None and not list(tmp_path.glob("out/*-fits/*.json")):
            time.sleep(0.05)
        os.killpg(run.pid, signal.SIGINT)  # As a terminal does.
        said = run.communicate()[1].decode()
    assert (run.returncode, said) == (
        130,
        "stopped: Interrupted. Earlier results are as they were.\n",
    )
    assert len(list(tmp_path.glob("out/*-fits/*.json"))) < 10
    assert not list(tmp_path.rglob(".unfinished-*"))
