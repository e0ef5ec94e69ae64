"""A1: the ambient workflow on a large run, against the correlation that is its kernel."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import mzkern
from harness import Row, check, peak_memory, race, race_tenfold
from mzkern.signals import IonTraces
from mzkern.workflows.ambient import analyse

_MOST_TIMES_CORRELATING = 30
_MOST_FOR_TENFOLD = 12
_IONS_PER_COMPOUND = 50


def large_run(ions: int, scans: int = 2000) -> tuple[IonTraces, np.ndarray]:
    """Return counts, half of the ions in compounds, and each ion's compound or -1."""
    rng = np.random.default_rng(0)
    compounds = ions // 2 // _IONS_PER_COMPOUND
    apex = scans * (0.2 + 0.6 * (np.arange(compounds) + rng.uniform(0, 0.5, compounds)) / compounds)
    width = scans * rng.uniform(0.01, 0.025, compounds)
    profiles = np.exp(-0.5 * ((np.arange(scans)[:, None] - apex) / width) ** 2)
    compound = rng.permutation(np.r_[np.arange(ions // 2) % compounds, np.full(ions // 2, -1)])
    heights, flicker = 10 ** rng.uniform(2, 5, ions), rng.lognormal(0, 0.1, scans)
    counts = np.empty((scans, ions))
    for scan, row in enumerate(counts):
        row[:] = rng.poisson(flicker[scan] * heights * np.append(profiles[scan], 0.1)[compound])
    return IonTraces(np.sort(rng.uniform(50, 1000, ions)), np.arange(scans) / 7, counts), compound


def a1() -> Iterator[Row]:
    from sklearn.metrics import adjusted_rand_score

    (traces, compound), (small, _) = large_run(20_000), large_run(2_000)
    ours = partial(analyse, traces, threads=1)
    result = ours()
    check((result.background == (compound < 0)).mean() > 0.99, "the background")
    rand = adjusted_rand_score(compound[compound >= 0], result.group[compound >= 0])
    check(rand > 0.9, "the groups")
    kernel = partial(
        mzkern.correlate, traces.intensity, result.reference, lowpass=1 / 16, threads=1
    )
    time, peer, two_threads = race(ours, kernel, partial(analyse, traces, threads=2))
    tenth, whole = race_tenfold(partial(analyse, small, threads=1), ours)
    yield Row(
        "A1",
        time,
        peer,
        "our correlate",
        goal=1 / _MOST_TIMES_CORRELATING,
        two_threads=two_threads,
        peak_bytes=peak_memory(ours),
        note=f"{time / peer:.0f}x its time, and {whole / tenth:.1f}x that of a tenth of the ions; "
        f"the goals are at most {_MOST_TIMES_CORRELATING}x and {_MOST_FOR_TENFOLD}x",
    )


WORKLOADS = {"A1": a1}
