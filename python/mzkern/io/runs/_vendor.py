"""Reads Waters, Agilent and Bruker BAF data, and Thermo triple quadrupoles, through openreadout."""

import contextlib
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mzkern._errors import InputError
from mzkern._extras import require
from mzkern._progress import progress_bar
from mzkern.io.runs._binary import check_points
from mzkern.io.runs._chromatograms import Chromatogram
from mzkern.io.runs._foreign import reporting, unicode_name, warn
from mzkern.io.runs._scan_filter import fields_in, ranges_in
from mzkern.io.runs._source import FileSource
from mzkern.signals import NO_POINTS, Polarity, Scan, ScanTest

_NUMBER = r"[0-9]+(?:\.[0-9]*)?"
_CHANNEL = re.compile(rf"(?:({_NUMBER}) > |m/z )?({_NUMBER})")  # a column of a Waters function
_QUIET_IF_CUT = ("waters-raw", "agilent-masshunter", "chemstation")


def converting(path: Path) -> str:
    """Return the command that gives everything which the open readers do not."""
    return f'msconvert "{path.name}" --mzML --zlib --combineIonMobilitySpectra'


@dataclass(frozen=True)
class VendorSource(FileSource):
    def __post_init__(self) -> None:
        require("openreadout", f"{self.path}: reading this vendor's format")
        with self.opened():
            pass

    @contextlib.contextmanager
    def opened(self) -> Iterator[Any]:
        import openreadout

        advice = f"; for such data, and for drift times, make mzML with: {converting(self.path)}"
        with unicode_name(self.path) as name:
            with reporting(self.path, "at the start", advice):
                file = openreadout.File(name)
            with file:
                yield file

    def scans(self, wanted: ScanTest) -> Iterator[Scan]:
        with self.opened() as file:
            records = self._records(file)
            self._refuse_if_cut(file)
            self._warn_of_limits(file)
            with progress_bar(self.path.name, len(records), "scan", shown=self.progress) as report:
                for place, record in enumerate(records):
                    report(place)
                    with reporting(self.path, f"spectrum {place + 1} of {len(records)}"):
                        header = _header(record, file.format)
                        if not wanted(Scan(NO_POINTS, NO_POINTS, **header)):
                            continue
                        scan = Scan(**header | _points(file, record))
                    yield scan

    def chromatograms(self) -> list[Chromatogram]:
        with self.opened() as file, reporting(self.path, "chromatograms"):
            if not (first := self._records(file, limit=1)):
                self._refuse_if_cut(file)
                return [one for place in range(len(file.tables)) for one in _channels(file, place)]
            records = self._records(file) if _is_srm(first[0]) else []
            return _transitions(file, records) if all(map(_is_srm, records)) else []

    def _records(self, file: Any, limit: int | None = None) -> list[dict[str, Any]]:
        with reporting(self.path, "the list of scans"):
            if not (runs := file.info.get("spectra")):
                return []
            listed = file.scans(limit=limit)["scans"]
        if limit is None and len(listed) < runs[0]["scan_count"]:
            raise InputError(f"{self.path}: after {len(listed)} spectra: the data are cut short")
        return [record for record in listed if record.get("ms_level")]

    def _refuse_if_cut(self, file: Any) -> None:
        """Of a cut list of scans, openreadout gives the start without a word, unless asked."""
        with reporting(self.path, "its check"):
            findings = file.check()["findings"] if file.format in _QUIET_IF_CUT else []
        for finding in findings:
            is_cut = finding["code"] in ("truncated", "scan_count_mismatch")
            # Agilent's profiles are often deleted on purpose. A block that is needed fails later.
            if is_cut and finding["severity"] == "error" and "block" not in finding["message"]:
                raise InputError(f"{self.path}: the data are cut short ({finding['message']})")

    def _warn_of_limits(self, file: Any) -> None:
        parts = [*self.path.glob("*"), *self.path.glob("AcqData/*")] if self.path.is_dir() else []
        names = {part.name.lower() for part in parts}
        if "imsframe.bin" in names or any(name.endswith(".cdt") for name in names):
            warn(self.path, f"drift times are not read; make mzML with: {converting(self.path)}")
        if file.format == "agilent-masshunter" and names & {"msmasscal.bin", "defaultmasscal.xml"}:
            warn(
                self.path,
                "m/z values of Agilent TOF data may differ from MassHunter's by 5-8 ppm; "
                "recalibrate, or make mzML with msconvert",
            )
        if len(runs := file.info.get("spectra") or ()) > 1:
            warn(self.path, f"it holds {len(runs)} sets of spectra, and only the first is read")


def _polarity(text: object) -> Polarity | None:
    return "positive" if text == "positive" else "negative" if text == "negative" else None


def _header(record: dict[str, Any], kind: str) -> dict[str, Any]:
    extra, window = record.get("extra") or {}, record.get("scan_window_mz")
    return {
        "time": math.nan if record.get("rt_s") is None else record["rt_s"],
        "ms_level": record["ms_level"],
        "polarity": _polarity(record.get("polarity")),
        "collision_energy": record.get("collision_energy"),
        "precursor_mz": record.get("precursor_mz"),
        "precursor_charge": record.get("precursor_charge") or None,
        "function": extra.get("function") if kind == "waters-raw" else None,
        "id": record.get("native_id") or f"scan={record['scan_number']}",
        "mz_window": tuple(window) if window else None,
        "source_energy": extra.get("fragmentor_v"),
        **fields_in(record.get("scan_filter") or ""),
    }


def _points(file: Any, record: dict[str, Any]) -> dict[str, Any]:
    """Take the instrument's own centroids where there are any."""
    spectrum = file.read_spectrum(record["index"], centroid=True)
    check_points(spectrum["mz"], spectrum["intensity"], 0)
    centroided = spectrum["centroided"] or file.format == "chemstation"  # which does not say
    return {"mz": spectrum["mz"], "intensity": spectrum["intensity"], "centroided": centroided}


def _is_srm(record: dict[str, Any]) -> bool:
    return " SRM " in (record.get("scan_filter") or "")


def _transitions(file: Any, records: list[dict[str, Any]]) -> list[Chromatogram]:
    """A Thermo SRM scan has a narrow range for each product of its precursor."""
    measured = defaultdict(list)
    for record in records:
        spectrum = file.read_spectrum(record["index"])
        for low, high in ranges_in(record["scan_filter"]):
            inside = (spectrum["mz"] >= low) & (spectrum["mz"] <= high)
            key = (round((low + high) / 2, 6), record.get("precursor_mz"), record.get("polarity"))
            point = (record["rt_s"], spectrum["intensity"][inside].sum(dtype=float))
            measured[*key, record.get("collision_energy")].append(point)
    return [
        Chromatogram(mz, precursor, _polarity(polarity), *np.transpose(points))
        for (mz, precursor, polarity, _), points in measured.items()
    ]


def _channels(file: Any, place: int) -> list[Chromatogram]:
    """A Waters MRM or SIR function is a table, with a column of minutes and one an ion."""
    table = file.tables[place]
    names = [column["name"] for column in table["columns"]]
    if file.format != "waters-raw" or "rt_min" not in names:
        return []
    columns = np.asarray(file.read_table(place), dtype=np.float64).T
    times = 60 * columns[names.index("rt_min")]
    polarity = _polarity(table.get("extra", {}).get("polarity"))
    return [
        Chromatogram(float(ion[2]), float(ion[1]) if ion[1] else None, polarity, times, column)
        for name, column in zip(names, columns, strict=True)
        if (ion := _CHANNEL.fullmatch(name))
    ]
