"""From a peak list to ranked formulas."""

import dataclasses
import math
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from mzkern._arguments import as_floats, as_integer
from mzkern._segments import Groups
from mzkern._typing import Booleans, Doubles, Integers
from mzkern.annotation._assignments import Assignments
from mzkern.annotation._calibration import Calibration
from mzkern.annotation._isotopes import PeakIndex
from mzkern.annotation._matches import Matches
from mzkern.annotation._recalibration import calibration_for
from mzkern.annotation._scores import score_candidates
from mzkern.formula import ElementBounds, find_formulas, hill_formulas
from mzkern.signals import PeakList, Traces

# Formulas whose odds are within a factor of ten of the best are in a near-tie with it.
_NEAR_TIE = math.log(10)
# Ranking needs about 300 bytes a candidate.
MAX_CANDIDATES = 10_000_000
_LEAST_TOLERANCE_DA = 1e-9  # errors are measured in tolerances, so none may be 0


def rank_formulas(
    peaks: PeakList | Traces | ArrayLike,
    elements: ElementBounds,
    *,
    ppm: ArrayLike = 2.0,
    da: ArrayLike = 0.0,
    recalibrate: Calibration | Literal["series"] | ArrayLike | None = None,
    window_ppm: float | None = None,
    isotopologues: bool = False,
    best: int | None = None,
    closest: int | None = None,
    max_candidates: int | None = MAX_CANDIDATES,
    **search: Any,
) -> Assignments:
    """Find every formula of each peak, as ``find_formulas`` does, and rank them by the evidence.

    The peaks are evidence for each other, so pass one whole spectrum at a time.

    Args:
        peaks: A peak list, traces (for their mean spectrum), or m/z values alone.
        elements: The bounds, as for ``find_formulas``.
        ppm: The relative tolerance: one value, or one for each peak.
        da: The absolute tolerance, likewise. The wider of the two applies.
        recalibrate: The true m/z of calibrants, ``"series"`` for the data's own, or a calibration.
        window_ppm: How far off the scale may be before that; by default 20, or ten tolerances.
        isotopologues: Give each marked isotopologue its labelled formula, in place of its matches.
        best: Keep that many formulas a peak, after ranking.
        closest: Rank only that many formulas a peak, those with the smallest errors.
        max_candidates: Refuse to rank more formulas. None is no limit.
        **search: Passed to ``find_formulas``: charge, adduct, dbe, rules, valences, threads, ...
    """
    peaks = as_peaks(peaks)
    best = None if best is None else as_integer(best, "best", minimum=1)
    closest = None if closest is None else as_integer(closest, "closest", minimum=1)
    calibration = calibration_for(
        peaks,
        recalibrate,
        lambda mz, window: Matches.of(find_formulas(mz, elements, ppm=window, **search)),
        ppm=ppm,
        window_ppm=window_ppm,
    )
    mz = calibration.apply(peaks.mz) if calibration else peaks.mz
    found = find_formulas(
        mz, elements, ppm=ppm, da=da, best=closest, max_candidates=max_candidates, **search
    )
    ranked, source = rank_matches(
        Matches.of(found), peaks, calibration, ppm=ppm, da=da, isotopologues=isotopologues
    )
    if best is not None:
        ranked, source = ranked.select(ranked.rank <= best), source[ranked.rank <= best]
    if not found.adduct:
        return ranked
    molecules = hill_formulas(found.neutral_counts[source], found.elements)
    notes = {
        "adduct": np.full(len(ranked), found.adduct, dtype=object),
        "neutral_formula": np.array(molecules, dtype=object),
    }
    return dataclasses.replace(ranked, notes=notes)


def as_peaks(data: PeakList | Traces | ArrayLike) -> PeakList:
    """Return the spectrum to assign. Bare m/z values get NaN for their intensities."""
    if isinstance(data, Traces):
        return data.mean_spectrum()
    if isinstance(data, PeakList):
        return data
    mz = np.atleast_1d(as_floats(data, "peaks", ndim=(0, 1))).astype(np.float64)
    return PeakList(mz, np.full(len(mz), np.nan))


def rank_matches(
    matches: Matches,
    peaks: PeakList,
    calibration: Calibration | None,
    *,
    ppm: ArrayLike,
    da: ArrayLike,
    isotopologues: bool,
) -> tuple[Assignments, Integers]:
    """Rank matches. Also return the row of ``matches`` that each ranked row comes from."""
    mz = calibration.apply(peaks.mz) if calibration else peaks.mz
    tolerance = np.maximum(np.maximum(da, _LEAST_TOLERANCE_DA), 1e-6 * np.asarray(ppm) * mz)
    scores = score_candidates(matches, PeakIndex(mz, peaks.intensity, tolerance))
    source, ambiguous = _order(
        matches.peak, scores.mass + scores.isotope + scores.series + scores.plausibility
    )
    rows = matches.take(source)
    labelled, parents = scores.isotopologues.matches, scores.isotopologues.parent
    if isotopologues:
        # A labelled formula stands or falls with its parent's, so it takes that one's scores.
        own = np.flatnonzero(~np.isin(rows.peak, labelled.peak))
        inherited = np.concatenate([own, np.searchsorted(rows.peak, parents)])
        rows, order = Matches.merge([rows.take(own), labelled])
        source, ambiguous = source[inherited[order]], ambiguous[inherited[order]]

    parent = np.full(len(peaks), -1)
    parent[labelled.peak] = parents
    isotopologue = np.full(len(peaks), "", dtype=object)
    isotopologue[labelled.peak] = hill_formulas(labelled.counts, labelled.elements)
    groups = Groups(rows.peak)
    ranked = Assignments(
        peaks=peaks,
        charge=rows.charge,
        elements=rows.elements,
        calibration=calibration,
        parent=parent,
        isotopologue=isotopologue,
        peak=rows.peak,
        rank=np.arange(1, len(rows) + 1) - np.repeat(groups.starts, groups.sizes),
        counts=rows.counts,
        calculated_mz=rows.calculated_mz,
        dbe=rows.dbe,
        mass_score=scores.mass[source],
        isotope_score=scores.isotope[source],
        series_score=scores.series[source],
        plausibility_score=scores.plausibility[source],
        ambiguous=ambiguous,
    )
    return ranked, source


def _order(peak: Integers, score: Doubles) -> tuple[Integers, Booleans]:
    """Return the rows by peak and falling score, and which of them are then in a near-tie."""
    groups = Groups(peak)
    deficit = groups.below_best(score)
    is_near = deficit < _NEAR_TIE
    is_tied = is_near & (np.bincount(peak, is_near)[peak] > 1)
    # One key that is nearly in order already sorts several times faster than two.
    order = np.argsort(peak + deficit / (1 + deficit), kind="stable")
    return order, is_tied[order]
