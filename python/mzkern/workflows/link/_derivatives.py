"""Extends the composition prior to silyl derivatives and siloxanes, which it has hardly seen."""

import math

import numpy as np

from mzkern._typing import Booleans, Doubles, Integers
from mzkern.annotation import Formulas, log_prior

# How the compounds of a GC run divide, over many kinds of sample.
_UNDERIVATISED, _SILOXANES = 0.62, 0.04
# A silyl group takes the place of a hydrogen: its share, and the C and H that it adds.
_SILYL_GROUPS = ((0.3, 3, 8), (0.04, 6, 14))  # trimethylsilyl, tert-butyldimethylsilyl
# About half of the places that could bear a silyl group do: one on each O and S, two on each N.
_MOST_PLACES = 64
_LOG_FACTORIALS = np.log(np.maximum(np.arange(_MOST_PLACES + 1), 1)).cumsum()
# Each silicon of a siloxane after the first is this much rarer.
_FURTHER_SILICON = 0.65
# Water, ammonia and the mineral acids are silylated too, but are no organic molecules.
_INORGANIC_PRIOR, _INORGANIC_ATOMS = -3.0, 5


def molecule_prior(molecules: Formulas, threads: int) -> Doubles:
    """Return the log of how likely a molecule of its nominal mass is to have each formula."""
    elements = molecules.elements
    prior = log_prior(molecules.counts, elements, threads=threads) + math.log(_UNDERIVATISED)
    rows = np.flatnonzero(molecules.count_of("Si"))
    if not len(rows):
        return prior
    c, h, n, o, s, f, si = (
        molecules.count_of(symbol)[rows].astype(np.int64)
        for symbol in ("C", "H", "N", "O", "S", "F", "Si")
    )
    places = np.minimum(o + s + 2 * n, _MOST_PLACES)

    def add(fits: Booleans, share: Doubles, carbons: Integers, hydrogens: Integers) -> None:
        """Credit some rows with the prior of the molecule that they have without silicon."""
        plain = molecules.counts[rows[fits]].astype(np.int32)
        plain[:, 0], plain[:, 1], plain[:, elements.index("Si")] = carbons[fits], hydrogens[fits], 0
        is_mineral = (plain[:, 0] == 0) & (plain[:, 2:].sum(axis=1) <= _INORGANIC_ATOMS)
        own = np.where(is_mineral, _INORGANIC_PRIOR, log_prior(plain, elements, threads=threads))
        prior[rows[fits]] = np.logaddexp(prior[rows[fits]], own + share[fits])

    taken = np.minimum(si, places)
    ways = _LOG_FACTORIALS[places] - _LOG_FACTORIALS[taken] - _LOG_FACTORIALS[places - taken]
    so_many = ways - np.log(np.maximum(2.0**places - 1, 1))
    for share, carbons, hydrogens in _SILYL_GROUPS:
        fits = (c >= carbons * si) & (h >= (hydrogens + 1) * si) & (places >= si)
        add(fits, math.log(share) + so_many, c - carbons * si, h - hydrogens * si)
    # A siloxane is a chain or ring of Si-O with two groups on each silicon, like a polyether.
    fits = (si >= 2) & (abs(o - si) <= 1) & (c >= 2 * si) & (h + f >= 6 * si)
    so_many = math.log(1 - _FURTHER_SILICON) + (si - 2) * math.log(_FURTHER_SILICON)
    add(fits, math.log(_SILOXANES) + so_many, c + si, h)
    return prior
