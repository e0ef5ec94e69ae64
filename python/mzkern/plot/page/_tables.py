"""Tables as HTML. Every cell is escaped."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Collection, Iterable, Mapping
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

_MASS_TITLE = re.compile(r"m/z|(?<![a-z])mz(?![a-z])|isotopologue_of")
_AXIS_TITLE = re.compile(r"apex|time|start|(?<![a-z])(end|low|high)(?![a-z])")


def digits_for(title: str) -> int:
    """Return the significant digits that suit a column, or 0 for the four decimals of an m/z."""
    return 0 if _MASS_TITLE.search(title) else 5 if _AXIS_TITLE.search(title) else 3


def cell(value: object, digits: int = 0) -> str:
    if isinstance(value, float | np.floating):
        spec = f".{digits or 4}g" if digits or not 10 <= abs(float(value)) < 1e6 else ".4f"
        rounded = float(format(value, spec))
        value = None if math.isnan(rounded) else format(rounded, ".9g" if rounded < 1e6 else spec)
    elif isinstance(value, bool | np.bool_):
        value = "yes" if value else "no"
    return f"<td>{'' if value is None else escape(str(value))}</td>"


def table_markup(table: pd.DataFrame | Mapping[str, Collection[Any]], max_rows: int) -> str:
    """Return the first rows of a data frame or of named columns, and a note if it has more."""
    rows: Iterable[Iterable[object]]
    if isinstance(table, Mapping):
        count = min(map(len, table.values()), default=0)
        rows = itertools.islice(zip(*table.values(), strict=True), max_rows)
    else:
        count, shown = len(table), table.head(max_rows).astype(object)
        rows = shown.where(shown.notna(), None).to_numpy()
    titles = [str(title) for title in table]
    digits = [digits_for(title) for title in titles]
    head = "".join(f"<th>{escape(title)}</th>" for title in titles)
    body = "\n".join(f"<tr>{''.join(map(cell, row, digits))}</tr>" for row in rows)
    note = f'<p class="note">The first {max_rows} of {count:,} rows.</p>' * (count > max_rows)
    return f'<div class="table"><table><thead><tr>{head}</tr></thead>{body}</table></div>{note}'
