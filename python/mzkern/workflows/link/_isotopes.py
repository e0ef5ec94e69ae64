"""Tells isotope peaks from monoisotopic ones, and reads sulfur and halogens from M+2."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mzkern._typing import Booleans, Doubles, Integers
from mzkern.workflows._segments import maxima, totals
from mzkern.workflows.link._peaks import CoelutionIndex, Peaks, tolerance
from mzkern.workflows.link._raw import Probe


class _Spacing(NamedTuple):
    """A peak this far above another is its isotope peak, up to a ratio that grows with mass."""

    low: float
    high: float
    ratio: float
    ratio_per_da: float

    @property
    def centre(self) -> float:
        return (self.low + self.high) / 2

    def width(self, mz: Doubles, ppm: float) -> Doubles:
        return (self.high - self.low) / 2 + tolerance(mz, ppm)


# The ratios are about 1.5 times those of an ion made of nothing but TMS groups, or bromine.
_PLUS_ONE = _Spacing(0.99703, 1.00335, 0.05, 0.002)  # 15N, 33S, 29Si, 13C
HEAVY_TWO = _Spacing(1.99580, 1.99795, 0.0, 0.018)  # 34S, 30Si, 37Cl, 81Br
_LIGHT_TWO = _Spacing(2.00425, 2.00671, 0.05, 0.0002)  # 18O, two 13C

# The height that one atom gives to the heavy M+2 peak, relative to M.
HEAVY_TWO_PER_ATOM = {"Si": 0.0335, "S": 0.0447, "Cl": 0.320, "Br": 0.973}

# Measured isotope peaks are often a third too low, in Orbitraps above all. Within these factors
# of theory a height says nothing. The allowance covers other peaks that fall in the window.
_LOWEST_FACTOR, _HIGHEST_FACTOR, _ALLOWANCE = 0.45, 1.5, 0.08
# The standard deviation of the logarithm of a height beyond those factors.
_LOG_SPREAD = 0.25
# Centroids just above the weakest one of a scan still go missing.
_SURELY_SEEN = 2.0
# Deconvolution loses weak isotope peaks at random, up to about this height.
_LEAST_MISSED = 0.08


@dataclass(frozen=True)
class HeavyTwo:
    """Bounds on the heavy M+2 peak of each ion, relative to the ion: 0 and inf if unknown."""

    least: Doubles
    most: Doubles

    def take(self, kept: Booleans | Integers) -> "HeavyTwo":
        return HeavyTwo(self.least[kept], self.most[kept])

    def with_raw(self, scans: Probe) -> "HeavyTwo":
        """Prefer the scans where they show the ion. Its first two targets are M and M+2."""
        ion, heavy = scans.heights[:, 0], scans.heights[:, 1]
        seen = ion > 0
        ion = np.where(seen, ion, 1.0)
        most = np.maximum(heavy, _SURELY_SEEN * scans.weakest) / ion
        return HeavyTwo(np.where(seen, heavy / ion, self.least), np.where(seen, most, self.most))

    def expected_range(self) -> tuple[Doubles, Doubles]:
        """Return the theoretical heights that agree with what was measured."""
        return (self.least - _ALLOWANCE) / _HIGHEST_FACTOR, self.most / _LOWEST_FACTOR

    def misfit(self, ion: Integers, expected: Doubles) -> Doubles:
        """Return by how many standard deviations a formula's M+2 misses that of its ion."""
        too_high = _LOWEST_FACTOR * expected / self.most[ion]
        too_low = self.least[ion] / (_HIGHEST_FACTOR * expected + _ALLOWANCE)
        misfit: Doubles = np.log(np.maximum(np.maximum(too_high, too_low), 1.0)) / _LOG_SPREAD
        return misfit


def find_isotopes(peaks: Peaks, index: CoelutionIndex, ppm: float) -> tuple[Integers, HeavyTwo]:
    """Return the monoisotopic peak of each peak, often itself, and what M+2 shows.

    A missing M+2 counts only as far as other isotope peaks show that it would have been listed.
    """
    parent = np.arange(len(peaks))
    listed = np.where(peaks.listed_area > 0, peaks.listed_area, np.nan)
    heights = {}
    for spacing in (_LIGHT_TWO, HEAVY_TWO, _PLUS_ONE):
        lighter = index.strongest(peaks.mz - spacing.centre, spacing.width(peaks.mz, ppm), peaks.rt)
        peak = np.flatnonzero((lighter >= 0) & (peaks.mz[lighter] < peaks.mz))
        ratio = listed[peak] / listed[lighter[peak]]
        fits = ~(ratio > spacing.ratio + spacing.ratio_per_da * peaks.mz[peak])  # NaN fits
        peak, ratio = peak[fits], ratio[fits]
        parent[peak] = lighter[peak]
        heights[spacing] = totals(lighter[peak], ratio, len(peaks))
    while (parent != parent[parent]).any():
        parent = parent[parent]

    heavy = np.flatnonzero((parent != np.arange(len(peaks))) & (listed > 0))
    weakest = -maxima(peaks.spectrum[heavy], -listed[heavy], peaks.spectra, -np.inf)
    unseen = np.maximum(_SURELY_SEEN * weakest[peaks.spectrum] / listed, _LEAST_MISSED)
    unseen = np.fmin(unseen, np.where(heights[_PLUS_ONE] > 0, heights[_PLUS_ONE], np.inf))
    most = np.nan_to_num(np.maximum(heights[HEAVY_TWO], unseen), nan=np.inf, posinf=np.inf)
    return parent, HeavyTwo(np.nan_to_num(heights[HEAVY_TWO]), most)
