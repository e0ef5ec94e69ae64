"""Pairs each EI spectrum with the molecules that it could be, before any formula is known."""

from dataclasses import dataclass

import numpy as np

from mzkern._segments import maxima, places, within
from mzkern._statistics import student
from mzkern._typing import Booleans, Doubles, Integers
from mzkern.formula import ELECTRON_MASS
from mzkern.workflows.link._alignment import Alignment
from mzkern.workflows.link._model import Terms, Weights, weigh
from mzkern.workflows.link._molecules import Molecules, sources_of
from mzkern.workflows.link._peaks import tolerance
from mzkern.workflows.link._runs import EiSpectra, Ions
from mzkern.workflows.link._settings import Settings
from mzkern.workflows.link._sources import HYDROGEN, METHYL

# Lighter molecules elute with the solvent.
_LIGHTEST_MOLECULE = 70.0
# An ion with more of the EI spectrum above it than this is a fragment.
_MOST_ABOVE = 0.5
# This many of the strongest ions near a spectrum are read as every type, and this many as the
# usual ion. A weaker one needs a partner, or a trace in EI.
_STRONGEST_IONS, _PROMINENT_IONS = 10, 20
# Formulas are sought for this many molecules a spectrum, beyond those that are to be reported.
_SPARE_MOLECULES = 2
# Of those, at most this many are readings of one ion.
_READINGS = 3
# About half of the adducts that a source can form are strong enough to be listed.
_ADDUCT_CHANCE = 0.5
# If the molecule is itself a fragment that has lost CH3, water, methanol or acetic acid, the EI
# spectrum may show the true one, or its loss of CH3, at these differences.
_WATER = 18.01056
_GAINS = np.r_[METHYL, np.add.outer([_WATER, 32.02621, 60.02113], [0.0, -METHYL]).ravel()]
# A loss of methyl counts as strong from this share of the base peak.
_STRONG_LOSS = 0.1
# How far past one of the molecule's own peaks others start, in Da.
_OWN_DA = 0.1
# More EI peaks than this say no more.
_MANY_PEAKS = 40
# An isotope cluster is about this wide for each multiple of M that M+2 reaches.
_CLUSTER_DA_PER_HEIGHT, _WIDEST_CLUSTER_DA = 6.0, 20.0


@dataclass(frozen=True)
class Pairs:
    """One entry for each pair of an EI spectrum and a molecule, spectrum by spectrum."""

    spectrum: Integers
    molecules: Molecules
    rt_difference: Doubles
    derived_from: Integers  # an ion of which the molecule's looks like a loss or an adduct, or -1
    terms: Terms

    def ion_numbers(self) -> Integers:
        """Number the pairs so that those of one spectrum and one soft ion agree."""
        ions = self.molecules.ion
        return np.unique(self.spectrum * (ions.max(initial=0) + 1) + ions, return_inverse=True)[1]

    def take(self, kept: Integers) -> "Pairs":
        return Pairs(
            self.spectrum[kept],
            self.molecules.take(kept),
            self.rt_difference[kept],
            self.derived_from[kept],
            {name: term[kept] for name, term in self.terms.items()},
        )


def gather(
    ei: EiSpectra, soft: Ions, alignment: Alignment, weights: Weights, settings: Settings
) -> Pairs:
    """Keep the most promising molecules near the time at which each spectrum is expected."""
    expected = alignment(ei.times)
    spectrum, ion, place = _nearby_ions(ei, soft, expected, settings)
    strongest = maxima(spectrum, soft.peaks.area[ion], len(expected))
    spectrum, molecules = _readings(ei, soft, spectrum, ion, place, settings)
    molecules = molecules.with_raw(soft, settings)
    ions = soft.peaks.take(molecules.ion)

    difference = ions.rt - expected[spectrum]
    spread = alignment.spread_min if alignment.spread_min > 0 else settings.rt_tolerance / 3
    lost_from, added_to = sources_of(soft, molecules.ion, settings)
    terms = {
        **_in_ei(ei, spectrum, molecules, ions.mz, settings),
        **_in_soft_run(soft, molecules, strongest[spectrum], settings),
        "time": student(difference / spread),
        "loss_of_another": (lost_from >= 0).astype(np.float64),
        "adduct_of_another": (added_to >= 0).astype(np.float64),
    }
    pairs = Pairs(spectrum, molecules, difference, np.maximum(lost_from, added_to), terms)
    partners = molecules.seen[:, settings.ionisation.partner_types]
    pairs = pairs.take(np.flatnonzero(partners.sum(axis=1) >= settings.min_partners))
    pairs.terms["promise"] = weigh(pairs.terms, weights) + _promise(pairs, settings)
    pairs = pairs.take(
        np.flatnonzero(places(pairs.ion_numbers(), pairs.terms["promise"]) < _READINGS)
    )
    place = places(pairs.spectrum, pairs.terms["promise"])
    pairs = pairs.take(np.flatnonzero(place < settings.top + _SPARE_MOLECULES))
    shared = ei.share_seen_in(soft.index, pairs.spectrum, soft.peaks.rt[pairs.molecules.ion])
    # Shared peaks show that both runs have the compound, but not that a fragment is its molecule.
    is_fragment = pairs.terms["ion_in_ei"] + pairs.terms["radical_in_ei"] > 0
    pairs.terms.update(ei_share_in_ci=shared, shared=shared * ~is_fragment)
    return pairs


def _nearby_ions(
    ei: EiSpectra, soft: Ions, expected: Doubles, settings: Settings
) -> tuple[Integers, Integers, Integers]:
    """Return the spectrum, the ion, and its place among the spectrum's ions by area."""
    ions = soft.peaks
    if settings.ei_only:
        spectrum, ion = ei.peaks.spectrum, ei.place_in_run
    else:
        by_time, window = np.argsort(ions.rt, kind="stable"), settings.rt_tolerance
        spectrum, place = within(ions.rt[by_time], expected - window, expected + window)
        ion = by_time[place]
    lightest = np.maximum(ei.lightest_molecule(_MOST_ABOVE), _LIGHTEST_MOLECULE)
    # A loss may be lighter than its molecule's other fragments by as much as it has lost.
    lost = -min(each.offset for each in settings.ionisation.types if each.chances)
    kept = np.flatnonzero(
        ions.mz[ion] > np.maximum(lightest - lost - 1, _LIGHTEST_MOLECULE)[spectrum]
    )
    spectrum, ion = spectrum[kept], ion[kept]
    return spectrum, ion, places(spectrum, ions.area[ion])


def _readings(
    ei: EiSpectra,
    soft: Ions,
    spectrum: Integers,
    ion: Integers,
    place: Integers,
    settings: Settings,
) -> tuple[Integers, Molecules]:
    """Read the ions as molecules, and drop those that nothing speaks for."""
    types, source = settings.ionisation.types, settings.ionisation
    offsets = np.array([each.offset for each in types])
    read = np.outer(place < _STRONGEST_IONS, [each.chances is not None for each in types])
    read[:, 0] = place < _PROMINENT_IONS
    lightest = ei.lightest_molecule(_MOST_ABOVE)[spectrum] - 0.5

    weak = np.flatnonzero(~read[:, 0] & (soft.peaks.mz[ion] - offsets[0] > lightest))
    mass, rt = soft.peaks.mz[ion[weak]] - offsets[0], soft.peaks.rt[ion[weak], None]
    partners = np.add.outer(mass, offsets[source.partner_types])
    read[weak, 0] = (
        soft.index.strongest(partners, tolerance(partners, settings.ppm), rt) >= 0
    ).any(axis=1)
    traces = np.add.outer(mass - ELECTRON_MASS, [0.0, -METHYL])
    read[weak, 0] |= ei.listed_heights(spectrum[weak], traces).any(axis=1)

    pair, kind = np.nonzero(read & (soft.peaks.mz[ion, None] - offsets > lightest[:, None]))
    molecules = Molecules.of(soft, ion[pair], kind, settings)
    kept = np.flatnonzero(molecules.are_best_read(soft, settings))
    return spectrum[pair[kept]], molecules.take(kept)


def _in_ei(
    ei: EiSpectra, spectrum: Integers, molecules: Molecules, mz: Doubles, settings: Settings
) -> Terms:
    """What the EI spectrum says. An ion that it has too may well be a fragment in both runs."""
    types, radical_mz = settings.ionisation.types, molecules.mass - ELECTRON_MASS
    wanted = np.column_stack([radical_mz, radical_mz - METHYL, mz])
    molecule, less_methyl, ion = ei.heights(spectrum, wanted).T
    is_loss = np.array([each.role == "loss" for each in types])[molecules.type]
    # M+. in EI confirms another ion of the soft run, but not itself.
    is_radical = molecules.seen[:, [each.name == "[M]+" for each in types]].any(axis=1)
    if settings.ionisation.ion == "[M]+":
        fragment = ion * ~is_loss * ~is_radical
    else:
        is_radical &= ~molecules.seen[:, 0]
        fragment = np.where(is_radical, molecule, ion * ~is_loss)
    return {
        "m_in_ei": 1.0 * ((molecule > 0) & ~is_radical),
        "radical_in_ei": 1.0 * ((molecule > 0) & is_radical),
        "methyl_loss_in_ei": 1.0 * (less_methyl > 0),
        "ion_in_ei": _graded(fragment),
        "only_a_loss": 1.0 * is_loss,
        "ei_peaks": np.log(np.clip(ei.peaks.sizes() / _MANY_PEAKS, 1e-3, 1))[spectrum],
        **_above_in_ei(ei, spectrum, molecules, less_methyl >= _STRONG_LOSS),
    }


def _above_in_ei(
    ei: EiSpectra, spectrum: Integers, molecules: Molecules, loses_methyl: Booleans
) -> Terms:
    """Peaks above the molecule speak against it, but for two kinds that are its own.

    A halogen's cluster may lack its weak first peak, and a strong [M-CH3]+ may take up water.
    """
    cluster = np.minimum(_CLUSTER_DA_PER_HEIGHT * molecules.heavy_two.least, _WIDEST_CLUSTER_DA)
    own = np.maximum(HYDROGEN + cluster, (_WATER - METHYL) * loses_methyl) + _OWN_DA
    above, tallest = ei.above(spectrum, molecules.mass + own)
    heavier = ei.listed_heights(spectrum, np.add.outer(molecules.mass - ELECTRON_MASS, _GAINS))
    return {
        "above": above,
        "tallest_above": _graded(tallest),
        "heavier_in_ei": 1.0 * ((heavier > 0) & (own[:, None] < _GAINS)).any(axis=1),
    }


def _graded(height: Doubles) -> Doubles:
    """Count a share of the base peak by its decades above a thousandth, from 0 to 1."""
    return np.asarray(np.log1p(1e3 * height) / np.log1p(1e3))


def _in_soft_run(soft: Ions, molecules: Molecules, strongest: Doubles, settings: Settings) -> Terms:
    """What the soft run says, where the molecule's tallest intact ion stands for it."""
    ions, roles = soft.peaks, np.array([each.role for each in settings.ionisation.types])
    intact = np.column_stack([molecules.ion, molecules.peaks[:, roles == "intact"]])
    main = intact[np.arange(len(intact)), np.append(ions.area, 0.0)[intact].argmax(axis=1)]
    area, group = ions.area[main], ions.spectrum[main]
    heaviest = np.maximum(np.append(ions.mz, 0.0)[molecules.peaks].max(axis=1), molecules.mass)
    heavier = ions.tallest_from(group, ions.search(group, heaviest + 0.5))
    return {
        "adducts": (molecules.seen[:, roles == "adduct"] - _ADDUCT_CHANCE).sum(axis=1),
        "area": np.log(np.minimum(area / strongest, 1.0)),
        "heavier_ion": _graded(np.minimum(heavier / area, 100.0) / 100)
        * (ions.listed_area[main] > 0),
        "has_isotope": 1.0 * (soft.plus_one.least[main] + soft.heavy_two.least[main] > 0),
    }


def _promise(pairs: Pairs, settings: Settings) -> Doubles:
    """Stand in for the terms that need a formula: the best chance of the type that was read."""
    types = settings.ionisation.types
    chance = np.array([np.mean(each.chances) if each.chances else 0.0 for each in types])
    promise: Doubles = np.log(chance[pairs.molecules.type]) + pairs.molecules.seen @ chance
    return promise - 10 * pairs.terms["above"]
