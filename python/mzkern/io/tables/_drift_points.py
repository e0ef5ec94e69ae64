"""Mobility data as text with three columns: m/z, drift time and intensity."""

import numpy as np

from mzkern._typing import PathLike
from mzkern.io.tables._matrix import parse_matrix
from mzkern.io.tables._matrix_layout import find_layout
from mzkern.io.tables._peak_columns import ColumnName, PeakColumns, choose_columns, named_column
from mzkern.io.tables._table import Table, normalise, read_rows, split_unit
from mzkern.io.tables._titles import mz_columns
from mzkern.signals import IonTraces, Run, Scan

_DRIFT_TITLES = (
    *("drift time", "drift time ms", "drift ms", "dt", "dt ms", "drift", "arrival time"),
    *("ion mobility", "mobility", "1/K0", "drift bin", "drift scan", "bin", "at"),
)
_TIME_TITLES = ("retention time", "rt", "rt min", "rt s")


def read_drift_table(
    path: PathLike,
    *,
    progress: bool = False,
    mz_column: ColumnName = None,
    intensity_column: ColumnName = None,
) -> IonTraces | Run:
    """Read a matrix table, or a list of points as a run with a scan for each retention time."""
    rows = read_rows(path, progress=progress)
    table = rows.with_header(_DRIFT_TITLES) if rows.width <= 12 else None
    is_list = table is not None and table.find(*_DRIFT_TITLES) is not None
    if table is not None and is_list and (mz_column is not None or mz_columns(table.titles)):
        return _titled_points(table, choose_columns(table, mz_column, intensity_column))
    if (layout := find_layout(rows)) is not None:
        return parse_matrix(rows, layout)
    if table is not None and table.width == 3 and not table.titles:
        return _untitled_points(table, mz_column, intensity_column)
    raise rows.error(
        None,
        "there is no ion mobility data: this is neither a matrix table with a first column such as "
        "'drift time (ms)', nor a list with the columns 'mz', 'drift time' and 'intensity'",
    )


def _titled_points(table: Table, chosen: PeakColumns) -> Run:
    drift = table.require(*_DRIFT_TITLES)
    amount = next(iter(chosen.intensity)) if chosen.intensity else table.require("intensity")
    if drift in (chosen.mz, amount):
        raise table.error(None, f"{table.titles[drift]!r} is the column of drift times")
    mz, intensity, mobility = table.matrix([chosen.mz, amount, drift]).T
    title = table.titles[drift]
    unit = split_unit(title)[1] or ("ms" if normalise(title).endswith("ms") else "")
    unit = "Vs/cm2" if normalise(title).startswith("1k0") else unit
    if (time := table.find(*_TIME_TITLES)) is None:
        return Run([Scan(mz, intensity, mobility=mobility, mobility_unit=unit)])

    in_minutes = "min" in normalise(table.titles[time])
    seconds = table.numbers(time) * (60 if in_minutes else 1)
    order = np.argsort(seconds, kind="stable")
    frames = np.split(order, np.flatnonzero(np.diff(seconds[order])) + 1)
    return Run(
        Scan(
            mz[rows], intensity[rows], seconds[rows[0]], mobility=mobility[rows], mobility_unit=unit
        )
        for rows in frames
        if rows.size
    )


def _untitled_points(table: Table, mz_column: ColumnName, intensity_column: ColumnName) -> Run:
    """Unless they are named, the intensity is last, and the m/z is the larger of the other two."""
    values = table.matrix(range(3)).T
    mz = named_column(table, mz_column, "mz_column")
    amount = named_column(table, intensity_column, "intensity_column")
    if amount is None:
        amount = 1 if mz == 2 else 2
    others = [column for column in range(3) if column != amount]
    if mz is None:
        mz = max(others, key=lambda column: float(np.median(values[column])))
    if mz == amount:
        raise table.error(None, f"column {mz + 1} is named as both m/z and intensity")
    return Run([Scan(values[mz], values[amount], mobility=values[3 - mz - amount])])
