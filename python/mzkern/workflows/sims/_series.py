"""Evidence from related formulas: homologues among the other peaks, and common heteroatom classes.

A wrong formula has homologues too, since the same error carries through a whole series. So a
relative counts only as far as it is believed itself, and belief spreads from the peaks that mass
and isotopologues have settled, mostly the light ones, to those that they have not.
"""

from dataclasses import dataclass

import numpy as np

from mzkern._typing import Doubles, Integers
from mzkern.workflows.sims._matches import Matches, key_of, keys_of

# Repeat units of homologous series and polymers, and the commonest neutral losses.
_STEPS = (
    {"C": 1, "H": 2},
    {"H": 2},
    {"O": 1},
    {"C": 1},
    {"H": 2, "O": 1},
    {"C": 1, "O": 1},
    {"C": 1, "O": 2},
    {"C": 2, "H": 2},
    {"C": 2, "H": 4},
    {"C": 2, "H": 4, "O": 1},
    {"N": 1, "H": 3},
    {"C": 1, "H": 1, "N": 1},
    {"C": 1, "H": 3},
    {"H": 1, "F": 1},
    {"H": 1, "Cl": 1},
    {"C": 1, "F": 2},
    {"C": 2, "H": 6, "O": 1, "Si": 1},
)
# The believed relatives that a formula has by chance; the score is the log of the excess.
_CHANCE_RELATIVES = 0.25
# A class counts as common or rare only once it has clearly more candidates than this.
_CLASS_PRIOR_CANDIDATES = 5.0


@dataclass(frozen=True, eq=False)
class Relatives:
    """Which candidates are one step apart, and which share their atoms other than C, H and O."""

    formula: Integers  # a number for each distinct formula, by candidate
    lighter: Integers  # pairs of such numbers
    heavier: Integers
    family: Integers  # a number for each heteroatom class and electron parity, by candidate

    @classmethod
    def among(cls, matches: Matches) -> "Relatives":
        """Link the candidates. Keys are linear in the counts, so a step is one addition."""
        keys, formula = np.unique(keys_of(matches.counts, matches.elements), return_inverse=True)
        lighter, heavier = [np.empty(0, dtype=np.intp)], [np.empty(0, dtype=np.intp)]
        for step in _STEPS:
            if len(keys) and step.keys() <= set(matches.elements):
                wanted = keys + key_of(step)
                places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
                lighter.append(np.flatnonzero(keys[places] == wanted))
                heavier.append(places[lighter[-1]])
        heteroatoms = keys_of(matches.counts, matches.elements, without=("C", "H", "O"))
        heteroatoms += matches.is_radical().astype(np.uint64)
        family = np.unique(heteroatoms, return_inverse=True)[1]
        return cls(formula, np.concatenate(lighter), np.concatenate(heavier), family)

    def score(self, belief: Doubles) -> Doubles:
        """Return each candidate's support, given how far every candidate is believed."""
        return self._homologue_score(belief) + self._family_score(belief)

    def _homologue_score(self, belief: Doubles) -> Doubles:
        # Two peaks with one formula are a split peak, not two witnesses.
        believed = np.minimum(np.bincount(self.formula, belief), 1.0)
        relatives = np.bincount(self.lighter, believed[self.heavier], len(believed))
        relatives = relatives + np.bincount(self.heavier, believed[self.lighter], len(believed))
        score: Doubles = np.log1p(relatives / _CHANCE_RELATIVES)[self.formula]
        return score

    def _family_score(self, belief: Doubles) -> Doubles:
        """Compare how often the other candidates of a class win with how often any does."""
        average = max(float(belief.mean()), np.finfo(float).tiny)
        wins = np.maximum(np.bincount(self.family, belief)[self.family] - belief, 0)
        tries = np.bincount(self.family)[self.family] - 1
        prior = _CLASS_PRIOR_CANDIDATES / average
        score: Doubles = np.log((wins / average + prior) / (tries + prior))
        return score
