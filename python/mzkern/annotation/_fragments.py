"""Evidence from subformulas: an ion is judged by its fragments, and they by it."""

import math

import numpy as np

from mzkern._segments import offsets_of
from mzkern._typing import Doubles, Integers
from mzkern.annotation._isotopes import PeakIndex
from mzkern.annotation._matches import Matches
from mzkern.annotation._plausibility import RADICAL_SHARES
from mzkern.annotation._prior import LOWEST_COVALENT_DBE
from mzkern.annotation._subformulas import Formulas, rank_by_subformulas

# The share of a precursor's ions that are no part of it: others that were isolated with it, and
# fragments that took up water or nitrogen in the cell.
_STRANGER_SHARE = 0.03
# Some fragments are ions of the prior that happen to fit inside their precursor, and the others
# draw their atoms from it at random.
_FITTING_SHARE, _DRAWN_SHARE = 0.4, 0.6
# Fragments repeat each other's evidence. Their likeness to a precursor counts as that of at most
# this many, and whether they fit inside it grows with the root of their number, at this weight.
_INDEPENDENT_FRAGMENTS, _FIT_WEIGHT = 5.0, 0.6
_SHORTLIST = 64
_MOST_SUPPORT = 200.0  # a logarithm, whose exponential must leave room for other factors
_LEAST_VALUE, _TINY = 0.01, 1e-200
_EVERY_ROW = 1e9  # a margin
_MOST_ATOMS, MOST_ELEMENTS = 255, 16  # of the subformula kernel
# In a mixture, the tallest peaks are judged by the formulas of the tallest clear ones below them.
_JUDGED_PEAKS, _WITNESSES, _LEAST_WITNESS_BELIEF = 300, 60, 0.5
# An ion gains this factor if it holds all of them, as the molecule of a pure compound does, and
# less by this logarithm for each that it does not.
_PURE_GAIN, _OUTSIDE_COST = 8.0, 2.0


def weigh_precursor(
    matches: Matches,
    precursor: int,
    index: PeakIndex,
    belief: Doubles,
    prior: Doubles,
    threads: int,
    *,
    chance: float = 1.0,
) -> Doubles:
    """Return each row's odds as the precursor or as its fragment.

    ``belief`` comes from mass, isotopes and ``prior``. Series would only repeat the fragments.
    ``chance`` is that the peak is a precursor at all.
    """
    factor = np.ones(len(matches))
    parents = np.flatnonzero(matches.peak == precursor)
    mass = index.mz[matches.peak] * np.maximum(np.abs(matches.charges), 1)
    rows = np.flatnonzero(mass < mass[parents].max(initial=0) - 0.5)
    rows = rows[matches.peak[rows] != precursor]
    if not len(rows):
        return factor
    # What explains a peak whatever the precursor is.
    anyway = 1 - (1 - _STRANGER_SHARE) * np.bincount(matches.peak[rows], belief[rows], len(index))

    repeats = 1 + belief[rows].sum() / _INDEPENDENT_FRAGMENTS
    fit_weight, likeness_weight = _FIT_WEIGHT / math.sqrt(repeats), 1 / repeats

    # A bound from below for every parent picks those that are worth the whole model.
    value = np.log1p(_FITTING_SHARE * belief[rows] / anyway[matches.peak[rows]])
    strong = value > _LEAST_VALUE
    support = _support(matches, rows[strong], value[strong], parents, threads)
    support = (fit_weight + likeness_weight) * (support + np.log(anyway).sum())
    shortlist = np.argsort(-support - np.log(belief[parents] + _TINY), kind="stable")[:_SHORTLIST]
    parent, row, odds = _fragment_odds(matches, parents[shortlist], rows, prior)

    def explained(weights: Doubles) -> Doubles:
        cells = np.bincount(
            parent * len(index) + matches.peak[row], weights, len(shortlist) * len(index)
        )
        total: Doubles = np.log(cells.reshape(len(shortlist), -1) + anyway).sum(axis=1)
        return total

    support[shortlist] = fit_weight * explained((1 - _STRANGER_SHARE) * belief[row])
    support[shortlist] += likeness_weight * explained(odds * belief[row])
    # Even the true precursor holds only the true formula of each peak, and none of a noise peak.
    held = np.log((1 - _STRANGER_SHARE) * belief[rows] + anyway[matches.peak[rows]])
    support -= (fit_weight + likeness_weight) * (belief[rows] @ held + anyway @ np.log(anyway))
    as_precursor = chance * np.exp(np.clip(support, -_MOST_SUPPORT, _MOST_SUPPORT))
    factor[parents] = as_precursor + 1 - chance
    total = belief[parents] @ factor[parents] + max(1 - belief[parents].sum(), _TINY)
    trust = (belief[parents] * as_precursor)[shortlist] / total
    inside = np.bincount(row, trust[parent] * odds, len(matches))[rows]
    factor[rows] = inside + 1 - (1 - _STRANGER_SHARE) * min(trust.sum(), 1.0)
    return factor


def _fragment_odds(
    matches: Matches, parents: Integers, rows: Integers, prior: Doubles
) -> tuple[Integers, Integers, Doubles]:
    """List each parent's subformulas, and how much likelier it makes each than the prior does."""
    whole = matches.counts[parents]
    rows = rows[(matches.counts[rows] <= whole.max(axis=0)).all(axis=1)]
    fits = np.ones((len(parents), len(rows)), np.bool_)
    for most, atoms in zip(whole.T, matches.counts[rows].T, strict=True):
        fits &= atoms.copy() <= most[:, None]
    parent, row = np.nonzero(fits)
    row = rows[row]

    whole, part = whole[parent], matches.counts[row]
    masses = np.array([each.mass for each in matches.nuclides])
    share = np.clip(part @ masses / (whole @ masses), 1e-3, 1 - 1e-3)
    log_factorial = np.append(0.0, np.log(np.arange(1, whole.max(initial=0) + 1)).cumsum())
    ways = (log_factorial[whole] - log_factorial[part] - log_factorial[whole - part]).sum(axis=1)
    draw = ways + part.sum(axis=1) * np.log(share) + (whole - part).sum(axis=1) * np.log1p(-share)
    # The draws spread over about this many nominal masses, of which the peak has one.
    masses_drawn = np.sqrt(2 * np.pi * share * (1 - share) * (whole @ masses**2))
    radicals = RADICAL_SHARES["fragment"]
    parity = 2 * np.where(matches.is_radical[row], radicals, 1 - radicals)
    dbe = matches.dbe[row]
    is_bonded = np.minimum(dbe, matches.dbe[parents[parent]] - dbe + 1) >= LOWEST_COVALENT_DBE
    drawn = np.exp(draw) * masses_drawn * parity * is_bonded
    return parent, row, _FITTING_SHARE + _DRAWN_SHARE * drawn / prior[row]


def weigh_in_mixture(
    matches: Matches, leader: Integers, index: PeakIndex, belief: Doubles, threads: int
) -> Doubles:
    """Return each row's odds as the ion from which the spectrum's lighter ions came."""
    factor = np.ones(len(matches))
    tallest = np.lexsort((index.mz, -index.intensity))
    tallest = tallest[leader[tallest] >= 0][:_JUDGED_PEAKS]
    witnesses = tallest[belief[leader[tallest]] > _LEAST_WITNESS_BELIEF][:_WITNESSES]
    if not len(witnesses) or len(matches.elements) > MOST_ELEMENTS:
        return factor
    witnesses, is_judged = np.sort(witnesses), np.zeros(len(index), np.bool_)
    is_judged[tallest] = True
    rows, voices = np.flatnonzero(is_judged[matches.peak]), belief[leader[witnesses]]
    peak = matches.peak[rows]
    inside = _support(matches, leader[witnesses], voices, rows, threads)
    inside -= np.where(np.isin(rows, leader[witnesses]), belief[rows], 0)  # none vouches for itself
    lighter = ((index.mz[witnesses] < index.mz[tallest, None]) @ voices)[np.argsort(tallest)]
    lighter = lighter[np.searchsorted(np.sort(tallest), peak)]
    outside = np.maximum(lighter - inside, 0)
    as_pure = np.exp(-_OUTSIDE_COST * outside / np.sqrt(1 + lighter / _INDEPENDENT_FRAGMENTS))
    gain = (1 - outside / (lighter + 2)) ** 2 + _PURE_GAIN * lighter / (lighter + 2) * as_pure
    # The gain moves belief among a peak's formulas, and says nothing of whether it has one.
    weight = belief[rows] + _TINY
    factor[rows] = gain * np.bincount(peak, weight)[peak] / np.bincount(peak, weight * gain)[peak]
    return factor


def _support(
    matches: Matches, fragments: Integers, value: Doubles, parents: Integers, threads: int
) -> Doubles:
    """For each parent, add up over the peaks the best value of a fragment that fits inside it."""
    if len(matches.elements) > MOST_ELEMENTS:
        raise ValueError(f"with a precursor, elements may name at most {MOST_ELEMENTS} symbols")

    def formulas(rows: Integers, offsets: Integers, score: Doubles) -> Formulas:
        counts = np.minimum(matches.counts[rows], _MOST_ATOMS).astype(np.uint8)
        return Formulas(matches.elements, offsets, counts, np.zeros(len(rows)), score)

    peaks, peak = np.unique(matches.peak[fragments], return_inverse=True)
    one = np.zeros(1, np.int64)
    ranked = rank_by_subformulas(
        np.array([0, len(peaks)]),
        formulas(fragments, offsets_of(peak, len(peaks)), value),
        formulas(parents, np.array([0, len(parents)]), np.zeros(len(parents))),
        one,
        one,
        margin=_EVERY_ROW,
        threads=threads,
    )
    support = np.zeros(len(parents))
    support[ranked.rows] = ranked.support
    return support
