"""Data matrices as the native passes read them: dense in any order and type, or sparse."""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mzkern._arguments import as_floats, is_sparse
from mzkern._labelled import Traces, values_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array, sparray, spmatrix

    from mzkern._core.unmixing import _Matrix

MatrixLike: TypeAlias = "ArrayLike | Traces | sparray[Any, Any] | spmatrix[Any]"
Matrix: TypeAlias = "NDArray[Any] | csr_array[Any, tuple[int, int]]"

_NATIVE_TYPES = frozenset(map(np.dtype, "f8 f4 i1 i2 i4 i8 u1 u2 u4 u8".split()))  # noqa: SIM905


def as_dense(value: Any, name: str, *, ndim: int | tuple[int, ...] = 2) -> NDArray[Any]:
    """Return an array of real numbers; floats and integers are not copied."""
    array: NDArray[Any] = (value := values_of(value))
    if type(value) is not np.ndarray:
        # A memory map or a DataFrame may hold integer counts too; as_floats looks into a mask.
        is_masked = hasattr(value, "mask") and isinstance(value, np.ma.MaskedArray)
        if is_masked or not hasattr(value, "__array__"):
            return as_floats(value, name, ndim=ndim)
        array = np.asarray(value)
    has_rank = array.ndim == ndim or (isinstance(ndim, tuple) and array.ndim in ndim)
    if has_rank and array.dtype in _NATIVE_TYPES and array.flags.aligned:
        return array
    return as_floats(array, name, ndim=ndim)


def as_matrix(value: Any, name: str) -> Matrix:
    """Return a dense 2-D array, or compressed sparse rows with no entry stored twice."""
    value = values_of(value)
    if not is_sparse(value):
        return as_dense(value, name)
    from scipy.sparse import csr_array

    if value.ndim != 2:
        raise ValueError(f"{name} must be 2-D, but has shape {value.shape}")
    rows = csr_array(value)
    rows.data = np.ascontiguousarray(as_dense(rows.data, name, ndim=1))
    if not rows.has_canonical_format:
        rows = rows.astype(np.float64)  # a copy, in which small integers cannot overflow
        rows.sum_duplicates()
    return rows


def to_native(matrix: Matrix) -> "_Matrix":
    """Return the form that the functions of ``_core.unmixing`` take."""
    if isinstance(matrix, np.ndarray):
        return matrix
    positions, starts = np.ascontiguousarray(matrix.indices), np.ascontiguousarray(matrix.indptr)
    return matrix.data, positions, starts, matrix.shape[1]


def to_dense(matrix: Matrix) -> NDArray[np.float64]:
    """Return a new dense array of doubles. For small pieces of the data only."""
    return np.array(matrix if isinstance(matrix, np.ndarray) else matrix.toarray(), np.float64)
