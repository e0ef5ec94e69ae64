"""Finds the header and the rows of a peak list. SurfaceLab spectra are among them."""

import re
import warnings

import numpy as np

from mzkern._errors import InputError, MzkernWarning
from mzkern.io._text import is_number, quoted
from mzkern.io.tables._dialect import BLANKS
from mzkern.io.tables._table import HEAD_ROWS, Table, find_title, has_no_value
from mzkern.io.tables._titles import MZ_TITLES as MZ_TITLES, intensity_columns, mz_columns

_DAMAGED = re.compile(r"(?i)|-?inf\w*|nan?|n/a|null|#\S+[!?]|#n/a|.*\d[.,]\d.*|\d.*")
_LEADING_DECIMAL = re.compile(r"\s*\d+[.,]\d+(?![^\s,;])")
_SUMMARY = re.compile(r"(?i)(?:(?:grand |sub)?totals?|sum|summe|gesamt|somme|tic|mean|average):?")
_ROUNDING = 1e-6
_MOST_SUMMARY_ROWS = 5
_MOST_SUMMED_ROWS = 10_000  # longer lists come from an instrument, and not from a spreadsheet
_TIME_TITLE = re.compile(r"(?i)\b(?:time|rt|min|minutes|seconds|wavelength|nanometers)\b")


def without_column_numbers(rows: Table) -> Table:
    """Drop the header that pandas gives untitled columns, which would pass for a peak or ions."""
    numbered = len(rows) > 1 and rows.cells(0) in (["0"], ["", "0"], ["0", "1"], ["", "0", "1"])
    # A spectrum with a row for every nominal mass may start with the same numbers.
    return rows.starting_at(1) if numbered and rows.cells(1)[:1] != ["1"] else rows


def header_row(
    rows: Table, near: int | None = None, mz_column: str | int | None = None
) -> int | None:
    """Return the row that has an m/z title among other titles, looking no further than ``near``."""
    is_named = isinstance(mz_column, str) and not mz_column.strip().isdecimal()
    found = None
    last = min(len(rows), HEAD_ROWS) if near is None else min(len(rows), near + 2)
    for row in range(last):
        if not is_named and "m" not in (line := rows.raw[row].lower()) and "centroid" not in line:
            continue  # no title of the m/z can be here, and most rows are numbers
        titles = rows.header(row)
        if is_named:
            fits = mz_column in titles or find_title(titles, [str(mz_column)]) is not None
        else:
            fits = bool(mz_columns(titles)) and not _has_values(titles)
        if fits:
            if len(titles) >= rows.width and (
                rows.separator != BLANKS or len(titles) == rows.width
            ):
                return row
            if not rows.raw[row].startswith("#") and len(titles) > 1:
                found = row
    return found


def _has_values(titles: list[str]) -> bool:
    """Samples may be titled 1, 2, 3, but then the m/z stands beside a retention time."""
    return any(map(is_number, titles)) and find_title(titles, ("rt", "retention time")) is None


def peak_rows(rows: Table, header: int | None, *, is_named: bool = False) -> Table:
    """Return the peaks under their titles, if any. ``is_named``: the user named the m/z column."""
    if header is None:
        first = _first_peak_row(rows)
        header = _unusual_header(rows, first, is_named)
    if header is None:
        table = rows.starting_at(first)
    else:
        _refuse_several_spectra(rows, header)
        table = rows.starting_at(header + 1 + _has_units(rows, header + 1), rows.header(header))
        if table.separator == BLANKS and len(table) and len(table.titles) > table.width:
            cause = f"{len(table.titles)} words head {table.width} columns; separate them by tabs"
            raise rows.error(header, cause)
    if not len(table):
        raise rows.error(-1, "there are no peaks below the header")
    return _without_summaries(table)


def _refuse_several_spectra(rows: Table, header: int) -> None:
    if (count := rows.raw[header:].count(rows.raw[header])) > 1:
        raise rows.error(
            rows.raw.index(rows.raw[header], header + 1),
            f"the titles come again, so this file holds {count} separate spectra, not one peak "
            "list; save each in a file of its own, or export the run",
        )


def _without_summaries(table: Table) -> Table:
    """Drop the rows of totals and means that spreadsheets put at the end, or at the top."""
    ends = sorted({*range(len(table))[-_MOST_SUMMARY_ROWS - 1 :], 0})
    found = [row for row in ends if any(map(_SUMMARY.fullmatch, table.cells(row)))]
    if len(found) == len(ends):  # then the word is a label, as of the kind of mass
        return table
    if not (found := found or ([len(table) - 1] if _ends_in_sums(table) else [])):
        return table
    warnings.warn(
        f"{table.path}: line {table.lines[min(found)]}: "
        f"{quoted(table.raw[min(found)])} sums up other rows, and is left out",
        MzkernWarning,
        stacklevel=2,
    )
    return table.take([row for row in range(len(table)) if row not in found])


def _ends_in_sums(table: Table) -> bool:
    """Tell whether the last row adds up two or more columns, as no peak does."""
    columns = [column for column, cell in enumerate(table.cells(-1)) if is_number(cell)]
    if len(columns) < 2 or not 3 <= len(table) <= _MOST_SUMMED_ROWS:
        return False
    try:
        values = table.matrix(columns, missing=0.0)
    except InputError:  # it is raised again if the column is needed
        return False
    return bool(np.allclose(values[:-1].sum(axis=0), values[-1], rtol=_ROUNDING, atol=0))


def _first_peak_row(rows: Table) -> int:
    """Skip titles: the rows at the top with fewer numbers than a peak has, and other text."""

    def pattern(row: int) -> list[bool]:
        return [is_number(cell) for cell in rows.cells(row)]

    usual = max((pattern(row) for row in range(len(rows))[-3:]), key=sum)
    if not any(usual):
        raise rows.error(-1, f"{quoted(rows.raw[-1])} is no row of a peak list or a matrix table")
    column = usual.index(True)

    def is_peak(row: int) -> bool:
        numeric, cells = pattern(row), rows.cells(row)
        if _LEADING_DECIMAL.match(rows.raw[row]):
            return True
        if numeric == [True] or (column < len(numeric) and numeric[column] and column in (0, 1)):
            return not rows.raw[row].startswith("#") and (not column or len(numeric) >= len(usual))
        # A damaged first peak must be reported, not skipped as a title like "Sample 12".
        like_a_peak = len(numeric) == len(usual) and any(numeric)
        return like_a_peak and (numeric[column] or bool(_DAMAGED.fullmatch(cells[column])))

    first = next(filter(is_peak, range(len(rows))), None)
    if first is None:
        raise rows.error(None, "there are only comments")
    return first


def _unusual_header(rows: Table, first: int, is_named: bool) -> int | None:
    """Return the row above the peaks if it heads them, although no usual title names the m/z."""
    if first == 0:
        return None
    titles = rows.header(first - 1)
    if len(titles) != rows.width or any(map(is_number, titles)):
        return None
    has_intensity = bool(intensity_columns(titles[1:])) or find_title(titles[1:], ["y"]) is not None
    is_chromatogram = has_intensity and any(map(_TIME_TITLE.search, titles[:2]))
    if is_chromatogram or (has_intensity and mz_columns(titles, loosely=True)):
        return first - 1
    if rows.raw[first - 1].startswith("#") or rows.separator == BLANKS or len(titles) == 1:
        return None  # it may be any remark
    # A wider table whose header names no m/z is most likely about something else.
    return None if len(titles) == 2 and has_intensity and not is_named else first - 1


def _has_units(rows: Table, row: int) -> bool:
    """Tell whether a row below the header holds only words, as the units of Origin's exports do."""
    cells = rows.cells(row) if row + 1 < len(rows) else []
    return not any(map(is_number, cells)) and not all(map(has_no_value, cells))
