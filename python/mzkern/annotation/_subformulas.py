"""The formulas of many ions in the form that the subformula kernels take, and those kernels."""

import dataclasses
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mzkern._core import link as _native
from mzkern._segments import expand, offsets_of, owners
from mzkern._typing import Booleans, Doubles, Integers
from mzkern.formula import Candidates, ElementBounds, hill_formulas, parse_elements

Bounds = dict[str, tuple[int, int]]

# A count is one byte. The soft ion may have one atom more than its molecule.
_MOST_ATOMS = 254


def as_bounds(elements: ElementBounds) -> Bounds:
    """Parse ``elements``, and hold them to what the kernels can count."""
    bounds = parse_elements(elements)
    if len(bounds) > _native.MAX_ELEMENTS:
        raise ValueError(f"elements may name at most {_native.MAX_ELEMENTS} symbols")
    if not {"C", "H"} <= bounds.keys():
        raise ValueError("elements must include C and H")
    if any(least > _MOST_ATOMS for least, _ in bounds.values()):
        raise ValueError(f"elements cannot ask for more than {_MOST_ATOMS} atoms of one kind")
    return {
        symbol: (least, _MOST_ATOMS if most is None else min(most, _MOST_ATOMS))
        for symbol, (least, most) in bounds.items()
    }


@dataclass(frozen=True)
class Formulas:
    """Ion ``i`` has the rows from ``offsets[i]`` up to ``offsets[i + 1]``, each with a score."""

    elements: tuple[str, ...]
    offsets: Integers
    counts: NDArray[np.uint8]
    error_ppm: Doubles
    score: Doubles

    @classmethod
    def of(cls, found: Candidates) -> "Formulas":
        counts = found.counts.astype(np.uint8)
        return cls(found.elements, found.offsets, counts, found.error_ppm, np.zeros(len(found)))

    @classmethod
    def empty(cls, elements: tuple[str, ...]) -> "Formulas":
        counts = np.empty((0, len(elements)), np.uint8)
        return cls(elements, np.zeros(1, np.int64), counts, np.empty(0), np.empty(0))

    @classmethod
    def join(cls, parts: Sequence["Formulas"]) -> "Formulas":
        """Put the lists of consecutive ions together."""
        sizes = np.concatenate([[0], *(np.diff(part.offsets) for part in parts)])
        return cls(
            parts[0].elements,
            np.cumsum(sizes),
            np.concatenate([part.counts for part in parts]),
            np.concatenate([part.error_ppm for part in parts]),
            np.concatenate([part.score for part in parts]),
        )

    @property
    def ion(self) -> Integers:
        """The ion of each row."""
        return owners(self.offsets)

    def count_of(self, symbol: str) -> NDArray[np.int16]:
        """Return the atoms of one element in each row; zeros if it was not searched."""
        if symbol not in self.elements:
            return np.zeros(len(self.counts), np.int16)
        return self.counts[:, self.elements.index(symbol)].astype(np.int16)

    def with_score(self, score: Doubles) -> "Formulas":
        return dataclasses.replace(self, score=score)

    def one_each(self, rows: Integers) -> "Formulas":
        """Make each of the given rows an ion of its own."""
        columns = self.counts[rows], self.error_ppm[rows], self.score[rows]
        return Formulas(self.elements, np.arange(len(rows) + 1), *columns)

    def select(self, kept: Booleans) -> "Formulas":
        """Keep some rows, and all ions."""
        rows = np.flatnonzero(kept)
        return Formulas(
            self.elements,
            np.searchsorted(rows, self.offsets),
            self.counts.take(rows, axis=0),
            self.error_ppm[rows],
            self.score[rows],
        )

    def texts(self, rows: Integers, *, without_hydrogens: int = 0) -> list[str]:
        """Write rows as formulas; -1 gives an empty text."""
        counts = self.counts[rows[rows >= 0]].astype(np.int32)
        hydrogens = counts[:, self.elements.index("H")]
        hydrogens -= np.minimum(hydrogens, without_hydrogens)
        texts = np.full(len(rows), "", object)
        texts[rows >= 0] = hill_formulas(counts, self.elements)
        return list(texts)

    def errors(self, rows: Integers) -> Doubles:
        """Return the mass errors of rows; -1 gives NaN."""
        return np.append(self.error_ppm, np.nan)[rows]


@dataclass(frozen=True)
class Ranked:
    """List ``i`` has the rows from ``offsets[i]`` up to ``offsets[i + 1]``, best first."""

    offsets: Integers
    rows: Integers
    support: Doubles

    def take(self, lists: Integers) -> "Ranked":
        """Keep some of the lists."""
        owner, entry = expand(self.offsets[lists], self.offsets[lists + 1])
        return Ranked(offsets_of(owner, len(lists)), self.rows[entry], self.support[entry])

    def _first(self) -> Integers:
        return np.where(np.diff(self.offsets) > 0, self.offsets[:-1], -1)

    def best_rows(self) -> Integers:
        """Return the first row of each list, or -1."""
        return np.append(self.rows, -1)[self._first()]

    def best_support(self) -> Doubles:
        """Return the support of that row, or 0."""
        return np.append(self.support, 0.0)[self._first()]

    def runners_up(self, formulas: Formulas, most: int | None = None) -> list[str]:
        """Write the further rows of each list, with spaces between them."""
        owner = owners(self.offsets)
        place = np.arange(len(owner)) - self.offsets[owner]
        shown = (place > 0) & (place <= (most or np.inf))
        texts = formulas.texts(self.rows[shown])
        ends = offsets_of(owner[shown], len(self.offsets) - 1).tolist()
        return [" ".join(texts[begin:end]) for begin, end in itertools.pairwise(ends)]


def rank_by_subformulas(
    spectrum_offsets: Integers,
    fragments: Formulas,
    parents: Formulas,
    spectrum: Integers,
    ion: Integers,
    *,
    margin: float,
    threads: int,
) -> Ranked:
    """For each pair of a spectrum and an ion, list the ion's formulas near the best total.

    A total is the formula's own score plus its support: for each peak of the spectrum, the highest
    score of a fragment formula that fits inside it. The pairs go spectrum by spectrum.
    """
    return Ranked(
        *_native.rank_formulas(
            spectrum_offsets,
            fragments.offsets,
            fragments.counts,
            fragments.score,
            parents.offsets,
            parents.counts,
            parents.score,
            offsets_of(spectrum, len(spectrum_offsets) - 1),
            ion,
            margin,
            threads,
        )
    )


def chain_fragments(
    spectrum_offsets: Integers, fragments: Formulas, mz: Doubles, area: Doubles, threads: int
) -> tuple[Formulas, Doubles]:
    """Return the formulas that the published chain keeps, and each peak's support in percent."""
    kept, percent = _native.chain_fragments(
        spectrum_offsets, fragments.offsets, fragments.counts, mz, area, threads
    )
    return fragments.select(kept.astype(np.bool_)), percent
