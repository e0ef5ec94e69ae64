"""Reads Thermo .raw files through opentfraw."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mzkern._extras import require
from mzkern._progress import progress_bar
from mzkern._typing import Doubles
from mzkern.io.runs._binary import check_points
from mzkern.io.runs._chromatograms import Chromatogram
from mzkern.io.runs._foreign import reporting, unicode_name
from mzkern.io.runs._scan_filter import fields_in
from mzkern.io.runs._source import FileSource
from mzkern.io.runs._vendor import VendorSource
from mzkern.signals import NO_POINTS, Scan, ScanTest


@dataclass(frozen=True)
class ThermoSource(FileSource):
    def __post_init__(self) -> None:
        require("opentfraw", f"{self.path}: reading Thermo .raw")

    def scans(self, wanted: ScanTest) -> Iterator[Scan]:
        with self._opened() as file:
            if quadrupole := self._as_quadrupole(file):
                yield from quadrupole.scans(wanted)
                return
            numbers = range(file.first_scan, file.first_scan + file.num_scans)
            with progress_bar(self.path.name, len(numbers), "scan", shown=self.progress) as report:
                for place, number in enumerate(numbers):
                    report(place)
                    with reporting(self.path, f"spectrum {place + 1} of {len(numbers)}"):
                        record = file.scan(number)
                        header = _header(record)
                        if not wanted(Scan(NO_POINTS, NO_POINTS, **header)):
                            continue
                        scan = Scan(**header | _points(file, record))
                    yield scan

    def chromatograms(self) -> list[Chromatogram]:
        with self._opened() as file:
            return quadrupole.chromatograms() if (quadrupole := self._as_quadrupole(file)) else []

    @contextlib.contextmanager
    def _opened(self) -> Iterator[Any]:
        import opentfraw

        with unicode_name(self.path) as name:
            with reporting(self.path, f"within its {self.path.stat().st_size:,} bytes"):
                file = opentfraw.RawFile(name)
            yield file

    def _as_quadrupole(self, file: Any) -> VendorSource | None:
        """Triple quadrupoles store their peaks in another way, of which opentfraw gives none."""
        with reporting(self.path, "spectrum 1"):
            try:
                if file.num_scans:
                    file.profile(file.first_scan)
                return None
            except ValueError as error:
                if "flat-peak" not in str(error):
                    raise
        return VendorSource(self.path, self.progress)


def _header(record: dict[str, Any]) -> dict[str, Any]:
    return {
        "time": 60 * record["retention_time"],
        "ms_level": record["ms_level"],
        "polarity": {"+": "positive", "-": "negative"}.get(record["polarity"]),
        "centroided": record.get("scan_mode") != "profile",
        "collision_energy": record.get("collision_energy"),
        "precursor_mz": record.get("precursor_mz"),
        "precursor_charge": record.get("charge") or None,
        "analyzer": record.get("analyzer") or "",
        **fields_in(record.get("filter_string") or ""),
        "id": f"controllerType=0 controllerNumber=1 scan={record['scan_number']}",
    }


def _points(file: Any, record: dict[str, Any]) -> dict[str, Any]:
    """Take the profile where there is one, else the centroids."""
    mz, intensity = file.profile(record["scan_number"])
    # The m/z values of a profile are NaN if opentfraw does not know its calibration.
    centroided = not len(mz) or (not np.isfinite(mz).all() and len(record["mz"]) > 0)
    if centroided:
        mz, intensity = record["mz"], record["intensity"]
    elif record.get("analyzer") != "FTMS":
        mz = _aligned(mz, intensity, record["base_peak_mz"])
    check_points(mz, intensity, 0)
    return {"mz": mz, "intensity": intensity, "centroided": centroided}


def _aligned(mz: Doubles, intensity: Doubles, base_peak_mz: float) -> Doubles:
    """opentfraw 3.1 puts ion-trap profiles one step too low, as the file's own base peak shows."""
    if len(mz) < 2:
        return mz
    step = mz[1] - mz[0]
    is_one_off = abs(base_peak_mz - mz[np.argmax(intensity)] - step) < 0.1 * step
    return mz + step if is_one_off else mz
