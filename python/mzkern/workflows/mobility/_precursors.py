"""The ion peaks of a window: which are too wide for one species, and whose fragments are whose."""

from collections.abc import Sequence

import numpy as np

from mzkern._typing import Doubles
from mzkern.signals import IonTraces
from mzkern.workflows.mobility._distortion import Distortion
from mzkern.workflows.mobility._measures import match_channels
from mzkern.workflows.mobility._peak_shape import peak_errors
from mzkern.workflows.mobility._results import DriftPeak
from mzkern.workflows.mobility._shapes import ShapeFit, sum_bins
from mzkern.workflows.mobility._windows import SAME_ION_PPM, IonPeaks, bin_width

# How much wider than its reference one species may be: than the window's median, or a standard.
_WIDER_THAN_MEDIAN, _WIDER_THAN_STANDARD = 0.08, 0.02
_STANDARD_ERRORS = 3.0
# The apex of two isomers' common precursor lies between theirs, so the match cannot be tight.
_APEX_TOLERANCE, _FARTHEST = 0.5, 2.0  # sigmas
# A precursor has survived in a component that holds this share of its channel at high energy.
_SURVIVING_SHARE = 0.1
_SURVIVOR_ODDS = 30.0


def measure_peaks(
    source: IonTraces,
    peaks: IonPeaks,
    limits: tuple[float, float],
    shapes: ShapeFit,
    *,
    window: int,
    standard_sigma: float | None,
) -> list[DriftPeak]:
    """Fit the learned shape to the tallest peak of each ion that has one between ``limits``."""
    step = bin_width(source.axis)
    start, stop = np.searchsorted(source.axis, [limits[0] - step / 2, limits[1] + step / 2])
    ions = np.unique(peaks.channels[(peaks.bins >= start) & (peaks.bins < stop)])
    binning, calibration = shapes.binning, shapes.calibration
    if not ions.size or stop - start < 4 * binning:
        return []
    traces = sum_bins(source.intensity[start:stop, ions], binning)
    distortion = Distortion(calibration.distortion.dead_time)  # precursors come in one piece
    heights = np.ptp(traces, axis=1) / binning
    traces = distortion.undo(traces, source.mz[ions])
    fitted, weights = calibration.fit(traces)
    errors = peak_errors(traces, weights, calibration.shape, fitted, calibration.width)[1]
    sigmas = fitted.widths * calibration.shape.sigma * binning * step
    apexes = (fitted.positions + calibration.shape.apex * fitted.widths + 0.5) * binning - 0.5
    apexes = np.interp(start + apexes, np.arange(len(source.axis)), source.axis)

    excess = np.log(sigmas / (standard_sigma or shapes.sigma * step))
    natural = _WIDER_THAN_STANDARD if standard_sigma else _WIDER_THAN_MEDIAN
    allowed = np.hypot(natural, _STANDARD_ERRORS * np.hypot(errors, calibration.width_scatter))
    columns = (source.mz[ions], apexes, sigmas, heights, excess > allowed)
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return sorted((DriftPeak(window, *row) for row in rows), key=lambda peak: -peak.height)


def choose_precursors(
    peaks: Sequence[DriftPeak], apexes: Doubles, spectra: Doubles, mz: Doubles, sigma: float
) -> list[float | None]:
    """Give each component the low-energy peak that drifts with it, is tall, and survives in it.

    ``apexes`` are the components' at low energy, and ``spectra`` their intensities at ``mz``.
    """
    if not peaks:
        return [None] * len(apexes)
    peak_mz, peak_apexes, heights = np.array([(p.mz, p.apex, p.height) for p in peaks]).T
    distances = np.abs(apexes[:, None] - peak_apexes) / sigma
    twins = match_channels(peak_mz, mz, SAME_ION_PPM)
    held = np.maximum(spectra[:, twins], 0) * (twins >= 0)
    survives = held > _SURVIVING_SHARE * held.sum(axis=0)
    # A survivor's trace at high energy vouches for it, so its apex may be farther off.
    tolerance = np.where(survives, 2 * _APEX_TOLERANCE, _APEX_TOLERANCE)
    odds = np.sqrt(heights) * np.exp(-0.5 * (distances / tolerance) ** 2) * (distances < _FARTHEST)
    odds[survives] *= _SURVIVOR_ODDS
    return [float(peak_mz[row.argmax()]) if row.any() else None for row in odds]
