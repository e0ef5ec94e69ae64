"""Tells what a table holds, and reads it as that."""

from mzkern.io.tables._matrix import parse_matrix
from mzkern.io.tables._matrix_layout import find_layout
from mzkern.io.tables._peak_lists import header_row, parse_peak_list, without_column_numbers
from mzkern.io.tables._table import Table
from mzkern.signals import IonTraces, PeakList


def parse_table(
    rows: Table,
    *,
    prefer_peaks: bool = False,
    missing: float | None = None,
    mz_column: str | int | None = None,
    intensity_column: str | int | None = None,
) -> IonTraces | PeakList:
    """Read a matrix table or a peak list."""
    rows = without_column_numbers(rows)
    layout = find_layout(rows)
    header = header_row(rows, near=layout.mz_row if layout else None)
    if layout and header is None:
        return parse_matrix(rows, layout, missing)
    return parse_peak_list(rows, header)
