"""The same matrix in each of the forms that the unmixing kernel reads in its own way."""

import numpy as np
import scipy.sparse


def _strided(matrix):
    return np.repeat(np.repeat(matrix, 2, axis=0), 3, axis=1)[::2, ::3]


def _reversed(matrix):
    return matrix[::-1, ::-1].copy()[::-1, ::-1]


def _read_only(matrix):
    copy = matrix.copy()
    copy.flags.writeable = False
    return copy


def _wide_indices(matrix):
    rows = scipy.sparse.csr_array(matrix)
    rows.indices, rows.indptr = rows.indices.astype(np.int64), rows.indptr.astype(np.int64)
    return rows


LAYOUTS = {
    "C": np.ascontiguousarray,
    "Fortran": np.asfortranarray,
    "strided": _strided,
    "reversed": _reversed,
    "read-only": _read_only,
    "CSR": scipy.sparse.csr_array,
    "CSR, 64-bit": _wide_indices,
    "CSC": scipy.sparse.csc_matrix,
    "COO": scipy.sparse.coo_array,
}
