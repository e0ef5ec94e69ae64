"""Tables with a column an ion: the plain matrix, SurfaceLab depth profiles and peak statistics."""

import re
import warnings
from dataclasses import dataclass

import numpy as np

from mzkern._atomic import open_text
from mzkern._errors import MzkernWarning
from mzkern._typing import Integers, PathLike
from mzkern.io._csv import Column, write_rows, write_titles
from mzkern.io._peak_lists import INTENSITY_TITLES, MZ_TITLES
from mzkern.io._table import Table, find_title, has_no_value, normalise, split_unit
from mzkern.io._text import is_number, parse_number, quoted
from mzkern.signals import IonTraces
from mzkern.signals._checks import Polarity

_HEAD_ROWS = 40
_MOST_AXIS_COLUMNS = 6
_MZ_TITLE = re.compile(
    r"(?i)(?:m/?z|mass|x|m)?[ _=:]*([0-9][0-9.,]*(?:e[+-]?[0-9]+)?)(?: ?(?:u|da))?"
)
_AXIS_WORDS = re.compile(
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
_OTHER_TITLES = ("total", "tic", "sum", "totalioncurrent", "totalintensity", "x", "y", "z")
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
        return bool(_AXIS_WORDS.search(corner)) and bool(_axis_title(corner)[1])
    if _AXIS_WORDS.search(corner):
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


def parse_matrix(rows: Table, layout: Layout, missing: float | None = None) -> IonTraces:
    """Read the ions' columns; sums and ratios are left out. Empty cells become ``missing``."""
    table = rows.starting_at(layout.first_row, layout.titles)
    if not len(table):
        raise rows.error(layout.mz_row, "there are no rows of intensities below the m/z values")
    _warn_of_other_columns(rows, layout)
    column = _axis_column(layout.titles[: layout.axis_columns])
    ends = [*table.cells(0)[column : column + 1], *table.cells(-1)[column : column + 1]]
    has_axis = layout.axis_columns > 0 and any(map(is_number, ends))
    if find_title(layout.titles[:1], MZ_TITLES) is not None:
        if has_axis:
            raise rows.error(
                layout.mz_row,
                "the first column is titled as m/z, but a matrix table has m/z in its header and "
                "the axis, such as 'time (s)', in its first column; transpose or retitle it",
            )
        table = _intensity_rows(table)
    intensity = table.intensities(list(layout.mz), missing)
    axis, (name, unit) = np.arange(len(table), dtype=np.float64), ("sample", "")
    if has_axis:
        axis, (name, unit) = table.left_edge().numbers(column), _axis_title(layout.titles[column])
    given = [layout.labels[i] if i < len(layout.labels) else "" for i in layout.mz]
    labels = tuple("" if label == "(null)" else label for label in given)
    return IonTraces(
        np.array(list(layout.mz.values())),
        axis,
        intensity,
        labels,
        axis_name=name,
        axis_unit=unit,
        polarity=_polarity_of(labels),
        pixels=_pixels(table.left_edge(), layout),
    )


def _warn_of_other_columns(rows: Table, layout: Layout) -> None:
    def is_expected(column: int, title: str) -> bool:
        if column in layout.mz or title.upper() == "N/A" or normalise(title) in _OTHER_TITLES:
            return True
        is_axis = not column or bool(layout.labels) or bool(_AXIS_WORDS.search(title))
        return is_axis and column < layout.axis_columns

    others = [title for i, title in enumerate(layout.titles) if not is_expected(i, title)]
    if others:
        warnings.warn(
            f"{rows.path}: line {rows.lines[layout.mz_row]}: {len(others)} columns have no m/z "
            f"for a title and are left out, the first being {quoted(others[0])}",
            MzkernWarning,
            stacklevel=2,
        )


def _intensity_rows(table: Table) -> Table:
    """Among the statistics of each peak, keep the intensity. Rows of samples all stay."""
    if (row := find_title(table.texts(0), INTENSITY_TITLES)) is None:
        return table
    return Table(table.path, table.separator, table.raw[row : row + 1], table.lines[row : row + 1])


def _axis_column(titles: list[str]) -> int:
    """Depth says more than time, and time more than a running number."""
    names = [normalise(title) for title in titles]
    wanted = (i for word in ("depth", "time") for i, name in enumerate(names) if word in name)
    return next(wanted, next((i for i, name in enumerate(names) if name), 0))


def _axis_title(title: str) -> tuple[str, str]:
    """Split "Time (s)", "time [min]", "time/s" or "time_ms" into a lower-case name and a unit."""
    name, unit = split_unit(title)
    suffix = re.fullmatch(r"(.*[^ _/.])[ _/.]+(\w+)\.?", name)
    if not unit and suffix and suffix[2].casefold() in _UNIT_OF:
        name, unit = suffix[1], suffix[2]
    name = " ".join(name.strip("# ").replace("_", " ").lower().split())
    return name.replace("1/k0", "1/K0") or "scan", _UNIT_OF.get(unit.casefold(), unit)


def _pixels(table: Table, layout: Layout) -> Integers | None:
    found = [find_title(layout.titles[: layout.axis_columns], [name]) for name in "xyz"]
    if found[0] is None or found[1] is None:
        return None
    positions = table.matrix([column for column in found if column is not None])
    # Stage coordinates in µm become counts of pixels.
    if (positions != np.round(positions)).any() or np.abs(positions).max() >= 1 << 31:
        return np.stack([np.unique(axis, return_inverse=True)[1] for axis in positions.T], axis=1)
    pixels: Integers = (positions - positions.min(axis=0)).astype(np.int64)
    return pixels


def _polarity_of(labels: tuple[str, ...]) -> Polarity | None:
    signs = {label[-1] for label in labels if label.endswith(("+", "-"))}
    return None if len(signs) != 1 else "positive" if signs == {"+"} else "negative"


def write_traces(traces: IonTraces, path: PathLike) -> None:
    """Write the plain matrix table as CSV: the axis, any pixel positions, then a column an ion."""
    if not isinstance(traces, IonTraces):
        raise TypeError(f"traces must be IonTraces, not {type(traces).__name__}")
    lead: dict[str, Column] = {traces.axis_title: traces.axis}
    if traces.pixels is not None:
        lead |= dict(zip("xyz", traces.pixels.T, strict=True))
    with open_text(path) as stream:
        write_titles([*lead, *traces.mz.tolist()], stream)
        write_rows([*lead.values(), traces.intensity], stream)
