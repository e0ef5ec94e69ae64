"""The scans of a run in a Zarr store: a table of their metadata, and their points end to end."""

import dataclasses
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mzkern._progress import progress_bar
from mzkern.io.store._store import PIXEL_AXES, Store, StoredArray
from mzkern.io.store._writer import Column, StoreWriter
from mzkern.signals import NO_POINTS, Scan, ScanSource, ScanTest

# Fields that may be None are stored as floats, with NaN for None.
_OPTIONAL_NUMBERS: dict[str, type] = {
    "centroided": bool,
    "collision_energy": float,
    "precursor_mz": float,
    "precursor_charge": int,
    "function": int,
    "source_energy": float,
    "faims_voltage": float,
}
_WINDOW = ("mz_window_low", "mz_window_high")
# Older stores lack these columns. Older readers pass over them, so the version is the same.
_DEFAULTS = {"sim": False} | dict.fromkeys(("source_energy", "faims_voltage", *_WINDOW), math.nan)
_TEXTS = ("polarity", "mobility_unit", "analyzer", "id")
_COLUMNS: dict[str, Any] = {
    "time": np.float64,
    "ms_level": np.int32,
    "points": np.int64,
    "mobility": np.float64,
    "has_point_mobility": np.bool_,
    "sim": np.bool_,
    **dict.fromkeys((*_OPTIONAL_NUMBERS, *PIXEL_AXES, *_WINDOW), np.float64),
    **dict.fromkeys(_TEXTS, str),
}
_SCANS_A_CHUNK = 1 << 14
_POINTS_A_CHUNK = 1 << 19


def write_scans(writer: StoreWriter, scans: Iterable[Scan]) -> int:
    """Store the scans as they come, and return how many there were."""
    table = {
        name: writer.column(f"scans/{name}", "scan", dtype, _SCANS_A_CHUNK)
        for name, dtype in _COLUMNS.items()
    }

    def points(name: str, dimension: str = "point") -> Column:
        return writer.column(f"points/{name}", dimension, np.float64, _POINTS_A_CHUNK)

    mz, intensity = points("mz"), points("intensity")
    mobility = points("mobility", "point_with_mobility")
    rows: list[dict[str, Any]] = []

    def flush_rows() -> None:
        for name, column in table.items():
            column.extend([row[name] for row in rows])
        rows.clear()

    count = 0
    for scan in scans:
        mz.extend(scan.mz)
        intensity.extend(scan.intensity)
        if isinstance(scan.mobility, np.ndarray):
            mobility.extend(scan.mobility)
        rows.append(_row_of(scan))
        if (count := count + 1) % _SCANS_A_CHUNK == 0:
            flush_rows()
    flush_rows()
    for column in (*table.values(), mz, intensity, mobility):
        column.close()
    return count


def _row_of(scan: Scan) -> dict[str, Any]:
    per_point = isinstance(scan.mobility, np.ndarray)
    numbers = {name: getattr(scan, name) for name in _OPTIONAL_NUMBERS}
    numbers["mobility"] = None if per_point else scan.mobility
    numbers |= zip(PIXEL_AXES, scan.position or (None,) * 3, strict=True)
    numbers |= zip(_WINDOW, scan.mz_window or (None,) * 2, strict=True)
    return {
        "sim": scan.sim,
        "time": scan.time,
        "ms_level": scan.ms_level,
        "points": len(scan.mz),
        "has_point_mobility": per_point,
        **{name: math.nan if value is None else value for name, value in numbers.items()},
        **{name: getattr(scan, name) or "" for name in _TEXTS},
    }


def _scan_of(row: dict[str, Any]) -> Scan:
    """Return a scan's metadata, with no points yet."""
    numbers: dict[str, Any] = {
        name: None if math.isnan(row[name]) else kind(row[name])
        for name, kind in (_OPTIONAL_NUMBERS | {"mobility": float}).items()
    }
    x, y, z = (row[name] for name in PIXEL_AXES)
    low, high = (row[name] for name in _WINDOW)
    return Scan(
        NO_POINTS,
        NO_POINTS,
        row["time"],
        row["ms_level"],
        row["polarity"] or None,
        mobility_unit=row["mobility_unit"],
        position=None if math.isnan(x) else (int(x), int(y), int(z)),
        analyzer=row["analyzer"],
        id=row["id"],
        mz_window=None if math.isnan(low) else (low, high),
        sim=row["sim"],
        **numbers,
    )


class StoredScans(ScanSource):
    """The scans of a converted run."""

    def __init__(self, store: Store, progress: bool = False) -> None:
        self._store = store
        self._progress = progress

    def scans(self, wanted: ScanTest) -> Iterator[Scan]:
        mz, intensity, mobility = (
            _Reader(self._store.array(f"points/{name}")) for name in ("mz", "intensity", "mobility")
        )
        first = first_with_mobility = 0
        for row in self._rows():
            count, per_point = row["points"], row["has_point_mobility"]
            if wanted(scan := _scan_of(row)):
                drift = mobility.read(first_with_mobility, count) if per_point else scan.mobility
                yield dataclasses.replace(
                    scan,
                    mz=mz.read(first, count),
                    intensity=intensity.read(first, count),
                    mobility=drift,
                )
            first += count
            first_with_mobility += count * per_point

    def _rows(self) -> Iterator[dict[str, Any]]:
        names = [n for n in _COLUMNS if n not in _DEFAULTS or self._store.has(f"scans/{n}")]
        table = [self._store.array(f"scans/{name}") for name in names]
        total = len(table[0])
        with progress_bar(self._store.path.name, total, "scan", shown=self._progress) as report:
            for start in range(0, total, _SCANS_A_CHUNK):
                columns = (column[start : start + _SCANS_A_CHUNK].tolist() for column in table)
                for done, values in enumerate(zip(*columns, strict=True), start):
                    yield _DEFAULTS | dict(zip(names, values, strict=True))
                    report(done + 1)


class _Reader:
    """Reads a long array from front to back in small pieces, decoding each chunk about once."""

    def __init__(self, array: StoredArray) -> None:
        self._array = array
        self._start, self._held = 0, NO_POINTS

    def read(self, first: int, count: int) -> NDArray[Any]:
        if first + count > self._start + len(self._held):
            chunk = self._array.chunks[0]
            self._start = first
            self._held = self._array[first : -(-(first + count) // chunk) * chunk]
        return self._held[first - self._start :][:count].copy()
