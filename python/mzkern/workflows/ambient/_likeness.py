"""Tests whether traces are copies of one another, up to a factor, a baseline and their noise.

The test looks at what is left of a trace once the other is subtracted. The fluctuation that all
ions share cancels there, so it can neither pull the lag to zero nor pass for likeness.
"""

from dataclasses import dataclass

import numpy as np

from mzkern._core import ambient as _native
from mzkern._typing import Booleans, Doubles, Floats, Integers
from mzkern.workflows.ambient._chronograms import Chronograms
from mzkern.workflows.ambient._survey import TAPS

# Smoothed traces that correlate less than this are not alike, however much noise excuses them.
LEAST_COSINE = 0.5
# Standard errors by which two traces must differ, so that noise seldom founds a group.
_SIGNIFICANT = 4.0
_NOISE_KEPT = float(TAPS @ TAPS / TAPS.sum() ** 2)  # of its variance, by the smoothing
_SCREEN = 2.0  # room for what the exact test allows beyond the usual distance


@dataclass(frozen=True)
class Leeway:
    """How far the traces of one compound may differ beyond their noise."""

    shape: float  # root-mean-square difference, as a share of the trace
    lag: float  # as a share of the width at half height

    def allows(self, differences: Doubles) -> Booleans:
        """Judge the rows of ``Traces.differences``."""
        shape, shape_error, lag, lag_error = differences.T
        same_shape = shape <= self.shape**2 + _SIGNIFICANT * shape_error
        same_lag = lag <= self.lag + _SIGNIFICANT * lag_error
        return np.asarray(np.isfinite(shape) & same_shape & same_lag)


# The square of a peak differs from the peak by a quarter, and from a tailing one also in lag.
_ROUGHLY_ALIKE = Leeway(shape=0.3, lag=0.1)


class Traces:
    """Some of a run's ions, a row each, ready to be compared."""

    def __init__(self, run: Chronograms, ions: Integers) -> None:
        found, self._threads = run.survey, run.threads
        self.mz, self.top = run.mz[ions], found.top[ions]
        tops = np.where(self.top != 0, np.abs(self.top), 1.0)
        self.shapes = _native.columns_to_rows(found.smoothed, ions, tops, run.threads)
        self.shapes -= self.shapes.mean(axis=1, keepdims=True)
        lengths = np.sqrt(np.einsum("ij,ij->i", self.shapes, self.shapes))
        self.strength = lengths * tops
        lengths[lengths == 0] = 1
        self.shapes /= lengths[:, None]
        # Scaled traces fit single precision, which halves the time of everything below.
        scale = lengths * tops
        self.values = _native.columns_to_rows(run.values, ions, scale, run.threads)
        limits = np.nan_to_num(run.detection_limit[ions], posinf=0)
        self._limits = (limits / scale).astype(np.float32)
        # How far noise and drop-outs can move a shape of unit length.
        noise = np.sqrt(_NOISE_KEPT * found.scatter[ions] * len(found.smoothed)) / scale
        self._play = noise + (found.seen[ions] < len(run.time)) * limits / tops

    def __len__(self) -> int:
        return len(self.values)

    def differences(self, rows: Integers, models: Integers, among: Floats | None = None) -> Doubles:
        """Fit each row with its model, which is a row too, or one of ``among``.

        Return for each pair the squared share by which the shapes differ beyond their noise, the
        lag in widths at half height, and after either its standard error.
        """
        curves = self.values if among is None else np.ascontiguousarray(among, np.float32)
        pairs = (np.ascontiguousarray(side, np.int64) for side in np.broadcast_arrays(rows, models))
        return _native.compare(
            self.values, self._limits, curves, next(pairs), next(pairs), TAPS, self._threads
        )

    def may_fit(self, rows: Integers, model: int, cosines: Floats, leeway: Leeway) -> Booleans:
        """Rule out cheaply the rows whose cosines with the model are too low for the exact test."""
        reach = _SCREEN * (leeway.shape + self._play[rows] + self._play[model])
        return np.asarray(cosines >= np.maximum(1 - reach**2 / 2, LEAST_COSINE))

    def may_be_relatives(self, rows: Integers, models: Integers) -> Booleans:
        alike = np.einsum("ij,ij->i", self.shapes[rows], self.shapes[models]) >= LEAST_COSINE
        alike[alike] = _ROUGHLY_ALIKE.allows(self.differences(rows[alike], models[alike]))
        return np.asarray(alike)
