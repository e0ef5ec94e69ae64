"""Mobility data as text with three columns: m/z, drift time and intensity."""

import numpy as np

from mzkern._typing import PathLike
from mzkern.io.tables._matrix import parse_matrix
from mzkern.io.tables._matrix_layout import find_layout
from mzkern.io.tables._peak_lists import INTENSITY_TITLES, MZ_TITLES
from mzkern.io.tables._table import Table, normalise, read_rows, split_unit
from mzkern.signals import IonTraces, Run, Scan

_DRIFT_TITLES = (
    *("drift time", "drift time ms", "drift ms", "dt", "dt ms", "drift", "arrival time"),
    *("ion mobility", "mobility", "1/K0", "drift bin", "drift scan", "bin", "at"),
)
_TIME_TITLES = ("retention time", "rt", "rt min", "rt s")


def read_drift_table(path: PathLike, *, progress: bool = False) -> IonTraces | Run:
    """Read a matrix table, or a list of points as a run with a scan for each retention time."""
    rows = read_rows(path, progress=progress)
    table = rows.with_header(_DRIFT_TITLES) if rows.width <= 12 else None
    if table is not None and None not in (table.find(*MZ_TITLES), table.find(*_DRIFT_TITLES)):
        return _titled_points(table)
    if (layout := find_layout(rows)) is not None:
        return parse_matrix(rows, layout)
    if table is not None and table.width == 3 and not table.titles:
        return _untitled_points(table)
    raise rows.error(
        None,
        "there is no ion mobility data: this is neither a matrix table with a first column such as "
        "'drift time (ms)', nor a list with the columns 'mz', 'drift time' and 'intensity'",
    )


def _titled_points(table: Table) -> Run:
    drift = table.require(*_DRIFT_TITLES)
    columns = [table.require(*MZ_TITLES), table.require(*INTENSITY_TITLES), drift]
    mz, intensity, mobility = table.matrix(columns).T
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


def _untitled_points(table: Table) -> Run:
    """The intensity is last, and the m/z is the larger of the other two."""
    first, second, intensity = table.matrix(range(3)).T
    mz, mobility = (first, second) if np.median(first) > np.median(second) else (second, first)
    return Run([Scan(mz, intensity, mobility=mobility)])
