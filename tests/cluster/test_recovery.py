"""A fit survives the death of a worker, and goes on after the death of its client."""

import os
import signal
import subprocess
import sys

import dask.array as da
import numpy as np
import pytest

import mzkern
from mzkern import cluster
from mzkern.cluster import _worker_blocks
from reference.cluster_data import assert_same_fit, sparse_counts

pytestmark = pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="no SIGKILL here")

COUNTS = sparse_counts()

KILLED_CLIENT = """
import os, signal, sys
import dask.array as da, numpy as np
from mzkern import cluster

def die(iteration):
    if iteration == 7:
        os.kill(os.getpid(), signal.SIGKILL)

address, name, data, checkpoint = sys.argv[1:]
with cluster.connect(scheduler=address):
    getattr(cluster, name)(
        da.from_array(np.load(data), (40, -1)), 3, max_iter=12, tol=0,
        callback=die, checkpoint=checkpoint, checkpoint_seconds=0,
    )
"""


@pytest.mark.parametrize("name", ["nmf", "mcr_als"])
def test_a_killed_worker_changes_nothing(client, monkeypatch, name):
    monkeypatch.setattr(_worker_blocks, "_LONGEST_HISTORY", 4)
    client.wait_for_workers(2)
    victim, process = min(client.run(os.getpid).items())

    def kill(iteration):
        if iteration == 7:
            assert client.has_what()[victim]
            os.kill(process, signal.SIGKILL)

    data = da.from_array(COUNTS, (40, -1))
    found = getattr(cluster, name)(data, 3, max_iter=12, tol=0, callback=kill)
    assert victim not in client.nthreads()
    assert_same_fit(found, getattr(mzkern, name)(COUNTS, 3, max_iter=12, tol=0))


@pytest.mark.parametrize("name", ["nmf", "mcr_als"])
def test_a_killed_client_resumes(client, tmp_path, name):
    data, checkpoint = tmp_path / "counts.npy", tmp_path / "fit.npz"
    np.save(data, COUNTS)
    arguments = [client.scheduler.address, name, data, checkpoint]
    killed = subprocess.run([sys.executable, "-c", KILLED_CLIENT, *arguments])
    assert killed.returncode == -signal.SIGKILL

    iterations = []
    options = {"max_iter": 12, "tol": 0}
    found = getattr(cluster, name)(
        da.from_array(COUNTS, (55, -1)),
        3,
        callback=iterations.append,
        checkpoint=checkpoint,
        **options,
    )
    assert iterations == [8, 9, 10, 11, 12]
    assert_same_fit(found, getattr(mzkern, name)(COUNTS, 3, **options))
