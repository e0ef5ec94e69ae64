"""The width of a run's typical peak, in scans."""

import math

import numpy as np

from mzkern._typing import Doubles, Floats

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
# A kernel of this share of a peak's sigma halves the noise and widens the peak by 6%.
_SMOOTHING = 0.35
# Direct sums cost the scans times the reach, and both grow when a run is sampled more finely.
_WIDEST_DIRECT_REACH = 32
_TALLEST = 30
_LEAST_SHARE_OF_TALLEST = 0.05


def smooth_for_peaks(traces: Floats, sigma: float) -> Doubles:
    """Smooth scans x ions as far as peaks of this sigma allow."""
    spread = max(_SMOOTHING * sigma, 0.5)
    reach, scans = int(3 * spread), len(traces)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / spread) ** 2)
    padded = np.pad(traces, ((reach, reach), (0, 0)), mode="edge")
    if reach > _WIDEST_DIRECT_REACH:
        length = 1 << (len(padded) - 1).bit_length()
        spectra = np.fft.rfft(padded.T.astype(np.float64), length)
        spectra *= np.fft.rfft(kernel / kernel.sum(), length)
        return np.fft.irfft(spectra, length)[:, 2 * reach : len(padded)].T
    smoothed = np.zeros_like(traces, dtype=np.float64)
    for start, weight in enumerate(kernel / kernel.sum()):
        smoothed += weight * padded[start : start + scans]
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


def typical_sigma(traces: Floats, *, least_share: float = _LEAST_SHARE_OF_TALLEST) -> float:
    """Return the median sigma of the tallest ions' peaks, down to a share of the very tallest."""
    # Unlike a height, the product of neighbouring scans is not raised by a spike.
    lifted = traces - traces.min(axis=0)
    heights = np.sqrt(np.einsum("si,si->i", lifted[1:], lifted[:-1], dtype=np.float64))
    tallest = np.argsort(-heights, kind="stable")[:_TALLEST]
    tallest = tallest[heights[tallest] >= least_share * heights.max()]
    sigma = 1.0
    for _ in range(3):  # noise on a broad peak makes it look narrow, until it is smoothed enough
        sigmas = [
            half_height_sigma(trace, int(trace.argmax()))
            for trace in smooth_for_peaks(lifted[:, tallest], sigma).T
        ]
        if not np.isfinite(sigmas).any():
            break
        added = max(_SMOOTHING * sigma, 0.5) ** 2
        sigma = float(np.sqrt(max(np.nanmedian(sigmas) ** 2 - added, 0.25)))
    return sigma
