"""The purest columns of a matrix, by SIMPLISMA (Windig and Guilment 1991)."""

import numpy as np

from mzkern._arguments import as_number
from mzkern._typing import Doubles, Integers
from mzkern.unmixing._block import Block
from mzkern.unmixing._matrix import MatrixLike, as_matrix, to_dense
from mzkern.unmixing._row_blocks import LocalBlocks, RowBlocks, Sums
from mzkern.unmixing._survey import Survey, as_component_count, reciprocal, survey

DEFAULT_OFFSET = 0.03
# What is left of a column's squared length below this share is rounding error.
_DEPENDENT = 1e-13


def simplisma(
    data: MatrixLike,
    n_components: int,
    *,
    offset: float = DEFAULT_OFFSET,
    threads: int | None = None,
) -> Integers:
    """Find the ions that belong most nearly to one component each.

    Args:
        data: Scans x ions, dense or sparse.
        n_components: How many ions to pick.
        offset: The noise level, as a share of the largest mean intensity. Raise it if weak, noisy
            ions are picked.
        threads: How many threads to use; see ``runtime_info``.

    Returns:
        Distinct column indices, the purest first.
    """
    blocks = LocalBlocks.of([as_matrix(data, "data")], threads)
    count = as_component_count(n_components, blocks.shape)
    return pure_columns(blocks, survey(blocks), count, as_number(offset, "offset", minimum=0))


def pure_columns(blocks: RowBlocks, found: Survey, count: int, offset: float) -> Integers:
    """Pick columns by purity x squared residual, with a pass for each pick but the last.

    The residuals come from a Cholesky factorisation of the columns' Gram matrix, of which only the
    rows of the picked columns are ever formed.
    """
    rows, columns = blocks.shape
    mean = np.abs(found.column_sums) / rows
    spread = np.sqrt(np.maximum(found.column_squares / rows - mean**2, 0))
    noise = offset * mean.max()
    purity = spread * reciprocal(mean + noise)
    merit = purity * reciprocal(mean**2 + (spread + noise) ** 2)

    residual = found.column_squares.copy()
    cholesky = np.zeros((count, columns))
    picked = np.zeros(count, np.int64)
    for step in range(count):
        residual[residual <= _DEPENDENT * found.column_squares] = 0
        score = merit * residual
        if not score.any():  # constant or dependent columns are all that is left
            score = residual + _DEPENDENT * found.column_squares
        score[picked[:step]] = -1
        picked[step] = best = score.argmax()
        if step + 1 < count and residual[best] > 0:
            _, (products,) = blocks.run(_multiply_by_column, [], picked[step : step + 1])
            known = np.einsum("i,ij->j", cholesky[:step, best], cholesky[:step])
            cholesky[step] = (products[0] - known) / np.sqrt(residual[best])
            residual -= cholesky[step] ** 2
    return picked


def take_columns(block: Block, columns: Integers) -> tuple[Doubles, Sums]:
    """A step that returns some columns of the data as profiles."""
    return np.ascontiguousarray(to_dense(block.matrix[:, columns]).T), ()


def _multiply_by_column(block: Block, column: Integers) -> tuple[None, Sums]:
    return None, (block.accumulate(take_columns(block, column)[0]),)
