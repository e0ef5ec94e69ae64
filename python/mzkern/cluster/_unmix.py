"""The unmixing workflow on a matrix that is held in blocks, here or on workers."""

import contextlib
import itertools
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from mzkern._errors import MzkernWarning
from mzkern._typing import Doubles
from mzkern.cluster._arrays import matrix_of_store
from mzkern.cluster._checkpoint import Checkpoint, ForeignCheckpointError
from mzkern.cluster._fits import CHECKPOINT_SECONDS, HeldBlocks, following, held_blocks
from mzkern.io import Selection, Store
from mzkern.signals import Scaled, TraceStream, scaling_divide, scaling_divisors, scaling_measure
from mzkern.unmixing import (
    Factorization,
    Matrix,
    Stopping,
    fit_mcr_als,
    fit_nmf,
    hook_for,
    to_dense,
)

# For the count of components, neighbouring rows are summed until about so many values are left.
# Sums of counts are counts, and they span the same spectra.
_VALUES_FOR_RANK = 16_000_000


@contextlib.contextmanager
def stored_solver(
    store: Store,
    selection: Selection,
    checkpoint: Path,
    threads: int | None,
    missing: float | None = None,
) -> "Iterator[tuple[TraceStream, BlockSolver]]":
    """Yield the axes of a store's matrix, and a solver that holds it in blocks.

    ``missing`` is as in ``read_traces``.
    """
    stream, array = store.traces(missing), matrix_of_store(store, missing or 0.0)
    scans, ions = selection.masks(stream, store.path)
    array = array if scans is None else array[scans]
    array = array if ions is None else array[:, ions]
    with held_blocks(array, threads) as blocks:
        yield stream.take(scans=scans, ions=ions), BlockSolver(blocks, checkpoint)


class BlockSolver:
    """The workflow's ``Solver`` for blocks. The checkpoints of other fits stay as they are."""

    def __init__(self, blocks: HeldBlocks, checkpoint: Path) -> None:
        self._blocks, self._first_checkpoint = blocks, checkpoint
        self._own_checkpoints: list[Path] = []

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
        report = hook_for(settings.pop("callback"))
        checkpoint = self._checkpoint_for(settings, stopping)
        self._own_checkpoints.append(checkpoint.path)
        fit: Any = fit_nmf if method == "nmf" else fit_mcr_als
        with following(self._blocks, stopping, report, checkpoint) as course:
            result: Factorization = fit(self._blocks, **settings, **course)
        return result

    def discard_checkpoint(self) -> None:
        """Delete what this solver's fits saved, once their results are written."""
        for path in self._own_checkpoints:
            path.unlink(missing_ok=True)

    def _checkpoint_for(self, settings: dict[str, Any], stopping: Stopping) -> Checkpoint:
        """Take up this fit's file among checkpoint.npz, checkpoint-2.npz and so on, or add one."""
        first = self._first_checkpoint
        checkpoint = Checkpoint(first, self._blocks, settings, stopping.tol, CHECKPOINT_SECONDS)
        numbered = sorted(first.parent.glob(f"{first.stem}-[0-9]*{first.suffix}"))
        present = [path for path in (first, *numbered) if path.exists()]
        for path in present:
            checkpoint.path = path
            with contextlib.suppress(ForeignCheckpointError):
                checkpoint.read(stopping.max_iter)
                return checkpoint
        names = (first.with_stem(f"{first.stem}-{number}") for number in itertools.count(2))
        checkpoint.path = next(p for p in itertools.chain([first], names) if p not in present)
        for path in present:
            message = f"{path} is not of this fit, which starts anew; the file is kept"
            warnings.warn(message, MzkernWarning, stacklevel=2)
        return checkpoint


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
