"""K1: counting the components, against two iterations of the fit that follows."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import mzkern
from harness import Row, check, peak_memory, race

_MOST_TIMES_THE_FIT = 1.5


def depth_profile(scans: int, count: int, ions: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    place = np.arange(scans)[:, None] * count / scans - np.arange(count) - 0.5
    spectra = 20 * rng.lognormal(0, 1, (count, ions)) * (rng.uniform(size=(count, ions)) < 0.4)
    means = (np.exp(-0.5 * (place / 0.6) ** 2) + 0.02) @ spectra + 0.05
    return rng.poisson(means).astype(np.float64)


def k1() -> Iterator[Row]:
    for count in (4, 10):
        data = depth_profile(2000, count, 13_437)
        estimate = partial(mzkern.estimate_rank, data, threads=1)
        check(estimate() == count, "the count against the simulation's")
        ours, peer = race(estimate, partial(mzkern.nmf, data, count, max_iter=2, tol=0, threads=1))
        yield Row(
            f"K1, k = {count}",
            ours,
            peer,
            "our nmf, 2 iterations",
            goal=1 / _MOST_TIMES_THE_FIT,
            peak_bytes=peak_memory(estimate),
            note=f"{ours / peer:.1f}x its time; the goal is at most {_MOST_TIMES_THE_FIT}x",
        )


WORKLOADS = {"K1": k1}
