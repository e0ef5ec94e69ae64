"""NumPy's .npy and .npz files. Nothing is ever unpickled."""

import math
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mzkern._errors import InputError
from mzkern.io.tables._table import find_title
from mzkern.io.tables._titles import MZ_TITLES
from mzkern.signals import IonTraces, PeakList

_MAX_UNPACKED_BYTES = 16_000_000_000

_MATRIX_NAMES = ("intensity", "intensities", "counts", "data", "D", "X", "matrix", "traces")
_AXES = {  # name of the array: name and unit of the axis
    "axis": ("scan", ""),
    "time": ("time", "s"),
    "times": ("time", "s"),
    "time_s": ("time", "s"),
    "time_min": ("time", "min"),
    "rt": ("time", "s"),
    "drift_time": ("drift time", "ms"),
    "drift": ("drift time", "ms"),
    "depth": ("depth", ""),
}


def read_arrays(path: Path, *, zipped: bool, prefer_peaks: bool) -> IonTraces | PeakList:
    """Read a matrix, an image stack or a peak list.

    A bare array of one or two columns may be either, which ``prefer_peaks`` settles.
    """
    try:
        if zipped:
            arrays = _load_archive(path)
        else:
            arrays = {"data": np.load(path, mmap_mode="r", allow_pickle=False)}
    except (InputError, PermissionError):
        raise
    except Exception as error:  # NumPy and zipfile raise whatever a damaged header sets off
        size = path.stat().st_size
        raise InputError(
            f"{path}: within its {size:,} bytes: the arrays are cut short, damaged or not numbers "
            f"({' '.join(str(error).split())[:120]})"
        ) from error
    try:
        return _interpret(arrays, prefer_peaks)
    except (TypeError, ValueError) as error:
        raise InputError(f"{path}: {error}") from error


def _load_archive(path: Path) -> dict[str, NDArray[Any]]:
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_BYTES:
            raise InputError(
                f"{path}: .npz files are limited to {_MAX_UNPACKED_BYTES / 1e9:g} GB when unpacked"
            )
    with path.open("rb") as stream, np.load(stream, allow_pickle=False) as arrays:
        return {name: np.asarray(arrays[name]) for name in arrays.files}


def _named(arrays: dict[str, NDArray[Any]], aliases: Collection[str]) -> NDArray[Any] | None:
    place = find_title(list(arrays), aliases)
    return None if place is None else list(arrays.values())[place]


def _interpret(arrays: dict[str, NDArray[Any]], prefer_peaks: bool) -> IonTraces | PeakList:
    if "indptr" in arrays:
        raise ValueError("this is a SciPy sparse matrix; save it dense, with 'mz' beside it")
    mz, values = _named(arrays, (*MZ_TITLES, "mzs")), _named(arrays, _MATRIX_NAMES)
    labels = tuple(arrays["labels"].tolist()) if "labels" in arrays else ()
    matrices = [array for name, array in arrays.items() if array.ndim > 1 and name != "pixels"]
    if values is None and len(matrices) == 1:
        values = matrices[0]
    if values is None and mz is not None and not matrices:
        values = np.ones(mz.shape)
    if values is None:
        names = ", ".join(arrays) or "none"
        raise ValueError(f"no array is called 'intensity', 'counts' or 'data'; there are {names}")
    if not values.size or not 1 <= values.ndim <= 4:
        raise ValueError(f"an array of shape {values.shape} is neither a peak list nor a matrix")
    if values.ndim == 1:
        return (
            PeakList(values, np.ones(len(values))) if mz is None else PeakList(mz, values, labels)
        )
    if mz is None and prefer_peaks and values.shape[1:] == (2,):
        return PeakList(values[:, 0], values[:, 1])
    if mz is not None and values.ndim == 2 and values.shape[0] == mz.size != values.shape[1]:
        values = values.T
    return _traces(arrays, mz, values, labels)


def _traces(
    arrays: dict[str, NDArray[Any]],
    mz: NDArray[Any] | None,
    values: NDArray[Any],
    labels: tuple[str, ...],
) -> IonTraces:
    pixels, scans = arrays.get("pixels"), math.prod(values.shape[:-1])
    if values.ndim > 2:  # ([z,] y, x, ions)
        pixels = np.indices(values.shape[:-1]).reshape(-1, scans)[::-1].T
    axis, (name, unit) = np.arange(scans), ("scan" if pixels is None else "pixel", "")
    if (place := find_title(list(_AXES), list(arrays))) is not None:
        key = list(_AXES)[place]
        axis, (name, unit) = np.asarray(_named(arrays, [key])), _AXES[key]
    return IonTraces(
        np.arange(values.shape[-1], dtype=np.float64) if mz is None else mz,
        np.asarray(axis),
        values.reshape(scans, -1),
        labels,
        axis_name=str(arrays.get("axis_name", name)),
        axis_unit=str(arrays.get("axis_unit", unit)),
        pixels=pixels,
        metadata={"mz": "column numbers"} if mz is None else {},
    )
