"""Which drift bins are resolved together: the paper's notches, found or given."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mzkern._typing import Booleans, Doubles, Integers
from mzkern.signals import IonTraces
from mzkern.signals.noise import typical_sigma
from mzkern.workflows.mobility import _signal
from mzkern.workflows.mobility._measures import match_channels

FEWEST_BINS = 5
SAME_ION_PPM = 50.0  # between two scans of a TOF, each with channels of its own

_NOTCH = 4.0  # sigmas to either side of an apex
_FAINTEST = 0.005  # of the tallest ion peak
_FAINTEST_ECHO = 0.03  # of the ion's own tallest peak, which leaves echoes in multiplexed data
_LEAST_FLANK = 0.3
_PEAK_OVER_NOISE = 8.0
_LEAST_PROMINENCE = 0.4  # of a peak's height
# The search costs the square of a window's length, so longer ones are cut at their valleys.
_LONGEST = 60.0  # sigmas
_NARROWEST = 0.25  # of the sigma of the whole file
_END_LEEWAY = 0.1  # bins, for limits that were rounded when they were typed
# High-energy ions arrive 2-3 bins earlier on the paper's instrument.
_LARGEST_SHIFT_BINS, _LARGEST_SHIFT_SIGMAS = 6.0, 3.0
_SHIFT_IONS = 50
_SURVIVORS_AGREE = 0.7  # cosine


@dataclass(frozen=True, eq=False)
class IonPeaks:
    """The drift peaks of single ions: their channels and bins, and a typical sigma in bins."""

    channels: Integers
    bins: Integers
    heights: Doubles
    sigma: float


@dataclass(frozen=True)
class Notch:
    """The bins to resolve. Only components whose apex lies in ``core`` are this window's own.

    Peaks with a sigma under ``narrowest`` bins are spikes, and mean that the window is empty.
    """

    rows: slice
    core: tuple[float, float] = (-np.inf, np.inf)
    narrowest: float = 0.0


def find_ion_peaks(traces: IonTraces) -> IonPeaks:
    """Find the apexes of all ions that stand clear of the noise."""
    heights = np.ptp(traces.intensity, axis=0)
    tall = np.flatnonzero(heights > _FAINTEST * heights.max())
    if not tall.size:
        return IonPeaks(tall, tall, np.empty(0), 1.0)
    signal = traces.intensity.T[tall]
    signal -= signal.min(axis=1, keepdims=True)
    sigma = typical_sigma(signal.T)
    smoothed = _signal.smooth(signal, sigma)
    variance = _signal.quiet_variance(signal)
    clear = _signal.clear_peaks(signal, smoothed, variance)
    tall, signal, smoothed = tall[clear], signal[clear], smoothed[clear]

    least = max(_FAINTEST * heights.max(), _PEAK_OVER_NOISE * np.sqrt(variance))
    prominence = smoothed + _running_maximum(-smoothed, int(np.ceil(_NOTCH * sigma)))
    is_apex = smoothed == _running_maximum(smoothed, int(np.ceil(sigma)))
    is_apex &= prominence > np.maximum(least, _LEAST_PROMINENCE * smoothed)
    is_apex &= prominence > _FAINTEST_ECHO * heights[tall, None]
    ions, bins = np.nonzero(is_apex)
    broad = _is_broad(signal, ions, bins, sigma)
    ions, bins = ions[broad], bins[broad]
    return IonPeaks(tall[ions], bins, prominence[ions, bins], sigma)


def _is_broad(traces: Doubles, ions: Integers, bins: Integers, sigma: float) -> Booleans:
    """Tell peaks from spikes: both flanks must have a fair part of a Gaussian's height."""
    lag = max(int(sigma / 2), 1)
    flanks = [traces[ions, np.clip(bins + side, 0, traces.shape[1] - 1)] for side in (-lag, lag)]
    expected = traces[ions, bins] * np.exp(-0.5 * (lag / sigma) ** 2)
    return np.asarray(flanks[0] * flanks[1] > (_LEAST_FLANK * expected) ** 2)


def _running_maximum(traces: Doubles, reach: int) -> Doubles:
    highest = traces.copy()
    for lag in range(1, reach + 1):
        np.maximum(highest[:, lag:], traces[:, :-lag], out=highest[:, lag:])
        np.maximum(highest[:, :-lag], traces[:, lag:], out=highest[:, :-lag])
    return highest


def bin_width(axis: Doubles) -> float:
    """Return the usual step of a rising axis."""
    return float(np.median(np.diff(axis)))


def measure_shift(high: IonTraces, low: IonTraces, peaks: IonPeaks, rows: slice) -> float:
    """Return how much earlier the ions of these rows arrive at high energy, in the axis's unit.

    Precursors that survive the collisions tell it best; without any, the summed traces do.
    """
    axis, step = high.axis[rows], bin_width(high.axis)
    reach = max(
        _LARGEST_SHIFT_BINS * step, _LARGEST_SHIFT_SIGMAS * peaks.sigma * bin_width(low.axis)
    )
    lags = np.linspace(-reach, reach, 241)
    times = axis + lags[:, None]

    def cosines(later: Doubles, earlier: Doubles) -> Doubles:
        moved = np.interp(times, low.axis, later - later.min(), left=0, right=0)
        earlier = earlier - earlier.min()
        norms = np.linalg.norm(moved, axis=1) * np.linalg.norm(earlier)
        return np.asarray(moved @ earlier / np.maximum(norms, 1e-300))

    apexes = low.axis[peaks.bins]
    inside = np.flatnonzero((apexes >= axis[0]) & (apexes <= axis[-1]))
    ions = peaks.channels[inside[np.argsort(-peaks.heights[inside])[:_SHIFT_IONS]]]
    twins = match_channels(low.mz[ions], high.mz, SAME_ION_PPM)
    curves = [
        cosines(low.intensity[:, ion], high.intensity[rows, twin])
        for ion, twin in zip(ions, twins, strict=True)
        if twin >= 0
    ]
    curves = [curve for curve in curves if curve.max() > _SURVIVORS_AGREE]
    if not curves:
        curves = [cosines(low.intensity.sum(axis=1), high.intensity[rows].sum(axis=1))]
    shifts = [lags[curve.argmax()] for curve in curves if curve.any()]
    return float(np.median(shifts)) if shifts else 0.0


def notches_around(
    apexes: Doubles, sigma: float, traces: IonTraces, *, may_cut: bool
) -> list[Notch]:
    """Return windows of 8 sigma around the apexes, joined where they overlap; all in axis units."""
    axis, step = traces.axis, bin_width(traces.axis)
    reach = max(_NOTCH * sigma, FEWEST_BINS / 2 * step) + step / 2
    covered = (np.abs(axis[:, None] - np.unique(apexes)) <= reach).any(axis=1)
    edges = np.flatnonzero(np.diff(covered, prepend=False, append=False)).reshape(-1, 2)
    mobilogram = traces.intensity.sum(axis=1)
    longest = int(_LONGEST * max(sigma / step, 1)) if may_cut else len(axis)
    margin = int(reach / step)
    notches = []
    for start, stop in edges[edges[:, 1] - edges[:, 0] >= FEWEST_BINS].tolist():
        for low, high in itertools.pairwise(
            [start, *_cuts(mobilogram, start, stop, longest), stop]
        ):
            rows = slice(max(low - margin, start), min(high + margin, stop))
            core = (axis[low] if low > start else -np.inf, axis[high] if high < stop else np.inf)
            notches.append(Notch(rows, core, _NARROWEST * sigma / step))
    return notches


def _cuts(mobilogram: Doubles, start: int, stop: int, longest: int) -> Iterator[int]:
    if stop - start > longest:
        quarter = (stop - start) // 4
        cut = start + quarter + int(mobilogram[start + quarter : stop - quarter].argmin())
        yield from _cuts(mobilogram, start, cut, longest)
        yield cut
        yield from _cuts(mobilogram, cut, stop, longest)


def given_notches(windows: Sequence[Sequence[float]], traces: IonTraces) -> list[Notch]:
    """Check the user's windows. Each includes its ends."""
    try:
        limits = np.array(windows, dtype=np.float64)
    except (TypeError, ValueError):
        limits = np.empty(0)
    if limits.ndim != 2 or limits.shape[1] != 2 or not len(limits) or np.isnan(limits).any():
        raise ValueError(f"windows must be a list of (low, high) pairs, not {windows!r}")
    axis, leeway = traces.axis, _END_LEEWAY * bin_width(traces.axis)
    notches = []
    for low, high in limits:
        name = f"the window {low:g} to {high:g}"
        if low >= high:
            raise ValueError(f"{name} must start below its end")
        start, stop = np.searchsorted(axis, [low - leeway, high + leeway]).tolist()
        if start == len(axis) or stop == 0:
            raise ValueError(
                f"{name} lies outside the data, whose {traces.axis_title} "
                f"runs from {axis[0]:g} to {axis[-1]:g}"
            )
        if stop - start < FEWEST_BINS:
            raise ValueError(f"{name} holds {stop - start} drift bins, but needs {FEWEST_BINS}")
        notches.append(Notch(slice(start, stop)))
    return notches
