"""Weighs every candidate by five kinds of evidence, against each other and against none of them."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mzkern._core import annotation as _native
from mzkern._errors import MzkernWarning
from mzkern._segments import offsets_of
from mzkern._statistics import BELL_HEIGHT, MAD_TO_SIGMA, running_quantile
from mzkern._typing import Doubles, Integers
from mzkern.annotation._chance import Decoys, RealShare, Scope, band_width
from mzkern.annotation._drift import doubt_in_scale
from mzkern.annotation._fragments import weigh_in_mixture, weigh_precursor
from mzkern.annotation._isotopes import (
    Isotopologues,
    PeakIndex,
    find_isotopologues,
    isotope_factor,
    isotope_reliability,
)
from mzkern.annotation._matches import Matches, keys_of
from mzkern.annotation._plausibility import (
    PRECURSOR_KINDS,
    RADICAL_PRECURSOR_ODDS,
    USUAL_KINDS,
    chances_by_kind,
)
from mzkern.annotation._prior import Prior
from mzkern.annotation._series import Relatives

# Belief travels one step along a series in a round. More passes change few first choices.
_PASSES, _ROUNDS_A_PASS = 2, 3
# The mass errors are learned from winners with this share of their peak's odds.
_CLEAR_SHARE = 0.8
# The spread of the mass errors, in tolerances: as assumed at first, and the least to be believed.
ASSUMED_SPREAD, _LEAST_SPREAD = 1 / 3, 0.05
# The assumed spread weighs as much as this many peaks, and the usual kinds of ion as this many.
_ASSUMED_PEAKS, _USUAL_KIND_PEAKS = 10, 4
_KIND_ROUNDS = 8
_PEAKS_A_BIN = 100
# An ion outside the bounds has isotopologues too, so it gets this power of the leader's odds.
_SHARED_ISOTOPE_POWER = 0.6
# How often a peak with the place and height of an isotopologue is something else.
CHANCE_ISOTOPOLOGUE = 0.05
_DOUBT_WORTH_A_WARNING = 0.9


@dataclass(frozen=True, eq=False)
class Scores:
    """Each candidate's odds from each kind of evidence, and the isotopologues of the winners."""

    factors: dict[str, Doubles]
    probability: Doubles
    isotopologues: Isotopologues
    noise_threshold: float


def score_candidates(
    matches: Matches,
    index: PeakIndex,
    scopes: Sequence[Scope],
    *,
    precursor: int | None,
    prior: Prior | None,
    threads: int,
    progress: Callable[[int, int], None],
) -> Scores:
    """Score all candidates together, learning the mass errors and the series from the winners."""
    if not len(matches):
        factors = dict.fromkeys(_Weighing.EVIDENCE, np.empty(0))
        return Scores(factors, np.empty(0), Isotopologues(matches, matches.peak), 0.0)
    weighing = _Weighing(matches, index, scopes, precursor, prior, threads)
    for done in range(_PASSES):
        weighing.update()
        weighing.mark_isotopologues()
        weighing.learn_errors()
        for step in range(_ROUNDS_A_PASS):
            progress(done * _ROUNDS_A_PASS + step + 1, _PASSES * _ROUNDS_A_PASS + 1)
            weighing.update(learn=step != 1)
            weighing.weigh_relatives()
    weighing.update(learn=True)
    weighing.weigh_fragments()
    scores = weighing.finish()
    doubt, ppm = doubt_in_scale(scopes, index, np.diff(weighing.offsets), prior, threads)
    np.multiply(scores.probability, 1 - doubt, out=scores.probability)
    if doubt > _DOUBT_WORTH_A_WARNING:
        message = f"the m/z scale seems to be off by {ppm:+.0f} ppm, so no formula is probable"
        warnings.warn(f"{message}; recalibrate it", MzkernWarning, stacklevel=4)
    return scores


class _Weighing:
    """The evidence so far. ``belief``, ``total`` and ``leader`` hold as of the last ``update``."""

    EVIDENCE = ("mass", "isotope", "series", "plausibility", "fragment")

    def __init__(
        self,
        matches: Matches,
        index: PeakIndex,
        scopes: Sequence[Scope],
        precursor: int | None,
        prior: Prior | None,
        threads: int,
    ) -> None:
        self.matches, self.index, self.precursor, self.threads = matches, index, precursor, threads
        self.offsets = offsets_of(matches.peak, len(index))
        self._precursor_rows = slice(0)
        if precursor is not None:
            self._precursor_rows = slice(*self.offsets[precursor : precursor + 2])
        self.belief = np.empty(len(matches))
        self._scopes = [
            (each, RealShare(each.offered, index))
            for each in scopes
            if len(each.taken) or precursor is not None
        ]
        self._is_own = np.ones(len(index), np.bool_)
        self._odds_against, self._shared = np.ones(len(index)), np.ones(len(index))
        self._covered = np.ones(len(index))
        self.factors: dict[str, Doubles] = {}
        self._set_errors(np.zeros(len(index)), np.full(len(index), ASSUMED_SPREAD))

        kinds = chances_by_kind(matches, prior, threads)
        self._mix(kinds, USUAL_KINDS)
        self.update()
        reliability = isotope_reliability(self._winners(), index, threads)
        self.factors["isotope"] = isotope_factor(matches, index, reliability, threads)
        self.update()
        self.mark_isotopologues()
        shares = self._kind_shares(kinds)
        self._mix(kinds, shares)
        decoys = Decoys([scope for scope, _ in self._scopes], index, np.diff(self.offsets))
        self._decoys, self._decoy_prior = (
            decoys,
            shares @ chances_by_kind(decoys.matches, prior, threads),
        )
        self._relatives = Relatives(matches, self.offsets, self._shares_by_prior(), decoys, threads)
        self.factors["series"] = self._relatives.factor
        self._measure_chance()
        self._within_bounds = self._covered.copy()

    def weigh_relatives(self) -> None:
        """Spread the belief by one step."""
        self._relatives.weigh(self.belief)
        self._relatives.factor[self._precursor_rows] = 1.0  # its fragments judge it
        self._measure_chance()

    def _measure_chance(self) -> None:
        chances = self._decoys.chance(self._decoy_prior * self._relatives.decoy_factor)
        for (scope, _), chance in zip(self._scopes, chances, strict=True):
            self._covered[scope.taken] = chance
        if self.precursor is not None:
            self._covered[self.precursor] = 1.0

    def _shares_by_prior(self) -> Doubles:
        """Return each row's share of its peak before any evidence."""
        shares, nothing = np.empty(len(self.matches)), np.zeros(len(self.index))
        _native.share_belief(
            self.offsets, [self.factors["plausibility"]], nothing, shares, self.threads
        )
        return shares

    def update(self, *, learn: bool = False) -> None:
        """Share out the belief; with ``learn``, after a new look at how many peaks are real."""
        self._rival = np.where(self._is_own, self._odds_against * self._par(), np.inf)
        self.total, self.leader = _native.share_belief(
            self.offsets, list(self.factors.values()), self._rival, self.belief, self.threads
        )
        if not learn:
            return
        ratio = np.where(self._is_own, self.total / self._par(), 1.0)
        for scope, real in self._scopes:
            is_taken = np.zeros(len(self.index), np.bool_)
            is_taken[scope.taken] = True
            odds = real.odds_against(np.where(is_taken | ~self._is_own, ratio, 0.0)[real.peaks])
            self._odds_against[real.peaks[is_taken[real.peaks]]] = odds[is_taken[real.peaks]]
        if self.precursor is not None:  # it was picked for being an ion, however weak it is now
            self._odds_against[self.precursor] = self._odds_against[self.leader >= 0].min()
        self.update()

    def _par(self) -> Doubles:
        """Return the total at which a peak's formulas explain it just as well as none does."""
        density = self._covered * self._shared / band_width(self.index.mz)
        return density * self._spread / BELL_HEIGHT

    def _winners(self) -> Matches:
        return self.matches.take(self.leader[self.leader >= 0])

    def _weights(self, rows: Integers) -> Doubles:
        weights: Doubles = np.prod([factor[rows] for factor in self.factors.values()], axis=0)
        return weights

    def _mix(self, kinds: Doubles, shares: Doubles) -> None:
        self.factors["plausibility"] = chance = shares @ kinds
        rows = self._precursor_rows
        chance[rows] = PRECURSOR_KINDS @ kinds[:, rows]
        chance[rows][self.matches.is_radical[rows]] *= RADICAL_PRECURSOR_ODDS

    def _kind_shares(self, kinds: Doubles) -> Doubles:
        """Estimate how many of the ions are molecules, fragments and clusters."""
        matched, evidence = self.leader >= 0, self.factors["mass"] * self.factors["isotope"]
        starts = self.offsets[:-1][matched]
        totals = np.array([np.add.reduceat(kind * evidence, starts) for kind in kinds])
        shares = USUAL_KINDS
        for _ in range(_KIND_ROUNDS):
            peaks = shares * (totals @ (1 / (shares @ totals + self._rival[matched])))
            shares = (peaks + _USUAL_KIND_PEAKS * USUAL_KINDS) / (peaks.sum() + _USUAL_KIND_PEAKS)
        return shares

    def mark_isotopologues(self) -> Isotopologues:
        """Find the winners' isotopologues, which are then no witnesses for anything."""
        rows = self.leader[self.leader >= 0]
        found = find_isotopologues(self._winners(), self._weights(rows), self.index, self.threads)
        self._is_own[:] = True
        self._is_own[found.matches.peak] = False
        self._shared[self.leader >= 0] = np.maximum(self.factors["isotope"][rows], 1)
        self._shared[self.leader >= 0] **= _SHARED_ISOTOPE_POWER
        return found

    def learn_errors(self) -> None:
        """Take each peak's likely error and its spread from the clear winners.

        What is left of the calibration changes with m/z, and the scatter about it with intensity.
        """
        index, peak = self.index, np.flatnonzero(self._is_own & (self.leader >= 0))
        peak = peak[self._weights(self.leader[peak]) > _CLEAR_SHARE * self.total[peak]]
        if not len(peak):
            return
        mz = index.mz[peak]
        error = (mz - self.matches.calculated_mz[self.leader[peak]]) / index.tolerance[peak]
        trust = len(peak) / (len(peak) + _ASSUMED_PEAKS)
        centre = trust * running_quantile(mz, error, index.mz, share=0.5, size=_PEAKS_A_BIN)
        order_by = np.log1p(index.intensity / index.limit) if index.has_heights else index.mz
        scatter = MAD_TO_SIGMA * running_quantile(
            order_by[peak], np.abs(error - centre[peak]), order_by, share=0.5, size=_PEAKS_A_BIN
        )
        spread = trust * scatter + (1 - trust) * ASSUMED_SPREAD
        self._set_errors(centre, np.maximum(spread, _LEAST_SPREAD))

    def _set_errors(self, centre: Doubles, spread: Doubles) -> None:
        """Both are in tolerances."""
        self._spread = spread * self.index.tolerance
        likeliest = self.index.mz - centre * self.index.tolerance
        self.factors["mass"] = _native.fit_masses(
            self.offsets, self.matches.calculated_mz, likeliest, self._spread, self.threads
        )

    def weigh_fragments(self) -> None:
        """Add the evidence of the subformulas."""
        matches, index, belief = self.matches, self.index, self.belief
        if self.precursor is None:
            factor = weigh_in_mixture(matches, self.leader, index, belief, self.threads)
        else:
            alone = [self.factors[name] for name in ("mass", "isotope", "plausibility")]
            rival = self._rival * self._within_bounds / self._covered
            _native.share_belief(self.offsets, alone, rival, belief, self.threads)
            prior = self.factors["plausibility"] / self._within_bounds[matches.peak]
            factor, without = weigh_precursor(
                matches, self.precursor, index, belief, prior, self.threads
            )
            self._odds_against[self.precursor] *= without
        self.factors["fragment"] = factor
        self.update()

    def finish(self) -> Scores:
        """Settle the isotopologues, whose own formulas keep only a small chance."""
        found = self.mark_isotopologues()
        self._is_own[:] = True
        self.update()
        is_marked = np.zeros(len(self.index), np.bool_)
        is_marked[found.matches.peak] = True
        rows = np.flatnonzero(is_marked[self.matches.peak])
        keys = np.zeros(len(self.index), np.uint64)
        keys[found.matches.peak] = keys_of(found.matches.counts, found.matches.elements)
        own = keys_of(self.matches.counts[rows], self.matches.elements)
        # A label that was searched for may be that very isotopologue.
        self.belief[rows[own != keys[self.matches.peak[rows]]]] *= CHANCE_ISOTOPOLOGUE
        return Scores(self.factors, self.belief, found, self._scopes[0][1].noise_threshold())
