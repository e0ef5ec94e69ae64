"""What the elements do in inorganic ions."""

from collections.abc import Collection

ALKALI_METALS = ("Li", "Na", "K", "Rb", "Cs")
HALOGENS = ("F", "Cl", "Br", "I")
_NON_METALS = ("H", "C", "N", "O", "P", "S", *HALOGENS)

# The lowest and highest usual oxidation states. Sputtering leaves most metals partly reduced.
_STATES = {
    element: states
    for states, elements in {
        (1, 1): "H Li Na K Rb Cs",
        (-1, -1): "F Cl Br I",
        (-2, -2): "O",
        (-2, 6): "S Se Te",
        (-3, 5): "N P As Sb",
        (-4, 4): "C Si Ge",
        (-1, 1): "Ag Au",
        (0, 2): "Be Mg Ca Sr Ba Zn Cd Hg Cu Ni Pd Pb",
        (0, 3): "B Al Ga In Tl Bi Sc Y La Fe Co Rh",
        (0, 4): "Sn Ti Zr Hf Ce Pt Ir Ru Mn",
    }.items()
    for element in elements.split()
}
_OTHER_METAL = (0, 6)


def oxidation_states(element: str) -> tuple[int, int]:
    """Return the lowest and the highest that an element usually has in a cluster."""
    return _STATES.get(element, _OTHER_METAL)


def cluster_units(elements: Collection[str]) -> list[dict[str, int]]:
    """List what clusters of these elements grow by: a metal atom, and its halides and oxides."""
    units: list[dict[str, int]] = []
    for metal in (element for element in elements if element not in _NON_METALS):
        highest = oxidation_states(metal)[1]
        states = {highest, 2} if highest > 3 else {highest}
        units += [{metal: 1}, {metal: 1, "O": 1}]
        units += [{metal: 1, halogen: state} for halogen in HALOGENS for state in sorted(states)]
        units += [{metal: 2, "O": highest} if highest % 2 else {metal: 1, "O": 2}]
    return units + [{halogen: 1} for halogen in HALOGENS[1:]]
