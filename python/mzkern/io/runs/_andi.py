"""Reads ANDI (AIA) netCDF, the exchange format of GC-MS."""

import contextlib
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mzkern._errors import InputError, MzkernWarning
from mzkern._progress import progress_bar
from mzkern._typing import Booleans, Doubles, Integers
from mzkern.io.runs._binary import check_points
from mzkern.io.runs._source import FileSource
from mzkern.signals import NO_POINTS, Scan, ScanTest

_NEEDED = ("scan_index", "mass_values", "intensity_values")
_FILL_VALUE = 9e36  # netCDF writes a little more than this where there is no value


@dataclass(frozen=True)
class AndiSource(FileSource):
    def scans(self, wanted: ScanTest) -> Iterator[Scan]:
        with _mapped(self.path) as file:
            try:
                starts, ends, times = _index(file.variables, self.path)
            except (ValueError, TypeError) as error:
                raise InputError(f"{self.path}: header: {error}") from None
            header = _header(file)
            with progress_bar(self.path.name, len(starts), "scan", shown=self.progress) as report:
                for place, (start, end, time) in enumerate(zip(starts, ends, times, strict=True)):
                    report(place)
                    header |= {"time": time, "id": f"scan={place + 1}"}
                    if wanted(Scan(NO_POINTS, NO_POINTS, **header)):
                        yield Scan(*self._points(file.variables, place, start, end), **header)

    def _points(self, variables: Any, place: int, start: int, end: int) -> tuple[Doubles, Doubles]:
        try:
            held = len(variables["mass_values"].data)
            if not 0 <= start <= end <= held:
                raise ValueError(f"its points {start} to {end} are not among the file's {held}")
            mz, intensity = (_scaled(variables[name], slice(start, end)) for name in _NEEDED[1:])
            check_points(mz, intensity, end - start)
        except (ValueError, TypeError) as error:
            raise InputError(f"{self.path}: spectrum {place + 1}: {error}") from None
        return mz, intensity


@contextlib.contextmanager
def _mapped(path: Path) -> Iterator[Any]:
    from scipy.io import netcdf_file

    with path.open("rb") as stream:
        try:
            file = netcdf_file(stream, mmap=True)
        except Exception:  # SciPy raises whatever a damaged header sets off
            raise InputError(
                f"{path}: byte {path.stat().st_size:,}: the file ends before the data that its "
                "header lists; it is cut short or damaged"
            ) from None
        try:
            yield file
        finally:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about views that a traceback may still hold
                file.close()


def _index(variables: Any, path: Path) -> tuple[list[int], list[int], list[float]]:
    for name in _NEEDED:
        if name not in variables or variables[name].data.ndim != 1:
            raise ValueError(
                f"there is no list {name!r}, so this netCDF file holds no mass spectra"
            )
    starts = variables["scan_index"].data.astype(np.int64)
    ends = _ends(starts, variables, path)
    times = np.full(len(starts), math.nan)
    if time := variables.get("scan_acquisition_time"):
        times = _scaled(time, slice(None)) * (60 if "minute" in _text(time, "units") else 1)
    if not starts.shape == ends.shape == times.shape:
        raise ValueError("the lists of scan times and scan positions differ in length")
    empty = starts == ends  # such a scan may have any index, often -1
    starts[empty] = ends[empty] = 0
    return starts.tolist(), ends.tolist(), times.tolist()


def _ends(starts: Integers, variables: Any, path: Path) -> Integers:
    """Return where each scan ends, which a file says twice: by its count, and by the next start."""
    masses = variables["mass_values"].data
    if "point_count" not in variables:
        return _next_starts(starts, starts >= 0, len(masses))
    counts = variables["point_count"].data.astype(np.int64)
    if counts.shape != starts.shape:
        raise ValueError("the lists of point counts and scan positions differ in length")
    by_count: Integers = starts + counts
    by_index = _next_starts(starts, counts != 0, len(masses))
    # The last scan proves nothing, as the file may be cut or padded.
    differ = np.flatnonzero((by_count != by_index) & (by_index < len(masses)))
    if (by_count <= by_index)[differ].all():  # flagged peaks or padding may stand between scans
        spare = masses[by_count[differ].clip(0)]
        has_flags = "flag_count" in variables and (variables["flag_count"].data > 0).any()
        if has_flags or not ((spare > 0) & (spare < _FILL_VALUE)).any():
            return by_count
    warnings.warn(
        f"{path}: point_count disagrees with scan_index in {len(differ)} of {len(starts)} scans, "
        "as when points were filtered afterwards; going by scan_index",
        MzkernWarning,
        stacklevel=2,
    )
    is_rising = (np.diff(starts[starts >= 0]) >= 0).all()
    return _next_starts(starts, starts >= 0, len(masses)) if is_rising else by_index


def _next_starts(starts: Integers, is_filled: Booleans, points: int) -> Integers:
    filled = np.flatnonzero(is_filled)
    filled = filled[np.argsort(starts[filled], kind="stable")]
    ends = starts.copy()
    ends[filled] = np.append(starts[filled][1:], points)[: len(filled)]
    return ends


def _header(file: Any) -> dict[str, Any]:
    polarity, kind = _text(file, "test_ionization_polarity"), _text(file, "experiment_type")
    return {
        "polarity": next((sign for sign in ("positive", "negative") if sign in polarity), None),
        "centroided": True if "centroid" in kind else False if "continuum" in kind else None,
    }


def _text(holder: Any, attribute: str) -> str:
    value = getattr(holder, attribute, b"")
    return value.decode("latin-1").lower() if isinstance(value, bytes) else ""


def _scaled(variable: Any, part: slice) -> Doubles:
    scale = float(getattr(variable, "scale_factor", 1.0)) or 1.0  # some writers put 0 for none
    with np.errstate(all="ignore"):
        values: Doubles = variable.data[part].astype(np.float64)
        return values * scale + float(getattr(variable, "add_offset", 0.0))
