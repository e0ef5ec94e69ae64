"""Measures the mass accuracy of a run from its strong light ions, whose formulas are few."""

import math
import warnings
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mzkern._errors import MzkernWarning
from mzkern._typing import Doubles
from mzkern.formula import find_formulas
from mzkern.workflows.link._peaks import Peaks
from mzkern.workflows.link._segments import owners, places

# Heavy and weak ions stray further than the reference ions, even in the best instruments.
_LEAST_PPM = 4.0
_SIGMAS = 3.5

# The reference ions are the strongest peaks in this range. With so few atoms, the closest
# formula is mostly the right one, even at this wide a tolerance.
_WIDEST_PPM = 25.0
_REFERENCE_ELEMENTS = "C1-14 H0-30 N0-1 O0-3 Si0-2 S0-1 P0-1"
_REFERENCE_MZ = (80, 180)
_PEAKS_A_SPECTRUM, _PEAKS = 5, 600
# The first guess of the bias is the best of a grid this fine, in ppm.
_GRID_PPM = 0.5
# Ions with a twin this close, as CS is to SiO, pull the mean aside. They go if plenty are left.
_TWINS_PPM, _PLENTY = 2.5, 40
# A smaller bias, in ppm or in standard errors, is left alone.
_LEAST_BIAS, _LEAST_STANDARD_ERRORS = 0.5, 4.0
# This much of a bias is taken to remain, since it changes along the mass range.
_BIAS_LEFT = 0.4
_FEWEST_MATCHES = 10
_FIT_STEPS = 40
# The rounding of an m/z to four decimals, in ppm.
_LEAST_SPREAD = 0.2


class Accuracy(NamedTuple):
    """The bias of the masses, 0 unless it is clear, and their scatter about it, in ppm."""

    bias: float
    spread: float

    def left(self, corrected: bool) -> float:
        """Return the bias that the tolerances must allow for."""
        return abs(self.bias) * (_BIAS_LEFT if corrected else 1.0)


def measure_accuracy(run: Peaks) -> Accuracy | None:
    """Return None if the run has too few reference ions."""
    light = run.take((run.mz > _REFERENCE_MZ[0]) & (run.mz < _REFERENCE_MZ[1]))
    light = light.take(places(light.spectrum, light.area) < _PEAKS_A_SPECTRUM)
    mz = light.mz[np.argsort(-light.area, kind="stable")[:_PEAKS]]
    found = find_formulas(
        mz, _REFERENCE_ELEMENTS, ppm=_WIDEST_PPM, charge=1, dbe=(0, None), threads=1
    )
    starts = found.offsets[:-1][np.diff(found.offsets) > 0]
    if len(starts) < _FEWEST_MATCHES:
        return None
    grid = np.arange(-_WIDEST_PPM, _WIDEST_PPM, _GRID_PPM)
    misses = np.minimum.reduceat(np.abs(found.error_ppm[:, None] - grid), starts)
    guess = grid[np.sum(1 / (1 + (misses / (2 * _GRID_PPM)) ** 2), axis=0).argmax()]
    closest = np.flatnonzero(places(found.peak, -np.abs(found.error_ppm - guess)) == 0)
    errors, owner = found.error_ppm[closest], owners(np.r_[starts, len(found)])
    near = np.abs(found.error_ppm - errors[owner]) < _TWINS_PPM
    alone = np.bincount(owner[near]) == 1
    return _fit(errors[alone] if alone.sum() >= _PLENTY else errors)


def _fit(errors: Doubles) -> Accuracy | None:
    """Fit a normal peak on a flat floor, which is made of wrong matches."""
    bias = float(np.median(errors))
    spread, share = max(float(np.median(np.abs(errors - bias))), _LEAST_SPREAD), 0.5
    for _ in range(_FIT_STEPS):
        peak = share * np.exp(-0.5 * ((errors - bias) / spread) ** 2) / (spread * math.tau**0.5)
        belongs = peak / (peak + (1 - share) / (2 * _WIDEST_PPM))
        if belongs.sum() < _FEWEST_MATCHES / 2:
            return None
        share = belongs.sum() / (len(errors) + 1)
        bias = float(np.average(errors, weights=belongs))
        spread = max(math.sqrt(np.average((errors - bias) ** 2, weights=belongs)), _LEAST_SPREAD)
    least = max(_LEAST_BIAS, _LEAST_STANDARD_ERRORS * spread / math.sqrt(belongs.sum()))
    return Accuracy(bias, spread) if abs(bias) > least else Accuracy(0.0, math.hypot(bias, spread))


def covering_ppm(accuracies: Iterable[Accuracy | None], corrected: bool) -> float:
    """Return a tolerance that covers the mass errors of the runs, in whole ppm."""
    needed = (each.left(corrected) + _SIGMAS * each.spread for each in accuracies if each)
    ppm = max(needed, default=0.0)
    if ppm > _WIDEST_PPM:
        warnings.warn(
            f"the masses need a tolerance of over {_WIDEST_PPM:g} ppm, which is too wide for "
            "reliable formulas",
            MzkernWarning,
            stacklevel=3,
        )
    return float(np.clip(np.ceil(ppm), _LEAST_PPM, _WIDEST_PPM))


def typical_ppm(accuracy: Accuracy | None, corrected: bool) -> float:
    """Return the error of a run's strong ions, or inf if it is not known."""
    return math.hypot(accuracy.left(corrected), accuracy.spread) if accuracy else math.inf


def require_accurate_mass(peaks: Peaks, name: str) -> None:
    """Raise if no m/z has more than two decimals, as from a quadrupole."""
    if len(peaks) >= _FEWEST_MATCHES and np.abs(peaks.mz - peaks.mz.round(2)).max() < 1e-4:
        raise ValueError(f"the {name} run has m/z to at most two decimals; formulas need four")
