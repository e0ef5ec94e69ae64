"""From scored matches to the ranked table."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from mzkern._core import annotation as _native
from mzkern._segments import Groups, offsets_of
from mzkern._typing import Integers
from mzkern.annotation._assignments import Assignments
from mzkern.annotation._calibration import Calibration
from mzkern.annotation._chance import Scope
from mzkern.annotation._isotopes import PeakIndex
from mzkern.annotation._matches import Matches, charge_of
from mzkern.annotation._prior import Prior
from mzkern.annotation._scores import score_candidates
from mzkern.annotation._weighing import CHANCE_ISOTOPOLOGUE
from mzkern.formula import hill_formulas
from mzkern.signals import PeakList

Progress = Callable[[int, int], None]

# Formulas whose odds are within a factor of ten of the best are in a near-tie with it.
_NEAR_TIE = math.log(10)


def rank_matches(
    matches: Matches,
    peaks: PeakList,
    calibration: Calibration | None,
    index: PeakIndex,
    scopes: Sequence[Scope],
    *,
    isotopologues: bool,
    threads: int,
    sizes: Integers | None = None,
    best: int | None = None,
    precursor: int | None = None,
    prior: Prior | None = None,
    progress: Progress | None = None,
) -> tuple[Assignments, Integers]:
    """Rank matches. Also return the row of ``matches`` that each ranked row comes from.

    ``sizes`` has each peak's number of matches, if ``matches`` holds only some of them.
    """
    offsets = offsets_of(matches.peak, len(index))
    scores = score_candidates(
        matches,
        index,
        scopes,
        sizes=np.diff(offsets) if sizes is None else sizes,
        precursor=precursor,
        prior=prior,
        threads=threads,
        progress=progress or (lambda *_: None),
    )
    parts = {  # a factor that has underflowed must still give a finite score
        name: np.log(np.maximum(factor, np.finfo(float).tiny, out=factor), out=factor)
        for name, factor in scores.factors.items()
    }
    score = parts["mass"] + parts["isotope"]
    for name in ("series", "fragment", "plausibility"):
        score += parts[name]
    # The runner-up tells whether the first is in a tie.
    most = len(matches) if best is None else min(max(best, 2), len(matches))
    source = _native.order_rows(offsets, score, most, threads)
    groups, score = Groups(matches.peak[source]), score[source]
    is_near = score > groups.spread(score[groups.starts] - _NEAR_TIE)
    has_rival = np.append(is_near, False)[groups.starts + 1] & (groups.sizes > 1)
    ambiguous = is_near & np.repeat(has_rival, groups.sizes)
    rank = np.arange(1, len(source) + 1) - np.repeat(groups.starts, groups.sizes)
    if best == 1:
        source, ambiguous, rank = (
            source[groups.starts],
            ambiguous[groups.starts],
            rank[groups.starts],
        )

    rows, probability = matches.take(source), scores.probability[source]
    labelled, parents = scores.isotopologues.matches, scores.isotopologues.parent
    if isotopologues:
        # A labelled formula stands or falls with its parent's, so it takes that one's scores.
        own = np.flatnonzero(~np.isin(rows.peak, labelled.peak))
        inherited = np.concatenate([own, np.searchsorted(rows.peak, parents)])
        probability = probability[inherited]
        probability[len(own) :] *= 1 - CHANCE_ISOTOPOLOGUE
        rows, order = Matches.merge([rows.take(own), labelled])
        inherited, probability = inherited[order], probability[order]
        source, ambiguous, rank = source[inherited], ambiguous[inherited], rank[inherited]

    parent = np.full(len(peaks), -1)
    parent[labelled.peak] = parents
    isotopologue = np.full(len(peaks), "", dtype=object)
    isotopologue[labelled.peak] = hill_formulas(labelled.counts, labelled.elements)
    ranked = Assignments(
        peaks=peaks,
        charge=charge_of(matches.ion_types[0]),
        elements=rows.elements,
        calibration=calibration,
        parent=parent,
        isotopologue=isotopologue,
        peak=rows.peak,
        rank=rank,
        counts=rows.counts,
        calculated_mz=rows.calculated_mz,
        dbe=rows.dbe,
        mass_score=parts["mass"][source],
        isotope_score=parts["isotope"][source],
        series_score=parts["series"][source],
        plausibility_score=parts["plausibility"][source],
        fragment_score=parts["fragment"][source],
        ambiguous=ambiguous,
        probability=probability,
        charges=rows.charges,
        noise_threshold=scores.noise_threshold,
        precursor=precursor,
    )
    return ranked, source
