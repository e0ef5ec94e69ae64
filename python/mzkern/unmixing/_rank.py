"""How many components a matrix holds."""

from collections.abc import Iterator
from typing import Literal, TypeAlias

import numpy as np

from mzkern._arguments import as_choice, as_number
from mzkern._typing import Doubles
from mzkern.unmixing._block import Block
from mzkern.unmixing._count import LEAST_VALUES, RankEstimate, count_components
from mzkern.unmixing._matrix import Matrix, MatrixLike, as_matrix, to_dense
from mzkern.unmixing._noise_model import (
    BALANCED,
    MOST_BALANCING_STEPS,
    count_above_white_noise,
    white_edge,
    without_rounding,
)
from mzkern.unmixing._row_blocks import LocalBlocks
from mzkern.unmixing._survey import check_not_empty, reciprocal, survey

RankMethod: TypeAlias = Literal["auto", "noise_edge", "malinowski"]
RANK_METHODS = ("auto", "noise_edge", "malinowski")

# Eigenvalues cost the cube of the short side, so beyond this its neighbouring lines are summed.
# Sums of counts are counts, and a few hundred components survive them.
_MOST_LINES = 2048
# The automatic count sums down to these sides, and tries again with four times the short one if
# components fill a quarter of it.
_FIRST_SIDES, _ROOM = (256, 4096), 4
# Values that are made dense at once (16 MB).
_VALUES_AT_ONCE = 1 << 21


def estimate_rank(
    data: MatrixLike,
    *,
    method: RankMethod = "auto",
    gain: float | None = None,
    threads: int | None = None,
) -> int:
    """Estimate the number of components.

    Args:
        data: Scans x ions, dense or sparse.
        method: ``"auto"`` finds the kind of noise from the data, and counts the components above
            it, less the faint ones that a detector's distortions explain. ``"noise_edge"`` is
            for counts, or a multiple of counts, and counts every singular value that their noise
            cannot reach. ``"malinowski"`` minimises the indicator function IND, for even noise.
        gain: The intensity of one ion; 1 for true counts. Giving it chooses the noise edge, which
            otherwise estimates it, and then needs more scans and ions than components.
        threads: How many threads to use outside BLAS; see ``runtime_info``.

    Returns:
        The count; 0 only if every value is zero.
    """
    return explain_rank(data, method=method, gain=gain, threads=threads).count


def explain_rank(
    data: MatrixLike,
    *,
    method: RankMethod = "auto",
    gain: float | None = None,
    threads: int | None = None,
) -> RankEstimate:
    """Return the count of ``estimate_rank`` with the evidence for it."""
    as_choice(method, "method", RANK_METHODS)
    if gain is not None:
        gain = as_number(gain, "gain", above=0)
    matrix = as_matrix(data, "data")
    check_not_empty(matrix.shape)
    if method == "auto" and gain is None and (estimate := _count_automatically(matrix, threads)):
        return estimate
    blocks = LocalBlocks.of([matrix], threads)
    found = survey(blocks, allow_zero=True)
    if found.squares == 0:
        return RankEstimate(0, np.zeros(0), 0, None, "counts")
    tall = blocks.blocks[0].turned or blocks.blocks[0]
    if tall.matrix.shape[1] > _MOST_LINES:
        tall = Block(_sum_neighbouring_columns(tall), threads=tall.threads)

    if method == "malinowski":
        of_rows, of_columns, _ = tall.moments()
        row_scale, column_scale = (1.0 * (side[1] > 0) for side in (of_rows, of_columns))
        eigenvalues, long_side = _eigenvalues(tall, row_scale, column_scale)
        count = _minimise_indicator(eigenvalues, long_side)
        return RankEstimate(count, np.sqrt(eigenvalues / eigenvalues.sum()), count, None, "even")
    variances = _absolute(tall) if found.has_negative else tall
    eigenvalues, long_side = _eigenvalues(tall, *map(np.sqrt, _balance(variances)))
    if gain is None:
        count, edge = count_above_white_noise(eigenvalues, long_side)
    else:
        edge = gain * white_edge(len(eigenvalues), long_side)
        count = max(int(np.count_nonzero(eigenvalues > edge)), 1)
    total = eigenvalues.sum()
    return RankEstimate(count, np.sqrt(eigenvalues / total), count, (edge / total) ** 0.5, "counts")


def _count_automatically(matrix: Matrix, threads: int | None) -> RankEstimate | None:
    """Return None if the sums hold no signal."""
    short_side, long_side = _FIRST_SIDES
    rows, columns = matrix.shape
    while True:
        most = (short_side, long_side) if rows <= columns else (long_side, short_side)
        summed = _sum_tiles(matrix, -(-rows // most[0]), -(-columns // most[1]))
        if survey(LocalBlocks.of([summed], threads), allow_zero=True).squares == 0:
            return None
        estimate = count_components(summed)
        is_whole = short_side >= min(rows, columns, _MOST_LINES // 2)
        if is_whole or _ROOM * estimate.count < min(summed.shape):
            return estimate
        short_side *= _ROOM


def _sum_tiles(matrix: Matrix, rows: int, columns: int) -> Doubles:
    """Return the sums of ``rows`` x ``columns`` neighbouring values."""
    if not isinstance(matrix, np.ndarray):
        left, right = map(_summing_matrix, matrix.shape, (rows, columns))
        return to_dense(left.T @ matrix @ right)
    if matrix.flags.f_contiguous and not matrix.flags.c_contiguous:
        return _sum_tiles(matrix.T, columns, rows).T
    sums = np.empty((-(-len(matrix) // rows), -(-matrix.shape[1] // columns)))
    if len(sums) == len(matrix):
        sums[:] = matrix[:, ::columns]
        for offset in range(1, columns):
            part = matrix[:, offset::columns]
            sums[:, : part.shape[1]] += part
        return sums
    line = np.zeros((sums.shape[1], columns))  # stays in the cache
    for place, tiles in enumerate(sums):
        part = matrix[place * rows : (place + 1) * rows]
        part.sum(axis=0, dtype=np.float64, out=line.ravel()[: matrix.shape[1]])
        np.matmul(line, np.ones(columns), out=tiles)
    return sums


def _summing_matrix(lines: int, size: int) -> Matrix:
    from scipy.sparse import csr_array

    return csr_array((np.ones(lines), (np.arange(lines), np.arange(lines) // size)))


def _pieces(block: Block) -> Iterator[tuple[slice, Block]]:
    return block.pieces(max(_VALUES_AT_ONCE // block.matrix.shape[1], 1))


def _absolute(block: Block) -> Block:
    return Block(as_matrix(abs(block.matrix), "data"), threads=block.threads)


def _sum_neighbouring_columns(block: Block) -> Matrix:
    columns = block.matrix.shape[1]
    size = -(-columns // _MOST_LINES)
    if isinstance(block.matrix, np.ndarray):
        return _sum_tiles(block.matrix, 1, size)
    return as_matrix(block.matrix @ _summing_matrix(columns, size), "data")


def _balance(block: Block) -> tuple[Doubles, Doubles]:
    """Return row and column factors that give every line a mean of 1, and 0 for lines left out."""
    filled = sum((to_dense(piece.matrix) != 0).sum(axis=0) for _, piece in _pieces(block))
    use_column = np.asarray(filled) >= min(LEAST_VALUES, np.max(filled))

    of_columns = use_column.astype(np.float64)
    for _ in range(MOST_BALANCING_STEPS):
        of_rows = use_column.sum() * reciprocal(block.project(of_columns[None])[0])
        means = block.accumulate(of_rows[None])[0] / np.count_nonzero(of_rows)
        miss = np.abs(means * of_columns - 1)[use_column].max()
        of_columns = use_column * reciprocal(means)
        if miss < BALANCED:
            break
    return of_rows, of_columns


def _eigenvalues(block: Block, row_scale: Doubles, column_scale: Doubles) -> tuple[Doubles, int]:
    """Return the squared singular values, largest first, and the long side, of the scaled matrix.

    Lines with a scale of zero do not count.
    """
    used = np.flatnonzero(column_scale)
    gram = np.zeros((len(column_scale),) * 2)
    for place, piece in _pieces(block):
        scaled = to_dense(piece.matrix)
        scaled *= row_scale[place, None]
        gram += scaled.T @ scaled
    gram = (gram * np.outer(column_scale, column_scale))[np.ix_(used, used)]
    eigenvalues = np.asarray(np.linalg.eigvalsh(gram), np.float64)
    short_side, long_side = sorted((len(used), int(np.count_nonzero(row_scale))))
    return without_rounding(eigenvalues[::-1][:short_side]), long_side


def _minimise_indicator(eigenvalues: Doubles, long_side: int) -> int:
    if len(eigenvalues) == 1:
        return 1
    unexplained = np.cumsum(eigenvalues[::-1])[::-1][1:]
    left = np.arange(len(unexplained), 0, -1)
    return int(np.argmin(np.sqrt(unexplained / (long_side * left)) / left**2)) + 1
