"""Lists of calibrants: Bruker .ref files, tables with an m/z column, and bare lists."""

import dataclasses
import re

import numpy as np

from mzkern._typing import Doubles, PathLike
from mzkern.io._text import is_number, quoted
from mzkern.io.tables._dialect import BLANKS
from mzkern.io.tables._peak_lists import MZ_TITLES, header_row
from mzkern.io.tables._table import Table, read_rows

# A table may hold both, and the true value is what counts.
_TRUE_MZ_TITLES = (
    *("reference m/z", "reference mass", "calculated m/z", "calc. m/z", "theoretical m/z"),
    *("theoretical mass", "exact m/z", *MZ_TITLES),
)
# Spreadsheets and SurfaceLab add such a row, whose numbers belong to no ion.
_TOTAL_ROW = re.compile(r"""(?i)[\s,;"']*(grand total|totals?|sum):?["']?(?![^\s,;])""")


def read_calibrants(path: PathLike) -> Doubles:
    """Read the true m/z of calibrant ions. With no header, they are the first decimal numbers."""
    table, column = _mz_column(_without_totals(read_rows(path)))
    if not len(table):
        raise table.error(None, "there are no calibrants below the header")
    mz = table.numbers(column)
    for row in np.flatnonzero(mz <= 0)[:1].tolist():
        raise table.error(row, f"the m/z {mz[row]:g} is not positive")
    return mz


def _without_totals(rows: Table) -> Table:
    kept = [row for row, line in enumerate(rows.raw) if not _TOTAL_ROW.match(line)]
    if not kept:
        raise rows.error(None, "there are totals, but no calibrants")
    return dataclasses.replace(rows, raw=[rows.raw[row] for row in kept], lines=rows.lines[kept])


def _mz_column(rows: Table) -> tuple[Table, int]:
    # The comment atop a .ref file names the columns by other separators than its rows have.
    if rows.separator == BLANKS and len(uncommented := rows.starting_at(0)):
        rows = uncommented
    titled = rows.with_header(_TRUE_MZ_TITLES)
    if (row := header_row(rows)) is not None:
        titled = rows.starting_at(row + 1, rows.header(row))
    if (column := titled.find(*_TRUE_MZ_TITLES)) is not None:
        return titled, column
    table = rows.starting_at(0)
    for first in range(len(table)):
        for column, cell in enumerate(table.cells(first)):
            if is_number(cell) and not cell.isdecimal():
                return table.starting_at(first), column
    raise rows.error(-1, f"{quoted(rows.raw[-1])} holds no m/z with decimals, as a calibrant needs")
