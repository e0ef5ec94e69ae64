"""Each command on ten times the work: ``python bench/studies/tenfold.py [NAME...]``.

Commands run in this process, from file to report, after a first call that imports their libraries.
"""

import contextlib
import io as streams
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1]))
from harness import check, peak_memory
from mzkern import io, simulate
from mzkern.cli import main as command_line
from mzkern.signals import IonTraces
from workloads.ambient import large_run
from workloads.sims import BROAD, organic_matter

_MOST_FOR_TENFOLD = 12
Words = list[object]


def _saved(traces: IonTraces, folder: Path) -> Path:
    io.write_traces(traces, path := folder / "traces.csv")
    return path


def _formula(times: int, folder: Path) -> Words:
    io.write_table(organic_matter(4000 * times).to_frame(), path := folder / "peaks.csv")
    return ["formula", path, "--elements", BROAD, "--ppm", 1, "--charge", -1]


def _ambient(ions: int, scans: int, folder: Path) -> Words:
    return ["ambient", _saved(large_run(ions, scans)[0], folder)]


def _sims(times: int, folder: Path) -> Words:
    path = _saved(simulate.deposit(peaks=2000 * times, scans=1000).traces, folder)
    classes = [word for name in ("sulfonates", "acids", "carbon") for word in ("--class", name)]
    return ["sims", path, "--charge", -1, *classes, "--components", 2]


def _unmix(scans: int, ions: int, folder: Path) -> Words:
    rng, axis = np.random.default_rng(0), np.linspace(0, 6, scans)
    profiles = np.exp(-2 * (axis[:, None] - np.arange(1, 6)) ** 2) + 0.02
    counts = rng.poisson(
        profiles @ (rng.lognormal(2, 1, (5, ions)) * (rng.random((5, ions)) < 0.4))
    )
    return ["unmix", _saved(IonTraces(np.linspace(50, 1000, ions), axis, counts), folder)]


def _mobility(times: int, folder: Path) -> Words:
    ions = {"background_ions": (40 * times,) * 2, "counts": 1e5 * times}
    return ["mobility", _saved(simulate.mobility_mixture(background=9, **ions).traces, folder)]


def _link(times: int, folder: Path) -> Words:
    """Simulated runs, one after the other."""
    pairs = [simulate.gc_run_pair(seed=seed) for seed in range(10 * times)]
    for side in ("ei", "ci"):
        parts = [
            {
                "mz": s.mz,
                "rt (min)": s.rt_min + 40 * at,
                "area": s.intensity,
                "group": s.group + 1000 * at,
            }
            for at, s in enumerate(getattr(pair, side) for pair in pairs)
        ]
        io.write_table(pd.concat(map(pd.DataFrame, parts)), folder / f"{side}.csv")
    return ["link", folder / "ei.csv", folder / "ci.csv"]


def _runs(command: str, minutes: int, count: int, folder: Path) -> Words:
    paths = [folder / f"run_{replicate}.mzML" for replicate in range(count)]
    for replicate, path in enumerate(paths):
        size = {"compounds": 40 * minutes, "seconds": 60 * minutes}
        io.write_mzml(simulate.chromatographic_run(replicate=replicate, **size).run, path)
    return [command, *paths]


CASES: dict[str, Callable[[int, Path], Words]] = {
    "formula, peaks": _formula,
    "ambient, ions": lambda times, folder: _ambient(2000 * times, 1000, folder),
    "ambient, scans": lambda times, folder: _ambient(2000, 1000 * times, folder),
    "sims, peaks": _sims,
    "unmix, scans": lambda times, folder: _unmix(2000 * times, 1000, folder),
    "unmix, ions": lambda times, folder: _unmix(1000, 2000 * times, folder),
    "mobility, ions": _mobility,
    "link, spectra": _link,
    "deconvolve, minutes": lambda times, folder: _runs("deconvolve", 6 * times, 1, folder),
    "deconvolve, runs": lambda times, folder: _runs("deconvolve", 3, 3 * times, folder),
    "convert, minutes": lambda times, folder: _runs("convert", 6 * times, 1, folder),
}


def _measure(words: Words, folder: Path) -> tuple[float, float, float]:
    """Return the seconds, and the MB of memory and of output."""
    shutil.rmtree(output := folder / "output", ignore_errors=True)
    output.mkdir()
    target = {"convert": [output / "run.zarr"], "formula": ["-o", output / "formulas.csv"]}
    words = [*words, *target.get(str(words[0]), ["-o", output / "result", "--no-figures"])]
    seconds = []

    def run() -> None:
        before = time.perf_counter()
        try:
            command_line(list(map(str, words)))
        except SystemExit as end:
            check(not end.code, f"mzkern {words[0]} failed")
        seconds.append(time.perf_counter() - before)

    with contextlib.redirect_stdout(streams.StringIO()):
        memory = peak_memory(run) or 0
    written = sum(path.stat().st_size for path in output.rglob("*") if path.is_file())
    return seconds[0], memory / 1e6, written / 1e6


def main(names: list[str]) -> int:
    """Print a Markdown table. The exit status is 1 if a command grew too fast."""
    print("| ten times | time | ratio | memory, MB | output, MB |\n|---|---|---|---|---|")
    worst = 0.0
    for name, case in CASES.items():
        if names and name.split(",")[0] not in names:
            continue
        with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as ten:
            small, large = (
                partial(_measure, case(times, Path(folder)), Path(folder))
                for times, folder in ((1, one), (10, ten))
            )
            small()
            before, whole, after = small(), large(), small()
        tenth = np.mean([before, after], axis=0)
        worst = max(worst, ratio := whole[0] / tenth[0])
        sizes = " | ".join(f"{tenth[at]:.3g} to {whole[at]:.3g}" for at in (1, 2))
        print(
            f"| {name} | {tenth[0]:.2f} to {whole[0]:.1f} s | {ratio:.1f}x | {sizes} |", flush=True
        )
    return int(worst > _MOST_FOR_TENFOLD)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
