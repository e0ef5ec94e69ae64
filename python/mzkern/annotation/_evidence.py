"""What speaks for a candidate whatever the other peaks turn out to be: mass, isotopes, prior."""

from dataclasses import dataclass

import numpy as np

from mzkern._core import annotation as _native
from mzkern._segments import Groups, expand, offsets_of
from mzkern._statistics import BELL_HEIGHT
from mzkern._typing import Doubles, Integers
from mzkern.annotation._chance import band_width
from mzkern.annotation._isotopes import PeakIndex, isotope_factor, isotope_reliability
from mzkern.annotation._matches import Matches
from mzkern.annotation._plausibility import (
    PRECURSOR_KINDS,
    RADICAL_PRECURSOR_ODDS,
    USUAL_KINDS,
    chances_by_kind,
)
from mzkern.annotation._prior import Prior

ASSUMED_SPREAD = 1 / 3  # of the mass errors, in tolerances
# The usual kinds of ion weigh as much as this many peaks.
_USUAL_KIND_PEAKS, _KIND_ROUNDS = 4, 8
_SAMPLED_PEAKS = 3000  # tell the kinds of ion and the reliability of the isotopologues
_ROWS_IN_CACHE = 1 << 16


@dataclass(frozen=True, eq=False)
class Evidence:
    """Each row's odds by their source, and the shares of the kinds of ion in the list."""

    factors: dict[str, Doubles]
    kinds: Doubles

    @classmethod
    def of(
        cls,
        matches: Matches,
        index: PeakIndex,
        precursor: int | None,
        prior: Prior | None,
        threads: int,
    ) -> "Evidence":
        """Weigh some matches, of which there must be at least one."""
        offsets, spread = offsets_of(matches.peak, len(index)), ASSUMED_SPREAD * index.tolerance
        mass = _native.fit_masses(offsets, matches.calculated_mz, index.mz, spread, threads)
        rows = _sample(offsets, index)
        sample = matches if rows is None else matches.take(rows)
        fit = mass if rows is None else mass[rows]
        by_kind, peaks = chances_by_kind(sample, prior, threads), Groups(sample.peak)
        likeliest = sample.take(peaks.best(fit * (USUAL_KINDS @ by_kind)))
        isotope = isotope_factor(
            matches, index, isotope_reliability(likeliest, index, threads), threads
        )

        fit = fit * (isotope if rows is None else isotope[rows])
        par = (spread / band_width(index.mz) / BELL_HEIGHT)[likeliest.peak]
        kinds = _kind_shares(np.add.reduceat(by_kind * fit, peaks.starts, axis=1) / par)
        if rows is None:
            chance = kinds @ by_kind
        else:
            size = _ROWS_IN_CACHE * threads
            blocks = (matches.take(slice(at, at + size)) for at in range(0, len(matches), size))
            chance = np.concatenate([kinds @ chances_by_kind(b, prior, threads) for b in blocks])
        if precursor is not None:
            own = slice(*offsets[precursor : precursor + 2])
            ions = matches.take(own)
            chance[own] = PRECURSOR_KINDS @ (
                by_kind[:, own] if rows is None else chances_by_kind(ions, prior, threads)
            )
            chance[own][ions.is_radical] *= RADICAL_PRECURSOR_ODDS
        return cls({"mass": mass, "isotope": isotope, "plausibility": chance}, kinds)

    def odds(self) -> Doubles:
        """Return the product of each row's factors."""
        odds = self.factors["mass"] * self.factors["isotope"]
        odds *= self.factors["plausibility"]
        return odds

    def take(self, rows: Integers) -> "Evidence":
        """Keep these rows."""
        return Evidence({name: each[rows] for name, each in self.factors.items()}, self.kinds)


def _sample(offsets: Integers, index: PeakIndex) -> Integers | None:
    """Return the rows of peaks from all along a long list, or None for all rows."""
    matched = np.flatnonzero(np.diff(offsets))
    if len(matched) <= 2 * _SAMPLED_PEAKS:
        return None
    by_mz = matched[np.argsort(index.mz[matched], kind="stable")]
    peaks = np.sort(by_mz[:: len(matched) // _SAMPLED_PEAKS])
    return expand(offsets[peaks], offsets[peaks + 1])[1]


def _kind_shares(ratios: Doubles) -> Doubles:
    """Estimate how common each kind is, from its likelihood over that of none, as kinds x peaks."""
    shares = USUAL_KINDS
    for _ in range(_KIND_ROUNDS):
        peaks = shares * (ratios @ (1 / (shares @ ratios + 1)))
        shares = (peaks + _USUAL_KIND_PEAKS * USUAL_KINDS) / (peaks.sum() + _USUAL_KIND_PEAKS)
    return shares
