"""The checked arguments that all correlation functions share, and the length of the transform."""

import functools
import math
import numbers
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from mzkern._arguments import as_floats, as_integer, as_number, is_sparse
from mzkern._core import correlation as _native
from mzkern._errors import MzkernWarning
from mzkern._labelled import Traces, is_traces, labels_of
from mzkern._runtime import resolve_threads
from mzkern._typing import Doubles, Floats

if TYPE_CHECKING:
    from scipy.sparse import sparray, spmatrix

DataLike: TypeAlias = "ArrayLike | Traces | sparray[Any, Any] | spmatrix[Any]"
Measures = tuple[Floats, Floats, Floats, Floats]

# The filter is a Gaussian in time too. Eight standard deviations out it is below 1e-13.
_REACH_TIMES_CUTOFF = 8 * math.sqrt(math.log(2)) / (2 * math.pi)
# Padding that is always there: the reach of a filter at 1/8 of Nyquist, the usual choice.
_USUAL_REACH = 17
# A filter that reaches further than both of these leaves nothing of the run: a slip of units.
_MAX_REACH_IN_RUNS = 16
_MAX_REACH_IN_SCANS = 2**16
# A max_lag of 0.3 s is three scans of 0.1 s, though the quotient falls just short.
_ROUNDING = 1e-9
# The float32 kernel ranks lags as 32-bit integers.
_MAX_SCANS = 2**29

# Planning costs as much as correlating a few traces, so the last plans are kept: under 5 MB each.
_MAX_KEPT_LENGTH = 2**18
_kept_settings = functools.lru_cache(maxsize=4)(_native.Settings)

# Scans that stray from an even grid by more than this share of a step make lags unreliable.
_MOST_UNEVENNESS = 0.5


class _Unstated(float):
    """Tells the default of ``dt`` from a 1.0 that the caller gave."""


ONE_SCAN: float = _Unstated(1.0)


@dataclass(frozen=True)
class Problem:
    """The data as scans x ions, and how to correlate it. ``cutoff`` is in cycles a scan."""

    traces: Floats
    dt: float
    cutoff: float
    center: bool
    threads: int
    whole_ions: int  # of the matrix that this is a part of, which decide how the kernel rounds
    mz: Doubles | None = None
    max_lag: float = math.inf  # in the unit of dt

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
        measures = self._clipped(kernel(self.settings()))
        if self._length(self.cutoff) == self._length(math.inf):
            return measures
        # The longer transform of a wide filter samples the cross spectrum at other frequencies.
        lag, peak = measures[:2]
        del measures
        return (lag, peak, *kernel(self._settings(math.inf))[2:])

    def near_pairs(self) -> Measures | None:
        """Measure all pairs at the few lags up to ``max_lag``, if that is the faster way."""
        filter_reach = math.ceil(_REACH_TIMES_CUTOFF / self.cutoff)
        # A filter that is cut off at Nyquist reaches further than its Gaussian does.
        if self.max_lag == math.inf or 0 < filter_reach < _USUAL_REACH:
            return None
        measures = _native.near_pairs(
            self.traces, self._settings(math.inf), self.cutoff, filter_reach, self.threads
        )
        return measures and self._clipped(measures)

    def reference_trace(self, reference: ArrayLike) -> Doubles:
        """Return the trace that a ``reference`` argument stands for."""
        return reference_trace(reference, self.traces.shape, lambda ion: self.traces[:, ion])

    def _settings(self, cutoff: float) -> _native.Settings:
        length = self._length(cutoff)
        make = _kept_settings if length <= _MAX_KEPT_LENGTH else _native.Settings
        lanes = _native.lanes_for(length, self.whole_ions, self.traces.itemsize)
        return make(length, lanes, cutoff, self.dt, self.center, self._reach())

    def _reach(self) -> int:
        """Return the first lag, in scans, that is not searched."""
        return math.floor(min(self.max_lag / self.dt * (1 + _ROUNDING) + 1, self.scans))

    def _clipped(self, measures: Measures) -> Measures:
        """The parabola through a maximum at the last lag may peak beyond it."""
        if self._reach() < self.scans:
            np.clip(measures[0], -self.max_lag, self.max_lag, out=measures[0])
        return measures

    def _length(self, cutoff: float) -> int:
        reach = max(math.ceil(_REACH_TIMES_CUTOFF / cutoff), _USUAL_REACH)
        return _native.fast_length(2 * self.scans - 1 + reach)


def reference_trace(
    reference: ArrayLike, shape: tuple[int, ...], trace_of: Callable[[int], ArrayLike]
) -> Doubles:
    """Return the trace that a ``reference`` argument stands for, in data of that shape."""
    scans, ions = shape
    name = "reference"
    if isinstance(reference, np.ndarray) and reference.ndim == 0:
        reference = reference.item()
    if isinstance(reference, numbers.Real | np.bool_):
        if isinstance(reference, bool) or not isinstance(reference, numbers.Integral):
            raise TypeError(f"reference must be a trace or an ion's index, not {reference!r}")
        index = int(reference)
        if not -ions <= index < ions:
            raise ValueError(f"reference is ion {index}, but data has {ions} ions")
        name, reference = f"reference (ion {index})", trace_of(index)
    trace = np.ascontiguousarray(as_floats(reference, name, ndim=1), dtype=np.float64)
    if len(trace) != scans:
        raise ValueError(f"reference has {len(trace)} scans, but data has {scans}")
    if not np.isfinite(trace).all():
        raise ValueError(f"{name} holds NaN or infinity")
    if trace.min() == trace.max():
        raise ValueError(f"{name} is constant, so nothing can correlate with it")
    return trace


def pose(
    data: Any, dt: float, lowpass: float | None, center: bool, axis: int, threads: int | None
) -> Problem:
    """Check the arguments. Float32 and float64 data is not copied."""
    traces = as_floats(data.toarray() if is_sparse(data) else data, "data", ndim=2)
    if as_integer(axis, "axis") not in (0, 1, -1, -2):
        raise ValueError(f"axis must be 0 or 1, not {axis}")
    if axis % 2 and is_traces(data):
        raise ValueError("axis must be 0 for ion traces, which are scans x ions")
    if axis % 2:
        traces = traces.T
    if not 1 <= len(traces) <= _MAX_SCANS:
        raise ValueError(f"data must have 1 to {_MAX_SCANS:,} scans, not {len(traces):,}")
    if not isinstance(center, bool | np.bool_):
        raise TypeError(f"center must be True or False, not {center!r}")
    dt = as_number(_step_of(data) if dt is ONE_SCAN and is_traces(data) else dt, "dt", above=0)
    cutoff = math.inf if lowpass is None else as_number(lowpass, "lowpass", above=0) * dt
    lowest = _REACH_TIMES_CUTOFF / max(_MAX_REACH_IN_RUNS * len(traces), _MAX_REACH_IN_SCANS)
    if cutoff < lowest:
        raise ValueError(
            f"lowpass of {lowpass:g} Hz would smooth away the whole run of {len(traces) * dt:g} s;"
            f" it must be at least {lowest / dt:.3g} Hz"
        )
    mz = labels_of(data, transposed=bool(axis % 2)).mz
    return Problem(traces, dt, cutoff, bool(center), resolve_threads(threads), traces.shape[1], mz)


def _step_of(traces: Any) -> float:
    """Return the mean step of the traces' axis, in seconds if that is a time."""
    seconds = traces.seconds() if hasattr(traces, "seconds") else None
    places = np.asarray(traces.axis if seconds is None else seconds, np.float64)
    if len(places) < 2:
        return 1.0
    even, step = np.linspace(places[0], places[-1], len(places), retstep=True)
    if not step > 0:
        raise ValueError("the axis of data does not rise, so dt must be given")
    if (stray := np.abs(places - even).max() / step) > _MOST_UNEVENNESS:
        message = (
            f"scans lie up to {stray:.2g} steps off an even spacing, so lags are only approximate;"
            " resample the traces, or give dt"
        )
        warnings.warn(message, MzkernWarning, stacklevel=4)
    return float(step)
