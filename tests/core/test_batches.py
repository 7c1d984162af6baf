import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.core.tasks import run_tasks

YEARS = range(2001, 2007)
OPTIONS = {"random_seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def model():
    return bm.MortalityLaw("gompertz")


@pytest.fixture(scope="module")
def table():
    denmark = bm.datasets.load("denmark").query("sex == 'male'")
    return denmark[denmark.year.isin(YEARS) & denmark.age.astype(str).str.fullmatch("6.")]


@pytest.fixture(scope="module")
def batch(model, table):
    return bm.fit_many(model, table, by=["year"], **OPTIONS)


def stored(folder):
    return {path.stem: path.stat().st_mtime_ns for path in folder.glob("*.nc")}


def test_each_population_is_fitted_as_it_would_be_alone(model, table, batch):
    assert list(batch) == list(YEARS)
    assert not batch.failures
    seed = batch[2003].settings["random_seed"]
    alone = model.fit(table[table.year == 2003], random_seed=seed, progressbar=False)
    xr.testing.assert_identical(batch[2003].posterior, alone.posterior)


@pytest.mark.slow
def test_results_do_not_depend_on_the_workers(model, table, batch):
    with ThreadPoolExecutor(3) as pool:
        threaded = bm.fit_many(model, table[::-1], "year", pool, **OPTIONS)
    spawned = bm.fit_many(model, table, "year", jobs=2, **OPTIONS)
    for other in (threaded, spawned):
        pd.testing.assert_frame_equal(other.summary(), batch.summary(), check_exact=True)


def test_failures_are_listed_and_do_not_stop_the_rest(model, table, tmp_path):
    spoiled = table.assign(deaths=table.deaths.mask(table.year == 2002, -1), sex="../<b>men")
    with pytest.warns(bm.ConvergenceWarning, match="6 of 6"):
        batch = bm.fit_many(
            model, spoiled, ["sex", "year"], draws=40, output=tmp_path / "fits", **OPTIONS
        )
    assert len(batch) == 5
    assert "negative" in batch.failures["../<b>men", 2002]
    assert "--draws" in batch.failures["../<b>men", 2001]
    assert not batch.summary()["converged"].any()
    assert [path.name for path in tmp_path.iterdir()] == ["fits"]
    assert "<b>men" not in batch.report(tmp_path / "batch.html").read_text()


def test_the_warning_of_failures_gives_the_first_reason(model, table):
    with pytest.warns(bm.ConvergenceWarning, match="1 of 1 .* For male: .*differ in 'year'"):
        bm.fit_many(model, table, "sex", **OPTIONS)


def test_the_workers_data_warnings_reach_the_caller_as_one(model, table):
    gaps = table.assign(deaths=table.deaths.mask((table.age == "63") & (table.year > 2004)))
    with ThreadPoolExecutor(2) as pool, pytest.warns(bm.DataWarning) as caught:
        bm.fit_many(model, gaps[gaps.year > 2003], "year", pool, **OPTIONS)
    (warning,) = [each for each in caught if each.category is bm.DataWarning]
    assert "notices for 2005, 2006:" in str(warning.message)


def test_threads_that_silence_warnings_out_of_turn_do_not_silence_the_caller():
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def first():
        with warnings.catch_warnings(action="ignore"):
            first_in.set()
            second_in.wait()
        first_out.set()

    def second():
        first_in.wait()
        with warnings.catch_warnings():
            second_in.set()
            first_out.wait()

    before = list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        run_tasks(lambda task: task(), [first, second], executor=pool)
    assert warnings.filters == before


def test_a_rerun_refits_only_what_changed(model, table, tmp_path):
    table = table[table.year < 2004]
    first = bm.fit_many(model, table, "year", output=tmp_path, **OPTIONS)
    before = stored(tmp_path)
    again = bm.fit_many(model, table, "year", output=tmp_path, progressbar=False)
    pd.testing.assert_frame_equal(again.summary(), first.summary(), check_exact=True)
    assert stored(tmp_path) == before

    (tmp_path / "2003.nc").write_bytes(b"cut")
    changed = table.assign(deaths=table.deaths + (table.year == 2002))
    bm.fit_many(model, changed, "year", output=tmp_path, **OPTIONS)
    assert [name for name in before if stored(tmp_path)[name] == before[name]] == ["2001"]

    other = bm.fit_many(bm.MortalityLaw("weibull"), changed, "year", output=tmp_path, **OPTIONS)
    assert other[2001].model == other.model
    assert "3 of 3 populations" in other.report(tmp_path / "batch.html").read_text()


def test_another_run_into_the_folder_of_an_open_batch_is_not_served(model, table, tmp_path):
    table = table[table.year == 2001]
    first = bm.fit_many(model, table, "year", output=tmp_path, **OPTIONS)
    bm.fit_many(model, table.assign(deaths=2 * table.deaths), "year", output=tmp_path, **OPTIONS)
    with pytest.raises(bm.StorageError, match="another run has written"):
        first[2001]


@pytest.mark.parametrize("change", ["summary", "draws", "versions"])
def test_a_changed_store_or_library_is_refitted(model, table, tmp_path, monkeypatch, change):
    table = table[table.year == 2001]
    first = bm.fit_many(model, table, "year", output=tmp_path, **OPTIONS).summary()
    if change == "versions":
        monkeypatch.setattr("bayesmort.core.batch_store.versions", lambda: {"pymc": "99"})
    else:
        path = tmp_path / ("2001.json" if change == "summary" else "2001.nc")
        content = bytearray(path.read_bytes())
        number = repr(float(first["median"][0])).encode()
        content[content.index(number) + 4 if change == "summary" else 5000] ^= 1
        path.write_bytes(content)
    before = stored(tmp_path)
    again = bm.fit_many(model, table, "year", output=tmp_path, **OPTIONS)
    assert stored(tmp_path) != before
    pd.testing.assert_frame_equal(again.summary(), first, check_exact=True)


def test_your_own_law_computes_from_a_folder_and_is_refitted_after_an_edit(table, tmp_path):
    oldest = {"factor": 1.0}

    def hazard(x, a, b):
        return np.exp(a + b * (x - 65)) * np.where(x > 90, oldest["factor"], 1.0)

    def run():
        priors = {"a": bm.Prior("Normal", mu=-4), "b": bm.Prior("Normal", mu=0.1, sigma=0.02)}
        own = bm.MortalityLaw(bm.Law("mine", priors, hazard=hazard))
        return bm.fit_many(own, table[table.year == 2001], "year", output=tmp_path, **OPTIONS)

    first, before = run(), stored(tmp_path)
    e95 = first[2001].life_expectancy(95).median()
    assert run()[2001].life_expectancy(95).median() == e95
    assert stored(tmp_path) == before

    oldest["factor"] = 1.5
    with pytest.raises(bm.StorageError, match="law gives other values now"):
        first[2001]
    with pytest.raises(bm.SpecificationError, match="not the one that was fitted"):
        bm.load(tmp_path / "2001.nc").with_law(first.model.law)
    assert run()[2001].life_expectancy(95).median() < 0.8 * e95
    assert stored(tmp_path) != before


def wait_for_a_stored_fit(folder):
    deadline = time.monotonic() + 300
    while not list(folder.glob("[0-9]*.json")) and time.monotonic() < deadline:
        time.sleep(0.01)


@pytest.mark.slow
def test_a_killed_run_resumes(model, table, batch, tmp_path):
    table.to_parquet(tmp_path / "table.parquet")
    script = (
        "import bayesmort as bm, pandas as pd; bm.fit_many(bm.MortalityLaw('gompertz'), "
        "pd.read_parquet('table.parquet'), 'year', output='fits', random_seed=1, progressbar=False)"
    )
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path) as process:
        wait_for_a_stored_fit(tmp_path / "fits")
        process.kill()
    before = stored(tmp_path / "fits")
    resumed = bm.fit_many(model, table, "year", output=tmp_path / "fits", **OPTIONS)
    assert "2006" not in before
    assert stored(tmp_path / "fits")["2001"] == before["2001"]
    pd.testing.assert_frame_equal(resumed.summary(), batch.summary(), check_exact=True)


@pytest.mark.slow
def test_a_dask_cluster_survives_a_killed_worker(model, table, batch, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        victim = next(iter(client.run(os.getpid).values()))
        stored_at_kill = []

        def kill_mid_run():
            wait_for_a_stored_fit(tmp_path)
            os.kill(victim, signal.SIGKILL)
            stored_at_kill.append(len(stored(tmp_path)))

        killer = threading.Thread(target=kill_mid_run)
        killer.start()
        remote = bm.fit_many(model, table, "year", client, output=tmp_path, **OPTIONS)
        killer.join()
    assert 0 < stored_at_kill[0] < len(YEARS)
    pd.testing.assert_frame_equal(remote.summary(), batch.summary(), check_exact=True)
