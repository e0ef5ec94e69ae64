"""Scaling of a scans x ions matrix before factor analysis, and its undoing on the factors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mzkern._arguments import as_choice
from mzkern._typing import Doubles, Floats

SCALINGS = ("none", "total", "maximum", "poisson")
_LARGE = 1 << 24  # values


@dataclass(frozen=True, eq=False)
class Scaled:
    """A matrix whose rows were divided by ``scan_divisors`` and columns by ``ion_divisors``."""

    data: Any  # a float array, or a SciPy sparse array if the input was sparse
    scan_divisors: Doubles
    ion_divisors: Doubles

    def undo(self, profiles: Floats, spectra: Floats) -> tuple[Doubles, Doubles]:
        """Turn factors of ``data`` into factors whose product models the unscaled matrix."""
        return profiles * self.scan_divisors[:, None], spectra * self.ion_divisors


def scale(matrix: Any, scaling: str) -> Scaled:
    """Scale a dense or sparse matrix; the input is never changed, and "none" does not copy floats.

    "total" divides each scan by its sum, "maximum" each ion by its maximum, and "poisson" each ion
    by the root of its mean. Empty scans and ions stay as they are, and so do missing values (NaN).
    """
    as_choice(scaling, "scaling", SCALINGS)
    data = matrix.tocsr() if hasattr(matrix, "tocsr") else np.asarray(matrix)
    if data.ndim != 2 or 0 in data.shape:
        raise ValueError(f"data must be 2-D and not empty, but has shape {data.shape}")
    scans, ions = scaling_divisors([scaling_measure(data, scaling)], data.shape, scaling)
    return Scaled(scaling_divide(data, scaling, scans, ions), scans, ions)


def scaling_measure(rows: Any, scaling: str) -> Any:
    """Return what ``divisors`` needs to know of a block of rows, dense or compressed."""
    if scaling == "total":
        return _sums(rows, axis=1)[0]
    if scaling == "poisson":
        return _sums(rows, axis=0)
    if scaling == "maximum":
        is_dense = isinstance(rows, np.ndarray)
        return np.fmax.reduce(rows, axis=0) if is_dense else rows.nanmax(axis=0).toarray().ravel()
    return None


def scaling_divisors(
    measures: Sequence[Any], shape: tuple[int, int], scaling: str
) -> tuple[Doubles, Doubles]:
    """Return the divisors of scans and of ions, from the measures of all blocks in order."""
    scans, ions = np.ones(shape[0]), np.ones(shape[1])
    if scaling == "total":
        scans = _usable(np.concatenate(measures))
    elif scaling == "maximum":
        ions = _usable(np.fmax.reduce(measures))
    elif scaling == "poisson":
        sums, known = map(sum, zip(*measures, strict=True))
        ions = np.sqrt(_usable(sums / np.maximum(known, 1)))
    return scans, ions


def scaling_divide(rows: Any, scaling: str, scans: Doubles, ions: Doubles) -> Any:
    """Return a block of rows, scaled; ``scans`` holds the divisors of just those rows."""
    dtype = scaled_type(rows)
    if scaling == "none":
        return rows.astype(dtype, copy=False)
    if isinstance(rows, np.ndarray):
        by = scans[:, None] if scaling == "total" else ions
        return np.divide(rows, by.astype(dtype), dtype=dtype)
    scaled = rows.astype(dtype, copy=True)
    scaled.data /= np.repeat(scans, np.diff(scaled.indptr)) * ions[scaled.indices]
    return scaled


def scaled_type(rows: Any) -> np.dtype[Any]:
    """Return the type of a scaled copy. Large arrays of small integers do not grow eightfold."""
    is_narrow = rows.dtype == np.float32 or (rows.dtype.itemsize <= 2 and rows.size > _LARGE)
    return np.dtype(np.float32 if is_narrow else np.float64)


def _sums(data: Any, axis: int) -> tuple[Doubles, Any]:
    """Return the sums along an axis, and how many known values went into each."""

    def total(matrix: Any) -> Doubles:
        # SciPy adds in the matrix's own type, whatever type is asked for.
        wide = matrix if isinstance(matrix, np.ndarray) else matrix.astype(np.float64)
        return np.asarray(wide.sum(axis=axis, dtype=np.float64)).ravel()

    if not np.isnan(sums := total(data)).any():
        return sums, data.shape[axis]
    if isinstance(data, np.ndarray):
        return np.nansum(data, axis=axis, dtype=np.float64), (~np.isnan(data)).sum(axis=axis)
    known, gaps = data.copy(), data.copy()
    known.data, gaps.data = np.nan_to_num(data.data), np.isnan(data.data)
    return total(known), data.shape[axis] - total(gaps)


def _usable(divisors: Any) -> Doubles:
    values = np.asarray(divisors, dtype=np.float64).ravel()
    return np.where(values > 0, values, 1.0)
