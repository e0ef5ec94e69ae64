"""Reads mzML, and the XML half of imzML."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from mzkern._core.io import decode_base64
from mzkern._errors import InputError
from mzkern._typing import Doubles
from mzkern.io.runs import _vocabulary as cv
from mzkern.io.runs._binary import Encoding, check_points
from mzkern.io.runs._scan_filter import fields_in
from mzkern.io.runs._xml import RecordParser, as_float, as_int
from mzkern.signals import NO_POINTS, Scan, ScanSource, ScanTest

# The attributes of each cvParam by its accession, and of each userParam by its name.
Params: TypeAlias = dict[str, dict[str, str]]

_FUNCTION = re.compile(r"\bfunction=([0-9]{1,9})")


@dataclass(slots=True)
class BinaryArray:
    length: str | None  # if it differs from the spectrum's
    params: Params = field(default_factory=dict)
    text: str = ""


@dataclass(slots=True)
class SpectrumElement:
    """A spectrum as the file has it, with the parameters of its scan and precursor drawn in."""

    id: str
    length: str
    params: Params = field(default_factory=dict)
    arrays: list[BinaryArray] = field(default_factory=list)


class MzmlParser(RecordParser[SpectrumElement]):
    array_tag = re.compile(b"<binary>")

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.file_params: Params = {}
        self._groups: dict[str, Params] = {}
        self._spectrum: SpectrumElement | None = None
        self._params: Params = {}  # where the next parameter goes

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "cvParam":
            self._params.setdefault(attributes.get("accession", ""), attributes)
        elif tag == "userParam":
            self._params.setdefault(attributes.get("name", ""), attributes)
        elif tag == "referenceableParamGroupRef":
            if (name := attributes.get("ref", "")) not in self._groups and self._spectrum:
                raise ValueError(f"the parameter group {name!r} is not defined")
            for accession, param in list(self._groups.get(name, {}).items()):
                self._params.setdefault(accession, param)
        elif tag == "spectrum":
            length = attributes.get("defaultArrayLength") or "0"
            self._spectrum = SpectrumElement(attributes.get("id", ""), length)
            self._params = self._spectrum.params
        elif tag == "binaryDataArray" and self._spectrum:
            self._spectrum.arrays.append(array := BinaryArray(attributes.get("arrayLength")))
            self._params = array.params
        elif tag == "binary" and self._spectrum:
            self.begin_text()
        elif tag == "referenceableParamGroup":
            self._params = self._groups[attributes.get("id", "")] = {}
        elif tag == "fileContent":
            self._params = self.file_params
        elif tag == "spectrumList" and (count := attributes.get("count", "")).isdecimal():
            self.declared_count = int(count)

    def end(self, tag: str) -> None:
        if tag == "binary":
            text = self.take_text()
            if self._spectrum and self._spectrum.arrays:
                self._spectrum.arrays[-1].text = text
        elif tag == "spectrum" and self._spectrum:
            self.finished.append(self._spectrum)
            self._spectrum, self._params = None, {}
        elif tag in ("referenceableParamGroup", "fileContent"):
            self._params = {}


ArrayReader: TypeAlias = Callable[[BinaryArray, int], Doubles]


@dataclass(frozen=True)
class MzmlSource(ScanSource):
    path: Path
    progress: bool = False

    def scans(self, wanted: ScanTest) -> Iterator[Scan]:
        return scans_of(MzmlParser(self.path), wanted, _inline_array, progress=self.progress)


def scans_of(
    parser: MzmlParser, wanted: ScanTest, read_array: ArrayReader, *, progress: bool
) -> Iterator[Scan]:
    """Yield the wanted mass spectra; those of light, as from a UV detector, are left out."""
    for count, spectrum in enumerate(parser.records(progress=progress), start=1):
        if _is_light(spectrum):
            continue
        try:
            header = _header(spectrum, parser.file_params)
            if not wanted(Scan(NO_POINTS, NO_POINTS, **header)):
                continue
            scan = Scan(**header | _points(spectrum, read_array))
        except ValueError as error:
            raise InputError(
                f"{parser.path}: spectrum {count} ({spectrum.id!r}): {error}"
            ) from None
        yield scan


def _is_light(spectrum: SpectrumElement) -> bool:
    return any(term in spectrum.params for term in cv.LIGHT_SPECTRA) or any(
        cv.WAVELENGTH_ARRAY in array.params for array in spectrum.arrays
    )


def _header(spectrum: SpectrumElement, file_params: Params) -> dict[str, Any]:
    params = spectrum.params

    def number(what: str, *terms: str, read: Callable[[str, str], Any] = as_float) -> Any:
        values = (params[term].get("value") for term in terms if term in params)
        return next((read(value, what) for value in values if value), None)

    def either(one: str, other: str) -> bool | None:
        for scope in (params, file_params):
            if (one in scope) != (other in scope):
                return one in scope
        return None

    level = number("MS level", cv.MS_LEVEL, read=as_int)
    positive = either(cv.POSITIVE, cv.NEGATIVE)
    function = _FUNCTION.search(spectrum.id)
    x, y, z = (number("position", term, read=as_int) for term in cv.POSITION)
    low, high = number("scan window", cv.WINDOW_LOW), number("scan window", cv.WINDOW_HIGH)
    return {
        "time": _time(params),
        "ms_level": level or (2 if cv.MSN_SPECTRUM in params else 1),  # imzML often says 0
        "polarity": None if positive is None else "positive" if positive else "negative",
        "centroided": either(cv.CENTROID, cv.PROFILE),
        "collision_energy": number("collision energy", cv.COLLISION_ENERGY),
        "precursor_mz": number("precursor m/z", cv.SELECTED_MZ, cv.ISOLATION_TARGET),
        "precursor_charge": number("charge", cv.CHARGE, read=as_int),
        "function": int(function[1]) if function else None,
        "sim": cv.SIM_SPECTRUM in params,
        "faims_voltage": number("FAIMS voltage", cv.FAIMS_VOLTAGE),
        "mz_window": None if low is None or high is None else (low, high),
        **fields_in(params.get(cv.FILTER_STRING, {}).get("value", "")),
        "position": None if x is None or y is None else (x, y, 1 if z is None else z),
        "id": spectrum.id,
        **_scan_mobility(params),
    }


def _seconds_per_unit(param: dict[str, str], default: float) -> float:
    units = [unit for key in ("unitAccession", "unitName") if (unit := param.get(key))]
    for unit in units:
        if factor := cv.SECONDS_PER_UNIT.get(unit) or cv.SECONDS_PER_UNIT.get(unit.lower()):
            return factor
    if units:
        raise ValueError(f"{units[-1]!r} is not a known unit of time")
    return default


def _time(params: Params) -> float:
    param = params.get(cv.SCAN_START_TIME) or params.get(cv.ELUTION_TIME) or {}
    if not (value := param.get("value")):
        return math.nan
    return as_float(value, "time") * _seconds_per_unit(param, 1.0)


def _scan_mobility(params: Params) -> dict[str, Any]:
    for term in (cv.DRIFT_TIME, cv.INVERSE_MOBILITY, "drift time"):  # the last from old msconvert
        if value := params.get(term, {}).get("value"):
            implied = "Vs/cm2" if term == cv.INVERSE_MOBILITY else "ms"
            factor, unit = _mobility_unit(params[term], implied)
            return {"mobility": factor * as_float(value, "ion mobility"), "mobility_unit": unit}
    return {}


def _mobility_unit(param: dict[str, str], implied: str) -> tuple[float, str]:
    """Return the factor that gives ms or Vs/cm2, and which of them it is."""
    unit = param.get("unitAccession") or param.get("unitName", "")
    if unit == cv.INVERSE_MOBILITY_UNIT or implied == "Vs/cm2":
        return 1.0, "Vs/cm2"
    if unit in cv.SECONDS_PER_UNIT:
        return cv.SECONDS_PER_UNIT[unit] / 1e-3, "ms"
    return 1.0, implied


def _array_mobility_unit(params: Params) -> tuple[float, str] | None:
    for term, param in params.items():
        if term in cv.MOBILITY_ARRAYS:
            return _mobility_unit(param, cv.MOBILITY_ARRAYS[term])
    name = (param := params.get(cv.NON_STANDARD_ARRAY, {})).get("value", "").lower()
    if "mobility" not in name and "drift" not in name:
        return None
    if "inverse" in name or cv.INVERSE_MOBILITY.lower() in name:
        return 1.0, "Vs/cm2"
    # OpenMS, which names its arrays so, means milliseconds unless it says otherwise.
    return _mobility_unit(param, "ms")


def _points(spectrum: SpectrumElement, read_array: ArrayReader) -> dict[str, Any]:
    declared = as_int(spectrum.length, "array length")
    points: dict[str, Any] = {"mz": NO_POINTS, "intensity": NO_POINTS}
    for array in spectrum.arrays:
        length = as_int(array.length, "array length") if array.length else declared
        if cv.MZ_ARRAY in array.params:
            points["mz"] = read_array(array, length)
        elif cv.INTENSITY_ARRAY in array.params:
            points["intensity"] = read_array(array, length)
        elif mobility := _array_mobility_unit(array.params):
            factor, points["mobility_unit"] = mobility
            points["mobility"] = factor * read_array(array, length)
    check_points(points["mz"], points["intensity"], declared)
    return points


def encoding_of(params: Params) -> Encoding:
    """Read an array's number type and compression, which may come as one term or as two."""
    dtype = numpress = None
    for term, param in params.items():
        dtype = cv.NUMBER_TYPES.get(term, dtype)
        numpress = cv.NUMPRESS.get(term, numpress)
        known = term == cv.NO_COMPRESSION or term in cv.WITH_ZLIB or term in cv.NUMPRESS
        if not known and (name := param.get("name", "")).endswith(("compression", "encoding")):
            raise ValueError(f"{name} is not supported; convert the file with 'msconvert --zlib'")
    if not dtype and not numpress:
        raise ValueError("a binary array does not give its number type")
    return Encoding(dtype or "", any(term in params for term in cv.WITH_ZLIB), numpress)


def _inline_array(array: BinaryArray, length: int) -> Doubles:
    if cv.EXTERNAL_OFFSET in array.params:
        raise ValueError("the arrays are in an .ibd file, but the file is not marked as imzML")
    if not array.text:
        return NO_POINTS
    return encoding_of(array.params).decode(decode_base64(array.text), length)
