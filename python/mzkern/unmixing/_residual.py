"""How far a model is from the data."""

import math

import numpy as np

from mzkern._typing import Doubles
from mzkern.unmixing._block import Block, inner_products
from mzkern.unmixing._iteration import FitState
from mzkern.unmixing._matrix import to_dense
from mzkern.unmixing._row_blocks import RowBlocks, Sums
from mzkern.unmixing._survey import Survey

# A squared error found as a difference keeps eight digits down to this share of the total.
_LEAST_TRUSTED_SHARE = 1e-7
# Values of the model that are formed at once (8 MB).
_VALUES_AT_ONCE = 1 << 20


def total_product(left: Doubles, right: Doubles) -> float:
    """Return ``sum(left * right)``, with no temporary array and no BLAS threads."""
    return float(np.einsum("ij,ij->", left, right))


def explained_squares(gram: Doubles, cross: Doubles, basis: Doubles, basis_gram: Doubles) -> float:
    """Return ``|data|^2 - |data - model|^2`` from one factor's sums and the other, ``basis``."""
    return 2 * total_product(cross, basis) - total_product(gram, basis_gram)


def lack_of_fit(
    blocks: RowBlocks, found: Survey, state: FitState, squared_error: float | None
) -> float:
    """Return the lack of fit in percent. ``squared_error`` saves a pass if the fit knows it."""
    profiles, spectra = state.per_row["profiles"], state.shared["spectra"]
    if squared_error is None and not found.has_missing:
        _, (explained,) = blocks.run(_explain_block, [profiles], spectra)
        squared_error = found.squares - explained
    if squared_error is None or squared_error < _LEAST_TRUSTED_SHARE * found.squares:
        _, (squared_error,) = blocks.run(_subtract_model, [profiles], spectra)
    return 100 * math.sqrt(squared_error / found.squares)


def _explain_block(block: Block, profiles: Doubles, spectra: Doubles) -> tuple[None, Sums]:
    spectra_gram = inner_products(spectra, spectra, block.threads)
    return None, (explained_squares(*block.sums(profiles), spectra, spectra_gram),)


def _subtract_model(block: Block, profiles: Doubles, spectra: Doubles) -> tuple[None, Sums]:
    squares = 0.0
    for place, piece in block.pieces(max(_VALUES_AT_ONCE // spectra.shape[1], 1)):
        residual = to_dense(piece.matrix) - profiles[:, place].T @ spectra
        squares += float(np.nansum(residual * residual))
    return None, (squares,)
