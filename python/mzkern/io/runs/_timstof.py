"""Reads Bruker TDF. openmassspec-io gives each point's mobility, openreadout the calibration."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mzkern._errors import InputError
from mzkern._extras import require
from mzkern._progress import progress_bar
from mzkern._typing import Doubles
from mzkern.io.runs._binary import check_points
from mzkern.io.runs._chromatograms import Chromatogram
from mzkern.io.runs._foreign import reporting, unicode_name, warn
from mzkern.io.runs._vendor import VendorSource
from mzkern.signals import NO_POINTS, Scan, ScanTest

_FRAMES_A_CALIBRATION = 100  # the flight tube's temperature, which it follows, changes slowly
_OFF_THE_GRID = 0.02  # of a step; mobilities come in single precision


@dataclass(frozen=True)
class TimstofSource(VendorSource):
    def __post_init__(self) -> None:
        require("openmassspec_io", f"{self.path}: reading Bruker TDF")
        super().__post_init__()

    def chromatograms(self) -> list[Chromatogram]:
        return []

    def scans(self, wanted: ScanTest) -> Iterator[Scan]:
        import openmassspec_io

        with (
            self.opened() as file,
            unicode_name(self.path) as name,
            progress_bar(self.path.name, None, "scan", shown=self.progress) as report,
        ):
            with reporting(self.path, "the list of frames"):
                calibration = _Calibration(file, self._records(file))
                spectra = openmassspec_io.iter_spectra(name)
            for place in itertools.count():
                with reporting(self.path, f"spectrum {place + 1}"):
                    if (spectrum := next(spectra, None)) is None:
                        break
                    mz = np.array(spectrum.mz)
                    calibration.follow(_frame_of(spectrum), mz)
                    report(place)
                    if not wanted(Scan(NO_POINTS, NO_POINTS, **(header := _header(spectrum)))):
                        continue
                    intensity, mobility = spectrum.intensity, spectrum.inv_mobility_per_peak
                    check_points(mz, intensity, 0)
                    mobility = None if mobility is None else calibration.mobility(mobility)
                    scan = Scan(calibration.mz(mz), intensity, mobility=mobility, **header)
                yield scan
        if calibration.unseen:
            first = min(calibration.unseen)
            raise InputError(f"{self.path}: frame {first}: the data are cut short or damaged")
        for doubt in sorted(calibration.doubts):
            warn(self.path, f"{doubt}; for exact values make mzML with msconvert")


def _frame_of(spectrum: Any) -> int:
    return int(spectrum.extra["opentimstdf.frame_id"])


def _header(spectrum: Any) -> dict[str, Any]:
    precursor = spectrum.precursor or {}
    return {
        "time": spectrum.retention_time_sec,
        "ms_level": spectrum.ms_level,
        "polarity": spectrum.polarity if spectrum.polarity in ("positive", "negative") else None,
        "mobility_unit": "Vs/cm2",
        "centroided": True,
        "collision_energy": precursor.get("collision_energy"),
        "precursor_mz": precursor.get("selected_mz") or precursor.get("target_mz"),
        "precursor_charge": precursor.get("charge") or None,
        "id": spectrum.native_id,
    }


class _Calibration:
    """openmassspec-io leaves out the temperature, and spreads mobility evenly over its range."""

    def __init__(self, file: Any, records: list[dict[str, Any]]) -> None:
        self._file, self._facts = file, file.info["spectra"][0]["extra"]
        surveys = (record for record in records if record["ms_level"] == 1)
        self.unseen = {record["extra"]["frame"]: record["index"] for record in surveys}
        self.doubts: set[str] = set()
        self._due = 0
        self._factors: tuple[Doubles, Doubles] | None = None

    def follow(self, frame: int, mz: Doubles) -> None:
        """Compare the two libraries on an MS1 frame, in which both list the same flight times."""
        if (index := self.unseen.pop(frame, None)) is None or frame < self._due or not len(mz):
            return
        rough, exact = np.unique(mz), self._file.read_spectrum(index)["mz"]
        if len(rough) == len(exact):
            knots = np.unique(np.linspace(0, len(rough) - 1, 64).astype(int))
            self._factors = (rough[knots], exact[knots] / rough[knots])
            self._due = frame + _FRAMES_A_CALIBRATION

    def mz(self, rough: Doubles) -> Doubles:
        if self._factors:
            return rough * np.interp(rough, *self._factors)
        if len(rough):
            self.doubts.add("some m/z values lack their correction for temperature, of a few ppm")
        return rough

    def mobility(self, rough: Doubles) -> Doubles:
        """Go back to the number of the mobility scan, and from there by the voltage to 1/K0."""
        rough = np.asarray(rough, dtype=np.float64)
        model = self._facts.get("mobility_calibration") or {}
        if model.get("model_type") == 2:
            low, high = self._facts["inverse_reduced_mobility_range"]
            steps = (high - rough) / (high - low) * self._facts["scans_per_frame"]
            if np.all(np.abs(steps - (scans := np.rint(steps))) < _OFF_THE_GRID):
                voltage = model["voltage_offset"] + model["voltage_slope_per_scan"] * scans
                exact: Doubles = 1 / (model["c6"] + model["c7"] / voltage)
                return exact
        self.doubts.add("1/K0 is not calibrated, and may be off by 0.04")
        return rough
