"""Turns the measured accuracy of both runs into corrections and tolerances."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from mzkern._errors import MzkernWarning
from mzkern._typing import Doubles
from mzkern.workflows.link._accuracy import (
    WIDEST_PPM,
    Accuracy,
    accuracy_of_steps,
    has_light_ions,
    measure_accuracy,
)
from mzkern.workflows.link._peaks import Peaks

# Heavy and weak ions stray further than the reference ions, even in the best instruments.
_LEAST_PPM, _SIGMAS, _WEAK_PEAKS = 4.0, 3.5, 1.5
_LEAST_SIGMA = 0.8
# This much of a bias is taken to remain, since it changes along the mass range.
_BIAS_LEFT = 0.4
# A run whose accuracy cannot be measured is searched this widely.
_UNMEASURED_PPM = 8.0
# Masses that scatter less than this would agree on formulas, if their calibration were sound.
_SHARP_PPM = 2.0
# Offsets of light ions that scatter less than this say little about the heavy molecular ions.
_LEAST_SOFT_OFFSETS = 1.5


class MassErrors(NamedTuple):
    """In ppm: the biases to remove, of each run and spectrum, the tolerances, and the scatter."""

    ei_bias: float
    ci_bias: float
    ei_biases: Doubles
    ci_biases: Doubles
    ppm: float
    molecule_ppm: float
    ei_sigma: float
    ci_sigma: float

    @classmethod
    def unmeasured(cls, ei: Peaks, ci: Peaks, ppm: float) -> "MassErrors":
        sigma = ppm / _SIGMAS
        return cls(0.0, 0.0, np.zeros(ei.spectra), np.zeros(ci.spectra), ppm, ppm, sigma, sigma)


def measure_errors(ei: Peaks, ci: Peaks, ppm: float | None, recalibrate: bool) -> MassErrors:
    """Measure both runs, which may be one. Raises if either has no accurate mass."""
    hard = measure_accuracy(ei) or _ei_without_references(ei, ppm)
    measured = hard if ci is ei else measure_accuracy(ci)
    soft = measured or accuracy_of_steps(ci, "soft") or Accuracy.plain(ci, hard.spread)

    left = _BIAS_LEFT if recalibrate else 1.0
    ei_error = left * abs(hard.bias), hard.within if recalibrate else hard.spread
    # Few soft spectra have the light ions to show their own bias, which varies as that of EI does.
    ci_error = left * abs(soft.bias), max(soft.spread, math.hypot(soft.within, hard.between))
    if ppm is not None:
        molecule_ppm = ppm
    else:
        needed = max(bias + _SIGMAS * spread for bias, spread in (ei_error, ci_error))
        ppm = float(np.clip(math.ceil(round(needed, 6)), _LEAST_PPM, WIDEST_PPM))
        molecule_ppm = ppm if measured else max(ppm + abs(hard.bias), _UNMEASURED_PPM)

    if _SIGMAS * max(hard.within, measured.within if measured else 0.0) > WIDEST_PPM:
        _warn(
            f"the masses need a tolerance of over {WIDEST_PPM:g} ppm, which is too wide for "
            "reliable formulas"
        )

    def sigma(error: tuple[float, float], widest: float) -> float:
        return min(max(_WEAK_PEAKS * math.hypot(*error), _LEAST_SIGMA), widest / 3)

    ci_sigma = sigma(ci_error, molecule_ppm)
    if not measured:
        ci_sigma = max(ci_sigma, min(molecule_ppm, _UNMEASURED_PPM + abs(hard.bias)) / _SIGMAS)
    if not recalibrate:
        hard, soft = Accuracy.plain(ei, hard.spread), Accuracy.plain(ci, soft.spread)
    own_offsets = ci is ei or soft.between >= _LEAST_SOFT_OFFSETS
    ci_biases = soft.biases if own_offsets else np.full(ci.spectra, soft.bias)
    ei_sigma = sigma(ei_error, ppm)
    return MassErrors(
        hard.bias, soft.bias, hard.biases, ci_biases, ppm, molecule_ppm, ei_sigma, ci_sigma
    )


def _ei_without_references(ei: Peaks, ppm: float | None) -> Accuracy:
    by_steps = accuracy_of_steps(ei, "EI")
    if has_light_ions(ei) and (by_steps is None or by_steps.spread < _SHARP_PPM):
        _warn(
            f"the light ions of the EI run fit no formulas within {WIDEST_PPM:g} ppm, so its mass "
            "bias is not known; check the calibration"
        )
    spread = min(ppm or math.inf, _UNMEASURED_PPM) / _SIGMAS
    return Accuracy.plain(ei, max(spread, by_steps.spread if by_steps else 0.0))


def _warn(message: str) -> None:
    warnings.warn(message, MzkernWarning, stacklevel=5)
