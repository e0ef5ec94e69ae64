"""Deconvoluted GC-MS spectra, from whichever program."""

import collections
import re
from pathlib import Path

import numpy as np

from mzkern._arguments import as_choice
from mzkern._errors import InputError
from mzkern._typing import Doubles, PathLike
from mzkern.io._detect import open_source
from mzkern.io._files import Source, as_path
from mzkern.io._text import parse_number, quoted, read_text
from mzkern.io.libraries._elu import is_elu, parse_elu
from mzkern.io.libraries._peak_tables import Column, read_peak_table
from mzkern.io.libraries._spectra import read_spectra
from mzkern.signals import Pseudospectra, Spectrum, TimeUnit, in_minutes

# What `deconvolve` writes for one run, and for a study.
_LIBRARIES_OF_A_FOLDER = ("spectra.msp", "study.msp")
_NUMBER = r"(\d+(?:[.,]\d+)?)"
# "Rt: 12.502" as from eRah and "Rt=750.12" as from RAMClustR; or else "Unknown at 12.502 min".
_TIMES_IN_TEXT = (
    re.compile(
        rf"(?i)(?<![a-z])(?:rt|retention[ _]?time)\s*[:=]?\s*{_NUMBER}\s*(min|s(?:ec\w*)?\b)?"
    ),
    re.compile(rf"(?i)(?<![\w.,]){_NUMBER}\s*(min)(?:utes)?\b"),
)


def read_pseudospectra(
    path: PathLike,
    *,
    time_unit: TimeUnit | None = None,
    mz_column: Column = None,
    intensity_column: Column = None,
) -> Pseudospectra:
    """Read the deconvoluted spectra of one GC-MS run.

    Args:
        path: A table of grouped peaks (``mz, rt, into, pcgroup``; XCMS with CAMERA, MZmine or
            MS-DIAL), an MSP or MGF file with retention times, an ELU file of AMDIS, or the folder
            that ``mzkern deconvolve`` wrote.
        time_unit: That of times which state none. By default minutes, or seconds if they pass 200.
        mz_column, intensity_column: A table's columns, by title or by number from 1.
    """
    as_choice(time_unit, "time_unit", (None, "min", "s"))
    source = open_source(deconvoluted_file(path))
    path, kind = source.path, source.kind
    if kind in ("msp", "mgf") or path.suffix.lower() in (".msp", ".mgf"):
        if is_elu(text := read_text(source)):
            return parse_elu(path, text)
        return _from_library(source, time_unit)
    if kind != "table":
        raise InputError(
            f"{path}: this {kind} file holds no deconvoluted spectra; give a table with "
            "mz, rt, into and pcgroup, or an MSP, MGF or ELU file"
        )
    return read_peak_table(source, time_unit, mz_column, intensity_column)


def deconvoluted_file(path: PathLike) -> PathLike:
    """Return the spectra in a folder that ``deconvolve`` wrote, and any other path as it is."""
    libraries = (Path(as_path(path), name) for name in _LIBRARIES_OF_A_FOLDER)
    return next(filter(Path.is_file, libraries), path)


def _from_library(path: Source, time_unit: TimeUnit | None) -> Pseudospectra:
    """A spectrum is known by its name, with its number where names repeat or are missing."""
    spectra = read_spectra(path, time_unit=time_unit)
    uses = collections.Counter(spectrum.name for spectrum in spectra)
    names = []
    for number, spectrum in enumerate(spectra, start=1):
        place = f"{path}: spectrum {number} ({quoted(spectrum.name)})"
        if spectrum.time is None and _time_in_text(spectrum) is None:
            raise InputError(f"{place}: there is no retention time")
        if (spectrum.mz <= 0).any() or (spectrum.intensity < 0).any():
            raise InputError(f"{place}: a peak has no m/z or a negative intensity")
        name = spectrum.name
        names.append(str(number) if not name else name if uses[name] == 1 else f"{name} #{number}")
    sizes = [len(spectrum) for spectrum in spectra]
    return Pseudospectra(
        np.concatenate([spectrum.mz for spectrum in spectra]),
        np.repeat(_minutes(spectra, time_unit), sizes),
        np.concatenate([spectrum.intensity for spectrum in spectra]),
        np.repeat(names, sizes),
    )


def _minutes(spectra: list[Spectrum], time_unit: TimeUnit | None) -> Doubles:
    stated = [
        (each.time, "s") if each.time is not None else _time_in_text(each) for each in spectra
    ]
    times, units = (np.array(column) for column in zip(*filter(None, stated), strict=True))
    times[units == "s"] /= 60
    times[units == ""] = in_minutes(times[units == ""], time_unit, len(spectra))
    # This undoes the rounding of minutes to seconds.
    return np.array([round(time, 10) for time in times.tolist()])


def _time_in_text(spectrum: Spectrum) -> tuple[float, str] | None:
    """Return the time in a comment or the name, and its unit: "s", "min", or "" if it has none."""
    comments = [text for key, text in spectrum.metadata.items() if "comment" in key.casefold()]
    for pattern in _TIMES_IN_TEXT:
        for text in (*comments, spectrum.name):
            if (found := pattern.search(text)) and (time := parse_number(found[1])) is not None:
                return time, {"m": "min", "s": "s", "": ""}[(found[2] or "")[:1].lower()]
    return None
