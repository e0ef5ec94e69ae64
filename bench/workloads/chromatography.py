"""D1 and D2: from mzML files to compounds, against pyOpenMS and asari. D3: how the cost grows.

The peers run under MZKERN_PEER_PYTHON if that is set, since they pin other versions.
"""

import contextlib
import io
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import harness
from harness import Row, check, peak_memory, race, race_tenfold, race_threads

_PPM, _SECONDS = 10, 6.0
_LEAST_FOUND = 0.9


def _peer(name: str, source: Path) -> tuple[float, np.ndarray]:
    """Return the peer's time, and the m/z and retention time of its features."""
    python = os.environ.get("MZKERN_PEER_PYTHON", sys.executable)
    result = source.with_name("peer.json")
    script = Path(__file__).with_name("_chromatography_peers.py")
    one_thread = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [python, str(script), name, str(source), str(result)]
    done = subprocess.run(
        command, env=one_thread, cwd=source.parent, capture_output=True, text=True
    )
    check(done.returncode == 0, f"{name} failed: {done.stderr[-400:]}")
    found = json.loads(result.read_text())
    seconds = found["wall" if harness.clock is time.perf_counter else "cpu"]
    return seconds, np.reshape(found["features"], (-1, 2))


def _share_found(truth: Any, ions: np.ndarray, slack: float = 0.0) -> float:
    """Return the share of the compounds whose base peak is among rows of m/z and time."""
    base_peaks = truth.mz[truth.spectra.argmax(axis=1)]
    hits = [
        np.any(np.abs(ions[np.abs(ions[:, 0] / mz - 1) < 1e-6 * _PPM, 1] - apex) < _SECONDS + slack)
        for mz, apex in zip(base_peaks, truth.apex, strict=True)
    ]
    return float(np.mean(hits))


def _ions_of(spectra: list[Any]) -> np.ndarray:
    return np.array([(mz, spectrum.time) for spectrum in spectra for mz in spectrum.mz])


def d1() -> Iterator[Row]:
    from mzkern.io import read_run, write_mzml
    from mzkern.simulate import chromatographic_run
    from mzkern.workflows.chromatography import deconvolve

    truth = chromatographic_run(compounds=1000, seconds=1200, background_ions=400, noise_peaks=200)
    with tempfile.TemporaryDirectory() as folder:
        write_mzml(truth.run, path := Path(folder, "run.mzML"))

        def ours(threads: int = 1) -> Any:
            return deconvolve(read_run(path, threads=threads), threads=threads)

        found = ours()
        share = _share_found(truth, _ions_of(found.to_spectra()))
        check(share >= _LEAST_FOUND, f"only {share:.0%} of the compounds are found")
        one, two = race_threads(ours)
        peer, features = _peer("openms", path)
        yield Row(
            "D1",
            one,
            peer,
            "pyOpenMS",
            goal=3,
            two_threads=two,
            peak_bytes=peak_memory(ours),
            note=f"of {len(truth.apex)} base peaks, our {len(found)} compounds hold {share:.1%}, "
            f"and its {len(features)} features {_share_found(truth, features):.1%}",
        )


def d2() -> Iterator[Row]:
    from mzkern.cli import main
    from mzkern.io import read_spectra, write_mzml
    from mzkern.simulate import chromatographic_run

    drift, options = 4.0, {"compounds": 200, "seconds": 360, "background_ions": 150}
    with tempfile.TemporaryDirectory() as folder:
        (runs := Path(folder, "runs")).mkdir()
        for replicate in range(30):
            truth = chromatographic_run(replicate=replicate, drift=drift, **options)
            write_mzml(truth.run, runs / f"run{replicate:02}.mzML")

        def ours() -> None:
            files = map(str, sorted(runs.iterdir()))
            flags = ["-o", f"{folder}/out", "--no-report", "--force", "--threads", "1"]
            with contextlib.suppress(SystemExit), contextlib.redirect_stdout(io.StringIO()):
                main(["deconvolve", *files, *flags])

        ours()
        spectra = read_spectra(Path(folder, "out", "study.msp"))
        share = _share_found(truth, _ions_of(spectra), drift)
        check(share >= _LEAST_FOUND, f"only {share:.0%} of the compounds are found")
        (seconds,) = race(ours)
        peer, features = _peer("asari", runs)
        yield Row(
            "D2",
            seconds,
            peer,
            "asari",
            goal=3,
            note=f"of {len(truth.apex)} base peaks, our {len(spectra)} rows hold {share:.1%}, "
            f"and its {len(features)} features {_share_found(truth, features, drift):.1%}",
        )


def d3() -> Iterator[Row]:
    from mzkern.simulate import chromatographic_run
    from mzkern.workflows.chromatography import align, deconvolve

    short, long = (
        chromatographic_run(
            compounds=300 * n, seconds=360 * n, background_ions=400, noise_peaks=270
        )
        for n in (1, 10)
    )
    points = sum(len(scan.mz) for scan in long.run)
    tenth, whole = race_tenfold(*(partial(deconvolve, t.run, threads=1) for t in (short, long)))
    memory = peak_memory(lambda: deconvolve(long.run))
    note = f"one hour, {points / 1e6:.1f} million peaks: {whole / tenth:.1f}x the time of a tenth"
    yield Row("D3 length", whole, 12 * tenth, "12 tenths", goal=1, peak_bytes=memory, note=note)

    options = {"compounds": 200, "seconds": 300, "background_ions": 20, "drift": 4}
    runs = [chromatographic_run(replicate=replicate, **options).run for replicate in range(40)]
    few, many = race_tenfold(lambda: align(runs[:4], threads=1), lambda: align(runs, threads=1))
    note = f"40 runs: {many / few:.1f}x the time of 4"
    yield Row("D3 runs", many, 12 * few, "12 tenths", goal=1, note=note)


WORKLOADS = {"D1": d1, "D2": d2, "D3": d3}
