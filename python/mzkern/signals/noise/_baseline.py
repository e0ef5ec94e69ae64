"""The baseline under the peaks of each trace."""

import numpy as np

from mzkern._core import noise as _native
from mzkern._runtime import resolve_threads
from mzkern._typing import Floats


def baselines(
    traces: Floats, reach: int, *, smoothing: int = 0, threads: int | None = None
) -> Floats:
    """Return what is left when peaks of at most ``2 * reach`` scans are shaved off, as float32.

    It is a morphological opening, which follows any slope exactly but runs along the bottom of
    the noise. A running mean over ``2 * smoothing + 1`` scans, taken first, lifts it to the middle.
    """
    out = np.empty_like(traces, dtype=np.float32)
    _native.baselines(traces, reach, smoothing, out, resolve_threads(threads))
    return out
