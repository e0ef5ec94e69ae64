"""Matrices that carry their m/z values and their axis: ion traces, and pandas frames."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from mzkern._typing import Doubles


class Traces(Protocol):
    """What the kernels need of ``IonTraces``, which lie in a layer above them."""

    @property
    def intensity(self) -> NDArray[Any]: ...
    @property
    def mz(self) -> Doubles: ...
    @property
    def axis(self) -> Doubles: ...


@dataclass(frozen=True)
class Labels:
    """What the columns and the rows of a matrix stand for, as far as that is known."""

    mz: Doubles | None = None
    axis: NDArray[Any] | None = None
    axis_title: str = "scan"


def is_traces(value: object) -> bool:
    """Tell ion traces from a frame that happens to have columns of those names."""
    names = ("intensity", "mz", "axis")
    return not hasattr(value, "to_numpy") and all(hasattr(value, name) for name in names)


def values_of(value: Any) -> Any:
    """Return the numbers in ion traces or in nullable pandas data, and anything else as it is."""
    if isinstance(value, np.ndarray):
        return value
    if is_traces(value):
        return value.intensity
    if not (hasattr(value, "to_numpy") and hasattr(value, "isna")):
        return value
    types = set(value.dtypes if value.ndim == 2 else [value.dtype])
    is_plain = len(types) == 1 and all(isinstance(each, np.dtype) for each in types)
    if is_plain or not all(each.kind in "fiub" for each in types):
        return value
    is_single = all(each.kind == "f" and getattr(each, "itemsize", 8) == 4 for each in types)
    return value.to_numpy(np.float32 if is_single else np.float64, na_value=np.nan)


def labels_of(value: Any, *, transposed: bool = False) -> Labels:
    """Return the labels of ion traces, or of a frame whose ions are titled by their m/z."""
    if isinstance(value, np.ndarray):
        return Labels()
    if is_traces(value):
        return Labels(value.mz, value.axis, getattr(value, "axis_title", "axis"))
    if not (hasattr(value, "columns") and hasattr(value, "index")):
        return Labels()
    scans, ions = (value.columns, value.index) if transposed else (value.index, value.columns)
    try:
        mz = np.asarray(ions, dtype=np.float64)
    except (TypeError, ValueError):
        return Labels()
    if not (mz > 0).all():  # such as pandas' own numbering
        return Labels()
    return Labels(mz, np.asarray(scans), str(scans.name or "scan"))
