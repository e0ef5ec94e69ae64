"""Gets what is needed of traces, whether they are in memory or stream from a store."""

from typing import Any

import numpy as np

from mzkern._typing import Booleans, Doubles
from mzkern.signals import IonTraces, Traces, TraceStream

# A sparse value takes an index as well, and its products run several times slower.
_SPARSE_BELOW_FILL = 0.2


def matrix_of(traces: Traces) -> Any:
    """Return the whole matrix; that of a stream as a SciPy sparse array if it is mostly zeros."""
    if isinstance(traces, IonTraces):
        return traces.intensity
    from scipy import sparse

    blocks: list[Any] = [
        sparse.csr_array(block)
        if np.count_nonzero(block) < _SPARSE_BELOW_FILL * block.size
        else block
        for block in traces.blocks()
    ]
    if any(map(sparse.issparse, blocks)):
        return sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr")
    return np.concatenate(blocks)


def sums_over(traces: Traces, groups: list[Booleans]) -> Doubles:
    """Return the summed traces of each group of ions, as scans x groups."""
    weights = np.stack(groups, axis=1).astype(np.float64)
    # In blocks also from memory, since a product would first copy all integer counts to floats.
    stream = TraceStream.of(traces) if isinstance(traces, IonTraces) else traces
    return np.concatenate([without_gaps(block) @ weights for block in stream.blocks()])


def as_dense(matrix: Any) -> Any:
    """Return a NumPy array."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def without_gaps(matrix: Any) -> Any:
    """Put 0 for missing values, and copy only if there are any."""
    if matrix.dtype.kind != "f" or not np.isnan(matrix.sum()):
        return matrix
    filled = matrix.copy()
    np.nan_to_num(filled if isinstance(filled, np.ndarray) else filled.data, copy=False)
    return filled
