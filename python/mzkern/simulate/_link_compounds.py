"""The compounds of the simulated GC-MS runs.

Fragments are the well-known ions of each compound. Their heights and the times are made up.
"""

from typing import NamedTuple


class Compound(NamedTuple):
    """``fragments`` lists ion formulas, each with its height in percent of the base peak."""

    name: str
    formula: str
    rt_min: float
    fragments: str


# Table 2 of Stettin and Pohnert (2024).
PESTICIDES = (
    Compound(
        "triethyl thiophosphate",
        "C6H15O3PS",
        6.21,
        "H2O2P 60 H2O3P 25 C2H6O2P 75 H2O2PS 55 C2H6O3P 40 H4O3PS 50 C4H10O2P 100 C2H7O2PS 25 "
        "C2H8O3PS 18 C4H11O3PS 15 C6H15O3PS 70",
    ),
    Compound(
        "thionazin",
        "C8H13N2O3PS",
        9.47,
        "C3H4N2 40 C4H3N2 30 C4H4N2O 80 H2O2PS 100 C6H7N2 85 C4H4N2O2P 60 C4H4N2O2PS 20 "
        "C4H5N2O3PS 35 C6H9N2O3PS 18 C8H13N2O3PS 20",
    ),
    Compound(
        "sulfotep",
        "C8H20O5P2S2",
        9.93,
        "H2O2P 45 C2H6O2P 40 H2O2PS 100 C4H10O2P 45 H4O3P2S 25 C2H8O3P2S 30 C4H12O3P2S 55 "
        "C2H8O5P2S2 35 C4H12O5P2S2 30 C6H16O5P2S2 20 C8H20O5P2S2 75",
    ),
    Compound(
        "phorate",
        "C7H17O2PS3",
        10.04,
        "H2O2P 18 C3H7S 100 C2H6O2P 20 H2O2PS 30 C4H10O2P 40 C2H6O2PS 8 C4H10O2PS 5 "
        "C5H12O2PS2 3 C5H12O2PS3 10 C7H17O2PS3 6",
    ),
    Compound(
        "dimethoate",
        "C5H12NO3PS2",
        10.26,
        "C2H4NO 15 O2P 12 CH4O2P 20 C3H5NS 100 C2H6O2P 60 C3H6NOS 7 C2H6O2PS 55 C2H8O3PS 12 "
        "C2H6O2PS2 3 C3H9O2PS2 2",
    ),
    Compound(
        "disulfoton",
        "C8H19O2PS3",
        10.71,
        "C2H4S 25 C2H5S 22 C4H8S 100 C4H9S 40 H2O2PS 28 C2H6O2PS 10 C2H7OPS2 14 C4H10O2PS 9 "
        "C2H7O2PS2 4 C4H11O2PS2 9",
    ),
    Compound(
        "parathion methyl",
        "C8H10NO5PS",
        11.18,
        "O2P 20 C6H4 8 CH4O2P 35 C2H6O2P 25 C2H6O3P 100 C2H6O2PS 85 C7H7NO4P 8 C8H10O4PS 6 "
        "C8H9NO4PS 7 C8H10NO5PS 60",
    ),
    Compound(
        "parathion",
        "C10H14NO5PS",
        11.74,
        "H2O3P 30 H2O2PS 100 C2H6O3P 95 C2H6O2PS 40 C4H10O3P 50 C6H5NO3 45 C6H5NO2S 35 "
        "C6H5NO4P 18 C6H6NO5PS 15 C8H10NO5PS 10 C10H14NO5PS 45",
    ),
    Compound(
        "famphur",
        "C10H16NO5PS2",
        13.36,
        "O2P 8 C6H4O 6 CH4O2P 12 C2H6O2P 35 C2H6O3P 18 C2H6O2PS 40 C8H11O2PS 4 C8H10O3PS 22 "
        "C8H11O3PS 100 C8H11O5PS2 5",
    ),
)

HALOGENATED = (
    Compound(
        "trifluralin",
        "C13H16F3N3O4",
        9.85,
        "C7H4F3 8 C7H5F3N 10 C8H5F3N 7 C7H5F3N2O2 9 C8H5F3N3O3 16 C8H5F3N3O4 95 C11H11F3N3O3 14 "
        "C11H11F3N3O4 100 C13H16F2N3O4 4",
    ),
    Compound(
        "hexachlorobenzene",
        "C6Cl6",
        10.17,
        "C3Cl 12 C3Cl2 20 C6Cl2 25 C6Cl3 12 C6Cl4 18 C6Cl5 25 C6Cl6 100",
    ),
    Compound(
        "atrazine",
        "C8H14ClN5",
        10.41,
        "C3H8N 45 C2H2N3 35 C2H3ClN3 15 C5H6N4 14 C3H5ClN4 16 C5H8N5 12 C4H5ClN5 10 C5H8ClN5 30 "
        "C7H11ClN5 100 C8H14ClN5 55",
    ),
    Compound(
        "tetrabromodiphenyl ether",
        "C12H6Br4O",
        13.9,
        "C5H3 15 C6H3 20 C11H6 25 C6H3Br 8 C11H6Br 12 C12H6Br2O 100 C12H6Br3O 3 C12H6Br4O 30",
    ),
)

# Trimethylsilyl derivatives. The first two elute together.
METABOLITES = (
    Compound(
        "proline 2TMS",
        "C11H25NO2Si2",
        7.42,
        "C2H7Si 4 C4H8N 3 C3H9Si 45 C2H7OSi 6 C4H10NSi 3 C7H16NSi 100 C5H15OSi2 8 C9H22NOSi2 6 "
        "C10H22NO2Si2 1",
    ),
    Compound(
        "succinic acid 2TMS",
        "C10H22O4Si2",
        7.44,
        "C3H3O 8 C3H9Si 55 C2H7OSi 25 C5H9O2Si 9 C4H13OSi2 4 C5H15OSi2 100 C7H12O3Si 7 "
        "C9H22O2Si2 3 C9H19O4Si2 16",
    ),
    Compound(
        "methionine 2TMS",
        "C11H27NO2SSi2",
        8.88,
        "C2H5S 22 C3H9Si 70 C2H7OSi 12 C4H10NSi 10 C6H14NSi 55 C5H15OSi2 18 C7H18NSSi 100 "
        "C8H20NO2Si2 7 C9H24NOSSi2 5 C11H27NO2SSi2 3",
    ),
    Compound(
        "glucose 5TMS MeOX",
        "C22H55NO6Si5",
        11.45,
        "C3H9Si 100 C4H11OSi 22 C5H13OSi 14 C6H13OSi 16 C5H15OSi2 55 C6H14NO2Si 30 C8H21O2Si2 50 "
        "C9H21O2Si2 25 C10H21O2Si2 6 C13H31O3Si3 70 C14H34NO4Si3 2",
    ),
)

UNDERIVATISED = (
    Compound(
        "phenanthrene",
        "C14H10",
        10.62,
        "C5H3 4 C6H4 8 C7H5 5 C10H6 3 C11H7 3 C12H6 7 C12H8 14 C14H8 22 C14H10 100",
    ),
    Compound(
        "caffeine",
        "C8H10N4O2",
        11.02,
        "C3H5N 30 C3H3N2 35 C4H6N2 25 C5H7N3 60 C6H6N3O 6 C6H7N3O 8 C7H9N4O 7 C8H10N4O2 100",
    ),
    Compound(
        "dibutyl phthalate",
        "C16H22O4",
        11.52,
        "C4H9 6 C5H5 4 C6H4 6 C7H4O 6 C7H5O2 4 C8H5O3 100 C12H13O3 5 C12H15O4 6",
    ),
)
