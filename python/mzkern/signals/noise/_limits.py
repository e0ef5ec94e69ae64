"""The least and the most that a detector records."""

import math

import numpy as np

from mzkern._typing import Floats

# Noise keeps the tops of unclipped peaks further apart than this.
_FLAT_TOP = 0.005
_FEWEST_CLIPPED = 4


def detection_limits(traces: Floats) -> Floats:
    """Return each ion's least recorded intensity, below which it drops out; infinite if unseen."""
    return np.asarray(np.min(traces, axis=0, where=traces > 0, initial=np.inf))


def ceiling(intensities: Floats) -> float:
    """Return the level from which points are clipped, or infinity. Any shape of array will do.

    Clipped points pile up at the highest value, and outnumber those of a wider band below it.
    """
    top = float(intensities.max(initial=0))
    high = intensities[intensities > (1 - 10 * _FLAT_TOP) * top]
    level = (1 - _FLAT_TOP) * top
    clipped = np.count_nonzero(high >= level)
    return level if clipped >= max(_FEWEST_CLIPPED, len(high) - clipped) else math.inf
