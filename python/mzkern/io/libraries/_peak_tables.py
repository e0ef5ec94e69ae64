"""Tables of grouped peaks: XCMS with CAMERA, MZmine, MS-DIAL, and what ``deconvolve`` writes."""

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mzkern._errors import InputError, MzkernWarning
from mzkern._typing import Doubles, Integers
from mzkern.io._files import Source
from mzkern.io._text import parse_number, quoted
from mzkern.io.tables import (
    Table,
    choose_columns,
    column_in_minutes,
    has_no_value,
    read_table,
    refuse_cells,
)
from mzkern.signals import COLUMN_TITLES, Pseudospectra, TimeUnit, find_column, find_columns

_ALIGNMENT_ID = "Alignment ID"
_HEADER_MARKS = (_ALIGNMENT_ID, "apex_s", *COLUMN_TITLES["mz"], *COLUMN_TITLES["pcgroup"])
# Titles that only MZmine's two exports have, and those of its optional groups.
_MZMINE_MARKS = ("row ID", "row m/z", "mz_range:min", "rt_range:min")
_MZMINE_GROUPS = ("correlation group ID", "feature_group")
# Features whose apexes lie this close, in minutes, are taken for one compound.
_SAME_APEX_MIN = 0.015
# Whole numbers up to this are exact as floats.
_EXACT = 2.0**53

Column = str | int | None


def read_peak_table(
    source: Source, time_unit: TimeUnit | None, mz_column: Column, intensity_column: Column
) -> Pseudospectra:
    """Where there is a column a sample, a peak's area is their mean."""
    named = [mz_column] if isinstance(mz_column, str) and not mz_column.isdecimal() else []
    table = read_table(source, expect=[*_HEADER_MARKS, *named])
    if not len(table):
        raise table.error(None, "the table has no rows")
    if table.find(_ALIGNMENT_ID) is not None:
        return _from_alignment(table, time_unit)
    if table.find("compound") == 0 and find_column(table.titles, "rt") is None:
        return _from_deconvolve(table)

    is_mzmine = table.find(*_MZMINE_MARKS) is not None
    mz, areas = _peak_columns(table, mz_column, intensity_column)
    if is_mzmine:
        (time,) = _required(table, "rt")
        times = column_in_minutes(table, time, time_unit, 0)
        return Pseudospectra(mz, times, areas, _mzmine_groups(table, times, areas))
    time, group = _required(table, "rt", "pcgroup")
    names = _group_names(table, group)
    times = column_in_minutes(table, time, time_unit, len(np.unique(names)))
    return Pseudospectra(mz, times, areas, names)


def _required(table: Table, *columns: str) -> list[int]:
    try:
        return find_columns(table.titles, columns)
    except ValueError as error:
        raise table.error(None, str(error)) from None


def _peak_columns(table: Table, mz: Column, area: Column) -> tuple[Doubles, Doubles]:
    """Return the m/z and the area. Columns are named as the user does: by title, or from 1."""
    mz = _required(table, "mz")[0] + 1 if mz is None else mz
    if area is None and (usual := find_column(table.titles, "into")) is not None:
        area = usual + 1
    with warnings.catch_warnings(action="ignore" if len(table.titles) <= 3 else None):
        chosen = choose_columns(table, mz, area)
    columns = list(chosen.intensity)
    if not columns:
        _required(table, "into")
    areas = table.matrix(columns, missing=math.nan)
    for column, values in zip(columns, areas.T, strict=True):
        refuse_cells(table, values < 0, column, "is negative")
    # A sample that lacks a peak has none of it.
    mean = np.where(np.isnan(areas).all(axis=1), np.nan, np.nan_to_num(areas).mean(axis=1))
    return _masses(table, chosen.mz), mean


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


def _mzmine_groups(table: Table, times: Doubles, areas: Doubles) -> Integers:
    """Keep MZmine's groups. A feature in none stands alone, unless there are no groups at all."""
    column = table.find(*_MZMINE_GROUPS)
    groups = np.full(len(table), np.nan) if column is None else table.numbers(column, math.nan)
    if not (alone := np.isnan(groups)).all():
        groups[alone] = np.nanmax(groups) + 1 + np.arange(alone.sum())
        return groups.astype(np.int64)
    warnings.warn(
        f"{table.path}: the features are not grouped, so those within {_SAME_APEX_MIN} min of a "
        "stronger one are taken for one compound",
        MzkernWarning,
        stacklevel=2,
    )
    return _by_apex(times, np.nan_to_num(areas))


def _by_apex(times: Doubles, areas: Doubles) -> Integers:
    """The strongest feature that is left starts each group."""
    order = np.argsort(times, kind="stable")
    first, end = (np.searchsorted(times[order], times + side * _SAME_APEX_MIN) for side in (-1, 1))
    groups, count = np.zeros(len(times), np.int64), 0
    for seed in np.argsort(-areas, kind="stable").tolist():
        if not groups[seed]:
            near = order[first[seed] : end[seed]]
            groups[near[groups[near] == 0]] = (count := count + 1)
    return groups


def _from_deconvolve(table: Table) -> Pseudospectra:
    """Join ions.csv and compounds.csv, of which ``table`` is either. Both must list a compound."""
    is_ions = table.find("apex_s") is None
    other = table.path.with_name("compounds.csv" if is_ions else "ions.csv")
    if not other.is_file():
        raise table.error(None, f"this table of compounds needs {other.name} beside it")
    ions, compounds = (table, read_table(other)) if is_ions else (read_table(other), table)
    listed = _group_names(compounds, compounds.require("compound")).tolist()
    apex = dict(zip(listed, compounds.numbers(compounds.require("apex_s")) / 60, strict=True))
    names = _group_names(ions, ions.require("compound"))
    times = np.array([apex.get(name, np.nan) for name in names.tolist()])
    mz, areas = _peak_columns(ions, None, None)
    return Pseudospectra(*(column[np.isfinite(times)] for column in (mz, times, areas, names)))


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
