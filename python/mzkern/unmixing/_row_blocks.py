"""The protocol between an algorithm and the rows of its data, wherever those are held.

An algorithm is a driver that makes passes. A pass calls a step on every block of rows::

    step(block, *that block's part of each per-row array, *shared) -> (new per-row part, sums)

A step is a pure module-level function, so it can be pickled, repeated and run anywhere. Per-row
arrays are float64, ``anything x rows``, never changed in place, and stay with their blocks: the
driver holds only handles. ``sums`` is a tuple of numbers and small arrays, which the pass adds up.
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np

from mzkern._runtime import resolve_threads
from mzkern._typing import Doubles
from mzkern.unmixing._block import Block
from mzkern.unmixing._matrix import Matrix

PerRow: TypeAlias = Any  # a handle that only the RowBlocks which made it can read
Sums: TypeAlias = tuple[Any, ...]
Step: TypeAlias = Callable[..., tuple[Doubles | None, Sums]]


class RowBlocks(Protocol):
    """A data matrix cut into blocks of rows."""

    shape: tuple[int, int]
    threads: int  # for the driver's own work

    def run(self, step: Step, per_row: Sequence[PerRow], *shared: Any) -> tuple[PerRow, Sums]:
        """Make a pass. A handle of ``None`` reaches the step as ``None``."""

    def gather(self, handle: PerRow) -> Doubles:
        """Return a whole per-row array, C-ordered."""

    def scatter(self, array: Doubles) -> PerRow:
        """Hand each block its columns of a per-row array."""


def add_sums(parts: Iterable[Sums]) -> Sums:
    """Add the blocks' sums in the order given."""
    return functools.reduce(lambda a, b: tuple(x + y for x, y in zip(a, b, strict=True)), parts)


class LocalBlocks:
    """Blocks in this process: one for a matrix, or one for each run."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks = blocks
        self.shape = (sum(block.rows for block in blocks), int(blocks[0].matrix.shape[1]))
        self.threads = blocks[0].threads

    @classmethod
    def of(cls, matrices: Sequence[Matrix], threads: int | None) -> "LocalBlocks":
        """Stack matrices that have the same columns."""
        count = resolve_threads(threads)
        starts = itertools.accumulate((matrix.shape[0] for matrix in matrices), initial=0)
        placed = zip(matrices, starts, strict=False)
        return cls([Block(matrix, first, count, is_kept=True) for matrix, first in placed])

    def run(self, step: Step, per_row: Sequence[PerRow], *shared: Any) -> tuple[PerRow, Sums]:
        results = [
            step(block, *(handle and handle[place] for handle in per_row), *shared)
            for place, block in enumerate(self.blocks)
        ]
        return [part for part, _ in results], add_sums(sums for _, sums in results)

    def gather(self, handle: PerRow) -> Doubles:
        return np.ascontiguousarray(handle[0] if len(handle) == 1 else np.hstack(handle))

    def scatter(self, array: Doubles) -> PerRow:
        return [array[:, block.first_row : block.first_row + block.rows] for block in self.blocks]
