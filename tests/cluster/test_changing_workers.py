"""A cluster that has no workers says so and fails, and one that gains a worker uses it."""

import collections
import itertools
import json
import time

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_task_stream
from hypothesis import given, strategies as st

import mzkern
from mzkern import cluster
from mzkern.cluster import _watch
from mzkern.cluster._shares import equal_shares
from reference.cluster_data import assert_same_fit, sparse_counts
from reference.folders import put_matrix

COUNTS = sparse_counts()
LAZY = da.from_array(COUNTS, (40, -1))


@pytest.fixture
def pool(monkeypatch):
    """A cluster of threads on loopback, which starts with no worker."""
    monkeypatch.setattr(_watch, "_POLL_SECONDS", 0.05)
    monkeypatch.setenv("MZKERN_NUM_THREADS", "1")  # which a worker would set for good
    place = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({_watch.GRACE_KEY: 0.2, "distributed.comm.timeouts.connect": "2s"}),
        LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **place) as local,
    ):
        yield local


def resize(pool, client, count):
    pool.scale(count)
    pool.sync(pool._correct_state)
    while len(client.nthreads()) != count:
        time.sleep(0.01)


@pytest.mark.parametrize(
    "work",
    [
        lambda: cluster.nmf(LAZY, 3),
        lambda: cluster.correlate(LAZY, 0),
        lambda: cluster.nnls(np.ones((300, 1)), LAZY),
        lambda: cluster.find_formulas([180.0634], "C H O"),
    ],
)
def test_a_kernel_does_not_wait_for_ever(pool, caplog, work):
    with Client(pool), pytest.raises(ConnectionError, match=r"no workers for 0\.2 s"):
        work()
    assert "waiting 0.2 s" in caplog.text


@pytest.mark.parametrize("count", [1, 2])
def test_a_command_does_not_wait_for_ever(pool, cli, tmp_path, count):
    files = [put_matrix(tmp_path / f"{number}.csv") for number in range(count)]
    joining = ("--scheduler", pool.scheduler_address, "--grace", 0.1)
    result = cli("unmix", *files, "-o", tmp_path / "out", *joining)
    assert result.status == 2
    assert "warning: the cluster has no workers; waiting 0.1 s" in result.err
    assert "error: the cluster has had no workers for 0.1 s" in result.err


@pytest.mark.parametrize("lost", ["workers", "scheduler"])
def test_a_fit_that_loses_its_cluster_saves_its_checkpoint(pool, tmp_path, monkeypatch, lost):
    monkeypatch.setattr("mzkern.cluster._checkpoint._COPYING_SHARE", np.inf)
    options = {"max_iter": 8, "tol": 0, "checkpoint": tmp_path / "fit.npz"}
    with Client(pool, timeout=1) as client:
        resize(pool, client, 1)

        def end_allocation(iteration):
            if iteration == 5 and lost == "workers":
                resize(pool, client, 0)
            elif iteration == 5:
                pool.sync(pool.scheduler.close)

        with pytest.raises(ConnectionError, match=r"fit\.npz holds iteration 5"):
            cluster.nmf(LAZY, 3, callback=end_allocation, **options)
    iterations = []
    found = cluster.nmf(LAZY, 3, callback=iterations.append, **options)
    assert iterations == [6, 7, 8]
    assert_same_fit(found, mzkern.nmf(COUNTS, 3, max_iter=8, tol=0))


@pytest.mark.parametrize(("name", "level"), [("nmf", 0.12), ("mcr_als", 40.0)])
def test_a_worker_that_joins_gets_its_share(pool, name, level):
    counts, tasks = sparse_counts(level), collections.Counter()
    with Client(pool) as client, get_task_stream(client) as stream:
        resize(pool, client, 1)

        def grow(iteration):
            if iteration in (2, 4):
                resize(pool, client, 1 + iteration // 2)

        data = da.from_array(counts, (50, -1))
        found = getattr(cluster, name)(data, 3, max_iter=12, tol=0, callback=grow)
    steps = [task for task in stream.data if "run_step" in str(task["key"])]
    tasks.update(task["worker"] for task in steps[-24:])
    assert len(tasks) == 3
    assert min(tasks.values()) >= 4
    assert_same_fit(found, getattr(mzkern, name)(counts, 3, max_iter=12, tol=0))


@given(st.lists(st.integers(1, 500), min_size=1, max_size=9), st.integers(1, 12))
def test_shares_are_equal_and_cover_each_row_once(lengths, count):
    places = [slice(*ends) for ends in itertools.pairwise(itertools.accumulate([0, *lengths]))]
    pieces = equal_shares(places, [8 * length for length in lengths], count)
    rows = [row for piece in pieces for row in range(piece.rows.start, piece.rows.stop)]
    assert rows == list(range(sum(lengths)))
    held = np.zeros(count)
    for block, part, share in pieces:
        assert places[block].start <= part.start < part.stop <= places[block].stop
        held[share] += part.stop - part.start
    assert np.abs(held - held.mean()).max() <= 1 + 0.1 * held.mean()


def test_a_scheduler_file_is_joined(pool, cli, tmp_path):
    file = tmp_path / "scheduler.json"
    run = ("unmix", put_matrix(tmp_path / "a.csv"), "-k", 1, "--no-report", "-o", tmp_path / "out")
    run += ("--scheduler-file", file)
    assert "no scheduler wrote this file within 0.2 s" in cli(*run).err
    file.write_text(json.dumps({"colour": "red"}))
    assert "this is no file of 'dask scheduler" in cli(*run).err
    with Client(pool) as client:
        resize(pool, client, 1)
        client.write_scheduler_file(str(file))
    assert cli(*run).status == 0
    assert (tmp_path / "out" / "spectra.csv").exists()
