"""Four workflows' commands, from file to report, each in a new process.

They have no peer. Each is set against the start of a Python that imports its libraries, which no
change here can shorten.
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from harness import Row, check, race
from mzkern import io, simulate


def _python(*arguments: object) -> None:
    subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, check=True)


def _write_inputs(folder: Path) -> dict[str, tuple[list[object], str]]:
    """Return each command's arguments, for the demo's simulated data, and its largest library."""
    paths = {name: folder / f"{name}.csv" for name in ("ambient", "sims", "mobility", "ei", "ci")}
    io.write_traces(simulate.ambient_run().traces, paths["ambient"])
    io.write_traces(simulate.deposit().traces, paths["sims"])
    io.write_traces(simulate.mobility_mixture(seed=0, background=9).traces, paths["mobility"])
    pair = simulate.gc_run_pair()
    io.write_table(pair.ei.to_frame(), paths["ei"])
    io.write_table(pair.ci.to_frame(), paths["ci"])
    classes = [word for name in ("sulfonates", "acids", "carbon") for word in ("--class", name)]
    return {
        "ambient": ([paths["ambient"]], "matplotlib.figure"),
        "sims": ([paths["sims"], "--charge", -1, *classes, "--components", 2], "matplotlib.figure"),
        "link": ([paths["ei"], paths["ci"]], "pandas"),
        "mobility": ([paths["mobility"]], "matplotlib.figure"),
    }


def commands() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        for name, (arguments, library) in _write_inputs(Path(folder)).items():
            output = Path(folder, name)
            run = partial(_python, "-m", "mzkern", name, *arguments, "-o", output)
            bare, page, whole, start = race(
                partial(run, "--no-report"),
                partial(run, "--no-figures"),
                run,
                partial(_python, "-c", f"import {library}"),
                seconds=12,
            )
            check((output / "report.html").is_file(), f"mzkern {name} wrote no report")
            note = f"{page:.2f} s with --no-figures, {bare:.2f} s with --no-report"
            yield Row(f"mzkern {name}", whole, start, f"import {library}", note=note)


WORKLOADS = {}
ON_REQUEST = {"start-to-report": commands}
