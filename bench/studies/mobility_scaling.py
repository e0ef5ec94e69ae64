"""Prints how the CPU time of the mobility workflow grows with ten times the work.

Usage: python bench/studies/mobility_scaling.py
"""

import dataclasses
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from mzkern.signals import Run, Scan
from mzkern.simulate import mobility_mixture
from mzkern.workflows import mobility


def side_by_side(copies: int, axis: int) -> Callable[[], object]:
    """Repeat a window with new noise: along the drift time (axis 0), or along the m/z (axis 1)."""
    truth = mobility_mixture(separation=2.0, background=2 * axis, bins=18 if axis else 40)
    mean = np.tile(truth.profiles @ truth.spectra + 0.05, (1, copies) if axis else (copies, 1))
    traces = dataclasses.replace(
        truth.traces,
        mz=50 + 0.3 * np.arange(mean.shape[1]),
        axis=0.069 * np.arange(len(mean)),
        intensity=np.random.default_rng(0).poisson(mean),
        labels=(),
    )
    return partial(mobility.resolve, traces, threads=1)


def frames(copies: int) -> Callable[[], object]:
    traces = mobility_mixture(background=9).traces
    rows, columns = np.nonzero(traces.intensity)
    frame = Scan(traces.mz[columns], traces.intensity[rows, columns], mobility=traces.axis[rows])
    return partial(mobility.drift_traces, Run([frame] * 100 * copies))


def seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def main() -> None:
    kinds = {
        "windows": partial(side_by_side, axis=0),
        "channels": partial(side_by_side, axis=1),
        "frames": frames,
    }
    print("| ten times the | before, s | after, s | ratio |\n|---|---|---|---|")
    for name, make in kinds.items():
        seconds(small := make(1))  # imports
        before, after = seconds(small), seconds(make(10))
        print(f"| {name} | {before:.2f} | {after:.2f} | {after / before:.1f} |", flush=True)


if __name__ == "__main__":
    main()
