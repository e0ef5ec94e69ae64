"""Blocks of rows for a fit in one process: in memory while they are small, then on disk."""

import contextlib
import pickle
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import dask.array as da
import numpy as np

from mzkern._typing import Doubles
from mzkern.cluster import _compact
from mzkern.cluster._arrays import chunk_places, whole_along
from mzkern.unmixing import Block, Matrix, PerRow, Step, Sums, add_sums

# What a laptop can spare. The system's file cache makes use of whatever more is free.
_MEMORY_BYTES = 1_000_000_000


class SpooledBlocks:
    """The ``RowBlocks`` of a Dask array when there is no cluster. Each chunk is computed once."""

    def __init__(self, array: da.Array, threads: int) -> None:
        self.shape: tuple[int, int] = array.shape
        self.threads = threads
        self._places: list[slice] = []
        self._held: list[Matrix | int] = []  # a block, or where it starts in the spool
        self._spool: Any = None
        self._fill(_joined(_chunks_of(whole_along(array, 1))))

    def close(self) -> None:
        """Delete the spool."""
        if self._spool is not None:
            self._spool.close()

    def run(self, step: Step, per_row: Sequence[PerRow], *shared: Any) -> tuple[PerRow, Sums]:
        parts = []

        def sums_of_each() -> Iterator[Sums]:
            for number, (rows, matrix) in enumerate(self._each()):
                own = (handle and handle[number] for handle in per_row)
                part, sums = step(Block(matrix, rows.start, self.threads), *own, *shared)
                parts.append(part)
                yield sums

        return parts, add_sums(sums_of_each())

    def gather(self, handle: PerRow) -> Doubles:
        return np.ascontiguousarray(np.hstack(handle))

    def scatter(self, array: Doubles) -> PerRow:
        return [array[:, place] for place in self._places]

    def collect(self, function: Callable[..., Any], *shared: Any) -> list[Any]:
        """Return ``function(matrix, rows, *shared)`` of each block; ``rows`` is a slice."""
        return [function(matrix, rows, *shared) for rows, matrix in self._each()]

    def replace(self, function: Callable[..., Matrix], *shared: Any) -> None:
        """Put ``function(matrix, rows, *shared)`` in the place of each block."""
        places, held, spool = self._places, self._held, self._spool
        self._places, self._held, self._spool = [], [], None
        with spool or contextlib.nullcontext():
            # Popping frees each old block as its successor is made.
            self._fill(
                (rows, function(_load(held.pop(0), spool), rows, *shared)) for rows in places
            )

    def _fill(self, blocks: Iterable[tuple[slice, Matrix]]) -> None:
        filled = 0
        for rows, matrix in blocks:
            self._places.append(rows)
            if (filled := filled + _compact.size_of(matrix)) <= _MEMORY_BYTES:
                self._held.append(matrix)
                continue
            # The file has no name, so nothing but this object can write what is unpickled.
            self._spool = self._spool or tempfile.TemporaryFile()  # noqa: SIM115
            self._held.append(self._spool.tell())
            pickle.dump(matrix, self._spool, protocol=5)

    def _each(self) -> Iterator[tuple[slice, Matrix]]:
        for rows, held in zip(self._places, self._held, strict=True):
            yield rows, _load(held, self._spool)


def _load(held: "Matrix | int", spool: Any) -> Matrix:
    if not isinstance(held, int):
        return held
    spool.seek(held)
    matrix: Matrix = pickle.load(spool)
    return matrix


def _chunks_of(array: da.Array) -> Iterator[tuple[slice, Matrix]]:
    for rows, chunk in zip(chunk_places(array.chunks[0]), array.to_delayed().ravel(), strict=True):
        if rows.stop > rows.start:
            yield rows, _compact.compact(chunk.compute(scheduler="synchronous"))


def _joined(chunks: Iterable[tuple[slice, Matrix]]) -> Iterator[tuple[slice, Matrix]]:
    waiting: list[Matrix] = []
    first = last = filled = 0
    for rows, matrix in chunks:
        size = _compact.joining_size(matrix)
        if waiting and filled + size > _compact.BLOCK_BYTES:
            yield slice(first, last), _compact.join(waiting)
            waiting, first, filled = [], last, 0
        waiting.append(matrix)
        last, filled = rows.stop, filled + size
    if waiting:
        yield slice(first, last), _compact.join(waiting)
