"""profiles.csv and spectra.csv: the axis or the m/z, then a column a component."""

import re
from pathlib import Path

import numpy as np

from mzkern._typing import Doubles, PathLike
from mzkern.io.tables._csv import write_table
from mzkern.io.tables._table import read_table

_NUMBERED = re.compile(r"(?i)component[ _]?([1-9][0-9]{0,2})")


def write_factor_tables(
    folder: Path, axis_title: str, axis: Doubles, profiles: Doubles, mz: Doubles, spectra: Doubles
) -> None:
    """Write scans x components and components x ions into a folder."""
    names = [f"component_{number}" for number in range(1, len(spectra) + 1)]
    for name, title, keys, values in (
        ("profiles.csv", axis_title, axis, profiles.T),
        ("spectra.csv", "mz", mz, spectra),
    ):
        title = f"{title} (axis)" if title in names else title
        write_table({title: keys, **dict(zip(names, values, strict=True))}, folder / name)


def read_factor_table(path: PathLike, keys: Doubles, tolerance: Doubles) -> Doubles:
    """Return ``keys`` x components, with NaN for empty cells and for rows that the file lacks.

    Each row goes to the key nearest to its first cell, which must be within that key's tolerance.
    Columns titled "component_3" keep their number; otherwise they count from the first.
    """
    table = read_table(path)
    width = len(table.titles) or table.width
    if width < 2 or not len(table):
        raise table.error(None, "a column of axis or m/z values and one a component are expected")
    listed, values = table.numbers(0), table.matrix(range(1, width), np.nan)
    if (negative := np.flatnonzero((values < 0).any(axis=1))).size:
        raise table.error(int(negative[0]), "a fixed value must not be negative")

    if len(listed) == len(keys) and np.all(np.abs(listed - keys) <= tolerance):
        rows = np.arange(len(keys))  # keys may repeat
    else:
        order = np.argsort(keys, kind="stable")
        rows = order[np.searchsorted((keys[order][1:] + keys[order][:-1]) / 2, listed)]
    if (far := np.flatnonzero(np.abs(keys[rows] - listed) > tolerance[rows])).size:
        row = int(far[0])
        cause = f"{listed[row]:.9g} is not in the data, where the nearest is {keys[rows[row]]:.9g}"
        raise table.error(row, cause)
    firsts = np.unique(rows, return_index=True)[1]
    if (again := np.setdiff1d(np.arange(len(rows)), firsts)).size:
        raise table.error(int(again[0]), f"an earlier row is also for {keys[rows[again[0]]]:.9g}")

    numbers = [int(found[1]) for title in table.titles[1:] if (found := _NUMBERED.fullmatch(title))]
    columns = np.array(numbers) - 1 if len(set(numbers)) == width - 1 else np.arange(width - 1)
    placed = np.full((len(keys), columns.max() + 1), np.nan)
    placed[np.ix_(rows, columns)] = values
    return placed
