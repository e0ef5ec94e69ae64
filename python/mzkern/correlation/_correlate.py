"""Every ion against one reference."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mzkern._core import correlation as _native
from mzkern._typing import Doubles, Floats
from mzkern.correlation._problem import Problem, pose
from mzkern.correlation._results import Correlation


def correlate(
    data: ArrayLike,
    reference: ArrayLike,
    *,
    dt: float = 1.0,
    lowpass: float | None = None,
    center: bool = True,
    axis: int = 0,
    threads: int | None = None,
) -> Correlation:
    """Cross-correlate each ion's trace with a reference, and measure the correlogram.

    Traces are scaled to unit length and padded with zeros, so no lag wraps around. Float32 data
    is computed and returned in float32, anything else in float64.

    Args:
        data: Evenly spaced scans x ions. A constant or non-finite trace gives NaN for that ion.
        reference: A trace, or the index of an ion. It must be finite and not constant.
        dt: The time between scans, in seconds.
        lowpass: The half-power frequency, in Hz, of a Gaussian filter on the correlogram. It
            removes the false maximum at lag 0 that noise common to all ions causes.
        center: Whether to remove each trace's mean.
        axis: The time axis of ``data``.
        threads: How many threads to use; by default, all that this process may.
    """
    return _correlate(pose(data, dt, lowpass, center, axis, threads), reference)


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
        )
    )


def correlograms(
    data: ArrayLike,
    reference: ArrayLike,
    *,
    dt: float = 1.0,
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
