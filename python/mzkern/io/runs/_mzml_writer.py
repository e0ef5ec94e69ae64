"""Writes scans as mzML 1.1."""

import base64
import html
import math
import shutil
import tempfile
import zlib
from collections.abc import Iterable
from pathlib import Path

import numpy as np

import mzkern
from mzkern._atomic import open_text
from mzkern._typing import Doubles, PathLike
from mzkern.io.runs import _vocabulary as cv
from mzkern.io.runs._scan_filter import filter_of
from mzkern.signals import Scan

_HEAD = """\
<?xml version="1.0" encoding="utf-8"?>
<mzML xmlns="http://psi.hupo.org/ms/mzml" version="1.1.0">
<cvList count="2">
<cv id="MS" fullName="PSI Mass Spectrometry Ontology" URI="http://purl.obolibrary.org/obo/ms.obo"/>
<cv id="UO" fullName="Unit Ontology" URI="http://purl.obolibrary.org/obo/uo.obo"/>
</cvList>
<fileDescription><fileContent>
<cvParam cvRef="MS" accession="MS:1000294" name="mass spectrum" value=""/>
</fileContent></fileDescription>
<softwareList count="1"><software id="mzkern" version="{version}">
<cvParam cvRef="MS" accession="MS:1000799" name="custom unreleased software tool" value="mzkern"/>
</software></softwareList>
<instrumentConfigurationList count="1"><instrumentConfiguration id="instrument">
<cvParam cvRef="MS" accession="MS:1000031" name="instrument model" value=""/>
</instrumentConfiguration></instrumentConfigurationList>
<dataProcessingList count="1"><dataProcessing id="writing">
<processingMethod order="0" softwareRef="mzkern">
<cvParam cvRef="MS" accession="MS:1000544" name="Conversion to mzML" value=""/>
</processingMethod></dataProcessing></dataProcessingList>
<run id="run" defaultInstrumentConfigurationRef="instrument">
<spectrumList count="{count}" defaultDataProcessingRef="writing">
"""
_TAIL = "</spectrumList>\n</run>\n</mzML>\n"

_SECOND = (cv.SECOND, "second")
_MZ = ("MS:1000040", "m/z")
_VOLT = ("UO:0000218", "volt")
_MOBILITY_UNITS = {
    "ms": (cv.MILLISECOND, "millisecond"),
    "Vs/cm2": (cv.INVERSE_MOBILITY_UNIT, "volt-second per square centimeter"),
}
_MOBILITY_ARRAYS = {
    "ms": ("MS:1003153", "raw ion mobility drift time array"),
    "Vs/cm2": ("MS:1003008", "raw inverse reduced ion mobility array"),
    "": ("MS:1003007", "raw ion mobility array"),
}
_FASTEST_ZLIB = 1  # higher levels gain little on floating-point numbers


def write_mzml(scans: Iterable[Scan], path: PathLike, *, compress: bool = True) -> None:
    """Write a run, or any scans, as mzML with no loss of precision. Scans are not held in memory.

    Mobility keeps its layout: one value a scan, or one a point. Pixel positions are not written.
    """
    # The head states the number of spectra, so they wait in a file of their own.
    with (
        open_text(path) as stream,
        tempfile.TemporaryFile("w+", encoding="utf-8", newline="", dir=Path(path).parent) as body,
    ):
        count = 0
        for count, scan in enumerate(scans, start=1):
            if not isinstance(scan, Scan):
                raise TypeError(f"scans must hold only Scan objects, not {type(scan).__name__}")
            body.write(_spectrum(scan, count - 1, compress))
        stream.write(_HEAD.format(version=mzkern.__version__, count=count))
        body.seek(0)
        shutil.copyfileobj(body, stream)
        stream.write(_TAIL)


def _param(term: str, name: str, value: object = "", unit: tuple[str, str] | None = None) -> str:
    units = unit and f' unitCvRef="{unit[0][:2]}" unitAccession="{unit[0]}" unitName="{unit[1]}"'
    value = html.escape(str(value))
    return f'<cvParam cvRef="MS" accession="{term}" name="{name}" value="{value}"{units or ""}/>\n'


def _spectrum(scan: Scan, index: int, compress: bool) -> str:
    if scan.mobility_unit not in _MOBILITY_ARRAYS:
        raise ValueError(f"mobility_unit must be 'ms', 'Vs/cm2' or '', not {scan.mobility_unit!r}")
    function = "" if scan.function is None else f"function={scan.function} process=0 "
    parts = [
        f'<spectrum index="{index}" id="{function}scan={index + 1}"'
        f' defaultArrayLength="{len(scan.mz)}">\n',
        _param(cv.MS_LEVEL, "ms level", scan.ms_level),
        _param(cv.MS1_SPECTRUM, "MS1 spectrum")
        if scan.ms_level == 1
        else _param(cv.MSN_SPECTRUM, "MSn spectrum"),
    ]
    if scan.sim:
        parts.append(_param(cv.SIM_SPECTRUM, "SIM spectrum"))
    if scan.polarity:
        term = cv.POSITIVE if scan.polarity == "positive" else cv.NEGATIVE
        parts.append(_param(term, f"{scan.polarity} scan"))
    if scan.centroided is not None:
        term, name = (cv.CENTROID, "centroid") if scan.centroided else (cv.PROFILE, "profile")
        parts.append(_param(term, f"{name} spectrum"))
    return "".join(
        [*parts, _scan(scan), _precursor(scan), _arrays(scan, compress), "</spectrum>\n"]
    )


def _scan(scan: Scan) -> str:
    params = ""
    if not math.isnan(scan.time):
        params += _param(cv.SCAN_START_TIME, "scan start time", float(scan.time), _SECOND)
    if scan_filter := filter_of(scan):
        params += _param(cv.FILTER_STRING, "filter string", scan_filter)
    if scan.faims_voltage is not None:
        voltage = float(scan.faims_voltage)
        params += _param(cv.FAIMS_VOLTAGE, "FAIMS compensation voltage", voltage, _VOLT)
    if scan.mobility is not None and not isinstance(scan.mobility, np.ndarray):
        term, name = cv.DRIFT_TIME, "ion mobility drift time"
        if scan.mobility_unit == "Vs/cm2":
            term, name = cv.INVERSE_MOBILITY, "inverse reduced ion mobility"
        params += _param(term, name, float(scan.mobility), _MOBILITY_UNITS.get(scan.mobility_unit))
    if scan.mz_window is not None:
        low = _param(cv.WINDOW_LOW, "scan window lower limit", float(scan.mz_window[0]), _MZ)
        high = _param(cv.WINDOW_HIGH, "scan window upper limit", float(scan.mz_window[1]), _MZ)
        params += (
            f'<scanWindowList count="1"><scanWindow>\n{low}{high}</scanWindow></scanWindowList>\n'
        )
    combination = _param("MS:1000795", "no combination")
    return f'<scanList count="1">\n{combination}<scan>\n{params}</scan>\n</scanList>\n'


def _precursor(scan: Scan) -> str:
    ion = energy = ""
    if scan.precursor_mz is not None:
        ion += _param(cv.SELECTED_MZ, "selected ion m/z", float(scan.precursor_mz), _MZ)
    if scan.precursor_charge is not None:
        ion += _param(cv.CHARGE, "charge state", scan.precursor_charge)
    if scan.collision_energy is not None:
        unit = ("UO:0000266", "electronvolt")
        energy = _param(cv.COLLISION_ENERGY, "collision energy", float(scan.collision_energy), unit)
    if not ion and not energy:
        return ""
    if ion:
        ion = f'<selectedIonList count="1"><selectedIon>\n{ion}</selectedIon></selectedIonList>\n'
    method = _param("MS:1000044", "dissociation method")
    return (
        f'<precursorList count="1"><precursor>\n{ion}'
        f"<activation>\n{method}{energy}</activation>\n</precursor></precursorList>\n"
    )


def _arrays(scan: Scan, compress: bool) -> str:
    counts = ("MS:1000131", "number of detector counts")
    arrays = [
        _array(scan.mz, _param(cv.MZ_ARRAY, "m/z array", unit=_MZ), compress),
        _array(
            scan.intensity, _param(cv.INTENSITY_ARRAY, "intensity array", unit=counts), compress
        ),
    ]
    if isinstance(scan.mobility, np.ndarray):
        unit = scan.mobility_unit
        kind = _param(*_MOBILITY_ARRAYS[unit], unit=_MOBILITY_UNITS.get(unit))
        arrays.append(_array(scan.mobility, kind, compress))
    return f'<binaryDataArrayList count="{len(arrays)}">\n{"".join(arrays)}</binaryDataArrayList>\n'


def _array(values: Doubles, kind: str, compress: bool) -> str:
    with np.errstate(over="ignore"):
        single = values.astype("<f4")
    if np.array_equal(single, values):
        data, precision = single.tobytes(), _param(cv.FLOAT32, "32-bit float")
    else:
        data, precision = values.astype("<f8").tobytes(), _param(cv.FLOAT64, "64-bit float")
    term, name = (cv.ZLIB, "zlib") if compress else (cv.NO_COMPRESSION, "no")
    text = base64.b64encode(zlib.compress(data, _FASTEST_ZLIB) if compress else data).decode()
    return (
        f'<binaryDataArray encodedLength="{len(text)}">\n'
        f"{precision}{_param(term, f'{name} compression')}{kind}"
        f"<binary>{text}</binary>\n</binaryDataArray>\n"
    )
