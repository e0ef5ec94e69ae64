"""From the scans of a run to drift x m/z matrices, one for each collision energy."""

import math
import warnings
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mzkern._arguments import as_number
from mzkern._errors import MzkernWarning
from mzkern._typing import Doubles, Integers
from mzkern.signals import IonTraces, Polarity, Run, Scan, average_spectrum, centroid
from mzkern.workflows.mobility._mass_peaks import on_one_grid, profile_centres
from mzkern.workflows.mobility._measures import match_channels

# Points are summed into cells as they are read, so that memory does not grow with the run.
_CELLS_PER_TOLERANCE = 8
_PENDING_POINTS = 2_000_000
# More distinct mobility values than this are centroids of their own, and are put into even bins.
_MOST_BINS, _EVEN_BINS = 4096, 1000
_MOST_VALUES = 40_000_000  # in one matrix: 320 MB
# Summed scans are sampled no finer than this share of one scan's step, unless their grids differ.
_SAME_GRID = 0.8
_AXIS_NAMES = {"Vs/cm2": "inverse reduced mobility"}


class _Series(NamedTuple):
    polarity: Polarity | None
    function: int
    ms_level: int
    energy: float


class _Cells:
    """Rows of mobility, m/z and intensity."""

    def __init__(self, ppm: float, parts: Iterable[Doubles] = ()) -> None:
        self._log_step = 1e-6 * ppm / _CELLS_PER_TOLERANCE
        self._parts = list(parts)
        self._pending = self._held = 0

    def add(self, mobility: Doubles, scan: Scan) -> None:
        points = np.stack([mobility, scan.mz, scan.intensity])
        usable = (scan.intensity > 0) & (scan.mz > 0) & np.isfinite(points).all(axis=0)
        self._parts.append(points[:, usable])
        self._pending += len(mobility)
        if self._pending > max(_PENDING_POINTS, self._held):
            self._parts = [self._summed()]
            self._pending, self._held = 0, self._parts[0].shape[1]

    def points(self) -> Doubles:
        return np.concatenate(self._parts, axis=1)

    def _summed(self) -> Doubles:
        mobility, mz, intensity = self.points()
        drifts, rows = np.unique(mobility, return_inverse=True)
        keys, cells = np.unique(self.column_keys(mz) * len(drifts) + rows, return_inverse=True)
        return np.stack([drifts[keys % len(drifts)], *_weighted_mz(cells, mz, intensity)])

    def column_keys(self, mz: Doubles) -> Integers:
        return np.asarray(np.log(mz) // self._log_step, dtype=np.int64)


def drift_traces(run: Run, *, ppm: float = 25.0) -> tuple[IonTraces, IonTraces | None]:
    """Sum the frames of a run, and return its high- and its low-energy matrix.

    The two are told apart by the Waters function (1 and 2), else by MS level, else by collision
    energy. A run with one kind of scan gives that and None. For LC data, first narrow the run with
    ``run.select(time_range=...)``. Points within ``ppm`` of a mass peak make one channel,
    and so do all points of a peak in profile data.
    """
    if not isinstance(run, Run):
        raise TypeError(f"run must be a Run, not {type(run).__name__}")
    ppm = as_number(ppm, "ppm", minimum=0.1)
    cells: dict[_Series, _Cells] = defaultdict(lambda: _Cells(ppm))
    units, first, last, scans = set(), math.inf, -math.inf, 0
    fullest: Scan | None = None
    for scan in run:
        scans += 1
        if (mobility := scan.point_mobility()) is not None:
            energy = scan.collision_energy or 0.0
            series = _Series(scan.polarity, scan.function or 0, scan.ms_level, abs(energy))
            cells[series].add(mobility, scan)
            if fullest is None or len(scan.mz) > len(fullest.mz):
                fullest = scan
            units.add(scan.mobility_unit)
            first, last = min(first, scan.time), max(last, scan.time)  # NaN never wins
    if not scans:
        raise ValueError("there are no mass spectra, or none that match the selection")
    if fullest is None:
        raise ValueError(f"there is no ion mobility data in any of the {scans:,} scans")
    polarities = {series.polarity for series in cells} - {None}
    if len(polarities) > 1:
        raise ValueError("the scans have both polarities; choose one")
    if len(units := units - {""}) > 1:
        raise ValueError(
            f"the scans mix mobility units ({', '.join(sorted(units))}); choose a time range"
        )

    def build(members: list[_Series]) -> IonTraces:
        joined = _Cells(ppm, (cells[series].points() for series in members))
        axis, mz, matrix = _matrix(joined, ppm, fullest)
        unit = next(iter(units), "")
        return IonTraces(
            mz,
            axis,
            matrix,
            axis_name=_AXIS_NAMES.get(unit, "drift time"),
            axis_unit=unit,
            polarity=next(iter(polarities), None),
            metadata={"ppm": ppm, "scans": split}
            | ({"time_range": (first, last)} if first <= last else {}),
        )

    split, low, high = _split_by_energy(list(cells))
    return build(high), build(low) if low else None


def _split_by_energy(series: list[_Series]) -> tuple[str, list[_Series], list[_Series]]:
    """Return how the low- and the high-energy scans were told apart, and the two."""
    for field, name in (("function", "function"), ("ms_level", "MS level"), ("energy", "energy")):
        lowest, *higher = sorted({getattr(each, field) for each in series})
        if higher:
            # A third Waters function is the lock mass; energies, however, may be ramped.
            upper = higher if field == "energy" else higher[:1]
            high = " and ".join(f"{value:g}" for value in upper) if len(upper) < 3 else "the rest"
            return (
                f"low energy: {name} {lowest:g}; high energy: {high}",
                [each for each in series if getattr(each, field) == lowest],
                [each for each in series if getattr(each, field) in upper],
            )
    return "one kind", [], series


def _weighted_mz(groups: Integers, mz: Doubles, intensity: Doubles) -> tuple[Doubles, Doubles]:
    totals = np.bincount(groups, intensity).astype(np.float64, copy=False)
    return np.bincount(groups, intensity * mz) / totals, totals


def _as_centroids(mz: Doubles, intensity: Doubles, sample: Scan) -> Scan:
    """Centroid the summed spectrum, if ``sample`` is a profile. Single scans hold too few ions."""
    steps = np.diff(np.sqrt(np.unique(sample.mz.clip(0))))
    centres = None
    if not sample.centroided and len(steps) and len(mz) > 1:
        step = float(np.quantile(steps, 0.25))
        if np.quantile(np.diff(np.sqrt(mz)), 0.25) > _SAME_GRID * step:
            centres = profile_centres(mz, intensity)
        elif sample.centroided is False or len(centroid(sample).mz) <= len(steps):
            centres = profile_centres(*on_one_grid(mz, intensity, step))
    if centres is None:
        return Scan(mz, intensity, centroided=True)
    areas = np.bincount(match_channels(mz, centres, math.inf), intensity, len(centres))
    return Scan(centres, areas.astype(np.float64), centroided=True)


def _matrix(cells: _Cells, ppm: float, sample: Scan) -> tuple[Doubles, Doubles, Doubles]:
    mobility, mz, intensity = cells.points()
    if not len(mz):
        raise ValueError("the scans with ion mobility have no signal")
    axis, rows = _drift_axis(mobility)
    fine = np.unique(cells.column_keys(mz), return_inverse=True)[1]
    summed = _as_centroids(*_weighted_mz(fine, mz, intensity), sample)
    centres = average_spectrum(Run([summed]), ppm=ppm, min_scans=1).mz
    columns = np.unique(match_channels(mz, centres, math.inf), return_inverse=True)[1]
    centres, totals = _weighted_mz(columns, mz, intensity)

    if len(centres) > (room := _MOST_VALUES // len(axis)):
        message = f"keeping the {room:,} most intense of {len(centres):,} m/z channels"
        warnings.warn(message, MzkernWarning, stacklevel=4)
        kept = np.zeros(len(centres), dtype=bool)
        kept[np.argsort(-totals, kind="stable")[:room]] = True
        rows, intensity = rows[kept[columns]], intensity[kept[columns]]
        centres, columns = centres[kept], (np.cumsum(kept) - 1)[columns[kept[columns]]]
    matrix = np.bincount(rows * len(centres) + columns, intensity, len(axis) * len(centres))
    return axis, centres.round(6), matrix.astype(np.float64, copy=False).reshape(len(axis), -1)


def _drift_axis(mobility: Doubles) -> tuple[Doubles, Integers]:
    """Return the bins, with those restored that a file leaves out as empty, and each point's."""
    # Files hold the same bin as float32 in one place and as decimal text in another.
    values, rows = np.unique(mobility, return_inverse=True)
    is_new = np.diff(values, prepend=-math.inf) > 1e-6 * np.abs(values)
    values, rows = values[is_new], (np.cumsum(is_new) - 1)[rows]
    if len(values) < 3:
        return values, rows
    steps = np.diff(values)
    step = np.median(steps[steps < 1.5 * np.quantile(steps, 0.25)])
    places = np.cumsum(np.maximum(np.round(steps / step), 1))
    if places[-1] < _MOST_BINS:
        places = np.append(0, places.astype(np.int64))
        return np.interp(np.arange(places[-1] + 1), places, values), places[rows]
    axis = np.linspace(values[0], values[-1], _EVEN_BINS)
    return axis, np.round((mobility - axis[0]) / (axis[1] - axis[0])).astype(np.int64)
