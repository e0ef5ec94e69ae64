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
    dtype = np.result_type(traces, np.float32)
    # The bits of positive numbers rise with them. Less one, those of all others lie above infinity.
    below = np.full(traces.shape[1], np.inf, dtype).view(f"u{dtype.itemsize}") - 1
    step = max(_VALUES_IN_CACHE // max(len(below), 1), 1)
    room = np.empty((step, len(below)), below.dtype)
    for first in range(0, len(traces), step):
        part = traces[first : first + step].astype(dtype, copy=False).view(below.dtype)
        np.minimum(below, np.subtract(part, 1, out=room[: len(part)]).min(axis=0), out=below)
    limits: Floats = (below + 1).view(dtype)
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
