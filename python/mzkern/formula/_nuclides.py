"""Masses and natural abundances of nuclides, from molmass."""

import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass

from mzkern._core.formula import DALTON
from mzkern.formula._radionuclides import RADIONUCLIDE_MASSES

ELECTRON_MASS = 0.000548579909065
"""In Da (CODATA 2018)."""

SYMBOL = r"\[\d{1,3}[A-Z][a-z]?\]|[A-Z][a-z]?"
_ALIASES = {"D": "[2H]", "T": "[3H]"}


@dataclass(frozen=True)
class Nuclide:
    """One isotope. ``abundance`` is its share of the natural element, from 0 to 1."""

    symbol: str
    element: str
    atomic_number: int
    mass_number: int
    mass: float
    abundance: float


@functools.cache
def nuclide(symbol: str) -> Nuclide:
    """Look up ``"C"``, which is the most abundant isotope, or a label such as ``"[13C]"``."""
    if not isinstance(symbol, str):
        raise TypeError(f"symbol must be a string, not {symbol!r}")
    symbol = _ALIASES.get(symbol, symbol)
    if not re.fullmatch(SYMBOL, symbol):
        raise ValueError(f"unknown element {symbol!r}; write a symbol as C, Cl or [13C]")
    element = symbol.strip("[]0123456789")
    natural = _natural_isotopes(element)
    if symbol == element:
        return natural[0]
    number = int(symbol[1 : -len(element) - 1])
    symbol, protons = f"[{number}{element}]", natural[0].atomic_number
    for isotope in natural:
        if isotope.mass_number == number:
            return Nuclide(symbol, element, protons, number, isotope.mass, isotope.abundance)
    if symbol not in RADIONUCLIDE_MASSES:
        raise ValueError(f"unknown isotope {symbol!r}")
    return Nuclide(symbol, element, protons, number, RADIONUCLIDE_MASSES[symbol], 0.0)


def isotopes(element: str) -> tuple[Nuclide, ...]:
    """Return an element's natural isotopes, the most abundant first."""
    return _natural_isotopes(nuclide(element).element)


@functools.cache
def _natural_isotopes(element: str) -> tuple[Nuclide, ...]:
    from molmass import ELEMENTS

    try:
        known = ELEMENTS[element]
    except KeyError:
        raise ValueError(f"unknown element {element!r}") from None
    by_abundance = sorted(known.isotopes.values(), key=lambda isotope: -isotope.abundance)
    return tuple(
        Nuclide(
            symbol=f"[{isotope.massnumber}{element}]" if place else element,
            element=element,
            atomic_number=known.number,
            mass_number=isotope.massnumber,
            mass=isotope.mass,
            abundance=isotope.abundance,
        )
        for place, isotope in enumerate(by_abundance)
    )


@functools.cache
def picodaltons(symbol: str) -> int:
    """Return a mass in the kernel's unit, in which the tabulated values are exact."""
    whole, _, decimals = f"{nuclide(symbol).mass!r}".partition(".")
    return int(whole) * DALTON + round(float(f"0.{decimals}") * DALTON)


def ion_picodaltons(counts: Mapping[str, int], charge: int) -> int:
    """Return the mass of the atoms, less that of the electrons which the charge stands for."""
    atoms = sum(count * picodaltons(symbol) for symbol, count in counts.items())
    return atoms - charge * round(ELECTRON_MASS * DALTON)


def mz_divisor(charge: int) -> float:
    """Return what takes an ion's mass in picodaltons to its m/z."""
    return float(DALTON * max(abs(charge), 1))
