"""Finds the m/z row, the axes and the labels of a table that has a column an ion."""

import re
from dataclasses import dataclass

from mzkern.io._text import is_number, parse_number
from mzkern.io.tables._table import Table, find_title, has_no_value, split_unit
from mzkern.io.tables._titles import MZ_TITLES

_HEAD_ROWS = 40
_MOST_AXIS_COLUMNS = 6
_MZ_TITLE = re.compile(
    r"(?i)(?:m/?z|mass|x|m)?[ _=:]*([0-9][0-9.,]*(?:e[+-]?[0-9]+)?)(?: ?(?:u|da))?"
)
AXIS_WORDS = re.compile(
    r"(?i)time|zeit|temps|depth|drift|mobility|k0|scan|pixel|point|dose|fluence|sample|^(rt|dt|t|x)\b"
)
_UNITS = {
    "us": ("us", "μs", "usec", "microseconds"),
    "ms": ("ms", "msec", "millisecond", "milliseconds"),
    "s": ("s", "sec", "secs", "second", "seconds"),
    "min": ("min", "mins", "minute", "minutes"),
    "h": ("h", "hr", "hour", "hours"),
    "nm": ("nm",),
}
_UNIT_OF = {spelling: unit for unit, spellings in _UNITS.items() for spelling in spellings}
_MOST_PEAK_LIST_COLUMNS = 12


@dataclass(frozen=True)
class Layout:
    """Where the parts of a table are. Rows and columns count from 0."""

    mz_row: int
    first_row: int  # of intensities
    mz: dict[int, float]  # by column
    axis_columns: int
    titles: list[str]
    labels: list[str]


def find_layout(rows: Table) -> Layout | None:
    """Find the row of m/z values that heads the columns. A peak list has none."""
    for row in range(min(len(rows), _HEAD_ROWS)):
        cells = _header_cells(rows, row)
        mz = {i: value for i, cell in enumerate(cells) if (value := _mz_in(cell)) is not None}
        if not mz or len(cells) < min(rows.width, 2) or 2 * len(cells) < rows.width:
            continue
        if min(mz) == 0:
            return _bare_statistics(rows, row, mz)
        lead = next(i for i, cell in enumerate(cells) if i and (i in mz or cell.upper() == "N/A"))
        filled = [cell for cell in cells[lead:] if not has_no_value(cell)]
        if (
            lead <= _MOST_AXIS_COLUMNS
            and 2 * len(mz) > len(filled)
            and _heads_ions(rows, row, cells)
        ):
            return _layout_around(rows, row, cells, mz, lead)
    return None


def _header_cells(rows: Table, row: int) -> list[str]:
    cells = rows.header(row)
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_marked(rows: Table, row: int) -> bool:
    return rows.raw[row].lstrip('"').startswith("#")


def _mz_in(cell: str) -> float | None:
    found = _MZ_TITLE.fullmatch(cell)
    if not found:
        return None
    number = parse_number(found[1])
    return parse_number(found[1], ".") or parse_number(found[1], ",") if number is None else number


def _heads_ions(rows: Table, row: int, cells: list[str]) -> bool:
    """Tell a header from a note such as "Scan,12" and from a peak that starts with its label."""
    corner = cells[0]
    if find_title([corner], MZ_TITLES) is not None:
        return len(cells) > 2 or row + 1 < len(rows)
    if not corner:
        return len(cells) > 2 or _is_marked(rows, row)
    if len(cells) <= 2:
        return bool(AXIS_WORDS.search(corner)) and bool(axis_title(corner)[1])
    if AXIS_WORDS.search(corner):
        return True
    above = rows.cells(row - 1) if row else []
    if len(above) >= len(cells) and above[0] and not _is_marked(rows, row - 1):
        return False  # one of many rows under some other header
    below = rows.cells(row + 1) if row + 1 < len(rows) else []
    return len(cells) > _MOST_PEAK_LIST_COLUMNS or (
        len(below) >= len(cells) - 1 and is_number(below[0]) and not _is_marked(rows, row)
    )


def _bare_statistics(rows: Table, row: int, mz: dict[int, float]) -> Layout | None:
    """Rows of labels, m/z and intensity that have no captions."""
    above = rows.cells(row - 1) if row else []
    if "(null)" in above or (len(rows) - row == 2 and len(mz) > _MOST_PEAK_LIST_COLUMNS):
        return Layout(row, row + 1, mz, 0, [""] * (max(mz) + 1), above)
    return None


def _layout_around(
    rows: Table, row: int, cells: list[str], mz: dict[int, float], lead: int
) -> Layout:
    def is_intensities(below: int) -> bool:
        return not _is_marked(rows, below) and any(map(is_number, rows.cells(below)))

    first = next((below for below in range(row + 1, len(rows)) if is_intensities(below)), len(rows))
    titles, labels = cells, []
    if not any(cells[1:lead]) and (not cells[0] or find_title(cells[:1], MZ_TITLES) is not None):
        # SurfaceLab: the labels stand above the m/z values, and the titles of the axes below.
        below = (rows.header(other) for other in reversed(range(row + 1, first)))
        titles = next((other for other in below if other and other[0]), cells)
        titles = [*titles[:lead], *[""] * (lead - len(titles)), *cells[lead:]]
        above = (rows.header(other) for other in reversed(range(row)))
        labels = next((other for other in above if any(other[lead:])), [])
    return Layout(row, first, mz, lead, titles, labels)


def axis_title(title: str) -> tuple[str, str]:
    """Split "Time (s)", "time [min]", "time/s" or "time_ms" into a lower-case name and a unit."""
    name, unit = split_unit(title)
    suffix = re.fullmatch(r"(.*[^ _/.])[ _/.]+(\w+)\.?", name)
    if not unit and suffix and suffix[2].casefold() in _UNIT_OF:
        name, unit = suffix[1], suffix[2]
    name = " ".join(name.strip("# ").replace("_", " ").lower().split())
    return name.replace("1/k0", "1/K0") or "scan", _UNIT_OF.get(unit.casefold(), unit)
