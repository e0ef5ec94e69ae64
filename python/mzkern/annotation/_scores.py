"""Weighs every candidate by five kinds of evidence, against each other and against none of them."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mzkern._errors import MzkernWarning
from mzkern._segments import Groups
from mzkern._typing import Doubles, Integers
from mzkern.annotation._chance import Decoys, Scope
from mzkern.annotation._drift import doubt_in_scale
from mzkern.annotation._evidence import Evidence
from mzkern.annotation._isotopes import Isotopologues, PeakIndex
from mzkern.annotation._matches import Matches
from mzkern.annotation._prior import Prior
from mzkern.annotation._weighing import MOST_PURE_PEAKS, Weighing

_SOURCES = ("mass", "isotope", "series", "fragment", "plausibility")
# Belief travels one step along a series in a round. More rounds change few first choices.
_ROUNDS, _ROUNDS_FOR_ERRORS = 6, (0, 3)
# In a search of so many rows, series cannot save one whose own odds are this share of the best.
_MANY_ROWS, _HOPELESS = 100_000, 1e-6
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
    sizes: Integers,
    precursor: int | None,
    prior: Prior | None,
    threads: int,
    progress: Callable[[int, int], None],
) -> Scores:
    """Score all candidates together, learning the mass errors and the series from the winners.

    ``sizes`` has the number of matches that the search gave each peak, before any were sifted out.
    """
    if not len(matches):
        factors = dict.fromkeys(_SOURCES, np.empty(0))
        return Scores(factors, np.empty(0), Isotopologues(matches, matches.peak), 0.0)
    scopes = [scope for scope in scopes if len(scope.taken)] or scopes
    evidence = Evidence.of(matches, index, precursor, prior, threads)
    rows = None if precursor is not None else _contenders(matches, evidence)
    weighing = Weighing(
        matches if rows is None else matches.take(rows),
        evidence if rows is None else evidence.take(rows),
        index,
        Decoys(scopes, index, sizes, evidence.kinds, prior, threads),
        precursor,
        threads,
    )
    for done in range(_ROUNDS):
        progress(done + 1, _ROUNDS + 1)
        if done in _ROUNDS_FOR_ERRORS:
            weighing.mark_isotopologues()
            weighing.learn_errors()
            weighing.update(learn=True)
        weighing.weigh_relatives()
        weighing.update(learn=done % 2 == 1)
    weighing.weigh_fragments()
    isotopologues = weighing.settle()

    factors, probability = weighing.factors, weighing.belief
    probability *= _trust_in_scale(*doubt_in_scale(scopes, index, sizes, prior, threads))
    if rows is not None:
        factors = evidence.factors | {"mass": weighing.fit_masses(matches)}
        for name in ("series", "fragment"):
            factors[name] = _spread(weighing.factors[name], rows, len(matches), 1.0)
        probability = _spread(probability, rows, len(matches), 0.0)
    return Scores(factors, probability, isotopologues, weighing.noise_threshold())


def _contenders(matches: Matches, evidence: Evidence) -> Integers | None:
    """Return the rows that are worth the evidence of other peaks, or None for all."""
    if len(matches) < _MANY_ROWS or len((peaks := Groups(matches.peak)).starts) <= MOST_PURE_PEAKS:
        return None
    odds = evidence.odds()
    return np.flatnonzero(odds >= peaks.spread(_HOPELESS * np.maximum.reduceat(odds, peaks.starts)))


def _spread(values: Doubles, rows: Integers, size: int, others: float) -> Doubles:
    whole = np.full(size, others)
    whole[rows] = values
    return whole


def _trust_in_scale(doubt: float, ppm: float) -> float:
    if doubt > _DOUBT_WORTH_A_WARNING:
        message = f"the m/z scale seems to be off by {ppm:+.0f} ppm, so no formula is probable"
        warnings.warn(f"{message}; recalibrate it", MzkernWarning, stacklevel=5)
    return 1 - doubt
