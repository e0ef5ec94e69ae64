"""How ordinary a formula is among the compounds that pass through a gas chromatograph."""

from collections.abc import Mapping

import numpy as np

from mzkern._typing import Booleans, Doubles, Integers
from mzkern.annotation._subformulas import Formulas

# The share of compounds that have each element, until the run itself shows otherwise. These round
# guesses count for as much as a few spectra.
USUAL_SHARES = {"Si": 0.2, "S": 0.2, "Cl": 0.2, "F": 0.1, "P": 0.1, "Br": 0.05, "I": 0.02}
_USUAL_SPECTRA = 10
# The cost of each atom after the first. Halogens and TMS groups seldom come alone.
_FURTHER_ATOM = {"N": 0.4, "S": 0.5, "P": 1.0, "F": 0.15, "Cl": 0.15, "Br": 0.15, "I": 0.5}
# The cost of breaking a rule that about 19 in 20 real compounds keep.
_BROKEN_RULE = 3.0
_HALOGENS = ("F", "Cl", "Br", "I")


def oddity(formulas: Formulas, added_hydrogens: int) -> Doubles:
    """Add up the costs of many heteroatoms, and of the rules that a molecule breaks."""
    c, h, n, o, s, p, si = map(formulas.count_of, ("C", "H", "N", "O", "S", "P", "Si"))
    h = h - added_hydrogens
    halogens = sum(map(formulas.count_of, _HALOGENS))
    broken_rules = (
        o + s < 3 * p,  # phosphorus is a phosphate or phosphonate, or their thio form
        (c < 2 * si) | (h < 6 * si) | (si > o + 2 * n + s),  # silicon is a silyl or siloxane
        (c < 3 * si) | (h < 9 * si),  # and most often trimethylsilyl
        (si > 0) & (halogens > 0),  # and seldom meets a halogen
        (h + halogens < 0.4 * c)
        | (n > 1.3 * c)
        | (o > 1.2 * c + p)
        | (s > 0.8 * c),  # golden rules
    )
    cost = np.zeros(len(c))
    for broken in broken_rules:
        cost += _BROKEN_RULE * broken
    for symbol, each in _FURTHER_ATOM.items():
        cost += each * np.maximum(formulas.count_of(symbol) - 1, 0)
    return cost


def is_odd_fragment(formulas: Formulas) -> Booleans:
    """Flag the twins that mass alone cannot tell from real ions, such as CCl for PO (0.17 mDa)."""
    c, h, n, o, s, p, si = map(formulas.count_of, ("C", "H", "N", "O", "S", "P", "Si"))
    halogens = sum(map(formulas.count_of, _HALOGENS))
    excess = h + halogens - (2 * (c + si) + n + p + 2)  # over a saturated molecule
    chlorinated = (formulas.count_of("Cl") > 0) & (p == 0)
    odd: Booleans = (
        (excess > 1)  # more than a proton
        | (n + o > c + 4 * p + 2 * s + 2 * si + 2)  # nothing holds the nitrogen and oxygen
        | (o + s < 2 * p)  # phosphorus keeps its oxygen or sulfur
        | (chlorinated & (2 * (o + s) >= c) & (excess >= -2))  # saturated ethers shed chlorine
    )
    return odd


def element_shares(formulas: Formulas, rows: Integers) -> dict[str, float]:
    """Estimate the share of a run's compounds that have each element, from some of them.

    A share never falls below the usual one, so a run's only sulfur compound is still found.
    """
    found = {symbol: np.count_nonzero(formulas.count_of(symbol)[rows]) for symbol in USUAL_SHARES}
    return {
        symbol: max(usual, (found[symbol] + _USUAL_SPECTRA * usual) / (len(rows) + _USUAL_SPECTRA))
        for symbol, usual in USUAL_SHARES.items()
    }


def element_costs(formulas: Formulas, shares: Mapping[str, float]) -> Doubles:
    """Charge each formula the log odds against each of its less common elements."""
    cost = np.zeros(len(formulas.score))
    for symbol, share in shares.items():
        cost += np.log((1 - share) / share) * (formulas.count_of(symbol) > 0)
    return cost
