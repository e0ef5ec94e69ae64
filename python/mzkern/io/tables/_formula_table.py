"""Tables of named formulas, such as an export of LIPID MAPS."""

import warnings

from mzkern._errors import MzkernWarning
from mzkern._typing import PathLike
from mzkern.formula import Formula
from mzkern.io._text import quoted
from mzkern.io.tables._table import Table, has_no_value, read_rows

_FORMULA_TITLES = (
    *("formula", "molecular formula", "chemical formula", "sum formula", "neutral formula"),
    *("ion formula", "elemental composition", "composition", "formulas", "MF"),
)
# Best first: the bulk name is all that a mass can tell.
_NAME_TITLES = (
    *("abbreviation", "abbrev", "name", "common name", "compound", "compound name", "lipid"),
    *("species", "label", "systematic name", "sys name", "LM ID", "id"),
)
# Databases hold a few entries with R groups or repeat units. More than that is a wrong column.
_MOST_UNREADABLE_SHARE = 0.1


def read_formula_table(path: PathLike) -> tuple[list[Formula], list[str]]:
    """Return the formulas of a table, and a name for each. Repeated rows are given once."""
    rows = read_rows(path)
    table = rows.with_header(_FORMULA_TITLES)
    if (column := table.find(*_FORMULA_TITLES)) is None:
        table, column = _untitled(rows, table)
        titles = [1 - column] if table.width == 2 else []
    else:
        titles = [place for title in _NAME_TITLES if (place := table.find(title)) is not None]
    texts = table.texts(column)
    name_columns = [table.texts(place) for place in titles]
    parsed = {text: _parse(text) for text in set(texts)}
    entries: dict[tuple[Formula, str], None] = {}
    unreadable = []
    for row, text in enumerate(texts):
        if isinstance(formula := parsed[text], Formula):
            names = (each[row] for each in name_columns if not has_no_value(each[row]))
            entries[formula, next(names, text)] = None
        else:
            unreadable.append(table.error(row, formula))
    if len(unreadable) > _MOST_UNREADABLE_SHARE * len(texts):
        raise unreadable[0]
    if not entries:
        raise table.error(None, "there are no formulas below the header")
    if unreadable:
        message = f"{unreadable[0]}; rows left out for such reasons: {len(unreadable)}"
        warnings.warn(message, MzkernWarning, stacklevel=2)
    return [formula for formula, _ in entries], [name for _, name in entries]


def _parse(text: str) -> Formula | str:
    """Return the formula, or why there is none."""
    try:
        formula = Formula(text)
    except ValueError as error:
        return str(error)
    return formula if formula.counts else f"{quoted(text)} is no formula"


def _untitled(rows: Table, titled: Table) -> tuple[Table, int]:
    """Take a list with no header, if one column holds formulas from its first row on."""
    table = rows.starting_at(0)
    for column in reversed(range(min(table.width, 2))):  # a name such as "PC" can pass for one
        head = table.texts(column)[:3]
        if all(isinstance(_parse(text), Formula) for text in head):
            return table, column
    return titled, titled.require(*_FORMULA_TITLES)
