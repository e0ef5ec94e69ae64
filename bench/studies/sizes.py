"""Sweep each kernel's sizes by powers of two: ``python bench/studies/sizes.py [WORD...]``.

A line gives the CPU time at each size in milliseconds. A ``!`` marks a cliff: a step that costs
half as much again as the order of growth explains. Words choose lines by their titles.
"""

import os
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["MZKERN_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np

import harness
import mzkern
from workloads.nnls import gaussians, library_problem

_CLIFF = 1.5
_SECONDS_EACH = 0.15

Call = Callable[[], Any]
_VALUES = np.random.default_rng(0).random(1 << 24)


def _matrix(rows: int, columns: int) -> np.ndarray:
    return _VALUES[: rows * columns].reshape(rows, columns)


def _correlate(scans: int, ions: int) -> Call:
    return partial(mzkern.correlate, _matrix(scans, ions), 0, lowpass=1 / 16)


def _pairs(scans: int, ions: int, **options: Any) -> Call:
    return partial(mzkern.correlate_pairs, _matrix(scans, ions), **options)


def _nnls(rows: int, variables: int, columns: int, width: float = 0.75) -> Call:
    a = gaussians(rows, variables, width)
    x = np.maximum(_matrix(variables, columns) - 0.5, 0)
    return partial(mzkern.nnls, a, a @ x + 0.1 * (_matrix(rows, columns) - 0.5))


def _fit(fit: Callable[..., Any], scans: int, ions: int, count: int) -> Call:
    profiles = gaussians(scans, count, 0.6)
    spectra = np.maximum(_matrix(count, ions) - 0.5, 0)
    data = profiles @ spectra + 0.01 * _matrix(scans, ions)
    return partial(fit, data, count, init=profiles + 0.01, max_iter=3, tol=0)


def _sweeps() -> Iterator[tuple[str, range, float, Callable[[int], Call]]]:
    """Yield a title, the exponents of two, the order of growth, and the call at a size."""
    yield "correlate, scans", range(4, 19), 1.1, lambda n: _correlate(n, 64)
    yield "correlate, ions", range(16), 1, lambda n: _correlate(500, n)
    yield "correlate_pairs, scans", range(4, 17), 1.1, lambda n: _pairs(n, 24)
    yield "correlate_pairs, ions", range(1, 11), 2, lambda n: _pairs(100, n)
    yield "max_lag, lags", range(10), 1, lambda n: _pairs(1000, 128, max_lag=n)
    yield "max_lag, scans", range(5, 16), 1.1, lambda n: _pairs(n, 64, max_lag=10)
    yield "nnls, rows", range(4, 18), 1, lambda n: _nnls(n, 8, 128)
    yield "nnls, columns", range(15), 1, lambda n: _nnls(256, 32, n)
    yield "nnls, variables", range(10), 3, lambda n: _nnls(1024, n, 64)
    yield "nnls, overlap", range(6), 0.5, lambda n: _nnls(1024, 32, 512, n / 4)
    yield "nnls, library", range(3, 13), 2, lambda n: partial(mzkern.nnls, *library_problem(n, 64))
    for fit in (mzkern.mcr_als, mzkern.nmf):
        yield f"{fit.__name__}, scans", range(4, 17), 1, partial(_fit, fit, ions=256, count=8)
        yield f"{fit.__name__}, ions", range(4, 17), 1, partial(_fit, fit, 256, count=8)
        yield f"{fit.__name__}, components", range(8), 3, partial(_fit, fit, 512, 1024)


def main() -> None:
    harness.clock = time.process_time
    for title, exponents, order, call_at in _sweeps():
        if sys.argv[1:] and not any(word in title for word in sys.argv[1:]):
            continue
        cells, last = [], np.inf
        for size in (2**exponent for exponent in exponents):
            (seconds,) = harness.race(call_at(size), rounds=3, seconds=_SECONDS_EACH)
            cells.append(f"{size}: {1e3 * seconds:.3g}{'!' * (seconds > _CLIFF * 2**order * last)}")
            last = seconds
        print(f"{title} | {', '.join(cells)}", flush=True)


if __name__ == "__main__":
    main()
