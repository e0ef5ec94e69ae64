"""Smoothing along the scans, and the one pass that measures every ion's trace."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mzkern._core import ambient as _native
from mzkern._typing import Doubles, Floats, Integers

# In cycles a scan: 1/8 of Nyquist, near the paper's 0.5 Hz at 7 scans/s.
LOWPASS_PER_SCAN = 1 / 16
# The Gaussian in time that equals that filter; 2.1 scans.
_SMOOTHING_SCANS = math.sqrt(math.log(2)) / (2 * math.pi * LOWPASS_PER_SCAN)
_REACH = math.ceil(4 * _SMOOTHING_SCANS)
TAPS = np.exp(-0.5 * (np.arange(-_REACH, _REACH + 1) / _SMOOTHING_SCANS) ** 2)
# Every third scan holds nearly all of a trace that is smoothed so. Short runs keep more.
_LONGEST_STEP, _SCANS_PER_STEP = 3, 256
# Windows grow by half an octave, so that one of them fits any event.
_SHORTEST_WINDOW, _WINDOW_GROWTH = 3, math.sqrt(2)


@dataclass(frozen=True, eq=False)
class Survey:
    """The last axis is that of the ions."""

    mean: Doubles
    seen: Doubles  # scans in which the ion is not 0
    first_seen: Doubles
    top: Doubles  # of the smoothed trace
    pair_top: Doubles  # the most that two neighbouring scans both reach
    third_top: Doubles  # the third highest scan
    scatter: Doubles  # the variance, judged by the steps from scan to scan
    highest_mean: Doubles  # in any window, a row for each length of window
    its_scatter: Doubles  # in the window with that mean
    most_seen: Doubles  # in any window
    smoothed: Floats  # a row for every ``step`` scans
    windows: Integers
    step: int


def survey(values: Floats, threads: int) -> Survey:
    """Measure scans x ions."""
    scans = len(values)
    step = min(max(scans // _SCANS_PER_STEP, 1), _LONGEST_STEP)
    count = int(math.log(max(scans / _SHORTEST_WINDOW, 1), _WINDOW_GROWTH)) + 1
    windows = (_SHORTEST_WINDOW * _WINDOW_GROWTH ** np.arange(count)).astype(np.int64)
    measures, *by_window, smoothed = _native.survey(values, TAPS, step, windows, threads)
    fields: list[Any] = [*measures, *by_window, smoothed, windows, step]
    return Survey(*fields)


def smooth(trace: Floats) -> Doubles:
    """Smooth one trace with a Gaussian, whose weights add up to 1 at the ends too."""
    return np.convolve(trace, TAPS)[_REACH:-_REACH] / _weights_inside(len(trace))


@functools.lru_cache(maxsize=4)
def _weights_inside(scans: int) -> Doubles:
    return np.convolve(np.ones(scans), TAPS)[_REACH:-_REACH]
