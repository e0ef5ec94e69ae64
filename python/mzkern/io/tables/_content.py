"""Tells what a table holds, and reads it as that."""

import math

import numpy as np

from mzkern.io._text import quoted
from mzkern.io.tables._matrix import parse_matrix
from mzkern.io.tables._matrix_layout import find_layout
from mzkern.io.tables._peak_columns import ColumnName, PeakColumns, choose_columns, note, title_of
from mzkern.io.tables._peak_lists import header_row, peak_rows, without_column_numbers
from mzkern.io.tables._table import Table
from mzkern.signals import IonTraces, PeakList


def parse_table(
    rows: Table,
    *,
    prefer_peaks: bool = False,
    missing: float | None = None,
    mz_column: ColumnName = None,
    intensity_column: ColumnName = None,
) -> IonTraces | PeakList:
    """Read a matrix table, a peak list or a feature table.

    The last gives samples x ions, or with ``prefer_peaks`` the mean of its samples.
    """
    rows = without_column_numbers(rows)
    layout = find_layout(rows) if mz_column is None else None
    header = header_row(rows, near=layout.mz_row if layout else None, mz_column=mz_column)
    if layout and header is None:
        if intensity_column is not None:
            raise rows.error(
                None, "this table has a column an ion, and none of intensities to name"
            )
        return parse_matrix(rows, layout, missing)
    table = peak_rows(rows, header, is_named=mz_column is not None)
    columns = choose_columns(table, mz_column, intensity_column)
    table = _without_alternatives(table, columns)
    mz = table.numbers(columns.mz)
    for row in np.flatnonzero(mz < 0)[:1].tolist():
        raise table.error(row, f"the m/z {mz[row]:g} is negative")
    labels = () if columns.label is None else tuple(table.texts(columns.label))
    names = list(columns.intensity.values())
    record = {"mz_column": title_of(table, columns.mz)}
    if len(names) < 2:
        record |= {"intensity_column": names[0]} if names else {}
        intensity = table.intensities(list(columns.intensity))[:, 0] if names else np.ones(len(mz))
        return PeakList(mz, intensity, labels, columns=record)
    samples = f"{len(names)} samples, {quoted(names[0])} to {quoted(names[-1])}"
    amounts = table.intensities(list(columns.intensity), None if prefer_peaks else missing).T.copy()
    if prefer_peaks:
        note(table, f"the intensity is the mean of {samples}", "intensity")
        record["intensity_column"] = f"mean of {', '.join(names)}"
        return PeakList(mz, amounts.mean(axis=0), labels, columns=record)
    if columns.are_samples_guessed:
        note(table, f"the columns are taken for {samples}", "intensity")
    axis, metadata = np.arange(len(names), dtype=np.float64), record | {"samples": names}
    return IonTraces(mz, axis, amounts, labels, axis_name="sample", axis_unit="", metadata=metadata)


def _without_alternatives(table: Table, columns: PeakColumns) -> Table:
    """Drop rows with neither m/z nor intensity, on which formula finders list further formulas."""
    if not table.titles or not columns.intensity:
        return table
    if not (blank := np.isnan(table.numbers(columns.mz, math.nan))).any():
        return table
    blank &= np.isnan(table.matrix(list(columns.intensity), math.nan)).all(axis=1)
    return table if blank.all() else table.take(np.flatnonzero(~blank).tolist())
