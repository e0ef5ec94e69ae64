"""Chooses the columns of a peak list, and says so where there was a choice."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mzkern._errors import MzkernWarning
from mzkern.io._text import is_number, quoted
from mzkern.io.tables._features import marked_samples, unmarked_samples
from mzkern.io.tables._table import Table, find_title
from mzkern.io.tables._titles import (
    LABEL_TITLES,
    intensity_columns,
    is_descriptive,
    is_relative,
    mz_columns,
)

ColumnName = str | int | None  # a title, or a number from 1; None leaves the choice to the reader

_MOST_UNTITLED_COLUMNS = 12  # a wider table of bare numbers is a matrix
_ELEMENTS = frozenset(("c", "h", "n", "o", "s", "p", "f", "cl", "br", "i", "si", "na", "k"))
_MOST_ATOMS = 1000
_ROWS_TRIED = 200


@dataclass(frozen=True)
class PeakColumns:
    """``intensity`` names each of its columns: none, one, or the samples of a feature table."""

    mz: int
    intensity: dict[int, str]
    label: int | None = None
    are_samples_guessed: bool = False


def choose_columns(
    table: Table, mz_column: ColumnName = None, intensity_column: ColumnName = None
) -> PeakColumns:
    """Take the columns that are named, and find the others by their titles or their places."""
    mz = named_column(table, mz_column, "mz_column")
    intensity = named_column(table, intensity_column, "intensity_column")
    if mz is not None and mz == intensity:
        raise table.error(None, f"{title_of(table, mz)!r} is named as both m/z and intensity")
    if not table.titles:
        return _by_place(table, mz, intensity)
    mz, label = _mz_by_title(table, intensity) if mz is None else mz, table.find(*LABEL_TITLES)
    if intensity is not None:
        return PeakColumns(mz, {intensity: title_of(table, intensity)}, label)
    if samples := marked_samples(table):
        return PeakColumns(mz, samples, label)
    atoms = _counts_of_atoms(table)
    fitting = [column for column in intensity_columns(table.titles) if column != mz]
    amounts = [column for column in fitting if column not in atoms]
    samples = unmarked_samples(
        table, {mz, *atoms, *fitting, *mz_columns(table.titles, loosely=True)}
    )
    # A title such as "Maximum abundance" only sums up the samples beside it.
    if amounts and not (len(samples) > 1 and is_descriptive(table.titles[amounts[0]])):
        rivals = [i for i in fitting if i != amounts[0] and not is_relative(table.titles[i])]
        _warn_of_rivals(table, amounts[0], rivals, "intensity")
        return PeakColumns(mz, {amounts[0]: table.titles[amounts[0]]}, label)
    if len(samples) == 1 and len(table.titles) > 2:
        note(table, f"{_listed(table, list(samples))} is taken for the intensity", "intensity")
    elif not samples and any(map(is_number, table.cells(0)[mz + 1 :])):
        note(table, "no column is titled as an intensity, so each peak gets 1", "intensity")
    return PeakColumns(mz, samples, label, are_samples_guessed=True)


def named_column(table: Table, name: ColumnName, keyword: str) -> int | None:
    """Return the column with this title, or else with this number."""
    if name is None:
        return None
    if isinstance(name, bool) or not isinstance(name, str | int | np.integer):
        raise TypeError(f"{keyword} must be a title or a number, not {type(name).__name__}")
    if isinstance(name, str):
        samples = {sample: column for column, sample in marked_samples(table).items()}
        exact = table.titles.index(name) if name and name in table.titles else samples.get(name)
        if (column := find_title(table.titles, [name]) if exact is None else exact) is not None:
            return column
        if not name.strip().isdecimal():
            return table.require(name)
    count = max(len(table.titles), table.width)
    if not 1 <= int(name) <= count:
        raise table.error(None, f"there is no column {name}; they are numbered 1 to {count}")
    return int(name) - 1


def title_of(table: Table, column: int) -> str:
    title = table.titles[column] if column < len(table.titles) else ""
    return title or f"column {column + 1}"


def note(table: Table, text: str, role: str) -> None:
    """Warn of a choice, and say how to make another. ``role`` is "mz" or "intensity"."""
    advice = f"name a column with --{role}-column ({role}_column in Python)"
    warnings.warn(f"{table.path}: {text}; {advice}", MzkernWarning, stacklevel=2)


def _listed(table: Table, columns: Sequence[int]) -> str:
    shown = ", ".join(quoted(title_of(table, column)) for column in columns[:4])
    return shown + (f" and {len(columns) - 4} more" if len(columns) > 4 else "")


def _mz_by_title(table: Table, intensity: int | None) -> int:
    fitting = mz_columns(table.titles) or mz_columns(table.titles, loosely=True)
    if not (fitting := [column for column in fitting if column != intensity]):
        there = _listed(table, range(len(table.titles)))
        raise table.error(
            None,
            f"there is no column 'm/z' or 'mass' of measured values, only {there}; "
            "name it with --mz-column (mz_column in Python)",
        )
    _warn_of_rivals(table, fitting[0], fitting[1:], "mz")
    return fitting[0]


def _warn_of_rivals(table: Table, taken: int, rivals: list[int], role: str) -> None:
    """A column that is empty, or repeats the one taken, is no other choice."""
    ours = _first_cells(table, taken) if rivals else []
    if rivals := [i for i in rivals if any(cells := _first_cells(table, i)) and cells != ours]:
        what = "m/z" if role == "mz" else role
        taken_not = f"{_listed(table, [taken])} is taken for the {what}, and not"
        note(table, f"{taken_not} {_listed(table, rivals)}", role)


def _first_cells(table: Table, column: int) -> list[str]:
    rows = map(table.cells, range(min(len(table), _ROWS_TRIED)))
    return [cells[column] if column < len(cells) else "" for cells in rows]


def _counts_of_atoms(table: Table) -> set[int]:
    """Beside "C" and "H", a column "I" of small whole numbers is iodine."""
    symbols = {
        i: title.lower() for i, title in enumerate(table.titles) if title.lower() in _ELEMENTS
    }
    if not {"c", "h"} <= set(symbols.values()):
        return set()

    def is_count(cell: str) -> bool:
        whole = cell.removesuffix(".0")
        return not is_number(cell) or (whole.isdecimal() and float(whole) < _MOST_ATOMS)

    return {column for column in symbols if all(map(is_count, _first_cells(table, column)))}


def _by_place(table: Table, mz: int | None, intensity: int | None) -> PeakColumns:
    """With no titles: an optional running number or label, the m/z, then the intensity."""
    last_rows = (table.cells(row) for row in range(len(table))[-3:])
    cells = max(last_rows, key=lambda cells: sum(map(is_number, cells)))
    numeric = [column for column, cell in enumerate(cells) if is_number(cell)] or [0]
    if mz is None:
        _refuse_grids(table, numeric)
        if len(numeric) > 1 and len(table) > 1 and _is_running_number(table, numeric):
            numeric.pop(0)
        mz = next((column for column in numeric if column != intensity), numeric[0])
        if intensity is None and len(numeric) > 2:
            taken = f"columns {mz + 1} and {mz + 2} are taken for the m/z and the intensity"
            note(table, f"there are no titles, so {taken}", "mz")
    if intensity is None and mz + 1 in numeric:
        intensity = mz + 1
    label = 0 if mz and not is_number(cells[0]) else None
    return PeakColumns(
        mz, {} if intensity is None else {intensity: f"column {intensity + 1}"}, label
    )


def _refuse_grids(table: Table, numeric: list[int]) -> None:
    if table.width > _MOST_UNTITLED_COLUMNS:
        raise table.error(
            0,
            f"{table.width} columns are too many for a peak list with no 'm/z' title, and a matrix "
            "table needs a header row such as 'time (s),100.1,101.2'",
        )
    if len(numeric) > 2:
        positions = table.matrix(numeric[:2], missing=np.nan)
        repeat = all(2 * len(np.unique(values)) <= len(table) for values in positions.T)
        if repeat and len(np.unique(positions, axis=0)) > len(np.unique(positions[:, 0])):
            raise table.error(
                0,
                "the first two columns are positions on a grid, as in the image of one ion, and "
                "this is no peak list; an image needs the titles x, y and an m/z for each ion",
            )


def _is_running_number(table: Table, numeric: list[int]) -> bool:
    """It may start anywhere and start anew, but so do the masses of a nominal spectrum."""
    first, second = table.matrix(numeric[:2], missing=np.nan).T
    counting = np.diff(first) == 1
    if counting.all() and (first[0] == 0 or (first[0] == 1 and len(numeric) > 2)):
        return True
    if len(numeric) < 3 or (first % 1).any() or not (second % 1).any():
        return False
    rising = np.diff(first) > 0
    return bool(2 * rising.sum() > len(rising) and (np.diff(second)[rising] > 0).all())
