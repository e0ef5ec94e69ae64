"""Each function gives the result of its one-process form."""

import os

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import mzkern
from mzkern import cluster, io
from reference.cluster_data import assert_same_fit, sparse_counts

pytestmark = pytest.mark.usefixtures("client")

COUNTS = sparse_counts()
DENSE = sparse_counts(level=40.0).astype(float)


def test_workers_are_on_loopback_and_share_the_cores(client):
    assert all(address.startswith("tcp://127.0.0.1:") for address in client.nthreads())
    share = max(mzkern.runtime_info().threads // 2, 1)
    threads = client.run(lambda: (mzkern.runtime_info().threads, os.environ["OMP_NUM_THREADS"]))
    assert list(threads.values()) == [(share, str(share))] * 2


@pytest.mark.parametrize(("axis", "chunks"), [(0, (-1, 13)), (0, (70, 25)), (1, (31, 40))])
@pytest.mark.parametrize("reference", [3, -1, "trace"])
def test_correlate(axis, chunks, reference):
    trace = DENSE.sum(axis=1 - axis) if reference == "trace" else reference
    options = {"dt": 0.5, "lowpass": 0.2, "axis": axis}
    found = cluster.correlate(da.from_array(DENSE, chunks), trace, **options)
    assert found.to_frame().equals(mzkern.correlate(DENSE, trace, **options).to_frame())


@pytest.mark.parametrize("options", [{}, {"best": 2}, {"sort": True, "adduct": "[M+H]+"}])
@pytest.mark.parametrize("wrap", [lambda mz: da.from_array(mz, 17), list])
def test_find_formulas(options, wrap):
    mz = np.random.default_rng(0).uniform(100, 400, 70)
    search = {"elements": "C H N0-5 O0-9", "ppm": np.linspace(1, 9, 70), **options}
    found, expected = cluster.find_formulas(wrap(mz), **search), mzkern.find_formulas(mz, **search)
    assert len(expected) > 70
    assert found.to_frame().equals(expected.to_frame())
    assert_array_equal(found.offsets, expected.offsets)


def test_the_limit_on_formulas_is_for_all_chunks_together():
    mz = da.from_array(np.linspace(300, 400, 40), 2)
    total = len(cluster.find_formulas(mz, "C H N O", ppm=5))
    with pytest.raises(ValueError, match=f"gives {total:,} formulas"):
        cluster.find_formulas(mz, "C H N O", ppm=5, max_candidates=total - 1)
    assert len(cluster.find_formulas([], "C H")) == 0


@pytest.mark.parametrize("chunks", [(-1, 11), (90, 20)])
def test_nnls(chunks):
    a = np.random.default_rng(1).uniform(size=(len(DENSE), 5))
    found, expected = cluster.nnls(a, da.from_array(DENSE, chunks)), mzkern.nnls(a, DENSE)
    assert_allclose(found[0], expected[0], atol=1e-10)
    assert_allclose(found[1], expected[1], rtol=1e-12)
    assert_allclose(
        cluster.nnls(a, da.from_array(DENSE[:, 0], 50))[0], expected[0][:, 0], atol=1e-10
    )


@pytest.mark.parametrize("loss", ["frobenius", "poisson"])
@pytest.mark.parametrize(
    ("data", "chunks"),
    [(COUNTS, (37, -1)), (DENSE, (90, 25)), (sparse.csr_array(COUNTS), (50, -1))],
    ids=["counts", "dense", "sparse"],
)
def test_nmf(data, chunks, loss):
    options = {"loss": loss, "max_iter": 8, "tol": 0}
    found = cluster.nmf(da.from_array(data, chunks, asarray=False), 3, **options)
    assert_same_fit(found, mzkern.nmf(data, 3, **options))


@pytest.mark.parametrize("data", [DENSE, COUNTS], ids=["dense", "sparse"])
def test_nmf_with_missing_values(data):
    gappy = np.where(np.random.default_rng(2).random(data.shape) < 0.02, np.nan, data)
    found = cluster.nmf(da.from_array(gappy, (100, -1)), 3, max_iter=5, tol=0)
    assert_same_fit(found, mzkern.nmf(gappy, 3, max_iter=5, tol=0))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"unimodal": True},
        {"closure": 1.0, "weights": "poisson"},
        {"fixed_spectra": {0: DENSE[60]}},
        {"init": DENSE[:, :3] + 1},
    ],
    ids=lambda options: "+".join(options),
)
def test_mcr_als(options):
    found = cluster.mcr_als(da.from_array(DENSE, (77, -1)), 3, max_iter=5, tol=0, **options)
    assert_same_fit(found, mzkern.mcr_als(DENSE, 3, max_iter=5, tol=0, **options))


def test_mcr_als_with_runs_stops_where_one_process_does():
    runs = [DENSE[:130], DENSE[130:]]
    found = cluster.mcr_als([da.from_array(run, (80, -1)) for run in runs], 3, tol=1e-4)
    assert_same_fit(found, mzkern.mcr_als(runs, 3, tol=1e-4))
    assert found.converged
    assert found.run_lengths == (130, len(DENSE) - 130)


def test_the_data_stays_on_its_workers(client):
    data = da.from_array(np.tile(DENSE, (40, 1)), (1500, -1)).persist()
    data.sum().compute()
    chunk_bytes = 1500 * DENSE.shape[1] * 8

    def received():
        logs = client.run(lambda dask_worker: list(dask_worker.transfer_incoming_log))
        return sum(transfer["total"] for log in logs.values() for transfer in log)

    before = received()
    cluster.nmf(data, 3, max_iter=10, tol=0)
    assert 0 < received() - before < chunk_bytes


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cluster.nmf(da.ones(5), 1), "data must be 2-D"),
        (lambda: cluster.nmf(da.ones((0, 5)), 1), "at least one scan"),
        (lambda: cluster.nmf(-da.ones((9, 5), chunks=3), 1), "data must not be negative"),
        (lambda: cluster.mcr_als(da.ones((9, 5)), 6), "n_components"),
        (lambda: cluster.mcr_als([da.ones((9, 5)), da.ones((9, 4))], 1), "same ions"),
        (lambda: cluster.nnls(np.ones((4, 2)), da.ones((5, 3))), "as many rows"),
        (lambda: cluster.correlate(da.ones((9, 5)), 5), "reference is ion 5"),
        (lambda: cluster.correlate(da.ones((9, 5)), 0), "constant"),
        (lambda: cluster.find_formulas(da.ones(3), "C Xx"), "Xx"),
        (lambda: cluster.find_formulas(da.ones(3), "C", ppm=[1, 2]), "ppm"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("ions", [3, 8, 40])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_narrow_chunks_of_long_traces_change_no_bit(ions, dtype):
    data = np.random.default_rng(0).random((2100, ions), dtype)
    found = cluster.correlate(da.from_array(data, (-1, (1, ions - 1))), 0)
    np.testing.assert_equal(vars(found), vars(mzkern.correlate(data, 0)))


def test_a_real_image(data_dir, tmp_path):
    source = data_dir / "sims" / "poplar_image.npz"
    io.convert(source, tmp_path / "poplar.zarr")
    image = io.read_traces(source)
    counts, lazy = image.intensity, cluster.open_store(tmp_path / "poplar.zarr").rechunk((9000, -1))
    for name, options in [("nmf", {}), ("nmf", {"loss": "poisson"}), ("mcr_als", {})]:
        expected = getattr(mzkern, name)(counts, 4, max_iter=6, tol=0, **options)
        assert_same_fit(getattr(cluster, name)(lazy, 4, max_iter=6, tol=0, **options), expected)
    found = cluster.nnls(expected.spectra.T, lazy.T)
    assert_allclose(found[0], mzkern.nnls(expected.spectra.T, counts.T)[0], rtol=1e-9, atol=1e-9)
    lags = cluster.correlate(lazy[:, :24].rechunk((-1, 9)), 0).lag
    assert_array_equal(lags, mzkern.correlate(counts[:, :24], 0).lag)
    search = {"elements": "C H O0-4", "da": 0.05, "charge": 1}
    formulas = cluster.find_formulas(da.from_array(image.mz, 30), **search).to_frame()
    assert formulas.equals(mzkern.find_formulas(image.mz, **search).to_frame())
