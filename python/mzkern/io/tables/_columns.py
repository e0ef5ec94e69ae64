"""Columns whose values must keep to a rule, such as retention times."""

import numpy as np

from mzkern._typing import Booleans, Doubles
from mzkern.io._text import quoted
from mzkern.io.tables._table import Table
from mzkern.signals import TimeUnit, in_minutes, unit_in_title


def refuse_cells(table: Table, wrong: Booleans, column: int, cause: str) -> None:
    for row in np.flatnonzero(wrong)[:1].tolist():
        cell = quoted(table.texts(column)[row])
        raise table.error(row, f"column {quoted(table.titles[column])}: {cell} {cause}")


def column_in_minutes(
    table: Table, column: int, unit: TimeUnit | None, spectra: int, missing: float | None = None
) -> Doubles:
    """Read retention times, in the unit that their title states if it does."""
    times = table.numbers(column, missing)
    refuse_cells(table, times < 0, column, "is a negative time")
    return in_minutes(times, unit_in_title(table.titles[column]) or unit, spectra)
