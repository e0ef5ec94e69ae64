"""Bulk lipid species, generated from their backbones and named in LIPID MAPS shorthand."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mzkern._typing import Integers
from mzkern.formula import Formula

_ELEMENTS = ("C", "H", "N", "O", "P", "S")
_CHAIN_CARBONS = (10, 26)
_MOST_DOUBLE_BONDS_A_CHAIN = 6


class _LipidClass(NamedTuple):
    name: str  # with {} for carbons:double bonds
    backbone: str  # what is left when water has split off every acyl chain
    acyls: int
    carbons: tuple[int, int] | None = None  # of all chains; by default that of usual acyls
    most_double_bonds: int | None = None


_GLYCEROPHOSPHO = {
    "PA": "C3H9O6P",
    "PC": "C8H20NO6P",
    "PE": "C5H14NO6P",
    "PG": "C6H15O8P",
    "PI": "C9H19O11P",
    "PS": "C6H14NO8P",
}
# What each sphingolipid has beyond a ceramide.
_SPHINGO = {
    "Cer": "",
    "CerP": "HO3P",
    "SM": "C5H12NO3P",
    "HexCer": "C6H10O5",
    "Hex2Cer": "C12H20O10",
    "SHexCer": "C6H10O8S",
}


def _classes() -> list[_LipidClass]:
    classes = [
        _LipidClass("FA {}", "H2O", 1, (4, 36)),
        _LipidClass("FA {};O", "H2O2", 1, (8, 36)),
        _LipidClass("CAR {}", "C7H15NO3", 1, (2, 26)),
        _LipidClass("MG {}", "C3H8O3", 1),
        _LipidClass("DG {}", "C3H8O3", 2),
        _LipidClass("TG {}", "C3H8O3", 3, (30, 66)),
        _LipidClass("CL {}", "C9H22O13P2", 4, (56, 84)),
        _LipidClass("CE {}", "C27H46O", 1),
    ]
    for name, backbone in _GLYCEROPHOSPHO.items():
        for prefix, acyls in (("", 2), ("L", 1)):
            classes.append(_LipidClass(f"{prefix}{name} {{}}", backbone, acyls))
            if name in ("PC", "PE"):  # an ether has two hydrogens in place of a carbonyl oxygen
                ether = str(Formula(backbone) + "H2" - "O")
                classes.append(_LipidClass(f"{prefix}{name} O-{{}}", ether, acyls))
    # The carbons of a sphingoid base count with the chains, which leaves it H3NO2.
    for name, head in _SPHINGO.items():
        classes.append(_LipidClass(f"{name} {{}};O2", f"H3NO2{head}", 1, (30, 46), 4))
        classes.append(_LipidClass(f"{name} {{}};O3", f"H3NO3{head}", 1, (30, 46), 4))
    return classes


def bulk_lipids() -> tuple[tuple[str, ...], Integers, NDArray[np.str_]]:
    """Return the elements, each species' counts of them, and its name."""
    rows, names = [], []
    for lipid in _classes():
        c, h, n, o, p, s = (Formula(lipid.backbone).counts.get(each, 0) for each in _ELEMENTS)
        fewest, most = lipid.carbons or (lipid.acyls * end for end in _CHAIN_CARBONS)
        limit = lipid.most_double_bonds or _MOST_DOUBLE_BONDS_A_CHAIN * lipid.acyls
        for carbons in range(fewest, most + 1):
            # Double bonds stand three carbons apart, and keep clear of the ends of a chain.
            for bonds in range(min(limit, max(carbons - 3 * lipid.acyls, 0) // 3) + 1):
                hydrogens = 2 * (carbons - bonds - lipid.acyls)
                rows.append((c + carbons, h + hydrogens, n, o + lipid.acyls, p, s))
                names.append(lipid.name.format(f"{carbons}:{bonds}"))
    for suffix, oxygens, sulfurs in ((";O", 1, 0), (";O2", 2, 0), (";O;S", 4, 1)):
        for carbons in range(27, 31):
            for bonds in range(4):  # beside the four rings
                rows.append((carbons, 2 * (carbons - bonds) - 6, 0, oxygens, 0, sulfurs))
                names.append(f"ST {carbons}:{bonds}{suffix}")
    return _ELEMENTS, np.array(rows), np.array(names)
