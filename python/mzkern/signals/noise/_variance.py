"""How the variance of a point grows with its intensity."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mzkern._statistics import MAD_TO_SIGMA
from mzkern._typing import Doubles, Floats
from mzkern.unmixing import nnls

# A fourth difference, scaled to keep the variance. It passes 1% of a peak whose sigma is 2 scans.
_ROUGHNESS = np.array([1.0, -4.0, 6.0, -4.0, 1.0]) / np.sqrt(70)
_MOST_VALUES = 400_000
_FEWEST_PER_LEVEL = 30
_LEVELS_PER_DECADE = 4


@dataclass(frozen=True)
class Noise:
    """A point of intensity ``I`` has the variance ``floor**2 + gain * I + (relative * I)**2``.

    The terms are the electronics, the counting of ions (``gain`` is the intensity of one ion), and
    the flicker of the source. All are 0 where there was too little to tell.
    """

    floor: float = 0.0
    gain: float = 0.0
    relative: float = 0.0

    def variance(self, intensity: Floats) -> Floats:
        return self.floor**2 + (self.gain + self.relative**2 * intensity) * intensity


def estimate_noise(traces: Floats) -> Noise:
    """Fit the noise of scans x ions from how rough the traces are, leaving out drop-outs."""
    if len(traces) < len(_ROUGHNESS) or not traces.size:
        return Noise()
    sample = traces[:, :: -(-traces.size // _MOST_VALUES)]
    stretches = sliding_window_view(sample, len(_ROUGHNESS), axis=0)
    return noise_of_stretches(stretches[stretches.min(axis=2) > 0])


def noise_of_stretches(stretches: Floats) -> Noise:
    """Fit the noise from rows of five positive intensities of one ion in consecutive scans."""
    levels, variances, counts = _variance_by_level(stretches)
    if not len(levels):
        return Noise()
    terms = levels[:, None] ** np.arange(3)
    # Each level counts by its relative error, and the crowded ones only a little more.
    weights = counts**0.25 / variances
    floor, gain, relative = nnls(terms * weights[:, None], variances * weights, threads=1)[0]
    return Noise(float(np.sqrt(floor)), float(gain), float(np.sqrt(relative)))


def _variance_by_level(stretches: Floats) -> tuple[Doubles, Doubles, Doubles]:
    """Return the level, the robust variance and the number of stretches, in bands of intensity."""
    level, roughness = stretches.mean(axis=1, dtype=np.float64), np.abs(stretches @ _ROUGHNESS)
    order = np.argsort(level)
    level, roughness = level[order], roughness[order]
    band = np.floor(_LEVELS_PER_DECADE * np.log10(level))
    rows, start = [], 0
    for stop in [*(np.flatnonzero(np.diff(band)) + 1).tolist(), len(band)]:
        if stop - start >= _FEWEST_PER_LEVEL:  # a sparse band joins the next
            sigma = MAD_TO_SIGMA * np.median(roughness[start:stop])
            if sigma > 0:
                rows.append((level[(start + stop) // 2], sigma**2, stop - start))
            start = stop
    levels, variances, counts = np.reshape(rows, (-1, 3)).T
    return levels, variances, counts
