"""The options that the readers share, and what they mean for data that are no run."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from mzkern._errors import InputError
from mzkern._typing import Booleans, Doubles
from mzkern.signals import (
    SECONDS_PER_UNIT,
    IonTraces,
    PeakList,
    Polarity,
    Range,
    Run,
    TraceStream,
    as_range,
    check_ion_filters,
    given_tolerance,
)


class Options(TypedDict, total=False):
    """The fields of ``Selection``, as keyword arguments."""

    ms_level: int | None
    polarity: Polarity | None
    function: int | None
    time_range: Range | None
    mz_range: Range | None
    ppm: float | None
    da: float | None
    min_scans: int | None
    threshold: float
    max_ions: int | None
    scan_kind: int | None
    mz_column: str | int | None
    intensity_column: str | int | None


@dataclass(frozen=True)
class Selection:
    """Which scans and ions of a file to read. Bad values are refused before anything is read."""

    ms_level: int | None = None
    polarity: Polarity | None = None
    function: int | None = None
    time_range: Range | None = None
    mz_range: Range | None = None
    ppm: float | None = None
    da: float | None = None
    min_scans: int | None = None
    threshold: float = 0.0
    max_ions: int | None = None
    scan_kind: int | None = None
    mz_column: str | int | None = None
    intensity_column: str | int | None = None

    def __post_init__(self) -> None:
        Run(()).select(**self.of_scans())
        given_tolerance(self.ppm, self.da)
        check_ion_filters(self.min_scans, self.threshold, self.max_ions, self.scan_kind)

    def of_scans(self) -> dict[str, Any]:
        """Return the arguments of ``Run.select``."""
        names = ("ms_level", "polarity", "function", "time_range", "mz_range")
        return {name: getattr(self, name) for name in names}

    def of_ions(self) -> dict[str, Any]:
        """Return the arguments of ``extract_traces``."""
        names = ("ppm", "da", "min_scans", "threshold", "max_ions", "scan_kind")
        return {name: getattr(self, name) for name in names}

    def of_columns(self) -> dict[str, Any]:
        """Return the arguments that name a table's columns."""
        return {"mz_column": self.mz_column, "intensity_column": self.intensity_column}

    @property
    def is_everything(self) -> bool:
        """Whether every option has its default."""
        return vars(self) == vars(Selection())

    def apply_to_traces(self, traces: IonTraces, path: Path) -> IonTraces:
        """Crop and filter. ``time_range`` is in seconds, or on another axis in its own unit."""
        scans, ions = self.masks(TraceStream.of(traces), path)
        return traces if scans is None and ions is None else traces.take(scans=scans, ions=ions)

    def masks(self, stream: TraceStream, path: Path) -> tuple[Booleans | None, Booleans | None]:
        """Return the scans and the ions to keep; None keeps all. Only filters read the matrix."""
        if self.polarity and stream.polarity not in (None, self.polarity):
            raise InputError(f"{path}: the ions are {stream.polarity}, not {self.polarity}")
        inside = None
        if self.time_range is not None:
            axis = stream.axis * SECONDS_PER_UNIT.get(stream.axis_unit, 1.0)
            if not (inside := _within(axis, self.time_range)).any():
                unit = "s" if stream.axis_unit in SECONDS_PER_UNIT else stream.axis_unit
                span = f"{axis.min():g} to {axis.max():g} {unit}".strip()
                raise InputError(f"{path}: no scan is in the time range; they run from {span}")
            stream = stream.take(scans=inside)
        kept = _within(stream.mz, self.mz_range)
        if self.threshold:
            kept &= sum((block >= self.threshold).sum(axis=0) for block in stream.blocks()) > 0
        if self.min_scans:
            kept &= sum((block > 0).sum(axis=0) for block in stream.blocks()) >= self.min_scans
        if self.max_ions:
            kept = _strongest(kept, stream.mean_spectrum().intensity, self.max_ions)
        return inside, None if _keeps_all(kept, stream.mz, path) else kept

    def apply_to_peaks(self, peaks: PeakList, path: Path) -> PeakList:
        """Filter by m/z and intensity."""
        kept = _within(peaks.mz, self.mz_range)
        if self.threshold:
            kept &= peaks.intensity >= self.threshold
        if self.max_ions:
            kept = _strongest(kept, peaks.intensity, self.max_ions)
        return peaks if _keeps_all(kept, peaks.mz, path) else peaks.take(kept)


def _within(values: Doubles, bounds: Range | None) -> Booleans:
    low, high = as_range(bounds, "range")
    return ~((values < low) | (values > high))


def _strongest(kept: Booleans, intensity: Doubles, count: int) -> Booleans:
    order = np.argsort(-intensity, kind="stable")
    return np.isin(np.arange(len(kept)), order[kept[order]][:count])


def _keeps_all(kept: Booleans, mz: Doubles, path: Path) -> bool:
    if not kept.any():
        held = f"; they run from m/z {mz.min():g} to {mz.max():g}" if len(mz) else ""
        raise InputError(
            f"{path}: none of the {len(kept)} ions passes the m/z range and filters{held}"
        )
    return bool(kept.all())
