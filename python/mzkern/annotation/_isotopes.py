"""Isotopologue peaks: as evidence for a formula, and as peaks to be marked for what they are."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from mzkern._core import annotation as _native
from mzkern._segments import offsets_of
from mzkern._statistics import running_quantile
from mzkern._typing import Doubles, Integers
from mzkern.annotation._envelope import Swap, swaps_of
from mzkern.annotation._matches import Matches, is_principal

# The weakest peaks are this quantile of the intensities of so many neighbouring ones.
_WEAKEST_QUANTILE, _WEAKEST_PEAKS = 0.1, 150
# In a long list, a peak of twice their height is listed half of the time. The weakest of only a
# few peaks is seldom near the limit, so the factor is halved for a list of this many.
_EVEN_ODDS_HEIGHT, _SHORT_LIST = 2.0, 3.0
# Even in a full list, an isotopologue goes missing now and then.
_MOST_RELIABLE = 0.95
# A list that shows this share of the isotopologues that it should is a full one.
_FULL_LIST_SHARE = 0.5
_LEAST_EVIDENT_ABUNDANCE = 0.002


class PeakIndex:
    """A peak list made ready for look-ups. All arguments and results are in the list's order."""

    def __init__(self, mz: Doubles, intensity: Doubles, tolerance: Doubles) -> None:
        self.mz, self.tolerance = np.ascontiguousarray(mz), np.ascontiguousarray(tolerance)
        self.intensity = np.where(np.isfinite(intensity) & (intensity > 0), intensity, 0.0)
        seen = self.intensity > 0
        self.has_heights = bool(seen.any() and np.ptp(self.intensity[seen]) > 0)
        self.limit = np.ones(len(mz))
        if self.has_heights:
            weakest = running_quantile(
                mz[seen], self.intensity[seen], mz, share=_WEAKEST_QUANTILE, size=_WEAKEST_PEAKS
            )
            self.limit = _EVEN_ODDS_HEIGHT * weakest * len(mz) / (len(mz) + _SHORT_LIST)
        order = np.argsort(mz, kind="stable")
        self.native = self.mz, self.intensity, self.tolerance, self.limit, order, mz[order]

    def __len__(self) -> int:
        return len(self.mz)


@dataclass(frozen=True, eq=False)
class Isotopologues:
    """The peaks that other peaks' formulas explain: one labelled formula each, and its parent."""

    matches: Matches
    parent: Integers  # the peak of the formula without the labels


def isotope_reliability(likeliest: Matches, index: PeakIndex, threads: int) -> float:
    """Return how surely the list shows an isotopologue that is tall enough.

    One that was stripped of them, or a fragment spectrum, must not count against every element
    that has any. With nothing to go by, it is half reliable.
    """
    _, due, found = _weigh(likeliest, index, 1.0, threads)
    return _MOST_RELIABLE * min((found / _FULL_LIST_SHARE + 0.5) / (due + 1), 1.0)


def isotope_factor(matches: Matches, index: PeakIndex, reliability: float, threads: int) -> Doubles:
    """Return the odds that the peaks around each candidate give it."""
    return _weigh(matches, index, reliability, threads)[0]


def _weigh(
    matches: Matches, index: PeakIndex, reliability: float, threads: int
) -> tuple[Doubles, float, float]:
    if not index.has_heights:
        return np.ones(len(matches)), 0.0, 0.0
    swaps = [s for s in _swaps(matches) if s.target.abundance > _LEAST_EVIDENT_ABUNDANCE]
    carbon = next((place for place, s in enumerate(swaps) if s.target.symbol == "[13C]"), -1)
    ions, table = _ions(matches, index), _table(swaps, matches)
    return _native.weigh_isotopes(index.native, ions, table, carbon, reliability, threads)


def find_isotopologues(
    winners: Matches, merit: Doubles, index: PeakIndex, threads: int
) -> Isotopologues:
    """Find the isotopologues of one formula a peak, by their place and their height.

    Where two peaks claim each other, the one whose formula has more ``merit`` is the parent.
    """
    swaps = [s for s in _swaps(winners) if is_principal(s.source) and index.has_heights]
    peak, row, used = _native.claim_isotopologues(
        index.native, _ions(winners, index), _table(swaps, winners), merit, threads
    )
    used = used.reshape(len(peak), len(swaps))
    labelled = winners.take(row).with_elements(
        [*winners.elements, *(swap.target.symbol for swap in swaps)]
    )
    for swap, atoms in zip(swaps, used.T, strict=True):
        labelled.counts[:, labelled.column_of(swap.source)] -= atoms
        labelled.counts[:, labelled.column_of(swap.target)] += atoms
    shift = used @ np.array([swap.shift for swap in swaps]) / np.maximum(abs(labelled.charges), 1)
    labelled = dataclasses.replace(
        labelled, peak=peak, calculated_mz=labelled.calculated_mz + shift
    )
    return Isotopologues(labelled, winners.peak[row])


def _swaps(matches: Matches) -> list[Swap]:
    """List every swap away from a principal isotope, and each swap of a searched label back."""
    elements = dict.fromkeys(each.element for each in matches.nuclides)
    away = [swap for element in elements for swap in swaps_of(element)]
    back = [Swap(swap.target, swap.source) for swap in away]
    return [swap for swap in away + back if matches.column_of(swap.source) >= 0]


def _table(swaps: list[Swap], matches: Matches) -> list[tuple[int, int, float, float]]:
    return [
        (matches.column_of(swap.source), matches.column_of(swap.target), swap.shift, swap.ratio)
        for swap in swaps
    ]


def _ions(matches: Matches, index: PeakIndex) -> tuple[Integers, Integers, Integers]:
    return offsets_of(matches.peak, len(index)), matches.counts, matches.charges
