"""Where an ion's isotopologues lie, and how tall they are beside the ion itself."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mzkern._typing import Doubles
from mzkern.formula import Nuclide, isotopes, nuclide


@dataclass(frozen=True)
class Swap:
    """The exchange of one atom for another isotope of its element."""

    source: Nuclide
    target: Nuclide

    @property
    def shift(self) -> float:
        """The change of mass, in Da."""
        return self.target.mass - self.source.mass

    @property
    def ratio(self) -> float:
        """The height after the swap over that before, for an ion with one such atom."""
        return self.target.abundance / self.source.abundance


@functools.cache
def swaps_of(element: str) -> tuple[Swap, ...]:
    """Return the swaps from an element's commonest isotope to each other one, tallest first."""
    principal, *others = isotopes(element)
    return tuple(Swap(principal, other) for other in others if other.abundance)


def expected_height(
    counts: NDArray[np.integer[Any]], elements: Sequence[str], low: float, high: float
) -> Doubles:
    """Add up the isotopologues that lie ``low`` to ``high`` Da above each row, over its height.

    Those of one or two swaps count, which is all of M+1 and M+2.
    """
    swaps = [
        (column, swap)
        for column, symbol in enumerate(elements)
        if symbol == nuclide(symbol).element
        for swap in swaps_of(symbol)
    ]
    single, double = np.zeros(len(elements)), np.zeros((len(elements), len(elements)))
    for column, swap in swaps:
        single[column] += swap.ratio * (low <= swap.shift <= high)
    for (one, first), (other, second) in itertools.product(swaps, repeat=2):
        if low <= first.shift + second.shift <= high:
            double[one, other] += first.ratio * second.ratio / 2
    atoms = counts.astype(np.float64)
    height: Doubles = atoms @ (single - double.diagonal())  # no atom is swapped twice
    if double.any():
        height += np.einsum("ij,ij->i", atoms @ double, atoms)
    return height
