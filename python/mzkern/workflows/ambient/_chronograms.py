"""Ion traces made fit for correlation: cropped, in time order, without gaps, and smoothed."""

import dataclasses
import math
import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mzkern._arguments import as_number
from mzkern._errors import MzkernWarning
from mzkern._typing import Doubles, Floats, Integers
from mzkern.signals import IonTraces, Range, as_range

# A blank, a rise and a fall of three scans each, and one to spare.
FEWEST_SCANS = 10
# In cycles a scan: 1/8 of Nyquist, near the paper's 0.5 Hz at 7 scans/s.
LOWPASS_PER_SCAN = 1 / 16
# The Gaussian in time that equals that filter; 2.1 scans.
_SMOOTHING_SCANS = math.sqrt(math.log(2)) / (2 * math.pi * LOWPASS_PER_SCAN)
_SMOOTHING_REACH = math.ceil(4 * _SMOOTHING_SCANS)
_SMOOTHING_BLOCK = 32  # scans a matrix product; larger blocks multiply mostly zeros
# Scans this close to an even grid, in scans, stay as they are: interpolation would only blur them.
_EVEN_ENOUGH = 0.05
# Scans that come in bursts have a tiny median spacing, which must not blow up the grid.
_MOST_GRID_POINTS_PER_SCAN = 8


@dataclass(frozen=True, eq=False)
class Chronograms:
    """The measured scans. Noise is judged on these, since resampling would smooth it."""

    mz: Doubles
    time: Doubles  # seconds, rising
    values: Floats  # scans x ions, finite

    @cached_property
    def smoothed(self) -> Floats:
        return smooth(self.values)

    @cached_property
    def scans_seen(self) -> Integers:
        return np.asarray(np.count_nonzero(self.values, axis=0))

    @cached_property
    def detection_limit(self) -> Floats:
        """Each ion's least recorded intensity, below which it drops out."""
        return np.asarray(np.where(self.values > 0, self.values, np.inf).min(axis=0))

    @cached_property
    def dt(self) -> float:
        """The spacing of the even grid: the median spacing of the scans."""
        mean = (self.time[-1] - self.time[0]) / (len(self.time) - 1)
        if self._lies_on_grid(mean):
            return float(mean)
        return float(max(np.median(np.diff(self.time)), mean / _MOST_GRID_POINTS_PER_SCAN))

    @property
    def is_even(self) -> bool:
        return self._lies_on_grid(self.dt)

    def _lies_on_grid(self, spacing: float) -> bool:
        grid = self.time[0] + spacing * np.arange(len(self.time))
        return bool(np.abs(self.time - grid).max() <= _EVEN_ENOUGH * spacing)

    def resampled(self, ions: Integers | slice = slice(None)) -> Floats:
        """Return traces at the spacing ``dt``, interpolated linearly."""
        values = self.values[:, ions]
        if self.is_even:
            return values
        steps = int((self.time[-1] - self.time[0]) / self.dt)
        grid = self.time[0] + self.dt * np.arange(steps + 1)
        place = np.interp(grid, self.time, np.arange(len(self.time)))
        before = np.minimum(place.astype(np.intp), len(self.time) - 2)
        even: Floats = values[before + 1] - values[before]
        even *= (place - before)[:, None]
        even += values[before]
        return even


def prepare(traces: IonTraces, time_range: Range | None, threshold: float) -> IonTraces:
    """Crop and order the scans, drop weak ions, and refuse a run that is too short."""
    threshold = as_number(threshold, "threshold", minimum=0)
    time = _seconds(traces)
    low, high = as_range(time_range, "time_range")
    rows = np.flatnonzero((time >= low) & (time <= high))
    rows = rows[np.argsort(time[rows], kind="stable")]
    if len(rows) < FEWEST_SCANS:
        where = "" if time_range is None else f" between {low:g} and {high:g} s"
        raise ValueError(
            f"too few scans to correlate: {len(rows)}{where}, and {FEWEST_SCANS} are needed"
        )
    if time[rows[0]] == time[rows[-1]]:
        raise ValueError(f"all scans have the same time, {time[rows[0]]:g} s")
    if not len(traces.mz):
        raise ValueError("the run has no ions")

    in_place = np.array_equal(rows, np.arange(len(time)))
    values = traces.intensity if in_place else traces.intensity[rows]
    values = np.ascontiguousarray(values, np.float32 if values.dtype == np.float32 else np.float64)
    if not np.isfinite(values).all():
        if np.isinf(values).any():
            scan, ion = np.argwhere(np.isinf(values))[0]
            raise ValueError(f"m/z {traces.mz[ion]:.4f} is infinite at {time[rows[scan]]:g} s")
        values = np.nan_to_num(values)  # a missing value is a peak that was not detected
    ready = dataclasses.replace(
        traces, axis=time[rows], intensity=values, axis_name="time", axis_unit="s", pixels=None
    )
    return _above(ready, threshold) if threshold else ready


def _above(traces: IonTraces, threshold: float) -> IonTraces:
    means = traces.mean_spectrum().intensity
    if means.max() < threshold:
        raise ValueError(f"no ion reaches the threshold {threshold:g}; the most is {means.max():g}")
    return traces.take(ions=means >= threshold)


def _seconds(traces: IonTraces) -> Doubles:
    time = traces.seconds()
    if time is None:
        warnings.warn(
            f"the axis '{traces.axis_title}' has no unit of time, so its values count as seconds",
            MzkernWarning,
            stacklevel=4,
        )
        time = traces.axis
    if not np.isfinite(time).all():
        raise ValueError(f"scan {np.argmin(np.isfinite(time)) + 1} has no time")
    return time


def smooth(values: Floats) -> Floats:
    """Smooth along the scans with a Gaussian, whose weights add up to 1 at the ends too."""
    count = len(values)
    smoothed = np.empty_like(values)
    for start in range(0, count, _SMOOTHING_BLOCK):
        stop = min(start + _SMOOTHING_BLOCK, count)
        first, last = max(start - _SMOOTHING_REACH, 0), min(stop + _SMOOTHING_REACH, count)
        distance = np.arange(start, stop)[:, None] - np.arange(first, last)
        weights = np.exp(-0.5 * (distance / _SMOOTHING_SCANS) ** 2)
        weights[np.abs(distance) > _SMOOTHING_REACH] = 0
        weights /= weights.sum(axis=1, keepdims=True)
        np.matmul(weights.astype(values.dtype), values[first:last], out=smoothed[start:stop])
    return smoothed
