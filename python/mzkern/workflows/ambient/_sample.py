"""When the sample was in the source: the blank scans, the events, and the ions that show them."""

import warnings
from dataclasses import dataclass

import numpy as np

from mzkern._errors import MzkernWarning
from mzkern._typing import Booleans, Doubles, Floats, Integers
from mzkern.signals import Range, as_range
from mzkern.workflows.ambient._chronograms import Chronograms
from mzkern.workflows.ambient._rise import CLEAR_FOLD, FAINT_FOLD, Rise, RiseGauge

# The opening of a run is taken to precede the sample: this share of it, within these counts.
_OPENING_SHARE = 0.03
_FEWEST_BLANK_SCANS = 3
_MOST_OPENING_SCANS = 25
# An event lasts while the sample's signal is above this share of its maximum.
_EVENT_LEVEL = 0.03
# Two events are apart if the signal between them falls to this share of the lower one.
_TROUGH_LEVEL = 0.3
# In a run that opens with the sample, this share of the scans, the weakest, serves as the blank.
_WEAKEST_SHARE = 0.25
# A sample that takes charge from the background gains at least this share of what that loses.
_LEAST_GAIN = 0.25
# A faint sample leaves at least this share of the ions as they are.
_STEADY_SHARE = 0.25
# Ions that pass for an event by luck are weak: together far below this share of the background.
_LEAST_SIGNAL = 0.01
# Ions that fade from the first scan are the sample if they hold this share of its highest signal.
_LEAST_FADED = 0.1
# A rise that the run's end cuts off is no event if it lasts under this share of the longest one.
_LEAST_LAST_EVENT = 0.2


@dataclass(frozen=True)
class Event:
    """One introduction of a sample, or one peak of a separation. Times are in seconds."""

    start: float
    apex: float
    end: float


@dataclass(frozen=True, eq=False)
class Sample:
    """What the run shows without a reference."""

    blank: Integers  # scans
    quiet: Booleans  # a scan: it is in the blank, or outside every event
    events: tuple[Event, ...]
    rise: Rise
    markers: Booleans  # an ion: it shows the sample as clearly as any does


def find_sample(run: Chronograms, usable: Booleans, blank_range: Range | None) -> Sample:
    """Find the blank, unless it is given, and measure every ion against it."""
    gauge = RiseGauge(run)
    blank = _find_blank(run, gauge, usable) if blank_range is None else _scans_in(run, blank_range)
    rise = gauge.against(blank)
    markers = _markers(rise, usable)
    signal = _sample_signal(run, rise, markers)
    quiet = signal <= _EVENT_LEVEL * signal.max()
    quiet[blank] = True
    return Sample(blank, quiet, _events(run.time, signal), rise, markers)


def _scans_in(run: Chronograms, blank_range: Range) -> Integers:
    low, high = as_range(blank_range, "blank")
    scans = np.flatnonzero((run.time >= low) & (run.time <= high))
    if len(scans) < _FEWEST_BLANK_SCANS:
        raise ValueError(
            f"blank must hold {_FEWEST_BLANK_SCANS} scans or more; {low:g} to {high:g} s holds "
            f"{len(scans)}; the run lasts from {run.time[0]:g} to {run.time[-1]:g} s"
        )
    return scans


def _find_blank(run: Chronograms, gauge: RiseGauge, usable: Booleans) -> Integers:
    """Return the scans before the first event, or the weakest ones if there are none before."""
    opening = round(_OPENING_SHARE * len(run.time))
    opening = min(max(opening, _FEWEST_BLANK_SCANS), _MOST_OPENING_SCANS)
    rise = gauge.against(np.arange(opening))
    early = _signal_of_early_sample(run, gauge.floor, rise, usable, opening)
    if early is None:
        early = _signal_of_fading_ions(run, gauge, rise, usable, opening)
    if early is not None:
        warnings.warn(
            "the run seems to begin with the sample in the source, so its weakest scans serve as "
            "the blank; give the blank's times if that is wrong",
            MzkernWarning,
            stacklevel=4,
        )
        return np.flatnonzero(early <= np.quantile(early, _WEAKEST_SHARE))
    signal = _sample_signal(run, rise, _markers(rise, usable))
    onset = int(np.argmax(signal > _EVENT_LEVEL * signal.max())) if signal.any() else len(signal)
    return np.arange(max(onset, opening))


def _signal_of_early_sample(
    run: Chronograms, floor: Floats, rise: Rise, usable: Booleans, opening: int
) -> Floats | None:
    """If the sample is there in the opening scans already, return a trace that shows it."""
    risen = np.where(usable & rise.has_event(FAINT_FOLD), rise.height, 0)
    # Still arriving: the ion that rises most starts well above its floor, and climbs at once.
    ion = risen.argmax()
    trace, start, margin = run.smoothed[:, ion], rise.baseline[ion], _EVENT_LEVEL * risen[ion]
    if margin and FAINT_FOLD * floor[ion] + margin < start < trace[opening] - 2 * margin:
        return trace
    # Fading: the total falls. So it does under suppression, but that ends, or other ions gain.
    total: Floats = run.smoothed.sum(axis=1)
    first, last = total[:opening].mean(), total[-opening:].mean()
    weak = np.quantile(total, _WEAKEST_SHARE)
    gained = risen[rise.reaches(CLEAR_FOLD)].sum()
    stays_low = first > FAINT_FOLD * last and gained < _LEAST_GAIN * (first - weak)
    return total if first > FAINT_FOLD * weak and (stays_low or not gained) else None


def _signal_of_fading_ions(
    run: Chronograms, gauge: RiseGauge, rise: Rise, usable: Booleans, opening: int
) -> Floats | None:
    """The same for a sample that the background hides in the total: take the end as the blank."""
    closing = gauge.against(np.arange(len(run.time))[-opening:])
    first, last = rise.baseline, closing.baseline
    steady = usable & (first > 0) & (last > 0)
    # What even the steadier ions lose is lost by the source.
    decline = np.quantile(first[steady] / last[steady], _STEADY_SHARE) if steady.any() else 1.0
    markers = _markers(closing, usable)
    lost = (first - last)[markers & (first > CLEAR_FOLD * max(decline, 1.0) * last)].sum()
    # A sample that stays to the end may suppress those ions, but then its own have gained.
    gained = (last - first)[usable & rise.has_event(CLEAR_FOLD) & (last > FAINT_FOLD * first)].sum()
    signal = _sample_signal(run, closing, markers)
    return signal if lost > _LEAST_FADED * signal.max() and gained < _LEAST_GAIN * lost else None


def _markers(rise: Rise, usable: Booleans) -> Booleans:
    """Return the ions with a clear event, else those with a faint one, else none."""
    present = usable & (rise.baseline > 0)
    folds = 1 + rise.height[present].astype(np.float64) / rise.baseline[present]
    # What even the steadier ions do is the flicker of the source.
    flicker = float(np.quantile(folds, _STEADY_SHARE, method="lower")) if folds.size else 1.0
    for fold in (CLEAR_FOLD, min(FAINT_FOLD * flicker, CLEAR_FOLD)):
        markers = usable & rise.has_event(fold)
        is_large = rise.height[markers].sum() > _LEAST_SIGNAL * rise.baseline.sum()
        if is_large or rise.unmistakable[markers].any():
            return markers
    return np.zeros_like(usable)


def _sample_signal(run: Chronograms, rise: Rise, markers: Booleans) -> Floats:
    """Sum the marker ions above their baselines. In the total, suppression can hide an event."""
    weights = markers.astype(run.values.dtype)
    return np.maximum(run.smoothed @ weights - rise.baseline @ weights, 0)


def _events(time: Doubles, signal: Floats) -> tuple[Event, ...]:
    """Walk along the signal, and begin a new event after each deep trough."""
    level = _EVENT_LEVEL * signal.max()
    if level == 0:
        return ()
    cuts, top, trough = [0], 0, 0
    for scan, value in enumerate(signal):
        lower_peak = min(signal[top], value)
        if lower_peak > level and signal[trough] < _TROUGH_LEVEL * lower_peak:
            cuts.append(trough)
            top = trough = scan
        elif value > signal[top]:
            top = trough = scan
        elif value < signal[trough]:
            trough = scan
    events = []
    for times, part in zip(np.split(time, cuts[1:]), np.split(signal, cuts[1:]), strict=True):
        above = times[part > level]
        events.append(Event(float(above[0]), float(times[part.argmax()]), float(above[-1])))
    lengths = [event.end - event.start for event in events]
    if events[-1].end == time[-1] and lengths[-1] < _LEAST_LAST_EVENT * max(lengths):
        events.pop()  # such as a valve that switches back
    return tuple(events)
