"""How many components a matrix holds."""

import functools
from collections.abc import Iterator
from typing import Literal

import numpy as np

from mzkern._arguments import as_choice, as_number
from mzkern._typing import Doubles
from mzkern.unmixing._block import Block
from mzkern.unmixing._matrix import Matrix, MatrixLike, as_matrix, to_dense
from mzkern.unmixing._row_blocks import LocalBlocks
from mzkern.unmixing._survey import reciprocal, survey

# The largest singular value of pure noise scatters about its limit; this clears the scatter.
_EDGE_MARGIN = 1.03
# Eigenvalues cost the cube of the short side, so beyond this its neighbouring lines are summed.
# Sums of counts are counts, and a few hundred components survive them.
_MOST_LINES = 2048
# A line with fewer values than this has no noise level to speak of; scaled, it looks like signal.
_LEAST_VALUES = 3
# Sinkhorn's iteration ends when the means are this near to 1; very sparse data never gets there.
_BALANCED, _MOST_BALANCING_STEPS = 1e-3, 50
# Values that are made dense at once (16 MB).
_VALUES_AT_ONCE = 1 << 21
# Eigenvalues below this share of the largest are rounding error.
_ROUNDING = 1e-13


def estimate_rank(
    data: MatrixLike,
    *,
    method: Literal["noise_edge", "malinowski"] = "noise_edge",
    gain: float | None = None,
    threads: int | None = None,
) -> int:
    """Estimate the number of components.

    Args:
        data: Scans x ions, dense or sparse.
        method: ``"noise_edge"`` is for counts, or a multiple of counts: it scales rows and columns
            until the noise is even, and counts the singular values that noise cannot reach.
            ``"malinowski"`` minimises the indicator function IND, which assumes even noise.
        gain: For the noise edge, the intensity of one ion; 1 for true counts. By default it is
            estimated from the noise, which needs more scans and ions than components.
        threads: How many threads to use outside BLAS; see ``runtime_info``.

    Returns:
        The count; 0 only if every value is zero.
    """
    is_edge = as_choice(method, "method", ("noise_edge", "malinowski")) == "noise_edge"
    if gain is not None:
        gain = as_number(gain, "gain", above=0)
    blocks = LocalBlocks.of([as_matrix(data, "data")], threads)
    found = survey(blocks, allow_zero=True)
    if found.squares == 0:
        return 0
    tall = blocks.blocks[0].turned or blocks.blocks[0]
    if tall.matrix.shape[1] > _MOST_LINES:
        tall = Block(_sum_neighbouring_columns(tall), threads=tall.threads)

    if not is_edge:
        of_rows, of_columns, _ = tall.moments()
        row_scale, column_scale = (1.0 * (side[1] > 0) for side in (of_rows, of_columns))
        return _minimise_indicator(*_eigenvalues(tall, row_scale, column_scale))
    variances = _absolute(tall) if found.has_negative else tall
    eigenvalues, long_side = _eigenvalues(tall, *map(np.sqrt, _balance(variances)))
    return max(_count_above_noise(eigenvalues, long_side, gain), 1)


def _pieces(block: Block) -> Iterator[tuple[slice, Block]]:
    return block.pieces(max(_VALUES_AT_ONCE // block.matrix.shape[1], 1))


def _absolute(block: Block) -> Block:
    return Block(as_matrix(abs(block.matrix), "data"), threads=block.threads)


def _sum_neighbouring_columns(block: Block) -> Matrix:
    from scipy.sparse import csr_array

    columns = np.arange(block.matrix.shape[1])
    groups = csr_array((np.ones(len(columns)), (columns, columns * _MOST_LINES // len(columns))))
    if isinstance(block.matrix, np.ndarray):
        return np.vstack(
            [np.asarray(to_dense(piece.matrix) @ groups) for _, piece in _pieces(block)]
        )
    return as_matrix(block.matrix @ groups, "data")


def _balance(block: Block) -> tuple[Doubles, Doubles]:
    """Return row and column factors that give every line a mean of 1, and 0 for lines left out."""
    filled = sum((to_dense(piece.matrix) != 0).sum(axis=0) for _, piece in _pieces(block))
    use_column = np.asarray(filled) >= min(_LEAST_VALUES, np.max(filled))

    of_columns = use_column.astype(np.float64)
    for _ in range(_MOST_BALANCING_STEPS):
        of_rows = use_column.sum() * reciprocal(block.project(of_columns[None])[0])
        means = block.accumulate(of_rows[None])[0] / np.count_nonzero(of_rows)
        miss = np.abs(means * of_columns - 1)[use_column].max()
        of_columns = use_column * reciprocal(means)
        if miss < _BALANCED:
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
    short_side, long_side = sorted((len(used), int(np.count_nonzero(row_scale))))
    values = np.linalg.eigvalsh(gram)[::-1][:short_side]
    return np.where(values > _ROUNDING * values[0], values, 0.0), long_side


def _minimise_indicator(eigenvalues: Doubles, long_side: int) -> int:
    if len(eigenvalues) == 1:
        return 1
    unexplained = np.cumsum(eigenvalues[::-1])[::-1][1:]
    left = np.arange(len(unexplained), 0, -1)
    return int(np.argmin(np.sqrt(unexplained / (long_side * left)) / left**2)) + 1


def _count_above_noise(eigenvalues: Doubles, long_side: int, gain: float | None) -> int:
    """Count singular values beyond the Marchenko-Pastur edge.

    After balancing, the variance of the noise is the gain. It is read from the median of the
    eigenvalues that are not yet counted as signal, again and again until the count stands.
    """
    short_side = len(eigenvalues)
    edge = (_EDGE_MARGIN * (np.sqrt(short_side) + np.sqrt(long_side))) ** 2
    if gain is not None:
        return int(np.count_nonzero(eigenvalues > gain * edge))
    rank = 1  # the mean of counts is always a component
    while rank < short_side:
        rows, columns = long_side - rank, short_side - rank
        variance = np.median(eigenvalues[rank:]) / (rows * _noise_median(columns / rows))
        count = int(np.count_nonzero(eigenvalues > variance * edge))
        if count <= rank:
            break
        rank = count
    return rank


@functools.lru_cache(maxsize=256)
def _noise_median(aspect: float) -> float:
    """Return the median of the Marchenko-Pastur law of unit variance, for an aspect up to 1."""
    angles = (np.arange(1000) + 0.5) * np.pi / 1000  # in the angle, the density is smooth
    values = 1 + aspect - 2 * np.sqrt(aspect) * np.cos(angles)
    density = np.sin(angles) ** 2 / values
    below = np.cumsum(density) - density / 2
    return float(np.interp(density.sum() / 2, below, values))
