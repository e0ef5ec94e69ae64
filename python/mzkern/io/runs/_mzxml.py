"""Reads mzXML, whose scans may be nested in the scan that they came from."""

import math
import re
from collections.abc import Iterator

from mzkern.io.runs._binary import Encoding
from mzkern.io.runs._records import ArrayForm, Form, ScanMaker
from mzkern.io.runs._scan_filter import with_filter
from mzkern.io.runs._source import FileSource
from mzkern.io.runs._xml import Params, Row, Terms, as_float, as_int, batches_of
from mzkern.signals import NO_POINTS, Scan, ScanTest, unchecked_scan

_NUMBER = r"([0-9][0-9.,]*(?:[eE][+-]?[0-9]+)?)"
_DURATION = re.compile(rf"(-)?P(?:{_NUMBER}D)?T?(?:{_NUMBER}H)?(?:{_NUMBER}M)?(?:{_NUMBER}S)?")
_SECONDS = (86400, 3600, 60, 1)
_ROLES = {"m/z-int": "pairs", "m/z": "mz", "intensity": "intensity"}
_TERMS = Terms(
    is_mzxml=True,
    in_form=(
        *("@msLevel", "@polarity", "@centroided", "@scanType"),
        *("@precision", "@compressionType", "@contentType", "@pairOrder"),
    ),
    texts=("@num", "@filterLine", "@retentionTime"),
    numbers={
        "@peaksCount": "number of peaks",
        "@collisionEnergy": "collision energy",
        "precursorMz": "precursor m/z",
        "@precursorCharge": "charge",
        "@compensationVoltage": "FAIMS voltage",
        **dict.fromkeys(("@startMz", "@endMz"), "scan window"),
    },
)


class MzxmlSource(FileSource):
    def scans(self, wanted: ScanTest) -> Iterator[Scan]:
        batches = batches_of(self.path, self.chunks, _TERMS)
        return ScanMaker(self.path, _ScanForm, self.threads).scans(batches, wanted)


class _ScanForm(Form):
    def __init__(self, params: Params, arrays: list[Params], file_params: Params) -> None:
        self._level = as_int(_value(params, "msLevel") or "1", "MS level") or 1
        self._polarity = {"+": "positive", "-": "negative"}.get(_value(params, "polarity"))
        centroided = _value(params, "centroided") or _value(file_params, "centroided")
        self._centroided = centroided in ("1", "true") if centroided else None
        self._sim = _value(params, "scanType") == "SIM"
        self.arrays = [
            ArrayForm(place, role, array, _encoding_of)
            for place, array in enumerate(arrays)
            if (role := _ROLES.get(_value(array, "contentType", "pairOrder") or "m/z-int"))
        ]

    def header(self, texts: tuple[str, ...], numbers: Row) -> Scan:
        number, scan_filter, duration = texts
        _, energy, precursor, charge, voltage, low, high = numbers
        scan = unchecked_scan(
            NO_POINTS,
            NO_POINTS,
            _seconds(duration.strip()),
            self._level,
            self._polarity,
            None,
            "",
            self._centroided,
            energy,
            precursor,
            None if charge is None else as_int(charge, "charge"),
            None,
            "",
            None,
            f"scan={number}",
            None if low is None or high is None else (low, high),
            self._sim,
            None,
            voltage,
        )
        return with_filter(scan, scan_filter) if scan_filter else scan


def _value(params: Params, *names: str) -> str:
    values = (params[f"@{name}"].value for name in names if f"@{name}" in params)
    return next(filter(None, values), "")


def _seconds(duration: str) -> float:
    if not duration:
        return math.nan
    if not (found := _DURATION.fullmatch(duration)):
        return as_float(duration, "retention time")
    sign, *parts = found.groups(default="")
    pairs = zip(parts, _SECONDS, strict=True)
    total = sum(as_float(part, "retention time") * factor for part, factor in pairs if part)
    return float(-total if sign else total)


def _encoding_of(params: Params) -> Encoding:
    precision = _value(params, "precision") or "32"
    compression = _value(params, "compressionType") or "none"
    if precision not in ("32", "64") or compression not in ("none", "zlib"):
        raise ValueError(f"precision {precision!r} with compression {compression!r} is not known")
    return Encoding(">f4" if precision == "32" else ">f8", "zlib" if compression == "zlib" else "")
