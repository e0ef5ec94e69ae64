"""Isotopologue peaks: as evidence for a formula, and as peaks to be marked for what they are."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mzkern._statistics import log_bell, running_quantile
from mzkern._typing import Booleans, Doubles, Integers
from mzkern.annotation._matches import Matches, is_principal
from mzkern.formula import Nuclide, isotopes, nuclide
from mzkern.signals import nearest

# The detection limit is this quantile of the intensities of so many neighbouring peaks.
_LIMIT_QUANTILE, _LIMIT_PEAKS = 0.1, 150
# A peak of this many times the limit is listed half of the time.
_EVEN_ODDS_HEIGHT = 2.0
# Relative error of an isotope ratio: at best, and added at the detection limit.
_RATIO_ERROR, _RATIO_ERROR_AT_LIMIT = 0.2, 0.4
# Instruments separate peaks that are about this many mass tolerances apart.
_RESOLVED_TOLERANCES = 10.0
# The peaks within this many Da of a place tell how likely one is to lie there by chance.
_CROWDING_SPAN = 0.05
_LEAST_CHANCE = 0.02
# Even in a full list, an isotopologue goes missing now and then.
_MOST_RELIABLE = 0.95
# A list that shows this share of the isotopologues that it should was not stripped of them.
_FULL_LIST_SHARE = 0.25
# Weaker isotopologues are no evidence in practice, and only cost time.
_LEAST_RATIO = 1e-3
_LEAST_EVIDENT_ABUNDANCE = 0.002
_LEAST_HEIGHT = 0.3  # of the detection limit
# A marked peak's height, over that expected. FT instruments under-report weak peaks.
_MARKED_HEIGHTS = (0.25, 2.5)
_MOST_SUBSTITUTIONS = 8


class PeakIndex:
    """A peak list made ready for look-ups. All arguments and results are in the list's order."""

    def __init__(self, mz: Doubles, intensity: Doubles, tolerance: Doubles) -> None:
        self.mz, self.tolerance = mz, tolerance
        self.intensity = np.where(intensity > 0, intensity, 0.0)
        self._order = np.argsort(mz, kind="stable")
        self._sorted = mz[self._order]
        seen = self.intensity > 0
        self.has_heights = bool(seen.any() and np.ptp(self.intensity[seen]) > 0)
        self.limit = np.ones(len(mz))
        if self.has_heights:
            self.limit = running_quantile(
                mz[seen], self.intensity[seen], mz, share=_LIMIT_QUANTILE, size=_LIMIT_PEAKS
            )

    def find(self, peak: Integers, shift: Doubles | float) -> Integers:
        """Return the peak that lies ``shift`` from each given one, or -1."""
        target = self.mz[peak] + shift
        found = self._order[nearest(self._sorted, target)]
        close = (np.abs(self.mz[found] - target) <= self.tolerance[peak]) & (found != peak)
        return np.where(close, found, -1)

    def height_at(self, shift: float) -> Doubles:
        """Return the height of the peak that lies ``shift`` from each peak, or 0."""
        return np.append(self.intensity, 0.0)[self.find(np.arange(len(self.mz)), shift)]

    def cover_at(self, shift: float) -> Doubles:
        """Return the height of the tallest peak that could have swallowed one there."""
        target = self.mz + shift
        around = np.searchsorted(self._sorted, target) + np.arange(-2, 2)[:, None]
        others = self._order[np.clip(around, 0, len(self.mz) - 1)]
        merged = np.abs(self.mz[others] - target) <= _RESOLVED_TOLERANCES * self.tolerance
        cover: Doubles = (self.intensity[others] * merged).max(axis=0)
        # Past the end of the list nothing was recorded, so anything may be there.
        cover[(target < self._sorted[0]) | (target > self._sorted[-1])] = np.inf
        return cover

    def chance_at(self, shift: float) -> Doubles:
        """Return how likely an unrelated peak is to lie there."""
        edges = self.mz + shift + [[-_CROWDING_SPAN], [_CROWDING_SPAN]]
        low, high = np.searchsorted(self._sorted, edges)
        chance: Doubles = np.maximum(high - low, 1) * self.tolerance / _CROWDING_SPAN
        return chance + _LEAST_CHANCE


@dataclass(frozen=True)
class _Swap:
    """The exchange of one atom for another isotope of its element."""

    source: Nuclide
    target: Nuclide

    def shift(self, charge: int) -> float:
        return (self.target.mass - self.source.mass) / max(abs(charge), 1)

    def ratio(self, matches: Matches) -> Doubles:
        """Return the natural height of each candidate after the swap, over that before."""
        ways = matches.count_of(self.source) / (matches.count_of(self.target) + 1.0)
        return ways * (self.target.abundance / self.source.abundance)


def _swaps(matches: Matches) -> Iterator[_Swap]:
    """Yield every swap away from a principal isotope, and each swap of a minor one back to it."""
    for source, counts in zip(matches.nuclides, matches.counts.T, strict=True):
        for target in isotopes(source.element) if counts.any() and source.abundance else ():
            if is_principal(source) != is_principal(target):
                yield _Swap(source, target)


@dataclass(frozen=True, eq=False)
class _Prediction:
    """What one swap predicts for the candidates that it says anything about."""

    candidates: Integers
    visibility: Doubles  # how surely the peak should stand alone in the list
    is_found: Booleans
    support: Doubles  # how much better the swap explains the peak there than chance does


def isotope_score(matches: Matches, index: PeakIndex, likeliest: Integers) -> Doubles:
    """Return the log of the odds that the peaks around each candidate give it.

    The ``likeliest`` candidates show whether the list holds isotopologues at all. One that was
    stripped of them, or a fragment spectrum, must not count against every element that has any.
    """
    score = np.zeros(len(matches))
    if not index.has_heights:
        return score
    evident = (swap for swap in _swaps(matches) if swap.target.abundance > _LEAST_EVIDENT_ABUNDANCE)
    predictions = [_predict(swap, matches, index) for swap in evident]
    is_likeliest = np.zeros(len(matches), dtype=bool)
    is_likeliest[likeliest] = True
    due, found = 1.0, _FULL_LIST_SHARE / 2  # with nothing to go by, half reliable
    for each in predictions:
        weights = each.visibility * is_likeliest[each.candidates]
        due, found = due + weights.sum(), found + weights[each.is_found].sum()
    reliability = _MOST_RELIABLE * min(found / due / _FULL_LIST_SHARE, 1.0)
    for each in predictions:
        score[each.candidates] += np.log1p(reliability * (each.support - each.visibility))
    return score


def _predict(swap: _Swap, matches: Matches, index: PeakIndex) -> _Prediction:
    shift = swap.shift(matches.charge)
    expected = swap.ratio(matches) * index.intensity[matches.peak]
    candidates = np.flatnonzero(expected > _LEAST_HEIGHT * index.limit[matches.peak])
    peak, expected = matches.peak[candidates], expected[candidates]
    visibility = 1 / (1 + (_EVEN_ODDS_HEIGHT * index.limit[peak] / expected) ** 3)
    visibility[index.cover_at(shift)[peak] > (1 - _RATIO_ERROR) * expected] = 0.0

    observed = index.height_at(shift)[peak]
    is_found = observed > 0
    found = peak[is_found]
    carbon = _blended_carbon(swap, matches, index, candidates[is_found])
    fit = _height_fit(observed[is_found], expected[is_found] + carbon, index.limit[found])
    rival = index.chance_at(shift)[found]
    blended = carbon > 0
    rival[blended] += _height_fit(
        observed[is_found][blended], carbon[blended], index.limit[found][blended]
    )
    support = np.zeros(len(candidates))
    support[is_found] = fit / rival
    # A peak that was found covers its own place, yet it shows that the list has isotopologues.
    due = is_found & (support > 1) & (expected > _EVEN_ODDS_HEIGHT * index.limit[peak])
    return _Prediction(candidates, np.where(due, 1.0, visibility), is_found, support)


def _blended_carbon(swap: _Swap, matches: Matches, index: PeakIndex, chosen: Integers) -> Doubles:
    """Return the height of the 13C or 13C2 peak, where the tolerance cannot tell it apart."""
    carbon = _Swap(nuclide("C"), nuclide("[13C]"))
    atoms = round(swap.shift(1))
    if swap.source.element == "C" or atoms not in (1, 2):
        return np.zeros(len(chosen))
    peak = matches.peak[chosen]
    gap = abs(swap.shift(matches.charge) - atoms * carbon.shift(matches.charge))
    ratio = carbon.ratio(matches)[chosen] ** atoms / atoms
    return np.where(gap <= index.tolerance[peak], ratio * index.intensity[peak], 0.0)


def _height_fit(observed: Doubles, expected: Doubles, limit: Doubles) -> Doubles:
    """Return how much likelier this height is for the predicted peak than for any peak."""
    error = np.hypot(_RATIO_ERROR, _RATIO_ERROR_AT_LIMIT * limit / expected)
    fit: Doubles = np.exp(log_bell(np.log(observed / expected) / error)) / error
    return fit


@dataclass(frozen=True, eq=False)
class Isotopologues:
    """The peaks that other peaks' formulas explain: one labelled formula each, and its parent."""

    matches: Matches
    parent: Integers  # the peak of the formula without the labels


def find_isotopologues(winners: Matches, index: PeakIndex) -> Isotopologues:
    """Find the isotopologues of one formula a peak, by their place and their height."""
    swaps = [s for s in _swaps(winners) if is_principal(s.source)] if index.has_heights else []
    parent, used, ratio = _pattern(winners, swaps, index)
    shift = used @ np.array([swap.shift(winners.charge) for swap in swaps])
    source = winners.peak[parent]
    target = index.find(source, shift)
    claims = _fitting_claims(source, target, ratio, index)

    labelled = winners.take(parent[claims]).with_elements([swap.target.symbol for swap in swaps])
    counts = labelled.counts
    for swap, atoms in zip(swaps, used[claims].T, strict=True):
        counts[:, labelled.nuclides.index(swap.source)] -= atoms.astype(counts.dtype)
        counts[:, labelled.nuclides.index(swap.target)] += atoms.astype(counts.dtype)
    labelled = dataclasses.replace(
        labelled,
        peak=target[claims],
        calculated_mz=labelled.calculated_mz + shift[claims],
    )
    return Isotopologues(labelled, source[claims])


def _pattern(
    winners: Matches, swaps: list[_Swap], index: PeakIndex
) -> tuple[Integers, Integers, Doubles]:
    """List the isotopologues that could be seen: whose each is, its swaps, its relative height."""
    least = _LEAST_HEIGHT * index.limit / np.maximum(index.intensity, np.finfo(np.float32).tiny)
    least = np.maximum(least[winners.peak], _LEAST_RATIO)
    parent, ratio = np.arange(len(winners)), np.ones(len(winners))
    used = np.zeros((len(winners), len(swaps)), dtype=np.int8)
    for place, swap in enumerate(swaps):
        siblings = [other.source == swap.source for other in swaps]
        left = winners.count_of(swap.source)[parent] - used[:, siblings].sum(axis=1)
        already = winners.count_of(swap.target)[parent]
        rows, height = np.arange(len(parent)), ratio
        parents, useds, ratios = [parent], [used], [ratio]
        for atoms in range(1, _MOST_SUBSTITUTIONS + 1):
            ways = (left[rows] - atoms + 1) / (already[rows] + atoms)
            height = height * ways * (swap.target.abundance / swap.source.abundance)
            visible = height >= least[parent[rows]]
            rows, height = rows[visible], height[visible]
            parents.append(parent[rows])
            ratios.append(height)
            useds.append(used[rows])
            useds[-1][:, place] = atoms
        parent, used, ratio = np.concatenate(parents), np.concatenate(useds), np.concatenate(ratios)
    return parent[len(winners) :], used[len(winners) :], ratio[len(winners) :]


def _fitting_claims(
    source: Integers, target: Integers, ratio: Doubles, index: PeakIndex
) -> Integers:
    """Pick the one predicted isotopologue that each peak is, if any, in the order of the peaks."""
    claims = np.flatnonzero(target >= 0)
    claims = claims[np.argsort(-ratio[claims], kind="stable")]
    # Isotopologues that fall on one peak add up, and the tallest names it.
    pairs = source[claims] * len(index.mz) + target[claims]
    _, tallest, pair = np.unique(pairs, return_index=True, return_inverse=True)
    expected = np.bincount(pair, ratio[claims]) * index.intensity[source[claims[tallest]]]
    claims = claims[tallest]
    height = index.intensity[target[claims]] / expected
    fits = (height >= _MARKED_HEIGHTS[0]) & (height <= _MARKED_HEIGHTS[1])
    claims = claims[fits][np.argsort(np.abs(np.log(height[fits])), kind="stable")]
    # An isotopologue's own formula is a chance match, so what that predicts does not count.
    from_free_peaks = claims[~np.isin(source[claims], target[claims])]
    claims = claims[~np.isin(source[claims], target[from_free_peaks])]
    claims = claims[~np.isin(source[claims], target[claims])]
    return claims[np.unique(target[claims], return_index=True)[1]]
