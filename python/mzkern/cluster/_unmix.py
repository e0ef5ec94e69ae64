"""The unmixing workflow on a matrix that is held in blocks, here or on workers."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from mzkern._typing import Doubles
from mzkern.cluster._arrays import matrix_of_store
from mzkern.cluster._checkpoint import ForeignCheckpointError
from mzkern.cluster._fits import CHECKPOINT_SECONDS, HeldBlocks, follow, held_blocks
from mzkern.io import Selection, Store
from mzkern.signals import Scaled, TraceStream, scaling_divide, scaling_divisors, scaling_measure
from mzkern.unmixing import Factorization, Matrix, Stopping, fit_mcr_als, fit_nmf, to_dense

# For the count of components, neighbouring rows are summed until about so many values are left.
# Sums of counts are counts, and they span the same spectra.
_VALUES_FOR_RANK = 16_000_000


@contextlib.contextmanager
def stored_solver(
    store: Store, selection: Selection, checkpoint: Path, threads: int | None
) -> "Iterator[tuple[TraceStream, BlockSolver]]":
    """Yield the axes of a store's matrix, and a solver that holds it in blocks."""
    stream, array = store.traces(), matrix_of_store(store)
    scans, ions = selection.masks(stream, store.path)
    array = array if scans is None else array[scans]
    array = array if ions is None else array[:, ions]
    with held_blocks(array, threads) as blocks:
        yield stream.take(scans=scans, ions=ions), BlockSolver(blocks, checkpoint)


class BlockSolver:
    """The workflow's ``Solver`` for blocks. A checkpoint that another fit left is discarded."""

    def __init__(self, blocks: HeldBlocks, checkpoint: Path) -> None:
        self._blocks, self._checkpoint = blocks, checkpoint

    def matrix_for_rank(self) -> Doubles:
        rows, columns = self._blocks.shape
        size = -(-rows * columns // _VALUES_FOR_RANK)
        summed = np.zeros((-(-rows // size), columns))
        for first, part in self._blocks.collect(_sum_rows, size):
            summed[first : first + len(part)] += part
        return summed

    def scale(self, scaling: str) -> Scaled:
        measures = self._blocks.collect(_measure, scaling)
        scans, ions = scaling_divisors(measures, self._blocks.shape, scaling)
        if scaling != "none":
            self._blocks.replace(_divide, scaling, scans, ions)
        return Scaled(None, scans, ions)

    def fit(self, method: str, scaled: Scaled, **settings: Any) -> Factorization:
        stopping = Stopping(settings.pop("max_iter"), settings.pop("tol"))
        following = (stopping, settings.pop("callback"), self._checkpoint, CHECKPOINT_SECONDS)
        try:
            progress = follow(self._blocks, settings, *following)
        except ForeignCheckpointError:
            self._checkpoint.unlink()
            progress = follow(self._blocks, settings, *following)
        fit: Any = fit_nmf if method == "nmf" else fit_mcr_als
        result: Factorization = fit(self._blocks, **settings, **progress)
        return result


def _sum_rows(matrix: Matrix, rows: slice, size: int) -> tuple[int, Doubles]:
    if size == 1:
        return rows.start, to_dense(matrix)
    bins = np.arange(rows.start, rows.stop) // size
    members = sparse.csr_array((np.ones(len(bins)), (bins - bins[0], np.arange(len(bins)))))
    return int(bins[0]), np.nan_to_num(to_dense(members @ matrix), copy=False)


def _measure(matrix: Matrix, rows: slice, scaling: str) -> Any:
    return scaling_measure(matrix, scaling)


def _divide(matrix: Matrix, rows: slice, scaling: str, scans: Doubles, ions: Doubles) -> Matrix:
    divided: Matrix = scaling_divide(matrix, scaling, scans[rows], ions)
    return divided
