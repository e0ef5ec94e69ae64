"""Peak lists: a row a peak, with or without a header. SurfaceLab spectra are among them."""

import re
import warnings

import numpy as np

from mzkern._errors import MzkernWarning
from mzkern.io._text import is_number, quoted
from mzkern.io.tables._dialect import BLANKS
from mzkern.io.tables._table import HEAD_ROWS, Table, find_title, has_no_value, normalise
from mzkern.signals import PeakList

MZ_TITLES = (
    *("m/z", "m/z value", "m/z values", "measured m/z", "observed m/z", "meas. m/z", "obs. m/z"),
    *("exp. m/z", "experimental m/z", "m/z exp", "peak m/z", "centroid m/z", "calibrated m/z"),
    *("average mz", "row m/z", "mzmed", "m/z array", "mass-to-charge", "mass/charge", "m/q", "m/e"),
    *("mass", "masses", "measured mass", "observed mass", "center mass", "centroid mass"),
    *("peak mass", "mass / u", "exact mass", "masse", "centroid"),
)
INTENSITY_TITLES = (
    *("intensity", "intensities", "I", "int", "intens.", "peak height", "height", "abundance"),
    *("abund", "counts", "corrected area", "peak area", "area", "into", "signal", "cps", "I %"),
    *("relative", "rel. int.", "rel. ab."),
)
_INTENSITY_WORDS = ("intens", "abund", "height", "area", "counts")
_LABEL_TITLES = ("label", "peak label", "assignment", "annotation", "name")
_DAMAGED = re.compile(r"(?i)|-?inf\w*|nan?|n/a|null|#\S+[!?]|#n/a|.*\d[.,]\d.*|\d.*")
_LEADING_DECIMAL = re.compile(r"\s*\d+[.,]\d+(?![^\s,;])")
_MOST_UNTITLED_COLUMNS = 12  # a wider table of bare numbers is a matrix


def without_column_numbers(rows: Table) -> Table:
    """Drop the header that pandas gives untitled columns, which would pass for a peak or ions."""
    numbered = len(rows) > 1 and rows.cells(0) in (["0"], ["", "0"], ["0", "1"], ["", "0", "1"])
    # A spectrum with a row for every nominal mass may start with the same numbers.
    return rows.starting_at(1) if numbered and rows.cells(1)[:1] != ["1"] else rows


def header_row(rows: Table, near: int | None = None) -> int | None:
    """Return the row that has an m/z title among other titles, looking no further than ``near``."""
    found = None
    last = min(len(rows), HEAD_ROWS) if near is None else min(len(rows), near + 2)
    for row in range(last):
        if "m" not in (line := rows.raw[row].lower()) and "centroid" not in line:
            continue  # no title of the m/z can be here, and most rows are numbers
        titles = rows.header(row)
        if not any(map(is_number, titles)) and find_title(titles, MZ_TITLES) is not None:
            if len(titles) >= rows.width and (
                rows.separator != BLANKS or len(titles) == rows.width
            ):
                return row
            if not rows.raw[row].startswith("#") and len(titles) > 1:
                found = row
    return found


def parse_peak_list(rows: Table, row: int | None) -> PeakList:
    """Read the peaks below the header ``row``, if there is one. Without intensities, each is 1."""
    if row is not None:
        table = rows.starting_at(row + 1 + _has_units(rows, row + 1), rows.header(row))
        if table.separator == BLANKS and len(table) and len(table.titles) > table.width:
            cause = f"{len(table.titles)} words head {table.width} columns; separate them by tabs"
            raise rows.error(row, cause)
        mz, intensity, label = _titled_columns(table)
    else:
        first = _first_peak_row(rows)
        _refuse_other_titles(rows, first)
        table = rows.starting_at(first)
        mz, intensity, label = _untitled_columns(table)
    if not len(table):
        raise rows.error(-1, "there are no peaks below the header")
    masses = table.numbers(mz)
    for row in np.flatnonzero(masses < 0)[:1].tolist():
        raise table.error(row, f"the m/z {masses[row]:g} is negative")
    return PeakList(
        masses,
        np.ones(len(table)) if intensity is None else table.intensities([intensity])[:, 0],
        () if label is None else tuple(table.texts(label)),
    )


def _titled_columns(table: Table) -> tuple[int, int | None, int | None]:
    mz, intensity = table.require(*MZ_TITLES), table.find(*INTENSITY_TITLES)
    names = [normalise(title) for title in table.titles]
    if intensity is None:
        worded = (i for word in _INTENSITY_WORDS for i, name in enumerate(names) if word in name)
        intensity = next(worded, None)
    if intensity is None and len(table):
        cells = table.cells(0)[: len(names)]
        others = [i for i, cell in enumerate(cells) if i > mz and is_number(cell)]
        if others == [1]:  # a column named after the sample
            intensity = 1
        elif others:
            warnings.warn(
                f"{table.path}: no column is titled as an intensity, so each peak gets 1",
                MzkernWarning,
                stacklevel=2,
            )
    return mz, intensity, table.find(*_LABEL_TITLES)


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


def _refuse_other_titles(rows: Table, first: int) -> None:
    """A table whose header names no m/z is most likely about something else."""
    if first == 0 or rows.raw[first - 1].startswith("#") or rows.separator == BLANKS:
        return
    titles = rows.cells(first - 1)
    if len(titles) != rows.width or len(titles) == 1 or any(map(is_number, titles)):
        return
    if len(titles) > 2 or find_title(titles[1:], ("y", *INTENSITY_TITLES)) is None:
        rows.starting_at(first, titles).require("m/z", "mass")


def _has_units(rows: Table, row: int) -> bool:
    """Tell whether a row below the header holds only words, as the units of Origin's exports do."""
    cells = rows.cells(row) if row + 1 < len(rows) else []
    return not any(map(is_number, cells)) and not all(map(has_no_value, cells))


def _untitled_columns(table: Table) -> tuple[int, int | None, int | None]:
    if not len(table):
        return 0, None, None
    if table.width > _MOST_UNTITLED_COLUMNS:
        raise table.error(
            0,
            f"{table.width} columns are too many for a peak list with no 'm/z' title, and a matrix "
            "table needs a header row such as 'time (s),100.1,101.2'",
        )
    last_rows = (table.cells(row) for row in range(len(table))[-3:])
    cells = max(last_rows, key=lambda cells: sum(map(is_number, cells)))
    numeric = [column for column, cell in enumerate(cells) if is_number(cell)] or [0]
    if len(numeric) > 1 and len(table) > 1 and _is_row_count(table, numeric):
        numeric.pop(0)
    mz = numeric[0]
    label = 0 if mz and not is_number(cells[0]) else None
    return mz, mz + 1 if mz + 1 in numeric else None, label


def _is_row_count(table: Table, numeric: list[int]) -> bool:
    values = table.numbers(numeric[0])
    counts = values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))
    # A nominal-mass spectrum may start at 1 too, but has only two columns.
    return counts and (len(numeric) > 2 or values[0] == 0)
