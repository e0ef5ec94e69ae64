"""The isotopes and adducts that ambient sources, flow injection and PTR commonly give."""

import functools
from dataclasses import dataclass

from mzkern.formula import Formula, Rules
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

    def allows(self, mz: float, ratio: float) -> bool:
        """Tell whether an ion can have such an isotope at ``ratio`` of its own height."""
        return self.least_ratio <= ratio <= self.most_ratio_per_100 * mz / 100


@dataclass(frozen=True)
class Adduct:
    """An ion at ``molecules * M + shift``."""

    name: str
    molecules: int
    shift: float
    is_common: bool  # as the strongest ion of a compound
    is_distinctive: bool  # unlike water or oxygen, by which separate compounds often differ


# Heavy, light, least ratio, and the most per 100 of m/z: that of a molecule rich in the element,
# with half as much again for error. Only the halogens are too abundant to be measured far too low.
_ISOTOPES = (
    ("13C", "C", 0.0, 0.14),
    ("15N", "N", 0.0, 0.025),
    ("18O", "O", 0.0, 0.015),
    ("29Si", "Si", 0.0, 0.1),
    ("30Si", "Si", 0.0, 0.07),
    ("34S", "S", 0.0, 0.12),
    ("37Cl", "Cl", 0.15, 1.0),
    ("41K", "K", 0.0, 0.08),
    ("81Br", "Br", 0.6, 1.3),
)
_UNIT_RESOLUTION_ISOTOPES = ("13C", "34S", "37Cl")

# Name, atoms gained, atoms lost.
_ADDUCTS = {
    "positive": (
        ("[M+H]+", "H", ""),
        ("[M+NH4]+", "NH4", ""),
        ("[M+Na]+", "Na", ""),
        ("[M+K]+", "K", ""),
        ("[M+H-H2O]+", "H", "H2O"),
        ("[M+H-NH3]+", "H", "NH3"),
        ("[M+H+H2O]+", "H3O", ""),
        ("[M+H+O]+", "HO", ""),
        ("[M+H+O2]+", "HO2", ""),
        ("[2M+H]+", "H", ""),
        ("[2M+NH4]+", "NH4", ""),
        ("[2M+Na]+", "Na", ""),
    ),
    "negative": (
        ("[M-H]-", "", "H"),
        ("[M+Cl]-", "Cl", ""),
        ("[M+HCOO]-", "CHO2", ""),
        ("[M+CH3COO]-", "C2H3O2", ""),
        ("[M+O2]-", "O2", ""),
        ("[M+NO2]-", "NO2", ""),
        ("[M+NO3]-", "NO3", ""),
        ("[M-H-H2O]-", "", "H3O"),
        ("[2M-H]-", "", "H"),
    ),
}
_COMMON = ("[M+H]+", "[M+NH4]+", "[M+Na]+", "[M-H]-", "[M+Cl]-")
_INDISTINCT = ("[M+H-H2O]+", "[M+H-NH3]+", "[M+H+H2O]+", "[M+H+O]+", "[M+H+O2]+", "[M-H-H2O]-")


@functools.cache
def isotope_steps(*, accurate: bool) -> tuple[IsotopeStep, ...]:
    """Return the steps that a run's resolution can tell apart."""
    return tuple(
        IsotopeStep(heavy, _mass(f"[{heavy}]") - _mass(light), least, most)
        for heavy, light, least, most in _ISOTOPES
        if accurate or heavy in _UNIT_RESOLUTION_ISOTOPES
    )


@functools.cache
def adducts(polarity: Polarity) -> tuple[Adduct, ...]:
    """Return the adducts of one polarity, the likeliest first."""
    electrons = Formula("H", charge=1 if polarity == "positive" else -1).mz - _mass("H")
    return tuple(
        Adduct(
            name,
            molecules=2 if name.startswith("[2M") else 1,
            shift=_mass(gained) - _mass(lost) + electrons,
            is_common=name in _COMMON,
            is_distinctive=name not in _INDISTINCT,
        )
        for name, gained, lost in _ADDUCTS[polarity]
    )


def _mass(atoms: str) -> float:
    return Formula(atoms).mass if atoms else 0.0
