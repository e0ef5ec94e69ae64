"""Non-negative least squares."""

from typing import Any

import numpy as np

from mzkern._arguments import as_integer, is_sparse
from mzkern._core import unmixing as _native
from mzkern._runtime import resolve_threads
from mzkern._typing import Doubles
from mzkern.unmixing._matrix import Matrix, MatrixLike, as_dense, as_matrix, to_native

_MOST_STEPS = 2**62  # fits the native integer


def nnls(
    A: MatrixLike, B: MatrixLike, *, maxiter: int | None = None, threads: int | None = None
) -> tuple[Doubles, Any]:
    """Minimise ``norm(A @ x - b)`` over ``x >= 0``, for each column ``b`` of ``B``.

    The solution meets the optimality conditions to rounding at any scale of the input, also if
    ``A`` is wide, of low rank or ill conditioned.

    Args:
        A: An m x k matrix. It is copied as dense float64.
        B: A vector of m values, or an m x n matrix, dense or sparse.
        maxiter: The most active-set steps for one column, as in ``scipy.optimize.nnls``.
        threads: How many threads to use; see ``runtime_info``.

    Returns:
        ``(X, rnorm)``: k values and a float for a vector, else a k x n matrix and n norms.

    Raises:
        RuntimeError: A column needs more than ``maxiter`` steps.
    """
    columns, targets = _columns_of(A, "A", 2), _columns_of(B, "B", (1, 2))
    is_vector = targets.ndim == 1
    if is_vector:
        targets = np.asarray(targets)[None]
    if targets.shape[1] != columns.shape[1]:
        raise ValueError(
            f"A and B must have as many rows, not {columns.shape[1]} and {targets.shape[1]}"
        )
    if 0 in columns.shape:
        raise ValueError(f"A must have a row and a column, but has shape {columns.shape[::-1]}")
    if maxiter is not None:
        maxiter = min(as_integer(maxiter, "maxiter", minimum=1), _MOST_STEPS)
    # Counting the CPUs takes as long as solving one small problem.
    count = 1 if is_vector and threads is None else resolve_threads(threads)
    x, norms = _native.nnls(to_native(columns), to_native(targets), maxiter, count)
    return (x[:, 0], float(norms[0])) if is_vector else (x, norms)


def _columns_of(value: Any, name: str, ndim: int | tuple[int, ...]) -> Matrix:
    """Return the transpose, whose rows are the items that the kernel reads."""
    if type(value) is np.ndarray or not is_sparse(value):
        return as_dense(value, name, ndim=ndim).T
    if value.ndim == 1:
        return as_dense(value.toarray(), name, ndim=ndim)
    return as_matrix(value.T, name)
