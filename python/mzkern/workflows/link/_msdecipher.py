"""The published method (Stettin and Pohnert 2024), step by step, as MSdeCIpher 1.0 runs it."""

from typing import Any

import numpy as np

from mzkern._segments import maxima, places, within
from mzkern._typing import Booleans, Doubles, Integers
from mzkern.annotation import Formulas, Ranked, chain_fragments, rank_by_subformulas
from mzkern.formula import Rules, find_formulas
from mzkern.signals import Run
from mzkern.workflows.link._alignment import Alignment
from mzkern.workflows.link._peaks import Peaks
from mzkern.workflows.link._raw import probe
from mzkern.workflows.link._result import Columns, isotope_reasons, partner_names
from mzkern.workflows.link._settings import Settings

# All of these are the original's values, and must stay so for its results to be reproduced.
_ELECTRON = 0.00055
_ISOTOPE_WINDOWS = ((0.99703, 1.00335), (1.99579, 2.00670))
_ISOTOPE_RATIO = 0.5
_RATIOS = {
    "H/C": (0.2, 3.2),
    "N/C": (0, 1.3),
    "O/C": (0, 1.2),
    "P/C": (0, 0.3),
    "S/C": (0, 0.8),
    "Si/C": (0, 0.5),
    "F/C": (0, 6),
    "Cl/C": (0, 2),
    "Br/C": (0, 2),
}
_LEAST_DBE, _MOST_DBE = -0.5, 30
_SHARE_OF_BASE_PEAK = 0.01
_HEAVY_ISOTOPES = {"S": 1.99579, "Cl": 1.99705, "Br": 1.99796}


def link(ei: Peaks, ci: Peaks, alignment: Alignment, settings: Settings) -> tuple[Columns, Columns]:
    """Return the columns of the candidates and of the EI peaks."""
    ei_times, ci_times = ei.times(), ci.times()
    ions, partners = _candidates(ci, settings)
    spectrum, ion = _pairs(ei_times, ci_times[ions.spectrum], alignment, settings.rt_tolerance)

    parent = _isotope_parents(ei, settings.ppm)
    monoisotopic = np.flatnonzero(parent == np.arange(len(ei)))
    peaks = ei.take(monoisotopic)
    possible = _formulas(peaks, settings, settings.ei_raw, "ei_raw")
    kept, percent = chain_fragments(peaks.offsets, possible, peaks.mz, peaks.area, settings.threads)

    parents = _formulas(ions, settings, settings.ci_raw, "ci_raw", molecular=True)
    weighted = kept.with_score(_percent_weights(peaks, kept)[kept.ion])
    ranked = rank_by_subformulas(
        peaks.offsets, weighted, parents, spectrum, ion, margin=0.0, threads=settings.threads
    )
    best = ranked.best_rows()
    largest = maxima(ions.spectrum, ions.area, ions.spectra)[ions.spectrum]
    candidates = {
        "spectrum": spectrum,
        "mz": ions.mz[ion],
        "ci_id": ions.ids[ions.spectrum[ion]],
        "formula": parents.texts(best),
        "score": ranked.best_support() + np.log(ions.area / largest)[ion],
        "neutral_formula": parents.texts(best, without_hydrogens=settings.ionisation.hydrogens),
        "error_ppm": parents.errors(best),
        "other_formulas": ranked.runners_up(parents),
        "explained": ranked.best_support() / 100,
        "partners": partner_names(partners[ion], settings.ionisation.partners),
        "rt_difference_min": ci_times[ions.spectrum[ion]] - alignment(ei_times)[spectrum],
        "ci_rt_min": ions.rt[ion],
        "intensity": ions.listed_area[ion],
    }
    return candidates, _peak_columns(ei, parent, monoisotopic, possible, kept, percent)


def _candidates(ci: Peaks, settings: Settings) -> tuple[Peaks, Booleans]:
    """Keep the top monoisotopic peaks with enough partners. Also returns which partners."""
    partners = _partners(ci, settings)
    kept = np.flatnonzero(partners.sum(axis=1) >= settings.min_partners)
    kept = kept[_isotope_parents(ci.take(kept), settings.ppm) == np.arange(len(kept))]
    spectrum, merit = ci.spectrum[kept], (ci.mz if settings.top_by == "mz" else ci.area)[kept]
    last = places(spectrum, merit) == settings.top - 1
    kept = kept[merit >= maxima(spectrum[last], merit[last], ci.spectra)[spectrum]]  # ties stay
    return ci.take(kept), partners[kept]


def _partners(ci: Peaks, settings: Settings) -> Booleans:
    targets = np.add.outer(ci.mz, [0.0, *settings.ionisation.partners.values()])
    widths = 1e-6 * settings.ppm * (targets + ci.mz[:, None])
    found = np.zeros(targets.shape, np.bool_)
    for column, (target, width) in enumerate(zip(targets.T, widths.T, strict=True)):
        found[ci.in_same_spectrum(ci.spectrum, target - width, target + width)[0], column] = True
    if settings.ci_raw is not None:
        scans = probe(settings.ci_raw, "ci_raw", ci.rt, targets, widths)
        strong = scans.heights[:, :1] >= _SHARE_OF_BASE_PEAK * scans.base_peak[:, None]
        found = (scans.heights > 0) & strong
    return found[:, 1:]


def _isotope_parents(peaks: Peaks, ppm: float) -> Integers:
    """Return the peak that removes each peak as its isotope, or the peak itself."""
    parent = list(range(len(peaks)))
    for low, high in _ISOTOPE_WINDOWS:
        light, heavy = peaks.in_same_spectrum(
            peaks.spectrum,
            (peaks.mz + low) * (1 - 1e-6 * ppm),
            (peaks.mz + high) * (1 + 1e-6 * ppm),
        )
        weak = peaks.area[heavy] < _ISOTOPE_RATIO * peaks.area[light]
        for remover, removed in zip(light[weak].tolist(), heavy[weak].tolist(), strict=True):
            if parent[remover] == remover and parent[removed] == removed:
                parent[removed] = remover
    return np.array(parent, dtype=np.int64)


def _pairs(
    ei_times: Doubles, ion_times: Doubles, alignment: Alignment, tolerance: float
) -> tuple[Integers, Integers]:
    expected, order = alignment(ei_times), np.argsort(ion_times, kind="stable")
    spectrum, place = within(ion_times[order], expected - tolerance, expected + tolerance)
    ion = order[place]
    matched = np.abs(ion_times[ion] - expected[spectrum]) < tolerance
    if alignment.source == "standards":
        first, last = alignment.ei_min[[0, -1]]
        matched &= ((first <= ei_times) & (ei_times <= last))[spectrum]
    return spectrum[matched], ion[matched]


def _formulas(
    peaks: Peaks, settings: Settings, raw: Run | None, raw_name: str, *, molecular: bool = False
) -> Formulas:
    """Enumerate, closest first. Only molecular ions are filtered by chemical rules."""
    limits: dict[str, Any] = {"rules": Rules(ratios=_RATIOS)} if molecular else {}
    found = find_formulas(
        peaks.mz + _ELECTRON,
        settings.bounds,
        ppm=settings.ppm,
        sort=True,
        threads=settings.threads,
        **limits,
    )
    formulas = Formulas.of(found)
    allowed = np.ones(len(found), np.bool_)
    if molecular:
        # Hexavalent sulfur adds two to the rings and double bonds, pentavalent phosphorus one.
        highest = found.dbe + 2 * formulas.count_of("S") + formulas.count_of("P")
        allowed &= (highest >= _LEAST_DBE) & (found.dbe <= _MOST_DBE)
        allowed &= (2 * found.dbe) % 2 == settings.ionisation.hydrogens
    if raw is not None:
        targets = np.add.outer(peaks.mz, list(_HEAVY_ISOTOPES.values()))
        scans = probe(raw, raw_name, peaks.rt, targets, 1e-6 * settings.ppm * targets)
        for symbol, heights in zip(_HEAVY_ISOTOPES, scans.heights.T, strict=True):
            allowed &= (formulas.count_of(symbol) == 0) | (heights > 0)[found.peak]
    return formulas.select(allowed)


def _percent_weights(peaks: Peaks, kept: Formulas) -> Doubles:
    """Weigh each peak among those of its spectrum that have a formula."""
    has_formula = np.diff(kept.offsets) > 0
    chained = peaks.take(has_formula)
    weights, percent = chained.weights(), np.zeros(len(peaks))
    percent[has_formula] = 100 * weights / chained.sums(weights)[chained.spectrum]
    return percent


def _peak_columns(
    ei: Peaks,
    parent: Integers,
    monoisotopic: Integers,
    possible: Formulas,
    kept: Formulas,
    percent: Doubles,
) -> Columns:
    sizes, support = np.zeros(len(ei), np.int64), np.full(len(ei), np.nan)
    sizes[monoisotopic], support[monoisotopic] = np.diff(kept.offsets), percent
    ranked = Ranked(np.r_[0, np.cumsum(sizes)], np.arange(len(kept.score)), kept.score)
    reasons = isotope_reasons(np.where(parent == np.arange(len(ei)), np.nan, ei.mz[parent]))
    had_formulas = np.diff(possible.offsets) > 0
    reasons[monoisotopic] = np.where(had_formulas, "before the chain starts", "no formula fits")
    reasons[sizes > 0] = ""
    return {
        "formula": kept.texts(ranked.best_rows()),
        "error_ppm": kept.errors(ranked.best_rows()),
        "reason": reasons,
        "other_formulas": ranked.runners_up(kept),
        "support": support,
    }
