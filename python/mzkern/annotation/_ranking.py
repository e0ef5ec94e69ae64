"""From a peak list to ranked formulas."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from mzkern._arguments import as_floats, as_integer, as_number
from mzkern._core import annotation as _native
from mzkern._runtime import resolve_threads
from mzkern._segments import offsets_of
from mzkern._typing import Doubles
from mzkern.annotation._assignments import Assignments
from mzkern.annotation._calibration import Calibration
from mzkern.annotation._chance import Scope
from mzkern.annotation._evidence import ASSUMED_SPREAD
from mzkern.annotation._isotopes import PeakIndex, isotope_factor
from mzkern.annotation._matches import Matches
from mzkern.annotation._plausibility import plausibility
from mzkern.annotation._prior import Prior
from mzkern.annotation._recalibration import calibration_for
from mzkern.annotation._search import MAX_CANDIDATES, Search
from mzkern.annotation._table import Progress, rank_matches
from mzkern.formula import Adduct, ElementBounds, hill_formulas
from mzkern.signals import PeakList, Traces

_LEAST_TOLERANCE_DA = 1e-9  # errors are measured in tolerances, so none may be 0
# When only the best are asked for, a search that gives more than this is sifted down to about so
# many, though to no fewer than so many a peak.
_HELD, _LEAST_HELD_A_PEAK = 2_000_000, 40
_SIFTING_RELIABILITY = 0.5  # of the isotopologues, which is not known yet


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
    adduct: str | Adduct | Sequence[str | Adduct] | None = None,
    precursor: float | None = None,
    min_probability: float = 0.0,
    prior: Prior | None = None,
    progress: Progress | None = None,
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
        best: Keep that many formulas a peak. A large search is then sifted in batches.
        closest: Rank only that many formulas a peak and ion type, those with the smallest errors.
        max_candidates: Refuse to hold more formulas. None is no limit.
        adduct: One, such as ``"[M+H]+"``, or a list. Ions of one molecule support each other.
        precursor: The m/z of which the other peaks are fragments. It is added to the peaks if none
            lies there. Adducts, minimum counts, ``dbe`` and ``rules`` then apply to it alone.
        min_probability: Keep only the rows that have at least this probability.
        prior: Another fit of the composition prior, from ``bench/studies/composition_prior.py``.
        progress: Is called with how much is done, and how much there is.
        **search: Passed to ``find_formulas``: dbe, rules, valences, threads, and charge, which may
            be a list.
    """
    peaks, threads = as_peaks(peaks), resolve_threads(search.get("threads"))
    best = None if best is None else as_integer(best, "best", minimum=1)
    closest = None if closest is None else as_integer(closest, "closest", minimum=1)
    least = as_probability(min_probability, "min_probability")
    ions = Search.of(elements, adduct=adduct, best=closest, **search)
    rest = ions if precursor is None else ions.of_fragments()
    ppm, da = _for_each(ppm, "ppm", len(peaks)), _for_each(da, "da", len(peaks))
    calibration = calibration_for(peaks, recalibrate, rest.around, ppm=ppm, window_ppm=window_ppm)
    place, offered = None, np.arange(len(peaks))
    if precursor is not None:
        peaks, ppm, da, place = _with_precursor(peaks, ppm, da, precursor)
        offered = offered[offered != place]
    index = index_of(peaks, calibration, ppm, da)

    mz = index.mz
    sizes: Any = None
    if place is not None:
        own = ions.find(mz[[place]], ppm[place], da[place], max_candidates)
        others = rest.find(mz[offered], ppm[offered], da[offered], max_candidates)
        matches, _ = Matches.merge([own.at_peaks(np.array([place])), others.at_peaks(offered)])
    elif best is not None and (sizes := ions.count(mz, ppm, da)).sum() > _HELD:
        keep = _sifter(
            index, max(best, _LEAST_HELD_A_PEAK, _HELD // len(mz)), prior, threads, progress
        )
        matches = ions.sift(mz, ppm, da, max_candidates, keep, int(sizes.sum()))
    else:
        matches = ions.find(mz, ppm, da, max_candidates)
    if closest is not None:  # decoys must keep away from the peaks that have a great many
        sizes = rest.whole().count(mz, ppm[: len(mz)], da[: len(mz)])
    ranked, source = rank_matches(
        matches,
        peaks,
        calibration,
        index,
        [Scope(offered, offered, rest.around)],
        isotopologues=isotopologues,
        sizes=sizes,
        best=best,
        precursor=place,
        prior=prior,
        threads=threads,
        progress=progress,
    )
    if least:
        is_kept = ranked.probability >= least
        ranked, source = ranked.select(is_kept), source[is_kept]
    if adduct is None:
        return ranked
    return dataclasses.replace(ranked, notes=_molecule_notes(matches.take(source)))


def as_peaks(data: PeakList | Traces | ArrayLike) -> PeakList:
    """Return the spectrum to assign. Bare m/z values get NaN for their intensities."""
    if isinstance(data, Traces):
        return data.mean_spectrum()
    if isinstance(data, PeakList):
        return data
    mz = np.atleast_1d(as_floats(data, "peaks", ndim=(0, 1))).astype(np.float64)
    return PeakList(mz, np.full(len(mz), np.nan))


def as_probability(value: float, name: str) -> float:
    """Check a number from 0 to 1."""
    if (number := as_number(value, name, minimum=0)) > 1:
        raise ValueError(f"{name} must be from 0 to 1, not {number:g}")
    return number


def index_of(
    peaks: PeakList, calibration: Calibration | None, ppm: ArrayLike, da: ArrayLike
) -> PeakIndex:
    """Return the peaks as they are searched."""
    mz = calibration.apply(peaks.mz) if calibration else peaks.mz
    tolerance = np.maximum(np.maximum(da, _LEAST_TOLERANCE_DA), 1e-6 * np.asarray(ppm) * mz)
    return PeakIndex(mz, peaks.intensity, tolerance)


def _for_each(value: ArrayLike, name: str, peaks: int) -> Doubles:
    """Return a tolerance for each peak. An empty list keeps its one, for a precursor."""
    values = np.atleast_1d(as_floats(value, name, ndim=(0, 1))).astype(np.float64)
    if len(values) not in (1, peaks):
        raise ValueError(
            f"{name} must be one value or one for each of {peaks} peaks, but has {len(values)}"
        )
    return values if not peaks else np.broadcast_to(values, peaks)


def _with_precursor(
    peaks: PeakList, ppm: Doubles, da: Doubles, precursor: float
) -> tuple[PeakList, Doubles, Doubles, int]:
    """Find the precursor among the peaks, or add it to them with the tolerance of the nearest."""
    mz = as_number(precursor, "precursor", above=0)
    distance = np.abs(peaks.mz - mz)
    nearest = int(distance.argmin()) if len(peaks) else 0
    # Instruments often state the isolated m/z to two decimals only.
    rounding = next((0.5 * 0.1**digits for digits in range(4) if round(mz, digits) == mz), 0.0)
    tolerance = max(1e-6 * ppm[nearest] * mz, da[nearest])
    if len(peaks) and distance[nearest] <= tolerance:
        return peaks, ppm, da, nearest
    if len(near := np.flatnonzero(distance <= tolerance + rounding)):
        return peaks, ppm, da, int(near[np.nan_to_num(peaks.intensity[near]).argmax()])
    more = PeakList(
        np.append(peaks.mz, mz), np.append(peaks.intensity, np.nan), (*peaks.labels, "")
    )
    ppm, da = (np.append(each[: len(peaks)], each[nearest]) for each in (ppm, da))
    return more, ppm, da, len(peaks)


def _sifter(
    index: PeakIndex, most: int, prior: Prior | None, threads: int, progress: Progress | None
) -> Callable[[Matches], Matches]:
    """Return a call that keeps each peak's best matches by the evidence that needs no others."""

    def keep(batch: Matches) -> Matches:
        offsets = offsets_of(batch.peak, len(index))
        spread = ASSUMED_SPREAD * index.tolerance
        odds = _native.fit_masses(offsets, batch.calculated_mz, index.mz, spread, threads)
        odds *= plausibility(batch, prior, threads)
        odds *= isotope_factor(batch, index, _SIFTING_RELIABILITY, threads)
        if progress and len(batch):
            progress(int(batch.peak[-1]) + 1, len(index))
        return batch.take(_native.order_rows(offsets, odds, most, threads))

    return keep


def _molecule_notes(rows: Matches) -> dict[str, Any]:
    names = np.array(
        [str(x) if isinstance(x, Adduct) else "" for x in rows.ion_types], dtype=object
    )
    molecules = np.array(hill_formulas(rows.molecules(), rows.elements), dtype=object)
    molecules[(names == "")[rows.ion_type]] = ""
    return {"adduct": names[rows.ion_type], "neutral_formula": molecules}
