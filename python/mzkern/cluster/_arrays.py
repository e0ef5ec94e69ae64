"""Dask arrays: opening a store as one, and cutting one into the blocks that a kernel needs."""

import itertools
import math
from typing import Any

import dask.array as da
import numpy as np

from mzkern._arguments import as_integer
from mzkern._labelled import values_of
from mzkern._runtime import resolve_threads
from mzkern._typing import PathLike
from mzkern.io import Store, as_path
from mzkern.unmixing import as_dense, as_matrix, is_sparse

# Small enough that a worker with 1 GB can hold one, its copies, and many compacted ones.
_CHUNK_BYTES = 32_000_000


def open_store(path: PathLike) -> da.Array:
    """Return the scans x ions matrix of a store that ``mzkern convert`` wrote. Nothing is read yet.

    Every worker must see the store at the same path. ``mzkern.io.open_traces`` gives its axes.
    The empty cells of a table are NaN.
    """
    return matrix_of_store(Store(as_path(path)))


def matrix_of_store(store: Store, missing: float = math.nan) -> da.Array:
    matrix = store.matrix(missing)
    array: da.Array = da.from_array(matrix, matrix.chunks, name=False, inline_array=True)
    return array


def as_dask(value: Any, name: str, ndim: tuple[int, ...] = (2,)) -> da.Array:
    """Return a Dask array as it is, and wrap anything else that the kernels take."""
    if hasattr(value, "dims") and isinstance(getattr(value, "data", None), da.Array):
        value = value.data  # an xarray.DataArray
    if not isinstance(value, da.Array):
        value = values_of(value)
        if is_sparse(value):
            value = as_matrix(value, name)
        elif not hasattr(value, "chunks") and not isinstance(value, np.ma.MaskedArray):
            value = as_dense(value, name, ndim=ndim)
        chunks = "auto" if 0 not in value.shape else -1
        value = da.from_array(value, chunks, name=False, asarray=False)
    array: da.Array = value
    if array.ndim not in ndim:
        wanted = " or ".join(f"{count}-D" for count in ndim)
        raise ValueError(f"{name} must be {wanted}, but has shape {array.shape}")
    if np.isnan(array.shape).any():
        raise ValueError(f"{name} has chunks of unknown size; call its compute_chunk_sizes()")
    return array


def whole_along(array: da.Array, axis: int) -> da.Array:
    """Rechunk a matrix, if need be, so that no chunk ends inside ``axis``."""
    if array.numblocks[axis] == 1:
        return array
    rechunked: da.Array = array.rechunk({axis: -1, 1 - axis: "auto"}, block_size_limit=_CHUNK_BYTES)
    return rechunked


def chunk_places(sizes: tuple[int, ...]) -> list[slice]:
    """Return where each chunk lies along one axis."""
    return [slice(*ends) for ends in itertools.pairwise(itertools.accumulate(sizes, initial=0))]


def task_threads(threads: int | None) -> int:
    """Turn a ``threads`` argument into the count for one task."""
    return 1 if threads is None else resolve_threads(as_integer(threads, "threads"))
