"""Isotope patterns, computed by IsoSpec from molmass's masses and abundances."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mzkern._arguments import as_number
from mzkern._typing import Doubles
from mzkern.formula._nuclides import ELECTRON_MASS, Nuclide, isotopes, nuclide

if TYPE_CHECKING:
    import pandas as pd

# Some hundreds of megabytes, and a few seconds.
_MOST_ISOTOPOLOGUES = 1e7
# IsoSpec's table of factorials ends at ten million atoms.
_MOST_ATOMS = 1_000_000
# Joined peaks are summed from fine ones that are this much under the threshold.
_DEPTH_FOR_JOINING = 1e-2


@dataclass(frozen=True, eq=False, repr=False)
class IsotopePattern:
    """Peaks by rising m/z. ``abundance`` is each one's share of all ions of the formula."""

    mz: Doubles
    abundance: Doubles

    @property
    def intensity(self) -> Doubles:
        """The abundances, scaled so that the tallest peak is 1."""
        return self.abundance / float(self.abundance.max())

    def to_frame(self) -> "pd.DataFrame":
        """Return ``mz``, ``abundance`` and ``intensity`` as a table."""
        import pandas as pd

        return pd.DataFrame(
            {"mz": self.mz, "abundance": self.abundance, "intensity": self.intensity}
        )

    def __len__(self) -> int:
        return len(self.mz)

    def __repr__(self) -> str:
        return f"IsotopePattern({len(self)} peaks, m/z {self.mz[0]:.4f} to {self.mz[-1]:.4f})"


def pattern_of(
    counts: Mapping[str, int], charge: int, threshold: float, resolution: float | None
) -> IsotopePattern:
    """Do the work of ``Formula.isotope_pattern``."""
    threshold = as_number(threshold, "threshold", above=0)
    if threshold >= 1:
        raise ValueError(f"threshold must be less than 1, not {threshold:g}")
    if not 0 < sum(counts.values()) <= _MOST_ATOMS:
        raise ValueError(f"an isotope pattern needs from 1 to {_MOST_ATOMS:,} atoms")
    if resolution is None:
        masses, abundance = _fine_structure(counts, threshold)
    else:
        resolution = as_number(resolution, "resolution", above=0)
        masses, abundance = _fine_structure(counts, threshold * _DEPTH_FOR_JOINING)
        masses, abundance = _join(masses, abundance, resolution)
    kept = abundance >= threshold * abundance.max()
    mz = (masses[kept] - charge * ELECTRON_MASS) / max(abs(charge), 1)
    return IsotopePattern(mz, abundance[kept])


def _fine_structure(counts: Mapping[str, int], threshold: float) -> tuple[Doubles, Doubles]:
    import IsoSpecPy

    mixtures = [_mixture(symbol) for symbol in counts]
    shares = [[share for _, share in mixture] for mixture in mixtures]
    if _log_isotopologues(list(counts.values()), shares, threshold) > math.log(_MOST_ISOTOPOLOGUES):
        raise ValueError(
            f"the isotope pattern would have over {_MOST_ISOTOPOLOGUES:,.0f} peaks: raise threshold"
        )
    found = IsoSpecPy.IsoThreshold(
        threshold,
        absolute=False,
        atomCounts=list(counts.values()),
        isotopeMasses=[[isotope.mass for isotope, _ in mixture] for mixture in mixtures],
        isotopeProbabilities=shares,
    )
    order = np.argsort(found.np_masses(), kind="stable")
    return found.np_masses()[order], found.np_probs()[order]


def _mixture(symbol: str) -> list[tuple[Nuclide, float]]:
    named = nuclide(symbol)
    if symbol != named.element:
        return [(named, 1.0)]
    return [(isotope, isotope.abundance) for isotope in isotopes(symbol) if isotope.abundance > 0]


def _log_isotopologues(counts: list[int], shares: list[list[float]], threshold: float) -> float:
    """Estimate their number as the volume in which a Gaussian exceeds the threshold."""
    variances = []
    for count, element in zip(counts, shares, strict=True):
        # A multinomial is a chain of binomials: each isotope is drawn from the atoms still left.
        left = 1.0
        for share in reversed(element[1:]):
            variances.append(count * share * (1 - share / left))
            left -= share
    variances.sort(reverse=True)
    # An isotope too rare to vary adds no dimension, so take the most that any leading set gives.
    log_volume = largest = 0.0
    for dimensions, variance in enumerate(variances, start=1):
        log_volume += math.log(-2 * math.pi * math.log(threshold) * variance) / 2
        largest = max(largest, log_volume - math.lgamma(dimensions / 2 + 1))
    return largest


def _join(masses: Doubles, abundance: Doubles, resolution: float) -> tuple[Doubles, Doubles]:
    """Join each run of peaks that no gap of ``mass / resolution`` parts, at its centre of mass."""
    starts = np.flatnonzero(np.diff(masses, prepend=-np.inf) >= masses / resolution)
    joined = np.add.reduceat(abundance, starts)
    return np.add.reduceat(masses * abundance, starts) / joined, joined
