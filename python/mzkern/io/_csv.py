"""Writes tables as CSV that is safe to open in a spreadsheet."""

import os
import re
from typing import TYPE_CHECKING, Any, TextIO

from mzkern._atomic import open_text
from mzkern._typing import PathLike

if TYPE_CHECKING:
    import pandas as pd

# A spreadsheet runs a cell that starts so, unless it is a plain number or only signs.
_FORMULA = re.compile(
    r"(?![+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?\Z|[+-]+\Z)\s*[=+\-@]|[\t\r]"
)


def write_table(frame: "pd.DataFrame", target: PathLike | TextIO, *, header: bool = True) -> None:
    """Write a table as UTF-8 CSV to a text stream, or to a file that appears whole or not at all.

    Numbers keep all their digits. Text that a spreadsheet would run as a formula gets a leading
    apostrophe. The index is written only if it has a name. ``header=False`` continues a table.
    """
    if isinstance(target, str | os.PathLike):
        with open_text(target) as stream:
            write_table(frame, stream, header=header)
        return
    named_index = any(name is not None for name in frame.index.names)
    frame = frame.reset_index(allow_duplicates=True) if named_index else frame.copy(deep=False)
    for place, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufcmM":
            frame.isetitem(place, _as_inert(frame.iloc[:, place]))
    titles = [str(_inert(title)) for title in frame.columns]
    frame.to_csv(target, index=False, header=titles if header else False, lineterminator="\n")


def _as_inert(column: "pd.Series[Any]") -> Any:
    import pandas as pd

    return pd.array([_inert(cell) for cell in column.tolist()], dtype=object)


def _inert(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    cell = cell.replace("\r\n", "\n").replace("\r", "\n")  # a lone CR would not be quoted
    return f"'{cell}" if _FORMULA.match(cell) else cell
