"""The evidence that peaks give each other, as belief spreads among their candidates."""

import numpy as np

from mzkern._core import annotation as _native
from mzkern._segments import offsets_of
from mzkern._statistics import BELL_HEIGHT, MAD_TO_SIGMA, running_quantile
from mzkern._typing import Doubles, Integers
from mzkern.annotation._chance import Decoys, RealShare, band_width
from mzkern.annotation._evidence import ASSUMED_SPREAD, Evidence
from mzkern.annotation._fragments import MOST_ELEMENTS, weigh_in_mixture, weigh_precursor
from mzkern.annotation._isotopes import Isotopologues, PeakIndex, find_isotopologues
from mzkern.annotation._matches import Matches, keys_of
from mzkern.annotation._series import Relatives

# The mass errors are learned from winners with this share of their peak's odds.
_CLEAR_SHARE = 0.8
_LEAST_SPREAD = 0.05  # of the mass errors, in tolerances
_ASSUMED_PEAKS = 10  # the assumed spread weighs as much as this many
_PEAKS_A_BIN = 100
# An ion outside the bounds has isotopologues too, so it gets this power of the leader's odds.
_SHARED_ISOTOPE_POWER = 0.6
# How often a peak with the place and height of an isotopologue is something else.
CHANCE_ISOTOPOLOGUE = 0.05
# Real fragments vouch for their precursor more than for each other, and unreal ones less.
_PRECURSOR_POWER = 1.5
# This share of the lists of up to so many peaks are fragments of their heaviest one.
_PURE_SHARE, MOST_PURE_PEAKS = 0.3, 200


class Weighing:
    """The evidence so far.

    Attributes:
        factors: Each row's odds by their source.
        belief: Each row's probability, as of the last ``update``.
    """

    def __init__(
        self,
        matches: Matches,
        evidence: Evidence,
        index: PeakIndex,
        decoys: Decoys,
        precursor: int | None,
        threads: int,
    ) -> None:
        self.matches, self.index, self.precursor, self.threads = matches, index, precursor, threads
        self.offsets, self.belief = offsets_of(matches.peak, len(index)), np.empty(len(matches))
        self._precursor_rows = slice(0)
        if precursor is not None:
            self._precursor_rows = slice(*self.offsets[precursor : precursor + 2])
        self._decoys = decoys
        self._scopes = [(scope, RealShare(scope.offered, index)) for scope in decoys.scopes]
        self._likeliest_mz, self._spread = index.mz, ASSUMED_SPREAD * index.tolerance
        # For each peak: that it is no isotopologue, the prior odds that it has no true formula,
        # what it would then gain from isotopologues, and what a decoy there collects.
        self._is_own = np.ones(len(index), np.bool_)
        self._odds_against, self._shared, self._covered = np.ones((3, len(index)))

        self.factors = dict(evidence.factors)
        self._relatives = Relatives(matches, self.offsets, self._shares_by_prior(), decoys, threads)
        self.factors["series"] = self._relatives.factor
        self._measure_chance()
        self._within_bounds = self._covered.copy()
        self.update()

    def weigh_relatives(self) -> None:
        """Spread the belief by one step."""
        self._relatives.weigh(self.belief)
        self._relatives.factor[self._precursor_rows] = 1.0  # its fragments judge it
        self._measure_chance()

    def _measure_chance(self) -> None:
        chances = self._decoys.chance(self._relatives.decoy_factor)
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
            self._odds_against[self.precursor] = np.inf
            others = self._odds_against[self.leader >= 0]
            of_the_best = others.min() if len(others) > 1 else 1.0
            self._odds_against[self.precursor] = of_the_best**_PRECURSOR_POWER
        rival = np.where(self._is_own, self._odds_against * self._par(), np.inf)
        with np.errstate(invalid="ignore"):  # an isotopologue has no belief, before or after
            change = np.nan_to_num((self.total + self._rival) / (self.total + rival))
        self.belief *= np.repeat(change, np.diff(self.offsets))
        self._rival = rival

    def _par(self) -> Doubles:
        """Return the total at which a peak's formulas explain it just as well as none does."""
        density = self._covered * self._shared / band_width(self.index.mz)
        return density * self._spread / BELL_HEIGHT

    def _winners(self) -> Matches:
        return self.matches.take(self.leader[self.leader >= 0])

    def _weights(self, rows: Integers) -> Doubles:
        weights: Doubles = np.prod([factor[rows] for factor in self.factors.values()], axis=0)
        return weights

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
        self._spread = np.maximum(spread, _LEAST_SPREAD) * index.tolerance
        self._likeliest_mz = index.mz - centre * index.tolerance
        self.factors["mass"] = self.fit_masses(self.matches)

    def fit_masses(self, matches: Matches) -> Doubles:
        """Return the odds that the errors, as learned so far, give any matches of these peaks."""
        offsets = offsets_of(matches.peak, len(self.index))
        return _native.fit_masses(
            offsets, matches.calculated_mz, self._likeliest_mz, self._spread, self.threads
        )

    def weigh_fragments(self) -> None:
        """Add the evidence of the subformulas."""
        matches, index = self.matches, self.index
        if self.precursor is not None:
            factor = self._as_fragments_of(self.precursor, 1.0)
        else:
            factor = weigh_in_mixture(matches, self.leader, index, self.belief, self.threads)
            own = np.flatnonzero(self._is_own & (self.leader >= 0))
            if 1 < len(own) <= MOST_PURE_PEAKS and len(matches.elements) <= MOST_ELEMENTS:
                heaviest = int(own[index.mz[own].argmax()])
                factor[self.offsets[heaviest] : self.offsets[heaviest + 1]] = 1.0
                factor *= self._as_fragments_of(heaviest, _PURE_SHARE)
        self.factors["fragment"] = factor
        self.update()

    def _as_fragments_of(self, peak: int, chance: float) -> Doubles:
        matches, belief = self.matches, np.empty(len(self.matches))
        alone = [self.factors[name] for name in ("mass", "isotope", "plausibility")]
        rival = self._rival * self._within_bounds / self._covered
        _native.share_belief(self.offsets, alone, rival, belief, self.threads)
        prior = self.factors["plausibility"] / self._within_bounds[matches.peak]
        return weigh_precursor(
            matches, peak, self.index, belief, prior, self.threads, chance=chance
        )

    def settle(self) -> Isotopologues:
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
        return found

    def noise_threshold(self) -> float:
        """Return the intensity below which the widest search finds mostly noise."""
        return max(self._scopes, key=lambda each: len(each[0].taken))[1].noise_threshold()
