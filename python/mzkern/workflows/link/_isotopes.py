"""Tells isotope peaks from monoisotopic ones across the groups of a run, and measures them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mzkern._segments import maxima, totals
from mzkern._statistics import student
from mzkern._typing import Booleans, Doubles, Integers
from mzkern.annotation import expected_height, swaps_of
from mzkern.formula import Formula
from mzkern.workflows.link._peaks import CoelutionIndex, Peaks, tolerance

# Covers the rounding of the ends of a window, in Da.
_EDGE = 1e-5
# An isotope peak may be this much taller than that of the extreme ion of its window.
_TALLER = 1.5
# Peaks just above the weakest one of a spectrum still go missing, and deconvolution loses weak
# isotope peaks at random, up to about this height.
_SURELY_SEEN, _LEAST_MISSED = 2.0, 0.08
# Measured heights may be as low as this share of theory, in Orbitraps above all. Beyond that their
# logarithm scatters this much, and other peaks add about this height.
_LOWEST_RECOVERY, _LOG_SPREAD, _ALLOWANCE = 0.8, 0.2, 0.03


class Window(NamedTuple):
    """Isotope peaks lie from ``low`` to ``high`` Da above their ion, up to some height."""

    low: float
    high: float
    height: float
    height_per_da: float

    @classmethod
    def of(cls, shifts: list[float], extreme: str, height: float) -> "Window":
        """``extreme`` is the group of atoms that gives the tallest such peak for its mass."""
        low, high, group = min(shifts) - _EDGE, max(shifts) + _EDGE, Formula(extreme)
        counts = np.array([list(group.counts.values())])
        tallest = expected_height(counts, list(group.counts), low, high)[0]
        return cls(low, high, height, _TALLER * tallest / group.mass)

    @property
    def centre(self) -> float:
        return (self.low + self.high) / 2

    def width(self, mz: Doubles, ppm: float) -> Doubles:
        return (self.high - self.low) / 2 + tolerance(mz, ppm)

    def expected(self, counts: NDArray[np.integer[Any]], elements: Sequence[str]) -> Doubles:
        """Return the height that each formula gives to this window."""
        return expected_height(counts, elements, self.low, self.high)


def _shifts(elements: str) -> list[float]:
    return [swaps_of(element)[0].shift for element in elements.split()]


PLUS_ONE = Window.of(_shifts("C N Si"), "C3H9Si", 0.05)
HEAVY_TWO = Window.of(_shifts("S Cl Br"), "Br", 0.0)
_LIGHT_TWO = Window.of([*_shifts("O"), 2 * _shifts("C")[0]], "C30H30", 0.05)


@dataclass(frozen=True)
class Heights:
    """Bounds on one isotope peak of each ion, relative to the ion: 0 and inf if unknown."""

    least: Doubles
    most: Doubles

    def take(self, kept: Booleans | Integers) -> "Heights":
        return Heights(self.least[kept], self.most[kept])

    def with_raw(self, ion: Doubles, heavy: Doubles, weakest: Doubles) -> "Heights":
        """Prefer the heights in raw scans, where those show the ion."""
        seen = ion > 0
        ion = np.where(seen, ion, 1.0)
        most = np.maximum(heavy, _SURELY_SEEN * weakest) / ion
        return Heights(np.where(seen, heavy / ion, self.least), np.where(seen, most, self.most))

    def fit(self, ion: Integers, expected: Doubles) -> Doubles:
        """Return the log-likelihood of each expected height, which is 0 within the bounds."""
        nearest = np.clip(expected, self.least[ion], (self.most / _LOWEST_RECOVERY)[ion])
        return student(np.log((expected + _ALLOWANCE) / (nearest + _ALLOWANCE)) / _LOG_SPREAD)

    def beside(self, plus_one: "Heights") -> "Heights":
        """Allow that an M+2 peak may hold, unresolved, the ions with two of the M+1 isotopes."""
        return Heights(np.maximum(self.least - plus_one.least**2 / 2, 0.0), self.most)


class Isotopes(NamedTuple):
    """For each peak: its monoisotopic peak, often itself, and its own M+1 and heavy M+2."""

    parent: Integers
    plus_one: Heights
    heavy_two: Heights


def find_isotopes(peaks: Peaks, reach: float, ppm: float) -> Isotopes:
    """A missing peak counts only as far as other isotope peaks show that it would be listed."""
    index, parent = CoelutionIndex(peaks, reach), np.arange(len(peaks))
    listed = np.where(peaks.listed_area > 0, peaks.listed_area, np.nan)
    seen, covered = {}, {}
    for window in (_LIGHT_TWO, HEAVY_TWO, PLUS_ONE):
        lighter = index.strongest(peaks.mz - window.centre, window.width(peaks.mz, ppm), peaks.rt)
        peak = np.flatnonzero((lighter >= 0) & (peaks.mz[lighter] < peaks.mz))
        lighter, ratio = lighter[peak], listed[peak] / listed[lighter[peak]]
        fits = ~(ratio > window.height + window.height_per_da * peaks.mz[peak])  # NaN fits
        parent[peak[fits]] = lighter[fits]
        seen[window], covered[window] = (
            totals(lighter[fits], ratio[fits], len(peaks)),
            lighter[~fits],
        )
    while (parent != parent[parent]).any():
        parent = parent[parent]

    heavy = np.flatnonzero((parent != np.arange(len(peaks))) & (listed > 0))
    weakest = -maxima(peaks.spectrum[heavy], -listed[heavy], peaks.spectra, -np.inf)
    unseen = np.maximum(_SURELY_SEEN * weakest[peaks.spectrum] / listed, _LEAST_MISSED)
    unseen = np.fmin(unseen, np.where(seen[PLUS_ONE] > 0, seen[PLUS_ONE], np.inf))

    def heights(window: Window) -> Heights:
        most = np.where(seen[window] == 0, unseen, seen[window])
        most[covered[window]] = np.inf  # another ion lies on top of it
        return Heights(np.nan_to_num(seen[window]), np.where(np.isnan(most), np.inf, most))

    plus_one = heights(PLUS_ONE)
    return Isotopes(parent, plus_one, heights(HEAVY_TWO).beside(plus_one))
