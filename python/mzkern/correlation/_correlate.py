"""Every ion against one reference."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mzkern._arguments import as_integer, is_sparse
from mzkern._core import correlation as _native
from mzkern._typing import Doubles, Floats
from mzkern.correlation._problem import ONE_SCAN, DataLike, Problem, pose, reference_trace
from mzkern.correlation._results import MEASURES, Correlation

# Sparse data is made dense this many values at a time (16 MB).
_VALUES_AT_ONCE = 1 << 21
_LEAST_IONS_AT_ONCE = 16  # fills the widest vector


def correlate(
    data: DataLike,
    reference: ArrayLike,
    *,
    dt: float = ONE_SCAN,
    lowpass: float | None = None,
    center: bool = True,
    axis: int = 0,
    threads: int | None = None,
) -> Correlation:
    """Cross-correlate each ion's trace with a reference, and measure the correlogram.

    Traces are scaled to unit length and padded with zeros, so no lag wraps around. Float32 data
    is computed and returned in float32, anything else in float64.

    Args:
        data: Evenly spaced scans x ions, dense, sparse or ``IonTraces``. A constant or non-finite
            trace gives NaN for that ion.
        reference: A trace, or the index of an ion. It must be finite and not constant.
        dt: The time between scans, in seconds. ``IonTraces`` bring their own.
        lowpass: The half-power frequency, in Hz, of a Gaussian filter on the correlogram. It
            removes the false maximum at lag 0 that noise common to all ions causes.
        center: Whether to remove each trace's mean.
        axis: The time axis of ``data``.
        threads: How many threads to use; by default, all that this process may.
    """
    if is_sparse(data):
        options = {"dt": dt, "lowpass": lowpass, "center": center, "threads": threads}
        return _correlate_sparse(data, reference, axis, options)
    return _correlate(pose(data, dt, lowpass, center, axis, threads), reference)


def _correlate_sparse(data: Any, reference: Any, axis: int, options: dict[str, Any]) -> Correlation:
    if data.ndim != 2 or math.prod(data.shape) <= _VALUES_AT_ONCE or axis not in (0, 1, -1, -2):
        return _correlate(pose(data, axis=axis, **options), reference)
    columns = (data.T if as_integer(axis, "axis") % 2 else data).tocsc()
    scans, ions = columns.shape
    trace = reference_trace(reference, (scans, ions), lambda ion: columns[:, [ion]].toarray()[:, 0])
    step = max(_VALUES_AT_ONCE // scans, _LEAST_IONS_AT_ONCE)
    parts = [
        correlate_part(columns[:, first : first + step].toarray("F"), trace, ions, **options)
        for first in range(0, ions, step)
    ]
    return Correlation(
        **{name: np.concatenate([getattr(part, name) for part in parts]) for name in MEASURES}
    )


def correlate_part(
    part: ArrayLike, reference: ArrayLike, whole_ions: int, **options: Any
) -> Correlation:
    """Correlate some of a matrix's ions, and round as the call on all of them would."""
    return _correlate(replace(pose(part, axis=0, **options), whole_ions=whole_ions), reference)


def _correlate(problem: Problem, reference: ArrayLike) -> Correlation:
    trace = problem.reference_trace(reference)
    return Correlation(
        *problem.measure(
            lambda settings: _native.correlate(problem.traces, trace, settings, problem.threads)
        ),
        mz=problem.mz,
    )


def correlograms(
    data: DataLike,
    reference: ArrayLike,
    *,
    dt: float = ONE_SCAN,
    lowpass: float | None = None,
    center: bool = True,
    axis: int = 0,
    threads: int | None = None,
) -> tuple[Doubles, Floats]:
    """Return the lags and the correlograms that `correlate` measures, for the same arguments.

    With n scans there are 2n - 1 lags, rising from ``-(n - 1) * dt``. The values are laid out
    as ``data`` is, with the lags along ``axis``.
    """
    problem = pose(data, dt, lowpass, center, axis, threads)
    trace = problem.reference_trace(reference)
    lags = np.arange(1 - problem.scans, problem.scans, dtype=np.float64) * problem.dt
    values = np.empty((len(lags), problem.ions), problem.traces.dtype, "F" if axis % 2 else "C")
    _native.correlograms(problem.traces, trace, problem.settings(), values, problem.threads)
    return lags, values.T if axis % 2 else values
