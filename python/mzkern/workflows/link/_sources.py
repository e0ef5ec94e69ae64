"""The ion sources, and the ions that each makes of a molecule."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from mzkern._typing import Integers
from mzkern.formula import ELECTRON_MASS, Formula

HYDROGEN = 1.00782503
METHYL = 15.02347510

_METHANE, _ETHENE, _PROPYNE = 16.03130, 28.03130, 40.03130
# Differences that agree this well, in Da, are the same one typed with fewer digits.
_SAME_DIFFERENCE = 1e-3

# The kinds of molecule that ionise differently. An alkene stands for cycloalkanes too.
PLAIN, ALKANE, ALKENE, SILYL = range(4)


@dataclass(frozen=True)
class IonType:
    """A molecule that has gained and lost some atoms, and one electron.

    Attributes:
        role: An "intact" ion has the whole skeleton. An "adduct" is no stronger than those.
        chances: For each kind of molecule, roughly how often the ion is seen. Only a type that
            has them can stand for a molecule by itself.
        shift: Its m/z less the molecule's mass, where the atoms are not known.
    """

    name: str
    role: Literal["intact", "adduct", "loss"]
    gained: str = ""
    lost: str = ""
    chances: tuple[float, float, float, float] | None = None
    shift: float | None = None

    @functools.cached_property
    def offset(self) -> float:
        """Its m/z less the molecule's mass."""
        gained, lost = (Formula(atoms).mass if atoms else 0.0 for atoms in (self.gained, self.lost))
        return gained - lost - ELECTRON_MASS if self.shift is None else self.shift

    @property
    def needs(self) -> dict[str, int]:
        """The atoms that a molecule must have to give this ion."""
        return dict(Formula(self.lost).counts) if self.lost else {}

    def change(self, elements: Sequence[str]) -> Integers:
        """Return the atoms of each element that the ion has more than the molecule."""
        gained, lost = (
            Formula(atoms).counts if atoms else {} for atoms in (self.gained, self.lost)
        )
        return np.array([gained.get(each, 0) - lost.get(each, 0) for each in elements])


@dataclass(frozen=True)
class Ionisation:
    """An ion source. The first of its ``types`` is its usual ion.

    ``partners`` are those that the published method seeks, by their m/z less the usual ion's.
    """

    types: tuple[IonType, ...]
    partners: Mapping[str, float]
    partners_needed: int  # by the published method

    @property
    def ion(self) -> str:
        return self.types[0].name

    @property
    def hydrogens(self) -> int:
        """How many the usual ion has more than the molecule."""
        return int(self.types[0].change(["H"])[0])

    @property
    def partner_types(self) -> list[int]:
        """The place of each partner among the types."""
        return [[each.name for each in self.types].index(name) for name in self.partners]

    def with_differences(self, differences: Sequence[float]) -> "Ionisation":
        """Keep the usual ion, and take the user's own differences for its only partners."""
        usual = self.types[0]

        def type_at(difference: float) -> IonType:
            offset = usual.offset + difference
            known = (
                each for each in self.types[1:] if abs(each.offset - offset) < _SAME_DIFFERENCE
            )
            role: Literal["adduct", "loss"] = "adduct" if difference > 0 else "loss"
            return next(known, IonType(f"m/z {difference:+.4f}", role, shift=offset))

        types = {type_at(difference): difference for difference in differences}
        partners = {each.name: difference for each, difference in types.items()}
        return replace(self, types=(usual, *types), partners=partners)


_PROTONATED = IonType("[M+H]+", "intact", gained="H")
_RADICAL = IonType("[M]+", "intact")
_LESS_HYDRIDE = IonType("[M-H]+", "intact", lost="H")
# Trimethylsilyl groups and siloxanes lose methyl, and tert-butyldimethylsilyl groups lose butyl.
_LESS_METHYL = IonType("[M-CH3]+", "loss", lost="CH3", chances=(0.02, 0.02, 0.02, 0.6))
_LESS_BUTYL = IonType("[M-C4H9]+", "loss", lost="C4H9", chances=(0.005, 0.005, 0.005, 0.2))
_LOSSES_AFTER_PROTONATION = (
    IonType("[M+H-H2O]+", "loss", "H", "H2O"),
    IonType("[M+H-C2H4O2]+", "loss", "H", "C2H4O2"),
    IonType("[M+H-TMSOH]+", "loss", "H", "C3H10OSi"),
)
_LOSSES_OF_RADICALS = (
    IonType("[M-H2O]+", "loss", lost="H2O"),
    IonType("[M-C2H4O2]+", "loss", lost="C2H4O2"),
)

IONISATIONS = {
    # Saturated hydrocarbons take no proton, but give up a hydride.
    "methane": Ionisation(
        (
            replace(_PROTONATED, chances=(0.9, 0.02, 0.7, 0.8)),
            _LESS_METHYL,
            IonType("[M+C2H5]+", "adduct", "C2H5"),
            IonType("[M+C3H5]+", "adduct", "C3H5"),
            replace(_RADICAL, chances=(0.25, 0.25, 0.3, 0.2)),
            replace(_LESS_HYDRIDE, chances=(0.2, 0.95, 0.9, 0.2)),
            _LESS_BUTYL,
            *_LOSSES_AFTER_PROTONATION,
        ),
        {"[M-CH3]+": -_METHANE, "[M+C2H5]+": _ETHENE, "[M+C3H5]+": _PROPYNE},
        2,
    ),
    # Charge transfer competes with protonation, and TMS derivatives trade methane for water.
    "apci": Ionisation(
        (
            replace(_PROTONATED, chances=(0.85, 0.02, 0.4, 0.9)),
            _LESS_METHYL,
            replace(_RADICAL, chances=(0.45, 0.3, 0.6, 0.3)),
            IonType("[M-CH3+H2O]+", "adduct", "H2O", "CH3"),
            IonType("[M+TMS]+", "adduct", "C3H9Si"),
            replace(_LESS_HYDRIDE, chances=(0.1, 0.9, 0.7, 0.1)),
            _LESS_BUTYL,
            *_LOSSES_AFTER_PROTONATION,
        ),
        {"[M-CH3]+": -_METHANE, "[M]+": -HYDROGEN, "[M-CH3+H2O]+": 1.97926, "[M+TMS]+": 72.03953},
        1,
    ),
    # Polar molecules take a proton from their neighbours on the emitter.
    "fi": Ionisation(
        (
            replace(_RADICAL, chances=(0.85, 0.98, 0.98, 0.7)),
            replace(_LESS_METHYL, chances=(0.02, 0.02, 0.02, 0.4)),
            replace(_PROTONATED, chances=(0.3, 0.01, 0.02, 0.25)),
            replace(_LESS_HYDRIDE, chances=(0.08, 0.05, 0.05, 0.05)),
            _LESS_BUTYL,
            *_LOSSES_OF_RADICALS,
            _LOSSES_AFTER_PROTONATION[0],
        ),
        {"[M-CH3]+": -METHYL},
        0,
    ),
}

# Where the EI spectra stand in for a soft run.
ELECTRON_IONISATION = Ionisation(
    (
        replace(_RADICAL, chances=(0.6, 0.6, 0.6, 0.4)),
        replace(_LESS_METHYL, chances=None),
        _LESS_HYDRIDE,
        *_LOSSES_OF_RADICALS,
    ),
    {"[M-CH3]+": -METHYL},
    0,
)
