"""The SIMS workflow against the reading of its input (S1), and the cost of ranking (S2)."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from harness import Row, check, peak_memory, race
from mzkern import find_formulas
from mzkern.formula import ELECTRON_MASS, nuclide
from mzkern.io import read_traces, write_traces
from mzkern.signals import PeakList
from mzkern.simulate import deposit
from mzkern.workflows import sims

PEAKS, SCANS = 13_437, 2_000  # the paper's largest sample
BROAD = "C1-90 H0-200 N0-4 O0-30 S0-2 P0-1"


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


def organic_matter(peaks: int) -> PeakList:
    """The tallest ions of a simulated FT-ICR spectrum to m/z 1,000, with 13C peaks and 5% noise."""
    rng = np.random.default_rng(0)
    c, dbe, o, n, s = (each.ravel() for each in np.mgrid[6:62, 1:36, 1:29, :3, :2])
    h = 2 * (c - dbe) + n + 1  # of [M-H]-
    mz = np.c_[c, h, n, o, s] @ [nuclide(symbol).mass for symbol in "CHNOS"] + ELECTRON_MASS
    shape = ((h / c - 1.15) / 0.3) ** 2 + ((o / c - 0.45) / 0.17) ** 2 + ((mz - 480) / 190) ** 2
    height = (
        np.exp(-shape / 2 - 1.5 * n - 2 * s + rng.normal(0, 0.3, len(c))) * (h > 3) * (mz < 999)
    )
    mz, height = np.append(mz, mz + 1.003355), np.append(height, height * 0.0108 * c)
    tallest, noise = np.argsort(-height)[: peaks - peaks // 20], peaks // 20
    mz = np.append(mz[tallest], rng.uniform(150, 1000, noise)) * rng.normal(1, 0.15e-6, peaks)
    height = np.append(height[tallest], height[tallest[-1]] * rng.lognormal(0.2, 0.2, noise))
    return PeakList(np.sort(mz), height[np.argsort(mz)])


def broad_ranking() -> Iterator[Row]:
    """Ranking every formula of a broad search, against the search that only sorts them by error."""
    peaks = organic_matter(40_000)
    search = {"elements": BROAD, "ppm": 1, "charge": -1, "threads": 1}
    ranked = sims.rank_formulas(peaks, **search)
    check(len(ranked) == len(find_formulas(peaks.mz, **search)), "ranking must drop no formula")
    likely = ranked.select(ranked.probability >= 0.9)
    check(len(likely) > len(peaks) / 2, "most peaks must get a probable formula")
    check(likely.atoms_of("P").mean() < 0.01, "the sample has no phosphorus")
    ours, sorted_search = race(
        lambda: sims.rank_formulas(peaks, **search),
        lambda: find_formulas(peaks.mz, sort=True, **search),
    )
    yield Row(
        "S2",
        ours,
        sorted_search,
        "sorted search",
        goal=1 / 20,
        peak_bytes=peak_memory(lambda: sims.rank_formulas(peaks, **search)),
        note=f"{len(peaks):,} peaks, {len(ranked):,} formulas",
    )


WORKLOADS = {"S1": paper_analysis, "S2": broad_ranking}
