"""Argument checks that the data types share."""

import math
import numbers
from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from mzkern._arguments import as_choice, as_floats
from mzkern._typing import Doubles

Polarity: TypeAlias = Literal["positive", "negative"]
Range: TypeAlias = tuple[float | None, float | None]  # closed; None leaves an end open

POLARITIES: tuple[Polarity, ...] = ("positive", "negative")


def as_doubles(value: ArrayLike, name: str, *, length: int | None = None) -> Doubles:
    """Return a contiguous float64 vector, of the given length if there is one."""
    vector = np.ascontiguousarray(as_floats(value, name, ndim=1), dtype=np.float64)
    if length is not None and len(vector) != length:
        raise ValueError(f"{name} must have {length} values, not {len(vector)}")
    return vector


def as_labels(value: Sequence[str], name: str, length: int) -> tuple[str, ...]:
    """Return one text an item; no texts at all become empty ones."""
    labels = tuple(map(str, value)) or ("",) * length
    if isinstance(value, str) or len(labels) != length:
        raise ValueError(f"{name} must have {length} entries, or none")
    return labels


def as_polarity(value: Polarity | None) -> Polarity | None:
    """Return "positive", "negative" or None."""
    return None if value is None else as_choice(value, "polarity", POLARITIES)


def as_range(value: Range | None, name: str) -> tuple[float, float]:
    """Return the two ends of a range, infinite where it is open."""
    if value is None:
        return -math.inf, math.inf
    try:
        low, high = value
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a (low, high) pair, not {value!r}") from None
    ends = (-math.inf if low is None else low, math.inf if high is None else high)
    if not all(isinstance(end, numbers.Real) for end in ends):
        raise TypeError(f"{name} must hold numbers, not {value!r}")
    if not ends[0] <= ends[1]:
        raise ValueError(f"{name} must run from low to high, not {ends[0]:g} to {ends[1]:g}")
    return float(ends[0]), float(ends[1])
