"""Factors that the user supplies: starts, and values to hold fixed."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from mzkern._arguments import as_floats, as_integer
from mzkern._labelled import is_traces
from mzkern._typing import Doubles

Init: TypeAlias = ArrayLike | tuple[ArrayLike | None, ArrayLike | None]
Fixed: TypeAlias = ArrayLike | Mapping[int, ArrayLike]

# The squares of a factor, and of its partner, must stay within the range of a double.
_WIDEST_SCALE = 1e75


def as_start(
    init: Any, count: int, shape: tuple[int, int]
) -> tuple[Doubles | None, Doubles | None]:
    """Return copies of the starting profiles and spectra, components first; either may be None."""
    is_pair = isinstance(init, tuple | list) and len(init) == 2 and any(map(is_two_d, init))
    profiles, spectra = init if is_pair else (init, None)
    if profiles is not None:
        profiles = _as_factor(profiles, "init's profiles", (shape[0], count)).T.copy()
    if spectra is not None:
        spectra = _as_factor(spectra, "init's spectra", (count, shape[1]))
    given = [factor for factor in (profiles, spectra) if factor is not None]
    if not all(np.isfinite(factor).all() for factor in given):
        raise ValueError("init must not hold NaN or infinity")
    if not all(1 / _WIDEST_SCALE < np.abs(factor).max() < _WIDEST_SCALE for factor in given):
        raise ValueError("init must not be all zero, or on a scale outside 1e-75 to 1e75")
    return profiles, spectra


def as_fixed(
    fixed: Fixed | None, name: str, count: int, length: int, *, components_last: bool
) -> Doubles | None:
    """Return components x length values that are NaN where free, or None if all are free."""
    if fixed is None:
        return None
    if isinstance(fixed, Mapping):
        values = np.full((count, length), np.nan)
        for key, known in fixed.items():
            values[as_component(key, name, count)] = _as_factor(known, f"{name}[{key}]", (length,))
    elif components_last:
        values = _as_factor(fixed, name, (length, count)).T.copy()
    else:
        values = _as_factor(fixed, name, (count, length))
    if (values < 0).any() or np.isinf(values).any():
        raise ValueError(f"{name} must be finite and not negative, or NaN where a value is free")
    return None if np.isnan(values).all() else values


def as_component(value: object, name: str, count: int) -> int:
    """Return the index of a component."""
    index = as_integer(value, f"a component in {name}", minimum=0)
    if index >= count:
        raise ValueError(f"{name} names component {index}, but the last is {count - 1}")
    return index


def is_two_d(value: object) -> bool:
    """Tell a matrix, as an array or as nested lists, from a row."""
    if isinstance(value, list | tuple):
        return len(value) > 0 and hasattr(value[0], "__len__")
    return is_traces(value) or getattr(value, "ndim", 0) == 2


def _as_factor(value: ArrayLike, name: str, shape: tuple[int, ...]) -> Doubles:
    array = as_floats(value, name, ndim=len(shape))
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, not {array.shape}")
    return np.array(array, np.float64, order="C")
