"""Tables with a column an ion: the plain matrix, SurfaceLab depth profiles and peak statistics."""

import warnings

import numpy as np

from mzkern._atomic import open_text
from mzkern._errors import MzkernWarning
from mzkern._typing import Integers, PathLike
from mzkern.io._text import is_number, quoted
from mzkern.io.tables._csv import Column, write_rows, write_titles
from mzkern.io.tables._matrix_layout import AXIS_WORDS, Layout, axis_title
from mzkern.io.tables._table import Table, find_title, normalise
from mzkern.io.tables._titles import INTENSITY_TITLES, MZ_TITLES
from mzkern.signals import IonTraces, Polarity

_OTHER_TITLES = ("total", "tic", "sum", "totalioncurrent", "totalintensity", "x", "y", "z")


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
        axis, (name, unit) = table.left_edge().numbers(column), axis_title(layout.titles[column])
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
        is_axis = not column or bool(layout.labels) or bool(AXIS_WORDS.search(title))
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
