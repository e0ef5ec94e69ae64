"""Finds the soft ions that could be a spectrum's molecular ion, and what speaks for each."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from mzkern._segments import maxima, places, within
from mzkern._statistics import student
from mzkern._typing import Booleans, Doubles, Integers
from mzkern.workflows.link._runs import EiSpectra, SoftIons
from mzkern.workflows.link._settings import HYDROGEN, METHYL, Settings

# The weights of the evidence, on the scale of the formula scores.
_PARTNER = 1.5  # for each partner
_SEEN_IN_EI = 2.0  # for M+. and for [M-CH3]+, which a second measurement confirms
_SHARED = 5.0  # times the share of the EI spectrum that the soft run shows at the ion's time
_ABOVE = 20.0  # times the share that is heavier than the ion, and so cannot come from it
_AREA = 0.2  # times the log of its area relative to the strongest ion nearby; a tie-breaker
_DERIVED = 3.0  # against an ion that looks like a loss or an adduct of another
_HEAVIER = 0.5  # times the log of how far a heavier ion of its own spectrum outweighs it

# An ion with more of the EI spectrum above it than this is a fragment.
_MOST_ABOVE = 0.5
# An ion with no partner, and no trace in EI, must reach this share of the strongest in its window.
_PROMINENT = 0.1
# Formulas are sought for this many ions a spectrum, beyond those that are to be reported.
_SPARE_IONS = 10


@dataclass(frozen=True)
class Evidence:
    """One entry for each pair of an EI spectrum and a soft ion, spectrum by spectrum."""

    spectrum: Integers
    ion: Integers
    molecule_in_ei: Booleans
    methyl_loss_in_ei: Booleans
    rt_difference: Doubles
    above: Doubles  # the share of the EI spectrum that is heavier than the ion
    shared: Doubles  # the share that the soft run shows too, at the ion's time
    score: Doubles

    def take(self, kept: Booleans | Integers) -> "Evidence":
        return Evidence(*(getattr(self, field.name)[kept] for field in dataclasses.fields(self)))


def gather(
    ei: EiSpectra, soft: SoftIons, expected: Doubles, spread: float, settings: Settings
) -> Evidence:
    """Pair each spectrum with the most promising ions near its ``expected`` time."""
    ions, window = soft.peaks, settings.rt_tolerance
    spectrum, ion = within(ions.rt, expected - window, expected + window)
    relative = ions.area[ion] / maxima(spectrum, ions.area[ion], len(expected))[spectrum]
    above = ei.share_above(spectrum, ions.mz[ion])
    partners = soft.partners.sum(axis=1)[ion]
    possible = (above < _MOST_ABOVE) & (partners >= settings.min_partners)
    spectrum, ion, relative, above, partners = (
        column[possible] for column in (spectrum, ion, relative, above, partners)
    )

    molecule = ions.mz[ion] - settings.ionisation.hydrogens * HYDROGEN
    in_ei, loss_in_ei = ei.shows(spectrum, np.column_stack([molecule, molecule - METHYL])).T
    difference = ions.rt[ion] - expected[spectrum]
    score = (
        _PARTNER * partners
        + _SEEN_IN_EI * in_ei
        + _SEEN_IN_EI * loss_in_ei
        + student(difference / spread)
        - _ABOVE * above
        + _AREA * np.log(relative)
        - _DERIVED * np.isfinite(soft.derived_from)[ion]
        - _HEAVIER * np.log1p(soft.heavier_area / ions.area)[ion]
    )
    pairs = Evidence(spectrum, ion, in_ei, loss_in_ei, difference, above, np.zeros(len(ion)), score)
    pairs = pairs.take((partners > 0) | in_ei | loss_in_ei | (relative >= _PROMINENT))
    pairs = pairs.take(places(pairs.spectrum, pairs.score) < settings.top + _SPARE_IONS)

    shared = ei.share_seen_in(soft.index, pairs.spectrum, ions.rt[pairs.ion])
    return dataclasses.replace(pairs, shared=shared, score=pairs.score + _SHARED * shared)
