"""Formula search by trying every combination of counts, in plain floating point."""

import itertools
from fractions import Fraction

from molmass import ELECTRON, ELEMENTS

VALENCES = {"C": 4, "Si": 4, "Sn": 4, "N": 3, "P": 3, "B": 3, "O": 2, "S": 2, "Fe": 2, "U": 2}


def element_of(symbol):
    return symbol.strip("[]0123456789")


def mass_of(symbol):
    isotopes = ELEMENTS[element_of(symbol)].isotopes
    if symbol.startswith("["):
        return isotopes[int("".join(filter(str.isdigit, symbol)))].mass
    return max(isotopes.values(), key=lambda isotope: isotope.abundance).mass


def mz_of(atoms, charge):
    mass = sum(count * mass_of(symbol) for symbol, count in atoms.items())
    return (mass - charge * ELECTRON.mass) / max(abs(charge), 1)


def dbe_of(atoms, valences=VALENCES):
    return 1 + sum(n * (valences.get(element_of(s), 1) - 2) for s, n in atoms.items()) / 2


def electrons_of(atoms, charge):
    return sum(n * ELEMENTS[element_of(s)].number for s, n in atoms.items()) - charge


def atoms_of(atoms, element):
    return sum(count for symbol, count in atoms.items() if element_of(symbol) == element)


def within_ratio(atoms, name, least, most):
    above, below = (atoms_of(atoms, element) for element in name.split("/"))
    return Fraction(str(least)) * below <= above <= Fraction(str(most)) * below


def search(mz, bounds, *, ppm, da=0.0, charge=0):
    """Return the counts of every match, in lexical order. ``bounds`` maps symbols to ranges."""
    masses = [mass_of(symbol) for symbol in bounds]
    matches = []
    for counts in itertools.product(*(range(least, most + 1) for least, most in bounds.values())):
        mass = sum(count * each for count, each in zip(counts, masses, strict=True))
        calculated = (mass - charge * ELECTRON.mass) / max(abs(charge), 1)
        if any(counts) and abs(mz - calculated) <= max(da, ppm * 1e-6 * calculated):
            matches.append(counts)
    return matches
