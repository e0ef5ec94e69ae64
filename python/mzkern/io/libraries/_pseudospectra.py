"""Deconvoluted GC-MS spectra: tables of grouped peaks, MSP, MGF and MS-DIAL alignments."""

import collections
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mzkern._arguments import as_choice
from mzkern._errors import InputError
from mzkern._typing import Doubles, PathLike
from mzkern.io._detect import open_source
from mzkern.io._files import Source
from mzkern.io._text import parse_number, quoted
from mzkern.io.libraries._spectra import read_spectra
from mzkern.io.tables import Table, column_in_minutes, has_no_value, read_table, refuse_cells
from mzkern.signals import (
    COLUMN_TITLES,
    Pseudospectra,
    TimeUnit,
    find_columns,
)

_ALIGNMENT_ID = "Alignment ID"
_HEADER_MARKS = (_ALIGNMENT_ID, *COLUMN_TITLES["mz"], *COLUMN_TITLES["pcgroup"])
# Whole numbers up to this are exact as floats.
_EXACT = 2.0**53


def read_pseudospectra(path: PathLike, *, time_unit: TimeUnit | None = None) -> Pseudospectra:
    """Read the deconvoluted spectra of one GC-MS run.

    The file is a table with the columns ``mz, rt, into, pcgroup`` (as from XCMS and CAMERA), an
    MSP or MGF file with retention times, or an alignment table of MS-DIAL. ``time_unit`` is that
    of times which state none. By default they are minutes, or seconds if they pass 200.
    """
    as_choice(time_unit, "time_unit", (None, "min", "s"))
    source = open_source(path)
    path, kind = source.path, source.kind
    if kind in ("msp", "mgf") or path.suffix.lower() in (".msp", ".mgf"):
        return _from_library(source, time_unit)
    if kind != "table":
        raise InputError(
            f"{path}: this {kind} file holds no deconvoluted spectra; give a table with "
            "mz, rt, into and pcgroup, an MSP or MGF file, or an MS-DIAL alignment table"
        )
    table = read_table(source, expect=_HEADER_MARKS)
    if not len(table):
        raise table.error(None, "the table has no rows")
    if table.find(_ALIGNMENT_ID) is not None:
        return _from_alignment(table, time_unit)
    try:
        mz, time, area, group = find_columns(table.titles)
    except ValueError as error:
        raise table.error(None, str(error)) from None
    names = _group_names(table, group)
    areas = table.numbers(area, missing=math.nan)
    refuse_cells(table, areas < 0, area, "is negative")
    times = column_in_minutes(table, time, time_unit, len(np.unique(names)))
    return Pseudospectra(_masses(table, mz), times, areas, names)


def _masses(table: Table, column: int) -> Doubles:
    mz = table.numbers(column)
    refuse_cells(table, mz <= 0, column, "is not a positive m/z")
    return mz


def _group_names(table: Table, column: int) -> NDArray[Any]:
    """Whole numbers, which most tables have, are read by the fast parser."""
    try:
        numbers = table.numbers(column)
        if ((numbers == numbers.round()) & (np.abs(numbers) < _EXACT)).all():
            return numbers.astype(np.int64)
    except InputError:
        pass
    names = table.texts(column)
    refuse_cells(
        table, np.array([has_no_value(name) for name in names]), column, "names no spectrum"
    )
    return np.array(names)


def _from_library(path: Source, time_unit: TimeUnit | None) -> Pseudospectra:
    """A spectrum is known by its name, with its number where names repeat or are missing."""
    spectra = read_spectra(path, time_unit=time_unit)
    uses = collections.Counter(spectrum.name for spectrum in spectra)
    names, times = [], []
    for number, spectrum in enumerate(spectra, start=1):
        place = f"{path}: spectrum {number} ({quoted(spectrum.name)})"
        if spectrum.time is None:
            raise InputError(f"{place}: there is no retention time")
        if (spectrum.mz <= 0).any() or (spectrum.intensity < 0).any():
            raise InputError(f"{place}: a peak has no m/z or a negative intensity")
        name = spectrum.name
        names.append(str(number) if not name else name if uses[name] == 1 else f"{name} #{number}")
        times.append(round(spectrum.time / 60, 10))  # undoes the rounding of minutes to seconds
    sizes = [len(spectrum) for spectrum in spectra]
    return Pseudospectra(
        np.concatenate([spectrum.mz for spectrum in spectra]),
        np.repeat(times, sizes),
        np.concatenate([spectrum.intensity for spectrum in spectra]),
        np.repeat(names, sizes),
    )


def _from_alignment(table: Table, time_unit: TimeUnit | None) -> Pseudospectra:
    """A row of a GC-MS project holds a spectrum; that of a soft-ionisation project one ion."""
    names = _group_names(table, table.require(_ALIGNMENT_ID))
    times = column_in_minutes(table, table.require("Average Rt"), time_unit, len(table))
    if table.find("Average Mz") is not None and table.find("EI spectrum") is None:
        # The isotope peaks in that column stand at calculated positions, so only the first counts.
        listed = _peak_cells(table, table.require("MS1 isotopic spectrum"))
        heights = [peaks[0][1] if peaks else math.nan for peaks in listed]
        return Pseudospectra(
            _masses(table, table.require("Average Mz")), times, np.array(heights), names
        )
    spectra = _peak_cells(table, table.require("EI spectrum"))
    mz, areas = np.array([peak for peaks in spectra for peak in peaks]).reshape(-1, 2).T
    sizes = [len(peaks) for peaks in spectra]
    return Pseudospectra(mz, np.repeat(times, sizes), areas, np.repeat(names, sizes))


def _peak_cells(table: Table, column: int) -> list[list[tuple[float, float]]]:
    """Read cells such as "73.047:1000 147.066:420"."""

    def peak(word: str, row: int) -> tuple[float, float]:
        mz, height = (parse_number(part) for part in word.partition(":")[::2])
        if mz is None or height is None or mz <= 0 or height < 0:
            cause = f"{quoted(word)} is not a peak written as m/z:intensity"
            raise table.error(row, f"column {quoted(table.titles[column])}: {cause}")
        return mz, height

    return [
        [] if has_no_value(cell) else [peak(word, row) for word in cell.split()]
        for row, cell in enumerate(table.texts(column))
    ]
