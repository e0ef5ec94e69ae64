"""The first pass of every fit: it checks the data, and notes its sums."""

from dataclasses import dataclass

import numpy as np

from mzkern._arguments import as_integer
from mzkern._core.unmixing import Entries
from mzkern._typing import Doubles
from mzkern.unmixing._block import Block
from mzkern.unmixing._row_blocks import PerRow, RowBlocks, Sums

# Fits form fourth powers of the data, which must stay within the range of a double.
_LEAST_SQUARES, _MOST_SQUARES = 1e-140, 1e140


@dataclass(frozen=True)
class Survey:
    """Sums over the values that are not missing."""

    row_sums: PerRow
    column_sums: Doubles
    column_squares: Doubles
    has_negative: bool
    has_missing: bool

    @property
    def squares(self) -> float:
        return float(self.column_squares.sum())

    @property
    def entries(self) -> Entries:
        """How to read the data so that missing values count as zero."""
        return Entries.observed if self.has_missing else Entries.stored


def survey(blocks: RowBlocks, *, allow_missing: bool = False, allow_zero: bool = False) -> Survey:
    """Refuse data that cannot be factorised."""
    check_not_empty(blocks.shape)
    row_sums, (moments, negative, missing) = blocks.run(_survey_block, [])
    if missing and not allow_missing:
        raise ValueError("data must not hold NaN; only nmf takes missing values")
    found = Survey(row_sums, moments[0], moments[1], negative > 0, missing > 0)
    if not found.squares < _MOST_SQUARES:
        raise ValueError("data must not hold infinity, or values beyond about 1e70")
    if found.squares < _LEAST_SQUARES and not allow_zero:
        raise ValueError("data holds no signal: every value is zero, or below about 1e-70")
    return found


def _survey_block(block: Block) -> tuple[Doubles, Sums]:
    of_rows, of_columns, negative = block.moments()
    has_missing = bool(np.isnan(of_columns[1]).any())
    if has_missing:
        of_rows, of_columns, negative = block.moments(Entries.observed)
    return of_rows[:1].copy(), (of_columns, negative, int(has_missing))


def check_not_empty(shape: tuple[int, ...]) -> None:
    """Refuse a matrix with no rows or no columns."""
    if 0 in shape:
        raise ValueError(f"data must have at least one scan and one ion, but has shape {shape}")


def as_component_count(n_components: int, shape: tuple[int, int]) -> int:
    """Return a number of components that the data can hold."""
    check_not_empty(shape)
    count = as_integer(n_components, "n_components", minimum=1)
    if count > min(shape):
        raise ValueError(
            f"n_components must be at most {min(shape)} for data of {shape[0]} scans "
            f"and {shape[1]} ions, not {count}"
        )
    return count


def reciprocal(values: Doubles) -> Doubles:
    """Return ``1 / values``, and zero where a value is not positive."""
    result: Doubles = np.divide(1.0, values, out=np.zeros(values.shape), where=values > 0)
    return result
