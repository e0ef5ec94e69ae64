"""A run's points, checked and in the form that the kernel takes."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mzkern._segments import expand, owners
from mzkern._typing import Doubles, Floats, Integers
from mzkern.signals import SECONDS_PER_UNIT, IonTraces, Run, SparseTraces, extract_points

# A peak of three scans, and some baseline to either side.
_FEWEST_SCANS = 7


@dataclass(frozen=True, eq=False)
class Points:
    """The fields of ``SparseTraces``, with the highest intensity scaled to 1."""

    mz: Doubles
    starts: Integers
    scans: NDArray[np.int32]
    intensity: Floats
    point_mz: Doubles
    scan_count: int

    @classmethod
    def of(cls, traces: SparseTraces, unit: float) -> "Points":
        scaled = np.empty(len(traces.intensity), np.float32)
        np.multiply(traces.intensity, 1 / unit, out=scaled, casting="same_kind")
        starts = traces.starts.astype(np.int64, copy=False)
        return cls(traces.mz, starts, traces.scans, scaled, traces.point_mz, len(traces.axis))

    @cached_property
    def seen(self) -> Integers:
        """The ions that have a point."""
        return np.flatnonzero(np.diff(self.starts))

    def reduced(self, operation: np.ufunc) -> Floats:
        """Return one value for each of the ions ``seen``."""
        return np.asarray(operation.reduceat(self.intensity, self.starts[self.seen]))

    def take(self, ions: Integers) -> "Points":
        _, at = expand(self.starts[ions], self.starts[ions + 1])
        starts = np.append(0, np.cumsum(self.starts[ions + 1] - self.starts[ions]))
        arrays = self.scans[at], self.intensity[at], self.point_mz[at]
        return Points(self.mz[ions], starts, *arrays, self.scan_count)

    def copy(self) -> "Points":
        """The kernel takes the baseline off the intensities, so give it a copy to keep them."""
        return dataclasses.replace(self, intensity=self.intensity.copy())

    def dense(self) -> Floats:
        matrix = np.zeros((len(self.mz), self.scan_count), np.float32)
        matrix[owners(self.starts), self.scans] = self.intensity
        return matrix.T

    def for_kernel(self, skew: float) -> tuple[NDArray[Any], ...]:
        """``skew`` is by how many scans a peak seems later for each unit of m/z."""
        # Times are those of the ions that carry the signal.
        middle = np.average(self.mz[self.seen], weights=self.reduced(np.add)) if skew else 0.0
        delays = np.clip(-skew * (self.mz - middle), -1, 1).astype(np.float32)
        return self.starts, self.scans, self.intensity, self.point_mz, delays


def as_timed_traces(data: Run | IonTraces | SparseTraces) -> SparseTraces:
    """Return traces along rising seconds, or say why the data is no chromatogram."""
    if isinstance(data, Run):
        data = extract_points(data)
    if not isinstance(data, IonTraces | SparseTraces):
        raise TypeError(f"run_or_traces must be a Run or IonTraces, not {type(data).__name__}")
    if data.axis_unit not in SECONDS_PER_UNIT:
        unit = f"in {data.axis_unit}" if data.axis_unit else "with no unit of time"
        raise ValueError(
            f"the run has no time axis: its rows are along '{data.axis_name}', {unit}. "
            "Deconvolution needs retention times; 'mzkern unmix' does not"
        )
    if not np.isfinite(data.axis).all():
        raise ValueError(f"scan {np.argmin(np.isfinite(data.axis)) + 1} has no time")
    if len(data.axis) < _FEWEST_SCANS:
        raise ValueError(
            f"too few scans for a chromatographic peak: {len(data.axis)}, "
            f"and {_FEWEST_SCANS} are needed"
        )
    if np.ptp(data.axis) == 0:
        raise ValueError(f"the run has no time axis: all scans are at {data.axis[0]:g}")
    if isinstance(data, IonTraces):
        if (np.diff(data.axis) < 0).any():
            data = data.take(scans=np.argsort(data.axis, kind="stable"))
        data = SparseTraces.of(data)
    if not len(data.intensity):
        raise ValueError("the run has no peaks: no ion has an intensity above 0")
    if not np.isfinite(data.intensity.max()):
        point = int(data.intensity.argmax())
        raise ValueError(
            f"m/z {data.point_mz[point]:.4f} is infinite at "
            f"{data.axis[data.scans[point]]:g} {data.axis_unit}"
        )
    seconds = data.axis * SECONDS_PER_UNIT[data.axis_unit]
    return dataclasses.replace(data, axis=seconds, axis_unit="s")
