"""Measures the mass accuracy of an EI run from light ions that hardly any spectrum lacks."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from mzkern._errors import MzkernWarning
from mzkern._typing import Doubles
from mzkern.formula import find_formulas
from mzkern.workflows.link._peaks import Peaks, tolerance
from mzkern.workflows.link._segments import places

# Heavy and weak ions stray further than the reference ions, even in the best instruments.
_LEAST_PPM = 4.0
_SIGMAS = 3.5

# The reference ions are the strongest peaks in this range. With so few atoms, the closest
# formula is mostly the right one, even at this wide a tolerance.
_WIDEST_PPM = 25.0
_REFERENCE_ELEMENTS = "C1-12 H0-25 N0-1 O0-3 Si0-1 S0-1 P0-1"
_REFERENCE_MZ = (60, 150)
_PEAKS_A_SPECTRUM = 5
_FEWEST_MATCHES = 10
_FIT_STEPS = 40
# The rounding of an m/z to four decimals, in ppm.
_LEAST_SPREAD = 0.2


class Accuracy(NamedTuple):
    """The mean and the standard deviation of the mass errors, in ppm."""

    bias: float
    spread: float

    @property
    def typical(self) -> float:
        return math.hypot(self.bias, self.spread)


def measure_accuracy(ei: Peaks) -> Accuracy | None:
    """Return None if the run has too few reference ions."""
    light = ei.take((ei.mz > _REFERENCE_MZ[0]) & (ei.mz < _REFERENCE_MZ[1]))
    mz = light.mz[places(light.spectrum, light.area) < _PEAKS_A_SPECTRUM]
    widths = tolerance(mz, _WIDEST_PPM)
    found = find_formulas(
        mz, _REFERENCE_ELEMENTS, ppm=0, da=widths, charge=1, dbe=(0, None), best=1, threads=1
    )
    if len(found) < _FEWEST_MATCHES:
        return None
    return _fit((mz[found.peak] - found.calculated_mz) / tolerance(mz[found.peak], 1.0))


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
    return Accuracy(bias, spread)


def covering_ppm(accuracy: Accuracy | None) -> float:
    """Return a tolerance that covers the run's mass errors, in whole ppm."""
    if accuracy is None:
        return _LEAST_PPM
    ppm = abs(accuracy.bias) + _SIGMAS * accuracy.spread
    if ppm > _WIDEST_PPM:
        warnings.warn(
            f"the masses of the EI run are typically {accuracy.typical:.0f} ppm off, too much "
            "for reliable formulas; recalibrate the run",
            MzkernWarning,
            stacklevel=3,
        )
    return float(np.clip(np.ceil(ppm), _LEAST_PPM, _WIDEST_PPM))


def require_accurate_mass(peaks: Peaks, name: str) -> None:
    """Raise if no m/z has more than two decimals, as from a quadrupole."""
    if len(peaks) >= _FEWEST_MATCHES and np.abs(peaks.mz - peaks.mz.round(2)).max() < 1e-4:
        raise ValueError(f"the {name} run has m/z to at most two decimals; formulas need four")
