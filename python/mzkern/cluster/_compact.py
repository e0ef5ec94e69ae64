"""The form in which a chunk of rows is held during a fit: sparse, if that is much smaller."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from mzkern.unmixing import Matrix, as_matrix

# Below this share of nonzero values, sparse rows are both smaller and faster than dense ones.
_SPARSE_BELOW = 0.15
# Sparse neighbours are joined up to this size, so that a block's work dwarfs what a pass costs
# for each block: one task, and sums of components x ions.
BLOCK_BYTES = 48_000_000


def compact(chunk: Any) -> Matrix:
    """Return a chunk as the kernels take it. Masked values become NaN, which means missing."""
    if isinstance(chunk, np.ma.MaskedArray) and np.ma.is_masked(chunk):
        chunk = np.where(chunk.mask, np.nan, chunk.data)
    if hasattr(chunk, "to_scipy_sparse"):  # from the package "sparse"
        chunk = chunk.to_scipy_sparse()
    matrix = as_matrix(chunk, "data")
    if not isinstance(matrix, np.ndarray):
        return matrix
    is_filled = matrix != 0
    if np.count_nonzero(is_filled) >= _SPARSE_BELOW * matrix.size:
        return matrix
    # By flat positions, this is several times faster than SciPy's own conversion.
    rows, columns = matrix.shape
    places = np.flatnonzero(is_filled)
    index = np.int32 if matrix.size < 2**31 else np.int64
    starts = np.searchsorted(places, np.arange(rows + 1) * columns).astype(index)
    values = matrix.ravel()[places]
    return sparse.csr_array((values, places.astype(index) % columns, starts), matrix.shape)


def size_of(matrix: Matrix) -> int:
    """Return the bytes that a block takes."""
    if isinstance(matrix, np.ndarray):
        return int(matrix.nbytes)
    return int(matrix.data.nbytes + matrix.indices.nbytes + matrix.indptr.nbytes)


def joining_size(matrix: Matrix) -> int:
    """Return the size that counts towards ``BLOCK_BYTES``. Dense chunks are never joined."""
    return BLOCK_BYTES + 1 if isinstance(matrix, np.ndarray) else size_of(matrix)


def join(matrices: Sequence[Any]) -> Matrix:
    """Stack neighbouring sparse chunks; a single chunk may be of any kind."""
    joined: Matrix = matrices[0] if len(matrices) == 1 else sparse.vstack(matrices, format="csr")
    return joined
