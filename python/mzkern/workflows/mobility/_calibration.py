"""Learns the instrument from a window's own channels: the peak shape, the noise and distortions.

Each strong channel is fitted by a peak of its own. Those that one peak fits are taken as pure:
their common form is the shape, and their residuals give the detector gain.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from mzkern._typing import Booleans, Doubles
from mzkern.signals import noise as detector
from mzkern.workflows.mobility import _signal
from mzkern.workflows.mobility._distortion import Distortion, IonFits, refine_distortion
from mzkern.workflows.mobility._peak_shape import (
    Peaks,
    PeakShape,
    fit_peaks,
    guess_peaks,
    improve_shape,
    peak_errors,
)

_CHANNELS = 200
_FAINTEST = 0.002  # of the tallest peak
_ROUNDS = 4
_DISTORTION_ROUNDS = 3
# No shape is known better than this share of the signal, however many ions were counted.
_LEAST_RELATIVE_ERROR = 0.004
# What a detector gets wrong at the apex, it gets wrong beside the peak to this share.
_SKIRT = 0.05
# Detectors follow the law of dead time to its first order only: this is the relative error of a
# corrected point, over the square of its loss.
_SECOND_ORDER = 0.5
# Bins under this share of the height say little about the gain.
_CORE = 0.03
_PURE_MISFIT = 3.0  # times the median misfit
_PURE_WIDTH = 1.1  # times the median width
# Mixed channels make widths scatter up to this much even on a faultless detector.
_HARMLESS_SCATTER = 0.05
_MEDIAN_ABSOLUTE_NORMAL = 0.6745


@dataclass(frozen=True)
class Noise(detector.Noise):
    """The noise of drift peaks, corrected for ``dead_time``, and clipped at ``ceiling``."""

    dead_time: float = 0.0
    ceiling: float = np.inf

    def weights(self, traces: Doubles, smoothed: Doubles) -> Doubles:
        """Return the inverse variance of each point."""
        mean = np.maximum(smoothed, 0)
        heights = mean.max(axis=1, keepdims=True)
        # An empty bin is as uncertain as one that holds about one ion.
        variance = self.variance(mean) + max(0.5 * self.gain**2 - self.floor**2, 0)
        variance += (self.relative * _SKIRT * heights) ** 2
        if self.dead_time:
            kept = 1 / (1 + self.dead_time * mean)
            variance += self.gain * mean * (kept**-3 - 1)
            variance += (_SECOND_ORDER * (1 - kept) ** 2 * mean) ** 2
        # A clipped point may be anything from its value upwards.
        return np.asarray(1 / (variance + (traces >= self.ceiling) * heights**2))


@dataclass(frozen=True, eq=False)
class Calibration:
    """What the ions of a window have in common.

    ``width`` is the typical stretch of ``shape``, in bins. ``width_scatter`` is how far the ions of
    one species differ in log width beyond their noise.
    """

    shape: PeakShape
    width: float
    noise: Noise
    width_scatter: float
    distortion: Distortion

    @property
    def sigma(self) -> float:
        return self.width * self.shape.sigma

    def fit(self, traces: Doubles) -> tuple[Peaks, Doubles]:
        """Return the tallest peak of each trace, and the weights that it was fitted with."""
        smoothed = _signal.smooth(traces, self.sigma)
        weights = self.noise.weights(traces, smoothed)
        peaks = guess_peaks(smoothed, self.width)
        for _ in range(2):
            peaks = fit_peaks(traces, weights, self.shape, peaks, self.width)
        return peaks, weights


def calibrate(traces: Doubles, mz: Doubles, sigma: float) -> Calibration | None:
    """Learn from channels x bins with peaks of about this sigma; None if there is no peak."""
    floor = _signal.quiet_variance(traces)
    smoothed = _signal.smooth(traces, sigma)
    strong = _signal.clear_peaks(traces, smoothed, floor)
    if not strong.size:
        return None
    heights = np.ptp(smoothed[strong], axis=1)
    strong = strong[heights >= _FAINTEST * heights[0]]
    # All of the strongest for the shape, and a sample of the others for the gain.
    strong = strong[np.unique(np.geomspace(1, len(strong), 2 * _CHANNELS).round().astype(int)) - 1]
    traces, mz = traces[strong], mz[strong]

    # Until residuals tell better, the tallest peak is taken to hold 1,000 ions a bin.
    noise = Noise(floor**0.5, heights[0] / 1000, _LEAST_RELATIVE_ERROR, 0, detector.ceiling(traces))
    calibration, ions = _learn(traces, mz, sigma, noise, Distortion())
    for _ in range(_DISTORTION_ROUNDS):
        distortion = refine_distortion(calibration.distortion, ions, calibration.sigma)
        if distortion == calibration.distortion:
            break
        ceiling = noise.ceiling / (1 - float(distortion.losses(np.array(traces.max()))))
        corrected = dataclasses.replace(noise, dead_time=distortion.dead_time, ceiling=ceiling)
        calibration, ions = _learn(distortion.undo(traces, mz), mz, sigma, corrected, distortion)
    return calibration


def _learn(
    traces: Doubles, mz: Doubles, sigma: float, noise: Noise, distortion: Distortion
) -> tuple[Calibration, IonFits]:
    """Fit the peaks, the noise and the shape in turn, to traces with ``distortion`` undone."""
    smoothed = _signal.smooth(traces, sigma)
    shape, peaks, width = PeakShape(), guess_peaks(smoothed, sigma), sigma
    for round_ in range(_ROUNDS + 1):
        weights = noise.weights(traces, smoothed)
        peaks = fit_peaks(traces, weights, shape, peaks, width)
        fitted = peaks.traces(shape, traces.shape[1])
        whole = _stands_clear(peaks, traces.shape[1], width)
        width = float(np.median(peaks.widths[whole]))
        noise = _estimate_noise(traces[whole], fitted[whole], noise)
        weights = noise.weights(traces, smoothed)
        misfit = (weights * (traces - fitted) ** 2).sum(axis=1)
        pure = whole & (misfit <= _PURE_MISFIT * np.median(misfit[whole]))
        pure &= peaks.widths <= _PURE_WIDTH * width
        if round_ < _ROUNDS and pure.any():
            shape = improve_shape(traces[pure], weights[pure], shape, peaks.take(pure), width)
    weights = dataclasses.replace(noise, relative=_LEAST_RELATIVE_ERROR).weights(traces, smoothed)
    shifts, stretches = peak_errors(traces, weights, shape, peaks, width)
    scatter = _width_scatter(peaks.take(whole), stretches[whole])
    positions = (peaks.positions + shape.apex * peaks.widths) / (sigma := width * shape.sigma)
    ions = IonFits(
        mz, traces.max(axis=1), positions, shifts / sigma, np.log(peaks.widths), stretches
    )
    return Calibration(shape, width, noise, scatter, distortion), ions.take(np.flatnonzero(whole))


def _stands_clear(peaks: Peaks, bins: int, width: float) -> Booleans:
    """Mark the peaks that show both flanks, or all if none does."""
    inside = np.minimum(peaks.positions, bins - 1 - peaks.positions) >= 1.5 * width
    return inside if inside.any() else np.ones_like(inside)


def _estimate_noise(traces: Doubles, fitted: Doubles, noise: Noise) -> Noise:
    """Take the gain from the weaker channels, and the relative error from the stronger ones."""
    mean = np.maximum(fitted, 0)
    heights = mean.max(axis=1)
    core = mean > _CORE * heights[:, None]
    freedom = np.maximum(core.sum(axis=1) - 3, 1)
    median_chi_square = freedom * (1 - 2 / (9 * freedom)) ** 3  # Wilson and Hilferty
    left = freedom / np.maximum(core.sum(axis=1), 1)
    excess = (traces - fitted) ** 2 - noise.floor**2 * left[:, None]
    dispersion = np.divide(excess, mean, out=np.zeros_like(mean), where=core).sum(axis=1)
    dispersion /= median_chi_square
    middle = np.median(heights)
    # Nothing is counted to more than about 1e5 ions a bin; noise-free data needs this bound.
    gain = max(float(np.median(dispersion[heights <= middle])), 1e-5 * float(middle))

    # Up to two thirds of the strong channels may be mixtures, which one peak does not fit.
    strong = heights >= np.quantile(heights, 0.75)
    level = (mean * core).sum(axis=1) / np.maximum(core.sum(axis=1), 1)
    squared = np.quantile((dispersion[strong] - gain) / np.maximum(level[strong], gain), 0.25)
    relative = max(float(np.sqrt(max(squared, 0))), _LEAST_RELATIVE_ERROR)
    return dataclasses.replace(noise, gain=gain, relative=relative)


def _width_scatter(peaks: Peaks, errors: Doubles) -> float:
    """Compare the widths of neighbours in drift time, which mostly belong to one species."""
    if len(errors) < 4:
        return 0.0
    order = np.argsort(peaks.positions, kind="stable")
    differences = np.abs(np.diff(np.log(peaks.widths[order]))) / _MEDIAN_ABSOLUTE_NORMAL
    noise = errors[order][1:] ** 2 + errors[order][:-1] ** 2
    scatter = float(np.sqrt(max(np.median(differences**2 - noise) / 2, 0)))
    return scatter if scatter > _HARMLESS_SCATTER else 0.0
