"""The SIMS workflow against the reading of its input (S1), and the cost of ranking (S2)."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from harness import Row, check, peak_memory, race
from mzkern import find_formulas
from mzkern.io import read_traces, write_traces
from mzkern.simulate import deposit
from mzkern.workflows import sims

PEAKS, SCANS = 13_437, 2_000  # the paper's largest sample
ORGANICS = "C1-100 H0-200 N0-10 O0-20 S0-1 P0-2"


def paper_analysis() -> Iterator[Row]:
    """The paper's three classes, with ranking, decoys and two components each."""
    sample = deposit(peaks=PEAKS, scans=SCANS)
    recipe = sims.Recipe(charge=-1, classes=["sulfonates", "acids", "carbon"], components=2)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "deposit.csv")
        write_traces(sample.traces, path)
        traces = read_traces(path)
        result = sims.analyse(traces, recipe)
        kinds = np.array(sample.kinds)[result.members("carbon")]
        main = result.factors["carbon"].main_component
        check(
            set(main[kinds == "CnH"]) == {0} and set(main[kinds == "Cn"]) == {1},
            "NMF must give Cn- and CnH- a component each",
        )
        ours, reading = race(lambda: sims.analyse(traces, recipe), lambda: read_traces(path))
        size = path.stat().st_size
    yield Row(
        "S1",
        ours,
        reading,
        "read_traces",
        goal=1.0,
        peak_bytes=peak_memory(lambda: sims.analyse(traces, recipe)),
        note=f"{PEAKS:,} peaks x {SCANS:,} scans, {size / 1e6:.0f} MB of text",
    )


def broad_ranking() -> Iterator[Row]:
    """Ranking and writing out every formula of a broad search, against the same without ranking."""
    peaks = deposit(peaks=PEAKS, scans=20).traces.mean_spectrum()
    search = {"elements": ORGANICS, "charge": -1, "threads": 1}
    count = len(sims.rank_formulas(peaks, **search))
    check(count == len(find_formulas(peaks.mz, **search)), "ranking must drop no formula")
    ours, unranked = race(
        lambda: sims.rank_formulas(peaks, **search).to_frame(),
        lambda: find_formulas(peaks.mz, sort=True, **search).to_frame(),
    )
    peak_bytes = peak_memory(lambda: sims.rank_formulas(peaks, **search))
    yield Row("S2", ours, unranked, "unranked", peak_bytes=peak_bytes, note=f"{count:,} formulas")


WORKLOADS = {"S1": paper_analysis}
ON_REQUEST = {"S2": broad_ranking}
