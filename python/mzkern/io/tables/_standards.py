"""Retention-time standards, such as alkanes, that two GC-MS runs share."""

import math

import numpy as np

from mzkern._arguments import as_choice
from mzkern._errors import InputError
from mzkern._typing import Doubles, PathLike
from mzkern.io._detect import open_source
from mzkern.io.tables._columns import column_in_minutes
from mzkern.io.tables._table import read_table
from mzkern.signals import (
    TimeUnit,
    bare_title,
)


def read_standards(path: PathLike, *, time_unit: TimeUnit | None = None) -> Doubles:
    """Read retention-time standards from the columns ``ei rt`` and ``ci rt``.

    Returns a row a standard, in order of elution: its minutes in the EI and in the soft run.
    A standard that one run lacks is left out.
    """
    as_choice(time_unit, "time_unit", (None, "min", "s"))
    source = open_source(path)
    if (kind := source.kind) != "table":
        raise InputError(f"{path}: this {kind} file is no table of standards")
    titles = [f"{run} rt" for run in ("ei", "ci")]
    table = read_table(source, expect=titles)
    bare = [bare_title(title) for title in table.titles]
    columns = []
    for title, run in zip(titles, ("ei", "ci"), strict=True):
        known = [name for name in (f"{run}rt", f"rt{run}", run) if name in bare]
        column = bare.index(known[0]) if known else table.require(title)
        columns.append(column_in_minutes(table, column, time_unit, 0, missing=math.nan))
    times = np.column_stack(columns)
    rows = np.flatnonzero(np.isfinite(times).all(axis=1))
    if not len(rows):
        raise table.error(None, "no standard has a time in both runs")
    times, first = np.unique(times[rows], axis=0, return_index=True)
    for clash in np.flatnonzero((np.diff(times, axis=0) <= 0).any(axis=1))[:1]:
        row, next_row = rows[first[clash : clash + 2]]
        raise table.error(
            next_row,
            f"the standards are out of order: this one and that of line {table.lines[row]} do "
            "not elute one after the other in both runs",
        )
    return times
