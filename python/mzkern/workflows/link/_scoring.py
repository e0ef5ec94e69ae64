"""Finds the formulas that each molecule could have, and what speaks for each."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mzkern._progress import progress_bar
from mzkern._segments import expand, maxima, offsets_of, owners, totals
from mzkern._statistics import student
from mzkern._typing import Booleans, Doubles, Integers
from mzkern.annotation import Formulas, rank_by_subformulas
from mzkern.workflows.link._derivatives import molecule_prior
from mzkern.workflows.link._evidence import Pairs
from mzkern.workflows.link._isotopes import HEAVY_TWO, PLUS_ONE
from mzkern.workflows.link._model import Terms
from mzkern.workflows.link._molecules import Molecules
from mzkern.workflows.link._peaks import scatter, tolerance
from mzkern.workflows.link._runs import EiSpectra, Ions
from mzkern.workflows.link._search import Found, Search
from mzkern.workflows.link._settings import Settings
from mzkern.workflows.link._sources import ALKANE, ALKENE, PLAIN, SILYL

# A peak or a molecule keeps this many of its simplest formulas, which only wide tolerances reach.
_FRAGMENT_FORMULAS, _MOLECULE_FORMULAS = 384, 8192
# Fragments are sought up to this complexity. So, up to a lower one, are molecules that are
# hopeless whatever their formula: this far, in log odds, behind their spectrum's most promising
# or behind an absent molecular ion, which has about this promise.
_FRAGMENT_REACH, SIMPLE_REACH, _HOPELESS = 6.8, 5.8, 5.0
_ABSENT, _HOPELESS_SHORTLIST = -3.0, 4
# Spectra are searched in blocks of this number divided by the ppm, which bounds the memory.
_SPECTRA_TIMES_PPM = 1024

# A first score picks the formulas that are weighed in full: at most so many, so near the best.
# In it, explaining a whole spectrum outweighs any complexity.
_SHORTLIST, _MARGIN, _WHOLE_SPECTRUM = 14, 5.0, 25.0
_FIRST_MISFIT = 0.6

# The errors of one spectrum's fragments go together, so each counts for only part of its misfit.
_FRAGMENT_MISFIT = 0.25
# An isotope peak is measured for each fragment anew, but may have been deconvoluted badly.
_FRAGMENT_ISOTOPE = 0.5
# This chooses a peak's own formula. It is no part of the support, for which the molecule has paid.
_FRAGMENT_COMPLEXITY = 0.15
# A fragment that fits only as a water adduct keeps this much of its worth.
_WATER_ADDUCT = 0.8
# An element is shown by the fragments once about this share of the spectrum has it.
_SHARE_THAT_SHOWS = 0.03
# The chance that an ion of a type is there for another reason.
_BY_CHANCE = 0.1


@dataclass(frozen=True)
class Shortlist:
    """The neutral formulas of each pair. Their score is the share of the spectrum explained."""

    formulas: Formulas
    terms: Terms


def shortlist(
    ei: EiSpectra, soft: Ions, pairs: Pairs, search: Search, settings: Settings
) -> Shortlist:
    """Search the formulas of all pairs, and keep the best few of each."""
    spectra, size = ei.peaks.spectra, math.ceil(_SPECTRA_TIMES_PPM / settings.ppm)
    parts = []
    with progress_bar("Linking", spectra, " spectra", shown=settings.progress) as show:
        for first in range(0, spectra, size):
            block = np.arange(first, min(first + size, spectra))
            own = np.arange(*np.searchsorted(pairs.spectrum, [first, first + size]))
            parts.append(_search_block(ei, soft, block, pairs.take(own), search, settings))
            show(first + len(block))
    formulas = Formulas.join([part.formulas for part in parts])
    terms = {name: np.concatenate([part.terms[name] for part in parts]) for name in parts[0].terms}
    return Shortlist(formulas, terms | _formula_terms(formulas, pairs, settings))


def _search_block(
    ei: EiSpectra,
    soft: Ions,
    block: Integers,
    pairs: Pairs,
    search: Search,
    settings: Settings,
) -> Shortlist:
    owner = ei.peaks.spectrum[ei.telling]
    peaks = ei.telling[(owner >= block[0]) & (owner <= block[-1])]
    owner = ei.peaks.spectrum[peaks] - block[0]
    mz = ei.peaks.mz[peaks]
    found = search.up_to(_FRAGMENT_REACH).fragments(
        mz, tolerance(mz, settings.ppm), most=_FRAGMENT_FORMULAS, threads=settings.threads
    )
    fit = fragment_fit(found, ei, peaks, settings)
    # Peaks that no formula fits are noise, or isotope peaks whose first is missing.
    share = ei.share[peaks] * (np.diff(found.formulas.offsets) > 0)
    share /= np.maximum(totals(owner, share, len(block)), 1e-9)[owner]
    likeliest = found.formulas.with_score(fit * simplicity(found, settings))
    shown = _shown_elements(likeliest, share, owner, len(block))
    worth = _WHOLE_SPECTRUM * share[found.formulas.ion]
    fragments = with_water_adducts(found.formulas.with_score(worth * fit))

    spectrum, promise = pairs.spectrum - block[0], pairs.terms["promise"]
    is_hopeless = promise < maxima(spectrum, promise, len(block), _ABSENT)[spectrum] - _HOPELESS
    tiers = [
        _molecule_formulas(soft, pairs.molecules.take(np.flatnonzero(kept)), own, settings)
        for kept, own in ((~is_hopeless, search), (is_hopeless, search.up_to(SIMPLE_REACH)))
    ]
    parents = Formulas.join([formulas for formulas, _ in tiers])
    complexity = np.concatenate([each for _, each in tiers])
    ranked = rank_by_subformulas(
        offsets_of(owner, len(block)),
        fragments,
        parents,
        spectrum,
        np.argsort(np.argsort(is_hopeless, kind="stable")),
        margin=_MARGIN,
        threads=settings.threads,
    )
    starts, sizes = ranked.offsets[:-1], np.where(is_hopeless, _HOPELESS_SHORTLIST, _SHORTLIST)
    pair, entry = expand(starts, np.minimum(ranked.offsets[1:], starts + sizes))
    rows, support = ranked.rows[entry], ranked.support[entry] / _WHOLE_SPECTRUM
    offsets = offsets_of(pair, len(spectrum))
    kept = Formulas(
        parents.elements, offsets, parents.counts[rows], parents.error_ppm[rows], support
    )
    unshown = (kept.counts > 0) * np.exp(-shown / _SHARE_THAT_SHOWS)[spectrum[pair]]
    terms = {"complexity": settings.prior * complexity[rows], "unshown": unshown.sum(axis=1)}
    return Shortlist(kept, terms)


def _shown_elements(fragments: Formulas, share: Doubles, owner: Integers, spectra: int) -> Doubles:
    """Return the share of each spectrum whose best formula has each element."""
    rows = best_rows(fragments)
    peak, element = np.nonzero(fragments.counts[rows[rows >= 0]])
    peak, width = np.flatnonzero(rows >= 0)[peak], len(fragments.elements)
    shown = totals(owner[peak] * width + element, share[peak], spectra * width)
    return shown.reshape(spectra, width)


def best_rows(formulas: Formulas) -> Integers:
    """Return each ion's first row of highest score, or -1."""
    ion, rows = formulas.ion, np.full(len(formulas.offsets) - 1, -1)
    best = np.flatnonzero(formulas.score == maxima(ion, formulas.score, len(rows))[ion])[::-1]
    rows[ion[best]] = best
    return rows


def with_water_adducts(fragments: Formulas) -> Formulas:
    """Add each silicon cation again without the water that it may have taken up in an ion trap."""
    silicon, oxygen = fragments.count_of("Si"), fragments.count_of("O")
    is_wet = (silicon > 0) & (oxygen > 0) & (fragments.count_of("H") >= 2)
    if not is_wet.any():
        return fragments
    rows, ends = np.repeat(np.arange(len(is_wet)), 1 + is_wet), np.cumsum(1 + is_wet)
    counts, score, dried = (
        fragments.counts.take(rows, axis=0),
        fragments.score[rows],
        ends[is_wet] - 1,
    )
    counts[dried, 1] -= 2
    counts[dried, fragments.elements.index("O")] -= 1
    score[dried] *= _WATER_ADDUCT
    offsets = np.r_[0, ends][fragments.offsets]
    return Formulas(fragments.elements, offsets, counts, fragments.error_ppm[rows], score)


def fragment_fit(found: Found, ei: EiSpectra, peaks: Integers, settings: Settings) -> Doubles:
    """Return how well each formula fits its peak, from 0 to 1."""
    formulas = found.formulas
    ion, mz = formulas.ion, ei.peaks.mz[peaks]
    sigma = 1e6 * scatter(mz, settings.ei_sigma_ppm) / mz
    fit: Doubles = np.exp(
        _FRAGMENT_MISFIT * student(formulas.error_ppm / sigma[ion])
        + _FRAGMENT_ISOTOPE * ei.heavy_two.take(peaks).fit(ion, found.heavy_two)
    )
    return fit


def simplicity(found: Found, settings: Settings) -> Doubles:
    """Of two formulas that fit a peak alike, the simpler is likelier."""
    return np.exp(-_FRAGMENT_COMPLEXITY * settings.prior * found.complexity)


def _molecule_formulas(
    soft: Ions, molecules: Molecules, search: Search, settings: Settings
) -> tuple[Formulas, Doubles]:
    """List each molecule's formulas with a first score. Errors are in ppm of the ion's m/z."""
    mz = soft.peaks.mz[molecules.ion]
    found = search.molecules(
        molecules.mass,
        tolerance(mz, settings.molecule_ppm),
        most=_MOLECULE_FORMULAS,
        threads=settings.threads,
    )
    formulas, ion = found.formulas, found.formulas.ion
    sigma = 1e6 * scatter(mz, settings.ci_sigma_ppm) / molecules.mass
    score = (
        _FIRST_MISFIT * student(formulas.error_ppm / sigma[ion])
        + molecules.heavy_two.fit(ion, found.heavy_two)
        - settings.prior * found.complexity
    )
    return formulas.with_score(score), found.complexity


def ion_counts(formulas: Formulas, kind: Integers, settings: Settings) -> NDArray[np.int64]:
    """Return the atoms of the ion that each molecule gives, as the type that ``kind`` numbers."""
    changes = np.array([each.change(formulas.elements) for each in settings.ionisation.types])
    counts: NDArray[np.int64] = formulas.counts + changes[kind]
    return counts


def possible_types(formulas: Formulas, settings: Settings) -> Booleans:
    """Tell for each molecule and ion type whether it has the atoms that the type loses."""
    possible = np.ones((len(formulas.counts), len(settings.ionisation.types)), np.bool_)
    for column, each in zip(possible.T, settings.ionisation.types, strict=True):
        for symbol, atoms in each.needs.items():
            column &= formulas.count_of(symbol) >= atoms
    return possible


def _formula_terms(formulas: Formulas, pairs: Pairs, settings: Settings) -> Terms:
    pair, molecules = owners(formulas.offsets), pairs.molecules
    ions = np.maximum(ion_counts(formulas, molecules.type[pair], settings), 0)
    elements = formulas.elements
    return {
        **_type_terms(formulas, molecules.seen[pair], settings),
        "prior": settings.prior * np.maximum(molecule_prior(formulas, settings.threads), -30),
        "plus_one": molecules.plus_one.fit(pair, PLUS_ONE.expected(ions, elements)),
        "heavy_two": molecules.heavy_two.fit(pair, HEAVY_TWO.expected(ions, elements)),
        "explained": formulas.score,
        "explained_of_few": formulas.score * pairs.terms["ei_peaks"][pair],
        "unexplained": np.log(1.05 - np.minimum(formulas.score, 1.0)),
    }


def _type_terms(formulas: Formulas, seen: Booleans, settings: Settings) -> Terms:
    """Weigh the ion types that are seen and missing, by what that kind of molecule gives."""
    types = settings.ionisation.types
    seen = seen & possible_types(formulas, settings)
    alone = [place for place, each in enumerate(types) if each.chances]
    losses = [place for place, each in enumerate(types) if each.role == "loss" and not each.chances]
    chances = np.array([types[place].chances for place in alone]).T[_kinds(formulas)]
    is_seen = seen[:, alone]
    lead = (chances * is_seen).max(axis=1, initial=1e-4)

    def odds(chance: Doubles) -> Doubles:
        return np.log(1 - chance + chance / _BY_CHANCE)

    return {
        "lead_type": np.log(lead),
        "further_types": (odds(chances) * is_seen).sum(axis=1) - odds(lead),
        "missing_types": (np.log1p(-chances) * ~is_seen).sum(axis=1),
        "losses": seen[:, losses].sum(axis=1).astype(np.float64),
    }


def _kinds(formulas: Formulas) -> Integers:
    is_hydrocarbon = ~formulas.counts[:, 2:].any(axis=1)
    twice_dbe = 2 + 2 * formulas.count_of("C") - formulas.count_of("H")
    tests = [is_hydrocarbon & (twice_dbe == 0), is_hydrocarbon & (twice_dbe == 2)]
    return np.select([*tests, formulas.count_of("Si") > 0], [ALKANE, ALKENE, SILYL], PLAIN)
