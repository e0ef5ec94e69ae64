"""The isotopes, adducts and in-source losses that soft ion sources commonly give."""

import functools
from dataclasses import dataclass

from mzkern._typing import Booleans, Doubles
from mzkern.annotation._envelope import swaps_of
from mzkern.formula import Adduct as IonType, Formula, Rules
from mzkern.signals import Polarity

# Soft sources give even-electron ions. The ratios are Kind and Fiehn's, with room for ammonium.
SOFT_ION_RULES = Rules(
    electrons="even",
    ratios={"H/C": (0.2, 4), "N/C": (0, 1.5), "O/C": (0, 1.5), "P/C": (0, 0.5), "S/C": (0, 0.8)},
    senior=True,
    heteroatoms=True,
)


@dataclass(frozen=True)
class IsotopeStep:
    """One heavy atom in place of a light one, and the heights that this can give."""

    isotope: str
    mass: float
    least_ratio: float
    most_ratio_per_100: float  # for each 100 of m/z, since a heavier ion holds more such atoms

    def most_ratio(self, mass: Doubles) -> Doubles:
        """Return the most that such an isotope can be of an ion's own height."""
        return self.most_ratio_per_100 * mass / 100

    def allows(self, mass: Doubles, ratio: Doubles) -> Booleans:
        """Tell whether ions can have such an isotope at ``ratio`` of their own height."""
        return (self.least_ratio <= ratio) & (ratio <= self.most_ratio(mass))


@dataclass(frozen=True)
class Adduct:
    """An ion of the mass ``molecules * M + shift``."""

    name: str
    molecules: int
    shift: float
    charge: int  # without its sign
    is_common: bool  # as the strongest ion of a compound
    is_distinctive: bool  # unlike water or oxygen, by which separate compounds often differ

    def mz_of(self, molecule: Doubles) -> Doubles:
        return (self.molecules * molecule + self.shift) / self.charge

    def molecule_at(self, mz: Doubles) -> Doubles:
        return (self.charge * mz - self.shift) / self.molecules


# The most of a molecule's mass that an element makes up: as in fullerene, melamine, oxalic acid,
# a siloxane, a polysulfide, hexachlorobenzene, a potassium salt and tribromophenol.
_MOST_OF_THE_MASS = {
    "C": 1.0,
    "N": 0.67,
    "O": 0.72,
    "Si": 0.38,
    "S": 0.6,
    "Cl": 0.75,
    "K": 0.3,
    "Br": 0.72,
}
_HEIGHT_ERROR = 1.55  # the factor by which a measured ratio may exceed the true one
_FAINTEST = 0.002  # isotopes below 18O are seldom seen, and then pass for 13C
# Only the halogens are too abundant to be measured far too low: half their ratio is the least.
_ABUNDANT, _LEAST_SHARE = 0.25, 0.5
_UNIT_RESOLUTION_ISOTOPES = ("13C", "34S", "37Cl")

# For each polarity: the adducts that may be a compound's strongest ion, the other distinctive ones,
# and the gains and losses by which separate compounds often differ too. The likeliest come first.
_ADDUCTS = {
    "positive": (
        "[M+H]+ [M+NH4]+ [M+Na]+ [M+2H]2+ [M+3H]3+ [M+4H]4+",
        "[M+K]+ [M+2Na-H]+ [M+H+Na]2+ [M+5H]5+ [M+6H]6+ [2M+H]+ [2M+NH4]+ [2M+Na]+"
        " [M+H-C5H8O4]+ [M+H-C6H10O5]+",
        "[M+H-H2O]+ [M+H-NH3]+ [M+H-2H2O]+ [M+H-HCOOH]+ [M+H-CO2]+ [M+H+H2O]+ [M+H+O]+ [M+H+O2]+",
    ),
    "negative": (
        "[M-H]- [M+Cl]- [M-2H]2- [M-3H]3-",
        "[M+HCOO]- [M+CH3COO]- [M+Na-2H]- [M+O2]- [M+NO2]- [M+NO3]- [2M-H]-"
        " [M-H-C5H8O4]- [M-H-C6H10O5]-",
        "[M-H-H2O]- [M-H-CO2]-",
    ),
}


@functools.cache
def isotope_steps(*, accurate: bool) -> tuple[IsotopeStep, ...]:
    """Return the steps that a run's resolution can tell apart, 13C first."""
    steps = []
    for element, share in _MOST_OF_THE_MASS.items():
        for swap in swaps_of(element):
            name = f"{round(swap.target.mass)}{element}"
            if swap.ratio >= _FAINTEST and (accurate or name in _UNIT_RESOLUTION_ISOTOPES):
                least = _LEAST_SHARE * swap.ratio if swap.ratio > _ABUNDANT else 0.0
                most = _HEIGHT_ERROR * swap.ratio * 100 * share / swap.source.mass
                steps.append(IsotopeStep(name, swap.shift, least, most))
    return tuple(steps)


@functools.cache
def adducts(polarity: Polarity) -> tuple[Adduct, ...]:
    """Return the adducts and losses of one polarity, the likeliest first."""
    common, distinctive, others = (names.split() for names in _ADDUCTS[polarity])
    return tuple(
        _adduct(name, is_common=name in common, is_distinctive=name not in others)
        for name in (*common, *distinctive, *others)
    )


def _adduct(name: str, *, is_common: bool, is_distinctive: bool) -> Adduct:
    kind = IonType(name)
    electron = Formula("H").mass - Formula("H", charge=1).mz
    shift = kind.gained.mass - kind.lost.mass - kind.charge * electron
    return Adduct(name, kind.molecules, shift, abs(kind.charge), is_common, is_distinctive)
