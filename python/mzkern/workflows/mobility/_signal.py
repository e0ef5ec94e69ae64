"""First looks at drift traces, which need no model: quiet noise, and who has a peak.

Traces are channels x bins.
"""

import numpy as np

from mzkern._typing import Doubles, Integers
from mzkern.signals.noise import smooth_for_peaks

_NOISE_CHANNELS = 2000
_PEAK_OVER_NOISE = 10.0
# A peak of sigma 0.7 bin has a correlation of 0.55 between neighbouring bins; noise has none.
_LEAST_CORRELATION = 0.3


def smooth(traces: Doubles, sigma: float) -> Doubles:
    """Smooth as far as peaks of this sigma allow."""
    return smooth_for_peaks(traces.T, sigma).T


def quiet_variance(traces: Doubles) -> float:
    """Return the variance of a bin that holds no peak."""
    sample = traces[:: -(-len(traces) // _NOISE_CHANNELS)]
    roughness = np.diff(sample, 2, axis=1) ** 2 / 6
    # Bins are judged by the mean of three, which is independent of their second difference.
    level = sample[:, :-2] + sample[:, 1:-1] + sample[:, 2:]
    middle = level.shape[1] // 3
    quiet = level <= np.partition(level, middle, axis=1)[:, middle, None]
    variances = (roughness * quiet).sum(axis=1) / quiet.sum(axis=1)
    return float(np.median(variances))


def clear_peaks(traces: Doubles, smoothed: Doubles, variance: float) -> Integers:
    """Return the channels that hold a peak beyond doubt, tallest first."""
    heights = np.ptp(smoothed, axis=1)
    tall = np.flatnonzero(heights > _PEAK_OVER_NOISE * np.sqrt(variance))
    centred = traces[tall] - traces[tall].mean(axis=1, keepdims=True)
    neighbours = (centred[:, 1:] * centred[:, :-1]).sum(axis=1)
    peaked = neighbours > _LEAST_CORRELATION * (centred**2).sum(axis=1)
    # A few stray ions in adjacent bins correlate too, but their counts take few values.
    levels = np.count_nonzero(np.diff(np.sort(traces[tall], axis=1), axis=1), axis=1)
    found: Integers = tall[peaked & (levels >= 3)]
    return found[np.argsort(-heights[found], kind="stable")]
