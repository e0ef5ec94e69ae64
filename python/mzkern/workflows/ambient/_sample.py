"""When the sample was in the source: the blank scans, the events, and the ions that show them."""

import dataclasses
import warnings
from dataclasses import dataclass

import numpy as np

from mzkern._errors import MzkernWarning
from mzkern._typing import Booleans, Doubles, Integers
from mzkern.signals import Range, as_range
from mzkern.workflows.ambient._chronograms import Chronograms
from mzkern.workflows.ambient._events import EVENT_LEVEL, Span, find_spans
from mzkern.workflows.ambient._rise import CLEAR_FOLD, FAINT_FOLD, Rise, RiseGauge
from mzkern.workflows.ambient._survey import smooth

# The opening of a run is taken to precede the sample: this share of it, within these counts.
_OPENING_SHARE = 0.03
_FEWEST_BLANK_SCANS = 3
_MOST_OPENING_SCANS = 25
# In a run that opens with the sample, this share of the scans, the weakest, serves as the blank.
_WEAKEST_SHARE = 0.25
# A sample that takes charge from the background gains at least this share of what that loses.
_LEAST_GAIN = 0.25
# A sample is there from the start if the first scans hold this share of what a blank run lacks.
_ALREADY_THERE = 0.25
# A faint sample leaves at least this share of the ions as they are.
_STEADY_SHARE = 0.25
# Ions that pass for an event by luck are weak: together far below this share of the background.
_LEAST_SIGNAL = 0.01
# Ions that fade from the first scan are the sample if they hold this share of its highest signal.
_LEAST_FADED = 0.1
# Where the background drifts, the ions that mark the sample must rise by this power of the range
# that even its steadier ions span. It takes so many ions to tell, and no drift reaches this fold.
_BEYOND_DRIFT, _FEWEST_FOR_DRIFT, _BEYOND_ANY_DRIFT = 3.0, 20, 50.0


@dataclass(frozen=True, eq=False)
class Sample:
    """What the run shows without a reference."""

    blank: Integers  # scans
    quiet: Booleans  # a scan: it is in the blank, or outside every event
    spans: list[Span]
    signal: Doubles  # the sum of the markers, above their baselines
    rise: Rise
    markers: Booleans  # an ion: it shows the sample as clearly as any does
    opens_with_sample: bool
    is_steady: bool = False

    def beside(self, exceeded: Booleans) -> "Sample":
        """Return the sample in the light of a blank run, above which these ions are.

        It may have been there all the time, as in an infusion.
        """
        rise, scans = self.rise, len(self.quiet)
        is_steady = not (self.markers & rise.reaches(CLEAR_FOLD)).any()
        was_there = rise.baseline[exceeded].sum() > _ALREADY_THERE * rise.top[exceeded].sum()
        if not is_steady and (self.opens_with_sample or not was_there):
            return self
        whole = Span(0, int(smooth(self.signal).argmax()), scans - 1, scans)
        markers = np.zeros_like(self.markers)
        return dataclasses.replace(
            self, spans=[whole], markers=markers, opens_with_sample=True, is_steady=is_steady
        )


def find_sample(run: Chronograms, usable: Booleans, blank_range: Range | None) -> Sample:
    """Find the blank, unless it is given, and measure every ion against it."""
    gauge = RiseGauge(run)
    if blank_range is None:
        blank, is_early = _find_blank(run, gauge, usable)
    else:
        blank, is_early = _scans_in(run, blank_range), False
    rise = gauge.against(blank)
    markers = _markers(rise, gauge.floor, usable)
    if (
        len(blank) == len(run.time)
        and not rise.unmistakable[markers & rise.reaches(CLEAR_FOLD)].any()
    ):
        markers[:] = False  # nothing rose above the opening, so what is found now is only drift
    signal, spans = _spans(run, rise, markers)
    smoothed = smooth(signal)
    quiet = smoothed <= EVENT_LEVEL * smoothed.max()
    for span in spans:
        quiet[span.scans] = False
    quiet[blank] = True
    return Sample(blank, quiet, spans, signal, rise, markers, is_early)


def warn_of_doubtful_blank(sample: Sample, *, has_blank_run: bool) -> None:
    """Say so if the run has no scans from before the sample."""
    if sample.is_steady:
        message = (
            "the run has no clear event, so the blank run alone decides, and all ions that are "
            "kept form one group"
        )
    elif sample.opens_with_sample and has_blank_run:
        message = (
            "the run seems to begin with the sample, so all that exceeds the blank run is kept"
        )
    elif sample.opens_with_sample:
        message = (
            "the run seems to begin with the sample in the source, so its weakest scans serve as "
            "the blank; give the blank's times, or a blank run, if that is wrong"
        )
    else:
        return
    warnings.warn(message, MzkernWarning, stacklevel=3)


def _scans_in(run: Chronograms, blank_range: Range) -> Integers:
    low, high = as_range(blank_range, "blank")
    scans = np.flatnonzero((run.time >= low) & (run.time <= high))
    if len(scans) < _FEWEST_BLANK_SCANS:
        raise ValueError(
            f"blank must hold {_FEWEST_BLANK_SCANS} scans or more; {low:g} to {high:g} s holds "
            f"{len(scans)}; the run lasts from {run.time[0]:g} to {run.time[-1]:g} s"
        )
    return scans


def _find_blank(run: Chronograms, gauge: RiseGauge, usable: Booleans) -> tuple[Integers, bool]:
    """Return the scans before the first event; or the weakest ones, and True, if there are none."""
    opening = round(_OPENING_SHARE * len(run.time))
    opening = min(max(opening, _FEWEST_BLANK_SCANS), _MOST_OPENING_SCANS)
    rise = gauge.against(np.arange(opening))
    early = _signal_of_early_sample(run, gauge.floor, rise, usable, opening)
    if early is None:
        early = _signal_of_fading_ions(run, gauge, rise, usable, opening)
    if early is not None:
        return np.flatnonzero(early <= np.quantile(early, _WEAKEST_SHARE)), True
    _, spans = _spans(run, rise, _markers(rise, gauge.floor, usable))
    onset = spans[0].first if spans else len(run.time)
    return np.arange(onset if onset >= _FEWEST_BLANK_SCANS else opening), False


def _signal_of_early_sample(
    run: Chronograms, floor: Doubles, rise: Rise, usable: Booleans, opening: int
) -> Doubles | None:
    """If the sample is there in the opening scans already, return a trace that shows it."""
    risen = np.where(usable & rise.has_event(FAINT_FOLD), rise.height, 0)
    # Still arriving: the ion that rises most starts well above its floor, and climbs at once.
    ion = int(risen.argmax())
    trace, start, margin = run.smoothed(ion), rise.baseline[ion], EVENT_LEVEL * risen[ion]
    if margin and FAINT_FOLD * floor[ion] + margin < start < trace[opening] - 2 * margin:
        return trace
    # Fading: the total falls. So it does under suppression, but that ends, or other ions gain.
    total = smooth(run.values @ np.ones(len(run.mz), run.values.dtype))
    first, last = total[:opening].mean(), total[-opening:].mean()
    weak = np.quantile(total, _WEAKEST_SHARE)
    gained = risen[rise.reaches(CLEAR_FOLD)].sum()
    stays_low = first > FAINT_FOLD * last and gained < _LEAST_GAIN * (first - weak)
    return total if first > FAINT_FOLD * weak and (stays_low or not gained) else None


def _signal_of_fading_ions(
    run: Chronograms, gauge: RiseGauge, rise: Rise, usable: Booleans, opening: int
) -> Doubles | None:
    """The same for a sample that the background hides in the total: take the end as the blank."""
    closing = gauge.against(np.arange(len(run.time))[-opening:])
    first, last = rise.baseline, closing.baseline
    steady = usable & (first > 0) & (last > 0)
    # What even the steadier ions lose is lost by the source.
    decline = np.quantile(first[steady] / last[steady], _STEADY_SHARE) if steady.any() else 1.0
    markers = _markers(closing, gauge.floor, usable)
    has_faded = closing.unmistakable & (first > CLEAR_FOLD * max(decline, 1.0) * last)
    lost = (first - last)[markers & has_faded].sum()
    # A sample that stays to the end may suppress those ions, but then its own have gained.
    gained = (last - first)[usable & rise.has_event(CLEAR_FOLD) & (last > FAINT_FOLD * first)].sum()
    signal = np.maximum(smooth(_sample_signal(run, closing, markers)), 0)
    return signal if lost > _LEAST_FADED * signal.max() and gained < _LEAST_GAIN * lost else None


def _markers(rise: Rise, floor: Doubles, usable: Booleans) -> Booleans:
    """Return the ions that rise beyond drift; else those with a clear event, or a faint one."""
    present = usable & (rise.baseline > 0)
    folds = rise.top[present] / rise.level[present]
    # What even the steadier ions do is the flicker of the source.
    flicker = float(np.quantile(folds, _STEADY_SHARE, method="lower")) if folds.size else 1.0
    ranges = rise.top[usable & (floor > 0)] / floor[usable & (floor > 0)]
    drift = float(np.quantile(ranges, _STEADY_SHARE)) if len(ranges) >= _FEWEST_FOR_DRIFT else 1.0
    beyond_drift = min(max(drift**_BEYOND_DRIFT, CLEAR_FOLD), _BEYOND_ANY_DRIFT)
    for fold in (beyond_drift, CLEAR_FOLD, min(FAINT_FOLD * flicker, CLEAR_FOLD)):
        # A mere doubling can be measured only on an ion that the blank has.
        markers = usable & rise.has_event(fold) & (rise.in_blank | rise.reaches(CLEAR_FOLD))
        is_large = rise.height[markers].sum() > _LEAST_SIGNAL * rise.baseline.sum()
        if is_large or rise.unmistakable[markers].any():
            return markers
    return np.zeros_like(usable)


def _sample_signal(run: Chronograms, rise: Rise, markers: Booleans) -> Doubles:
    """Sum the marker ions above their baselines. In the total, suppression can hide an event."""
    total = run.values @ markers.astype(run.values.dtype)
    return np.asarray(total - rise.baseline[markers].sum(), dtype=np.float64)


def _spans(run: Chronograms, rise: Rise, markers: Booleans) -> tuple[Doubles, list[Span]]:
    signal = _sample_signal(run, rise, markers)
    return signal, find_spans(signal, float(rise.level[markers].sum()))
