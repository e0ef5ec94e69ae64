"""Checks of arguments. Every error names the argument."""

import math
import numbers
import sys
from collections.abc import Collection
from typing import Any, TypeVar

import numpy as np

from mzkern._labelled import values_of
from mzkern._typing import Floats

_Choice = TypeVar("_Choice")


def is_sparse(value: object) -> bool:
    """Tell whether a value is a SciPy sparse matrix, without importing SciPy."""
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and bool(sparse.issparse(value))


def unmasked(value: Any, name: str) -> Any:
    """Return a masked matrix with NaN for its masked entries, and anything else as it is."""
    if not (hasattr(value, "mask") and isinstance(value, np.ma.MaskedArray) and value.mask.any()):
        return value
    return np.where(value.mask, np.nan, as_floats(value.data, name, ndim=2))


def as_floats(value: object, name: str, *, ndim: int | tuple[int, ...]) -> Floats:
    """Return float32 and float64 arrays as they are, and other real numbers as float64."""
    value = values_of(value)
    if hasattr(value, "mask") and isinstance(value, np.ma.MaskedArray) and value.mask.any():
        raise ValueError(f"{name} has masked entries; fill them first")
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of numbers") from error
    if array.dtype.kind not in "fiub":
        found = type(value).__name__ if array.ndim == 0 else array.dtype
        raise TypeError(f"{name} must hold real numbers, not {found}")
    allowed = (ndim,) if isinstance(ndim, int) else ndim
    if array.ndim not in allowed:
        wanted = " or ".join(f"{count}-D" for count in allowed)
        raise ValueError(f"{name} must be {wanted}, but has shape {array.shape}")
    single = array.dtype.kind == "f" and array.dtype.itemsize == 4
    array = array.astype(np.float32 if single else np.float64, copy=False)
    return array if array.flags.aligned else array.copy()


def as_integer(value: object, name: str, *, minimum: int | None = None) -> int:
    """Return a whole number; floats and booleans are refused."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if minimum is not None and int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {value}")
    return int(value)


def as_index(value: object, name: str, count: int) -> int:
    """Return a place among ``count`` items, counted from 0."""
    if (index := as_integer(value, name, minimum=0)) >= count:
        raise ValueError(f"{name} must be below {count}, not {value}")
    return index


def as_number(
    value: object, name: str, *, minimum: float | None = None, above: float | None = None
) -> float:
    """Return a finite real number that is at least ``minimum`` and more than ``above``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    number = float(value)
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, not {number}")
    if minimum is not None and number < minimum:
        raise ValueError(f"{name} must be at least {minimum:g}, not {number:g}")
    if above is not None and number <= above:
        raise ValueError(f"{name} must be more than {above:g}, not {number:g}")
    return number


def as_choice(value: _Choice, name: str, choices: Collection[_Choice]) -> _Choice:
    """Return ``value`` if it is one of ``choices``."""
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value
