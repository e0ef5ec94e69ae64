"""The formulas of molecules and fragments, from the simplest combinations of heteroatoms."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mzkern._core import link as _native
from mzkern._typing import Doubles
from mzkern.annotation import Bounds, Formulas
from mzkern.formula import ELECTRON_MASS, nuclide, twice_dbe_weights
from mzkern.workflows.link._isotopes import HEAVY_TWO

# More of each element than passes through a gas chromatograph.
USUAL_ELEMENTS = "C1-80 H0-160 N0-12 O0-24 S0-8 P0-4 Si0-12 F0-40 Cl0-12 Br0-10 I0-6"

# The complexity of a formula is the log of the number of ways to take some of its heteroatoms,
# plus this for each kind that is rarer than N and O. No fragment is more complex than its molecule.
_RARITY = {"N": 0.0, "O": 0.0, "S": 0.5, "F": 0.7, "Cl": 0.7, "P": 1.0, "Si": 1.0, "Br": 1.2}
_OTHER_RARITY = 1.7
# Of 1,000 reference compounds under 800 Da, 999 are no more complex than this.
USUAL_COMPLEXITY = 8.0
# Bounds that a user sets are searched whole, or else this many of their simplest combinations.
_MOST_CORES = 1_000_000
_HEAVIEST_CORE = 1200.0

_MOLECULE_DBE = (0, 30)
# A fragment may be protonated, and may take up water in an ion trap.
_FRAGMENT_DBE = (-1.5, 40)


class Found(NamedTuple):
    """Formulas, with the complexity of each and the height of its heavy M+2."""

    formulas: Formulas
    complexity: Doubles
    heavy_two: Doubles


class Search:
    """The formulas within some bounds and up to some complexity.

    Attributes:
        elements: Carbon, hydrogen and then the others.
        is_cut_short: Whether the bounds allow more combinations than can be searched.
    """

    def __init__(self, bounds: Bounds, most_complexity: float) -> None:
        self._bounds, self._most_complexity = bounds, most_complexity
        self.elements = tuple(dict.fromkeys(["C", "H", *bounds]))
        self._least, self._most = np.array([bounds[each] for each in self.elements], np.uint8).T
        self.masses = masses = np.array([nuclide(symbol).mass for symbol in self.elements])
        counts, self._complexity = self._cores(masses, most_complexity)
        self._heavy_two = HEAVY_TWO.expected(counts, self.elements)
        self.is_cut_short = len(counts) == _MOST_CORES
        valences = np.array(twice_dbe_weights(self.elements), np.int64) + 2
        self._table = _native.CoreTable(counts, masses, valences)

    def _cores(self, masses: Doubles, most: float) -> tuple[NDArray[np.uint8], Doubles]:
        counts = np.zeros((1, len(masses)), np.uint8)
        complexity, mass = np.zeros(1), np.zeros(1)
        for column in range(2, len(masses)):
            atoms = np.arange(min(self._most[column], _HEAVIEST_CORE // masses[column]) + 1.0)
            costs = self._costs(column, atoms)
            kept = [
                np.flatnonzero((complexity <= most - cost) & (mass <= _HEAVIEST_CORE - weight))
                for cost, weight in zip(costs, atoms * masses[column], strict=True)
            ]
            rows, added = np.concatenate(kept), np.repeat(np.arange(len(kept)), [*map(len, kept)])
            order = np.argsort(complexity[rows] + costs[added], kind="stable")[:_MOST_CORES]
            rows, added = rows[order], added[order]
            complexity, mass = complexity[rows] + costs[added], mass[rows] + added * masses[column]
            counts = counts[rows]
            counts[:, column] = added
        return counts, complexity

    def _costs(self, column: int, atoms: Doubles) -> Doubles:
        return np.asarray(
            np.log1p(atoms) + _RARITY.get(self.elements[column], _OTHER_RARITY) * (atoms > 0)
        )

    def complexity_of(self, counts: NDArray[np.uint8]) -> Doubles:
        """Return the complexity of each row."""
        costs = (
            self._costs(column, counts[:, column].astype(np.float64))
            for column in range(2, counts.shape[1])
        )
        return sum(costs, np.zeros(len(counts)))

    def up_to(self, complexity: float) -> "Search":
        """Return a quicker search for the simpler formulas, unless a user has set the bounds."""
        return self if math.isinf(self._most_complexity) else search_for(self._bounds, complexity)

    def molecules(self, mass: Doubles, width: Doubles, *, most: int, threads: int) -> Found:
        """List up to ``most`` closed-shell molecules within ``width`` Da of each neutral mass."""
        found = self._find(mass, 0, width, self._most[None, :], _MOLECULE_DBE, most, threads)
        columns = np.flatnonzero(self._least)
        kept = (found.formulas.counts[:, columns] >= self._least[columns]).all(axis=1)
        if kept.all():
            return found
        return Found(found.formulas.select(kept), found.complexity[kept], found.heavy_two[kept])

    def fragments(
        self,
        mz: Doubles,
        width: Doubles,
        *,
        most: int,
        threads: int,
        inside: NDArray[np.uint8] | None = None,
    ) -> Found:
        """Likewise for cations. With ``inside``, each must fit into its own row of counts."""
        ceilings = self._most[None, :] if inside is None else inside
        return self._find(mz, 1, width, ceilings, _FRAGMENT_DBE, most, threads)

    def _find(
        self,
        mz: Doubles,
        charge: int,
        width: Doubles,
        ceilings: NDArray[np.uint8],
        dbe: tuple[float, float],
        most: int,
        threads: int,
    ) -> Found:
        mass, bonds = mz + charge * ELECTRON_MASS, (round(2 * dbe[0]), round(2 * dbe[1]))
        offsets, counts, excess, core = self._table.search(
            mass, width, ceilings, *bonds, charge == 0, most, threads
        )
        error_ppm = 1e6 * excess / (np.repeat(mz, np.diff(offsets)) - excess)
        formulas = Formulas(self.elements, offsets, counts, error_ppm, np.zeros(len(core)))
        return Found(formulas, self._complexity[core], self._heavy_two[core])


def search_for(bounds: Bounds, most_complexity: float = math.inf) -> Search:
    """Return the search, which is kept for the next call."""
    return _kept_search(tuple(bounds.items()), most_complexity)


@functools.lru_cache(maxsize=8)
def _kept_search(bounds: tuple[tuple[str, tuple[int, int]], ...], most_complexity: float) -> Search:
    return Search(dict(bounds), most_complexity)
