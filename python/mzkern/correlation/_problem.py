"""The checked arguments that all correlation functions share, and the length of the transform."""

import functools
import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mzkern._arguments import as_floats, as_integer, as_number
from mzkern._core import correlation as _native
from mzkern._runtime import resolve_threads
from mzkern._typing import Doubles, Floats

Measures = tuple[Floats, Floats, Floats, Floats]

# The filter is a Gaussian in time too. Eight standard deviations out it is below 1e-13.
_REACH_TIMES_CUTOFF = 8 * math.sqrt(math.log(2)) / (2 * math.pi)
# Padding that is always there: the reach of a filter at 1/8 of Nyquist, the usual choice.
_USUAL_REACH = 17
# A filter that reaches further than both of these leaves nothing of the run: a slip of units.
_MAX_REACH_IN_RUNS = 16
_MAX_REACH_IN_SCANS = 2**16
# The float32 kernel ranks lags as 32-bit integers.
_MAX_SCANS = 2**29

# Planning costs as much as correlating a few traces, so the last plans are kept: under 5 MB each.
_MAX_KEPT_LENGTH = 2**18
_kept_settings = functools.lru_cache(maxsize=4)(_native.Settings)


@dataclass(frozen=True)
class Problem:
    """The data as scans x ions, and how to correlate it. ``cutoff`` is in cycles a scan."""

    traces: Floats
    dt: float
    cutoff: float
    center: bool
    threads: int
    whole_ions: int  # of the matrix that this is a part of, which decide how the kernel rounds

    @property
    def scans(self) -> int:
        return int(self.traces.shape[0])

    @property
    def ions(self) -> int:
        return int(self.traces.shape[1])

    def settings(self) -> _native.Settings:
        """Return settings with enough padding that the filter does not wrap around."""
        return self._settings(self.cutoff)

    def measure(self, kernel: Callable[[_native.Settings], Measures]) -> Measures:
        """Run a kernel so that the unfiltered measures do not depend on the filter."""
        measures = kernel(self.settings())
        if self._length(self.cutoff) == self._length(math.inf):
            return measures
        # The longer transform of a wide filter samples the cross spectrum at other frequencies.
        lag, peak = measures[:2]
        del measures
        return (lag, peak, *kernel(self._settings(math.inf))[2:])

    def reference_trace(self, reference: ArrayLike) -> Doubles:
        """Return the trace that a ``reference`` argument stands for."""
        name = "reference"
        if isinstance(reference, np.ndarray) and reference.ndim == 0:
            reference = reference.item()
        if isinstance(reference, numbers.Real | np.bool_):
            if isinstance(reference, bool) or not isinstance(reference, numbers.Integral):
                raise TypeError(f"reference must be a trace or an ion's index, not {reference!r}")
            index = int(reference)
            if not -self.ions <= index < self.ions:
                raise ValueError(f"reference is ion {index}, but data has {self.ions} ions")
            name, reference = f"reference (ion {index})", self.traces[:, index]
        trace = np.ascontiguousarray(as_floats(reference, name, ndim=1), dtype=np.float64)
        if len(trace) != self.scans:
            raise ValueError(f"reference has {len(trace)} scans, but data has {self.scans}")
        if not np.isfinite(trace).all():
            raise ValueError(f"{name} holds NaN or infinity")
        if trace.min() == trace.max():
            raise ValueError(f"{name} is constant, so nothing can correlate with it")
        return trace

    def _settings(self, cutoff: float) -> _native.Settings:
        length = self._length(cutoff)
        make = _kept_settings if length <= _MAX_KEPT_LENGTH else _native.Settings
        lanes = _native.lanes_for(length, self.whole_ions, self.traces.itemsize)
        return make(length, lanes, cutoff, self.dt, self.center)

    def _length(self, cutoff: float) -> int:
        reach = max(math.ceil(_REACH_TIMES_CUTOFF / cutoff), _USUAL_REACH)
        return _native.fast_length(2 * self.scans - 1 + reach)


def pose(
    data: ArrayLike, dt: float, lowpass: float | None, center: bool, axis: int, threads: int | None
) -> Problem:
    """Check the arguments. Float32 and float64 data is not copied."""
    traces = as_floats(data, "data", ndim=2)
    if as_integer(axis, "axis") not in (0, 1, -1, -2):
        raise ValueError(f"axis must be 0 or 1, not {axis}")
    if axis % 2:
        traces = traces.T
    if not 1 <= len(traces) <= _MAX_SCANS:
        raise ValueError(f"data must have 1 to {_MAX_SCANS:,} scans, not {len(traces):,}")
    if not isinstance(center, bool | np.bool_):
        raise TypeError(f"center must be True or False, not {center!r}")
    dt = as_number(dt, "dt", above=0)
    cutoff = math.inf if lowpass is None else as_number(lowpass, "lowpass", above=0) * dt
    lowest = _REACH_TIMES_CUTOFF / max(_MAX_REACH_IN_RUNS * len(traces), _MAX_REACH_IN_SCANS)
    if cutoff < lowest:
        raise ValueError(
            f"lowpass of {lowpass:g} Hz would smooth away the whole run of {len(traces) * dt:g} s;"
            f" it must be at least {lowest / dt:.3g} Hz"
        )
    return Problem(traces, dt, cutoff, bool(center), resolve_threads(threads), traces.shape[1])
