"""Scaling of a scans x ions matrix before factor analysis, and its undoing on the factors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mzkern._arguments import as_choice
from mzkern._typing import Doubles, Floats

SCALINGS = ("none", "total", "maximum", "poisson")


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
    sparse = hasattr(matrix, "tocsr")
    data = matrix.tocsr() if sparse else np.asarray(matrix)
    if data.ndim != 2 or 0 in data.shape:
        raise ValueError(f"data must be 2-D and not empty, but has shape {data.shape}")
    scans, ions = np.ones(data.shape[0]), np.ones(data.shape[1])
    if scaling == "total":
        scans = _usable(_sums(data, axis=1)[0])
    elif scaling == "maximum":
        ions = _usable(data.max(axis=0).toarray() if sparse else np.fmax.reduce(data, axis=0))
    elif scaling == "poisson":
        sums, known = _sums(data, axis=0)
        ions = np.sqrt(_usable(sums / np.maximum(known, 1)))

    dtype = np.float32 if data.dtype == np.float32 else np.float64
    if scaling == "none":
        data = data.astype(dtype, copy=False)
    elif sparse:
        data = data.astype(dtype, copy=True)
        data.data /= np.repeat(scans, np.diff(data.indptr)) * ions[data.indices]
    else:
        divisors = scans[:, None] if scaling == "total" else ions
        data = np.divide(data, divisors.astype(dtype), dtype=dtype)
    return Scaled(data, scans, ions)


def _sums(data: Any, axis: int) -> tuple[Doubles, Any]:
    """Return the sums along an axis, and how many known values went into each."""
    sums = np.asarray(data.sum(axis=axis, dtype=np.float64)).ravel()
    if isinstance(data, np.ndarray) and np.isnan(sums).any():
        return np.nansum(data, axis=axis, dtype=np.float64), (~np.isnan(data)).sum(axis=axis)
    return sums, data.shape[axis]


def _usable(divisors: Any) -> Doubles:
    values = np.asarray(divisors, dtype=np.float64).ravel()
    return np.where(values > 0, values, 1.0)
