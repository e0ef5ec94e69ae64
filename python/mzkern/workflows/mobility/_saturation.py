"""A detector that saturates flattens tall peaks, so that one species has many widths.

The model is that of dead time: a peak p of height 1 is recorded as p / (1 + overdrive * p).
A negative overdrive narrows the peak, as a threshold does to the weak ones.
Traces are channels x bins. A stretch is the log of a width at half height over the typical one.
"""

from dataclasses import dataclass

import numpy as np

from mzkern._typing import Doubles, Integers
from mzkern.workflows.mobility._peak_shape import FWHM_PER_SIGMA

# Channels are sorted into levels whose stretches differ by this much.
_LEVEL_STEP = 0.06
_STRETCH_LIMITS = (-0.25, 0.75)
# The level at which a channel saturates depends on how much of the mass peak it holds, so its
# stretch may be up to this many times the one expected of its height.
_LEEWAY = 2.0
# Less stretch than this from the weakest peak to the tallest, or at fewer standard errors,
# is not taken for saturation.
_LEAST_BROADENING = 0.15
_LEAST_SIGNIFICANCE = 3.0
_FEWEST_PEAKS = 6


@dataclass(frozen=True)
class Saturation:
    """The expected stretch of a peak is ``offset + slope * sqrt(height)``.

    ``broadening`` is how far that rises up to the tallest peak; 0 is a linear detector.
    """

    offset: float = 0.0
    slope: float = 0.0
    broadening: float = 0.0

    def stretches(self, traces: Doubles, sigma: float) -> Doubles:
        """Return the part of each trace's stretch that saturation accounts for."""
        if not self.broadening:
            return np.zeros(len(traces))
        most = self.offset + _LEEWAY * self.slope * np.sqrt(np.ptp(traces, axis=1))
        allowed: Doubles = np.minimum(_measure_stretches(traces, sigma), most)
        return allowed.clip(*_STRETCH_LIMITS)

    def levels(self, traces: Doubles, sigma: float) -> tuple[Integers, Doubles]:
        """Return the level of each trace, and the overdrive of each level."""
        steps = np.round(self.stretches(traces, sigma) / _LEVEL_STEP)
        steps, levels = np.unique(steps, return_inverse=True)
        # A Gaussian is recorded at half height where p = 1 / (2 + overdrive).
        return levels.astype(np.int64), 2 ** np.exp(2 * _LEVEL_STEP * steps) - 2


def _measure_stretches(traces: Doubles, sigma: float) -> Doubles:
    excess = traces - (traces.max(axis=1) + traces.min(axis=1))[:, None] / 2
    upper = np.maximum(excess[:, 1:], excess[:, :-1])
    rise = np.maximum(np.abs(np.diff(excess, axis=1)), 1e-9 * np.abs(upper) + 1e-200)
    above_half = np.clip(upper / rise, 0, 1).sum(axis=1)
    return np.asarray(np.log(np.maximum(above_half, 0.5) / (FWHM_PER_SIGMA * sigma)))


def saturate(terms: Doubles, overdrives: Doubles) -> Doubles:
    """Turn peaks x (value and slopes) x bins into one such array for each overdrive."""
    response = 1 / (1 + overdrives[:, None, None, None] * terms[:, :1])
    recorded = terms * response
    recorded[:, :, 1:] *= response
    return recorded


def detect_saturation(traces: Doubles, sigma: float) -> Saturation:
    """Fit the stretches of peaks against their heights, by least absolute deviations."""
    roots, stretches = np.sqrt(np.ptp(traces, axis=1)), _measure_stretches(traces, sigma)
    if len(roots) < _FEWEST_PEAKS or np.ptp(roots) < 0.1 * roots.max():
        return Saturation()
    residuals = np.ones(len(roots))
    for _ in range(10):
        slope, offset = np.polyfit(roots, stretches, 1, w=(np.abs(residuals) + 0.02) ** -0.5)
        residuals = stretches - offset - slope * roots
    error = 1.5 * np.median(np.abs(residuals)) / (roots.std() * np.sqrt(len(roots)))
    broadening = float(slope * np.ptp(roots))
    if broadening < _LEAST_BROADENING or slope < _LEAST_SIGNIFICANCE * error:
        return Saturation()
    return Saturation(float(offset), float(slope), broadening)
