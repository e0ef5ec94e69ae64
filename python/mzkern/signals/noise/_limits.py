"""The least and the most that a detector records."""

import math

import numpy as np

from mzkern._typing import Floats

# Noise keeps the tops of unclipped peaks further apart than this.
_FLAT_TOP = 0.005
_FEWEST_CLIPPED = 4
_VALUES_IN_CACHE = 1 << 16


def detection_limits(traces: Floats) -> Floats:
    """Return each ion's least recorded intensity, below which it drops out; infinite if unseen."""
    limits = np.full(traces.shape[1], np.inf, np.result_type(traces, np.float32))
    step = max(_VALUES_IN_CACHE // max(len(limits), 1), 1)
    for first in range(0, len(traces), step):  # several times faster than a masked minimum
        part = traces[first : first + step]
        np.minimum(limits, np.where(part > 0, part, np.inf).min(axis=0), out=limits)
    return limits


def ceiling(intensities: Floats) -> float:
    """Return the level from which points are clipped, or infinity. Any shape of array will do.

    Clipped points pile up at the highest value, and outnumber those of a wider band below it.
    """
    top = float(intensities.max(initial=0))
    high = intensities[intensities > (1 - 10 * _FLAT_TOP) * top]
    level = (1 - _FLAT_TOP) * top
    clipped = int(np.count_nonzero(high >= level))
    return level if clipped >= max(_FEWEST_CLIPPED, len(high) - clipped) else math.inf
