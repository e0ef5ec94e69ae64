"""The start of NMF: a randomised SVD, NNDSVD, and a fit to that small model.

The SVD has nearly all that a factorisation of the same rank can explain, so most iterations can be
run on it, at a small part of the cost of reading the data.
"""

from dataclasses import dataclass

import numpy as np

from mzkern._core.unmixing import Entries
from mzkern._typing import Doubles
from mzkern.unmixing._block import Block, inner_products
from mzkern.unmixing._iteration import FitState, Stopping, with_momentum
from mzkern.unmixing._nmf_frobenius import FrobeniusStep
from mzkern.unmixing._row_blocks import LocalBlocks, RowBlocks, Sums
from mzkern.unmixing._survey import Survey, reciprocal

# Directions beyond the number of components, which let so few passes find the weakest of those.
_SPARE_DIRECTIONS = 8
# One power step leaves an excess error of about the square of the ratio between the first unwanted
# eigenvalue and the last wanted one. Above this ratio, another step saves more than it costs.
_CLEAR_GAP = 0.02
_MOST_POWER_STEPS = 2
# Neighbouring rows are summed to at most this many, so the small model does not grow with the data.
_MOST_BINS = 4096
# Directions whose squared length is below this share of the longest are rounding error.
_NEGLIGIBLE = 1e-13
# Least squares on complete data has nearly the optimum of the small model, so that is fitted to the
# end, and the data need only confirm it. Other fits go on to another optimum.
_FULL_FIT, _ROUGH_FIT = Stopping(max_iter=100, tol=1e-6), Stopping(max_iter=100, tol=1e-4)


def starting_spectra(
    blocks: RowBlocks, found: Survey, count: int, seed: int, column_scale: Doubles | None
) -> Doubles:
    """Return spectra that nearly fit the data; the fit multiplies its columns by any scale."""
    stopping = _FULL_FIT if column_scale is None and not found.has_missing else _ROUGH_FIT
    column_scale = np.ones(blocks.shape[1]) if column_scale is None else column_scale
    left, right = _leading_vectors(blocks, found.entries, count, seed, column_scale)
    profiles, spectra = _nndsvd(left, right, count)
    outline = np.broadcast_to(0.0, (left.shape[1], right.shape[1]))
    model = LocalBlocks([_LowRankBlock(outline, threads=blocks.threads, left=left, right=right)])
    squares = found.column_squares * column_scale**2
    scale = float(squares.sum())
    state = FitState({"spectra": spectra}, {"profiles": model.scatter(profiles)})
    state = stopping.iterate(with_momentum(FrobeniusStep(model, squares), scale), state, scale)
    return np.asarray(state.shared["spectra"] * reciprocal(column_scale))


def _leading_vectors(
    blocks: RowBlocks, entries: Entries, count: int, seed: int, column_scale: Doubles
) -> tuple[Doubles, Doubles]:
    """Return the singular vectors: the left ones binned, the right ones times their values."""
    rows, columns = blocks.shape
    directions = min(count + _SPARE_DIRECTIONS, rows, columns)
    bin_size = -(-rows // _MOST_BINS)
    bins = (bin_size, -(-rows // bin_size))

    _, (cross,) = blocks.run(_mix_rows, [], directions, seed, entries)
    for _ in range(_MOST_POWER_STEPS):
        basis = np.multiply(np.linalg.qr((cross * column_scale).T)[0].T, column_scale, order="C")
        _, (cross, gram, binned) = blocks.run(_power_step, [], basis, entries, bins)
        lengths, axes = np.linalg.eigh(gram)
        kept = lengths > _NEGLIGIBLE * lengths[-1]
        whiten = (axes[:, kept] / np.sqrt(lengths[kept])).T
        reduced = whiten @ cross * column_scale
        squares, rotation = np.linalg.eigh(reduced @ reduced.T)
        if len(squares) <= count or squares[-count - 1] < _CLEAR_GAP * squares[-count]:
            break
    leading = rotation.T[::-1][:count].copy()
    return leading @ whiten @ binned / np.sqrt(bin_size), leading @ reduced


def _mix_rows(block: Block, mixtures: int, seed: int, entries: Entries) -> tuple[None, Sums]:
    """Return random combinations of the rows. A row gets the same weights in whichever block."""
    stream = np.random.PCG64(seed)
    stream.advance(int(block.first_row) * mixtures)
    weights = np.random.Generator(stream).uniform(-1, 1, (block.rows, mixtures))
    return None, (block.accumulate(np.ascontiguousarray(weights.T), entries),)


def _power_step(
    block: Block, basis: Doubles, entries: Entries, bins: tuple[int, int]
) -> tuple[None, Sums]:
    scores = block.project(basis, entries)
    size, count = bins
    places = (block.first_row + np.arange(block.rows)) // size
    binned = np.array([np.bincount(places, row, count) for row in scores])
    gram = inner_products(scores, scores, block.threads)
    return None, (block.accumulate(scores, entries), gram, binned)


def _nndsvd(left: Doubles, right: Doubles, count: int) -> tuple[Doubles, Doubles]:
    """Keep the larger one-signed part of each pair of vectors (Boutsidis and Gallopoulos 2008)."""

    def size(sign: int) -> Doubles:
        norms = [np.linalg.norm(np.maximum(sign * side, 0), axis=1) for side in (left, right)]
        return np.asarray(norms[0] * norms[1])

    sign = np.where(size(1) >= size(-1), 1.0, -1.0)[:, None]
    padding = ((0, count - len(left)), (0, 0))
    profiles, spectra = (np.pad(np.maximum(sign * side, 0), padding) for side in (left, right))
    # Unit spectra are on the scale at which a vanished component is restarted.
    norms = np.linalg.norm(spectra, axis=1, keepdims=True)
    return profiles * norms, spectra * reciprocal(norms)


@dataclass(frozen=True, kw_only=True)
class _LowRankBlock(Block):
    """Stands for ``left.T @ right`` in least-squares fits; ``matrix`` only has that shape."""

    left: Doubles
    right: Doubles

    def project(self, basis: Doubles, entries: Entries = Entries.stored) -> Doubles:
        mixing = inner_products(basis, self.right, self.threads)
        return Block(self.left, threads=self.threads).accumulate(mixing)

    def accumulate(self, weights: Doubles, entries: Entries = Entries.stored) -> Doubles:
        mixing = inner_products(weights, self.left, self.threads)
        return Block(self.right, threads=self.threads).accumulate(mixing)

    @property
    def can_fuse(self) -> bool:
        return False
