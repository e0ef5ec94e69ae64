"""Writes tables as CSV that is safe to open in a spreadsheet."""

import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TextIO, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mzkern._atomic import open_text, readable
from mzkern._core import io as _native
from mzkern._typing import PathLike

if TYPE_CHECKING:
    import pandas as pd

Column: TypeAlias = NDArray[Any] | Sequence[Any]

_CELLS_PER_BLOCK = 1 << 18
# A spreadsheet runs a cell that starts so, unless it is a plain number or only signs.
_FORMULA = re.compile(r"(?![+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?\Z|[+-]+\Z)\s*[=+\-@]|\t")
_NEEDS_QUOTES = re.compile(r'[,"\n]')
_MAY_NEED_CARE = re.compile(r'[,"\r\n\udc80-\udcff]|\0[\s=+\-@]')


def write_table(
    frame: "pd.DataFrame | Mapping[str, Column]", target: PathLike | TextIO, *, header: bool = True
) -> None:
    """Write a table as UTF-8 CSV to a text stream, or to a file that appears whole or not at all.

    ``frame`` is a data frame, whose index is written only if it has a name, or a mapping of titles
    to columns. Numbers keep all their digits. Text that a spreadsheet would run as a formula gets
    a leading apostrophe. ``header=False`` continues a table.
    """
    if isinstance(target, str | os.PathLike):
        with open_text(target) as stream:
            write_table(frame, stream, header=header)
        return
    titles, columns = _columns_of(frame)
    if header:
        write_titles(titles, target)
    write_rows(columns, target)


def write_titles(titles: Iterable[object], stream: TextIO) -> None:
    """Write the header row."""
    stream.write(",".join(_cell(str(title)) for title in titles) + "\n")


def write_rows(columns: Sequence[Column], stream: TextIO) -> None:
    """Write columns side by side; a matrix counts as several."""
    lengths = {len(column) for column in columns}
    if len(lengths) > 1:
        raise ValueError(f"frame must have columns of one length, not {sorted(lengths)}")
    width = sum(math.prod(getattr(column, "shape", ())[1:]) for column in columns)
    step = max(_CELLS_PER_BLOCK // max(width, 1), 1)
    for start in range(0, max(lengths, default=0), step):
        block = [_for_the_core(column[start : start + step]) for column in columns]
        stream.write(_native.format_rows(block))


def _columns_of(frame: "pd.DataFrame | Mapping[str, Column]") -> tuple[list[Any], list[Column]]:
    if isinstance(frame, Mapping):
        if any(isinstance(column, np.ndarray) and column.ndim != 1 for column in frame.values()):
            raise ValueError("frame must have 1-D columns")
        return list(frame), list(frame.values())
    if not hasattr(frame, "reset_index"):
        raise TypeError(f"frame must be a data frame or a mapping, not {type(frame).__name__}")
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    return list(frame.columns), [
        column.to_numpy()
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf"
        else column.astype(object).where(column.notna(), "").tolist()
        for _, column in frame.items()
    ]


def _for_the_core(column: Column) -> NDArray[Any] | list[str]:
    if isinstance(column, np.ndarray):
        if column.dtype.kind in "bif" or (column.dtype.kind == "u" and column.itemsize < 8):
            single = column.dtype == np.float32
            wide = {"b": "?", "f": "f4" if single else "f8"}.get(column.dtype.kind, "i8")
            return np.require(column, wide, "A").reshape(len(column), -1)
        if column.ndim == 2:
            return [",".join(map(str, row)) for row in column.tolist()]
        column = column.tolist()
    try:
        if not _MAY_NEED_CARE.search("\0" + "\0".join(column)):
            return list(column)
    except TypeError:
        pass  # not all cells are text
    return [_cell(value) for value in column]


def _cell(value: object) -> str:
    if value is None or (isinstance(value, float | np.floating) and np.isnan(value)):
        return ""
    if isinstance(value, float | int | np.number):
        return str(value)
    text = readable(str(value)).replace("\r\n", "\n").replace("\r", "\n")
    text = f"'{text}" if _FORMULA.match(text) else text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def without_guard(text: str) -> str:
    """Take off the apostrophe that ``write_table`` puts before a cell such as ``-CH3``."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text, 1) else text
