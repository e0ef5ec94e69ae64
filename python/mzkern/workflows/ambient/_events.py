"""Cuts the sample's signal into events, each at its own scale of time and height."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from mzkern._statistics import MAD_TO_SIGMA
from mzkern._typing import Booleans, Doubles
from mzkern.workflows.ambient._survey import smooth

# An event lasts while the signal is above this share of its own maximum.
EVENT_LEVEL = 0.03
# Two events are apart if the signal between them falls to this share of the lower one.
_TROUGH_LEVEL = 0.3
# A bump on a large event's tail is no event, so one below that event's level needs a deeper trough.
_TROUGH_OF_SMALL = 0.15
# Carry-over and source memory reach about this share of the largest event.
_SMALLEST_EVENT = 3e-4
_QUANTIFIABLE = 10.0  # standard deviations of the noise between events
_QUIET_SHARE = 0.25
# Unsmoothed, a trough must be deeper by this many times the flicker from scan to scan.
_FLICKER_MARGIN = 3.0
_MEDIAN_STEP_TO_SIGMA = 3.0  # of white noise, from the median distance to a running median of 3
# A rise that the run's end cuts off is no event if it lasts under this share of the longest one.
_LEAST_LAST_EVENT = 0.2


@dataclass(frozen=True)
class Event:
    """One introduction of a sample, or one peak of a separation. Times are in seconds."""

    start: float
    apex: float
    end: float


@dataclass(frozen=True)
class Span:
    """An event in scans. ``width`` is the number of them above half its height."""

    first: int
    apex: int
    last: int
    width: int

    @property
    def scans(self) -> slice:
        return slice(self.first, self.last + 1)

    def in_seconds(self, time: Doubles) -> Event:
        return Event(*time[[self.first, self.apex, self.last]].tolist())


def find_spans(signal: Doubles, baseline: float) -> list[Span]:
    """Return the events of a signal from which ``baseline`` has been subtracted."""
    smoothed, sharp = np.maximum(smooth(signal), 0), np.maximum(_without_spikes(signal), 0)
    top = float(smoothed.max())
    if top == 0:
        return []
    noise = _QUANTIFIABLE * _noise_between_events(signal, smoothed)
    least = min(EVENT_LEVEL * top, max(noise, baseline, _SMALLEST_EVENT * top))
    depth = math.exp(-_FLICKER_MARGIN * _flicker(signal + baseline, smoothed > EVENT_LEVEL * top))

    # Smoothing finds the troughs that noise hides, and fills those between brief events.
    cuts = [0]
    for start, stop in itertools.pairwise([0, *_troughs(smoothed, least, top, 1), len(signal)]):
        cuts += [start + cut for cut in _troughs(sharp[start:stop], least, top, depth)] + [stop]
    spans = []
    for start, stop in itertools.pairwise(cuts):
        part, blurred = sharp[start:stop], smoothed[start:stop]
        part = part if part.any() else blurred
        level = min(max(EVENT_LEVEL * part.max(), min(noise, least)), part.max() / 2)
        above = np.flatnonzero((part > level) & (blurred >= min(level, blurred[part.argmax()])))
        first, last = int(above[0]), int(above[-1])
        own = np.where(part > part.max() / 2, blurred, -1)  # not the flank of a larger neighbour
        apex = min(max(int(own.argmax()), first), last)
        spans.append(Span(start + first, start + apex, start + last, int(np.sum(own >= 0))))
    lengths = [span.last - span.first for span in spans]
    if spans[-1].last == len(signal) - 1 and lengths[-1] < _LEAST_LAST_EVENT * max(lengths):
        spans.pop()  # such as a valve that switches back
    return spans


def _without_spikes(signal: Doubles) -> Doubles:
    """Remove peaks and gaps of a single scan, and leave all wider ones at their full height."""
    for inner, outer in ((np.minimum, np.maximum), (np.maximum, np.minimum)):
        pairs = np.pad(inner(signal[:-1], signal[1:]), 1, mode="edge")
        signal = outer(pairs[:-1], pairs[1:])
    return signal


def _noise_between_events(signal: Doubles, smoothed: Doubles) -> float:
    quiet = smoothed[1:] <= np.quantile(smoothed[1:], _QUIET_SHARE)
    return float(MAD_TO_SIGMA * np.median(np.abs(np.diff(signal))[quiet]) / math.sqrt(2))


def _flicker(signal: Doubles, in_event: Booleans) -> float:
    """Return the relative noise in events. A running median follows their flanks, however steep."""
    logs = np.log(np.maximum(signal, _SMALLEST_EVENT * np.abs(signal).max()))
    steps = np.abs(logs[1:-1] - np.median([logs[:-2], logs[1:-1], logs[2:]], axis=0))
    steps = steps[in_event[1:-1]]
    return float(_MEDIAN_STEP_TO_SIGMA * np.median(steps)) if steps.size else 0.0


def _troughs(signal: Doubles, least: float, highest: float, depth: float) -> list[int]:
    """Walk along the signal, and list the deep troughs between peaks above ``least``."""
    values, cuts, top, trough = signal.tolist(), [], 0, 0
    for scan, value in enumerate(values):
        lower_peak = min(values[top], value)
        level = _TROUGH_LEVEL if lower_peak > EVENT_LEVEL * highest else _TROUGH_OF_SMALL
        if lower_peak > least and values[trough] < depth * level * lower_peak:
            cuts.append(trough)
            top = trough = scan
        elif value > values[top]:
            top = trough = scan
        elif value < values[trough]:
            trough = scan
    return cuts
