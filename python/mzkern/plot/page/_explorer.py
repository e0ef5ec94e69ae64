"""A table that sorts and filters, whose chosen row shows its charts. ``explorer.js`` runs it."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mzkern._typing import Integers
from mzkern.plot.page._charts import Chart, PerRow, Series, Values
from mzkern.plot.page._data import data_block
from mzkern.plot.page._tables import digits_for, table_markup

_ROWS_WITHOUT_SCRIPT = 50


@dataclass(frozen=True)
class Details:
    """A table under the chosen row: the rows ``starts[row]:stops[row]`` of ``columns``."""

    title: str
    columns: Mapping[str, Any]
    starts: Integers
    stops: Integers


def peak_details(sticks: Series) -> Details:
    """List the peaks that ``sticks_by_row`` draws. The page holds their values only once."""
    parts = {"m/z": sticks.x, "intensity": sticks.y, "annotation": sticks.text}
    columns = {title: part.values for title, part in parts.items() if isinstance(part, PerRow)}
    assert isinstance(sticks.x, PerRow)
    return Details("Ions", columns, sticks.x.starts, sticks.x.stops)


@dataclass(frozen=True)
class Explorer:
    """Attributes:
    noun: What a row is, in the plural.
    titles: The heading of each row's charts, and ``notes`` a sentence under it.
    mz, time, probability: The titles of the columns that these filters look at.
    ions: Further m/z values by which a row is found, such as those of its spectrum.
    overview: Charts above the table, whose points may choose a row.
    first: The row that is chosen at the start.
    """

    noun: str
    columns: Mapping[str, Any]
    titles: Sequence[str]
    charts: Sequence[Chart]
    details: Sequence[Details] = ()
    notes: Sequence[str] = ()
    mz: str | None = None
    time: str | None = None
    probability: str | None = None
    ions: Values | None = None
    overview: Sequence[Chart] = ()
    first: int = 0

    def markup(self) -> str:
        """Return markup for ``Report.add_html``. Columns that say nothing are left out."""
        columns = _filled(self.columns)
        details = [
            dataclasses.replace(each, columns=_filled(each.columns)) for each in self.details
        ]
        titles = [*columns, *(title for each in details for title in each.columns)]
        content = dataclasses.replace(self, columns=columns, details=details)
        digits = {title: digits_for(title) for title in titles}
        return data_block(
            "explorer", [content, digits], table_markup(columns, _ROWS_WITHOUT_SCRIPT)
        )


def _filled(columns: Mapping[str, Any]) -> dict[str, NDArray[Any]]:
    arrays = {title: _as_column(title, cells) for title, cells in columns.items()}
    return {
        title: cells
        for title, cells in arrays.items()
        if not len(cells) or (cells != "" if cells.dtype.kind in "UO" else cells == cells).any()
    }


def _as_column(title: str, cells: Any) -> NDArray[Any]:
    """Return an array of numbers, or of texts. One that needs no change is not copied."""
    column = np.asarray(cells)
    if column.dtype.kind == "O":
        is_gap = np.equal(column, np.array(None)) | (column != column)
        if isinstance(next(iter(column[~is_gap]), ""), str | bool | np.bool_):
            return np.where(is_gap, "", column) if is_gap.any() else column
        column = column.astype(np.float64)
    is_rough = column.dtype.kind == "f" and digits_for(title)
    return column.astype(np.float32, copy=False) if is_rough else column
