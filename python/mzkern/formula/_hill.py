"""Hill order: carbon, hydrogen, then the rest by alphabet; with no carbon, all by alphabet."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from mzkern._core import formula as _native
from mzkern.formula._nuclides import nuclide

# Python sees Ctrl-C between blocks, and a block's copy as int32 stays small.
_ROWS_AT_ONCE = 1 << 16


def _place(symbol: str, organic: bool) -> tuple[bool, str, int]:
    """Labelled isotopes follow the bare symbol of their element, the lighter first."""
    isotope = nuclide(symbol)
    leads = organic and isotope.element in ("C", "H")
    return not leads, isotope.element, 0 if symbol == isotope.element else isotope.mass_number


def in_hill_order(counts: Mapping[str, int]) -> tuple[tuple[str, int], ...]:
    """Return the symbols that are present, each with its count."""
    present = [(symbol, count) for symbol, count in counts.items() if count]
    organic = any(nuclide(symbol).element == "C" for symbol, _ in present)
    return tuple(sorted(present, key=lambda atoms: _place(atoms[0], organic)))


def hill_formulas(counts: ArrayLike, elements: Sequence[str]) -> list[str]:
    """Write each row of ``counts``, which has a column for each of ``elements``, as a formula."""
    symbols = [nuclide(symbol).symbol for symbol in elements]
    table = np.asarray(counts)
    if table.dtype.kind not in "iu":
        raise TypeError(f"counts must hold integers, not {table.dtype}")
    if table.ndim != 2 or table.shape[1] != len(symbols):
        raise ValueError(f"counts must have {len(symbols)} columns, but has shape {table.shape}")
    if table.size and not 0 <= table.min() <= table.max() <= np.iinfo(np.int32).max:
        raise ValueError("counts must not be negative, and must fit 32 bits")

    columns = range(len(symbols))
    carbons = [column for column in columns if nuclide(symbols[column]).element == "C"]
    organic = sorted(columns, key=lambda column: _place(symbols[column], True))
    inorganic = sorted(columns, key=lambda column: _place(symbols[column], False))
    formulas = []
    for first in range(0, len(table), _ROWS_AT_ONCE):
        block = np.require(table[first : first + _ROWS_AT_ONCE], np.int32, ("C", "A"))
        formulas += _native.write_formulas(block, symbols, carbons, organic, inorganic)
    return formulas
