"""L1: linking the paper's experiment, against the time that it takes to read its tables."""

import os
import sys
from collections.abc import Iterator
from pathlib import Path

from harness import Row, check, peak_memory, race

_MOST_TIMES_READING = 20


def l1() -> Iterator[Row]:
    import pandas as pd

    from mzkern.workflows.link import Links, link_spectra

    if not (data := os.environ.get("MZKERN_TEST_DATA")):
        print("L1 is skipped: MZKERN_TEST_DATA is not set", file=sys.stderr)
        return
    folder = Path(data, "gc")

    def read() -> list[pd.DataFrame]:
        return [pd.read_csv(folder / f"{run}_spectra.csv") for run in ("EI", "CI")]

    tables = read()

    def link(threads: int = 1) -> Links:
        return link_spectra(*tables, threads=threads)

    truth = pd.read_csv(folder / "table3_truth.csv")
    best = truth.merge(link().candidates.query("rank == 1"), on="ei_id")
    check((best["formula"] == best["mh_formula"]).sum() >= 29, "too few molecular ions are right")
    ours, peer, two_threads = race(link, read, lambda: link(2), seconds=9)
    yield Row(
        "L1",
        ours,
        peer,
        "pandas.read_csv",
        goal=1 / _MOST_TIMES_READING,
        two_threads=two_threads,
        peak_bytes=peak_memory(link),
        note=f"{ours / peer:.0f}x the time to read; the goal is at most {_MOST_TIMES_READING}x",
    )


WORKLOADS = {"L1": l1}
