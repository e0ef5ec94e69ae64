"""The prior of complex matter, such as humic acids, oils, soot and digested protein.

Its ions are no reference compounds. They fill the van Krevelen plot, so the families tile that.
"""

import functools
import math

import numpy as np

from mzkern.annotation._mixture import HETEROATOMS, TYPICAL_CARBONS, Mixture

# For each family, its usual O/C, DBE/C and N/C; without the last, nitrogen is a stray atom.
_FAMILIES = (
    *((0.08, dbe, 0.0) for dbe in (0.1, 0.35, 0.65, 0.9)),  # from oils to soot
    *((0.3, dbe, 0.0) for dbe in (0.15, 0.42, 0.7)),  # from oxidised lipids to charred lignin
    *((0.6, dbe, 0.0) for dbe in (0.25, 0.5, 0.75)),  # tannins and fulvic acids
    (0.9, 0.35, 0.0),  # sugars and their acids
    (0.27, 0.33, 0.27),  # the average peptide
)
# The share of the ions that have each element.
_PRESENT = {"N": 0.4, "O": 0.95, "S": 0.25, "P": 0.1, "F": 0.02, "Cl": 0.03}
_SELDOM_PRESENT, _OXYGEN_IN_OILS, _PEPTIDE_NITROGEN = 0.005, 0.7, 0.995
_CARBONS, _STRAY_ATOMS = 22.0, 1.2
# Log-logistic scales of the counts, and the scale of the DBE at the typical size.
_CARBON_SCALE, _STRAY_SCALE, _RATIO_SCALE, _DBE_SCALE = 0.3, 0.35, 0.18, 1.3


@functools.cache
def complex_matter() -> Mixture:
    """Return the families, all equally common."""
    oxygen, dbe, nitrogen = np.array(_FAMILIES).T
    ones, is_oil, is_peptide = np.ones(len(_FAMILIES)), oxygen < 0.1, nitrogen > 0
    present = np.outer([_PRESENT.get(element, _SELDOM_PRESENT) for element in HETEROATOMS], ones)
    count = np.tile(
        np.c_[[math.log(_STRAY_ATOMS), 0, math.log(_STRAY_SCALE)]], (len(present), 1, 1)
    )
    count = count * ones
    for element, ratio, chosen in (("N", nitrogen, is_peptide), ("O", oxygen, ones > 0)):
        row = count[list(HETEROATOMS).index(element)]
        row[0, chosen], row[1, chosen] = np.log(ratio[chosen] * TYPICAL_CARBONS), 1.0
        row[2, chosen & ~is_oil] = math.log(_RATIO_SCALE)
    present[list(HETEROATOMS).index("N"), is_peptide] = _PEPTIDE_NITROGEN
    present[list(HETEROATOMS).index("O"), is_oil] = _OXYGEN_IN_OILS
    mass = _CARBONS * (14 - 2 * dbe + 16 * oxygen + 15 * nitrogen)
    return Mixture(
        share=ones / len(ones),
        carbon=np.outer(np.log([_CARBONS, _CARBON_SCALE]), ones),
        presence=np.stack([np.log(present / (1 - present)), 0 * present], axis=1),
        count=count,
        dbe=np.array([1 + dbe * TYPICAL_CARBONS, dbe, math.log(_DBE_SCALE) * ones]),
        dbe_per_atom=np.zeros_like(present),
        mass=np.array([np.log(mass), _CARBON_SCALE * ones]),
    )
