"""With no client, fits run here in bounded memory. Checkpoints are tested on this path too."""

import dask.array as da
import numpy as np
import pytest

import mzkern
from mzkern import InputError, cluster
from mzkern.cluster import _compact, _spooled_blocks
from mzkern.signals import IonTraces
from reference.cluster_data import assert_same_fit, sparse_counts

COUNTS = sparse_counts()
LAZY = da.from_array(COUNTS, (23, -1))


@pytest.mark.parametrize("level", [0.12, 40.0])
def test_blocks_beyond_the_memory_limit_wait_on_disk(monkeypatch, level):
    monkeypatch.setattr(_spooled_blocks, "_MEMORY_BYTES", 4000)
    monkeypatch.setattr(_compact, "BLOCK_BYTES", 3000)
    counts = sparse_counts(level)
    lazy = da.from_array(counts, (23, -1))
    blocks = _spooled_blocks.SpooledBlocks(lazy, 1)
    on_disk = [isinstance(held, int) for held in blocks._held]
    blocks.close()
    assert any(on_disk)
    assert not all(on_disk)
    assert_same_fit(
        cluster.nmf(lazy, 3, max_iter=9, tol=0), mzkern.nmf(counts, 3, max_iter=9, tol=0)
    )


@pytest.mark.parametrize("fill", [0.0, 0.05, 0.9])
@pytest.mark.parametrize("order", ["C", "F"])
def test_compacting_keeps_every_value(fill, order):
    rng = np.random.default_rng(0)
    chunk = np.array(rng.normal(size=(17, 33)) * (rng.random((17, 33)) < fill), order=order)
    held = _compact.compact(chunk)
    assert isinstance(held, np.ndarray) == (fill > 0.5)
    np.testing.assert_array_equal(held if fill > 0.5 else held.toarray(), chunk)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("nmf", {}),
        ("nmf", {"loss": "poisson"}),
        ("mcr_als", {"unimodal": [0], "weights": "poisson"}),
    ],
)
def test_a_fit_is_taken_further_from_its_checkpoint(tmp_path, name, settings):
    fit, saving = getattr(cluster, name), {"checkpoint": tmp_path / "fit", "checkpoint_seconds": 0}
    fit(LAZY, 3, max_iter=4, tol=0, **settings, **saving)
    iterations = []
    found = fit(LAZY, 3, max_iter=7, tol=0, callback=iterations.append, **settings, **saving)
    assert iterations == [5, 6, 7]
    assert_same_fit(found, fit(LAZY, 3, max_iter=7, tol=0, **settings), tolerance=1e-13)


def test_the_checkpoint_of_another_fit_is_refused_and_kept(tmp_path):
    path = tmp_path / "fit.npz"
    options = {"max_iter": 3, "tol": 0, "checkpoint": path, "checkpoint_seconds": 0}
    cluster.nmf(LAZY, 3, **options)
    saved = path.read_bytes()
    for call, message in [
        (lambda: cluster.nmf(LAZY, 2, **options), "other settings"),
        (lambda: cluster.mcr_als(LAZY, 3, **options), "other settings"),
        (lambda: cluster.nmf(LAZY[::-1], 3, **options), "other data"),
        (lambda: cluster.nmf(LAZY, 3, **options | {"max_iter": 2}), "beyond max_iter"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
    assert path.read_bytes() == saved
    path.write_bytes(saved[:200])
    with pytest.raises(InputError, match="damaged"):
        cluster.nmf(LAZY, 3, **options)


@pytest.mark.filterwarnings("ignore::mzkern.MzkernWarning")
@pytest.mark.parametrize("level", [0.12, 40.0])
def test_a_checkpoint_tells_apart_data_with_the_same_sums(tmp_path, level):
    base = sparse_counts(level).astype(float)
    base[:2, :2], base[5, 5:7] = [[1, 2], [2, 1]], 0
    gap, other_gap, swapped = base.copy(), base.copy(), base.copy()
    gap[5, 5], other_gap[5, 6], swapped[:2, :2] = np.nan, np.nan, [[2, 1], [1, 2]]
    for number, (first, second) in enumerate(
        [(base, gap), (gap, base), (gap, other_gap), (base, swapped)]
    ):
        options = {"max_iter": 2, "checkpoint": tmp_path / str(number), "checkpoint_seconds": 0}
        cluster.nmf(first, 2, **options)
        assert cluster.nmf(da.from_array(first, (70, -1)), 2, **options).n_iter == 2
        with pytest.raises(InputError, match="other data"):
            cluster.nmf(second, 2, **options)


def test_ion_traces_keep_their_masses_and_their_time():
    traces = IonTraces(
        50.0 + np.arange(60), 0.5 * np.arange(300), sparse_counts(40.0), axis_unit="s"
    )
    found = cluster.correlate(traces, 0)
    np.testing.assert_array_equal(found.lag, mzkern.correlate(traces.intensity, 0, dt=0.5).lag)
    np.testing.assert_array_equal(cluster.nmf(traces, 2, max_iter=2, tol=0).mz, traces.mz)
