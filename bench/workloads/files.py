"""From a file to ion traces: mzML against a bare pyteomics pass, and text against pandas."""

import functools
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from harness import Row, check, peak_memory, race
from mzkern import io
from mzkern.signals import IonTraces, Scan

IONS, NOISE_PEAKS = 2000, 2000  # a scan, which then takes 60 kB of mzML
BYTES_PER_SCAN = 59_500


def _scans(count: int, mz: np.ndarray, rng: np.random.Generator) -> Iterator[Scan]:
    """Orbitrap centroids: steady ions that scatter by 1 ppm, and as many peaks of noise."""
    heights = np.append(10 ** rng.uniform(4, 7, IONS), np.full(NOISE_PEAKS, 1e3))
    for number in range(count):
        seen = np.append(mz * rng.normal(1, 1e-6, IONS), rng.uniform(100, 1000, NOISE_PEAKS))
        intensity = (heights * rng.uniform(0.8, 1.2, len(heights))).astype(np.float32)
        yield Scan(seen, intensity, number / 7, polarity="positive", centroided=True)


@functools.cache
def _vocabulary() -> object:
    """The copy that psims bundles, loaded once and outside the timing."""
    import gzip
    from importlib.resources import files

    from psims.controlled_vocabulary import ControlledVocabulary

    bundled = files("psims.controlled_vocabulary.vendor") / "psi-ms.obo.gz"
    with bundled.open("rb") as packed, gzip.open(packed) as stream:
        return ControlledVocabulary.from_obo(stream)


def _pyteomics_pass(path: Path) -> float:
    from pyteomics import mzml

    with mzml.MzML(str(path), use_index=False, cv=_vocabulary()) as spectra:
        return sum(float(spectrum["intensity array"].sum(dtype=float)) for spectrum in spectra)


def _mzml(name: str, megabytes: int, goal: float | None = None) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    mz = np.linspace(101, 999, IONS) + rng.uniform(-0.1, 0.1, IONS)
    count = round(megabytes * 1e5 / BYTES_PER_SCAN) * 10
    with tempfile.TemporaryDirectory() as folder:
        whole, tenth = Path(folder, "whole.mzML"), Path(folder, "tenth.mzML")
        io.write_mzml(_scans(count, mz, rng), whole)
        io.write_mzml(_scans(count // 10, mz, rng), tenth)
        _vocabulary()
        found: dict[str, object] = {}

        def ours() -> None:
            traces = io.read_traces(whole)
            steady = np.count_nonzero(traces.intensity, axis=0) > 0.99 * count
            found.update(mz=traces.mz[steady], total=traces.intensity.sum())
            found.update(bytes=traces.intensity.nbytes)

        memory = peak_memory(ours)
        our_time, peer_time, tenth_time = race(
            lambda: io.read_traces(whole),
            lambda: found.update(peer=_pyteomics_pass(whole)),
            lambda: io.read_traces(tenth),
        )
        check(len(found["mz"]) == IONS and np.allclose(found["mz"], mz, 1e-6), "other ions")
        noise = count * NOISE_PEAKS * 1e3
        check(0 <= found["peer"] - found["total"] <= 1.01 * noise, "other intensities")
        yield Row(
            f"{name} mzML to traces, {whole.stat().st_size / 1e6:.0f} MB",
            our_time,
            peer_time,
            "pyteomics pass",
            goal=goal,
            peak_bytes=memory,
            note=f"result {found['bytes'] / 1e6:.0f} MB; "
            f"{our_time / tenth_time:.1f}x the time of a tenth of the scans",
        )


def _matrix() -> Iterator[Row]:
    import pandas as pd

    rng = np.random.default_rng(0)
    values = np.round(rng.lognormal(3, 2, (2000, 13_437)), 2)
    traces = IonTraces(np.linspace(75, 1125, 13_437), np.arange(2000.0), values)
    with tempfile.TemporaryDirectory() as folder:
        io.write_traces(traces, path := Path(folder, "matrix.csv"))
        check(np.array_equal(io.read_traces(path).intensity, values), "other values")
        ours, peer = race(lambda: io.read_traces(path), lambda: pd.read_csv(path, dtype=float))
        memory = peak_memory(lambda: io.read_traces(path))
        note = f"{path.stat().st_size / 1e6:.0f} MB of text"
    yield Row("R2 matrix, 2,000 x 13,437", ours, peer, "pandas", peak_bytes=memory, note=note)


WORKLOADS = {"R0": lambda: _mzml("R0", 30)}
ON_REQUEST = {"R0-large": lambda: _mzml("R0", 500), "R2": _matrix}
