"""Least squares over the observed values only, where each row or column has its own Gram matrix.

Each of those is the full Gram matrix less the part of the missing values, so sparse data costs
only its stored values. Arrays of them are components x components x items.
"""

from collections.abc import Callable

import numpy as np

from mzkern._core.unmixing import Entries
from mzkern._typing import Doubles
from mzkern.unmixing._block import Block, inner_products
from mzkern.unmixing._row_blocks import add_sums
from mzkern.unmixing._survey import reciprocal

Product = Callable[[Doubles, Entries], Doubles]  # a block's project or accumulate

# Entries of Gram matrices that are held at once (32 MB).
_ENTRIES_AT_ONCE = 1 << 22
# A sum below this share of the full one is rounding: the component was not observed.
_UNOBSERVED = 1e-12
# From zeros, descent needs longer than from the last iteration's values.
COLD_SWEEPS = 100


def refit_observed(
    block: Block, spectra: Doubles, previous: Doubles | None, sweeps: int, restraint: float = 0.0
) -> Doubles:
    """Fit each row's profile values to what was observed of it; see ``restrained``."""
    if previous is None:
        previous, sweeps = np.zeros((len(spectra), block.rows)), COLD_SWEEPS
    pairs = _pair_products(spectra)
    whole = inner_products(spectra, spectra, block.threads)[:, :, None]
    profiles = np.empty(previous.shape)
    for place, piece in block.pieces(_rows_at_once(len(spectra))):
        grams = restrained(_grams(pairs, piece.project, len(spectra)), whole, restraint)
        cross = piece.project(spectra, Entries.observed)
        profiles[:, place] = descend_each(grams, cross, previous[:, place], sweeps)
    return profiles


def observed_sums(block: Block, profiles: Doubles) -> tuple[Doubles, ...]:
    """Return each column's Gram matrix, and the cross product."""

    def sums_of(piece: Block, own: Doubles) -> tuple[Doubles, Doubles]:
        grams = _grams(_pair_products(own), piece.accumulate, len(own))
        return grams, piece.accumulate(own, Entries.observed)

    pieces = block.pieces(_rows_at_once(len(profiles)))
    return add_sums(sums_of(piece, profiles[:, place]) for place, piece in pieces)


def observed_totals(factor: Doubles, product: Product) -> Doubles:
    """Sum each row of a non-negative factor over what each item observed."""
    full = factor.sum(axis=1, keepdims=True)
    observed: Doubles = full - product(factor, Entries.missing)
    observed[observed <= _UNOBSERVED * full] = 0
    return observed


def restrained(observed: Doubles, whole: Doubles, weight: float) -> Doubles:
    """Return sums in which each missing value counts as a measured zero of that weight."""
    return observed + weight * (whole - observed) if weight else observed


def descend_each(grams: Doubles, cross: Doubles, start: Doubles, sweeps: int) -> Doubles:
    """Run coordinate descent on every item at once. What was not observed becomes zero."""
    inverse_diagonal = reciprocal(np.einsum("iij->ij", grams))
    values: Doubles = start * (inverse_diagonal > 0)
    for _ in range(sweeps):
        for c, row in enumerate(grams):
            descent = cross[c] - np.einsum("ij,ij->j", row, values)
            values[c] = np.maximum(values[c] + descent * inverse_diagonal[c], 0)
    return values


def _rows_at_once(components: int) -> int:
    return max(_ENTRIES_AT_ONCE // components**2, 1)


def _pair_products(factor: Doubles) -> Doubles:
    first, second = np.triu_indices(len(factor))
    return np.ascontiguousarray(factor[first] * factor[second])


def _grams(pairs: Doubles, product: Product, components: int) -> Doubles:
    observed = observed_totals(pairs, product)
    first, second = np.triu_indices(components)
    grams = np.empty((components, components, observed.shape[1]))
    grams[first, second] = grams[second, first] = observed
    return grams
