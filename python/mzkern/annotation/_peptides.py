"""Peptide fragments: their compositions, and their ion types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mzkern._arguments import as_integer
from mzkern._segments import expand
from mzkern._typing import Integers
from mzkern.formula import Adduct

ELEMENTS = ("C", "H", "N", "O", "S")
MAX_RESIDUES = 6
# Eight residues make 2.2 million compositions, which match nearly any mass.
_MOST_RESIDUES = 8

# Amino acids less water. Isoleucine has the formula of leucine, so L stands for both.
RESIDUES = {
    "A": (3, 5, 1, 1, 0),
    "C": (3, 5, 1, 1, 1),
    "D": (4, 5, 1, 3, 0),
    "E": (5, 7, 1, 3, 0),
    "F": (9, 9, 1, 1, 0),
    "G": (2, 3, 1, 1, 0),
    "H": (6, 7, 3, 1, 0),
    "K": (6, 12, 2, 1, 0),
    "L": (6, 11, 1, 1, 0),
    "M": (5, 9, 1, 1, 1),
    "N": (4, 6, 2, 2, 0),
    "P": (5, 7, 1, 1, 0),
    "Q": (5, 8, 2, 2, 0),
    "R": (6, 12, 4, 1, 0),
    "S": (3, 5, 1, 2, 0),
    "T": (4, 7, 1, 2, 0),
    "V": (5, 9, 1, 1, 0),
    "W": (11, 10, 2, 1, 0),
    "Y": (9, 9, 1, 2, 0),
}
# What each fragment has beyond its residues, before it gains H+ or Na+ or loses H+.
_FRAGMENTS = {"a": "-CO", "b": "", "c": "+NH3", "y": "+H2O", "z": "+H2O-NH3"}
_IONISATIONS = {"+H": "+", "+Na": "+", "-H": "-"}


def fragment_ions() -> dict[str, Adduct]:
    """Return the ion types, such as "y+Na", as adducts of the sum of the residues."""
    return {
        f"{fragment}{ionisation}": Adduct(f"[M{change}{ionisation}]{sign}")
        for fragment, change in _FRAGMENTS.items()
        for ionisation, sign in _IONISATIONS.items()
    }


def compositions(max_residues: int) -> tuple[Integers, NDArray[Any]]:
    """Return every set of residues: its counts of ``ELEMENTS``, and its letters by alphabet."""
    if as_integer(max_residues, "max_residues", minimum=1) > _MOST_RESIDUES:
        raise ValueError(f"max_residues must be at most {_MOST_RESIDUES}, not {max_residues}")
    atoms = np.array(list(RESIDUES.values()), dtype=np.int16)
    letters = np.array(list(RESIDUES))
    counts, names = [atoms], [letters]
    last: Integers = np.arange(len(letters))
    for _ in range(max_residues - 1):
        shorter, last = expand(last, np.full(len(last), len(letters)))
        counts.append(counts[-1][shorter] + atoms[last])
        names.append(np.char.add(names[-1][shorter], letters[last]))
    return np.concatenate(counts), np.concatenate(names)
