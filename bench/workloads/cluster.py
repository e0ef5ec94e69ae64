"""Factorising a store that is far larger than the workers' memory. Needs a few minutes."""

import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import mzkern
from harness import Row, check

PIXELS, IONS, COMPONENTS = 200_000, 10_000, 10  # 8 GB as dense float32
FILLED = 0.03
ITERATIONS = 10
MEMORY_LIMIT = "1GB"


def _write_stack(path: Path, pixels: int) -> None:
    """Write Poisson counts of layers that follow each other in depth, a chunk at a time."""
    from mzkern.io._convert import store_traces
    from mzkern.io.store._writer import new_store
    from mzkern.signals import TraceStream

    rng = np.random.default_rng(0)
    spectra = rng.lognormal(0, 1, (COMPONENTS, IONS)) * (rng.random((COMPONENTS, IONS)) < 0.4)
    # Ions are drawn from a table with entries in proportion to each spectrum.
    tables = np.array([rng.choice(IONS, 1 << 18, p=row / row.sum()) for row in spectra])
    per_pixel = round(FILLED * IONS * 1.06)  # a few land on the same ion

    def read(start: int, stop: int) -> Any:
        rng = np.random.default_rng([1, start])
        depth = np.arange(start, stop)[:, None] * COMPONENTS / pixels
        rows = np.repeat(np.arange(stop - start), rng.poisson(per_pixel, stop - start))
        layers = (depth[rows, 0] + rng.normal(0, 0.6, len(rows))).clip(0, COMPONENTS - 1e-9)
        ions = tables[layers.astype(int), rng.integers(tables.shape[1], size=len(rows))]
        block = np.zeros((stop - start, IONS), np.float32)
        np.add.at(block.ravel(), rows * IONS + ions, np.float32(1))
        return block

    stream = TraceStream(np.linspace(75, 1125, IONS), np.arange(float(pixels)), read)
    with new_store(path) as writer:
        writer.finish(store_traces(writer, stream, path, progress=False))


def _peak_resident_bytes(process: int) -> int:
    status = Path(f"/proc/{process}/status").read_text()
    return 1024 * int(status.partition("VmHWM:")[2].split()[0])


def _fit(path: Path) -> tuple[float, mzkern.Factorization]:
    """Time a fit from opening the store to the result."""
    start = time.perf_counter()
    data = mzkern.cluster.open_store(path)
    fit = mzkern.cluster.nmf(data, COMPONENTS, loss="poisson", max_iter=ITERATIONS, tol=0)
    return time.perf_counter() - start, fit


def _on_workers(workers: int, *paths: Path) -> tuple[list[tuple[float, Any]], int]:
    with mzkern.cluster.connect(workers=workers, memory_limit=MEMORY_LIMIT) as client:
        processes = client.run(os.getpid)
        client.run(exec, "import mzkern.cluster, zarr", {})  # start-up is not what is timed
        fits = [_fit(path) for path in paths]
        check(client.run(os.getpid) == processes, "a worker was restarted")
        return fits, max(map(_peak_resident_bytes, processes.values()))


def large_store() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.zarr"), Path(folder, "large.zarr")
        _write_stack(small, PIXELS // 10)
        _write_stack(large, PIXELS)
        ((tenth, small_fit), (two, fit)), peak_of_two = _on_workers(2, small, large)
        ((one, fit_of_one),), peak_of_one = _on_workers(1, large)
        in_memory = mzkern.nmf(
            mzkern.io.read_traces(small).intensity,
            COMPONENTS,
            loss="poisson",
            max_iter=ITERATIONS,
            tol=0,
        )
    for ours, theirs in ((small_fit, in_memory), (fit, fit_of_one)):
        miss = np.abs(ours.spectra - theirs.spectra).max() / theirs.spectra.max()
        check(miss < 1e-3, f"the spectra differ by {miss:.1e}")
    size = f"{PIXELS * IONS * 4 / 1e9:g} GB as float32, {MEMORY_LIMIT} a worker"
    note = f"{size}; one worker peaks at {peak_of_one / 1e6:.0f} MB"
    yield Row("C1 two workers", two, one, "one worker", 1.6, peak_bytes=peak_of_two, note=note)
    note = f"ten times the pixels take {two / tenth:.1f}x the time"
    yield Row("C1 growth", two, 10 * tenth, "10 x a tenth", 10 / 12, note=note)


WORKLOADS: dict[str, Any] = {}
ON_REQUEST = {"C1": large_store}
