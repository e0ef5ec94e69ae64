"""The score of every candidate: four kinds of evidence, each the logarithm of an odds ratio."""

from dataclasses import dataclass

import numpy as np

from mzkern._segments import Groups
from mzkern._statistics import MAD_TO_SIGMA, log_bell, running_quantile
from mzkern._typing import Doubles
from mzkern.annotation._isotopes import (
    Isotopologues,
    PeakIndex,
    find_isotopologues,
    isotope_score,
)
from mzkern.annotation._matches import Matches
from mzkern.annotation._plausibility import plausibility
from mzkern.annotation._series import Relatives

# Belief travels one step along a series in a round. More passes change few first choices.
_PASSES, _ROUNDS_A_PASS = 2, 3
# The mass errors are learned from winners with this share of their peak's odds.
_CLEAR_SHARE = 0.8
# The spread of the mass errors, in tolerances: as assumed at first, and the least to be believed.
_ASSUMED_SPREAD, _LEAST_SPREAD = 1 / 3, 0.05
# The assumption weighs as much as this many peaks.
_ASSUMED_PEAKS = 10
_PEAKS_A_BIN = 100


@dataclass(frozen=True, eq=False)
class Scores:
    """The parts of each candidate's score, and the isotopologues of the winners."""

    mass: Doubles
    isotope: Doubles
    series: Doubles
    plausibility: Doubles
    isotopologues: Isotopologues


def score_candidates(matches: Matches, index: PeakIndex) -> Scores:
    """Score all candidates together, learning the mass errors and the series from the winners."""
    if not len(matches):
        nothing = np.empty(0)
        return Scores(nothing, nothing, nothing, nothing, Isotopologues(matches, matches.peak))
    peaks = Groups(matches.peak)
    error = (index.mz[matches.peak] - matches.calculated_mz) / index.tolerance[matches.peak]
    mass = log_bell(error / _ASSUMED_SPREAD)
    prior = plausibility(matches)
    isotope = isotope_score(matches, index, peaks.best(mass + prior))
    relatives = Relatives(matches, peaks.shares(prior))
    series = np.zeros(len(matches))

    for _ in range(_PASSES):
        total = mass + isotope + series + prior
        is_own = np.ones(len(index.mz), dtype=bool)
        is_own[find_isotopologues(matches.take(peaks.best(total)), index).matches.peak] = False
        is_own = is_own[matches.peak]
        clear = np.flatnonzero(is_own & (peaks.shares(total) > _CLEAR_SHARE))
        if len(clear):
            centre, spread = _error_model(matches.take(clear), index)
            mass = log_bell((error - centre[matches.peak]) / spread[matches.peak])
        for _ in range(_ROUNDS_A_PASS):
            series = relatives.score(peaks.shares(mass + isotope + series + prior) * is_own)
    winners = matches.take(peaks.best(mass + isotope + series + prior))
    return Scores(mass, isotope, series, prior, find_isotopologues(winners, index))


def _error_model(winners: Matches, index: PeakIndex) -> tuple[Doubles, Doubles]:
    """Return each peak's likely error and its spread, in tolerances.

    What is left of the calibration changes with m/z, and the scatter about it with intensity.
    """
    peak = winners.peak
    error = (index.mz[peak] - winners.calculated_mz) / index.tolerance[peak]
    trust = len(peak) / (len(peak) + _ASSUMED_PEAKS)
    centre = trust * running_quantile(index.mz[peak], error, index.mz, share=0.5, size=_PEAKS_A_BIN)
    order_by = np.log1p(index.intensity / index.limit) if index.has_heights else index.mz
    scatter = MAD_TO_SIGMA * running_quantile(
        order_by[peak], np.abs(error - centre[peak]), order_by, share=0.5, size=_PEAKS_A_BIN
    )
    return centre, np.maximum(trust * scatter + (1 - trust) * _ASSUMED_SPREAD, _LEAST_SPREAD)
