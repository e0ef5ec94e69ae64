"""The hypothesis that a peak has none of its formulas: it is noise, or lies outside the bounds.

Such a peak may lie anywhere in the band of masses around its nominal one. Its rival is an ion
drawn from the prior, and the list itself shows how many of its peaks are of which sort.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mzkern._segments import totals
from mzkern._typing import Doubles, Integers
from mzkern.annotation._isotopes import PeakIndex
from mzkern.annotation._matches import Matches
from mzkern.annotation._plausibility import chances_by_kind
from mzkern.annotation._prior import Prior

# The band that the ions of one nominal mass fill: its width in Da at m/z 0, and its growth.
_BAND, _BAND_GROWTH = 0.06, 3e-4
# Decoys come from beside so many peaks, though none that has more matches than _CROWDED.
_FEWEST_PROBES, _MOST_PROBES, _PEAKS_A_PROBE, _CROWDED = 40, 200, 20, 3000
# A window holds about so many formulas at most, and reaches at most this share of the band.
_PROBE_FORMULAS, _PROBE_REACH = 150, 0.2
# That the bounds hold the whole prior is assumed with the weight of this many windows.
_ASSUMED_PROBES = 0.2
# The log odds that a peak has a true formula, as they may be. Before the list is seen they are
# normal, and those of each range of intensities are normal about the whole list's.
_LOG_ODDS = np.linspace(-7, 7, 29)
_USUAL_LOG_ODDS, _LIST_SPREAD, _RANGE_SPREAD = 0.5, 2.0, 1.2
_PEAKS_A_RANGE, _MOST_RANGES, _MOST_VOTERS = 6, 16, 4000
_SHARES = 1 / (1 + np.exp(-_LOG_ODDS))
_LIST_PRIOR = -0.5 * ((_LOG_ODDS - _USUAL_LOG_ODDS) / _LIST_SPREAD) ** 2
_RANGE_PRIOR = np.exp(-0.5 * ((_LOG_ODDS[:, None] - _LOG_ODDS) / _RANGE_SPREAD) ** 2)
_RANGE_PRIOR /= _RANGE_PRIOR.sum(axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Scope:
    """One search of a peak list.

    Attributes:
        offered: The peaks that it was tried on, rising.
        taken: Those whose matches come from it.
        search: Repeats it on m/z values, with a tolerance in Da for each.
    """

    offered: Integers
    taken: Integers
    search: Callable[[Doubles, Doubles], Matches]


def band_width(mz: Doubles) -> Doubles:
    """Return the width in Da over which the ions of a nominal mass are spread."""
    return np.minimum(_BAND + _BAND_GROWTH * mz, 1.0)


class Decoys:
    """The formulas that just miss some peaks of each search.

    Weighed as the matches are, they show how much a peak collects by chance. That takes in how
    much of the prior the bounds hold, and how many relatives any formula has in this list.

    Attributes:
        matches: Their ``peak`` only numbers the windows.
    """

    def __init__(
        self,
        scopes: Sequence[Scope],
        index: PeakIndex,
        sizes: Integers,
        kinds: Doubles,
        prior: Prior | None,
        threads: int,
    ) -> None:
        """``sizes`` has each peak's number of matches, and ``kinds`` the shares of those of ion."""
        parts, weights, self._least, windows = [], [], [], 0
        for scope in scopes:
            peaks = _probes(scope.offered[sizes[scope.offered] < _CROWDED], index)
            mz, tolerance = index.mz[peaks], index.tolerance[peaks]
            reach = tolerance * _PROBE_FORMULAS / (sizes[peaks] + 1)
            reach = np.maximum(np.minimum(reach, _PROBE_REACH * band_width(mz)), tolerance / 2)
            found = scope.search(mz, tolerance + reach)
            is_near_miss = np.abs(found.calculated_mz - mz[found.peak]) > tolerance[found.peak]
            found = found.take(np.flatnonzero(is_near_miss))
            probes = len(peaks) + _ASSUMED_PROBES
            weights.append((band_width(mz) / (2 * reach * probes))[found.peak])
            self._least.append(_ASSUMED_PROBES / probes)
            parts.append(found.at_peaks(windows + np.arange(len(peaks))))
            windows += len(peaks)
        self.matches, self.windows = Matches.merge(parts)[0], windows
        self.scopes = scopes
        self._weight = np.concatenate(weights) * (
            kinds @ chances_by_kind(self.matches, prior, threads)
        )
        self._scope = np.repeat(np.arange(len(parts)), [len(part) for part in parts])

    def chance(self, odds: Doubles) -> Doubles:
        """Return for each search what the prior, times ``odds``, adds up to over a peak's band."""
        return np.asarray(totals(self._scope, odds * self._weight, len(self._least)) + self._least)


def _probes(peaks: Integers, index: PeakIndex) -> Integers:
    """Pick some peaks, evenly along the list."""
    count = min(len(peaks), max(_FEWEST_PROBES, min(len(peaks) // _PEAKS_A_PROBE, _MOST_PROBES)))
    places = (np.arange(count) + 0.5) * len(peaks) / max(count, 1)
    return peaks[np.argsort(index.mz[peaks], kind="stable")[places.astype(np.intp)]]


class RealShare:
    """Learns the share of some peaks that have a true formula, as it changes with intensity."""

    def __init__(self, peaks: Integers, index: PeakIndex) -> None:
        height = (index.intensity / index.limit)[peaks]
        order = np.lexsort((index.mz[peaks], height))
        count = int(np.clip(len(peaks) // _PEAKS_A_RANGE, 1, _MOST_RANGES * index.has_heights or 1))
        self.peaks, self._intensity = peaks[order], index.intensity[peaks[order]]
        self._range = np.arange(len(peaks)) * count // max(len(peaks), 1)
        self._voters = np.arange(0, len(peaks), len(peaks) // _MOST_VOTERS + 1)
        self._starts = np.searchsorted(self._range[self._voters], np.arange(count))
        self._share = np.full(count, 0.5)

    def odds_against(self, ratio: Doubles) -> Doubles:
        """Return the prior odds against each of ``peaks``, from all their likelihood ratios."""
        if not len(ratio):
            return ratio
        fits = np.log1p(_SHARES * (ratio[self._voters, None] - 1))
        by_range = np.add.reduceat(fits, self._starts)
        likelihood = np.exp(by_range - by_range.max(axis=1, keepdims=True))
        given_list = likelihood @ _RANGE_PRIOR.T
        of_list = _LIST_PRIOR + np.log(given_list).sum(axis=0)
        posterior = likelihood * (np.exp(of_list - of_list.max()) / given_list @ _RANGE_PRIOR)
        self._share = posterior @ _SHARES / posterior.sum(axis=1)
        odds: Doubles = (1 / self._share - 1)[self._range]
        return odds

    def noise_threshold(self) -> float:
        """Return the intensity below which the share is under half of that of the tallest peaks."""
        is_clean = self._share >= self._share[-1] / 2
        if is_clean[0]:
            return 0.0
        return float(np.median(self._intensity[self._range == is_clean.argmax() - 1]))
