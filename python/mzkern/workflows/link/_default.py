"""The default method: every soft ion near a spectrum's time is weighed on all of its evidence."""

import numpy as np

from mzkern._segments import places
from mzkern._typing import Booleans, Doubles, Integers
from mzkern.annotation import (
    USUAL_SHARES,
    Formulas,
    Ranked,
    element_costs,
    element_shares,
    explain_peaks,
    rank_by_subformulas,
)
from mzkern.workflows.link._alignment import Alignment
from mzkern.workflows.link._evidence import Evidence, gather
from mzkern.workflows.link._peaks import Peaks
from mzkern.workflows.link._result import Columns, isotope_reasons, partner_names
from mzkern.workflows.link._runs import EiSpectra, SoftIons
from mzkern.workflows.link._scoring import fragment_formulas, molecular_formulas
from mzkern.workflows.link._settings import Settings

# The score for explaining a whole spectrum: a tenth of it outweighs a rare element or a partner.
_WHOLE_SPECTRUM = 20.0
# Other formulas are reported if they score within this of the best.
_CLOSE, _OTHER_FORMULAS = 2.0, 3
# A formula that explains this much of its spectrum tells which elements the run has.
_CONVINCING = 0.6


def link(
    ei_run: Peaks,
    large: Booleans,
    ei_times: Doubles,
    ci: Peaks,
    alignment: Alignment,
    settings: Settings,
) -> tuple[Columns, Columns]:
    """Return the columns of the candidates and of the EI peaks."""
    ei, soft = EiSpectra(ei_run, large, ei_times, settings), SoftIons.of(ci, settings)
    spread = alignment.spread_min if alignment.spread_min > 0 else settings.rt_tolerance / 3
    pairs = gather(ei, soft, alignment(ei_times), spread, settings)

    worth = _WHOLE_SPECTRUM * ei.share
    fragments = fragment_formulas(ei.peaks.mz, worth, ei.heavy, settings)
    parents, ranked = _rank(ei, soft, pairs, fragments, settings)
    best = ranked.best_rows()
    score = pairs.score + ranked.best_support() + np.append(parents.score, -np.inf)[best]
    place = places(pairs.spectrum, score)

    first = (best >= 0) & (place == 0)
    winners = np.zeros((ei.peaks.spectra, len(parents.elements)), np.uint8)
    winners[pairs.spectrum[first]] = parents.counts[best[first]]
    winner_mz = np.full(ei.peaks.spectra, np.nan)
    winner_mz[pairs.spectrum[first]] = soft.peaks.mz[pairs.ion[first]]
    rows = explain_peaks(ei.peaks.offsets, fragments, winners, settings.threads)

    kept = np.flatnonzero((best >= 0) & (place < settings.top))
    pairs, ranked = pairs.take(kept), ranked.take(kept)
    explained = _explained(ei, fragments, parents.one_each(best[kept]), pairs.spectrum, settings)
    candidates = _candidate_columns(soft, pairs, parents, ranked, score[kept], explained, settings)
    return candidates, _peak_columns(ei, fragments, rows, winner_mz)


def _rank(
    ei: EiSpectra, soft: SoftIons, pairs: Evidence, fragments: Formulas, settings: Settings
) -> tuple[Formulas, Ranked]:
    """Rank the formulas of each pair, after a first look at which elements the run has."""
    ions, ion = np.unique(pairs.ion, return_inverse=True)
    found = molecular_formulas(soft.peaks.mz[ions], soft.heavy.take(ions), settings)

    def rank(shares: dict[str, float], kept: Booleans, margin: float) -> tuple[Formulas, Ranked]:
        costs = settings.prior * element_costs(found, shares)
        parents = found.with_score(found.score - costs)
        return parents, rank_by_subformulas(
            ei.peaks.offsets,
            fragments,
            parents,
            pairs.spectrum[kept],
            ion[kept],
            margin=margin,
            threads=settings.threads,
        )

    _, survey = rank(USUAL_SHARES, places(pairs.spectrum, pairs.score) == 0, 0.0)
    convincing = survey.best_rows()[survey.best_support() >= _CONVINCING * _WHOLE_SPECTRUM]
    return rank(element_shares(found, convincing), np.ones(len(ion), np.bool_), _CLOSE)


def _explained(
    ei: EiSpectra, fragments: Formulas, parents: Formulas, spectrum: Integers, settings: Settings
) -> Doubles:
    """Return the share of each spectrum that any subformula of its parent fits, well or not."""
    plain = fragments.with_score(ei.share[fragments.ion])
    each = np.arange(len(spectrum))
    ranked = rank_by_subformulas(
        ei.peaks.offsets, plain, parents, spectrum, each, margin=0.0, threads=settings.threads
    )
    return np.minimum(ranked.best_support(), 1.0)


def _candidate_columns(
    soft: SoftIons,
    pairs: Evidence,
    parents: Formulas,
    ranked: Ranked,
    score: Doubles,
    explained: Doubles,
    settings: Settings,
) -> Columns:
    ions, best = soft.peaks.take(pairs.ion), ranked.best_rows()
    return {
        "spectrum": pairs.spectrum,
        "mz": ions.listed_mz,
        "ci_id": ions.ids[ions.spectrum],
        "formula": parents.texts(best),
        "score": score,
        "neutral_formula": parents.texts(best, without_hydrogens=settings.ionisation.hydrogens),
        "error_ppm": ions.listed_error(parents.errors(best)),
        "other_formulas": ranked.runners_up(parents, _OTHER_FORMULAS),
        "explained": explained,
        "partners": partner_names(soft.partners[pairs.ion], settings.partners),
        "m_in_ei": pairs.molecule_in_ei,
        "m_minus_ch3_in_ei": pairs.methyl_loss_in_ei,
        "rt_difference_min": pairs.rt_difference,
        "ei_share_in_ci": pairs.shared,
        "ei_share_above": pairs.above,
        "derived_from_mz": soft.derived_from[pairs.ion],
        "ci_rt_min": ions.rt,
        "intensity": ions.listed_area,
    }


def _peak_columns(
    ei: EiSpectra, fragments: Formulas, rows: Integers, winner_mz: Doubles
) -> Columns:
    monoisotopic, limit = np.isnan(ei.parent_mz), winner_mz[ei.peaks.spectrum]
    reasons = isotope_reasons(ei.parent_mz)
    reasons[monoisotopic] = np.select(
        [rows >= 0, np.diff(fragments.offsets) == 0, np.isnan(limit), ei.peaks.mz > limit],
        ["", "no formula fits", "no candidate", "heavier than the molecular ion"],
        "no subformula fits",
    )
    listed_rows = np.full(len(ei.listed), -1)
    listed_rows[monoisotopic] = rows
    return {
        "formula": fragments.texts(listed_rows),
        "error_ppm": ei.listed.listed_error(fragments.errors(listed_rows)),
        "reason": reasons,
    }
