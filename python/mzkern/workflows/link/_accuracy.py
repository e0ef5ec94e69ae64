"""Measures the mass accuracy of a run from its strong light ions, whose formulas are few."""

import math
import warnings
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mzkern._errors import MzkernWarning
from mzkern._segments import places
from mzkern._typing import Doubles, Integers
from mzkern.formula import find_formulas
from mzkern.workflows.link._peaks import Peaks

# Heavy and weak ions stray further than the reference ions, even in the best instruments.
_LEAST_PPM = 4.0
_SIGMAS = 3.5

# The reference ions are the strongest peaks in this range. With so few atoms, an ion has
# few formulas, even at this wide a tolerance.
_WIDEST_PPM = 25.0
_REFERENCE_ELEMENTS = "C1-14 H0-30 N0-1 O0-3 Si0-2 S0-1 P0-1"
_REFERENCE_MZ = (80, 180)
_PEAKS_A_SPECTRUM, _PEAKS = 5, 600
_SAME_ION_DA = 0.01
# The first guess tries these spreads in ppm, and takes this share of the matches to be right.
_GUESSED_SPREADS, _RIGHT_SHARE = (0.5, 1.0, 2.0, 4.0, 8.0), 0.5
# In log odds: 150 to 1, which chance seldom gives to any of the guesses.
_LEAST_EVIDENCE = 5.0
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
    """Return None if the run has too few reference ions, or they agree on no error."""
    light = run.take((run.mz > _REFERENCE_MZ[0]) & (run.mz < _REFERENCE_MZ[1]))
    light = light.take(places(light.spectrum, light.area) < _PEAKS_A_SPECTRUM)
    mz = light.mz[np.argsort(-light.area, kind="stable")[:_PEAKS]]
    found = find_formulas(
        mz, _REFERENCE_ELEMENTS, ppm=_WIDEST_PPM, charge=1, dbe=(0, None), threads=1
    )
    formulas = np.diff(found.offsets)
    if np.count_nonzero(formulas) < _FEWEST_MATCHES:
        return None
    # An ion that many spectra share is one witness: if its match is wrong, it is so in all.
    _, ion, repeats = np.unique(np.rint(mz / _SAME_ION_DA), return_inverse=True, return_counts=True)
    matches = _Matches(found.error_ppm, formulas[formulas > 0], 1 / repeats[ion][formulas > 0])
    guesses = (matches.best_bias(spread) for spread in _GUESSED_SPREADS)
    evidence, bias, spread = max(guesses)
    return matches.fit(bias, spread) if evidence > _LEAST_EVIDENCE else None


class _Matches:
    """The errors of each ion's formulas. One lies near the bias, or all are chance matches.

    Chance puts some formula near any bias, the more easily the more formulas an ion has. So an
    error counts by its odds against that chance.
    """

    def __init__(self, errors: Doubles, formulas: Integers, weights: Doubles) -> None:
        self._errors, self._weights = errors, weights
        self._starts = np.cumsum(formulas) - formulas
        self._ion = np.repeat(np.arange(len(formulas)), formulas)
        self._chance = formulas[self._ion] / (2 * _WIDEST_PPM)

    def _odds(self, bias: Doubles | float, spread: float) -> Doubles:
        density = np.exp(-0.5 * ((self._errors - bias) / spread) ** 2) / (spread * math.tau**0.5)
        return np.asarray(density / self._chance)

    def best_bias(self, spread: float) -> tuple[float, float, float]:
        """Return the highest log odds for this spread, the bias that has them, and the spread."""
        grid = np.arange(-_WIDEST_PPM, _WIDEST_PPM, spread)
        odds = np.add.reduceat(self._odds(grid[:, None], spread), self._starts, axis=1)
        evidence = np.log(_RIGHT_SHARE * odds + 1 - _RIGHT_SHARE) @ self._weights
        return float(evidence.max()), float(grid[evidence.argmax()]), spread

    def fit(self, bias: float, spread: float) -> Accuracy:
        """Refine a guess by expectation and maximisation."""
        share = _RIGHT_SHARE
        for _ in range(_FIT_STEPS):
            odds = share * self._odds(bias, spread)
            belongs = odds / (np.add.reduceat(odds, self._starts) + 1 - share)[self._ion]
            share = belongs.sum() / (len(self._starts) + 1)
            bias = float(np.average(self._errors, weights=belongs))
            variance = np.average((self._errors - bias) ** 2, weights=belongs)
            spread = max(math.sqrt(variance), _LEAST_SPREAD)
        least = max(_LEAST_BIAS, _LEAST_STANDARD_ERRORS * spread / math.sqrt(belongs.sum()))
        if abs(bias) > least:
            return Accuracy(bias, spread)
        return Accuracy(0.0, math.hypot(bias, spread))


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
