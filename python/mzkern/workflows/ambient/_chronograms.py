"""Ion traces made fit for correlation: cropped, in time order, and without gaps."""

import dataclasses
import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mzkern._arguments import as_number
from mzkern._errors import MzkernWarning
from mzkern._typing import Doubles, Floats, Integers
from mzkern.signals import IonTraces, Range, as_range
from mzkern.signals.noise import detection_limits
from mzkern.workflows.ambient._survey import Survey, smooth, survey

# A blank, a rise and a fall of three scans each, and one to spare.
FEWEST_SCANS = 10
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
    threads: int = 1

    @cached_property
    def survey(self) -> Survey:
        return survey(self.values, self.threads)

    @cached_property
    def detection_limit(self) -> Floats:
        return detection_limits(self.values)

    def smoothed(self, ion: int) -> Doubles:
        return smooth(self.values[:, ion])

    def scans(self, rising: Integers) -> Floats:
        """Return some rows; without a copy if they are neighbours."""
        is_block = rising[-1] - rising[0] == len(rising) - 1
        return self.values[rising[0] : rising[-1] + 1] if is_block else self.values[rising]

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


def prepare(
    traces: IonTraces, time_range: Range | None, threshold: float, fewest_scans: int = FEWEST_SCANS
) -> IonTraces:
    """Crop and order the scans, drop weak ions, and refuse a run that is too short."""
    threshold = as_number(threshold, "threshold", minimum=0)
    time = _seconds(traces)
    low, high = as_range(time_range, "time_range")
    rows = np.flatnonzero((time >= low) & (time <= high))
    rows = rows[np.argsort(time[rows], kind="stable")]
    if len(rows) < fewest_scans:
        where = "" if time_range is None else f" between {low:g} and {high:g} s"
        lasts = (
            f"; the run lasts from {time.min():g} to {time.max():g} s"
            if where and len(time)
            else ""
        )
        raise ValueError(
            f"too few scans to correlate: {len(rows)}{where}, and {fewest_scans} are needed{lasts}"
        )
    if time[rows[0]] == time[rows[-1]]:
        raise ValueError(f"all scans have the same time, {time[rows[0]]:g} s")
    if not len(traces.mz):
        raise ValueError("the run has no ions")

    in_place = np.array_equal(rows, np.arange(len(time)))
    values = traces.intensity if in_place else traces.intensity[rows]
    values = np.ascontiguousarray(values, np.float32 if values.dtype == np.float32 else np.float64)
    if not np.isfinite(values.sum(axis=0)).all():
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
