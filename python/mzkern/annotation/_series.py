"""Evidence from related formulas: homologues, other ions of a molecule, and the sample's chemistry.

A wrong formula has homologues too, since the same error carries through a whole series. So a
relative counts only as far as it is believed itself, and belief spreads from the peaks that mass
and isotopologues have settled, mostly the light ones, to those that they have not.
"""

import functools

import numpy as np

from mzkern._core import annotation as _native
from mzkern._segments import offsets_of
from mzkern._typing import Doubles, Integers
from mzkern.annotation._chance import Decoys
from mzkern.annotation._chemistry import cluster_units
from mzkern.annotation._matches import Keys, Matches, key_of, keys_of
from mzkern.annotation._peptides import ELEMENTS, RESIDUES
from mzkern.formula import Adduct, Formula, nuclide

# Repeat units of homologous series, polymers and sugars, and the commonest neutral losses.
_UNITS = "CH2 H2 O C H2O CO CO2 C2H2 C2H4 NH3 HCN CH3 HF HCl C2H4O CF2 C2H6OSi C6H10O5"
_SALT_EXCHANGES = ({"Na": 1, "H": -1}, {"K": 1, "H": -1})
_LEAST_BELIEF = 0.02  # a formula with less lends nothing to its relatives
# How often a wrong molecule meets another of its ions among the believed ones.
_CHANCE_ADDUCT = 0.02
# Any well-mixed bits, which keep the keys of charges and of radicals apart.
_SALT = np.uint64(0xD6E8FEB86659FD93)


@functools.lru_cache(maxsize=64)
def _steps(elements: tuple[str, ...]) -> Keys:
    residues = [dict(zip(ELEMENTS, counts, strict=True)) for counts in RESIDUES.values()]
    units = [Formula(unit).counts for unit in _UNITS.split()]
    steps = [*units, *_SALT_EXCHANGES, *residues, *cluster_units(elements)]
    possible = [step for step in steps if all(e in elements for e, n in step.items() if n)]
    return np.unique(np.array([key_of(step) for step in possible], np.uint64))


class Relatives:
    """Which candidates are one step apart, of one molecule, or the same kind of matter.

    ``expected`` is each candidate's share of its peak by the prior alone. The decoys are weighed
    in the same way, but are never believed.

    Attributes:
        factor: The odds that the last belief gave each candidate.
        decoy_factor: The same for the decoys.
    """

    def __init__(
        self, matches: Matches, offsets: Integers, expected: Doubles, decoys: Decoys, threads: int
    ) -> None:
        rows, self._threads = len(matches), threads
        offsets = np.append(offsets, rows + offsets_of(decoys.matches.peak, decoys.windows)[1:])
        others = Matches.join([matches.take(offsets[:0]), decoys.matches])  # in the same columns
        if others.elements != matches.elements or others.ion_types != matches.ion_types:
            matches = Matches.join([others.take(offsets[:0]), matches])
        counts, elements = np.concatenate([matches.counts, others.counts]), others.elements
        keys = keys_of(counts, elements, threads=threads)
        if len(others.ion_types) > 1:
            keys += np.append(matches.charges, others.charges).astype(np.uint64) * _SALT
        self._homologues = _native.Homologues(keys, _steps(elements))
        family = keys_of(counts, elements, without=("C", "H", "O"), threads=threads)
        family += np.append(matches.is_radical, others.is_radical) * _SALT
        ratios = np.array([others.column_of(nuclide(element)) for element in "CHNO"])
        expected = np.append(expected, np.zeros(len(decoys.matches)))
        self._sample = _native.Sample(offsets, counts, family, ratios, expected)
        several = sum(isinstance(each, Adduct) for each in others.ion_types) > 1
        self._molecules = _Molecules(Matches.join([matches, others])) if several else None
        self._belief, self._factor = np.zeros(len(counts)), np.ones(len(counts))
        self.factor, self.decoy_factor = self._factor[:rows], self._factor[rows:]

    def weigh(self, belief: Doubles) -> None:
        """Renew the factors, given how far every candidate is believed."""
        self._belief[: len(belief)] = belief
        self._homologues.count(self._belief, _LEAST_BELIEF, self._factor, self._threads)
        self._sample.weigh(self._belief, self._factor, self._threads)
        if self._molecules:
            self._factor[self._molecules.rows] *= self._molecules.factor(self._belief)


class _Molecules:
    """The rows whose molecule is also that of a row of another adduct."""

    def __init__(self, matches: Matches) -> None:
        keys = keys_of(matches.molecules(), matches.elements)
        _, molecule, sizes = np.unique(keys, return_inverse=True, return_counts=True)
        is_adduct = np.array([isinstance(each, Adduct) for each in matches.ion_types])
        self.rows = np.flatnonzero((sizes[molecule] > 1) & is_adduct[matches.ion_type])
        self._molecule = np.unique(molecule[self.rows], return_inverse=True)[1]
        ion = self._molecule * len(matches.ion_types) + matches.ion_type[self.rows]
        self._ion = np.unique(ion, return_inverse=True)[1]

    def factor(self, belief: Doubles) -> Doubles:
        own = belief[self.rows]
        others = np.bincount(self._molecule, own)[self._molecule]
        others -= np.bincount(self._ion, own)[self._ion]
        return 1 + np.maximum(others, 0) / _CHANCE_ADDUCT
