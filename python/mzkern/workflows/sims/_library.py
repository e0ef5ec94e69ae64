"""Known compounds, matched by mass: the user's own table, lipids or peptide fragments."""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mzkern._segments import Groups, within
from mzkern._typing import Booleans, Doubles, Integers
from mzkern.annotation import ELEMENTS, MAX_RESIDUES, Matches, compositions, fragment_ions, keys_of
from mzkern.formula import ELECTRON_MASS, Adduct, Formula, nuclide
from mzkern.workflows.sims._lipids import bulk_lipids

_ADDUCTS = ("[M+H]+", "[M+Na]+", "[M+K]+", "[M-H]-")
# Sterols and diglycerides reach the detector almost only after losing water.
_LIPID_ADDUCTS = (*_ADDUCTS, "[M+H-H2O]+")
_NAMES_SHOWN = 6


class Library:
    """Named formulas, and the ion types to look for them as. Make one with a class method.

    ``source`` is "lipids", "peptides" or the table's file, by which a recipe refers to it.
    """

    def __init__(
        self,
        entries: "_Entries",
        ion_types: Mapping[str, Adduct],
        source: str,
        max_residues: int | None = None,
    ) -> None:
        self.entries, self.ion_types = entries, dict(ion_types)
        self.source, self.max_residues = source, max_residues

    @classmethod
    def of(
        cls,
        formulas: Sequence[str | Formula],
        names: Sequence[str] | None = None,
        *,
        adducts: Sequence[str] = _ADDUCTS,
        source: str = "",
    ) -> "Library":
        """Take neutral molecules, which get each adduct, and ions such as ``"C5H14NO+"``.

        ``io.read_formula_table`` gives both lists from a file.
        """
        if isinstance(formulas, str):
            raise TypeError(f"formulas must be a list, not the text {formulas!r}")
        if names is not None and len(names) != len(formulas):
            raise ValueError(f"names must have {len(formulas)} entries, but has {len(names)}")
        parsed = [each if isinstance(each, Formula) else Formula(each) for each in formulas]
        atoms = [formula.counts for formula in parsed]
        if not atoms or not all(atoms):
            raise ValueError("formulas must hold at least one formula, and no empty one")
        elements = tuple(dict.fromkeys(symbol for each in atoms for symbol in each))
        entries = _Entries.by_mass(
            elements,
            np.array([[each.get(symbol, 0) for symbol in elements] for each in atoms]),
            np.array([str(name) for name in (formulas if names is None else names)], dtype=object),
            np.array([formula.charge for formula in parsed]),
        )
        return cls(entries, _named(adducts), source)

    @classmethod
    def lipids(cls, *, adducts: Sequence[str] = _LIPID_ADDUCTS) -> "Library":
        """Generate the bulk species of the main lipid classes, such as "PC 34:1"."""
        return cls(_Entries.by_mass(*bulk_lipids(), 0), _named(adducts), "lipids")

    @classmethod
    def peptides(cls, *, max_residues: int = MAX_RESIDUES) -> "Library":
        """Generate the a, b, c, y and z ions of every set of residues, with H+, Na+ or less H+."""
        entries = _Entries.by_mass(ELEMENTS, *compositions(max_residues), 0)
        return cls(entries, fragment_ions(), "peptides", max_residues)

    def __len__(self) -> int:
        return len(self.entries.mass)

    def __repr__(self) -> str:
        # settings.json holds this, so that a table that has changed makes a different run.
        checksum = zlib.crc32(self.entries.mass.tobytes() + "".join(self.entries.names).encode())
        ions = " ".join(self.ion_types)
        return f"Library({self.source!r}, {len(self):,} entries, {ions}, crc {checksum:08x})"


@dataclass(frozen=True, eq=False)
class _Entries:
    """The rows of a library, by rising mass."""

    elements: tuple[str, ...]
    counts: Integers
    names: NDArray[Any]
    charge: Integers
    mass: Doubles

    @classmethod
    def by_mass(
        cls, elements: tuple[str, ...], counts: Integers, names: NDArray[Any], charge: ArrayLike
    ) -> "_Entries":
        mass = counts @ np.array([nuclide(symbol).mass for symbol in elements])
        order = np.argsort(mass, kind="stable")
        charges = np.broadcast_to(charge, len(mass))
        return cls(elements, counts[order], names[order], charges[order], mass[order])


def _named(adducts: Sequence[str]) -> dict[str, Adduct]:
    if isinstance(adducts, str) or not isinstance(adducts, Sequence):
        raise TypeError(f"adducts must be a list such as ['[M+H]+'], not {adducts!r}")
    return {name: Adduct(name) for name in adducts}


def search_library(
    library: Library, mz: Doubles, ppm: ArrayLike, da: Doubles | float, charge: int
) -> tuple[Matches, list[str]]:
    """Return each distinct ion within the tolerance, and what it may be."""
    parts, names, ion_types = [], [], []
    for ion_type, matches, entry in _hits(library, mz, ppm, da, charge):
        parts.append(matches)
        names.append(library.entries.names[entry])
        ion_types.append(np.full(len(entry), ion_type, dtype=object))
    matches, order = Matches.merge(parts)
    keys = keys_of(matches.counts, matches.elements)
    by_ion = np.lexsort((keys, matches.peak))
    is_new = np.diff(matches.peak[by_ion], prepend=-1) != 0
    is_new[1:] |= keys[by_ion][1:] != keys[by_ion][:-1]
    ions, order = Groups(np.cumsum(is_new)), order[by_ion]
    texts = _describe(np.concatenate(names)[order], np.concatenate(ion_types)[order], ions)
    return matches.take(by_ion[ions.starts]), texts


def library_has_match(
    library: Library, mz: Doubles, ppm: ArrayLike, da: Doubles | float, charge: int
) -> Booleans:
    """Tell which peaks match any ion."""
    has_match = np.zeros(len(mz), dtype=bool)
    for _, matches, _ in _hits(library, mz, ppm, da, charge):
        has_match[matches.peak] = True
    return has_match


def _hits(
    library: Library, mz: Doubles, ppm: ArrayLike, da: Doubles | float, charge: int
) -> Iterator[tuple[str, Matches, Integers]]:
    """Yield each ion type of this charge, its matches, and the entry behind each match."""
    entries = library.entries
    searches = [(name, ion, 0) for name, ion in library.ion_types.items() if ion.charge == charge]
    if (entries.charge == charge).any():
        searches.append(("", Adduct("[M]+"), charge))  # entries that are such ions already
    if not searches:
        raise ValueError(f"the library has no ion type of charge {charge}; give it adducts")
    share, size = 1e-6 * np.asarray(ppm), max(abs(charge), 1)
    edges = np.minimum(mz - da, mz / (1 + share)), np.maximum(mz + da, mz / (1 - share))
    for name, ion, own_charge in searches:
        offset = ion.gained.mass - ion.lost.mass - charge * ELECTRON_MASS
        low, high = ((edge * size - offset) / ion.molecules for edge in edges)
        peak, entry = within(entries.mass, low, high)
        gained, lost = ion.gained.counts, ion.lost.counts
        elements = tuple(dict.fromkeys([*entries.elements, *gained, *lost]))
        change = np.array([gained.get(symbol, 0) - lost.get(symbol, 0) for symbol in elements])
        counts = np.tile(change, (len(entry), 1))
        counts[:, : len(entries.elements)] += entries.counts[entry] * ion.molecules
        dbe = 1 + counts @ [Formula({symbol: 1}).dbe - 1 for symbol in elements]
        calculated = (entries.mass[entry] * ion.molecules + offset) / size
        keep = np.flatnonzero((entries.charge[entry] == own_charge) & (counts >= 0).all(axis=1))
        matches = Matches.of_one_type(elements, charge, peak, counts, calculated, dbe)
        yield name, matches.take(keep), entry[keep]


def _describe(names: NDArray[Any], ion_types: NDArray[Any], ions: Groups) -> list[str]:
    texts = []
    for start, size in zip(ions.starts.tolist(), ions.sizes.tolist(), strict=True):
        shown = slice(start, start + min(size, _NAMES_SHOWN))
        words = [f"{n} {t}".rstrip() for n, t in zip(names[shown], ion_types[shown], strict=True)]
        more = [f"{size - _NAMES_SHOWN} more"] if size > _NAMES_SHOWN else []
        texts.append("; ".join(words + more))
    return texts
