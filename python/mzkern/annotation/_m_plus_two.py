"""Where isotope peaks lie, and what M+2 says of sulfur, silicon and the halogens."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mzkern._typing import Booleans, Doubles, Integers


class Spacing(NamedTuple):
    """A peak this far above another is its isotope peak, up to a ratio that grows with mass."""

    low: float
    high: float
    ratio: float
    ratio_per_da: float

    @property
    def centre(self) -> float:
        return (self.low + self.high) / 2

    def width(self, tolerance: Doubles) -> Doubles:
        return (self.high - self.low) / 2 + tolerance


# The ratios are about 1.5 times those of an ion made of nothing but TMS groups, or bromine.
PLUS_ONE = Spacing(0.99703, 1.00335, 0.05, 0.002)  # 15N, 33S, 29Si, 13C
HEAVY_TWO = Spacing(1.99580, 1.99795, 0.0, 0.018)  # 34S, 30Si, 37Cl, 81Br
LIGHT_TWO = Spacing(2.00425, 2.00671, 0.05, 0.0002)  # 18O, two 13C

# The height that one atom gives to the heavy M+2 peak, relative to M.
HEAVY_TWO_PER_ATOM = {"Si": 0.0335, "S": 0.0447, "Cl": 0.320, "Br": 0.973}

# Measured isotope peaks are often a third too low, in Orbitraps above all. Within these factors
# of theory a height says nothing. The allowance covers other peaks that fall in the window.
_LOWEST_FACTOR, _HIGHEST_FACTOR, _ALLOWANCE = 0.45, 1.5, 0.08
# The standard deviation of the logarithm of a height beyond those factors.
_LOG_SPREAD = 0.25
# Centroids just above the weakest one of a scan still go missing.
SURELY_SEEN = 2.0


@dataclass(frozen=True)
class HeavyTwo:
    """Bounds on the heavy M+2 peak of each ion, relative to the ion: 0 and inf if unknown."""

    least: Doubles
    most: Doubles

    def take(self, kept: Booleans | Integers) -> "HeavyTwo":
        return HeavyTwo(self.least[kept], self.most[kept])

    def with_raw(self, ion: Doubles, heavy: Doubles, weakest: Doubles) -> "HeavyTwo":
        """Prefer the heights of M and M+2 in raw scans, where those show the ion."""
        seen = ion > 0
        ion = np.where(seen, ion, 1.0)
        most = np.maximum(heavy, SURELY_SEEN * weakest) / ion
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
