"""Reads mzXML, whose scans may be nested in the scan that they came from."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mzkern._core.io import decode_base64
from mzkern._errors import InputError
from mzkern._typing import Doubles
from mzkern.io.runs._binary import Encoding, check_points
from mzkern.io.runs._scan_filter import fields_in
from mzkern.io.runs._xml import RecordParser, as_float, as_int
from mzkern.signals import NO_POINTS, Scan, ScanSource, ScanTest

_NUMBER = r"([0-9][0-9.,]*(?:[eE][+-]?[0-9]+)?)"
_DURATION = re.compile(rf"(-)?P(?:{_NUMBER}D)?T?(?:{_NUMBER}H)?(?:{_NUMBER}M)?(?:{_NUMBER}S)?")
_SECONDS = (86400, 3600, 60, 1)


@dataclass(slots=True)
class _ScanElement:
    attributes: dict[str, str]
    precursor: tuple[dict[str, str], str] | None = None
    peaks: list[tuple[dict[str, str], str]] = field(default_factory=list)


class _Parser(RecordParser[_ScanElement]):
    array_tag = re.compile(rb"""<peaks(?:\s+\w+="[^<>"]*")*\s*>""")

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.centroided: str | None = None  # for the whole file
        self._scan: _ScanElement | None = None
        self._attributes: dict[str, str] = {}

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "scan":
            self._finish_scan()  # a parent's own peaks come before its children
            self._scan = _ScanElement(attributes)
        elif tag in ("peaks", "precursorMz"):
            self._attributes = attributes
            self.begin_text()
        elif tag == "msRun" and (count := attributes.get("scanCount", "")).isdecimal():
            self.declared_count = int(count)
        elif tag == "dataProcessing":
            self.centroided = attributes.get("centroided", self.centroided)

    def end(self, tag: str) -> None:
        if tag == "scan":
            self._finish_scan()
        elif tag in ("peaks", "precursorMz"):
            content = (self._attributes, self.take_text().strip())
            if self._scan is None:
                raise ValueError(f"<{tag}> stands outside its scan")
            if tag == "peaks":
                self._scan.peaks.append(content)
            else:
                self._scan.precursor = self._scan.precursor or content

    def _finish_scan(self) -> None:
        if self._scan:
            self.finished.append(self._scan)
        self._scan = None


@dataclass(frozen=True)
class MzxmlSource(ScanSource):
    path: Path
    progress: bool = False

    def scans(self, wanted: ScanTest) -> Iterator[Scan]:
        parser = _Parser(self.path)
        for count, element in enumerate(parser.records(progress=self.progress), start=1):
            try:
                header = _header(element, parser.centroided)
                if not wanted(Scan(NO_POINTS, NO_POINTS, **header)):
                    continue
                scan = Scan(*_points(element), **header)
            except ValueError as error:
                raise InputError(f"{self.path}: spectrum {count}: {error}") from None
            yield scan


def _header(element: _ScanElement, centroided: str | None) -> dict[str, Any]:
    get = element.attributes.get
    precursor, precursor_mz = element.precursor or ({}, "")
    energy, charge = get("collisionEnergy"), precursor.get("precursorCharge")
    centroided = get("centroided", centroided)
    low, high, voltage = get("startMz"), get("endMz"), get("compensationVoltage")
    return {
        "time": _seconds(get("retentionTime", "").strip()),
        "ms_level": as_int(get("msLevel") or "1", "MS level") or 1,
        "polarity": {"+": "positive", "-": "negative"}.get(get("polarity", "")),
        "centroided": None if centroided is None else centroided in ("1", "true"),
        "collision_energy": as_float(energy, "collision energy") if energy else None,
        "precursor_mz": as_float(precursor_mz, "precursor m/z") if precursor_mz else None,
        "precursor_charge": as_int(charge, "charge") if charge else None,
        "sim": get("scanType") == "SIM",
        "faims_voltage": as_float(voltage, "FAIMS voltage") if voltage else None,
        "mz_window": (as_float(low, "m/z"), as_float(high, "m/z")) if low and high else None,
        **fields_in(get("filterLine", "")),
        "id": f"scan={get('num', '')}",
    }


def _seconds(duration: str) -> float:
    if not duration:
        return math.nan
    if not (found := _DURATION.fullmatch(duration)):
        return as_float(duration, "retention time")
    sign, *parts = found.groups(default="")
    pairs = zip(parts, _SECONDS, strict=True)
    total = sum(as_float(part, "retention time") * factor for part, factor in pairs if part)
    return float(-total if sign else total)


def _points(element: _ScanElement) -> tuple[Doubles, Doubles]:
    declared = as_int(element.attributes.get("peaksCount") or "0", "number of peaks")
    mz = intensity = NO_POINTS
    for attributes, text in element.peaks:
        content = attributes.get("contentType") or attributes.get("pairOrder") or "m/z-int"
        if content == "m/z-int":
            pairs = _decode(attributes, text, 2 * declared)
            mz, intensity = pairs[0::2], pairs[1::2]
        elif content == "m/z":
            mz = _decode(attributes, text, declared)
        elif content == "intensity":
            intensity = _decode(attributes, text, declared)
    # Converters write one pair of zeros for an empty scan.
    if declared == 0 and not mz.any():
        return NO_POINTS, NO_POINTS
    check_points(mz, intensity, declared)
    return mz, intensity


def _decode(attributes: dict[str, str], text: str, length: int) -> Doubles:
    precision = attributes.get("precision") or "32"
    compression = attributes.get("compressionType") or "none"
    if precision not in ("32", "64") or compression not in ("none", "zlib"):
        raise ValueError(f"precision {precision!r} with compression {compression!r} is not known")
    encoding = Encoding(">f4" if precision == "32" else ">f8", zlib=compression == "zlib")
    return encoding.decode(decode_base64(text), length)
