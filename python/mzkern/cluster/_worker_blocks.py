"""Blocks of rows that stay on Dask's workers while a fit makes its passes over them.

Every value on a worker is the result of a task, never scattered data. So Dask can compute again,
to the same bits, whatever a dead worker held. When workers come or go, the rows are shared anew.
"""

import copy
import itertools
import pickle
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from distributed import Client, futures_of

from mzkern._typing import Doubles
from mzkern.cluster import _compact
from mzkern.cluster._arrays import chunk_places, whole_along
from mzkern.cluster._shares import Piece, equal_shares
from mzkern.cluster._watch import Watch
from mzkern.unmixing import Block, Matrix, Step, Sums, add_sums, is_sparse

# After so many passes the profiles go through the client. That bounds the history which the
# scheduler must keep, and the work that is repeated when a worker dies.
_LONGEST_HISTORY = 50


@dataclass
class _PerRow:
    """A future a block, whose value starts with that block's part of a per-row array."""

    futures: list[Any]
    places: list[slice]  # the blocks' rows when it was made
    history: int = 0


@dataclass(frozen=True)
class _Literal:
    """Keeps Dask from looking for tasks and keys inside a value."""

    value: Any


class WorkerBlocks:
    """The ``RowBlocks`` of a Dask array on a cluster."""

    def __init__(self, client: Client, array: da.Array, threads: int) -> None:
        self.shape: tuple[int, int] = array.shape
        self.threads = threads
        self.watch = Watch(client)
        self._client = client
        self._workers = self.watch.workers()
        array = whole_along(array, 1)
        places = chunk_places(array.chunks[0])
        chunks = self._load(array)
        kept = [number for number, place in enumerate(places) if place.stop > place.start]
        self._places = [places[number] for number in kept]
        self._blocks = [chunks[number] for number in kept]
        del chunks
        self.watch.gather(self._client.map(_compact.size_of, self._blocks))
        self._homes = self._holders()
        self._join_neighbours()

    def run(self, step: Step, per_row: Sequence[_PerRow | None], *shared: Any) -> tuple[Any, Sums]:
        """Make a pass. One copy of ``shared`` goes to each worker, and one of the sums returns."""
        self._follow_workers()
        for handle in per_row:
            if handle and handle.places != self._places:
                vars(handle).update(vars(self.scatter(self.gather(handle))))
        call, homes = self._hold_call(step, shared), self._homes
        results = [
            self._submit_at(
                homes[number],
                _run_step,
                call,
                block,
                self._places[number].start,
                self.threads,
                *(handle and handle.futures[number] for handle in per_row),
            )
            for number, block in enumerate(self._blocks)
        ]
        by_home = defaultdict(list)
        for home, result in zip(homes, results, strict=True):
            by_home[home].append(result)
        totals = [self._submit_at(home, _add_results, *held) for home, held in by_home.items()]
        # The driver may change the sums in place, and Dask's arrays can be read-only or unaligned.
        sums = copy.deepcopy(add_sums(self.watch.gather(totals)))
        history = 1 + max((handle.history for handle in per_row if handle), default=0)
        handle = _PerRow(results, self._places, history)
        if history >= _LONGEST_HISTORY:
            handle = self._hold_parts(self._parts(handle))
        return handle, sums

    def gather(self, handle: _PerRow) -> Doubles:
        return np.ascontiguousarray(np.hstack(self._parts(handle)))

    def scatter(self, array: Doubles) -> _PerRow:
        return self._hold_parts([array[:, place] for place in self._places])

    def collect(self, function: Callable[..., Any], *shared: Any) -> list[Any]:
        """Return ``function(matrix, rows, *shared)`` of each block; ``rows`` is a slice."""
        return self.watch.gather(self._apply(function, shared))

    def replace(self, function: Callable[..., Matrix], *shared: Any) -> None:
        """Put ``function(matrix, rows, *shared)`` in the place of each block."""
        self._blocks = self._apply(function, shared)
        self.collect(_nothing)

    def _load(self, array: da.Array) -> list[Any]:
        """Compact each chunk where it is. Chunks that are nowhere yet go to workers in runs."""
        # As one blockwise layer, reading and compacting fuse: no dense chunk waits in memory.
        compacted = array.map_blocks(_compact.compact, meta=np.empty((0, 0), array.dtype))
        chunks = list(compacted.to_delayed().ravel())
        workers = sorted(self._workers)
        if futures_of(array) or not workers:
            return list(self._client.compute(chunks))
        futures = []
        for worker, share in zip(workers, _shares(len(chunks), len(workers)), strict=True):
            futures += self._client.compute(
                chunks[share], workers=[worker], allow_other_workers=True
            )
        return futures

    def _join_neighbours(self) -> None:
        """Join sparse chunks that follow each other on one worker, so that none has to move."""
        sizes = self.watch.gather(self._client.map(_compact.joining_size, self._blocks))
        homes = self._homes
        slots = sum(self._workers.values()) or 1
        limit = min(_compact.BLOCK_BYTES, sum(sizes) / slots)
        starts, filled = [0], sizes[0] if sizes else 0
        for number in range(1, len(sizes)):
            filled += sizes[number]
            if filled > limit or homes[number] != homes[number - 1]:
                starts.append(number)
                filled = sizes[number]
        groups = list(itertools.pairwise([*starts, len(sizes)])) if sizes else []
        self._places = [slice(self._places[a].start, self._places[b - 1].stop) for a, b in groups]
        self._blocks = [
            self._submit_at(homes[a], _compact.join, self._blocks[a:b])
            if b - a > 1
            else self._blocks[a]
            for a, b in groups
        ]
        self._homes = [homes[a] for a, _ in groups]
        self.collect(_nothing)

    def _follow_workers(self) -> None:
        """Share the rows anew if a worker has come or gone. Each keeps about the rows it has."""
        workers = self.watch.workers()
        if not workers or workers == self._workers:
            return
        sizes = self.collect(_size)
        order = [home for home in dict.fromkeys([*self._homes, *workers]) if home in workers]
        slots = [home for home in order if home for _ in range(workers[home])]
        pieces = equal_shares(self._places, sizes, len(slots))
        self._blocks = [self._moved(piece, slots[piece.share]) for piece in pieces]
        self._places = [piece.rows for piece in pieces]
        self._homes = [slots[piece.share] for piece in pieces]
        self._workers = workers
        self._join_neighbours()

    def _moved(self, piece: Piece, home: str) -> Any:
        """Cut a piece where its block is, so that no more than the piece travels."""
        block, place = self._blocks[piece.block], self._places[piece.block]
        source = self._homes[piece.block]
        if piece.rows != place:
            first, last = piece.rows.start - place.start, piece.rows.stop - place.start
            block = self._submit_at(source, _rows_of, block, first, last)
        return block if home == source else self._submit_at(home, _aligned, block)

    def _holders(self) -> list[str | None]:
        """Return the worker that has each block; None while a lost one is being made again."""
        holders = self._client.who_has(self._blocks)
        return [min(holders.get(block.key, ()), default=None) for block in self._blocks]

    def _submit_at(self, home: str | None, function: Callable[..., Any], *arguments: Any) -> Any:
        """Submit a task with a preference, not a demand, since the worker may die."""
        where = {"workers": [home], "allow_other_workers": True} if home else {}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # it advises scattering
            return self._client.submit(function, *arguments, pure=False, **where)

    def _hold(self, value: Any, home: str | None = None) -> Any:
        return self._submit_at(home, _unwrap, _Literal(value))

    def _hold_call(self, function: Callable[..., Any], shared: tuple[Any, ...]) -> Any:
        # As bytes, whose arrays unpickle aligned however deep they lie; see _aligned.
        return self._hold(pickle.dumps((function, shared), protocol=5))

    def _hold_parts(self, parts: Sequence[Any]) -> _PerRow:
        held = [self._hold((part,), home) for part, home in zip(parts, self._homes, strict=True)]
        return _PerRow(held, self._places)

    def _parts(self, handle: _PerRow) -> list[Any]:
        return self.watch.gather(self._client.map(_part_of, handle.futures, pure=False))

    def _apply(self, function: Callable[..., Any], shared: tuple[Any, ...]) -> list[Any]:
        call = self._hold_call(function, shared)
        return [
            self._submit_at(home, _run_function, call, block, place)
            for home, block, place in zip(self._homes, self._blocks, self._places, strict=True)
        ]


def _shares(count: int, parts: int) -> list[slice]:
    return [slice(count * part // parts, count * (part + 1) // parts) for part in range(parts)]


def _run_step(call: bytes, matrix: Matrix, first_row: int, threads: int, *held: Any) -> Any:
    step, shared = pickle.loads(call)
    parts = (result and _aligned(result[0]) for result in held)
    return step(Block(_aligned(matrix), first_row, threads), *parts, *shared)


def _run_function(call: bytes, matrix: Matrix, rows: slice) -> Any:
    function, shared = pickle.loads(call)
    return function(_aligned(matrix), rows, *shared)


def _aligned(value: Any) -> Any:
    """Copy what Dask has sent or spilled to an odd address, which the kernels cannot read."""
    arrays = (value.data, value.indices, value.indptr) if is_sparse(value) else (value,)
    return value if all(a is None or a.flags.aligned for a in arrays) else value.copy()


def _rows_of(matrix: Matrix, first: int, last: int) -> Matrix:
    return matrix[first:last].copy()  # a view would keep the whole block alive


def _size(matrix: Matrix, rows: slice) -> int:
    return _compact.size_of(matrix)


def _add_results(*results: Any) -> Sums:
    return add_sums(sums for _, sums in results)


def _part_of(result: Any) -> Any:
    return result[0]


def _unwrap(literal: _Literal) -> Any:
    return literal.value


def _nothing(matrix: Matrix, rows: slice) -> None:
    """Collecting this waits for the blocks, and raises what making them raised."""
