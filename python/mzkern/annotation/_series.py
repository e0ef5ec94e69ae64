"""Evidence from related formulas: homologues among the other peaks, and the sample's chemistry.

A wrong formula has homologues too, since the same error carries through a whole series. So a
relative counts only as far as it is believed itself, and belief spreads from the peaks that mass
and isotopologues have settled, mostly the light ones, to those that they have not.
"""

import functools

import numpy as np

from mzkern._typing import Doubles, Integers
from mzkern.annotation._matches import Keys, Matches, key_of, keys_of
from mzkern.annotation._peptides import ELEMENTS, RESIDUES
from mzkern.formula import Formula

# Repeat units of homologous series, polymers and sugars, and the commonest neutral losses.
_UNITS = "CH2 H2 O C H2O CO CO2 C2H2 C2H4 NH3 HCN CH3 HF HCl C2H4O CF2 C2H6OSi C6H10O5"
_SALT_EXCHANGES = ({"Na": 1, "H": -1}, {"K": 1, "H": -1})
# The believed relatives that a formula has by chance; the score is the log of the excess.
_CHANCE_RELATIVES = 0.25
# A class counts as commoner or rarer than expected only once it has more peaks than this.
_CLASS_PRIOR_PEAKS = 2.0
# Ratios to carbon that part lipids, peptides, sugars and aromatics, as in a van Krevelen plot.
_REGION_EDGES = {"H": (0.6, 1.0, 1.4, 1.8), "N": (0.01, 0.1, 0.2, 0.35), "O": (0.15, 0.4, 0.7)}
# With this many clear peaks, the sample's regions are half trusted. They never are wholly, so
# that a lone ion of another kind loses only a factor of ten.
_REGION_PRIOR_PEAKS, _MOST_REGION_TRUST = 20.0, 0.9


@functools.cache
def _steps() -> list[dict[str, int]]:
    residues = [
        {element: count for element, count in zip(ELEMENTS, counts, strict=True) if count}
        for counts in RESIDUES.values()
    ]
    return [*(Formula(unit).counts for unit in _UNITS.split()), *_SALT_EXCHANGES, *residues]


class Relatives:
    """Which candidates are one step apart, and which are the same kind of matter.

    ``expected`` is each candidate's share of its peak by plausibility alone.
    """

    def __init__(self, matches: Matches, expected: Doubles) -> None:
        keys, self._formula = np.unique(
            keys_of(matches.counts, matches.elements), return_inverse=True
        )
        self._lighter, self._heavier = _links(keys, matches)

        heteroatoms = keys_of(matches.counts, matches.elements, without=("C", "H", "O"))
        heteroatoms += matches.is_radical().astype(np.uint64)
        self._family = np.unique(heteroatoms, return_inverse=True)[1]
        self._family_expected = _sum_of_others(self._family, expected) / expected.sum()

        carbon = np.maximum(matches.atoms("C"), 1)
        self._region = np.zeros(len(matches), dtype=np.intp)
        for element, edges in _REGION_EDGES.items():
            self._region *= len(edges) + 1
            self._region += np.searchsorted(edges, matches.atoms(element) / carbon)
        self._region_share = np.bincount(self._region)[self._region] / len(matches)
        self._clearness = 1 / np.bincount(matches.peak)[matches.peak]

    def score(self, belief: Doubles) -> Doubles:
        """Return each candidate's support, given how far every candidate is believed."""
        return self._by_homologues(belief) + self._by_family(belief) + self._by_region(belief)

    def _by_homologues(self, belief: Doubles) -> Doubles:
        # Two peaks with one formula are a split peak, not two witnesses.
        believed = np.minimum(np.bincount(self._formula, belief), 1.0)
        below = np.bincount(self._heavier, believed[self._lighter], len(believed))
        above = np.bincount(self._lighter, believed[self._heavier], len(believed))
        score: Doubles = np.log1p((below + above) / _CHANCE_RELATIVES)[self._formula]
        return score

    def _by_family(self, belief: Doubles) -> Doubles:
        """Favour a class of heteroatoms and parity that wins more peaks than its cost predicts."""
        wins, due = _sum_of_others(self._family, belief), self._family_expected * belief.sum()
        score: Doubles = np.log((wins + _CLASS_PRIOR_PEAKS) / (due + _CLASS_PRIOR_PEAKS))
        return score

    def _by_region(self, belief: Doubles) -> Doubles:
        """Favour the ratios of the peaks that have few candidates, and so little room for error."""
        votes = belief * self._clearness
        total = float(votes.sum())
        excess = _sum_of_others(self._region, votes) / (total * self._region_share + 1)
        trust = min(total / (total + _REGION_PRIOR_PEAKS), _MOST_REGION_TRUST)
        score: Doubles = np.log1p(trust * (excess - 1))
        return score


def _links(keys: Keys, matches: Matches) -> tuple[Integers, Integers]:
    """Pair the sorted keys that are one step apart. Keys add as formulas do."""
    most = dict(zip(matches.elements, matches.counts.max(axis=0), strict=True))
    lighter, heavier = [np.empty(0, dtype=np.intp)], [np.empty(0, dtype=np.intp)]
    for step in _steps():
        if all(abs(count) <= most.get(element, 0) for element, count in step.items()):
            wanted = keys + key_of(step)
            places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
            lighter.append(np.flatnonzero(keys[places] == wanted))
            heavier.append(places[lighter[-1]])
    return np.concatenate(lighter), np.concatenate(heavier)


def _sum_of_others(group: Integers, values: Doubles) -> Doubles:
    """No candidate may vouch for itself."""
    return np.maximum(np.bincount(group, values)[group] - values, 0.0)
