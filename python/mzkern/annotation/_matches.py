"""The formulas that match a peak list, from any source, before they are ranked."""

import dataclasses
import functools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mzkern._typing import Doubles, Integers
from mzkern.formula import Candidates, Nuclide, nuclide

Keys = NDArray[np.uint64]


def is_principal(isotope: Nuclide) -> bool:
    """Tell whether this is the most abundant isotope of its element."""
    return isotope.mass_number == nuclide(isotope.element).mass_number


@functools.cache
def _key_weight(symbol: str) -> int:
    """Return 64 well-mixed bits for a nuclide (the output function of SplitMix64)."""
    isotope = nuclide(symbol)
    bits = (1000 * isotope.atomic_number + isotope.mass_number) * 0x9E3779B97F4A7C15 % 2**64
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ bits >> shift) * factor % 2**64
    return bits ^ bits >> 31


def key_of(atoms: Mapping[str, int]) -> np.uint64:
    """Return a formula's key. Keys add as formulas do; two formulas share one once in 2**64."""
    return np.uint64(sum(count * _key_weight(symbol) for symbol, count in atoms.items()) % 2**64)


def keys_of(counts: Integers, elements: Sequence[str], *, without: Collection[str] = ()) -> Keys:
    """Return the key of each row of counts, leaving out the elements in ``without``."""
    keys = np.zeros(len(counts), dtype=np.uint64)
    for symbol, column in zip(elements, counts.T, strict=True):
        if symbol not in without:
            keys += column.astype(np.uint64) * np.uint64(_key_weight(symbol))
    return keys


@dataclass(frozen=True, eq=False)
class Matches:
    """One row a formula that matches a peak, in the order of the peaks."""

    elements: tuple[str, ...]
    charge: int
    peak: Integers
    counts: Integers  # rows x elements
    calculated_mz: Doubles
    dbe: Doubles

    @classmethod
    def of(cls, found: Candidates) -> "Matches":
        """Take over the result of a search."""
        counts = np.asfortranarray(found.counts)  # all that follows reads whole columns
        return cls(found.elements, found.charge, found.peak, counts, found.calculated_mz, found.dbe)

    @classmethod
    def merge(cls, parts: Sequence["Matches"]) -> tuple["Matches", Integers]:
        """Join matches to one peak list. Also return each row's place in the parts, end to end."""
        elements = [symbol for part in parts for symbol in part.elements]
        parts = [part.with_elements(elements) for part in parts]
        joined = {
            column: np.concatenate([getattr(part, column) for part in parts])
            for column in ("peak", "counts", "calculated_mz", "dbe")
        }
        whole = cls(parts[0].elements, parts[0].charge, **joined)
        order = np.argsort(whole.peak, kind="stable")
        return whole.take(order), order

    def __len__(self) -> int:
        return len(self.peak)

    @property
    def nuclides(self) -> list[Nuclide]:
        """What each column of ``counts`` counts."""
        return [nuclide(symbol) for symbol in self.elements]

    def take(self, rows: Integers) -> "Matches":
        """Return these rows."""
        return dataclasses.replace(
            self,
            peak=self.peak[rows],
            counts=self.counts.T.take(rows, axis=1).T,
            calculated_mz=self.calculated_mz[rows],
            dbe=self.dbe[rows],
        )

    def with_elements(self, symbols: Sequence[str]) -> "Matches":
        """Return a copy whose columns are ``symbols``, and then those that it had besides."""
        elements = tuple(dict.fromkeys([*symbols, *self.elements]))
        counts = np.zeros((len(self), len(elements)), dtype=np.int32, order="F")
        counts[:, [elements.index(symbol) for symbol in self.elements]] = self.counts
        return dataclasses.replace(self, elements=elements, counts=counts)

    def atoms(self, *elements: str) -> Integers:
        """Count the atoms of these elements, all their isotopes together."""
        return self._total([each.element in elements for each in self.nuclides])

    def atoms_in_all(self) -> Integers:
        """Count all atoms."""
        return self._total([True] * len(self.elements))

    def count_of(self, isotope: Nuclide) -> Integers:
        """Count the atoms of one isotope."""
        return self._total([each.mass == isotope.mass for each in self.nuclides])

    def is_radical(self) -> Integers:
        """Return 1 where the number of electrons is odd, else 0."""
        protons = self._total([each.atomic_number % 2 == 1 for each in self.nuclides])
        return (protons - self.charge) & 1

    def _total(self, wanted: Sequence[bool]) -> Integers:
        total = np.zeros(len(self), dtype=np.int32)
        for column in np.flatnonzero(wanted):
            total += self.counts[:, column]
        return total
