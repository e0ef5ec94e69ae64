"""The formulas that match a peak list, from any source, before they are ranked."""

import dataclasses
import functools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mzkern._core import annotation as _native
from mzkern._typing import Booleans, Doubles, Integers
from mzkern.formula import Adduct, Candidates, Nuclide, nuclide

Keys = NDArray[np.uint64]
IonType = Adduct | int
"""An adduct, or the charge of ions whose molecule is not asked for."""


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


def keys_of(
    counts: Integers, elements: Sequence[str], *, without: Collection[str] = (), threads: int = 1
) -> Keys:
    """Return the key of each row of counts, leaving out the elements in ``without``."""
    weights = np.array([_key_weight(each) * (each not in without) for each in elements], np.uint64)
    return _native.sum_keys(counts.astype(np.int32, copy=False), weights, threads)


def has_odd_protons(counts: Integers, elements: Sequence[str]) -> Booleans:
    """Tell which rows of counts are radicals when they have no charge."""
    protons = np.array([nuclide(symbol).atomic_number for symbol in elements], np.uint64)
    return (_native.sum_keys(counts, protons, 1).astype(np.uint8) & 1).view(np.bool_)


def charge_of(ion_type: IonType) -> int:
    """Return the charge of an adduct, or a bare charge as it is."""
    return ion_type.charge if isinstance(ion_type, Adduct) else ion_type


@dataclass(frozen=True, eq=False)
class Matches:
    """One row a formula that matches a peak, in the order of the peaks."""

    elements: tuple[str, ...]
    ion_types: tuple[IonType, ...]
    peak: Integers
    counts: Integers  # rows x elements, of the ion
    calculated_mz: Doubles
    dbe: Doubles
    ion_type: Integers  # of each row, as an index in ``ion_types``

    @classmethod
    def of_one_type(
        cls,
        elements: tuple[str, ...],
        ion_type: IonType,
        peak: Integers,
        counts: Integers,
        calculated_mz: Doubles,
        dbe: Doubles,
    ) -> "Matches":
        """Take rows that are all of one ion type."""
        counts, same = counts.astype(np.int32, copy=False), np.zeros(len(peak), np.int16)
        return cls(elements, (ion_type,), peak, counts, calculated_mz, dbe, same)

    @classmethod
    def of(cls, found: Candidates) -> "Matches":
        """Take over the result of a search."""
        ion_type = Adduct(found.adduct) if found.adduct else found.charge
        peak = found.peak + found.first_peak if found.first_peak else found.peak
        columns = peak, found.counts, found.calculated_mz, found.dbe
        return cls.of_one_type(found.elements, ion_type, *columns)

    @classmethod
    def join(cls, parts: Sequence["Matches"]) -> "Matches":
        """Put matches end to end, with the columns and ion types of all."""
        elements = tuple(dict.fromkeys(symbol for part in parts for symbol in part.elements))
        ion_types = tuple(dict.fromkeys(each for part in parts for each in part.ion_types))
        parts = [p if p.elements == elements else p.with_elements(elements) for p in parts]
        joined = {
            column: np.concatenate([getattr(part, column) for part in parts])
            for column in ("peak", "counts", "calculated_mz", "dbe")
        }
        places = [np.array([ion_types.index(x) for x in p.ion_types], np.int16) for p in parts]
        ion_type = np.concatenate([new[p.ion_type] for new, p in zip(places, parts, strict=True)])
        return cls(elements, ion_types, **joined, ion_type=ion_type)

    @classmethod
    def merge(cls, parts: Sequence["Matches"]) -> tuple["Matches", Integers]:
        """Join matches to one peak list. Also return each row's place in the parts, end to end."""
        if len(parts) == 1:
            return parts[0], np.arange(len(parts[0]))
        whole = cls.join(parts)
        order = np.argsort(whole.peak, kind="stable")
        return whole.take(order), order

    def __len__(self) -> int:
        return len(self.peak)

    @property
    def nuclides(self) -> list[Nuclide]:
        """What each column of ``counts`` counts."""
        return [nuclide(symbol) for symbol in self.elements]

    @functools.cached_property
    def charges(self) -> Integers:
        """The charge of each row."""
        charges = np.array([charge_of(each) for each in self.ion_types], np.int32)
        return charges[self.ion_type] if np.ptp(charges) else np.full(len(self), charges[0])

    @functools.cached_property
    def is_radical(self) -> Booleans:
        """Which rows have an odd number of electrons."""
        return has_odd_protons(self.counts, self.elements) ^ (self.charges & 1).astype(np.bool_)

    def take(self, rows: Integers | slice) -> "Matches":
        """Return these rows."""
        columns = ("peak", "counts", "calculated_mz", "dbe", "ion_type")
        taken: dict[str, Any] = {
            name: values[rows] if isinstance(rows, slice) else values.take(rows, axis=0)
            for name, values in ((name, getattr(self, name)) for name in columns)
        }
        return dataclasses.replace(self, **taken)

    def at_peaks(self, peaks: Integers) -> "Matches":
        """Renumber the matches of a search over only these peaks, which rise."""
        return dataclasses.replace(self, peak=peaks[self.peak])

    def with_elements(self, symbols: Sequence[str]) -> "Matches":
        """Return a copy whose columns are ``symbols``, and then those that it had besides."""
        elements = tuple(dict.fromkeys([*symbols, *self.elements]))
        counts = np.zeros((len(self), len(elements)), dtype=np.int32)
        counts[:, [elements.index(symbol) for symbol in self.elements]] = self.counts
        return dataclasses.replace(self, elements=elements, counts=counts)

    def column_of(self, isotope: Nuclide) -> int:
        """Return the column that counts an isotope, or -1."""
        masses = [each.mass for each in self.nuclides]
        return masses.index(isotope.mass) if isotope.mass in masses else -1

    def molecules(self) -> Integers:
        """Return the atoms of each row's neutral molecule; without an adduct, those of the ion."""
        counts = self.counts.copy()
        for place, adduct in enumerate(self.ion_types):
            if isinstance(adduct, Adduct):
                gained, lost = adduct.gained.counts, adduct.lost.counts
                change = [gained.get(symbol, 0) - lost.get(symbol, 0) for symbol in self.elements]
                rows = self.ion_type == place if len(self.ion_types) > 1 else slice(None)
                counts[rows] -= np.array(change, np.int32)
                if adduct.molecules > 1:
                    counts[rows] //= adduct.molecules
        return counts
