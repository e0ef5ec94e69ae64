"""The default method: every molecule that the soft ions allow is weighed on all its evidence."""

import dataclasses
import warnings
from typing import NamedTuple

import numpy as np

from mzkern._errors import MzkernWarning
from mzkern._segments import maxima, offsets_of, owners, places, totals
from mzkern._typing import Booleans, Doubles, Integers
from mzkern.annotation import Formulas, Ranked
from mzkern.formula import hill_formulas
from mzkern.workflows.link._alignment import Alignment
from mzkern.workflows.link._evidence import Pairs, gather
from mzkern.workflows.link._model import fitted_model
from mzkern.workflows.link._peaks import Peaks, tolerance
from mzkern.workflows.link._probability import believe
from mzkern.workflows.link._result import Columns, isotope_reasons, partner_names
from mzkern.workflows.link._runs import EiSpectra, Ions
from mzkern.workflows.link._scoring import (
    SIMPLE_REACH,
    best_rows,
    fragment_fit,
    ion_counts,
    possible_types,
    shortlist,
    simplicity,
)
from mzkern.workflows.link._search import Search, search_for
from mzkern.workflows.link._settings import Settings

# Other formulas are reported, up to this many, if they are at least a tenth as likely as the best.
_OTHER_FORMULAS, _CLOSE = 3, 0.1
# And so are other molecules that the same ion may stand for, if they are a third as likely.
_CLOSE_READING = 1 / 3
# A peak's subformula is chosen among this many of the simplest.
_SUBFORMULAS = 16
_REASONS = ("", "no candidate", "heavier than the molecular ion", "no subformula fits")


class Linked(NamedTuple):
    """The tables' columns. Candidates name their ``spectrum``, and ions their ``candidate``."""

    candidates: Columns
    peaks: Columns
    ions: Columns
    absent: Doubles
    measured: dict[str, float]


def link(
    ei_run: Peaks, large: Booleans, ci: Peaks, alignment: Alignment, settings: Settings
) -> Linked:
    """Link the ``large`` spectra of the EI run."""
    model, search = (
        fitted_model(settings.ei_only),
        search_for(settings.bounds, settings.most_complexity),
    )
    if search.is_cut_short:
        message = "elements allows too many combinations, so only the simplest are searched"
        warnings.warn(message, MzkernWarning, stacklevel=3)
    ei_ions = Ions(ei_run, settings)
    ei = EiSpectra(ei_ions, ei_run, large, settings)
    soft = ei_ions if settings.ei_only else Ions(ci, settings)

    pairs = gather(ei, soft, alignment, model.molecule, settings)
    listed = shortlist(ei, soft, pairs, search, settings)
    mz = soft.peaks.mz[pairs.molecules.ion]
    beliefs, sigma_ppm = believe(pairs, listed, mz, ei.peaks.spectra, model, settings)

    ranked = _likeliest_first(listed.formulas, beliefs.share)
    score = beliefs.odds + np.log(np.maximum(ranked.best_support(), 1e-300))
    score = _without_repeats(pairs, listed.formulas, ranked, score)
    place = places(pairs.spectrum, score)
    kept = np.flatnonzero(np.isfinite(score) & (place < settings.top))
    pairs, ranked = pairs.take(kept), ranked.take(kept)
    best = listed.formulas.one_each(ranked.best_rows())
    seen = pairs.molecules.seen & possible_types(best, settings)
    seen[np.arange(len(kept)), pairs.molecules.type] = True

    candidates = {
        "spectrum": pairs.spectrum,
        **_main_columns(soft, pairs, best, settings),
        "score": score[kept],
        "probability": np.exp(score[kept]) * beliefs.absent[pairs.spectrum],
        "neutral_formula": best.texts(np.arange(len(kept))),
        **_evidence_columns(soft, pairs, best, seen, settings),
    }
    candidates["other_formulas"] = _other_formulas(listed.formulas, ranked, pairs, settings)
    first = np.flatnonzero(place[kept] == 0)
    peaks = _peak_columns(ei, pairs.spectrum[first], best.one_each(first), search, settings)
    ions = _ion_columns(soft, pairs, seen, settings)
    measured = {"ci_sigma_ppm": sigma_ppm, "share_present": beliefs.present}
    return Linked(candidates, peaks, ions, beliefs.absent, measured)


def _likeliest_first(formulas: Formulas, share: Doubles) -> Ranked:
    pair, pairs = formulas.ion, len(formulas.offsets) - 1
    rows = np.flatnonzero(share >= _CLOSE * maxima(pair, share, pairs)[pair])
    rows = rows[np.lexsort((-share[rows], pair[rows]))]
    return Ranked(offsets_of(pair[rows], pairs), rows, share[rows])


def _without_repeats(pairs: Pairs, formulas: Formulas, ranked: Ranked, score: Doubles) -> Doubles:
    """List a molecule once for each spectrum, and an ion again only if it may well be another.

    What is left out scores -inf. A formula that several ions give keeps the odds of them all.
    """
    rows = ranked.best_rows()
    pair = np.flatnonzero(rows >= 0)
    keys = np.column_stack([pairs.spectrum[pair], formulas.counts[rows[pair]]])
    _, molecule = np.unique(
        keys.view(f"V{keys.itemsize * keys.shape[1]}").ravel(), return_inverse=True
    )
    odds = totals(molecule, np.exp(score[pair]) + 1e-300, len(pair))[molecule]
    merged = np.full(len(score), -np.inf)
    merged[pair] = np.where(places(molecule, score[pair]) == 0, np.log(odds), -np.inf)
    ion = pairs.ion_numbers()
    is_close = merged >= maxima(ion, merged, len(ion), -np.inf)[ion] + np.log(_CLOSE_READING)
    return np.where(is_close, merged, -np.inf)


def _as_ions(molecules: Formulas, kind: Integers, settings: Settings) -> Formulas:
    counts = np.maximum(ion_counts(molecules, kind, settings), 0)
    return dataclasses.replace(molecules, counts=counts.astype(np.uint8))


def _other_formulas(
    formulas: Formulas, ranked: Ranked, pairs: Pairs, settings: Settings
) -> list[str]:
    kind = pairs.molecules.type[owners(ranked.offsets)]
    ions = _as_ions(formulas.one_each(ranked.rows), kind, settings)
    return dataclasses.replace(ranked, rows=np.arange(len(kind))).runners_up(ions, _OTHER_FORMULAS)


def _main_columns(soft: Ions, pairs: Pairs, best: Formulas, settings: Settings) -> Columns:
    ions = soft.peaks.take(pairs.molecules.ion)
    formulas = _as_ions(best, pairs.molecules.type, settings)
    return {
        "mz": ions.listed_mz,
        "ci_id": ions.ids[ions.spectrum],
        "formula": hill_formulas(formulas.counts, best.elements),
    }


def _evidence_columns(
    soft: Ions, pairs: Pairs, best: Formulas, seen: Booleans, settings: Settings
) -> Columns:
    source, molecules, terms = settings.ionisation, pairs.molecules, pairs.terms
    ions, names = soft.peaks.take(molecules.ion), [each.name for each in source.types]
    calculated = ions.mz - molecules.mass + molecules.mass / (1 + 1e-6 * best.error_ppm)
    is_other = np.arange(len(names)) != molecules.type[:, None]
    return {
        "error_ppm": 1e6 * (ions.listed_mz / calculated - 1),
        "other_formulas": None,
        "explained": np.minimum(best.score, 1.0),
        "partners": partner_names((seen & is_other)[:, source.partner_types], source.partners),
        "m_in_ei": terms["m_in_ei"] + terms["radical_in_ei"] > 0,
        "m_minus_ch3_in_ei": terms["methyl_loss_in_ei"] > 0,
        "rt_difference_min": pairs.rt_difference,
        "ei_share_in_ci": terms["ei_share_in_ci"],
        "ei_share_above": terms["above"],
        "derived_from_mz": np.append(soft.peaks.listed_mz, np.nan)[pairs.derived_from],
        "ci_rt_min": ions.rt,
        "intensity": ions.listed_area,
        "ion": [names[kind] for kind in molecules.type.tolist()],
        "ions_seen": partner_names(seen, names),
    }


def _ion_columns(soft: Ions, pairs: Pairs, seen: Booleans, settings: Settings) -> Columns:
    """An ion that only the raw scans show stands at its calculated m/z, with no intensity."""
    candidate, kind = np.nonzero(seen)
    peak, types = pairs.molecules.peaks[candidate, kind], settings.ionisation.types
    calculated = pairs.molecules.mass[candidate] + np.array([each.offset for each in types])[kind]
    return {
        "candidate": candidate,
        "ion": np.array([each.name for each in types], object)[kind],
        "mz": np.where(peak >= 0, soft.peaks.listed_mz[peak], calculated),
        "intensity": np.where(peak >= 0, soft.peaks.listed_area[peak], np.nan),
    }


def _peak_columns(
    ei: EiSpectra, spectrum: Integers, winners: Formulas, search: Search, settings: Settings
) -> Columns:
    """Give each EI peak its best subformula of the spectrum's first candidate, protonated."""
    parents = np.zeros((ei.peaks.spectra, len(search.elements)), np.uint8)
    parents[spectrum] = winners.counts
    parents[spectrum, 1] += 1
    heaviest = np.full(ei.peaks.spectra, np.nan)
    heaviest[spectrum] = parents[spectrum] @ search.masses

    mz, owner = ei.peaks.mz, ei.peaks.spectrum
    listed, width = np.flatnonzero(np.isnan(ei.parent_mz)), tolerance(mz, settings.ppm)
    formulas, errors = np.full(len(ei.listed), "", object), np.full(len(ei.listed), np.nan)
    is_simple = (search.complexity_of(parents) < SIMPLE_REACH)[owner]
    for kept, own in ((is_simple, search.up_to(SIMPLE_REACH)), (~is_simple, search)):
        peaks = np.flatnonzero(kept & (mz - width < heaviest[owner]))
        found = own.fragments(
            mz[peaks],
            width[peaks],
            inside=parents[owner[peaks]],
            most=_SUBFORMULAS,
            threads=settings.threads,
        )
        fit = fragment_fit(found, ei, peaks, settings) * simplicity(found, settings)
        rows = best_rows(found.formulas.with_score(fit))
        formulas[listed[peaks]] = found.formulas.texts(rows)
        errors[listed[peaks]] = found.formulas.errors(rows)

    tests = [np.isfinite(errors[listed]), np.isnan(heaviest[owner]), mz > heaviest[owner]]
    reasons = isotope_reasons(ei.parent_mz)
    reasons[listed] = np.array(_REASONS, object)[np.select(tests, range(len(tests)), -1)]
    return {"formula": formulas, "error_ppm": ei.listed.listed_error(errors), "reason": reasons}
