"""Tests whether traces are copies of one another, up to a factor, a baseline and their noise.

The test looks at what is left of a trace once the other is subtracted. The fluctuation that all
ions share cancels there, so it can neither pull the lag to zero nor pass for likeness.
"""

import math
from dataclasses import dataclass

import numpy as np

from mzkern._typing import Booleans, Floats, Integers
from mzkern.workflows.ambient._chronograms import Chronograms

# Smoothed traces that correlate less than this are not alike, however much noise excuses them.
LEAST_COSINE = 0.5
# Bins across the width at half height: they keep a peak's shape, and average away its noise.
_BINS_PER_WIDTH = 8
# Standard errors by which two traces must differ, so that noise seldom founds a group.
_SIGNIFICANT = 4.0
# Rounds of filling in drop-outs and fitting again; a third changes no fit by more than its noise.
_REFITS = 2


@dataclass(frozen=True)
class Leeway:
    """How far the traces of one compound may differ beyond their noise."""

    shape: float  # root-mean-square difference, as a share of the trace
    lag: float  # as a share of the width at half height


# The square of a peak differs from the peak by a quarter, and from a tailing one also in lag.
_ROUGHLY_ALIKE = Leeway(shape=0.3, lag=0.1)


class Traces:
    """Some of a run's ions, a row each, ready to be compared."""

    def __init__(self, run: Chronograms, ions: Integers) -> None:
        shapes = np.ascontiguousarray(run.smoothed.take(ions, axis=1).T)
        shapes -= shapes.mean(axis=1, keepdims=True)
        self.strength = np.linalg.norm(shapes, axis=1)
        scale = np.maximum(self.strength, np.finfo(shapes.dtype).tiny)
        # Scaled traces fit single precision, which halves the time of everything below.
        self.shapes = (shapes / scale[:, None]).astype(np.float32)
        self.values = (run.values.take(ions, axis=1) / scale).T.astype(np.float32, order="C")
        self.limits = (np.nan_to_num(run.detection_limit[ions], posinf=0) / scale).astype(
            np.float32
        )

    def __len__(self) -> int:
        return len(self.values)

    def may_be_relatives(self, rows: Integers, models: Integers) -> Booleans:
        pairs = zip(rows.tolist(), models.tolist(), strict=True)
        return np.array([self.resembles(*pair, _ROUGHLY_ALIKE) for pair in pairs], dtype=bool)

    def resembles(self, row: int, model: int, leeway: Leeway) -> bool:
        """Tell whether one row has the lag and the shape of another."""
        is_near = self.shapes[row] @ self.shapes[model] >= LEAST_COSINE
        return bool(is_near and self.fit(np.array([row]), model, leeway)[0])

    def fit(self, rows: Integers, model: int, leeway: Leeway) -> Booleans:
        """Tell which of ``rows`` have the lag and the shape of the row ``model``."""
        width, scans = self._width_and_bin(model)
        factor, curve, residual, variance = self._compare(rows, model, scans)

        excess = _dot(residual, residual) - variance.sum(axis=1)
        excess -= _SIGNIFICANT * np.sqrt(2 * _dot(variance, variance))
        same_shape = excess <= (leeway.shape * factor) ** 2 * (curve @ curve)

        # A small lag leaves the model's slope in the residual, in proportion to that lag.
        slope = np.gradient(curve) / scans
        lag = np.abs(residual @ slope) - _SIGNIFICANT * np.sqrt(variance @ slope**2)
        same_lag = lag <= leeway.lag * width * factor * (slope @ slope)
        return np.asarray((factor > 0) & same_shape & same_lag)

    def difference(self, row: int, model: int) -> float:
        """Return the share by which two rows differ beyond their scatter from scan to scan."""
        _, scans = self._width_and_bin(model)
        factor, curve, residual, variance = self._compare(np.array([row]), model, scans)
        size = float(factor[0] * np.linalg.norm(curve))
        excess = max(0.0, float(np.sum(residual * residual - variance)))
        return math.sqrt(excess) / size if size > 0 else math.inf

    def _width_and_bin(self, model: int) -> tuple[int, int]:
        width = width_at_half_height(self.shapes[model])
        return width, max(1, round(width / _BINS_PER_WIDTH))

    def _compare(
        self, rows: Integers, model: int, scans: int
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the factors, and in bins of ``scans`` the model, the residuals and their noise."""
        factor, residual = self._subtract(rows, model)
        steps = np.diff(residual, axis=1, prepend=residual[:, :1])
        # Noise adds up in a bin as its scatter predicts; a difference of shape adds up faster.
        variance = _binned(steps * steps, scans) / 2
        curve = _binned(self.values[model] - self.values[model].mean(), scans)
        return factor, curve, _binned(residual, scans), variance

    def _subtract(self, rows: Integers, model: int) -> tuple[Floats, Floats]:
        """Fit a factor and a baseline. A drop-out only says that the ion was below its limit."""
        values = self.values[rows]
        curve = self.values[model] - self.values[model].mean()
        # Weighting by the smoothed model keeps the model's own noise from shrinking the factor.
        weights = self.shapes[model] / (self.shapes[model] @ curve)
        ceiling = (values == 0) * self.limits[rows, None]
        filled, fitted = values.copy(), np.empty_like(values)
        for _ in range(_REFITS + 1 if ceiling.any() else 1):
            factor = filled @ weights
            np.multiply(factor[:, None], curve, out=fitted)
            fitted += filled.mean(axis=1, keepdims=True)
            np.minimum(np.maximum(fitted, 0, out=filled), ceiling, out=filled)
            filled += values
        filled -= fitted
        return factor, filled


def width_at_half_height(shape: Floats) -> int:
    """Return the scans across the highest peak of a smoothed trace."""
    apex = int(shape.argmax())
    low = np.flatnonzero(shape < (shape[apex] + shape.min()) / 2)
    return int(low[low > apex].min(initial=len(shape)) - low[low < apex].max(initial=-1) - 1)


def _binned(values: Floats, scans: int) -> Floats:
    sums = values[..., ::scans].copy()
    for offset in range(1, scans):  # several times faster than reduceat
        part = values[..., offset::scans]
        sums[..., : part.shape[-1]] += part
    return sums


def _dot(left: Floats, right: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", left, right))
