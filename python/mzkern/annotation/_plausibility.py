"""How believable a formula is before any peak is looked at, as the logarithm of a prior.

The costs are mild on purpose. They settle what the spectrum leaves open, and one isotopologue or
a few homologues outweigh them.
"""

import numpy as np

from mzkern._typing import Doubles
from mzkern.annotation._matches import Matches, is_principal

# What an element costs to bring in, and what each doubling of its count adds. Rarer elements of
# organic matter cost more; oxygen and fluorine, once there, come in numbers.
_ELEMENT_COSTS = {
    **{"C": (0.0, 0.0), "H": (0.0, 0.0), "O": (0.25, 0.25), "N": (0.5, 1.0), "S": (1.5, 2.0)},
    **{"P": (2.0, 2.5), "F": (2.0, 0.7), "Cl": (1.5, 1.0), "Na": (1.0, 2.0), "K": (1.5, 2.0)},
}
_OTHER_ELEMENT_COST = (3.0, 1.0)
_LABEL_COST = 1.0
_HALOGENS = ("F", "Cl", "Br", "I")

# Soft ionisation and fragmentation make about one radical ion to seven with paired electrons.
_RADICAL_COST = 2.0
# A saturated, protonated amine has this DBE; each unit below needs a cluster or a salt, which
# is far less of a surprise without carbon.
LOWEST_COVALENT_DBE = -0.5
_ORGANIC_CLUSTER_COST, _INORGANIC_CLUSTER_COST = 3.0, 1.0
# Hydrogen and halogen atoms to a carbon: nearly all known compounds lie in 0.4-2.2, between
# condensed aromatics and alkanes.
_USUAL_H_TO_C, _H_TO_C_SPREAD = 1.3, 0.45
# The oxygen atoms that one atom usually bears at most; four for S, P and the metals.
_OXYGEN_CAPACITY = {"C": 1, "N": 2, "H": 0, "O": 0, "Na": 1, "K": 1} | dict.fromkeys(_HALOGENS, 0)
_OXOANION_OXYGENS = 4
_PHOSPHATE_OXYGENS = 3
# For each atom that a rule finds too many or too few. A rule broken badly means a different kind
# of matter, which the user's bounds allowed, so no rule costs more than the cap.
_STRAY_ATOM_COST = 0.75
_RULE_CAP = 6.0


def plausibility(matches: Matches) -> Doubles:
    """Return 0 for a plain hydrocarbon, and less the more a formula asks one to believe."""
    is_organic = matches.atoms("C") > 0
    cost = _element_cost(matches) + _RADICAL_COST * matches.is_radical()
    cost += _stray_cost(_oxygen_without_a_place(matches))
    cost += is_organic * _skeleton_cost(matches)
    cluster_cost = np.where(is_organic, _ORGANIC_CLUSTER_COST, _INORGANIC_CLUSTER_COST)
    score: Doubles = -(cost + cluster_cost * _missing_bonds(matches))
    return score


def _stray_cost(atoms: Doubles) -> Doubles:
    return np.clip(_STRAY_ATOM_COST * atoms, 0, _RULE_CAP)


def _element_cost(matches: Matches) -> Doubles:
    cost = np.zeros(len(matches))
    for element in dict.fromkeys(nuclide.element for nuclide in matches.nuclides):
        first, doubling = _ELEMENT_COSTS.get(element, _OTHER_ELEMENT_COST)
        if first or doubling:
            atoms = matches.atoms(element)
            by_count = first + doubling * np.log2(np.arange(1, atoms.max(initial=0) + 1))
            cost += np.append(0.0, by_count)[atoms]
    for column, nuclide in enumerate(matches.nuclides):
        if not is_principal(nuclide):
            cost += _LABEL_COST * (matches.counts[:, column] > 0)
    return cost


def _oxygen_without_a_place(matches: Matches) -> Doubles:
    excess = matches.atoms("O").astype(np.float64) - 1
    for column, nuclide in enumerate(matches.nuclides):
        if capacity := _OXYGEN_CAPACITY.get(nuclide.element, _OXOANION_OXYGENS):
            excess -= capacity * matches.counts[:, column]
    return excess


def _missing_bonds(matches: Matches) -> Doubles:
    """Count the bonds that the atoms lack to form one molecule."""
    # Five-valent P and six-valent S can bear more fluorine than the DBE's valences allow.
    spare = np.minimum(matches.atoms("P") + 2 * matches.atoms("S"), matches.atoms("F") / 3)
    missing: Doubles = np.maximum(LOWEST_COVALENT_DBE - matches.dbe - spare, 0)
    return missing


def _skeleton_cost(matches: Matches) -> Doubles:
    """Judge the ratios of an organic formula. Small ions get more room, as one atom is much."""
    carbon, nitrogen = matches.atoms("C"), matches.atoms("N")
    terminal = matches.atoms("H", *_HALOGENS)
    skeleton = np.maximum(carbon + 0.5 * nitrogen + matches.atoms("Si"), 1)
    deviation = (terminal / skeleton - _USUAL_H_TO_C) / (_H_TO_C_SPREAD + 1 / skeleton)
    cost = np.minimum(0.5 * deviation**2, _RULE_CAP)
    # The most compact aromatic sheet of n carbons has sqrt(6 n) places on its rim. Fragments
    # and quinones leave some of them without hydrogen, but not most.
    cost += _stray_cost(0.5 * np.sqrt(6 * carbon) - 1 - terminal)
    cost += _stray_cost(nitrogen - 0.5 * carbon - 2)  # guanine and arginine stay near this
    cost += _stray_cost(
        1.0 * _PHOSPHATE_OXYGENS * matches.atoms("P") - matches.atoms("O", "S", "F")
    )
    # Sputtered chains and cages, Cn and CnH, are what SIMS makes of any carbon-rich solid.
    is_carbon_cluster = (terminal <= 1) & (matches.atoms_in_all() == carbon + terminal)
    return np.where(is_carbon_cluster, 0.0, cost)
