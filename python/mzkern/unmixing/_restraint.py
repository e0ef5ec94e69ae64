"""Keeps the model of missing values in bounds, and tells when those are an extrapolation.

Where the tops of peaks are missing, some combination of components is hardly measured, and would
grow without limit to fit a little noise. A weak prior on the missing values stops that. With P
their size in units of the prior's width, and N the number of measured values, a fit minimises
``misfit * (1 + P / N)``. So the prior fades with the noise, and a perfect fit is left as it is.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mzkern._errors import MzkernWarning
from mzkern._typing import Doubles, Integers
from mzkern.unmixing._block import Block
from mzkern.unmixing._iteration import FitState
from mzkern.unmixing._missing import Product, observed_totals
from mzkern.unmixing._row_blocks import RowBlocks, Sums

# The prior's width over the largest measured value: flanks tell little of a peak that is higher.
_PRIOR_WIDTH = 10.0
# Values that are missing at random stay below this multiple of the largest measured one.
_MOST_INTERPOLATED = 2.0
# With less of a component's squares measured, its amount is ten times as uncertain as otherwise.
_LEAST_MEASURED_SHARE = 0.01
_VALUES_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class Restraint:
    """The prior. ``power`` is 2 for least squares (Gaussian), and 1 for counts (exponential)."""

    largest: float  # of the measured values
    measured: int
    power: int

    @classmethod
    def of(cls, blocks: RowBlocks, power: int) -> "Restraint":
        """Look at the data once."""
        largest, (missing,) = blocks.run(_measure, [])
        rows, columns = blocks.shape
        return cls(float(blocks.gather(largest).max()), rows * columns - missing, power)

    def apply(self, misfit: float, restored: float) -> tuple[float, float]:
        """Return the loss, and the weight of ``restored`` in a step that will lower it.

        ``restored`` is the sum of the model's missing values, each to the ``power``.
        """
        unit = self.measured * (_PRIOR_WIDTH * self.largest) ** self.power
        restored = max(restored, 0.0)
        return misfit * (1 + restored / unit), max(misfit, 0.0) / (unit + restored)

    def warn_if_extrapolating(self, blocks: RowBlocks, state: FitState) -> None:
        """Warn at the line that called the public function, two frames above the caller."""
        profiles, spectra = state.per_row["profiles"], state.shared["spectra"]
        highest, (scans, measured, whole) = blocks.run(_inspect, [profiles], spectra)
        reach = float(blocks.gather(highest).max()) / self.largest
        ions = _count_unmeasured(measured, whole)
        if reach > _MOST_INTERPOLATED:
            cause = f"they reach {reach:.3g} times the largest measured value"
        elif scans or ions:
            cause = f"a component is hardly measured in {ions:,} ions and {scans:,} scans"
        else:
            return
        message = f"nmf extrapolates to restore the missing values, so they may be far off: {cause}"
        warnings.warn(message, MzkernWarning, stacklevel=4)


def _gaps(block: Block) -> Iterator[tuple[Integers, Integers]]:
    """Yield the rows and columns of the missing values, a piece at a time."""
    matrix = block.matrix
    if not isinstance(matrix, np.ndarray):
        for first in range(0, len(matrix.data), _VALUES_AT_ONCE):
            places = first + np.flatnonzero(np.isnan(matrix.data[first : first + _VALUES_AT_ONCE]))
            yield np.searchsorted(matrix.indptr, places, "right") - 1, matrix.indices[places]
        return
    step = max(_VALUES_AT_ONCE // matrix.shape[1], 1)
    for first in range(0, block.rows, step):
        rows, columns = np.nonzero(np.isnan(matrix[first : first + step]))
        yield first + rows, columns


def _measure(block: Block) -> tuple[Doubles, Sums]:
    """A pass can only add, so the block's largest value goes to each of its rows."""
    values = block.matrix if isinstance(block.matrix, np.ndarray) else block.matrix.data
    largest = float(np.fmax.reduce(values, axis=None, initial=0))
    return np.full((1, block.rows), largest), (sum(len(rows) for rows, _ in _gaps(block)),)


def _inspect(block: Block, profiles: Doubles, spectra: Doubles) -> tuple[Doubles, Sums]:
    highest = max(
        (
            np.einsum("ij,ij->j", profiles[:, rows], spectra[:, columns]).max(initial=0)
            for rows, columns in _gaps(block)
        ),
        default=0.0,
    )
    scans = _count_unmeasured(*_squares(spectra, block.project))
    return np.full((1, block.rows), highest), (scans, *_squares(profiles, block.accumulate))


def _squares(factor: Doubles, product: Product) -> tuple[Doubles, Doubles]:
    """Return each component's squares over what each item measured, and over everything."""
    squares = np.square(factor, order="C")
    return observed_totals(squares, product), squares.sum(axis=1, keepdims=True)


def _count_unmeasured(measured: Doubles, whole: Doubles) -> int:
    """An item with no measured value at all is left empty, which is no extrapolation."""
    is_scarce = measured < _LEAST_MEASURED_SHARE * whole
    return int((is_scarce.any(axis=0) & measured.any(axis=0)).sum())
