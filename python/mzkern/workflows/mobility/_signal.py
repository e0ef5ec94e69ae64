"""First looks at drift traces, which need no model: peak width, quiet noise, and who has a peak.

Traces are channels x bins.
"""

import numpy as np

from mzkern._typing import Doubles, Integers
from mzkern.workflows.mobility._peak_shape import FWHM_PER_SIGMA

# A kernel of this share of a peak's sigma halves the noise and widens the peak by 6%.
_SMOOTHING = 0.35
_WIDTH_CHANNELS = 30
_NOISE_CHANNELS = 2000
_PEAK_OVER_NOISE = 10.0
# A peak of sigma 0.7 bin has a correlation of 0.55 between neighbouring bins; noise has none.
_LEAST_CORRELATION = 0.3


def smooth(traces: Doubles, sigma: float) -> Doubles:
    """Smooth as far as peaks of this sigma allow."""
    spread = max(_SMOOTHING * sigma, 0.5)
    reach, bins = int(3 * spread), traces.shape[1]
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / spread) ** 2)
    padded = np.pad(traces, ((0, 0), (reach, reach)), mode="edge")
    smoothed = np.zeros(traces.shape)
    for start, weight in enumerate(kernel / kernel.sum()):
        smoothed += weight * padded[:, start : start + bins]
    return smoothed


def half_height_sigma(trace: Doubles, apex: int) -> float:
    """Return a peak's sigma from its width at half height, or from one side if it is cut off."""
    half = (trace[apex] + trace.min()) / 2
    sides = []
    for side in (trace[apex:], trace[apex::-1]):
        if (below := np.flatnonzero(side < half)).size:
            last = below[0] - 1
            sides.append(last + (side[last] - half) / (side[last] - side[last + 1]))
    return 2 * float(np.mean(sides)) / FWHM_PER_SIGMA if sides else np.nan


def typical_sigma(traces: Doubles) -> float:
    """Return the sigma of the tallest peaks, in bins."""
    # Unlike a height, the product of neighbouring bins is not raised by a spike.
    lifted = traces - traces.min(axis=1, keepdims=True)
    heights = np.sqrt(np.einsum("cb,cb->c", lifted[:, 1:], lifted[:, :-1]))
    tallest = np.argsort(-heights, kind="stable")[:_WIDTH_CHANNELS]
    tallest = tallest[heights[tallest] >= 0.05 * heights.max()]
    sigma = 1.0
    for _ in range(3):  # noise on a broad peak makes it look narrow, until it is smoothed enough
        sigmas = [
            half_height_sigma(trace, int(trace.argmax()))
            for trace in smooth(lifted[tallest], sigma)
        ]
        if not np.isfinite(sigmas).any():
            break
        added = max(_SMOOTHING * sigma, 0.5) ** 2
        sigma = float(np.sqrt(max(np.nanmedian(sigmas) ** 2 - added, 0.25)))
    return sigma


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
